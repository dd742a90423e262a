"""Which followers a pessimistic leader can have: those whose best responses can all be told."""

from blmodels.errors import ModelError
from blmodels.translate.kind import Bilevel
from blsolvers.problem import Follower, Problem
from blsolvers.problem.bilevel import SmoothLeader

TIES = ("optimistic", "pessimistic")
_REFUSAL = "ties='pessimistic' needs all of the followers' best answers, but"


def require_ties(ties: object) -> None:
    if not isinstance(ties, str) or ties not in TIES:
        raise ModelError(f"ties must be 'optimistic' or 'pessimistic', not {ties!r}.")


def require_known_ties(levels: Bilevel, problem: Problem) -> None:
    if levels.coupling:
        raise ModelError(
            f"{_REFUSAL} these followers play a game (one uses {levels.coupling[0].name}), whose "
            "equilibria cannot all be found. Use ties='optimistic', which gives worst_case too "
            "if it proves that there is only one."
        )
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        if cause := (_why_open(follower) if level.joins_witness else level.why_ties_are_open(levels)):
            raise ModelError(
                f"{_REFUSAL} those of {level.name} cannot be told: {cause}. It takes linear, convex and "
                "mixed-integer linear followers. Rewrite this one as such, or use ties='optimistic'."
            )
    if problem.programs and not isinstance(problem.leader, SmoothLeader):
        raise ModelError(
            "ties='pessimistic' needs the derivatives of the leader's objective and constraints, and one of "
            "them has an external function. Write it as an expression, or use ties='optimistic'."
        )


def _why_open(follower: Follower) -> str | None:
    if (program := follower.program) is None:
        return "it has a function without known derivatives"
    if not program.convex:
        return "it is not known to be convex"
    if program.norms:
        return "it has a Euclidean norm"
    if program.integer.any() and not program.linear:
        return "it is nonlinear and has integer variables"
    return None
