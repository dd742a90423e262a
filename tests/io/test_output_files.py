"""Files as Windows and macOS treat them: locked by other programs, and known by several names."""

import errno
import json
import math
import os
import tempfile
from pathlib import Path

import pytest
from pytest import approx

import blmodels as bl
from blmodels.cli import solve as command
from blmodels.io import checkpoint, identity, output
from blsolvers.runtime import journal
from models import course, pricing

LINKS = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity\na,1,2,true,1,60,1,900\n"
TRIPS = "o_node_id,d_node_id,volume\n1,2,50\n"
CONFIG = "long_length,speed\nkm,kph\n"


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(output, "_PAUSES", (0.0,) * len(output._PAUSES))
    monkeypatch.setattr(journal, "_LEAST_SECONDS_BETWEEN_SAVES", 0.0)
    monkeypatch.setattr(journal, "_TIME_SHARE_OF_SAVING", math.inf)


@pytest.fixture
def locks(monkeypatch):
    """By a file's name, how many more attempts to open or replace it are refused."""
    left = {}

    def guard(name, position):
        real = getattr(os, name)

        def guarded(*arguments, **options):
            if left.get(file := os.path.basename(arguments[position]), 0) > 0:
                left[file] -= 1
                raise PermissionError(errno.EACCES, "Used by another process")
            return real(*arguments, **options)

        monkeypatch.setattr(os, name, guarded)

    guard("open", 0)
    guard("replace", 1)
    return left


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def search(**options):
    return bl.solve(pricing(), method="deblp", seed=1, max_solves=25, **options)


def test_a_brief_lock_is_awaited(locks, write, tmp_path):
    path = write("a.csv", "old")
    locks["a.csv"] = 5
    output.require_writable(path)
    locks["a.csv"] = 5
    output.write_text(path, "new")
    assert (path.read_bytes(), names_in(tmp_path)) == (b"new", ["a.csv"])


def test_a_lasting_lock_overwrites_nothing_and_loses_nothing(locks, write, tmp_path):
    write("a.new1.csv", "earlier")
    path, locks["a.csv"] = write("a.csv", "old"), math.inf
    with pytest.raises(bl.DataError, match=r"a\.csv: .* is in .*a\.new2\.csv\. Close any program"):
        output.write_text(path, "new")
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"a.csv": b"old", "a.new1.csv": b"earlier", "a.new2.csv": b"new"}


def test_a_file_that_is_open_already_is_refused_before_the_search(locks, write, blmodels):
    path, locks["a.csv"] = write("a.csv", "old"), math.inf
    code, out, err = blmodels("solve", "p1", "--out", path)
    assert (code, out) == (2, "")
    assert "Close any program" in err


def test_files_opened_during_the_search_cost_no_output(locks, blmodels, monkeypatch, tmp_path):
    def locking(*arguments, repeat=command.repeat):
        locks.update(dict.fromkeys(["a.json", "b.csv", "d.html"], math.inf))
        return repeat(*arguments)

    monkeypatch.setattr(command, "repeat", locking)
    monkeypatch.setattr("blmodels.report.page._content", lambda *_: {})
    monkeypatch.setattr("blmodels.report.page.render", lambda *_, **__: "page")
    monkeypatch.chdir(tmp_path)
    files = ("--out", "a.json", "--flows", "b.csv", "--costs", "c.csv", "--report", "d.html")
    code, out, err = blmodels("solve", "toll-7-link", "--seed", 1, "--max-solves", 2, "--json", *files)
    assert (code, err.count("Close any program")) == (2, 3)
    assert names_in(tmp_path) == ["a.new1.json", "b.new1.csv", "c.csv", "d.new1.html"]
    assert json.loads(Path("a.new1.json").read_bytes()) == json.loads(out)


