"""The single-level model, solved by solvers that know nothing of this package."""

import importlib.util
import warnings

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.mpec import Complementarity
from pytest import approx

import blmodels as bl
from benchmarks.problems import families
from benchmarks.problems.applications.power import build_retail_qp
from benchmarks.problems.families import Style, build
from models import bilevel, pricing

needs_gurobi = pytest.mark.skipif(not importlib.util.find_spec("gurobipy"), reason="needs gurobipy")
BIDS_ALONE = 11  # a market's seed; a quantity of 0 on offer would leave two duals without a bound
SCRIPT = "from benchmarks.problems.families import *\nmodel = build({}, 0)\n"


def objective_of(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getStatus() == "optimal"
    return scip.getObjVal()


def written(model, path):
    model.write(str(path))
    return path


def steep():
    """The follower's dual must be 100 at the optimum, x = 2 and y = 2."""
    return bilevel(
        lambda x, y: x - 3 * y, lambda x, y: -100 * y, x=(0, 2), y=(0, 5), rows=[lambda x, y: y <= x]
    )


def without_dual_bounds():
    """An equation written twice has duals that can both grow."""
    rows = [lambda x, y: 2 * y[0] + 3 * y[1] <= x, lambda x, y: 2 * y[0] + 3 * y[1] >= x]
    return bilevel(lambda x, y: x - 3 * y[0], lambda x, y: y[0] + 2 * y[1], y=[(0, 4)] * 2, rows=rows)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_sos1_has_the_same_optimum(family, tmp_path):
    model = build(family, 1, Style(1, 1, varied=True))
    single = bl.reformulate(model)
    assert by_scip(written(single, tmp_path / "m.lp")) == approx(
        bl.solve(model, seed=1).objective, 1e-5, 1e-6
    )


@pytest.mark.parametrize(
    "family", [families.tolls, families.path_interdiction, families.flow_interdiction, families.market]
)
def test_derived_big_ms_give_an_answer_that_passes_the_check(family):
    model = build(family, BIDS_ALONE)
    single = bl.reformulate(model, "big_m")
    pyo.SolverFactory("appsi_highs").solve(single)
    assert objective_of(single) == approx(bl.solve(model, seed=1).objective)
    for variable in model.component_data_objects(pyo.Var, descend_into=(pyo.Block, bl.Follower)):
        variable.set_value(single.find_component(variable.name).value, skip_validation=True)
    assert bl.check(model, tolerance=1e-5).ok


@pytest.mark.parametrize("follower", [lambda x, y: pyo.exp(y) - x * y, lambda x, y: abs(y - x)])
def test_products_serve_nonlinear_and_kinked_followers(follower, tmp_path):
    model = bilevel(lambda x, y: (y - 3) ** 2 + x, follower, y=(0, 10))
    best = bl.solve(model, seed=1).objective
    assert by_scip(written(bl.reformulate(model, "product"), tmp_path / "m.nl")) == approx(best, abs=1e-3)


def test_the_transformation_changes_the_model_and_the_function_does_not(tmp_path):
    model = pricing()
    assert len(list(bl.reformulate(model, "mpec").component_data_objects(Complementarity))) == 2
    assert model.buyer.ctype is bl.Follower
    pyo.TransformationFactory("bilevel.kkt").apply_to(model, complementarity="mpec")
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=100)
    assert by_scip(written(model, tmp_path / "m.nl")) == approx(8, abs=1e-5)


def test_no_derived_range_is_as_narrow_as_a_solvers_tolerance():
    """The rows leave the second variable only 0, which one row at a time cannot tell."""
    rows = [lambda x, y: y[0] + 2 * y[1] - y[2] <= 0, lambda x, y: y[2] - y[0] + y[1] <= 0]
    model = bilevel(lambda x, y: -x * y[1], lambda x, y: y[0] + x * y[1], y=[(0, None)] * 3, rows=rows)
    with pytest.warns(UserWarning, match="may cut off"):
        single = bl.reformulate(model, "big_m", big_m=100)
    assert 1e-4 < single.follower.y[1].ub < 1


