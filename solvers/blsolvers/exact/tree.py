"""What the trees share: a solver's bound, held against points that real follower solves confirm."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from blsolvers.heuristics.local_search import Polish, Polisher
from blsolvers.problem import Budget, Effort, Floats, Outcome, OutOfTime, Termination, rank
from blsolvers.problem.bounds import NO_BOUND, DualBound
from blsolvers.problem.tasks import Evaluate, LowerLevel, Steps, Task
from blsolvers.reformulations.reformulation import Proposal
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

ANY_NUMBER = 10**9  # of runs; a tree limits its work itself


# In an outcome's rest: what the keys of the cuts' records begin with, and the flags of a Separation.
CUT, IS_CUT_OFF, IS_ON_EDGE = "cut ", "is cut off", "is on edge"


class Separation(NamedTuple):
    """What a relaxation learns from the followers' own responses to one of its points."""

    cuts: Sequence[Floats] = ()
    is_cut_off: bool = False
    is_on_edge: bool = False  # a follower has a better response that is only just allowed, or only just not
    rest: Mapping[str, Floats] = MappingProxyType({})


class Grown(NamedTuple):
    status: Termination
    bound: DualBound = NO_BOUND
    proposals: Sequence[Proposal] = ()  # the best first
    learned: Sequence[Floats] = ()  # as in an Outcome, like the next two
    nodes: int = 0
    rest: Mapping[str, Floats] = MappingProxyType({})
    separate: Callable[[Proposal, Outcome], Separation] | None = None


class Grow(Task, kw_only=True):
    """One tree, which counts as one run, and the confirmation of its points."""

    grow: Callable[[LowerLevel, "Grow", Budget], Grown]  # the budget's deadline is the tree's
    incumbent: Outcome | None
    gap: float
    polisher: Polisher | None
    seeks_bound: bool = True
    effort: Effort = Effort.MULTISTART
    rest: Mapping[str, Floats] = field(default_factory=dict)  # of a tree that was cut short
    runs_here = True

    @classmethod
    def of(cls, state: SolveState, grow: Callable[..., Grown], polisher: Polisher | None = None) -> "Grow":
        best, seed = state.start, state.new_seed()
        incumbent = best if best.feasible and best.responses else None
        return cls(best.x, seed=seed, grow=grow, incumbent=incumbent, gap=state.gap, polisher=polisher)

    def least_runs(self, lower: LowerLevel) -> int:
        return 1  # a bound is worth having without a point

    def most_runs(self, lower: LowerLevel) -> int:
        return ANY_NUMBER

    def unfinished(self, grown: Grown, runs: int) -> Outcome:
        """For a checkpoint, while the tree grows. Its point waits for its confirmation."""
        rest = {**grown.rest, "proposal": grown.proposals[0].x} if grown.proposals else dict(grown.rest)
        outcome = Outcome(self.x, Termination.UNASKED, runs=runs, bound=grown.bound, learned=grown.learned)
        return replace(outcome, nodes=grown.nodes, rest=rest)

    def resumed(self, so_far: Outcome, best: Outcome) -> "Grow":
        return replace(self, incumbent=best if best.feasible and best.responses else None, rest=so_far.rest)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        budget.count_run()
        own = replace(budget, deadline=budget.deadline - budget.reserve)
        grown, best = self.grow(lower, self, own), Outcome(self.x, Termination.UNASKED)
        stop = {Termination.TIME_LIMIT: OutOfTime, Termination.INTERRUPT: KeyboardInterrupt}.get(grown.status)
        budget.used, rest = own.used, dict(grown.rest)
        if stop is not None:
            budget.allow_grace()
        try:
            for proposal in grown.proposals:
                for confirmed in self._confirmations(lower, budget, grown, proposal, rest):
                    best = min(confirmed, best, key=rank)
                if best.feasible and grown.bound.is_met_by(best.objective, self.gap):
                    break
        except (OutOfTime, KeyboardInterrupt) as late:
            best, stop = min([*late.args, best], key=rank), stop if stop is KeyboardInterrupt else type(late)
        is_approached = grown.bound.is_approached and (best.feasible or not grown.proposals)
        bound, tree = grown.bound._replace(is_approached=is_approached), grown.status
        outcome = replace(best, bound=bound, learned=grown.learned, tree=tree if self.seeks_bound else None)
        outcome = replace(outcome, nodes=grown.nodes, rest=rest)
        if stop is not None:
            if not best.feasible:  # a point that there was no time to confirm is left for a resumed solve
                outcome = replace(outcome, rest=self.unfinished(grown, 0).rest)
            raise stop(outcome)
        return outcome

    def _confirmations(
        self, lower: LowerLevel, budget: Budget, grown: Grown, proposal: Proposal, rest: dict[str, Floats]
    ) -> Iterator[Outcome]:
        """Adds to `rest` what the relaxation learns. A point that is cut off gets no more work."""
        x, responses, known = proposal
        trial = Evaluate(x, (responses,), self.effort, self.seed, defend=True, is_proposal=True, known=known)
        if budget.runs_left < (least := trial.least_runs(lower)):
            return
        outcome = trial.run(lower, budget)
        is_rejected = self._separated(grown, proposal, outcome, rest)
        if (
            grown.separate
            and not is_rejected
            and outcome.responded
            and outcome.effort < Effort.FINAL
            and budget.runs_left >= least
        ):
            outcome = replace(trial, starts=(outcome.responses, responses), effort=Effort.FINAL).run(
                lower, budget
            )
            is_rejected = self._separated(grown, proposal, outcome, rest)
        yield outcome
        # A solver's point may lie a tolerance off a tie, or short of a flat optimum.
        if (
            self.polisher is not None
            and not is_rejected
            and IS_CUT_OFF not in rest
            and budget.runs_left >= least
        ):
            effort = self.effort if grown.separate else Effort.TRIAL
            yield Polish(x, (responses,), effort, self.seed, polisher=self.polisher).run(lower, budget)

    def _separated(self, grown: Grown, proposal: Proposal, outcome: Outcome, rest: dict[str, Floats]) -> bool:
        """Tells whether the point is done with."""
        separation = grown.separate(proposal, outcome) if grown.separate else Separation()
        rest |= {f"{CUT}{len(rest) + k}": cut for k, cut in enumerate(separation.cuts)} | {**separation.rest}
        if separation.is_cut_off or separation.is_on_edge:
            rest[IS_CUT_OFF if separation.is_cut_off else IS_ON_EDGE] = np.ones(1)
        return separation.is_cut_off or separation.is_on_edge


class BranchAndBound(Algorithm):
    """Each call grows a new tree from the incumbent, with the next of its efforts."""

    gives_bound = True
    efforts: tuple[float, ...]  # times the work that is cheap
    polisher: Polisher | None = None

    @property
    def most_calls(self) -> float:
        return len(self.efforts)

    @abstractmethod
    def grow(self, lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown: ...

    def steps(self, state: SolveState) -> Steps[None]:
        yield [Grow.of(state, partial(self.grow, effort=self.efforts[state.calls[self] - 1]), self.polisher)]