def test_a_search_is_saved_beside_a_locked_checkpoint(locks, tmp_path):
    with pytest.warns(UserWarning, match="out of date") as told:
        result = search(checkpoint=tmp_path / "a.ckpt", progress=lambda _: locks.update({"a.ckpt": math.inf}))
    assert len(told) == 1
    assert "a.new1.ckpt" in result.notes[-1]
    assert names_in(tmp_path) == ["a.ckpt", "a.new1.ckpt"]
    assert len(checkpoint.Checkpoint(tmp_path / "a.new1.ckpt")._past) >= 25
    assert course(search(checkpoint=tmp_path / "a.new1.ckpt"))["leader"] == result.leader == search().leader


def test_a_checkpoint_catches_up_once_it_is_free(locks, tmp_path):
    def lock_at_first(now):
        locks["a.ckpt"] = math.inf if now.follower_solves < 10 else 0

    with pytest.warns(UserWarning, match="out of date"):
        result = search(checkpoint=tmp_path / "a.ckpt", progress=lock_at_first)
    assert (result.notes, names_in(tmp_path)) == (search().notes, ["a.ckpt"])


def test_a_full_disk_does_not_end_the_search(monkeypatch, tmp_path):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    with pytest.warns(UserWarning, match="No space left"):
        result = search(checkpoint=tmp_path / "a", progress=lambda _: monkeypatch.setattr(os, "fsync", full))
    assert (result.ok, result.follower_solves, names_in(tmp_path)) == (True, 25, ["a"])


def test_a_checkpoint_that_cannot_be_opened_is_not_called_damaged(monkeypatch, write):
    path, real = write("a.ckpt", "content"), Path.open

    def refusing(file, *arguments):
        if file == path:
            raise PermissionError(errno.EACCES, "Used by another process")
        return real(file, *arguments)

    monkeypatch.setattr(Path, "open", refusing)
    with pytest.raises(bl.DataError, match=r"cannot be read .* Close any program"):
        search(checkpoint=path)


def test_a_drive_that_cannot_sync_is_written_to(monkeypatch, tmp_path):
    def unsupported(_):
        raise OSError(errno.ENOTSUP, "Not supported")

    monkeypatch.setattr(os, "fsync", unsupported)
    output.write_text(tmp_path / "a", "new")
    assert (tmp_path / "a").read_bytes() == b"new"


def test_a_folder_that_refuses_files_is_asked_once(monkeypatch, tmp_path):
    asked = []

    def refusing(file, *_):
        asked.append(file.parent)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "open", refusing)
    monkeypatch.delattr(tempfile, "_get_candidate_names")
    with pytest.raises(bl.DataError, match="Access is denied"):
        output.require_writable(tmp_path / "a")
    assert asked == [tmp_path.resolve()]


def test_a_long_name_of_wide_letters_leaves_room_for_its_draft(tmp_path):
    output.write_text(path := tmp_path / ("流" * 80), "new")
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("names", [("Run.json", "run.JSON"), ("caf\u00e9", "cafe\u0301")])
def test_outputs_that_some_systems_take_for_one(names, tmp_path):
    with pytest.raises(bl.DataError, match="overwrite another output"):
        output.require_outputs([tmp_path / name for name in names], [])


def test_an_output_is_not_a_later_runs_checkpoint(blmodels, tmp_path):
    finished = blmodels("solve", "p1", "--runs", 2, "--checkpoint", tmp_path / "a", "--out", tmp_path / "a.2")
    assert "overwrite another output" in finished.err


def test_an_input_is_known_by_its_other_name(tables, tmp_path, refusal):
    folder = tables(link=LINKS, demand=TRIPS, config=CONFIG)
    os.link(folder / "demand.csv", other := tmp_path / "DEMAND.csv")
    found = bl.traffic.assign(bl.traffic.read_network(folder, other))
    assert found.link_records()[0]["flow"] == approx(50)
    with pytest.raises(bl.DataError, match=r"overwrite an input, .*DEMAND\.csv"):
        found.save_costs(folder / "demand.csv")
    assert "given twice" in refusal(folder / "link.csv", folder / "demand.csv", other)


def test_files_differ_on_a_drive_that_numbers_none(monkeypatch, write):
    first, second = write("a", ""), write("b", "")
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda _: os.stat_result([0] * 10))
        found = [identity.identity(path) for path in (first, second, first)]
    assert found[0] == found[2] != found[1]
