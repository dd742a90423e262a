"""The single-level models that an expert would write for each family, with big-Ms chosen by eye.

All maximise. Only the solver's own time is counted, not that of building the model.
"""

import time
from pathlib import Path
from typing import NamedTuple

import highspy
import pyscipopt

import blsolvers.backends
from benchmarks.problems.applications import Row, interdiction, power, tolls

_GAP = 1e-6


class Solved(NamedTuple):
    objective: float
    bound: float
    seconds: float


class _Highs:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        self.require, self.binary = self._highs.addConstr, self._highs.addBinary

    def real(self, lower: float | None = 0, upper: float | None = None):
        return self._highs.addVariable(
            -highspy.kHighsInf if lower is None else lower, highspy.kHighsInf if upper is None else upper
        )

    def maximise(self, objective, seconds: float) -> Solved:
        for option, value in {"threads": 1, "mip_rel_gap": _GAP, "time_limit": float(seconds)}.items():
            self._highs.setOptionValue(option, value)
        highspy.Highs.resetGlobalScheduler(False)
        started = time.monotonic()
        self._highs.maximize(objective)
        info = self._highs.getInfo()
        return Solved(info.objective_function_value, info.mip_dual_bound, time.monotonic() - started)


class _Scip:
    """HiGHS takes no quadratic objective with integer variables."""

    def __init__(self) -> None:
        self._scip = pyscipopt.Model()
        self._scip.hideOutput()
        self.require = self._scip.addCons

    def real(self, lower: float | None = 0, upper: float | None = None):
        return self._scip.addVar(lb=lower, ub=upper)

    def binary(self):
        return self._scip.addVar(vtype="B")

    def maximise(self, objective, seconds: float) -> Solved:
        self.require((profit := self.real(None)) <= objective)
        self._scip.setObjective(profit, "maximize")
        options = Path(blsolvers.backends.__file__).with_name("scip_ipopt.opt")
        self._scip.setParams({"limits/time": seconds, "limits/gap": _GAP, "nlpi/ipopt/optfile": str(options)})
        started = time.monotonic()
        self._scip.optimize()
        return Solved(self._scip.getPrimalbound(), self._scip.getDualbound(), time.monotonic() - started)


def _dual_of(m, slack, most_slack: float, most_dual: float):
    dual, binds = m.real(0, most_dual), m.binary()
    m.require(dual <= most_dual * binds)
    m.require(slack + most_slack * binds <= most_slack)
    return dual


def _market_hour(d, hour: int, seconds: float) -> Solved:
    """The KKT conditions, with the firm's income taken from strong duality."""
    m, big = _Highs(), 5 * d.lost_load
    price = [m.real(None) for _ in range(d.buses)]
    angle = [m.real(0, 0), *(m.real(None) for _ in range(d.buses - 1))]
    supply, pull, profit = [m.real(0, d.load[n][hour]) for n in range(d.buses)], [0] * d.buses, 0
    for n, shed in enumerate(supply):
        m.require(d.lost_load - price[n] == _dual_of(m, shed, d.load[n][hour], big))
        profit += d.load[n][hour] * price[n] - d.lost_load * shed
    for g, (bus, most) in enumerate(zip(d.at, d.capacity, strict=True)):
        output, bid = m.real(0, most), m.real(0, d.cap) if g < d.own else d.cost[g]
        rent = _dual_of(m, most - output, most, big)
        m.require(bid - price[bus] + rent == _dual_of(m, output, most, big))
        supply[bus] = supply[bus] + output
        profit -= d.cost[g] * output + (most * rent if g >= d.own else 0)
    for (i, j), susceptance, limit in zip(d.lines, d.susceptance, d.limit, strict=True):
        m.require((flow := m.real(-limit, limit)) == susceptance * (angle[i] - angle[j]))
        up, down = (_dual_of(m, limit - sign * flow, 2 * limit, big) for sign in (1, -1))
        tension = susceptance * (price[i] - price[j] + up - down)
        supply[i], supply[j], pull[i], pull[j] = (
            supply[i] - flow,
            supply[j] + flow,
            pull[i] + tension,
            pull[j] - tension,
        )
        profit -= limit * (up + down)
    for n in range(d.buses):
        m.require(supply[n] == d.load[n][hour])
        if n:
            m.require(pull[n] == 0)
    return m.maximise(profit, seconds)


