"""HTML from the templates, with all text escaped."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from blmodels.display.tables import amount
from blmodels.display.text import printable


def render(template: str, **content: object) -> str:
    return _templates().get_template(template).render(content)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("blmodels.display"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"amount": amount, "printable": lambda text: printable(text, 2000)}
    return templates
