"""MkDocs hooks: the command line's reference, formulas, and the pages and files that lie outside `docs/`.

Every link is written as it works in the repository, and is turned here into one that works in the site. A
file in `docs/` has its place there without that prefix, and any other keeps its path. The README is
the home page.
"""

import html
import os
import posixpath
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import typer
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from blmodels.cli.app import app

COMMANDS = "<!-- commands -->"
EXAMPLES = {"Examples": "examples/README.md"}  # in the nav of mkdocs.yml
HOME, PICTURE, MODEL = "index.md", "picture.png", "model.py"
CODE_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]+`|(?P<label>!?\[(?:[^\[\]]|\[[^\[\]]*\])*\])"
    r"\((?![a-z]+:|/)(?P<path>[^)#\s]+)(?P<anchor>#[^)\s]*)?\)",
    re.MULTILINE | re.DOTALL,
)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
RELATION = re.compile(r"<mi>(:|&#x027C2;)</mi>")  # the converter sets these as letters, with no space


def on_config(config: MkDocsConfig) -> None:
    nav, pages = config.nav or [], _examples(_root(config))
    if EXAMPLES in nav:
        at = nav.index(EXAMPLES)
        nav[at : at + 1] = [{"Examples": [{"Overview": pages[0]}, *pages[1:]]}] if pages else []


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, HOME, abs_src_path=str(_root(config) / "README.md")))
    for name in ("CONTRIBUTING.md", *_examples(_root(config))):
        _add(name, files, config)


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    root, source = _root(config), Path(page.file.abs_src_path or "")
    if source.parent.parent == root / "examples":
        markdown += _picture_and_model(source.parent, markdown)
    if COMMANDS in markdown:
        markdown = markdown.replace(COMMANDS, _commands())

    def relinked(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        target = Path(os.path.normpath(source.parent / unquote(match["path"])))
        if target.is_relative_to(root / "examples") and not _examples(root):
            return match["label"].removeprefix("!")[1:-1]
        if (name := _place(target, files, config)) is None:
            return match[0]  # MkDocs reports it
        path = posixpath.relpath(name, posixpath.dirname(page.file.src_uri) or ".")
        return f"{match['label']}({path}{match['anchor'] or ''})"

    return CODE_OR_LINK.sub(relinked, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so the site needs no script and no network."""

    def typeset(match: re.Match[str]) -> str:
        markup = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        return RELATION.sub(r'<mo lspace="0.28em" rspace="0.28em">\1</mo>', markup)

    return FORMULA.sub(typeset, content)


def _root(config: MkDocsConfig) -> Path:
    return Path(config.docs_dir).parent


def _examples(root: Path) -> list[str]:
    pages = [*root.glob("examples/README.md"), *sorted(root.glob("examples/*/README.md"))]
    return [page.relative_to(root).as_posix() for page in pages]


def _add(name: str, files: Files, config: MkDocsConfig) -> None:
    if files.get_file_from_path(name) is None:
        files.append(File(name, str(_root(config)), config.site_dir, config.use_directory_urls))


def _place(target: Path, files: Files, config: MkDocsConfig) -> str | None:
    """Where a file of the repository is in the site. One that is not a page is copied in."""
    root, docs = _root(config), Path(config.docs_dir)
    if target in (root, root / "README.md", docs):
        return HOME
    if target.is_dir():
        target /= "README.md"
    if not target.is_file() or not target.is_relative_to(root):
        return None
    if target.is_relative_to(docs):
        return target.relative_to(docs).as_posix()
    name = target.relative_to(root).as_posix()
    if target.suffix != ".md":
        _add(name, files, config)
    return name


def _picture_and_model(folder: Path, text: str) -> str:
    parts = [""]
    if (folder / PICTURE).is_file() and PICTURE not in re.findall(r"!\[[^]]*\]\((?:\./)?([^)]*)\)", text):
        parts.append(f"![The example's answer]({PICTURE})")
    if (folder / MODEL).is_file():
        code = (folder / MODEL).read_text(encoding="utf-8").rstrip()
        parts += ["## The code", f'```python title="{MODEL}"\n{code}\n```']
    return "\n\n".join(parts)


def _commands() -> str:
    group: Any = typer.main.get_command(app)
    return "\n\n".join(_command(name, command) for name, command in group.commands.items())


def _command(name: str, command: Any) -> str:
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    options = [one for one in command.params if one not in arguments and not one.hidden]
    needed = [_spelling(one) for one in (*arguments, *options) if one in arguments or one.required]
    usage = " ".join(["blmodels", name, *needed, *["[OPTIONS]"] * bool(options)])
    parts = [f"## {name}", f"```text\n{usage}\n```", command.help]
    if rows := [f"| `{_spelling(one)}` | {_meaning(one)} |" for one in (*arguments, *options)]:
        parts.append("\n".join(["| Argument | Meaning |", "|---|---|", *rows]))
    return "\n\n".join(parts)


def _spelling(parameter: Any) -> str:
    flags = parameter.opts if parameter.param_type_name == "option" else []
    return " ".join(filter(None, [", ".join(flags), parameter.metavar]))


def _meaning(parameter: Any) -> str:
    text = (parameter.help or "").replace("|", r"\|")
    if parameter.multiple and "Repeatable" not in text:
        text += " Repeatable."
    if parameter.default is not None and parameter.default is not False:
        text += f" Default: `{parameter.default}`."
    return text
