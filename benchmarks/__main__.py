"""Run one benchmark. Any further arguments are its own, and NAME --help lists them."""

import argparse
import ast
import importlib
import os
import sys
from pathlib import Path

from benchmarks.data import VARIABLE, data_folder


def summaries() -> dict[str, str]:
    """Of the files that define `main`. They are not imported, since some need other packages."""
    texts = {file.stem: file.read_text() for file in sorted(Path(__file__).parent.glob("[!_]*.py"))}
    return {
        name: ast.get_docstring(ast.parse(text)).splitlines()[0]
        for name, text in texts.items()
        if "def main(" in text
    }


if __name__ == "__main__":
    known = summaries()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:24}{summary}" for name, summary in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    parser.add_argument("name", nargs="?", choices=known, metavar="NAME")
    parser.add_argument(
        "--data", default=data_folder(), metavar="FOLDER", help="the reference data; %(default)s"
    )
    chosen, own = parser.parse_known_args()
    if chosen.name is None:
        parser.print_help()
        sys.exit()
    os.environ[VARIABLE], sys.argv = str(chosen.data), [f"benchmarks {chosen.name}", *own]
    sys.exit(importlib.import_module(f"benchmarks.{chosen.name}").main())
