"""Runs a user's model file, and describes a failure by their lines and not by our stack."""

import linecache
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path
from types import ModuleType

import pyomo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base import BlockData

import blsolvers
from blmodels.display.text import printable, quoted
from blmodels.errors import DataError, ModelError
from blmodels.io.text import FilePath, read_text
from blsolvers.backends.host import standard_streams

_MODULE_NAME = "__blmodels_model__"
_MOST_CALLERS = 4
_LIBRARIES = (
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
    *(Path(package.__path__[0]) for package in (pyomo, blsolvers)),
    Path(__file__).parents[1],
)


def load_model(path: FilePath) -> BlockData:
    """Run the file and return its `model`. What it prints goes to standard error."""
    text = read_text(path)
    name = str(path)
    linecache.cache[name] = (len(text), None, [line + "\n" for line in text.split("\n")], name)
    module = ModuleType(_MODULE_NAME)
    module.__file__ = str(Path(path).absolute())
    try:
        with users_code(), _as_script(module, Path(path)):
            exec(compile(text, name, "exec", dont_inherit=True), vars(module))
    except DataError:
        raise  # it already names the data file that the script read
    except (Exception, SystemExit) as error:
        raise ModelError(describe_failure(error, printable(name, 500))) from None
    model = vars(module).get("model")
    if not isinstance(model, BlockData):
        raise ModelError(f"{printable(name, 500)}: {_why_no_model(vars(module))}")
    return model


@contextmanager
def users_code() -> Iterator[None]:
    """Keeps standard output for results, and drops Pyomo's log of an error that we report ourselves."""
    log = StringIO()
    with standard_streams():
        with redirect_stdout(sys.stderr), LoggingIntercept(log, "pyomo"):
            yield
        sys.stderr.write(log.getvalue())


def describe_failure(error: BaseException, fallback: str) -> str:
    """The error at the user's innermost line, and their calls that led there."""
    frames = traceback.extract_tb(error.__traceback__)
    steps = [(frame.filename, frame.lineno, frame.line) for frame in frames if _is_users(frame.filename)]
    if isinstance(error, SyntaxError) and error.filename and _is_users(error.filename):
        steps.append((error.filename, error.lineno, linecache.getline(error.filename, error.lineno or 0)))
        reason = f"{type(error).__name__}: {printable(error.msg, 600)}"
    elif isinstance(error, SystemExit):
        reason = f'the script exits ({quoted(error.code)}). Put that under `if __name__ == "__main__":`.'
    else:
        reason = f"{type(error).__name__}: {one_line(error)}"
    if not steps:
        return f"{fallback}: {reason}"
    (file, line, text), *callers = dict.fromkeys(reversed(steps))
    report = [f"{printable(file, 500)}, line {line}: {reason}", f"    {printable((text or '').strip())}"]
    for file, line, text in callers[:_MOST_CALLERS]:
        report.append(f"  called from {printable(file, 500)}, line {line}: {printable(text)}")
    return "\n".join(report)


def one_line(error: BaseException) -> str:
    return printable(" ".join(str(error).split()), 600)


def _is_users(file: str) -> bool:
    path = Path(file)
    if file.startswith("<") or path.suffix == ".pyx" or "site-packages" in path.parts:
        return False
    return not any(path.is_relative_to(library) for library in _LIBRARIES)


@contextmanager
def _as_script(module: ModuleType, path: Path) -> Iterator[None]:
    folder = path.resolve().parent
    arguments, imported = sys.argv, set(sys.modules)
    sys.argv = [str(path)]
    sys.modules[_MODULE_NAME] = module
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.argv = arguments
        sys.modules.pop(_MODULE_NAME, None)
        # Forget the siblings, or the next model's `helpers.py` would be this one's.
        siblings = {name for name in set(sys.modules) - imported if _lies_in(sys.modules[name], folder)}
        for name in [name for name in sys.modules if name.partition(".")[0] in siblings]:
            del sys.modules[name]
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for rules that import when they run; last, so it hides nothing


def _lies_in(module: ModuleType, folder: Path) -> bool:
    spec = getattr(module, "__spec__", None)
    if spec is None or "." in spec.name:
        return False
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
    return any(Path(place).parent == folder for place in places)


def _why_no_model(names: dict[str, object]) -> str:
    if callable(names.get("model")):
        repair = "Rename it, and assign its result to `model`."
        return f"`model` is a function or class, not a Pyomo model. {repair}"
    if "model" in names:
        kind = quoted(type(names["model"]).__name__)
        return f"`model` is {kind}, not a Pyomo model. Assign the model to it."
    for name, value in names.items():
        if isinstance(value, BlockData) and value.parent_block() is None:
            return f"it defines no `model`. Add the line {quoted(f'model = {name}')}."
    return (
        "it defines no `model`. Assign a ConcreteModel or an AbstractModel to that name at the top level, "
        'outside any function and outside `if __name__ == "__main__":`.'
    )
