"""Data flows one way, and the imports follow it."""

import ast
from pathlib import Path

import pytest

import blmodels
import blsolvers

FORBIDDEN = {
    (blsolvers, "**/*.py"): ("pyomo", "blmodels"),
    (blsolvers, "search/*.py"): (
        "blsolvers.engines",
        "blsolvers.evaluator",
        "blsolvers.run",
        "blsolvers.workers",
    ),
    (blmodels, "model/*.py"): ("blmodels.certify", "blmodels.report", "blmodels.cli", "blsolvers.search"),
    (blmodels, "io/**/*.py"): ("blmodels.report", "blmodels.cli", "blsolvers.search", "casadi"),
    (blmodels, "certify/*.py"): ("casadi", "numba", "blsolvers.assignment.adjoint", "blmodels.cli"),
    (blmodels, "report/*.py"): ("blmodels.cli",),
    (blmodels, "traffic/*.py"): ("blmodels.report", "blmodels.cli", "blsolvers.search"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(("package", "pattern"), list(FORBIDDEN))
def test_direction_of_imports(package, pattern):
    files = list(Path(package.__file__).parent.glob(pattern))
    assert files
    forbidden = FORBIDDEN[package, pattern]
    assert [(file.name, name) for file in files for name in imports(file) if name.startswith(forbidden)] == []


def test_every_exported_name_exists_and_is_documented():
    manual = "".join(
        page.read_text(encoding="utf-8") for page in (Path(__file__).parents[1] / "docs").glob("*.md")
    )
    for module in (blmodels, blmodels.traffic):
        for name in module.__all__:
            assert getattr(module, name) is not None
            assert f"{'bl' if module is blmodels else 'traffic'}.{name}" in manual
