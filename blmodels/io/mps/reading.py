"""An MPS and AUX pair as one instance."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pyomo.core.base import BlockData
from scipy import sparse

from blmodels.display.text import counted, printable, quoted, suggestion
from blmodels.errors import DataError
from blmodels.io.faults import Fault, Faults, Source, given_twice
from blmodels.io.mps.auxiliary import Auxiliary, Word, read_auxiliary
from blmodels.io.mps.files import pair_of, such_as, suffix_of
from blmodels.io.mps.instance import Instance, as_model, negated
from blmodels.io.mps.vetting import Vetting
from blmodels.io.text import FilePath, data_source
from blsolvers.backends.highs_files import LinearProgram, read_program
from blsolvers.problem import Bounds, Ints

_INDEX = re.compile(r"-?(0|[1-9][0-9]{0,17})")


def load_mps(files: Sequence[FilePath]) -> BlockData:
    (mps, aux), faults = pair_of(files), Faults(files)
    with faults.catching():
        auxiliary = read_auxiliary(data_source(aux, may_be_gzipped=True))
        mps = mps or _named_partner(auxiliary, aux)
        program = _program(data_source(mps, may_be_gzipped=True), faults)
        instance = _instance(program, auxiliary, printable(mps.name), faults)
    faults.raise_if_any()
    return as_model(instance, Path(aux.name.removesuffix(".gz")).stem)


def _named_partner(auxiliary: Auxiliary, aux: Path) -> Path:
    if (named := auxiliary.single.get("@MPS")) is None:
        raise Fault(
            auxiliary.start, f"an AUX file holds no model. Give its MPS file too{such_as(aux, ['.mps'])}."
        )
    name = re.split(r"[/\\]", named.text)[-1]  # the folder is its author's
    for path in (aux.parent / name, aux.parent / f"{name}.gz"):
        if len(name) < 250 and path.is_file():
            return path
    raise Fault(
        named.place, f"there is no {quoted(name)} beside this file. Put it there, or give its path too."
    )


def _program(source: Source, faults: Faults) -> LinearProgram:
    vetting = None if suffix_of(source.name) == ".lp" else Vetting(source, faults)
    faults.raise_if_any()
    try:
        program = read_program(*((source.text, ".lp") if vetting is None else (vetting.plain_copy(), ".mps")))
    except ValueError as error:
        raise DataError(
            f"{printable(source.name, 500)}: HiGHS cannot read all of this file ({printable(error, 300)}). "
            "Mend that, or have the tool that made it write an MPS file of a linear model."
        ) from None
    if vetting is None:
        return program
    vetting.warn()
    program.integer[list(vetting.whole)] = True
    program = program._replace(
        columns=list(vetting.columns), rows=list(vetting.rows), is_maximised=vetting.is_maximised
    )
    return negated(program) if vetting.is_negated else program


def _instance(program: LinearProgram, auxiliary: Auxiliary, file: str, faults: Faults) -> Instance:
    listed, bans = auxiliary.listed, 0
    if listed["IC"] or "IB" in auxiliary.single:
        program, bans = _with_bans(program, auxiliary, file), len(program.columns)
        file += ", with a ban for each column and the budget row first,"
    columns = _places(listed["LC"], program.columns, "column", file, faults)
    rows = _places(listed["LR"], program.rows, "row", file, faults)
    costs = np.array([word.number for word in listed["LO"]])
    faults.raise_if_any()
    instance = Instance(program, columns, rows, costs, auxiliary.is_maximised)
    return _as_interdiction(instance, auxiliary, bans) if bans else instance


def _places(words: list[Word], names: list[str], what: str, file: str, faults: Faults) -> Ints:
    """Plain numbers are indices, unless they make sense only as names."""
    by_name, firsts = {name: place for place, name in enumerate(names)}, dict[int, Word]()
    plain = [word.text for word in words if not word.is_name and _INDEX.fullmatch(word.text)]
    are_names = all(word.text in by_name for word in words) and (
        len(plain) < len(words) or not all(0 <= int(text) < len(names) for text in plain)
    )
    lacking = "constraint" if what == "row" else what  # the objective is a row too
    for word in words:
        if not (are_names or word.is_name) and _INDEX.fullmatch(word.text):
            if not 0 <= (place := int(word.text)) < len(names):
                skipped = ", and skip the objective" * (what == "row")
                message = f"there is no {what} {place}: {file} has {counted(len(names), what)}."
                faults.add(word.place, f"{message} Count from 0{skipped}.")
                continue
        elif (place := by_name.get(word.text, -1)) < 0:
            faults.add(
                word.place, f"{file} has no {lacking} {quoted(word.text)}. {suggestion(word.text, names)}"
            )
            continue
        if (first := firsts.setdefault(place, word)) is not word:
            faults.add(word.place, given_twice(f"{what} {quoted(names[place])}", first.place))
    return np.array(list(firsts), dtype=int)


def _with_bans(program: LinearProgram, auxiliary: Auxiliary, file: str) -> LinearProgram:
    """In MibS's order: the bans and then the columns; the budget, the rows, and `y <= upper * (1 - ban)`."""
    prices, budget, count = auxiliary.listed["IC"], auxiliary.single.get("IB"), len(program.columns)
    if budget is None:
        raise Fault(prices[0].place, "the bans have costs but no budget. Add IB.")
    if len(prices) != count:
        message = (
            f"{file} has {counted(count, 'column')}, but there are {counted(len(prices), 'cost')} of bans."
        )
        raise Fault((prices or [budget])[-1].place, f"{message} Give an IC for each column.")
    lower, upper, row_lower, row_upper = program.bounds
    for j in np.flatnonzero(np.isinf(upper)).tolist():
        message = f"a ban on {quoted(program.columns[j])} needs its upper bound. Give it one in {file}."
        raise Fault(prices[j].place, message)
    costs, zeros = sparse.csr_array([[word.number for word in prices]]), np.zeros(count)
    blocks = [[costs, None], [None, program.matrix], [sparse.diags_array(upper), sparse.eye_array(count)]]
    limits = np.r_[-np.inf, row_lower, zeros - np.inf], np.r_[budget.number, row_upper, upper]
    taken = {*program.columns, *program.rows}

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in taken else name

    return program._replace(
        columns=[*(unused(f"ban_{name}") for name in program.columns), *program.columns],
        rows=[
            unused("budget"),
            *program.rows,
            *(unused(f"unless_banned_{name}") for name in program.columns),
        ],
        costs=np.r_[zeros, program.costs],
        matrix=sparse.block_array(blocks, format="csr"),
        bounds=Bounds(np.r_[zeros, lower], np.r_[zeros + 1, upper], *limits),
        integer=np.r_[zeros == 0, program.integer],
    )


