"""The script that runs SCIP in a process of its own. It imports nothing of this package, to start quickly.

After a greeting it reads pickled requests, and for each writes (status, report) now and then. The status is
empty until the last. A request is a formulation, whose report is (bound, points, relaxed, nodes), or a job
that brings its own code.
"""

import itertools
import math
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import pyscipopt as scip

Terms = dict[tuple[int, ...], float]
_SECONDS_BETWEEN_REPORTS = 0.1
_POINTS_REPORTED = 3
_EVENTS_PER_NODE = 8
_CIRCLING = 300  # events in one node
_FUNCTIONS = {"exp": scip.exp, "log": scip.log, "sin": scip.sin, "cos": scip.cos, "fabs": abs}
_SETTINGS = {
    "misc/catchctrlc": False,
    "lp/threads": 1,
    "nlpi/ipopt/optfile": "scip_ipopt.opt",  # no folder: on Windows, Ipopt misreads one that is not ASCII
    "expr/log/minzerodistance": 0.0,  # by default, SCIP cuts off arguments below 1e-9
    "expr/pow/minzerodistance": 0.0,
    "constraints/nonlinear/varboundrelax": "a",  # by a share of their size, bounds near 0 lose points
}


def _side(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None


def _build(request: dict[str, Any]) -> tuple[Any, list[Any]]:
    model = scip.Model()
    model.hideOutput()
    variables = [
        model.addVar(lb=_side(lower), ub=_side(upper), vtype="I" if is_integer else "C")
        for lower, upper, is_integer in request["variables"]
    ]

    def polynomial(terms: Terms) -> Any:
        return scip.quicksum(
            factor * scip.quickprod(variables[j] for j in term) for term, factor in terms.items()
        )

    for kind, terms, result in request["definitions"]:
        inner = polynomial(terms)
        meaning = inner if kind == 1 else _FUNCTIONS[kind](inner) if kind in _FUNCTIONS else inner**kind
        model.addCons(meaning - variables[result] == 0)
    for lower, terms, upper in request["rows"]:
        model.addCons(scip.ExprCons(polynomial(terms), _side(lower), _side(upper)))
    for variable in variables[: request["watched"]]:  # the others follow from these
        model.chgVarBranchPriority(variable, 1)
    for members in request["exclusive"]:
        model.addConsSOS1([variables[j] for j in members])
    model.setObjective(polynomial(request["objective"]))
    if not request["presolve"]:
        model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
        model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})
    if request["only_branching"]:
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        model.setSeparating(scip.SCIP_PARAMSETTING.OFF)
    if math.isfinite(request["cutoff"]):
        model.setObjlimit(request["cutoff"])
    model.setParams(_SETTINGS | request["parameters"])
    return model, variables


def _solve(request: dict[str, Any], send: Callable[[str, object], None]) -> None:
    deadline = time.monotonic() + request["seconds"]
    model, variables = _build(request)
    due, found, rounds, relaxed = 0.0, 0, 0, list[list[float]]()

    def report(status: str = "") -> None:
        nonlocal due, found
        solutions = model.getSols()[:_POINTS_REPORTED] if status or model.getNBestSolsFound() > found else []
        bound = model.getDualbound()
        bound = math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound
        points = [[model.getSolVal(one, v) for v in variables] for one in solutions]
        send(status, (bound, points, relaxed, model.getNTotalNodes()))
        relaxed.clear()
        due, found = time.monotonic() + _SECONDS_BETWEEN_REPORTS, model.getNBestSolsFound()

    def heed(_: object, event: Any) -> None:
        nonlocal rounds
        rounds = 0 if event.getType() == events.NODEFOCUSED else rounds + 1
        if rounds == _CIRCLING:  # on a steep cut that changes nothing; but always to branch instead is slower
            model.setParam("constraints/nonlinear/strongcutefficacy", True)
        is_watched = request["watched"] and event.getType() == events.LPSOLVED
        if is_watched and model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OPTIMAL:
            relaxed.append([model.getSolVal(None, v) for v in variables[: request["watched"]]])
        # One node can go through rounds of cuts without end, so a limit on nodes alone limits nothing.
        if 0 <= _EVENTS_PER_NODE * request["parameters"]["limits/totalnodes"] < next(count):
            model.interruptSolve()
        if time.monotonic() >= due:
            report()

    events, count = scip.SCIP_EVENTTYPE, itertools.count()
    model.attachEventHandlerCallback(heed, [events.PRESOLVEROUND | events.NODEFOCUSED | events.LPEVENT])
    model.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), model.infinity()))
    model.optimizeNogil()
    report(model.getStatus())
    model.freeProb()  # the event handler's cycle would keep the tree until a collection


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.chdir(Path(__file__).parent)
    # The pipes are kept from the libraries. What they print would spoil the replies, and on Windows one that
    # is being loaded can block on a standard input that another thread is reading.
    questions, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(nowhere, standard)
    replies.write(b"SCIP is ready\n")
    replies.flush()
    requests: SimpleQueue[dict[str, Any]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(questions))
        finally:
            os._exit(0)  # the parent is gone, and so must this be, even in mid-solve

    def send(status: object, report: object) -> None:
        pickle.dump((status, report), replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            if "job" in (request := requests.get()):
                request["job"](request["seconds"], send)
            else:
                _solve(request, send)
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
