import re

import pyomo.environ as pyo
import pytest

import blmodels as bl
from blmodels.errors import DataError, ModelError
from blmodels.io.bundled import FOLDER
from blmodels.io.instance import instantiate
from blmodels.model.follower import Follower


def catalogue():
    model = pyo.AbstractModel()
    model.A, model.B, model.open = pyo.Set(), pyo.Set(), pyo.Set()
    model.pairs = pyo.Set(dimen=2)
    model.arcs = pyo.Set(within=model.A * model.B)
    model.triples, model.mixed = pyo.Set(dimen=3), pyo.Set(dimen=None)
    model.near = pyo.Set(model.A)
    model.lanes = pyo.Set(model.A, model.B, dimen=2)
    model.n = pyo.Param(within=pyo.Reals)
    model.steps = pyo.RangeSet(3)
    model.note = pyo.Param(within=pyo.Any)
    model.flag = pyo.Param(within=pyo.Boolean)
    model.home = pyo.Param(model.B, within=model.A)
    model.p, model.q = pyo.Param(model.A, within=pyo.Reals), pyo.Param(model.A, within=pyo.Reals)
    model.timed = pyo.Param(model.steps, within=pyo.Reals)
    model.grid = pyo.Param(model.A, model.B, within=pyo.Reals)
    model.cost, model.size = (
        pyo.Param(model.pairs, within=pyo.Reals),
        pyo.Param(model.pairs, within=pyo.Reals),
    )
    model.cube = pyo.Param(model.A, model.B, model.A, within=pyo.Reals)
    return model


def data_of(instance):
    found = {}
    for members in instance.component_objects(pyo.Set):
        found[members.name] = {index: list(each) for index, each in members.items()}
    for param in instance.component_objects(pyo.Param):
        found[param.name] = ({index: param[index] for index in param._data}, param.default())
    return found


SETS = "set A := a b; set B := 1 2;\n"
VALID_FOR_PYOMO = [
    "data; set open := x 'y z' \"it\"\"s\" 1 -2 2.5 1e3 '3' a-b a.b 007 table; end;",
    "set open := ; set pairs := (a,1) (b, 2);",
    "set open := (1,2,3) (4,5,6);",
    "set pairs := a 1 b 2; set arcs := (a,1) (b,2);",
    "set triples := (a,*,b) 1 2 (*,3,*) c d;",
    "set pairs : a b :=\n1 + -\n2 + + ;",
    "set near[a] := 1 2; set near[b] := ; set lanes[a,1] := (x,y) (y,z);",
    "param n := -1.5e-3; param note := 'two words'; param flag := True;",
    "param note := word; param home := 1 b 2 a;",
    "param p := a 1 b 2.0; param timed :=\n1 10\n3 30;",
    "param p := a 1; param p := b 2;",
    "param p default 7 := a 1 b .;",
    "param: p q :=\na 1 .\nb 3 4;",
    "param: pairs: cost size :=\nx 1 5 6\ny 2 7 8;",
    "param grid := a 1 5 b 2 6;",
    "param grid : 1 2 :=\na 5 .\nb 7 8;",
    "param grid (tr) : a b :=\n1 5 6\n2 7 8;",
    "param grid := [a,*] 1 5 2 6 [*,1] b 7;",
    "param cube :=\n[*,1,*] a a 1 a b 2\n[b,*,a] 2 3;",
    "table n := 3.5;",
    "table p(A) q(A) :\nA q p :=\na 1 2\nb 3 4;",
    "table pairs={X,Y} cost(X,Y) :\nX Y cost :=\nx 1 5\ny 2 6;",
    "table columns=4 pairs={1,2} cost(1,2)={4} size(1,2)={3} :=\nx 1 5 6\ny 2 7 8;",
    "param: n note := 3 text;",
    "param: n flag :=\n3\nTrue;",
    "table pairs={X,Y} cost(pairs) size(pairs) :\nX Y size cost :=\nx 1 5 6\ny 2 7 8;",
    "table columns=3 pairs={1,2} cost(pairs)={3} :=\nx 1 5\ny 2 6;",
    "table open={X} grid(open,Y) :\nX Y grid :=\na 1 5\na 2 6;",
    "set open := x[1] y[2,3];",
    "set mixed := (1,2) 3 4 (5,6,7);",
]


