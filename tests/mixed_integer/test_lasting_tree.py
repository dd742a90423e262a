"""`exact` with integer followers: one tree, which workers split and a checkpoint keeps."""

import copy
import shutil

import pytest

import blmodels as bl
from benchmarks import mixed_integer_more
from benchmarks.problems.integer_families import knapsack
from benchmarks.problems.lattices import as_model, disagreement, drawn, enumerated
from blsolvers.backends import scip_milp
from blsolvers.backends.scip_node import Node
from blsolvers.exact.branch_and_cut import job, responses, supervision
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.problem import Termination
from blsolvers.runtime import journal

pytestmark = pytest.mark.usefixtures("shared_scip_process")


@pytest.fixture
def jobs(monkeypatch):
    """Runs them here, one after another, and lists them."""
    seen = []

    def run_here(given, _, receive):
        sent = [[] for _ in given]
        for one, reports in zip(given, sent, strict=True):
            seen.append(one)
            copy.deepcopy(one)(1e6, lambda *report, reports=reports: reports.append(report))
        try:
            for i, reports in enumerate(sent):
                for status, report in reports:
                    receive(i, report, status)
        except KeyboardInterrupt:
            return [Termination.INTERRUPT] * len(given)
        return [reports[-1][0] for reports in sent]

    monkeypatch.setattr(supervision, "run_side_by_side", run_here)
    monkeypatch.setattr(job, "_SECONDS_BETWEEN_REPORTS", 0.0)
    return seen


def uneven(size=18):
    """The leader values the items differently, so the tree needs many nodes."""
    model = knapsack(size)
    model.loss.expr = sum((7 * j % 11 + 1) * one for j, one in model.follower.take.items())
    return model


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


@pytest.mark.slow
def test_there_is_one_tree_and_it_shows_its_nodes(jobs, monkeypatch):
    monkeypatch.setattr(job, "_FIRST_TURN", 0.02)
    monkeypatch.setattr(job, "_FEW_NODES", 1)
    turns, seen = counted(monkeypatch, job._Grower, "_improve"), []
    result = bl.solve(uneven(), method="exact", seed=1, progress=lambda now: seen.append(now.nodes))
    assert (result.status, len(jobs)) == ("optimal", 1)
    assert turns and "differential_evolution" not in result.statistics
    assert len(set(seen)) > 2 and seen[-1] == result.statistics["branch_and_cut"]["nodes"]
    assert f"{seen[-1]:,}" in next(line for line in str(result).splitlines() if line.startswith("nodes"))


@pytest.mark.slow
def test_highs_takes_over_a_follower_whose_bare_trees_are_large(jobs, monkeypatch):
    usual = bl.solve(uneven(), method="exact", seed=1)
    tries = []
    monkeypatch.setattr(scip_milp.BareScip, "solve", lambda *_: tries.append(1))
    solves = counted(monkeypatch, responses.ResponseTable, "_solve")
    result = bl.solve(uneven(), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", usual.objective)
    assert len(solves) > len(tries) == 2


@pytest.fixture
def early_split(jobs, monkeypatch):
    monkeypatch.setattr(job, "_SHARES_BEFORE_SPLIT", 0.0)
    monkeypatch.setattr(job, "_NODES_IN_A_PART", 1)
    monkeypatch.setattr(supervision, "usable_cores", lambda: 3)
    monkeypatch.setattr("blmodels.methods.session.Session._cores", 3)
    return counted(monkeypatch, job.Tree, "keep_part")


@pytest.mark.slow
def test_split_trees_agree_with_enumeration(early_split):
    for seed in range(40):
        model, factor = as_model(lattice := drawn(seed), seed, 0)
        assert not disagreement(bl.solve(model, method="exact", seed=seed), factor, enumerated(lattice))
    result = bl.solve(uneven(), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", bl.solve(uneven(), seed=1).objective)
    assert {part for _, part, _ in early_split} == {0, 1, 2}


def test_parts_that_split_different_trees_prove_nothing(early_split, monkeypatch):
    keep = job.Tree.keep_part
    monkeypatch.setattr(
        job.Tree, "keep_part", lambda tree, part, parts: keep(tree, part, parts) + bytes(part)
    )
    monkeypatch.setattr("blsolvers.plan._search", lambda *_: [])
    result = bl.solve(uneven(), method="exact", seed=1)
    assert result.status == "feasible" and result.gap > 0


@pytest.mark.slow
def test_two_processes_prove_what_one_does():
    one, two = (bl.solve(uneven(24), method="exact", seed=1, workers=count) for count in (1, 2))
    assert (one.status, one.objective) == (two.status, two.objective) == ("optimal", one.bound)


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("build", [uneven, lambda: knapsack(45)], ids=["free sets", "interdiction cuts"])
def test_a_resumed_proof_has_its_incumbent_cuts_and_responses(jobs, monkeypatch, tmp_path, build, is_killed):
    monkeypatch.setattr(journal, "_LEAST_SECONDS_BETWEEN_SAVES", 0.0)
    monkeypatch.setattr(journal, "_TIME_SHARE_OF_SAVING", 1e9)
    path, killed, last = tmp_path / "run", tmp_path / "killed", []

    def progress(now):
        if now.nodes >= 10:
            shutil.copy(path, killed)  # as it is on the disk while the tree grows
            raise KeyboardInterrupt
        last[:] = [now]

    first = bl.solve(build(), method="exact", seed=1, checkpoint=path, progress=progress)
    recalled, cuts = counted(monkeypatch, Separator, "recall"), counted(monkeypatch, Node, "keep_cut")
    resumed = bl.solve(build(), method="exact", checkpoint=killed if is_killed else path)
    assert (first.stopped_by, resumed.status, resumed.notes) == ("interrupt", "optimal", ())
    assert resumed.objective == bl.solve(build(), method="exact", seed=1).objective
    form, before, after = jobs[1].separator.form, *jobs[:2]
    assert form.objective(after.value) <= last[0].objective + 1e-9 < form.objective(before.value)
    assert len(after.known[0]) > len(before.known[0]) + 2
    assert len(recalled[0][1]) > 2 and (build is uneven or cuts)


def test_a_finished_proof_is_recalled_and_another_gap_is_refused(jobs, tmp_path):
    first, again = (bl.solve(uneven(), method="exact", seed=1, checkpoint=tmp_path / "run") for _ in "12")
    assert (again.status, again.objective, len(jobs)) == ("optimal", first.objective, 1)
    with pytest.raises(bl.DataError, match=r"made with gap 1e-06, not 0\.1"):
        bl.solve(uneven(), method=bl.Exact(gap=0.1), checkpoint=tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["rndgraph-50_1-3-3_002", "mod010-0.1", "bmilplib_60_9", "enigma-0.5", "2AP05-13"]
)
def test_published_optima_of_further_families(shared, name):
    (optimum,) = (float(one["optimum"]) for one in mixed_integer_more.instances() if one["name"] == name)
    result = bl.solve(mixed_integer_more.load(name), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
