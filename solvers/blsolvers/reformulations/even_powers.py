"""Even-power reduction: c u^4 has the minimisers of u^2, whose gradient leaves a tolerance no room."""

from dataclasses import replace

import casadi as ca

from blsolvers.problem import Program


def reduce_even_power(program: Program) -> Program:
    """The same follower with other duals, if its whole objective is a high even power. Otherwise itself."""
    x, y, f, g = program.symbols
    while f.is_op(ca.OP_TWICE) or f.is_op(ca.OP_MUL) or f.is_op(ca.OP_DIV):
        if f.is_op(ca.OP_TWICE) or _is_positive(f.dep(1)):
            f = f.dep(0)
        elif f.is_op(ca.OP_MUL) and _is_positive(f.dep(0)):
            f = f.dep(1)
        else:
            break
    base, power = _as_power(f)
    if power <= 2 or power % 2:
        return program
    return replace(program, function=ca.Function("follower", [x, y], [base**2, g]))


def _is_positive(node: ca.SX) -> bool:
    return node.is_constant() and float(node) > 0


def _as_power(node: ca.SX) -> tuple[ca.SX, int]:
    """CasADi writes whole powers as squares and products."""
    if node.is_op(ca.OP_SQ):
        base, power = _as_power(node.dep(0))
        return base, 2 * power
    if node.is_op(ca.OP_MUL):
        for base, rest in ((node.dep(0), node.dep(1)), (node.dep(1), node.dep(0))):
            if rest.is_op(ca.OP_SQ) and ca.is_equal((inner := _as_power(rest))[0], base):
                return base, inner[1] + 1
    return node, 1