@pytest.mark.parametrize("text", VALID_FOR_PYOMO, ids=range(len(VALID_FOR_PYOMO)))
def test_same_data_as_pyomos_reader(write, text):
    path = write("a.dat", SETS + text)
    assert data_of(instantiate(catalogue(), [path])) == data_of(catalogue().create_instance(str(path)))


@pytest.mark.parametrize("chosen", [[], ["low"], ["high", "low"], ["low", "high"]])
def test_namespaces_as_in_pyomo(write, chosen):
    text = (
        "param n := 1; namespace low { param n := 2; param p := a 1; }\nnamespace high {\nparam p := b 9;\n}"
    )
    path = write("a.dat", SETS + text)
    expected = catalogue().create_instance(str(path), namespaces=chosen)
    assert data_of(instantiate(catalogue(), [path], chosen)) == data_of(expected)


def test_an_index_that_no_file_can_give_is_not_missing(write):
    model = catalogue()
    model.listed, model.free = pyo.VarList(), pyo.Var(model.A, pyo.Any, dense=False)
    model.buyer = Follower()
    model.buyer.none = pyo.Var(model.A - model.A)
    instance = instantiate(model, [write("a.dat", SETS)])
    assert [len(one) for one in (instance.listed, instance.free, instance.buyer.none)] == [0, 0, 0]


def test_scalars_in_a_table_take_one_value_each(write):
    with pytest.raises(DataError, match="line 1: 3 values for 2 parameters"):
        instantiate(catalogue(), [write("a.dat", "param: n note := 2 500 text;")])


def test_forms_that_only_ampl_reads(write):
    text = """param cube := [*,1,*]: a b := a 1 . b 3 4  [*,2,*] (tr): a := b 5;
        set triples := (x,*,*): 1 2 := r + -; set pairs (tr): a b := 1 + -;
        param default 6 : p q := a 1 .; param n = Infinity;"""
    instance = instantiate(catalogue(), [write("b.dat", text), write("a.dat", SETS)])
    cube = {("a", 1, "a"): 1, ("b", 1, "a"): 3, ("b", 1, "b"): 4, ("a", 2, "b"): 5}
    assert dict(instance.cube.sparse_items()) == cube
    assert (list(instance.triples), list(instance.pairs)) == ([("x", "r", 1)], [("a", 1)])
    assert (instance.p["a"], instance.q["a"], instance.n.value) == (1, 6, float("inf"))


def test_tuples_give_an_open_set_its_dimension(write):
    model = pyo.AbstractModel()
    model.arcs = pyo.Set()
    model.cost = pyo.Param(model.arcs)
    assert (
        instantiate(model, [write("a.dat", "param cost := 1 2 5 2 3 6; set arcs := (1,2) (2,3);")]).cost[2, 3]
        == 6
    )


def test_sets_filled_by_the_model_give_their_dimension(write, capsys):
    model = pyo.AbstractModel()
    model.arcs = pyo.Set(initialize=[(1, 2), (2, 3)])
    model.cost = pyo.Param(model.arcs | [(3, 4)])
    assert instantiate(model, [write("a.dat", "param cost := 1 2 5 3 4 6;")]).cost[3, 4] == 6
    assert capsys.readouterr() == ("", "")


def test_a_missing_bound_is_found_though_pyomo_builds_the_model(write):
    model = pyo.AbstractModel()
    model.low, model.high = pyo.Param(), pyo.Param()
    model.x = pyo.Var(bounds=(model.low, model.high))
    with pytest.raises(DataError, match="`high` is missing"):
        instantiate(model, [write("a.dat", "param low := 1;")])


