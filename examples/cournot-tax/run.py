"""Compares the best tax with none, and with one equal to the damage. Usage: python run.py [PICTURE]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import blmodels as bl

here = Path(__file__).parent
model = bl.load(here / "model.py", here / "data.dat")
result = bl.solve(model, method="exact", seed=1)
best, damage = model.tax.value, pyo.value(model.damage)
print(f"best tax {best:.2f} ({result.status})")


def market_at(tax: float) -> list[float]:
    """Welfare, and then each firm's output."""
    model.tax.set_value(tax)
    bl.respond(model)
    return [pyo.value(model.welfare), *(firm.output.value for firm in model.firm.values())]


for tax in (0, best, damage):
    welfare, *outputs = market_at(tax)
    listed = ", ".join(f"{name} {output:.2f}" for name, output in zip(model.FIRMS, outputs, strict=True))
    print(f"tax {tax:5.2f}: welfare {welfare:.1f}, price {pyo.value(model.price):.2f}; {listed}")

if len(sys.argv) > 1:
    taxes = np.linspace(0, 2 * damage, 41)
    welfare, *outputs = np.transpose([market_at(tax) for tax in taxes])
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    left.plot(taxes, welfare, linewidth=2)
    left.plot(best, result.objective, "o", color="C3", label="best tax")
    left.axvline(damage, color="grey", linestyle="--", label="damage")
    right.stackplot(taxes, outputs, labels=list(model.FIRMS), alpha=0.8)
    for axes, label in (left, "Welfare, million euros"), (right, "Output, million tonnes"):
        axes.set(xlabel="Tax, euros per tonne emitted", ylabel=label, xlim=(0, 2 * damage))
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    right.set_ylim(0, 35)
    figure.savefig(sys.argv[1])
