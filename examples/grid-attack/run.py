"""Finds the worst attack, for each number of lines. Usage: python run.py [PICTURE]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import blmodels as bl

here = Path(__file__).parent
model = bl.load(here / "model.py", here / "data.dat")

for attacks in range(1, model.attacks.value + 1):
    model.attacks = attacks
    result = bl.solve(model, method="exact", seed=1)
    cut = [line for line in model.LINES if model.cut[line].value > 0.5]
    names = ", ".join(cut) or "nothing"
    print(f"lines {attacks}: {result.objective:.1f} MW shed ({result.status}); cut {names}")

if len(sys.argv) > 1:
    figure, axes = plt.subplots(figsize=(9, 4.4), layout="constrained")
    for line in model.LINES:
        ends, flow = (model.start[line], model.end[line]), abs(model.operator.flow[line].value)
        style = {"color": "C3", "linestyle": ":"} if line in cut else {"color": "silver"}
        axes.plot(
            *([place[bus] for bus in ends] for place in (model.x, model.y)), linewidth=2 + flow / 40, **style
        )
    for bus in model.BUSES:
        label = (
            f"{bus}\n{model.capacity[bus]} MW plant"
            if model.capacity[bus]
            else f"{bus}\n{model.demand[bus]} MW"
        )
        box = {"boxstyle": "round", "facecolor": "lightblue" if model.capacity[bus] else "white"}
        axes.text(model.x[bus], model.y[bus], label, size=9, ha="center", va="center", bbox=box)
    axes.set_title("The lines that are cut (red, dotted), and the flows on the others")
    axes.margins(0.08)
    axes.set_axis_off()
    figure.savefig(sys.argv[1])
