"""Compares the best parks with and without aversion to risk. Usage: python run.py [PICTURE]"""

import statistics
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pyomo.environ as pyo

import blmodels as bl

here = Path(__file__).parent
model = bl.load(here / "model.py", here / "data.dat")
profits = {}

for aversion in 0, pyo.value(model.aversion):
    model.aversion.value = aversion
    result = bl.solve(model, seed=1)
    built = ", ".join(f"{park} {model.block_size * one.value:.0f} MW" for park, one in model.blocks.items())
    profits[built] = ranked = sorted(pyo.value(profit) for profit in model.profit.values())
    worst = ranked[: round(model.tail * len(ranked))]
    print(f"aversion {aversion:g}: {built} (proved: {result.proved})")
    print(f"  mean profit {statistics.mean(ranked):.0f}, and {statistics.mean(worst):.0f} in the worst fifth")

if len(sys.argv) > 1:
    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    axes.axvspan(0, len(worst), color="wheat", label="the worst fifth")
    axes.axhline(0, color="grey", linewidth=1)
    for built, ranked in profits.items():
        axes.stairs(ranked, baseline=None, linewidth=2, label=built)
    axes.set(xlabel="Scenarios, from worst to best", ylabel="Profit, $ an hour", xlim=(0, len(ranked)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(sys.argv[1])
