import pyomo.environ as pyo
import pytest

import blmodels as bl


@pytest.fixture
def tracking_model():
    """Makes a model whose followers copy the sum of the leader's variables, as far as 3."""

    def make(index=(1,), domain=pyo.Reals, followers=1, sense=pyo.minimize):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(index, domain=domain, bounds=(0, 4))
        total = sum(model.x.values())

        def follow(block, _):
            block.y = pyo.Var(bounds=(None, 3))
            block.floor = pyo.Constraint(expr=block.y >= total)
            block.cost = pyo.Objective(expr=block.y)

        model.f = bl.Follower(range(followers), rule=follow)
        model.cost = pyo.Objective(
            expr=int(sense) * sum((f.y - 2) ** 2 for f in model.f.values()), sense=sense
        )
        return model

    return make


@pytest.fixture
def road_model(tmp_path):
    def make(text):
        (tmp_path / "roads.dat").write_text(text, encoding="utf-8")
        return bl.load(tmp_path / "roads.dat")

    return make