def _as_interdiction(instance: Instance, auxiliary: Auxiliary, bans: int) -> Instance:
    program, listed = instance.program, auxiliary.listed
    if sorted(instance.columns) != list(range(bans, 2 * bans)):
        message = f"with IC and IB, the follower has all columns, numbered from {bans}, after the bans."
        raise Fault(listed["LC"][int(instance.columns.argmin())].place, f"{message} List them so.")
    if (instance.rows == 0).any():
        message = "with IC and IB, row 0 is the leader's budget. Number the follower's rows from 1."
        raise Fault(listed["LR"][int(instance.rows.argmin())].place, message)
    own = np.zeros(2 * bans)
    own[instance.columns] = -instance.costs if instance.is_maximised else instance.costs
    costs = program.costs if program.is_maximised else -program.costs
    doubt = ""
    if not costs.any():
        costs, doubt = -own, "The file has none, so these costs stand for it."
    elif np.allclose(costs, own):
        doubt = "That makes the leader want what the follower wants. If they are opposed, negate it there."
    if doubt:
        warnings.warn(
            f"{listed['LO'][0].place}: with IC and IB, the leader has the MPS file's objective negated. "
            + doubt,
            stacklevel=2,
        )
    rows = np.union1d(instance.rows, np.arange(len(program.rows) - bans, len(program.rows)))
    return instance._replace(
        program=program._replace(costs=costs, constant=0.0, is_maximised=False), rows=rows
    )
