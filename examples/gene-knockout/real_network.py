"""Finds the best deletions in a metabolic network from an SBML file. It needs the package cobra."""

import argparse
from pathlib import Path

import cobra

import blmodels as bl
from model import model

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network", type=Path, help="an .xml or .xml.gz file, whose objective is the growth")
parser.add_argument("product", help="the reaction whose flux is wanted, such as EX_succ_e")
parser.add_argument("--knockouts", type=int, default=2)
parser.add_argument("--least-growth", type=float, default=0.05)
parser.add_argument("--without", nargs="+", default=[], metavar="EXCHANGE", help="no uptake, as of EX_o2_e")
parser.add_argument("--time-limit", type=float, default=300, help="in seconds")
options = parser.parse_args()
try:
    network = cobra.io.read_sbml_model(options.network)
except (OSError, cobra.io.sbml.CobraSBMLError):
    parser.error(f"{options.network} cannot be read as an SBML network.")
reactions = network.reactions
for name in (name for name in (options.product, *options.without) if name not in reactions):
    parser.error(f"{options.network} has no reaction {name}.")
for name in (name for name in options.without if not reactions.get_by_id(name).boundary):
    parser.error(f"{name} is no exchange with the medium, so it has no uptake to stop.")
if len(growth := [one.id for one in reactions if one.objective_coefficient]) != 1:
    parser.error(f"The objective in {options.network} must be one reaction, the growth.")

data = {
    "REACTIONS": [one.id for one in reactions],
    "METABOLITES": [one.id for one in network.metabolites],
    # Those that have a gene, stay in one compartment and can stop.
    "CANDIDATES": [
        one.id
        for one in reactions
        if one.genes and len(one.compartments) == 1 and one.lower_bound <= 0 <= one.upper_bound
    ],
    "makes": {(one.id, made.id): amount for one in reactions for made, amount in one.metabolites.items()},
    "least": {one.id: 0 if one.id in options.without else one.lower_bound for one in reactions},
    "most": {one.id: one.upper_bound for one in reactions},
    "growth": {None: growth[0]},
    "product": {None: options.product},
    "least_growth": {None: options.least_growth},
    "knockouts": {None: options.knockouts},
}
strain = model.create_instance({None: data})
try:
    result = bl.solve(strain, method="exact", seed=1, time_limit=options.time_limit)
except bl.ModelError as error:
    parser.error(str(error))
if not result.ok:
    raise SystemExit(str(result))
rate = strain.cell.flux[growth[0]].value
print(f"{options.product} {result.objective:z.3f}, growth {rate:.3f} ({result.status})")
print("deleted:", ", ".join(one for one in strain.CANDIDATES if strain.delete[one].value > 0.5) or "nothing")
if not result.proved:
    print(f"A better mutant may exist. Stopped by {result.stopped_by}, with the bound {result.bound}.")
