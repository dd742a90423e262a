"""HiGHS's readers of MPS and LP files."""

import tempfile
from contextlib import chdir, nullcontext
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from blsolvers.problem import Bounds, Flags, Floats
from blsolvers.problem.tolerances import INFINITY

SMALLEST_ENTRY = 1e-12  # HiGHS can be told to keep no smaller entry


class LinearProgram(NamedTuple):
    columns: list[str]
    rows: list[str]  # without the objective's
    costs: Floats
    constant: float
    is_maximised: bool
    matrix: sparse.csr_array
    bounds: Bounds
    integer: Flags


def read_program(text: str, suffix: str) -> LinearProgram:
    """Raises ValueError with HiGHS's words if it refuses the text or leaves any of it out."""
    highs, complaints = highspy.Highs(), list[str]()
    options = {"log_to_console": False, "small_matrix_value": SMALLEST_ENTRY, "large_matrix_value": INFINITY}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    serious = (highspy.HighsLogType.kWarning, highspy.HighsLogType.kError)
    highs.cbLogging.subscribe(
        lambda log: complaints.append(log.message) if log.data_out.log_type in serious else None
    )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # a virus scanner may hold it
        (file := Path(folder, f"model{suffix}")).write_bytes(text.encode())
        # On Windows, HiGHS misreads a path that is not ASCII, as the user's name may make this one.
        with nullcontext() if folder.isascii() else chdir(folder):
            status = highs.readModel(path := str(file) if folder.isascii() else file.name)
    if complaints or status == highspy.HighsStatus.kError:
        words = [*complaints, "it is not valid"][0].replace(f"--> {path}:", "at line ").replace(path, "it")
        raise ValueError(" ".join(words.removeprefix("WARNING:").removeprefix("ERROR:").split()))
    program = highs.getLp()
    kinds = np.array([int(kind) for kind in program.integrality_] or [0] * program.num_col_, dtype=int)
    if highs.getModel().hessian_.dim_ or (kinds > int(highspy.HighsVarType.kInteger)).any():
        raise ValueError("it has a quadratic objective or semi-continuous variables")
    if len(set(program.row_names_)) < program.num_row_:
        raise ValueError("two rows have the same name")
    entries = program.a_matrix_
    shape = (program.num_row_, program.num_col_)
    ends = (program.col_lower_, program.col_upper_, program.row_lower_, program.row_upper_)
    return LinearProgram(
        list(program.col_names_),
        list(program.row_names_),
        np.array(program.col_cost_, dtype=float),
        program.offset_,
        program.sense_ == highspy.ObjSense.kMaximize,
        sparse.csc_array((entries.value_, entries.index_, entries.start_), shape, dtype=float).tocsr(),
        Bounds(*(np.array(end, dtype=float) for end in ends)),
        kinds > 0,
    )