def _market(d, seconds: float) -> Solved:
    return Solved(
        *map(sum, zip(*(_market_hour(d, t, seconds / d.hours) for t in range(d.hours)), strict=True))
    )


def _retail(d, seconds: float, quadratic: bool) -> Solved:
    m, profit = _Scip() if quadratic else _Highs(), 0
    prices = [m.real(d.low, d.high) for _ in d.spot]
    m.require(sum(prices) <= len(prices) * d.mean)
    for most, energy, bother, stiff in zip(d.most, d.energy, d.bother, d.stiff, strict=True):
        uses, level = [m.real(0, most) for _ in prices], m.real(None)
        big = d.high - d.low + max(bother) + quadratic * stiff * most
        m.require(sum(uses) == energy)
        profit += energy * level
        for price, spot, dislike, use in zip(prices, d.spot, bother, uses, strict=True):
            rent = _dual_of(m, most - use, most, big)
            m.require(price + dislike + quadratic * stiff * use - level + rent == _dual_of(m, use, most, big))
            profit -= most * rent + (dislike + spot) * use + (stiff * use * use if quadratic else 0)
    return m.maximise(profit, seconds)


def _toll(d, seconds: float) -> Solved:
    """Labbé, Marcotte and Savard's model. No trip pays more than it saves on its best toll-free path."""
    m, revenue = _Highs(), 0
    toll = {arc: m.real(0, d.top) for arc in d.tolled}
    for (origin, destination, trips), room in zip(d.trips, d.room, strict=True):
        flow = {arc: m.binary() if arc in toll else m.real() for arc in d.arcs}
        paid, distance = {arc: m.real(0, room) for arc in toll}, {node: m.real(None) for node in d.graph}
        for node in d.graph:
            net = sum(flow[arc] for arc in d.graph.out_edges(node)) - sum(
                flow[arc] for arc in d.graph.in_edges(node)
            )
            m.require(net == (node == origin) - (node == destination))
        for arc in d.arcs:
            m.require(distance[arc[1]] - distance[arc[0]] - toll.get(arc, 0) <= d.cost[arc])
        for arc, payment in paid.items():
            m.require(payment <= room * flow[arc])
            m.require(payment <= toll[arc])
            m.require(toll[arc] - payment + d.top * flow[arc] <= d.top)
        length = sum(d.cost[arc] * flow[arc] for arc in d.arcs) + sum(paid.values())
        m.require(length == distance[destination] - distance[origin])
        revenue += trips * sum(paid.values())
    return m.maximise(revenue, seconds)


def _path_interdiction(d, seconds: float) -> Solved:
    """The evader's dual, joined to the leader's problem."""
    m = _Highs()
    hit, distance = {arc: m.binary() for arc in d.arcs}, {node: m.real(None) for node in d.graph}
    m.require(sum(hit.values()) <= d.budget)
    for arc in d.arcs:
        m.require(distance[arc[1]] - distance[arc[0]] - d.delay[arc] * hit[arc] <= d.cost[arc])
    return m.maximise(distance[1] - distance[0], seconds)


def solve_by_hand(row: Row, seconds: float) -> Solved | None:
    if row.family.startswith("retail"):
        return _retail(power.data_retail(row.size, 1), seconds, row.family == "retail_qp")
    solve, data = {
        "market": (_market, power.data_market),
        "toll": (_toll, tolls.data_toll),
        "path_interdiction": (_path_interdiction, interdiction.data_path_interdiction),
    }.get(row.family, (None, None))
    return solve and solve(data(row.size, 1), seconds)
