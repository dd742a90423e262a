"""An attacker cuts k lines of a DC grid, and the operator sheds as little load as it can."""

import itertools
import json
import math
from typing import NamedTuple

import highspy
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.data import data_file

FORMS = ("product", "big-M", "angles")
_ANGLE = math.pi / 2
_INF = highspy.kHighsInf


class Line(NamedTuple):
    start: int
    end: int
    susceptance: float
    rating: float


class Grid(NamedTuple):
    loads: list[float]
    plants: list[tuple[int, float]]  # bus and capacity
    lines: list[Line]


def pglib(buses: int) -> Grid:
    raw = json.loads(data_file("studies", "power", "grids.json").read_text())[str(buses)]
    lines = [Line(row[0], row[1], 100 / row[3], row[5]) for row in raw["line"]]
    return Grid([row[0] for row in raw["bus"]], [(row[0], row[1]) for row in raw["gen"] if row[1] > 0], lines)


def build_attack(grid: Grid, budget: int, form: str) -> pyo.ConcreteModel:
    """The form "angles" has no flow variables, binaries for the lines that stay, and the other senses."""
    model, lines, buses = pyo.ConcreteModel(), range(len(grid.lines)), range(len(grid.loads))
    model.switch = pyo.Var(lines, within=pyo.Binary)
    cut = [1 - z if form == "angles" else z for z in model.switch.values()]
    model.budget = pyo.Constraint(expr=sum(cut) <= budget)
    model.operator = operator = bl.Follower()
    operator.angle = angle = pyo.Var(buses, bounds=(-_ANGLE, _ANGLE))
    operator.output = pyo.Var(range(len(grid.plants)), bounds=lambda _, j: (0, grid.plants[j][1]))
    operator.shed = pyo.Var(buses, bounds=lambda _, i: (0, grid.loads[i]))
    operator.ohm, inflow = pyo.ConstraintList(), list(operator.shed.values())
    if form != "angles":
        operator.flow = pyo.Var(lines, bounds=lambda _, k: (-grid.lines[k].rating, grid.lines[k].rating))
    for k, line in enumerate(grid.lines):
        implied = line.susceptance * (angle[line.start] - angle[line.end])
        flow = model.switch[k] * implied if form == "angles" else operator.flow[k]
        inflow[line.start] -= flow
        inflow[line.end] += flow
        if form == "product":
            operator.ohm.add(flow == (1 - cut[k]) * implied)
        elif form == "angles":
            operator.ohm.add((-line.rating, flow, line.rating))
        for sign in (1, -1) if form == "big-M" else ():
            operator.ohm.add(sign * (flow - implied) <= 2 * _ANGLE * line.susceptance * cut[k])
            operator.ohm.add(sign * flow <= line.rating * (1 - cut[k]))
    for (bus, _), output in zip(grid.plants, operator.output.values(), strict=True):
        inflow[bus] += output
    operator.balance = pyo.Constraint(buses, rule=lambda _, i: inflow[i] == grid.loads[i])
    shed, sense = sum(operator.shed.values()), -1 if form == "angles" else 1
    operator.loss = pyo.Objective(expr=sense * shed, sense=sense)
    model.damage = pyo.Objective(expr=shed, sense=pyo.maximize)
    return model


def _highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-7)
    return highs


class Dispatch:
    """The operator's programme in HiGHS, which stays warm from one attack to the next."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._highs = grid, (highs := _highs())
        angle = [highs.addVariable(-_ANGLE, _ANGLE) for _ in grid.loads]
        inflow = [1 * highs.addVariable(0, load, 1) for load in grid.loads]
        for bus, capacity in grid.plants:
            inflow[bus] += highs.addVariable(0, capacity)
        self._places = []
        for start, end, susceptance, rating in grid.lines:
            flow = highs.addVariable(-rating, rating)
            ohm = highs.addConstr(flow - susceptance * angle[start] + susceptance * angle[end] == 0)
            self._places.append((flow.index, ohm.index))
            inflow[start] -= flow
            inflow[end] += flow
        for one, load in zip(inflow, grid.loads, strict=True):
            highs.addConstr(one == load)

    def shed(self, cut: tuple[int, ...]) -> float:
        highs = self._highs
        for k in cut:
            highs.changeColBounds(self._places[k][0], 0, 0)
            highs.changeRowBounds(self._places[k][1], -_INF, _INF)
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        value = highs.getObjectiveValue()
        for k in cut:
            highs.changeColBounds(self._places[k][0], -self._grid.lines[k].rating, self._grid.lines[k].rating)
            highs.changeRowBounds(self._places[k][1], 0, 0)
        return value


def enumerated(grid: Grid, budget: int) -> float:
    dispatch, lines = Dispatch(grid), range(len(grid.lines))
    return max(
        dispatch.shed(cut) for size in range(budget + 1) for cut in itertools.combinations(lines, size)
    )


def dualised(grid: Grid, budget: int, most: float = 2.0) -> float:
    """One MILP, which assumes that no dual need exceed `most`."""
    highs = _highs()
    price = [highs.addVariable(-most, most) for _ in grid.loads]
    cut = [highs.addBinary() for _ in grid.lines]
    highs.addConstr(highs.qsum(cut) <= budget)
    value, pull = (
        highs.qsum(load * one for load, one in zip(grid.loads, price, strict=True)),
        [0 * one for one in price],
    )

    def above(*terms):
        top = highs.addVariable(0, _INF)
        for term in terms:
            highs.addConstr(top >= term)
        return top

    for z, (start, end, susceptance, rating) in zip(cut, grid.lines, strict=True):
        ohm, gone = highs.addVariable(-most, most), highs.addVariable(-most, most)
        for sign in (1, -1):
            highs.addConstr(sign * ohm + most * z <= most)
            highs.addConstr(sign * gone <= most * z)
        jam = price[end] - price[start] + ohm + gone
        value -= rating * above(jam, -1 * jam)
        pull[start] += susceptance * ohm
        pull[end] -= susceptance * ohm
    for i, one in enumerate(price):
        supply = sum(capacity for bus, capacity in grid.plants if bus == i)
        value -= (
            supply * above(1 * one) + grid.loads[i] * above(one - 1) + _ANGLE * above(pull[i], -1 * pull[i])
        )
    highs.maximize(value)
    return highs.getObjectiveValue()
