"""Ways to require, in Pyomo, that a dual and its slack are not both positive."""

import math
from collections.abc import Callable, Sequence

import pyomo.core as pyo
from pyomo.core.base import BlockData
from pyomo.mpec import Complementarity, complements

from blmodels.translate.kkt_pyomo import Pair, require


def _as_sos1(block: BlockData, pairs: Sequence[Pair]) -> None:
    by_name = {pair.name: pair for pair in pairs}
    block.slack = pyo.Var(list(by_name), bounds=(0, None))
    block.slack_is = pyo.Constraint(
        list(by_name), rule=lambda _, name: block.slack[name] == by_name[name].slack
    )
    block.sos1 = pyo.SOSConstraint(
        list(by_name), rule=lambda _, name: [by_name[name].dual, block.slack[name]], sos=1
    )


def _as_big_m(block: BlockData, pairs: Sequence[Pair]) -> None:
    names = [pair.name for pair in pairs]
    block.binds = pyo.Var(names, within=pyo.Binary)
    block.dual_limit, block.slack_limit = pyo.Constraint(names), pyo.Constraint(names)
    for name, dual, slack, most_dual, most_slack in pairs:
        block.dual_limit[name] = dual <= most_dual * block.binds[name]
        require(block.slack_limit, name, -math.inf, slack + most_slack * block.binds[name], most_slack)


def _as_mpec(block: BlockData, pairs: Sequence[Pair]) -> None:
    by_name = {pair.name: pair for pair in pairs}
    block.pairs = Complementarity(
        list(by_name), rule=lambda _, name: complements(by_name[name].dual >= 0, by_name[name].slack >= 0)
    )


def _as_product(block: BlockData, pairs: Sequence[Pair]) -> None:
    by_name = {pair.name: pair.dual * pair.slack for pair in pairs}
    block.products = pyo.Constraint(list(by_name), rule=lambda _, name: by_name[name] <= 0)


WRITERS: dict[str, Callable[[BlockData, Sequence[Pair]], None]] = {
    "sos1": _as_sos1,
    "big_m": _as_big_m,
    "mpec": _as_mpec,
    "product": _as_product,
}


def is_bounded(pair: Pair) -> bool:
    return math.isfinite(pair.most_dual + pair.most_slack)


def with_big_m(pairs: Sequence[Pair], big_m: float) -> tuple[list[Pair], list[Pair]]:
    """All of them limited to `big_m`, and those of them for which that is an assumption."""
    limited = [
        p._replace(most_dual=min(p.most_dual, big_m), most_slack=min(p.most_slack, big_m)) for p in pairs
    ]
    return limited, [pair for pair in pairs if max(pair.most_dual, pair.most_slack) > big_m]


def lacking_bound(pairs: Sequence[Pair]) -> str:
    """The start of a sentence about the first pair that has no derived bound."""
    first, *others = (pair for pair in pairs if not is_bounded(pair))
    more = f" (or on {len(others):,} more)" * bool(others)
    side = "dual" if math.isinf(first.most_dual) else "slack"
    return f"The model gives no bound on the {side} of {first.name}{more}"
