"""What a summary shows first, and the tables as CSV."""

import pandas as pd
import pyomo.environ as pyo
from pytest import approx

import blmodels as bl
from models import pricing


def test_a_bid_is_not_crowded_out_by_thirty_larger_prices():
    model, hours = pyo.ConcreteModel(), range(30)
    model.bid, model.market = pyo.Var(bounds=(1, 2)), bl.Follower()
    model.market.output = output = pyo.Var(hours, bounds=(0, None))
    model.market.balance = pyo.Constraint(hours, rule=lambda _, t: output[t] == 1)
    model.market.cost = pyo.Objective(expr=sum((50 + model.bid) * output[t] for t in hours))
    model.price = bl.DualOf(model.market.balance)
    model.profit = pyo.Objective(expr=sum(model.price[t] * output[t] for t in hours), sense=pyo.maximize)
    result = bl.solve(model, seed=1)
    summary = " ".join(str(result).split())
    assert "leader bid 2 prices 30 values" in summary
    assert "result.records()" in summary
    assert (result.decisions, len(result.leader)) == ({"bid": 2}, 31)


def test_a_summary_that_hides_nothing_gives_no_hint():
    assert "records" not in str(bl.solve(pricing(), seed=1))


def test_out_writes_the_tables_as_csv(blmodels, write, tmp_path):
    script = write(
        "m.py",
        "from models import *\nmodel = pricing()\nmodel.add_component('=1+1', pyo.Var(initialize=3))\n",
    )
    assert blmodels("solve", script, "--seed", 1, "--out", tmp_path / "r.CSV").code == 0
    table = pd.read_csv(tmp_path / "r.CSV")
    values = {
        (row.table, row.name): row.value
        for row in table.itertuples()
        if row.level != "buyer" or row.table != "result"
    }
    assert values["result", "objective"] == approx(8)
    assert (values["variables", "price"], values["variables", "buyer.amount"]) == approx((4, 2))
    assert {("status", "feasible"), ("duals", "buyer.stock")} <= values.keys()
    assert not any(str(name).startswith("=") for name in table.name)
