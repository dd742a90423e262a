"""blmodels convert, for a model: as an MPS and AUX pair, or in its single-level form."""

import gzip
import io
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base import BlockData
from pyomo.core.base.label import LPFileLabeler, ShortNameLabeler
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter

from blmodels.display.text import printable
from blmodels.errors import ModelError
from blmodels.io.mps.writing import aux_text, instance_of, mps_text
from blmodels.io.output import replacing, require_outputs, write_text
from blmodels.methods.load import load
from blmodels.methods.reformulate import reformulate_in_place
from blmodels.model.levels import Level
from blmodels.model.splitting import ONLY_ONE, split_levels

_LONGEST_LABEL = 240  # of the 255 characters that readers take, Pyomo adds some


def run_mps(sources: Sequence[str], namespaces: Sequence[str], out: Path) -> None:
    is_packed = out.suffix.lower() == ".gz"
    stem = (out.with_suffix("") if is_packed else out).stem
    require_outputs([out, aux := out.with_name(f"{stem}.aux")], sources)
    with redirect_stdout(sys.stderr):
        instance = instance_of(split_levels(load(*sources, namespaces=namespaces), Level, ONLY_ONE))
    name = re.sub(r"[^\w.-]", "_", stem, flags=re.ASCII)
    content = mps_text(instance.program, name).encode()
    with replacing(out) as file:
        file.write(gzip.compress(content, mtime=0) if is_packed else content)
    write_text(aux, aux_text(instance, name, out.name))
    print(f"Wrote {printable(out, 500)} and {printable(aux, 500)}.", file=sys.stderr)


def run_single_level(
    sources: Sequence[str], namespaces: Sequence[str], out: Path, complementarity: str, big_m: float | None
) -> None:
    is_lp = out.suffix.lower() == ".lp"
    paths = [out] if is_lp else [out, out.with_suffix(".row"), out.with_suffix(".col")]
    require_outputs(paths, sources)
    if is_lp and complementarity == "mpec":
        raise ModelError("An .lp file has no complementarity pairs. Write an .nl file, or choose sos1.")
    with redirect_stdout(sys.stderr):
        model = load(*sources, namespaces=namespaces)
        reformulate_in_place(model, complementarity, big_m)
        try:
            texts = _as_lp(model) if is_lp else _as_nl(model)
        except (PyomoException, RuntimeError, ValueError) as error:
            repair = (
                "Write an .nl file, which holds nonlinear models."
                if is_lp
                else "Use bl.reformulate in Python."
            )
            raise ModelError(
                f"Pyomo cannot write this model as {out.suffix} ({printable(error, 300)}). {repair}"
            ) from None
    for path, text in zip(paths, texts, strict=True):
        write_text(path, text)
    print(f"Wrote the single-level model to {printable(', '.join(map(str, paths)), 1500)}.", file=sys.stderr)


def _as_lp(model: BlockData) -> list[str]:
    # It numbers the names that would clash.
    labeler = ShortNameLabeler(_LONGEST_LABEL, "_", labeler=LPFileLabeler(), caseInsensitive=True)
    LPWriter().write(model, text := io.StringIO(), labeler=labeler)
    return [text.getvalue().replace(" ^ 2\n", " ^2\n")]  # SCIP cannot read a square with that space


def _as_nl(model: BlockData) -> list[str]:
    """The texts of the .nl file, and of its rows' and columns' names."""
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    texts = [io.StringIO() for _ in range(3)]
    NLWriter().write(model, *texts, symbolic_solver_labels=True, linear_presolve=False, scale_model=False)
    return [text.getvalue() for text in texts]
