"""Nonlinear followers: reactors at chemical equilibrium, and an optimally controlled pendulum."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import blmodels as bl

_GAS_CONSTANT = 0.008314  # kJ / mol / K
# Atoms of C, H and O, and a straight line a + b T for the Gibbs energy of formation in kJ / mol.
_SPECIES = {
    "CH4": ((1, 4, 0), -90.0, 0.1095),
    "H2O": ((0, 2, 1), -247.8, 0.0552),
    "CO": ((1, 0, 1), -112.0, -0.0883),
    "CO2": ((1, 0, 2), -394.6, -0.0013),
    "H2": ((0, 2, 0), 0.0, 0.0),
}


def build_gibbs(size: int, seed: int) -> pyo.ConcreteModel:
    """Temperature and steam for `size` methane reformers, each at its least Gibbs energy."""
    rng, reactors, model = np.random.default_rng(seed), range(size), pyo.ConcreteModel()
    pressure, heat = rng.uniform(5, 30, size).round(1).tolist(), rng.uniform(0.8, 1.2, size).round(2).tolist()
    model.T = pyo.Var(reactors, bounds=(700, 1300))
    model.steam = pyo.Var(reactors, bounds=(1, 6))
    model.boiler = pyo.Constraint(expr=sum(model.steam.values()) <= 3 * size)

    def equilibrium(reactor, r):
        reactor.n = moles = pyo.Var(list(_SPECIES), bounds=(1e-10, None))
        fed, total, temperature = (1, 4 + 2 * model.steam[r], model.steam[r]), sum(moles.values()), model.T[r]

        @reactor.Constraint(range(3))
        def atoms(_, element):
            return (
                sum(counts[element] * moles[name] for name, (counts, *_) in _SPECIES.items()) == fed[element]
            )

        energies = (
            moles[name]
            * (
                (a + b * temperature) / (_GAS_CONSTANT * temperature)
                + pyo.log(pressure[r] * moles[name] / total)
            )
            for name, (_, a, b) in _SPECIES.items()
        )
        reactor.gibbs = pyo.Objective(expr=sum(energies))

    model.reactor = bl.Follower(reactors, rule=equilibrium)
    profits = (
        model.reactor[r].n["H2"] - heat[r] * 4e-4 * (1 + model.steam[r]) * (model.T[r] - 600)
        for r in reactors
    )
    model.profit = pyo.Objective(expr=sum(profits), sense=pyo.maximize)
    return model


def build_control(size: int, seed: int) -> pyo.ConcreteModel:
    """Inverse optimal control, on `size` finite elements: the weights that explain a pendulum's motion."""
    start, model = float(np.random.default_rng(seed).uniform(1, 1.5)), pyo.ConcreteModel()
    model.weight = pyo.Var(range(2), bounds=(0.1, 20))
    model.pilot = pilot = bl.Follower()
    pilot.t = time = ContinuousSet(bounds=(0, 5))
    pilot.angle = angle = pyo.Var(time)
    pilot.speed = speed = pyo.Var(time)
    pilot.torque = torque = pyo.Var(time, bounds=(-1.5, 1.5))
    pilot.d_angle, pilot.d_speed = DerivativeVar(angle), DerivativeVar(speed)
    pilot.turn = pyo.Constraint(time, rule=lambda _, t: pilot.d_angle[t] == speed[t])
    pilot.push = pyo.Constraint(
        time, rule=lambda _, t: pilot.d_speed[t] == torque[t] - pyo.sin(angle[t]) - 0.1 * speed[t]
    )
    angle[0].fix(start)
    speed[0].fix(0)

    def effort(_, t):
        return model.weight[0] * angle[t] ** 2 + model.weight[1] * speed[t] ** 2 + torque[t] ** 2

    pilot.effort = Integral(time, wrt=time, rule=effort)
    pilot.cost = pyo.Objective(expr=pilot.effort)
    pyo.TransformationFactory("dae.finite_difference").apply_to(pilot, nfe=size)
    observed = {t: start * (1 + 1.3 * t) * float(np.exp(-1.3 * t)) for t in time}
    model.misfit = pyo.Objective(expr=sum((angle[t] - observed[t]) ** 2 for t in time) / size)
    return model
