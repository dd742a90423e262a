"""A linear bi-level model as the texts of an MPS file and of an AUX file in sections."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ComponentData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from blmodels.errors import ModelError
from blmodels.io.mps.instance import Instance, negated
from blmodels.io.mps.vetting import NEGATED
from blmodels.model.expressions import Expression
from blmodels.model.levels import Level, Levels
from blmodels.model.rows import box_of, integrality, limits
from blsolvers.backends.highs_files import SMALLEST_ENTRY, LinearProgram
from blsolvers.problem import Bounds
from blsolvers.problem.tolerances import INFINITY

_LONGEST_NAME = 150
_ONLY_LINEAR = "An MPS file holds only a model that is linear in both levels' variables together."


def instance_of(levels: Levels[Level]) -> Instance:
    """Several followers become one, which minimises the sum of their objectives and so answers as they do."""
    for price in levels.prices:
        raise ModelError(f"{price.name} is a dual. {_ONLY_LINEAR} Write an .lp or .nl file.")
    for shared in levels.coupling:
        raise ModelError(
            f"The followers play a game, since more than one uses {shared.name}, and an MPS and AUX pair "
            "holds only one follower. Write an .lp or .nl file."
        )
    variables = [variable for level in levels.all for variable in level.variables]
    rows = [row for level in levels.all for row in level.rows if min(-row.lower, row.upper) < math.inf]
    column = ComponentMap((variable, j) for j, variable in enumerate(variables))
    objectives = [(level.objective, level.objective.expr) for level in levels.all]
    costs, constants = _coefficients(objectives, column, 0.0)
    matrix, shifts = _coefficients([(row.owner, row.body) for row in rows], column, SMALLEST_ENTRY)
    program = LinearProgram(
        _names(variables),
        _names([row.owner for row in rows]),
        costs[:1].toarray()[0],
        float(constants[0]),
        levels.leader.sign < 0,
        matrix,
        Bounds(*box_of(variables), *(side - shifts for side in limits(rows))),
        integrality(variables),
    )
    columns = np.arange(len(levels.leader.variables), len(variables))
    first = sum(min(-row.lower, row.upper) < math.inf for row in levels.leader.rows)
    own = np.array([0.0, *(level.sign for level in levels.followers)]) @ costs
    return Instance(program, columns, np.arange(first, len(rows)), own[columns] + 0.0, False)


def _coefficients(
    parts: Sequence[tuple[ComponentData, Expression]], column: ComponentMap, smallest: float
) -> tuple[sparse.csr_array, np.ndarray]:
    entries, columns, starts, constants = list[float](), list[int](), [0], list[float]()
    for owner, expression in parts:
        try:
            form = generate_standard_repn(expression, quadratic=False)
        except (ArithmeticError, TypeError, ValueError):
            raise ModelError(
                f"{owner.name} cannot be evaluated. Give a value to each parameter in it."
            ) from None
        if not form.is_linear():
            raise ModelError(
                f"{owner.name} is not linear. {_ONLY_LINEAR} Linearise it, or write an .nl file."
            )
        for factor in form.linear_coefs:
            if factor and not smallest < abs(factor) < INFINITY:
                raise ModelError(
                    f"{owner.name} has the factor {factor:g}, which MPS readers lose. Rescale it."
                )
        entries += form.linear_coefs
        columns += [column[variable] for variable in form.linear_vars]
        starts.append(len(entries))
        constants.append(form.constant)
    matrix = sparse.csr_array((entries, columns, starts), (len(parts), len(column)), dtype=float)
    return matrix, np.array(constants, dtype=float)


def _names(parts: Sequence[ComponentData]) -> list[str]:
    """Indices alone if they are words that tell all apart, as those of a model from an MPS file are."""
    indices = [part.index() for part in parts]
    are_enough = all(isinstance(index, str) for index in indices) and len(set(indices)) == len(parts)
    names, taken = [], {"OBJECTIVE", "MARKER"}
    for place, name in enumerate(indices if are_enough else [part.name for part in parts]):
        name = re.sub(r"[^!-~]|^[#*$@]|^$", "_", re.sub("['\"]", "", name))[:_LONGEST_NAME]
        while name in taken:
            name += f"_{place}"
        taken.add(name)
        names.append(name)
    return names


def mps_text(program: LinearProgram, name: str) -> str:
    lines = [*[NEGATED] * program.is_maximised, f"NAME          {name}", "ROWS", " N  OBJECTIVE"]
    program = negated(program) if program.is_maximised else program
    sides = [_line("", "RHS", "OBJECTIVE", -program.constant)] * bool(program.constant)
    ranges = []
    for row, lower, upper in zip(program.rows, *program.bounds[2:], strict=True):
        lines.append(f" {'E' if lower == upper else 'L' if lower == -math.inf else 'G'}  {row}")
        sides.append(_line("", "RHS", row, upper if lower == -math.inf else lower))
        if -math.inf < lower < upper < math.inf:
            ranges.append(_line("", "RANGE", row, upper - lower))
    lines += [
        "COLUMNS",
        *_column_lines(program),
        "RHS",
        *sides,
        *["RANGES"] * bool(ranges),
        *ranges,
        "BOUNDS",
    ]
    # Readers differ on what an integer column's missing bound is, so none is left out.
    for column, lower, upper in zip(program.columns, *program.bounds[:2], strict=True):
        lines.append(
            _line("LO", "BOUND", column, lower) if lower > -math.inf else _line("MI", "BOUND", column)
        )
        lines.append(
            _line("UP", "BOUND", column, upper) if upper < math.inf else _line("PL", "BOUND", column)
        )
    return "\n".join([*lines, "ENDATA\n"])


def _column_lines(program: LinearProgram) -> Iterator[str]:
    matrix, is_marking = program.matrix.tocsc(), False
    for j, is_whole in enumerate([*program.integer, False]):
        if is_whole != is_marking:
            yield f"    MARKER    'MARKER'                 '{'INTORG' if is_whole else 'INTEND'}'"
            is_marking = is_whole
        if j < len(program.columns):
            yield _line("", program.columns[j], "OBJECTIVE", program.costs[j])
            for k in range(*matrix.indptr[j : j + 2]):
                yield _line("", program.columns[j], program.rows[matrix.indices[k]], matrix.data[k])


def _line(kind: str, first: str, second: str, number: float | None = None) -> str:
    return f" {kind:2} {first:8}  {second:8}  {'' if number is None else _number(number)}".rstrip()


def _number(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def aux_text(instance: Instance, name: str, mps_file: str) -> str:
    program, costs = instance.program, -instance.costs if instance.is_maximised else instance.costs
    columns = [
        f"{program.columns[j]} {_number(cost)}" for j, cost in zip(instance.columns, costs, strict=True)
    ]
    lines = ["@NUMVARS", len(columns), "@NUMCONSTRS", instance.rows.size, "@VARSBEGIN", *columns, "@VARSEND"]
    lines += [
        "@CONSTRSBEGIN",
        *(program.rows[i] for i in instance.rows),
        "@CONSTRSEND",
        "@NAME",
        name,
        "@MPS",
        mps_file,
    ]
    return "".join(f"{line}\n" for line in lines)