def test_no_big_m_is_guessed_and_the_model_stays_whole():
    model = without_dual_bounds()
    with pytest.raises(bl.ModelError, match=r"no bound on the dual of follower.rows\[\d\]"):
        pyo.TransformationFactory("bilevel.kkt").apply_to(model, complementarity="big_m")
    assert bl.solve(model, seed=1).objective == approx(-4)


def test_a_big_m_earns_a_warning_unless_the_model_vouches_for_it():
    with pytest.warns(UserWarning, match="may cut off the optimum"):
        bl.reformulate(steep(), "big_m", big_m=50)
    with warnings.catch_warnings(action="error"):
        bl.reformulate(steep(), "big_m", big_m=1e4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"complementarity": "bigm"}, "Choose sos1"),
        ({"big_m": 9}, "uses no big-M"),
        ({"big_m": -1}, "big_m must"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.reformulate(pricing(), **options)


def test_a_follower_without_kkt_conditions_is_refused():
    model = steep()
    model.follower.y.domain = pyo.Integers
    with pytest.raises(bl.ModelError, match=r"no single-level form.*follower.y is an integer"):
        bl.reformulate(model)


@pytest.mark.parametrize(
    "solver", ["highs", "appsi_highs", pytest.param("gurobi_direct", marks=needs_gurobi)]
)
@pytest.mark.parametrize("family", [families.tolls, families.market])
def test_the_users_solver_proves_it(solver, family):
    result = bl.solve(build(family, BIDS_ALONE), method=bl.Exact(solver=solver), seed=1)
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.objective == approx(bl.solve(build(family, BIDS_ALONE), seed=1).objective)


@needs_gurobi
def test_a_solver_with_sos1_sets_needs_no_bounds():
    result = bl.solve(without_dual_bounds(), method=bl.Exact(solver="gurobi_direct"), seed=1)
    assert (result.status, result.objective) == ("optimal", approx(-4))


@pytest.mark.slow
def test_where_the_users_solver_gives_no_bound_the_search_goes_on():
    result = bl.solve(build_retail_qp(3, 1), method=bl.Exact(solver="highs"), seed=1)
    assert (result.status, result.objective) == ("feasible", approx(218.2903, abs=1e-4))
    assert "not linear" in result.notes[-1]


def test_a_solver_without_them_is_told_what_is_missing():
    with pytest.raises(bl.ModelError, match=r"no bound on the dual.*big_m"):
        bl.solve(without_dual_bounds(), method=bl.Exact(solver="appsi_highs"), seed=1)
    with pytest.raises(bl.ModelError, match="no solver 'nonesuch'"):
        bl.solve(pricing(), method=bl.Exact(solver="nonesuch"))


@pytest.mark.parametrize("big_m", [50, 100])
def test_a_big_m_that_binds_is_a_warning_and_no_proof(big_m):
    rows = [lambda x, y: 2 * y[0] + 3 * y[1] <= x]
    model = bilevel(
        lambda x, y: x - 3 * y[0], lambda x, y: -200 * y[0] - y[1], x=(0, 4), y=[(0, 5)] * 2, rows=rows
    )
    with pytest.warns(UserWarning, match=f"big_m={big_m} binds"):
        result = bl.solve(model, method=bl.Exact(solver="appsi_highs", big_m=big_m), seed=1)
    assert (result.status, result.bound, result.objective) == ("feasible", None, approx(-2))


@pytest.mark.filterwarnings("ignore:big_m")  # duals that can both grow may be put at the limit
def test_a_big_m_that_does_not_bind_is_still_no_proof():
    result = bl.solve(without_dual_bounds(), method=bl.Exact(solver="appsi_highs", big_m=1e3), seed=1)
    assert (result.status, result.objective) == ("feasible", approx(-4))
    assert "big_m=1000" in result.notes[-1]


@pytest.mark.slow
def test_the_users_solver_cannot_prove_infeasibility_alone():
    model = steep()
    model.rows.add(model.follower.y <= model.x - 0.5)
    assert bl.solve(model, method=bl.Exact(solver="appsi_highs"), seed=1).status == "infeasible"


@pytest.mark.parametrize("name", ["m.lp", "m.nl"])
def test_convert_writes_files_that_scip_reads(name, blmodels, write, tmp_path):
    script = write("model.py", SCRIPT.format("market"))
    assert blmodels("convert", script, "--out", tmp_path / name).code == 0
    assert by_scip(tmp_path / name) == approx(bl.solve(build(families.market, 0), seed=1).objective)


def test_convert_writes_squares_that_scip_reads(blmodels, write, tmp_path):
    script = write("model.py", "from models import pricing\nmodel = pricing()\n")
    assert blmodels("convert", script, "--out", tmp_path / "m.lp").code == 0
    assert by_scip(tmp_path / "m.lp") == approx(8, abs=1e-5)


def test_convert_writes_a_milp_that_highs_reads(blmodels, write, tmp_path):
    script, highs = write("model.py", SCRIPT.format("tolls")), highspy.Highs()
    assert blmodels("convert", script, "--out", tmp_path / "m.lp", "--complementarity", "big_m").code == 0
    highs.silent()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.run()
    assert highs.getObjectiveValue() == approx(bl.solve(build(families.tolls, 0), seed=1).objective)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("toll-7-link", "--out", "m.lp"), "no single-level form"),
        (("p1", "--out", "m.lp", "--complementarity", "mpec"), "Write an .nl"),
        (("model.py", "--out", "m.txt"), "ends in .lp or .nl"),
    ],
)
def test_convert_refuses_with_a_repair(arguments, message, blmodels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = blmodels("convert", *arguments)
    assert (finished.code, list(tmp_path.iterdir())) == (2, [])
    assert message in finished.err


@pytest.mark.parametrize("form", ["sos1", "big_m", "mpec", "product"])
def test_a_single_level_model_is_not_reformulated_or_solved_again(form):
    single = bl.reformulate(steep(), form)
    for again in (bl.reformulate, bl.solve):
        with pytest.raises(bl.ModelError, match="single-level already: follower follower"):
            again(single)


def two_goods(utility):
    """With 6 to spend, the buyer takes y = 2 / x. Beyond y = 6 / x the slopes have roots of their own."""
    return bilevel(lambda x, y: x * y + y, utility, x=(1, 2), y=(0.5, 30), senses=("max", "max"))


@pytest.mark.parametrize("form", ["sos1", "big_m", "mpec", "product"])
@pytest.mark.filterwarnings("ignore:big_m")
def test_the_domain_of_a_logarithm_is_kept_in_every_form(form, tmp_path):
    model = two_goods(lambda x, y: pyo.log(y) + 2 * pyo.log(6 - x * y))
    options = {"big_m": 100} if form == "big_m" else {}
    pyo.TransformationFactory("bilevel.kkt").apply_to(model, complementarity=form, **options)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    assert by_scip(written(model, tmp_path / "m.nl")) == approx(4, abs=1e-3)


def test_the_domain_of_a_logarithm_of_a_kink_is_kept(tmp_path):
    model = two_goods(lambda x, y: pyo.log10(y) + 2 * pyo.log10(6 - x * abs(y)))
    assert by_scip(written(bl.reformulate(model), tmp_path / "m.nl")) == approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("term", "domain", "least"),
    [
        (lambda x: pyo.sqrt(x - 1), pyo.Reals, 1),
        (lambda x: (x - 1) ** 1.5, pyo.Reals, 1),
        (lambda x: pyo.log(x - 1), pyo.Integers, 2),
        (lambda x: (x - 1) ** -0.5, pyo.Integers, 2),
        (lambda x: 1 / x, pyo.Integers, 1),
        (lambda x: x**-2, pyo.Integers, 1),
        (lambda x: pyo.Expr_if(False, pyo.sqrt(x - 1), x), pyo.Reals, 0),
    ],
)
def test_a_term_that_the_follower_cannot_change_keeps_its_domain(term, domain, least, tmp_path):
    model = bilevel(lambda x, y: x + y, lambda x, y: (y - x) ** 2 + term(x), x=(0, 4), y=(0, 9))
    model.x.domain = domain
    assert by_scip(written(bl.reformulate(model), tmp_path / "m.nl")) == approx(2 * least, abs=1e-4)


def test_a_domain_that_the_bounds_ensure_gets_no_row():
    single = bl.reformulate(two_goods(lambda x, y: x * pyo.log(y) - y))
    assert not single.follower.kkt.domain
