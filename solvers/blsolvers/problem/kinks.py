"""Where a follower has no derivative in its own variables: at kinks, at cusps and at the edges of roots.

Each is a term |u|**p, or u**p, that is smooth but where its argument u is 0.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Flags, Floats
from blsolvers.problem.compiled import Compiled, jacobian, operations, replay
from blsolvers.problem.intervals import enclose
from blsolvers.problem.program import Program

_ROUGH = {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}


@dataclass(frozen=True, eq=False)
class Kinks:
    program: Program
    smooth: ca.Function  # (x, y, terms) -> (f, g, arguments); an argument may hold earlier terms
    powers: Floats
    is_two_sided: Flags  # whether the argument may be negative

    @classmethod
    def of(cls, program: Program, box: tuple[Floats, Floats] | None = None) -> "Kinks":
        """Those whose argument may reach 0 while the leader is in `box`, or anywhere."""
        x, y, f, g = program.symbols
        lifting = _Lifting(program, box or (np.full(x.numel(), -np.inf), np.full(x.numel(), np.inf)))
        if not _ROUGH.isdisjoint(operations(program.function)):
            inputs: list[list[ca.SX]] = [ca.vertsplit(one) if one.numel() else [] for one in (x, y)]
            lifted = replay(program.function, inputs, ca.SX, lifting.operate)
            f, g = (_column(one) for one in lifted) if lifting.terms else (f, g)
        outputs = [ca.densify(one) for one in (f, g, _column(lifting.arguments))]
        smooth = ca.Function("smooth", [x, y, _column(lifting.terms)], outputs)
        return cls(program, smooth, np.array(lifting.powers), np.array(lifting.is_two_sided, dtype=bool))

    def __len__(self) -> int:
        return self.powers.size

    def expressions(self, at_zero: Flags | None = None) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """f, g, the arguments and the terms, in the programme's symbols, with some terms taken as 0."""
        x, y, *_ = self.program.symbols
        symbols = ca.SX.sym("terms", len(self))
        arguments, terms = self.smooth(x, y, symbols)[2], ca.SX.zeros(len(self))
        for k, power in enumerate(self.powers.tolist()):
            if at_zero is None or not at_zero[k]:
                argument = ca.substitute(arguments[k], symbols, terms)
                terms[k] = (ca.fabs(argument) if self.is_two_sided[k] else argument) ** power
        return (*self.smooth(x, y, terms), terms)

    @cached_property
    def _arguments(self) -> Compiled:
        x, y, *_ = self.program.symbols
        arguments = self.expressions()[2]
        return Compiled([x, y], [arguments], [jacobian(arguments, y)])

    def near(self, x: Floats, y: Floats, within: float) -> Flags:
        """Those that a move of y by this share of its size would reach."""
        arguments, slopes = self._arguments(x, y)
        return np.abs(arguments) <= within * np.abs(np.nan_to_num(slopes)) @ self.program.sizes(y)

    @cached_property
    def _faces(self) -> dict[bytes, Program]:
        return {}

    def face(self, chosen: Flags) -> Program:
        """The follower when it keeps to these kinks. Their equations follow its rows."""
        if not chosen.any():
            return self.program
        if (key := chosen.tobytes()) not in self._faces:
            program, (f, g, arguments, _), zeros = (
                self.program,
                self.expressions(chosen),
                np.zeros(chosen.sum()),
            )
            rows = ca.densify(ca.vertcat(g, arguments[np.flatnonzero(chosen).tolist(), 0]))
            self._faces[key] = program.changed(
                source=ca.Function("face", [*program.symbols[:2]], [ca.densify(f), rows]),
                row_lower=np.r_[program.row_lower, zeros],
                row_upper=np.r_[program.row_upper, zeros],
                convex=False,
                convex_rows=np.r_[program.convex_rows, zeros > 0],
            )
        return self._faces[key]


def _column(parts: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *parts)


class _Lifting:
    """Replays a programme with a symbol in place of each such term."""

    def __init__(self, program: Program, box: tuple[Floats, Floats]) -> None:
        self._x, self._y = program.symbols[:2]
        self._boxes = [box, (program.lower, program.upper)]
        self._moved = self._y[np.flatnonzero(~program.integer).tolist(), 0]
        self.terms, self.arguments, self.powers = list[ca.SX](), list[ca.SX](), list[float]()
        self.is_two_sided = list[bool]()

    def operate(self, operation: int, parts: list[ca.SX]) -> ca.SX:
        plain = ca.SX.binary(operation, *parts) if len(parts) == 2 else ca.SX.unary(operation, *parts)
        if operation not in _ROUGH or not ca.depends_on(plain, _column([self._moved, *self.terms])):
            return plain
        if operation in (ca.OP_FMAX, ca.OP_FMIN):
            sign = 1 if operation == ca.OP_FMAX else -1
            return (parts[0] + parts[1] + sign * self._term(parts[0] - parts[1], 1.0, True)) / 2
        if operation == ca.OP_FABS:
            return self._term(parts[0], 1.0, True)
        if operation != ca.OP_SQRT and not parts[1].is_constant():
            return plain  # its base is known to be positive
        power = 0.5 if operation == ca.OP_SQRT else float(parts[1])
        if power < 0 or not power % 1:
            return plain  # it is smooth wherever it is defined
        if parts[0].is_op(ca.OP_SQ):
            return self._term(parts[0].dep(0), 2 * power, True)
        return self._term(parts[0], power, False)

    def _term(self, argument: ca.SX, power: float, is_two_sided: bool) -> ca.SX:
        count = len(self.terms)
        function = ca.Function("argument", [self._x, self._y, _column(self.terms)], [argument])
        (((low,), (high,)),) = enclose(function, *self._boxes, (np.zeros(count), np.full(count, np.inf)))
        if low > 0 or (low == 0 and power >= 1):
            return argument**power
        if is_two_sided and (high < 0 or (high == 0 and power >= 1)):
            return (-argument) ** power
        self.terms.append(ca.SX.sym("term"))
        self.arguments.append(argument)
        self.powers.append(power)
        self.is_two_sided.append(is_two_sided)
        return self.terms[-1]
