"""David Rey's Sioux Falls instances of discrete network design (github.com/davidrey123/DNDP)."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

from blmodels.traffic import design_model, read_network


class Case(NamedTuple):
    file: Path
    budget_share: float  # of all the candidates' cost
    published: float  # to five digits
    best_known: float
    is_enumerated: bool

    @property
    def name(self) -> str:
        return f"{self.file.stem}, {self.budget_share:.0%}"

    def model(self) -> pyo.ConcreteModel:
        network = read_network(self.file, self.file.with_name("SF_trips.txt"))
        budget = self.budget_share * sum(one.build_cost for one in network.candidates.values())
        return design_model(replace(network, theta=0.0, budget=budget))

    def is_met_by(self, total_time: float) -> bool:
        """To the digits that the best known value has."""
        return total_time <= self.best_known + (50 if self.best_known == self.published else 1)


def cases(data: Path) -> list[Case]:
    _, *rows = csv.reader(Path(__file__).with_name("road_building_values.csv").read_text().splitlines())
    return [
        Case(data / "planning" / "road-building" / name, float(share), int(published), int(best), flag == "1")
        for name, share, published, best, flag in rows
    ]
