"""A result as HTML: a page of its own, or a fragment for a notebook."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from blmodels.io.faults import printable
from blmodels.io.output import require_writable, write_text
from blmodels.io.text import FilePath
from blmodels.report.display import amount, value_table
from blmodels.report.summary import STATUS_MEANING, VERDICT_MEANING
from blmodels.result import Result

_NOTEBOOK_ROWS = 8
_MOST_NOTEBOOK_ROWS = 50


def write_report(path: FilePath, result: Result, model: Any, *, title: str | None = None) -> None:
    """Write one self-contained HTML page on a result and the model that it solves.

    The point shown is the result's, whatever values the model holds, and those are left as they are.
    """
    from blmodels.report.sections import page_content  # Matplotlib is slow to import

    require_writable(path)
    content = page_content(result, model)
    if title is None:
        title = "Bi-level program" if model.name == "unknown" else model.name.strip("'")
    write_text(path, _templates().get_template("page.html").render(content, result=result, title=title))


def result_fragment(result: Result) -> str:
    """It sets no text or background colour, and so follows the notebook's theme."""
    followers = result.followers.values()
    groups = [
        ("leader", "Value", result.leader),
        ("followers: variables", "Value", {n: v for one in followers for n, v in one.variables.items()}),
        ("followers: duals", "Dual", {n: d for one in followers for n, d in one.duals.items()}),
    ]
    tables = [value_table(*group, _NOTEBOOK_ROWS, _MOST_NOTEBOOK_ROWS) for group in groups]
    return _templates().get_template("fragment.html").render(result=result, tables=tables)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("blmodels.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"amount": amount, "printable": lambda text: printable(text, 2000)}
    templates.globals |= {"STATUS_MEANING": STATUS_MEANING, "VERDICT_MEANING": VERDICT_MEANING}
    return templates
