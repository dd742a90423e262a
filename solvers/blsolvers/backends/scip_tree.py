"""SCIP's branch-and-cut on a mixed-integer programme, with a handler for what its rows leave out.

It runs in SCIP's process. SCIP accepts no point itself: the handler keeps the best, and lowers the cut-off.
"""

import hashlib
import itertools
import math
import re
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pyscipopt as scip

from blsolvers.backends.highs import Milp
from blsolvers.backends.scip import termination_of
from blsolvers.backends.scip_node import MARGINS, Columns, Node, Result
from blsolvers.problem import Termination
from blsolvers.problem.arrays import Flags, Floats

_LAST = -9_000_000  # of the constraint handlers
_SETTINGS = {
    "misc/catchctrlc": False,
    "lp/threads": 1,
    "timing/statistictiming": False,
    "separating/maxrounds": 2,
    "separating/maxroundsroot": 50,
    "separating/aggregation/maxroundsroot": 3,  # on dense rows, its rounds take longer than the whole tree
    "branching/relpscost/maxreliable": 1.0,  # strong branching sees none of the handler's cuts
    # These reason about optimal points, or whole parts, by the rows alone. Fixing by reduced costs stays on,
    # since it asks only what is below the cut-off.
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    # The variables must stay the relaxation's columns, and the nodes keep their numbers.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrounds": 30,  # forbidden to aggregate, it can rewrite an equation without end
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}
_FREQUENCY = re.compile(r"(heuristics|separating)/\w+/freq")  # 0 is at the root alone
_OPTIONAL = {"presolving/milp/maxrounds": 0}  # not every build has PaPILO


class ConstraintHandler(Protocol):
    def separate(self, node: Node) -> None:
        """May cut or prune."""

    def enforce(self, node: Node) -> None:
        """At an integer point that meets the rows: must cut, branch or prune."""

    def consider(self, point: Floats) -> None:
        """A heuristic's or presolving's point, which meets the rows."""

    def tick(self, is_node: bool) -> None:
        """Before each node, and now and then before the first."""


class _Handler(scip.Conshdlr):
    def __init__(self, tree: "Tree") -> None:
        self._tree = tree

    def conssepalp(self, *_: object) -> dict[str, int]:
        return {"result": self._tree.visit(self._tree.handler.separate) or Result.DIDNOTFIND}

    def consenfolp(self, *_: object) -> dict[str, int]:
        return {"result": self._tree.visit(self._tree.handler.enforce) or Result.CUTOFF}

    def consenfops(self, *_: object) -> dict[str, int]:
        return {"result": Result.SOLVELP}

    def consprop(self, *_: object) -> dict[str, int]:
        return {"result": Result.CUTOFF if self._tree.is_dropped() else Result.DIDNOTFIND}

    def conscheck(self, _: object, solution: object, *__: object) -> dict[str, int]:
        point = np.array([self.model.getSolVal(solution, one) for one in self._tree.variables])
        self._tree.guarded(lambda: self._tree.handler.consider(point))
        return {"result": Result.INFEASIBLE}

    def conslock(self, _: object, kind: int, down: int, up: int) -> None:
        for variable in self._tree.locked:
            self.model.addVarLocksType(variable, kind, down + up, down + up)


