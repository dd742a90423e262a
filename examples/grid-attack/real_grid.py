"""Finds the worst attack on a MATPOWER case. It needs the package matpowercaseframes."""

import argparse
import math
from pathlib import Path

from matpowercaseframes import CaseFrames

import blmodels as bl
from model import model

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", type=Path, help="a .m file")
parser.add_argument("--lines", type=int, default=2, help="how many may be cut")
parser.add_argument("--time-limit", type=float, default=120, help="in seconds")
options = parser.parse_args()
if not options.case.is_file():
    parser.error(f"{options.case} is not a file.")
try:
    case = CaseFrames(str(options.case))
    buses, plants, lines = case.bus, case.gen[case.gen.GEN_STATUS > 0], case.branch[case.branch.BR_STATUS > 0]
except Exception as error:  # the reader has no error of its own
    parser.error(f"{options.case} is no MATPOWER case with buses, generators and branches ({error}).")
if (shorted := lines.index[~(lines.BR_X.abs() > 0)]).size:
    parser.error(f"Branch {shorted[0]} has no reactance. Give it one, or merge its buses.")
if buses.BUS_I.duplicated().any():
    parser.error(f"Bus {buses.BUS_I[buses.BUS_I.duplicated()].iloc[0]:g} stands twice. Remove one of them.")
if unknown := {*lines.F_BUS, *lines.T_BUS, *plants.GEN_BUS} - {*buses.BUS_I}:
    parser.error(f"Bus {min(unknown):g} has a branch or a generator, but is not among the buses. Add it.")

loads = buses.set_index(buses.BUS_I.astype(int)).PD
# A negative load is a plant.
capacities = (
    plants.PMAX.clip(lower=0)
    .groupby(plants.GEN_BUS.astype(int))
    .sum()
    .add(-loads.clip(upper=0), fill_value=0)
)
data = {
    "BUSES": loads.index.tolist(),
    "LINES": lines.index.tolist(),
    "demand": loads.clip(lower=0).to_dict(),
    "capacity": capacities.to_dict(),
    "start": lines.F_BUS.astype(int).to_dict(),
    "end": lines.T_BUS.astype(int).to_dict(),
    "reactance": (lines.BR_X * lines.TAP.replace(0, 1)).to_dict(),
    "rating": lines.RATE_A.replace(0, math.inf).to_dict(),
    "attacks": {None: options.lines},
}
try:
    grid = model.create_instance({None: data})
    result = bl.solve(grid, method="exact", seed=1, time_limit=options.time_limit)
except (ValueError, bl.ModelError) as error:
    parser.error(str(error))
if not result.ok:
    raise SystemExit(str(result))
print(f"{result.objective:z.1f} MW shed ({result.status})")
for line in (line for line in grid.LINES if grid.cut[line].value > 0.5):
    print(f"cut branch {line}, from bus {grid.start[line]} to bus {grid.end[line]}")
if not result.proved:
    print(f"A worse attack may exist. Stopped by {result.stopped_by}, with the bound {result.bound}.")