def market():
    model = pyo.AbstractModel()
    model.goods = pyo.Set()
    model.taxed = pyo.Set(within=model.goods)
    model.price = pyo.Param(model.goods)
    model.limit = pyo.Param(mutable=True, validate=lambda _, value: value < 100)
    model.buyer = Follower()
    model.buyer.need = pyo.Param(model.goods, within=pyo.NonNegativeReals)
    model.buyer.amount = pyo.Var(model.goods, bounds=(0, model.limit))

    def seller(block, _):
        block.stock = pyo.Param(default=0)

    def spending(m):
        return sum(m.price[good] / m.buyer.need[good] * m.buyer.amount[good] for good in m.goods)

    model.seller = Follower(model.goods, rule=seller)
    model.spending = pyo.Objective(rule=spending)
    return model


MARKET = """set goods := tea jam;
param price :=
  tea 2
  jam 3;
param limit := 9;
param buyer.need default 4 := tea 1;
param seller[jam].stock := 7;
"""


def test_data_reach_followers_and_leave_the_model_alone(write):
    model = market()
    instance = instantiate(model, [write("a.dat", MARKET)])
    assert isinstance(instance, pyo.ConcreteModel)
    assert (instance.buyer.need["tea"], instance.buyer.need["jam"]) == (1, 4)
    assert (instance.seller["tea"].stock.value, instance.seller["jam"].stock.value) == (0, 7)
    assert model.buyer.need.default() is pyo.Param.NoValue


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("jam 3", "jan 3", r"line 4: `jan` in `price` is not in `goods`"),
        ("jam 3", "jam 1O", r"line 4: .*Did you mean 10"),
        ("jam 3", "jam 3kg", r"line 4: .*`3kg` is not a number"),
        ("jam 3", "", r"line 2: `price` is missing a value for `jam`"),
        ("tea 1", "tea -1", r"line 6: .*`-1`.*NonNegativeReals"),
        ("default 4", "default -4", r"line 6: the default"),
        (":= 9", ":= 900", r"line 5: .*validate"),
        (":= 9", ":= 2 500", r"line 5: .*one value"),
        (":= 7", ":= 2 500", r"line 7: .*one value"),
        ("param limit := 9;", "", r"a.dat: the parameter `limit` is missing"),
        ("set goods := tea jam;", "", r"a.dat: the set `goods` is missing"),
        ("buyer.need", "need", r"line 6: .*Did you mean `buyer.need`"),
        (".stock", ".stok", r"line 7: .*Did you mean `seller\[jam\].stock`"),
        ("seller[jam]", "seller[ham]", r"line 7: unknown name"),
        (":= 9;", ":= 9; set taxed := ham;", r"line 5: `ham` in `taxed` is not in `goods`"),
        ("tea jam", "tea jam tea", r"line 1: .*twice"),
        ("tea jam", "1 .. 5", "line 1: .*range"),
    ],
    ids=range(17),
)
def test_data_that_do_not_fit_the_model(write, capsys, old, new, expected):
    with pytest.raises(DataError, match=expected):
        instantiate(market(), [write("a.dat", MARKET.replace(old, new))])
    assert capsys.readouterr() == ("", "")


def test_a_failing_rule_shows_its_own_line(write):
    with pytest.raises(ModelError) as caught:
        instantiate(market(), [write("a.dat", MARKET.replace("tea 1", "tea 0"))])
    assert re.search(
        r"test_abstract_models.py, line \d+: ZeroDivisionError.*\n +return sum\(m.price", str(caught.value)
    )


def test_an_unknown_namespace(write):
    with pytest.raises(DataError, match="Did you mean `peak`"):
        instantiate(market(), [write("a.dat", MARKET + "namespace peak { param limit := 1; }")], ["peek"])


def test_a_concrete_model_takes_no_data(write):
    with pytest.raises(ModelError, match="AbstractModel"):
        instantiate(pyo.ConcreteModel(), [write("a.dat", MARKET)])


def test_a_table_of_trips_is_named_for_what_it_is(write):
    with pytest.raises(DataError, match="looks like a CSV file"):
        bl.load(FOLDER / "tariff.py", write("a.dat", "origin,destination,trips\n1,2,3"))
