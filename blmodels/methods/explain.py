"""`explain`, and the planning that `solve` shares with it."""

import inspect
from dataclasses import dataclass
from functools import cached_property, partial

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import BlockData

from blmodels.methods.options import DEBLP, Exact, Options
from blmodels.methods.own_solver import OwnSolver, find_mip_solver
from blmodels.model.splitting import ONLY_ONE
from blmodels.plan import Plan, Sizes, Step
from blmodels.translate.box import leader_box, require_fixed_within_bounds
from blmodels.translate.kind import Bilevel
from blmodels.translate.levels import split
from blmodels.translate.translation import Translation, translate
from blsolvers.backends.host import standard_streams
from blsolvers.backends.threads import one_thread
from blsolvers.plan import Request, Strategy, model_class, plan
from blsolvers.problem import Budget, Floats, LowerLevel
from blsolvers.runtime.algorithm import Algorithm

TRANSLATION = Step(
    "translation", True, "Turns both levels into numeric functions, and finds their structure."
)
CHECK = Step(
    "check", True, "Tests the best point on your own expressions, with its worst case if that can be told."
)


@standard_streams()
def explain(
    model: BlockData, *, method: str | DEBLP | Exact = "auto", engine: str = "auto", ties: str = "optimistic"
) -> Plan:
    """Say what kind of model this is, what `solve` would run on it, and what it would not and why.

    It solves no follower, and leaves the model as it is. A method that would refuse the model gives a plan
    in which nothing runs.

    Args:
        model: A concrete model with at least one `Follower`.
        method: As in `solve`.
        engine: As in `solve`.
        ties: As in `solve`.

    Raises:
        ModelError: If the model or an option is wrong.
    """
    options = Options(method, engine, ties=ties)
    with one_thread():
        return Planned.of(translated(levels_to_solve(model), options), options).plan


def levels_to_solve(model: BlockData, budget: Budget | None = None) -> Bilevel:
    require_fixed_within_bounds(levels := split(model, ONLY_ONE, budget))
    return levels


def translated(
    levels: Bilevel,
    options: Options,
    budgets: tuple[Budget | None, Budget | None] = (None, None),
    earlier_engine: str | None = None,
) -> Translation:
    """`budgets` are for deriving bounds and for translating. A checkpoint's run keeps its earlier engine."""
    is_deblp = options.method_name == "deblp"
    presolves = not is_deblp and options.ties == "optimistic"
    with PauseGC():  # it would walk the whole model again and again
        box = leader_box(levels, budgets[0], skips_unseen=presolves)
        made = partial(translate, levels, options.engine, box, budgets[1], presolves=presolves)
        translation = made(as_published=is_deblp)
        was_on_ipopt = (
            earlier_engine not in (None, translation.engine_name)
            and earlier_engine == translation.on_ipopt().engine_name
        )
        if options.engine != "auto" or not (is_deblp or was_on_ipopt):
            return translation
        return (made(as_published=True) if translation.problem.batches else translation).on_ipopt()


@dataclass(frozen=True)
class Planned:
    translation: Translation
    lower: LowerLevel
    strategy: Strategy

    @classmethod
    def of(
        cls,
        translation: Translation,
        options: Options,
        start: Algorithm | None = None,
        own_values: Floats | None = None,
    ) -> "Planned":
        exact, lower = options.exact, translation.lower_level(options.ties)
        solver = None if exact.solver is None else OwnSolver(translation.levels.leader.block, exact)
        request = Request(
            options.method_name, options.ties, exact.gap, options.deblp, start, solver, own_values
        )
        strategy = plan(translation.structure, request)
        if exact.solver is not None and strategy.refusal is None:
            find_mip_solver(exact.solver)
        return cls(translation, lower, strategy)

    @property
    def refusal(self) -> str | None:
        """The error that a solve raises."""
        reason = self.strategy.refusal
        if reason is None or self.strategy.request.method != "exact":
            return reason
        advice = "Method 'auto' searches such a model, without a proof."
        return f"Method 'exact' cannot prove this model: {reason} {advice}"

    @cached_property
    def why_no_proof(self) -> str | None:
        """Why method "exact" would refuse the model."""
        return plan(self.translation.structure, Request("exact")).refusal

    @cached_property
    def plan(self) -> Plan:
        levels, problem, strategy = self.translation.levels, self.translation.problem, self.strategy
        running = {one.name: _summary(one) for one in strategy.algorithms if strategy.refusal is None}
        if running:
            running = strategy.services | running
        steps = [TRANSLATION, *(Step(name, True, reason) for name, reason in running.items()), CHECK]
        rejected = [
            Step(name, False, reason) for name, reason in strategy.rejected.items() if name not in running
        ]
        return Plan(
            model_class(self.translation.structure),
            Sizes(problem.lower.size, int(problem.integer.sum()), len(levels.leader.rows)),
            Sizes(
                sum(len(level.decided) for level in levels.followers),
                sum(int(program.integer.sum()) for program in problem.programs),
                sum(len(level.rows) for level in levels.followers),
            ),
            len(levels.followers),
            self.lower.name,
            self.translation.engine_name,
            strategy.request.method,
            strategy.request.ties,
            self._guarantee,
            (*(steps if running else ()), *rejected),
        )

    @property
    def _guarantee(self) -> str:
        request = self.strategy.request
        if self.refusal is not None:
            return f"None. {self.refusal}"
        if request.method == "exact":
            is_optimistic = request.ties == "optimistic"
            return (
                "A proved optimum, given time."
                if is_optimistic
                else "A checked point, and the optimistic bound."
            )
        if any(one.gives_bound for one in self.strategy.algorithms):
            return "A checked point, and a bound if one is cheap. Method 'exact' goes on to close the gap."
        more = (
            "Method 'exact' can prove the optimum."
            if self.why_no_proof is None
            else f"Method 'exact' cannot prove it as it is written: {self.why_no_proof}"
        )
        return f"A checked point, with no bound. {more}"


def _summary(algorithm: Algorithm) -> str:
    return (inspect.getdoc(algorithm) or algorithm.name).splitlines()[0]
