"""The manual's code runs and prints what the manual shows, and the site holds the whole public face."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import blmodels as bl
from benchmarks.method_table import tables
from blmodels.cli.app import app

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXPORTED = [
    f"{module.__name__}.{name}" for module in (bl, bl.traffic) for name in module.__all__ if name != "traffic"
]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] in ("python", "output", "console") or "title=" in block[1]]


def lacking(printed, shown):
    """The lines that were not printed whole. Spacing may differ, and `...` stands for what is left out."""
    lines, whole = [" ".join(line.split()) for line in printed.splitlines()], " ".join(printed.split())

    def is_printed(line):
        pattern = ".*".join(re.escape(part) for part in " ".join(line.split()).split("..."))
        is_sentence = len(line.split()) > 5  # which is wrapped wherever the terminal ends
        found = is_sentence and re.search(rf"(^| ){pattern}( |$)", whole)
        return found or any(re.fullmatch(pattern, one) for one in lines)

    return [line for line in shown.splitlines() if line.strip() and not is_printed(line)]


def exit_code_for(shown):
    """As the reference has it: 2 for bad input, and 1 for an answer that is not right."""
    is_wrong = re.search(
        r"^(ok +False|status +(unverified|not_found|infeasible|unbounded))", shown, re.MULTILINE
    )
    return 2 if shown.startswith("Error") else int(bool(is_wrong))


def test_a_shown_value_must_be_the_whole_value():
    assert lacking("objective  80\ngap  0 (none)", "objective 8\ngap 0 ...\nbound 8") == [
        "objective 8",
        "bound 8",
    ]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=name_of(page), marks=[] if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
)
def test_examples(page, tmp_path, monkeypatch, blmodels, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, info, text in examples(page):
        printed = capsys.readouterr().out
        if title := re.search(r'title="(.*)"', info):
            Path(title[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name_of(page), "exec"), namespace)
        elif language == "output":
            assert lacking(printed, text) == [], printed
        else:
            for command, shown in re.findall(r"^\$ blmodels (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                finished = blmodels(*shlex.split(command))
                assert lacking(printed := finished.out + finished.err, shown) == [], printed
                assert finished.code == exit_code_for(shown), printed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_code_blocks_are_closed(page):
    """One left open would hide the blocks after it from `test_examples`."""
    fences = re.findall(r"^```(.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    assert fences[1::2] == [""] * len(fences[::2])


def test_the_tables_of_methods_are_the_plans():
    page = (ROOT / "docs/background/methods.md").read_text(encoding="utf-8")
    assert [table for table in tables() if table not in page] == [], "see python -m benchmarks method_table"


def test_every_exported_name_is_in_the_reference():
    reference = "".join(page.read_text(encoding="utf-8") for page in PAGES if page.parent.name == "reference")
    listed = re.findall(r"^::: (\S+)$", reference, re.MULTILINE)
    assert [name for name in EXPORTED if name not in listed] == []


@pytest.mark.slow
def test_the_site_builds_with_every_name_option_and_example(tmp_path):
    pytest.importorskip("mkdocstrings", reason="needs the extra `docs`")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    pages = {page.stem: page.read_text(encoding="utf-8") for page in tmp_path.glob("reference/*.html")}
    assert [name for name in EXPORTED if not any(f'id="{name}"' in page for page in pages.values())] == []

    sections = dict(re.findall(r'<h2 id="(\w+)"(.*?)(?=<h2|</article)', pages["cli"], re.DOTALL))
    for name, command in typer.main.get_command(app).commands.items():
        options = [one for one in command.params if one.param_type_name == "option" and not one.hidden]
        assert [one.opts[0] for one in options if f"<code>{one.opts[0]}" not in sections[name]] == []

    for source in (ROOT / "docs/background").glob("*.md"):
        built = (tmp_path / "background" / f"{source.stem}.html").read_text(encoding="utf-8")
        formulas = re.findall(r"\$\$.*?\$\$|\$[^$]+\$", BLOCK.sub("", source.read_text("utf-8")), re.DOTALL)
        assert built.count("<math ") == len(formulas), source.name
        assert not re.search(r"<mi>(\\|&)", built.replace("&#", "")), source.name  # a command that it lacks

    for readme in ROOT.glob("examples/*/README.md"):
        assert (tmp_path / "examples" / readme.parent.name / "index.html").is_file()
