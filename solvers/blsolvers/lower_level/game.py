"""The response of followers in a game: of the equilibria that are found, the one that the leader prefers."""

from dataclasses import replace

import numpy as np

from blsolvers.backends.milp import least_violation
from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.best_responses import all_responses, best_responses, most_solves
from blsolvers.lower_level.engines.highs import as_milp
from blsolvers.lower_level.feasibility import evaluate_leader, given_violations, row_violations
from blsolvers.lower_level.interior_point import along_central_path
from blsolvers.lower_level.multistart import scatter
from blsolvers.lower_level.sensitivity import may_tie, ties_with
from blsolvers.problem import Budget, Floats, Problem, Property, Response, Responses, Termination
from blsolvers.problem.game import Game
from blsolvers.problem.outcome import Effort, Outcome, rank
from blsolvers.problem.tasks import Evaluate, LowerLevel
from blsolvers.problem.tolerances import SOLVER_TOLERANCE
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.reformulation import Proposal

_RESTARTS = {Effort.ONE_SOLVE: 0, Effort.TRIAL: 1, Effort.MULTISTART: 6, Effort.FINAL: 16}
_SMALL = 50  # variables; a larger game gets fewer restarts, in proportion
_PENALTIES = (10.0, 1e3, 1e5)  # on complementarity, beside the leader's objective


