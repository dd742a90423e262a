"""`reformulate`: the single-level model, for the user's own solver or study."""

import warnings
from typing import NoReturn

from pyomo.core.base import BlockData

from blmodels.display.text import counted, printable
from blmodels.errors import ModelError
from blmodels.methods.options import require_big_m
from blmodels.model.rows import box_of
from blmodels.model.splitting import ONLY_ONE
from blmodels.translate.box import require_fixed_within_bounds
from blmodels.translate.complementarity import WRITERS, is_bounded, lacking_bound, with_big_m
from blmodels.translate.kkt_pyomo import new_block
from blmodels.translate.levels import split
from blmodels.translate.single_level import SingleLevel
from blmodels.translate.translation import translate
from blsolvers.problem import Budget

_IF_LINEAR = " A linear one can be converted to .mps, and proved by method 'exact'."


def reformulate(model: BlockData, complementarity: str = "sos1", big_m: float | None = None) -> BlockData:
    """A copy of the model with each follower replaced by its KKT conditions, for any suitable solver.

    It has the same optimum, and the model's variables under their own names. Parameters and fixed variables
    enter the conditions at their current values.

    Args:
        model: A model whose followers are continuous and convex, with linear constraints.
        complementarity: `"sos1"`, `"big_m"`, `"mpec"` for `pyomo.mpec` pairs, or `"product"`.
        big_m: A limit on every dual and slack, for `"big_m"`. Without one, limits are derived from the
            model. One that is too small cuts off the optimum without a sign.

    Raises:
        ModelError: A follower does not qualify, or `"big_m"` needs a limit that cannot be derived.
    """
    import pyomo.environ  # noqa: F401 (the copy is meant for its writers and solvers)

    split(model, ONLY_ONE)  # its errors come before the copy
    reformulate_in_place(copy := model.clone(), complementarity, big_m)
    return copy


def reformulate_in_place(model: BlockData, complementarity: str = "sos1", big_m: float | None = None) -> None:
    if not isinstance(complementarity, str) or complementarity not in WRITERS:
        raise ModelError(
            f"Unknown complementarity {printable(repr(complementarity))}. Choose {', '.join(WRITERS)}."
        )
    require_big_m(big_m)
    if big_m is not None and complementarity != "big_m":
        raise ModelError(
            f"Complementarity {complementarity!r} uses no big-M. Leave it out, or choose 'big_m'."
        )
    pairs = single_level(model, Budget(), complementarity == "big_m", big_m).pairs
    if big_m is not None:
        pairs, assumed = with_big_m(pairs, big_m)
        if assumed:
            warnings.warn(
                f"big_m={big_m:g} is not known to be large enough for {counted(len(assumed), 'pair')}, "
                f"such as {assumed[0].name}. It may cut off the optimum, even if it does not bind there.",
                stacklevel=3,
            )
    elif complementarity == "big_m" and not all(map(is_bounded, pairs)):
        raise ModelError(
            f"{lacking_bound(pairs)}, and none is guessed. Choose complementarity 'sos1', which needs none, "
            "or give a big_m of your own."
        )
    WRITERS[complementarity](new_block(model, "complementarity"), pairs)


def single_level(model: BlockData, budget: Budget, derive_bounds: bool, big_m: float | None) -> SingleLevel:
    """The KKT reformulation, made in the model itself. A `big_m` asks for the plain conditions."""
    levels = split(model, ONLY_ONE)
    require_fixed_within_bounds(levels)
    for level in levels.followers:
        if reason := level.why_no_kkt_conditions():
            _refuse(f"{reason}.{_IF_LINEAR * (level.first_integer is not None)}")
    translation = translate(levels, "auto", box_of(levels.leader.variables), budget)
    if reason := SingleLevel.rejects(translation.structure):
        _refuse(reason)
    return SingleLevel(translation, budget, derive_bounds, linearised=big_m is None)


def _refuse(reason: str) -> NoReturn:
    raise ModelError(
        f"This model has no single-level form with the same optimum: {reason} "
        "Method 'auto' searches such a model, without a proof."
    )
