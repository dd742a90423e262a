"""OptKnock on E. coli: delete a few reactions, so that the fastest growth makes the most succinate."""

import gzip
import json
from collections import defaultdict
from typing import NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.data import data_file

FORMS = ("bounds", "product", "balances")
# The network, the budget, the oxygen uptake and the least growth.
CASES = {
    "core, no oxygen": ("e_coli_core.json", 3, 0, 0.05),
    "core": ("e_coli_core.json", 3, 1000, 0.1),
    "genome": ("iJO1366.json.gz", 2, 0, 0.05),
}


class Cell(NamedTuple):
    bounds: dict[str, tuple[float, float]]  # by reaction
    balances: list[dict[str, float]]  # for each metabolite, how much each reaction makes
    candidates: list[str]
    growth: str
    product: str
    budget: int
    least_growth: float


def e_coli(case: str) -> Cell:
    """The candidates are the reactions in the cytosol that have a gene."""
    name, budget, oxygen, least = CASES[case]
    content = data_file("studies", "science", name).read_bytes()
    network = json.loads(gzip.decompress(content) if name.endswith(".gz") else content)
    reactions, balances = network["reactions"], defaultdict(dict)
    reactions["EX_o2_e"]["lb"] = -oxygen
    for key, reaction in reactions.items():
        for metabolite, amount in reaction["makes"].items():
            balances[metabolite][key] = amount
    inside = (key for key, one in reactions.items() if all(made.endswith("_c") for made in one["makes"]))
    candidates = [key for key in inside if reactions[key]["gene"] and reactions[key]["lb"] <= 0]
    bounds = {key: (one["lb"], one["ub"]) for key, one in reactions.items()}
    return Cell(bounds, [*balances.values()], candidates, network["growth"], "EX_succ_e", budget, least)


def build_knockout(cell: Cell, form: str) -> pyo.ConcreteModel:
    """A deletion closes a flux's bounds, or their product is 0, or it takes the flux out of the balances."""
    model = pyo.ConcreteModel()
    model.switch = pyo.Var(cell.candidates, within=pyo.Binary)
    kept = {key: z if form == "bounds" else 1 - z for key, z in model.switch.items()}
    model.budget = pyo.Constraint(expr=sum(1 - one for one in kept.values()) <= cell.budget)
    model.cell = block = bl.Follower()
    block.flux = flux = pyo.Var(list(cell.bounds), bounds=lambda _, key: cell.bounds[key])
    block.rows = pyo.ConstraintList()
    for balance in cell.balances:
        factors = (kept.get(key, 1) if form == "balances" else 1 for key in balance)
        block.rows.add(
            sum(amount * on * flux[key] for on, (key, amount) in zip(factors, balance.items(), strict=True))
            == 0
        )
    for key in cell.candidates:
        if form == "bounds":
            block.rows.add(flux[key] >= cell.bounds[key][0] * kept[key])
            block.rows.add(flux[key] <= cell.bounds[key][1] * kept[key])
        elif form == "product":
            block.rows.add(model.switch[key] * flux[key] == 0)
    block.growth = pyo.Objective(expr=flux[cell.growth], sense=pyo.maximize)
    model.viable = pyo.Constraint(expr=flux[cell.growth] >= cell.least_growth)
    model.output = pyo.Objective(expr=flux[cell.product], sense=pyo.maximize)
    return model


class Mutants:
    """Two warm programmes: the fastest growth, and then the most product at that growth."""

    def __init__(self, cell: Cell) -> None:
        self._cell, self.place = cell, {key: j for j, key in enumerate(cell.bounds)}
        self._lps = {key: highspy.Highs() for key in (cell.growth, cell.product)}
        for key, lp in self._lps.items():
            lp.silent()
            lp.setOptionValue("primal_feasibility_tolerance", 1e-9)
            lp.addVars(len(self.place), *np.array([*cell.bounds.values()], float).T)
            lp.changeColCost(self.place[key], -1)
            for row in cell.balances:
                lp.addRow(
                    0, 0, len(row), np.array([self.place[one] for one in row]), np.array([*row.values()])
                )

    def most(self, key: str, bounds: dict[str, tuple[float, float]]) -> list[float] | None:
        lp, optimal = self._lps[key], highspy.HighsModelStatus.kOptimal
        for one, ends in bounds.items():
            lp.changeColBounds(self.place[one], *ends)
        lp.run()
        if lp.getModelStatus() != optimal:
            lp.clearSolver()
            lp.run()
        flux = lp.getSolution().col_value if lp.getModelStatus() == optimal else None
        for one in bounds:
            lp.changeColBounds(self.place[one], *self._cell.bounds[one])
        return flux

    def flux(self, deleted: frozenset[str]) -> list[float] | None:
        """None if the mutant grows too slowly."""
        cell, bounds = self._cell, dict.fromkeys(sorted(deleted), (0.0, 0.0))
        if (flux := self.most(cell.growth, bounds)) is None or flux[
            self.place[cell.growth]
        ] < cell.least_growth:
            return None
        fastest = (flux[self.place[cell.growth]] - 1e-9, cell.bounds[cell.growth][1])
        return self.most(cell.product, bounds | {cell.growth: fastest})


def enumerated(cell: Cell) -> float:
    """A deletion can matter only if it removes a flux in use, and a lethal one stays lethal."""
    mutants, best, level, lethal = Mutants(cell), -np.inf, [frozenset[str]()], set()
    for depth in range(cell.budget + 1):
        used = {}
        for deleted in level:
            if any(deleted - {key} in lethal for key in deleted) or (flux := mutants.flux(deleted)) is None:
                lethal.add(deleted)
                continue
            best = max(best, flux[mutants.place[cell.product]])
            if depth < cell.budget:
                used[deleted] = [key for key in cell.candidates if abs(flux[mutants.place[key]]) > 1e-9]
        more = (
            deleted | {key} for deleted in used for key in used[deleted] if frozenset([key]) not in lethal
        )
        level = list(dict.fromkeys(more))
    return best
