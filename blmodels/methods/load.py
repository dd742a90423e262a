"""A model from a bundled name or from files."""

import os
from collections.abc import Sequence
from pathlib import Path

from pyomo.core.base import BlockData

from blmodels.display.text import printable, suggestion
from blmodels.errors import DataError
from blmodels.io.bundled import FOLDER, INSTANCES
from blmodels.io.mps.files import has_mps
from blmodels.io.text import FilePath
from blmodels.traffic.formats.reading import format_name
from blmodels.traffic.network import Network, read_network


def load(*sources: FilePath, namespaces: Sequence[str] = ()) -> BlockData:
    """Make a concrete model from a bundled name, or from files as the command line takes them.

    Args:
        *sources: A bundled name such as `"p6"`, or at most one `.py` file that defines `model`, and its
            data files. With no `.py` file, they are an MPS and AUX pair, or else a road network for the
            built-in traffic model.
        namespaces: Those to use in an abstract model's `.dat` files. The first that has a name supplies it.

    Raises:
        DataError: A file is wrong.
        ModelError: The `.py` file, or one of its rules, raised an exception.
    """
    from blmodels.io.instance import instantiate
    from blmodels.io.script import load_model

    scripts, data = _sorted(sources)
    if len(scripts) > 1:
        raise DataError(
            f"{printable(scripts[0])} and {printable(scripts[1])} are both models. Give one .py file."
        )
    if not scripts:
        if namespaces:
            raise DataError(
                "Namespaces select data for an abstract model. Give its .py file, or leave them out."
            )
        if has_mps(data):
            from blmodels.io.mps.reading import load_mps

            return load_mps(data)
        from blmodels.traffic.design import design_model  # it brings the solvers, which are slow to import

        return design_model(read_network(*data))
    if has_mps(data):
        raise DataError(f"{printable(scripts[0])} and an MPS and AUX pair are both models. Give one of them.")
    model = load_model(scripts[0])
    if model.is_constructed() and not data:
        return model
    return instantiate(model, data, namespaces, format_name)


def load_network(*sources: FilePath) -> Network:
    scripts, data = _sorted(sources)
    if scripts or has_mps(data):
        raise DataError(
            f"{printable(Path((scripts or data)[0]).name)} is a model, not a road network. "
            "Give the files of its links and trips."
        )
    return read_network(*data)


def _sorted(sources: Sequence[FilePath]) -> tuple[list[Path], list[FilePath]]:
    """The model scripts and the data files."""
    if not sources:
        raise DataError("Nothing to load. Give a bundled name, such as 'p1', or files.")
    files = [_file(source) for source in sources]
    scripts = [Path(file) for file in files if Path(file).suffix.lower() == ".py"]
    return scripts, [file for file in files if Path(file) not in scripts]


def bundled_name(source: FilePath) -> str | None:
    """A file of the same name comes first."""
    name = os.fspath(source).lower()
    return name if name in INSTANCES and not os.path.isfile(source) else None


def _file(source: FilePath) -> FilePath:
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"Expected a name or a path, not a {type(source).__name__}. Give each as its own argument."
        )
    if name := bundled_name(source):
        return FOLDER / INSTANCES[name].file
    text = os.fspath(source)
    if not os.path.exists(text) and not Path(text).suffix and os.sep not in text:
        raise DataError(f"{printable(text)}: no such file or bundled name. {suggestion(text, INSTANCES)}")
    return source