class Tree:
    def __init__(self, milp: Milp, first: Flags, floor: float, feasibility: float) -> None:
        """The `first` variables are branched on first. An objective below `floor` counts as `floor`."""
        self._model = model = scip.Model()
        model.hideOutput()
        self.variables, _, objective = add_programme(model, milp)
        self._box, self._floor, self.nodes = (milp.bounds.lower, milp.bounds.upper), floor, 0
        self._dropped: set[int] = set()  # nodes that another process has
        if math.isfinite(floor):
            model.addCons((above := model.addVar(lb=floor)) >= objective)
            objective = above
        model.setObjective(objective)
        for j in np.flatnonzero(first):
            model.chgVarBranchPriority(self.variables[j], 1)
        # The strict rows' margin. It also keeps presolving from ending with no node for the handler to see.
        self.locked = [*self.variables, model.addVar(lb=0.0, ub=MARGINS[0])]
        priorities = {"sepapriority": 1, "enfopriority": _LAST, "chckpriority": _LAST}
        model.includeConshdlr(
            _Handler(self), "bilevel", "", **priorities, sepafreq=1, propfreq=1, needscons=False
        )
        events = scip.SCIP_EVENTTYPE.PRESOLVEROUND | scip.SCIP_EVENTTYPE.NODEFOCUSED
        model.attachEventHandlerCallback(self._heed, [events])
        known = model.getParams()
        model.setParams({name: one for name, one in _OPTIONAL.items() if name in known})
        # Below the root, SCIP's own cuts and heuristics cost more than they bring: they ignore the handler.
        self._frequencies = [name for name, one in known.items() if _FREQUENCY.fullmatch(name) and one >= 0]
        model.setParams(dict.fromkeys(self._frequencies, 0))
        model.setParams(_SETTINGS | {"numerics/feastol": feasibility})

    def _heed(self, _: object, event: Any) -> None:
        is_node = event.getType() == scip.SCIP_EVENTTYPE.NODEFOCUSED
        self.nodes += is_node
        self.guarded(lambda: self.handler.tick(is_node))

    @property
    def open_nodes(self) -> int:
        return int(self._model.getNLeaves())

    def keep_part(self, part: int, parts: int) -> bytes:
        """Of the open nodes, dealt out by their bounds. Returns a digest for the parts to compare."""
        model = self._model
        nodes = itertools.chain([model.getCurrentNode()], *model.getOpenNodes())
        marks = sorted((node.getLowerbound(), node.getNumber(), node.getDepth()) for node in nodes)
        self._dropped = {number for i, (_, number, _) in enumerate(marks) if i % parts != part}
        return hashlib.sha256(repr((marks, model.getNLPIterations())).encode()).digest()

    def is_dropped(self) -> bool:
        return bool(self._dropped) and self._model.getCurrentNode().getNumber() in self._dropped

    def restrict(self, lower: Floats, upper: Floats) -> None:
        model = self._model
        for j in np.flatnonzero((lower != self._box[0]) | (upper != self._box[1])).tolist():
            model.chgVarLb(self.variables[j], None)
            model.chgVarUb(self.variables[j], _side(upper[j]))
            model.chgVarLb(self.variables[j], _side(lower[j]))
        self._box = (lower, upper)

    def do_without_presolving(self) -> None:
        self._model.setPresolve(scip.SCIP_PARAMSETTING.OFF)

    def do_without_scips_cuts_and_heuristics(self) -> None:
        self._model.setParams(dict.fromkeys(self._frequencies, -1))

    def grow(
        self, handler: ConstraintHandler, cutoff: float, seed: int, deadline: float
    ) -> tuple[Termination, float]:
        """How it ended, and the bound of the open nodes. The handler's exceptions are raised here."""
        model = self._model
        self.handler = handler
        self._columns: Columns | None = None
        self._raised: Exception | None = None
        self._dropped = set()
        model.setObjlimit(min(cutoff, model.infinity()))
        model.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), model.infinity()))
        model.setParam("randomization/randomseedshift", seed % 2**24)
        try:
            model.optimizeNogil()
            if self._raised is not None:
                raise self._raised
            if self.believed(model.getObjlimit()) == -math.inf:
                return Termination.UNBOUNDED, -math.inf
            status = termination_of(model.getStatus())
            is_exhausted = status is Termination.INFEASIBLE
            return (Termination.SOLVED, math.inf) if is_exhausted else (status, self.bound)
        finally:
            model.freeTransform()

    @property
    def bound(self) -> float:
        bound = self._model.getDualbound()
        return self.believed(math.copysign(math.inf, bound) if self._model.isInfinity(abs(bound)) else bound)

    def believed(self, bound: float) -> float:
        """One at the floor is none."""
        return bound if bound > 0.99 * self._floor else -math.inf

    def lower_cutoff(self, cutoff: float) -> None:
        if cutoff < self._model.getObjlimit():
            self._model.setObjlimit(cutoff)

    def visit(self, act: Callable[[Node], None]) -> int | None:
        if self._columns is None:
            variables = [self._model.getTransformedVar(one) for one in self.locked]
            self._columns = Columns(self._model, variables[:-1], variables[-1])
        node = Node(self._columns)
        self.guarded(lambda: act(node))
        return node.result

    def guarded(self, act: Callable[[], None]) -> None:
        """An exception cannot pass through SCIP."""
        if self._raised is None:
            try:
                act()
            except Exception as error:
                self._raised = error
                self._model.interruptSolve()


def add_programme(model: Any, milp: Milp) -> tuple[list[Any], list[Any], Any]:
    """Its variables, its rows that have a limit, and the expression of its objective."""
    lower, upper, row_lower, row_upper = ([_side(end) for end in ends.tolist()] for ends in milp.bounds)
    variables = [
        model.addVar(lb=least, ub=most, vtype="I" if is_integer else "C")
        for least, most, is_integer in zip(lower, upper, milp.integer, strict=True)
    ]

    def total(columns: Any, factors: Floats) -> Any:
        terms = (scip.scip.Term(variables[j]) for j in columns.tolist())
        return scip.Expr(dict(zip(terms, factors.tolist(), strict=True)))

    starts, columns, entries = milp.matrix.indptr, milp.matrix.indices, milp.matrix.data
    rows = [
        model.addCons(scip.ExprCons(total(columns[start:end], entries[start:end]), least, most))
        for least, start, end, most in zip(row_lower, starts, starts[1:], row_upper, strict=False)
        if least is not None or most is not None
    ]
    return variables, rows, total(np.flatnonzero(milp.costs), milp.costs[milp.costs != 0])


def _side(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None