class Nash(LowerLevel):
    """A run finds one equilibrium, for all the players. A task may have the x of the lifted problem."""

    name, needs, runs_per_response = "a Nash game", (Property.GAME,), 1
    problem: Game

    @property
    def has_one_response(self) -> bool:  # type: ignore[override]
        return self.problem.joint.has_one_equilibrium

    @property
    def remarks(self) -> list[str]:
        several = "If it has several equilibria, this is the leader's best of those that were found."
        others = "It has only one equilibrium." if self.has_one_response else several
        return [f"The {len(self.problem.followers)} followers were solved as a Nash game. {others}"]

    def most_runs(self, effort: Effort, is_proposal: bool) -> int:
        tests = sum(most_solves(one, effort) for one in self.problem.followers if one.needs_restarts)
        return 2 * (1 + _RESTARTS[effort]) + tests

    def solve(self, task: Evaluate, budget: Budget) -> Outcome:
        joint, rng = self.problem.joint, np.random.default_rng(task.seed)
        x = task.x[: self.problem.lower.size]
        if (broken := given_violations(joint, x)).any():
            budget.count_run()
            return Outcome(x, Termination.INFEASIBLE, violation=float(broken.sum()))
        found: list[Response] = []
        for turn, start in enumerate(self._starts(task, rng)):
            budget.count_run()
            last = self._equilibrium(x, start, turn == 0, budget)
            if last.solved and all(joint.distance(last.y, other.y) > SOLVER_TOLERANCE for other in found):
                found.append(last)
                found += self._preferred(x, last, budget) if self._seeks_better(x, last, task.effort) else []
            is_enough = found and (task.effort <= Effort.TRIAL or joint.has_one_equilibrium)
            if is_enough or last.status is Termination.INFEASIBLE or budget.runs_left <= 0:
                break
        for outcome in sorted((self._outcome(x, one) for one in found), key=rank):
            if task.effort <= Effort.TRIAL or self._has_best_responses(outcome, task.effort, rng, budget):
                return replace(outcome, effort=Effort.FINAL if joint.has_one_equilibrium else task.effort)
        return Outcome(x, Termination.FAILED if last.solved else last.status, violation=last.infeasibility)

    def _outcome(self, x: Floats, joint: Response) -> Outcome:
        return evaluate_leader(self.problem, x, self._as_point(x, joint)[1])

    def _starts(self, task: Evaluate, rng: np.random.Generator) -> list[Response]:
        joint = self.problem.joint
        earlier = (joint.joined(start) for start in task.starts if all(one.solved for one in start))
        first = next((one for one in earlier if np.isfinite(one.y).all()), None)
        starts = [*filter(None, [first]), Response(Termination.FAILED, joint.initial)]
        count = min(_RESTARTS[task.effort], max(1, _RESTARTS[task.effort] * _SMALL // joint.lower.size))
        points = scatter(joint.lower, joint.upper, starts[0].y, count, rng)
        return [*starts, *(Response(Termination.FAILED, y) for y in points)][: 1 + count]

    def _seeks_better(self, x: Floats, found: Response, effort: Effort) -> bool:
        """In a large game that costs as much as a polish, which moves the leader too."""
        if effort is not Effort.TRIAL:
            return effort > Effort.TRIAL
        is_small = self.problem.joint.lower.size <= _SMALL
        return is_small or not self._outcome(x, found).feasible

    def _as_point(self, x: Floats, joint: Response) -> tuple[Floats, Responses]:
        given = np.r_[x, joint.y[self.problem.coupling]]
        return given, self.problem.joint.parted(given, joint)

    def _equilibrium(self, x: Floats, start: Response, is_first: bool, budget: Budget) -> Response:
        """By Newton's method: from the start, the central path's end, or Ipopt's least complementarity.

        The central path forgets its start, so it is no use for finding a second equilibrium.
        """
        joint = self.problem.joint
        if (response := self._refined(x, start)) is not None:
            return response
        if joint.has_linear_rows and row_violations(joint, x, start.y).any():
            nearest, is_proved = least_violation(as_milp(joint, x), budget)
            if is_proved:
                return Response(Termination.INFEASIBLE, nearest.point, infeasibility=nearest.objective)
        if is_first and (response := self._refined(x, along_central_path(joint, x, start.y, budget))):
            return response
        reached = self._by_ipopt(self.problem.leaderless, x, start, 1.0, budget)
        violation = float(np.nan_to_num(row_violations(joint, x, reached.y).sum(), nan=np.inf))
        return self._refined(x, reached) or Response(Termination.FAILED, reached.y, infeasibility=violation)

    def _refined(self, x: Floats, start: Response, keep_duals: bool = False) -> Response | None:
        """A player that a shared row leaves no room has duals without limit, which hide others' errors."""
        if (found := refine(self.problem.joint, x, start, keep_duals=keep_duals)) is None:
            return None
        given, responses = self._as_point(x, found)
        for player, response in zip(self.problem.joint.players, responses, strict=True):
            alone = refine(player, given, response)
            if alone is None or player.distance(alone.y, response.y) > SOLVER_TOLERANCE:
                return None
        return found

    def _preferred(self, x: Floats, start: Response, budget: Budget) -> list[Response]:
        """Where equilibria or their prices form a continuum, as with shared constraints, move along it."""
        joint, is_priced = self.problem.joint, any(one.shown_duals for one in self.problem.followers)
        if budget.runs_left <= 0 or not (is_priced or joint.has_shared_rows or may_tie(joint, x, start)):
            return []
        budget.count_run()
        for penalty in _PENALTIES:
            reached = self._by_ipopt(self.problem, x, start, penalty, budget)
            response = self._refined(x, reached, keep_duals=True)
            if response is not None and joint.distance(response.y, reached.y) <= SOLVER_TOLERANCE:
                break
        return [] if response is None else [response]

    def _by_ipopt(
        self, posed: Problem, x: Floats, start: Response, penalty: float, budget: Budget
    ) -> Response:
        lifted, nlp = self.problem.lifted, PenaltyNlp.apply(posed)
        within_run = Budget(deadline=budget.deadline)
        point = Proposal(*self._as_point(x, start))
        box = (np.r_[x, end[x.size :]] for end in (lifted.lower, lifted.upper))
        setting = replace(nlp.setting(point, *box), penalty=penalty)
        converged, point = nlp.solve(point, setting, within_run)
        if posed is self.problem and converged and 1e-9 < nlp.mismatch(point, setting) < 1e-3:
            point = nlp.solve(point, replace(setting, fix_branch=True, penalty=0.0), within_run)[1]
        return self.problem.joint.joined(point.responses)

    def _has_best_responses(
        self, outcome: Outcome, effort: Effort, rng: np.random.Generator, budget: Budget
    ) -> bool:
        """The optimality conditions are not enough for a player that is not known to be convex."""
        given = self.problem.lift(outcome.x, outcome.responses)
        for player, response in zip(self.problem.followers, outcome.responses, strict=True):
            if player.program is not None and player.needs_restarts and budget.runs_left > 0:
                others = all_responses(player, given, [response], effort, rng, budget)
                best = best_responses(player, given, [response, *others])[0]
                if not (best.solved and ties_with(player.program, given, response, best)):
                    return False
        return True
