"""MPS and AUX files: their forms, what HiGHS would pass over in silence, and the round trip."""

import gzip
import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pyomo.repn import generate_standard_repn

import blmodels as bl
from benchmarks import mixed_integer
from blmodels.io import text
from blmodels.io.mps.writing import aux_text, instance_of, mps_text
from blmodels.model.levels import Level
from blmodels.model.splitting import ONLY_ONE, split_levels

# Moore and Bard's example, whose optimum is -22 at x = 2, y = 2.
MPS = """NAME example
ROWS
 N cost
 L a
 L b
 L c
 G d
COLUMNS
 m 'MARKER' 'INTORG'
 x cost -1 a -25
 x b 1 c 2
 x d 2
 y cost -10 a 20
 y b 2 c -1
 y d 10
 m 'MARKER' 'INTEND'
RHS
 rhs a 30 b 10
 rhs c 15 d 15
BOUNDS
 UP bnd x 10
 UP bnd y 5
ENDATA
"""
SECTIONS = "@NUMVARS\n1\n@NUMCONSTRS\n4\n@VARSBEGIN\ny 1\n@VARSEND\n@CONSTRSBEGIN\na\nb\nc\nd\n@CONSTRSEND\n"
KEYS = "N 1\nM 4\nLC 1\nLR 0\nLR 1\nLR 2\nLR 3\nLO 1\nOS 1\n"
LP = """Minimize
 cost: - x - 10 y
Subject To
 a: -25 x + 20 y <= 30
 b: x + 2 y <= 10
 c: 2 x - y <= 15
 d: 2 x + 10 y >= 15
Bounds
 x <= 10
 y <= 5
General
 x y
End
"""
KNAPSACK = """NAME k
ROWS
 N gain
 L room
COLUMNS
 p gain -9 room 5
 q gain -8 room 4
 r gain -7 room 3
RHS
 rhs room 8
BOUNDS
 BV bnd p 0
 BV bnd q
 UI bnd r 2
ENDATA
"""
BANS = (
    "N 3\nM 4\nLC 3\nLC 4\nLC 5\nLR 1\nLR 2\nLR 3\nLR 4\nLO -9\nLO -8\nLO -7\nOS 1\nIC 1\nIC 1\nIC 2\nIB 2\n"
)


@pytest.fixture
def load(write):
    return lambda mps=MPS, aux=SECTIONS: bl.load(write("a.mps", mps), write("a.aux", aux))


def statement(model):
    """All that makes the problem, by the names in the files, with the follower minimising."""

    def terms(expression, sign=1):
        form = generate_standard_repn(sign * expression)
        return {one.index(): factor for one, factor in zip(form.linear_vars, form.linear_coefs, strict=True)}

    levels = {}
    for block, variables in ((model, model.x), (model.follower, model.follower.y)):
        rows = {name: (row.lb, terms(row.body), row.ub) for name, row in block.rows.items()}
        columns = {name: (one.lb, one.ub, one.is_integer()) for name, one in variables.items()}
        levels[block is model] = columns, rows, terms(block.objective.expr, block.objective.sense)
    return levels, int(model.objective.sense), generate_standard_repn(model.objective.expr).constant


@pytest.mark.parametrize(
    "aux",
    [
        KEYS,
        KEYS.replace("LO 1\nOS 1", "LO -1\nOS -1"),
        KEYS.replace("\n", " "),
        "N 1\nM 4\nLC y\nLR a\nLR b\nLR c\nLR d\nLO 1\n",
        "N 1\nM 4\nOS 1\n@VARSBEGIN\ny 1\n@CONSTSBEGIN\na\nb\nc\nd\n",
        SECTIONS.replace("CONSTRS", "CONSTR"),
        SECTIONS.replace("y 1", "y -1") + "@OBJSENSE\nMAX\n",
        "# a comment\n" + SECTIONS.replace("y 1", "y 1 # another") + "@NAME\nan example\n@MPS\nrenamed.mps\n",
        SECTIONS.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_every_form_of_aux_file_gives_the_same_model(load, aux):
    assert statement(load(aux=aux)) == statement(load())


@pytest.mark.parametrize(
    "mps",
    [
        "* a comment\n\n" + MPS.replace(" ", "\t"),
        MPS.replace("\n ", "\n"),
        MPS.replace(" rhs ", " ").replace(" bnd ", " "),
        MPS.replace(" rhs ", " a "),
        MPS.replace(" m 'MARKER' 'INTORG'\n", "").replace(" m 'MARKER' 'INTEND'\n", "").replace("UP", "UI"),
        MPS.replace(" L b", " N idle\n L b").replace(" x d 2", " x d 2 idle 7"),
        MPS.replace("ROWS", "OBJNAME\n cost\nROWS\n N idle").replace(" x d 2", " x d 2 idle 7"),
        MPS.replace(" x d 2", " x d 0.2D1 $ a comment").replace("UP bnd x 10", "UP bnd x 10\n up bnd x 10."),
        gzip.compress(MPS.encode()),
        MPS.replace(" rhs ", " *rhs ").replace(" x d 2", " * x d 7\n x d 2").replace(" L b", " *aside\n L b"),
    ],
)
def test_every_form_of_mps_file_gives_the_same_model(load, mps):
    assert statement(load(mps, KEYS)) == statement(load())


@pytest.mark.parametrize("name", ["*y", "#y"])
def test_a_name_may_begin_as_a_comment_does(load, name):
    model = load(MPS.replace(" y ", f" {name} "), SECTIONS.replace("y 1", f"{name} 1"))
    assert statement(model)[0][False][1]["b"] == (None, {"x": 1, name: 2}, 10)


def test_an_interdictor_has_the_mps_objective_negated(load):
    def costs(mps):
        levels, sense, _ = statement(load(mps, BANS))
        return levels[True][2], levels[False][2], sense

    expected = {"p": 1, "q": 8, "r": 7}, {"p": -9, "q": -8, "r": -7}, pyo.minimize
    assert costs(KNAPSACK.replace("gain -9", "gain -1")) == expected
    gains = KNAPSACK.replace("gain -", "gain ")
    assert costs(gains.replace("gain 9", "gain 1").replace("ROWS", "OBJSENSE MAX\nROWS")) == expected
    with pytest.warns(UserWarning, match="want what the follower wants"):
        assert costs(gains)[0] == expected[1]
    with pytest.warns(UserWarning, match="has none, so these costs stand for it"):
        assert costs(KNAPSACK.replace("ROWS", "ROWS\n N idle"))[0] == {"p": 9, "q": 8, "r": 7}


def test_fixed_fields_may_hold_spaces(load):
    lines = ["NAME", "ROWS", " N  cost", " L  my row", "COLUMNS"]
    lines += [
        f"    {'my y':10}{'cost':10}{'2':15}{'my row':10}3",
        "RHS",
        f"    {'rhs':10}{'my row':10}6",
        "ENDATA",
    ]
    model = load("\n".join(lines), "N 1\nM 1\nLC 0\nLR 0\nLO -1\n")
    assert statement(model)[0][False] == (
        {"my y": (0, None, False)},
        {"my row": (None, {"my y": 3}, 6)},
        {"my y": -1},
    )


def test_an_aux_file_may_name_its_partner(write, load):
    write("b.mps.gz", gzip.compress(MPS.encode()))
    write("b.lp", LP)
    for name, partner in (("b.aux", "@MPS\nfolder/b.mps\n"), ("b.txt", "@LP\nb.lp\n")):
        assert statement(bl.load(write(name, SECTIONS + partner))) == statement(load())


@pytest.mark.parametrize("heading", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n", "OBJSENSE\nmax\n"])
def test_the_leaders_sense_and_constant(load, heading):
    model = load(MPS.replace("ROWS", heading + "ROWS").replace("rhs a 30", "rhs cost 7\n rhs a 30"))
    assert statement(model)[1:] == (pyo.maximize, -7)
    assert model.follower.objective.is_minimizing()


@pytest.mark.parametrize(
    ("kind", "size", "limits"),
    [("L", 4, (6, 10)), ("L", -4, (6, 10)), ("G", -4, (10, 14)), ("E", 4, (10, 14)), ("E", -4, (6, 10))],
)
def test_ranges(load, kind, size, limits):
    row = load(
        MPS.replace("L b", f"{kind} b").replace("BOUNDS", f"RANGES\n set b {size}\nBOUNDS")
    ).follower.rows["b"]
    assert (row.lb, row.ub) == limits


@pytest.mark.parametrize(
    ("line", "bounds"),
    [
        ("LO bnd x 2", (2, None)),
        ("LI bnd x -3", (-3, None)),
        ("UI bnd x 1e30", (0, None)),
        ("MI bnd x", (None, None)),
        ("PL bnd x", (0, None)),
        ("FR bnd x", (None, None)),
        ("FR bnd x\n UP bnd x 4", (None, 4)),
        ("FX bnd x 3", (3, 3)),
        ("BV bnd x 0", (0, 1)),
    ],
)
def test_bounds_of_an_integer_column(load, line, bounds):
    assert load(MPS.replace("UP bnd x 10", line)).x["x"].bounds == bounds


@pytest.mark.parametrize(
    ("old", "new", "warning", "bounds"),
    [
        (" UP bnd x 10\n", "", "line 10: an integer column with no bounds is binary", (0, 1)),
        ("x 10", "x -2", "line 21: a negative upper bound", (None, -2)),
        ("NAME", "*SENSE:Maximize\nNAME", "line 1: this comment says to maximise", (0, 10)),
        ("x d 2", "x d 1e-14", "line 12: an entry of 1e-12 or less", (0, 10)),
    ],
)
def test_conventions_that_may_surprise_are_told(load, old, new, warning, bounds):
    with pytest.warns(UserWarning, match=warning):
        assert load(MPS.replace(old, new)).x["x"].bounds == bounds


def test_small_and_large_entries_are_kept(load):
    rows = statement(load(MPS.replace("x b 1 c 2", "x b 1e-11 c 2e17")))[0][False][1]
    assert (rows["b"][1]["x"], rows["c"][1]["x"]) == (1e-11, 2e17)


def test_names_of_digits(load):
    mps = MPS.replace(" x ", " 1 ").replace(" y ", " 0 ")
    assert list(load(mps, KEYS).follower.y) == ["0"]  # the second column
    assert list(load(mps, SECTIONS.replace("y 1", "1 1")).follower.y) == ["1"]


@pytest.mark.parametrize(
    "aux",
    [
        BANS,
        BANS.replace("LO -", "LO ").replace("OS 1", "OS -1"),
        BANS.replace("M 4", "M 1").replace("LR 2\nLR 3\nLR 4\n", ""),
    ],
)
def test_interdiction(load, aux):
    # Banning r leaves p alone, for 9. Banning p and q leaves two of r, for 14.
    result = bl.solve(load(KNAPSACK, aux), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", 9)
    assert result.leader == {"x[ban_p]": 0, "x[ban_q]": 0, "x[ban_r]": 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x d 2", "x e 2", "line 12: ROWS has no row `e`"),
        ("x d 2", "x a 2", "line 12: the entry in row `a` is given twice; first in .*line 10"),
        ("y d 10", "x cost 1", "line 15: column `x`, whose lines must follow each other"),
        ("x d 2", "x d 2,5", "line 12: `2,5` has a decimal comma"),
        ("x d 2", "x d 1e25", "line 12: `1e25` counts as infinite"),
        ("x d 2", "x d", "line 12: expected a column"),
        ("L c", "L b", "line 6: row `b` is given twice"),
        ("rhs c 15", "rhs e 15", "line 19: ROWS has no row `e`"),
        ("rhs c 15", "other c 15", "line 19: RHS has a second set"),
        ("bnd y 5", "bnd z 5", "line 22: COLUMNS has no column `z`"),
        ("bnd y 5", "bnd y", "line 22: expected a number"),
        ("bnd y 5", "bnd x 5", "line 22: the upper bound of `x` is given twice"),
        ("UP bnd y 5", "LO bnd x 11", "line 21: `x` must be from 11 to 10"),
        ("UP bnd y", "SC bnd y", "line 22: expected one of LO"),
        ("ROWS", "OBJSENSE\n MOST\nROWS", "line 3: expected MIN or MAX"),
        ("ENDATA", "QUADOBJ\n x x 1\nENDATA", "line 23: QUADOBJ is no part of a linear model"),
        ("ENDATA", "", "line 22: the file ends without ENDATA"),
        ("NAME example", "param x := 1 ;", "line 1: an MPS file begins with"),
    ],
)
def test_faults_in_the_mps_file(load, old, new, message):
    with pytest.raises(bl.DataError, match=f"a.mps, {message}"):
        load(MPS.replace(old, new))


@pytest.mark.parametrize(
    ("mps", "aux", "message"),
    [
        (MPS, SECTIONS.replace("y 1", "yy 1"), "line 6: a.mps has no column `yy`"),
        (MPS, SECTIONS.replace("\nd\n", "\ncost\n"), "line 12: a.mps has no constraint `cost`"),
        (MPS, SECTIONS.replace("\nd\n", "\nc\n"), "line 12: row `c` is given twice"),
        (MPS, SECTIONS.replace("y 1", "y"), "line 6: expected a column's name and its cost"),
        (MPS, SECTIONS.replace("\n4\n", "\n5\n"), "line 4: the count is 5, but the file lists 4 rows"),
        (MPS, KEYS.replace("LC 1", "LC 2"), "line 3: there is no column 2: a.mps has 2 columns"),
        (MPS, KEYS.replace("LR 0", "LR -1"), "line 4: there is no row -1"),
        (MPS, KEYS.replace("N 1", "N 2"), "line 1: the count is 2"),
        (MPS, KEYS.replace("N 1", ""), "line 1: the number of the follower's columns is missing"),
        (MPS, KEYS + "LO 2\n", "line 10: there are 2 costs for 1 column"),
        (MPS, KEYS.replace("OS 1", "OS 0"), "line 9: `0` is no sense"),
        (MPS, KEYS.replace("OS 1", "OS"), "line 9: OS has no value"),
        (MPS, KEYS + "XX 1\n", "line 10: `XX` is no key"),
        (KNAPSACK, BANS.replace("IC 2\n", ""), "line 15: a.mps has 3 columns, but there are 2 costs"),
        (KNAPSACK, BANS.replace("IB 2", ""), "line 14: the bans have costs but no budget"),
        (KNAPSACK, BANS.replace("LC 3", "LC 0"), "line 3: with IC and IB, the follower has all columns"),
        (KNAPSACK, BANS.replace("LR 4", "LR 0"), "line 9: with IC and IB, row 0 is the leader's budget"),
        (KNAPSACK.replace("UI bnd r 2", "LI bnd r 0"), BANS, "line 16: a ban on `r` needs its upper bound"),
    ],
)
def test_faults_in_the_aux_file(load, mps, aux, message):
    with pytest.raises(bl.DataError, match=f"a.aux, {message}"):
        load(mps, aux)


def test_a_missing_partner(write):
    mps, aux = write("a.mps", MPS), write("a.aux", KEYS)
    for files, message in (
        ([mps], "a.mps, line 1: .* Give its AUX file too: .*a.aux"),
        ([aux], "a.aux, line 1: .* Give its MPS file too: .*a.mps"),
        (
            [write("b.aux", SECTIONS + "@MPS\nb.mps\n")],
            "b.aux, line 15: there is no `b.mps` beside this file",
        ),
        ([mps, aux, write("c.dat", "")], "one .mps file and one .aux"),
    ):
        with pytest.raises(bl.DataError, match=message):
            bl.load(*files)


def test_gzip_files_that_are_damaged_or_vast(load, monkeypatch):
    with pytest.raises(bl.DataError, match="damaged or cut short"):
        load(gzip.compress(MPS.encode())[:-20])
    monkeypatch.setattr(text, "MOST_BYTES", 2**20)
    with pytest.raises(bl.DataError, match="unpacked, larger than the limit of 1 MiB"):
        load(gzip.compress(b"\n" * 2**21))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(st.data())
def test_a_mangled_pair_is_read_or_refused(tmp_path_factory, data):
    texts = [
        one.replace("\n", " \n ").split(" ")
        for one in data.draw(st.sampled_from([(MPS, SECTIONS), (KNAPSACK, BANS)]))
    ]
    stray = st.sampled_from(
        ["", "\n", "-1", "1e30", "inf", "RHS", "x", "N", "@MPS", "é", "'MARKER'", "E", "MI"]
    )
    for _ in range(data.draw(st.integers(1, 3))):
        words = data.draw(st.sampled_from(texts))
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(stray)
    files = [tmp_path_factory.mktemp("mangled") / name for name in ("a.mps", "a.aux")]
    for file, words in zip(files, texts, strict=True):
        file.write_text(" ".join(words), "utf-8")
    try:
        assert len(bl.load(*files).follower.y) > 0
    except bl.DataError as error:
        assert ", line " in str(error)


NUMBERS = st.one_of(st.integers(-9, 9), st.floats(1e-11, 1e15), st.floats(-1e15, -1e-11))
NAMES = st.text("abN019_.[](),-", min_size=1, max_size=12) | st.sampled_from(
    ["RHS", "BOUND", "ENDATA", "MAX"]
)


@st.composite
def linear_models(draw):
    def limits():
        lower, width = draw(st.integers(-99, 99)) / draw(st.sampled_from([1, 8])), draw(st.integers(0, 50))
        return draw(st.sampled_from([(lower, None), (None, lower), (lower, lower + width)]))

    columns, rows = (draw(st.lists(NAMES, min_size=2, max_size=6, unique=True)) for _ in range(2))
    model, split = pyo.ConcreteModel(), draw(st.integers(0, len(columns) - 1))
    model.follower = bl.Follower()
    model.x, model.follower.y = pyo.Var(columns[:split]), pyo.Var(columns[split:])
    variables = [*model.x.values(), *model.follower.y.values()]
    for variable in variables:
        variable.domain = draw(st.sampled_from([pyo.Reals, pyo.Integers]))
        variable.bounds = draw(st.sampled_from([limits(), (None, None), (0, 1), (0, None)]))
        if variable.is_integer():
            variable.bounds = [None if end is None else math.floor(end) for end in variable.bounds]

    def total(own):
        return pyo.quicksum((draw(NUMBERS) * one for one in own[1:]), (draw(NUMBERS) or 1) * own[0])

    split = draw(st.integers(0, len(rows)))
    for block, names in ((model, rows[:split]), (model.follower, rows[split:])):
        block.rows = pyo.Constraint(names)
        for name in names:
            lower, upper = limits()
            block.rows[name] = (lower, total(draw(st.permutations(variables))), upper)
    senses = st.sampled_from([pyo.minimize, pyo.maximize])
    used = sum(variables) / 1024  # an unused variable is no part of a model
    model.objective = pyo.Objective(expr=used + draw(NUMBERS), sense=draw(senses))
    model.follower.objective = pyo.Objective(expr=total([*model.follower.y.values()]), sense=draw(senses))
    return model


@given(linear_models())
def test_the_round_trip_changes_nothing(tmp_path_factory, model):
    instance, folder = instance_of(split_levels(model, Level, ONLY_ONE)), tmp_path_factory.mktemp("trip")
    (folder / "m.mps").write_text(mps_text(instance.program, "m"))
    (folder / "m.aux").write_text(aux_text(instance, "m", "m.mps"))
    assert statement(bl.load(folder / "m.aux")) == statement(model)


SCRIPT = """
import pyomo.environ as pyo
import blmodels as bl
model = pyo.ConcreteModel()
model.x = pyo.Var(["north gate", "north_gate"], bounds=(0, 4), within=pyo.Integers)
model.fee = pyo.Var(initialize=3)
model.fee.fix()
model.buyer = bl.Follower(model.x.index_set())
for name, buyer in model.buyer.items():
    buyer.y = pyo.Var(within=pyo.NonNegativeIntegers)
    buyer.room = pyo.Constraint(expr=2 * buyer.y + 1 <= model.x[name] + model.fee)
    buyer.gain = pyo.Objective(expr=buyer.y - model.x[name], sense=pyo.maximize)
model.profit = pyo.Objective(
    expr=sum(3 * model.buyer[name].y - model.x[name] for name in model.x) + 1, sense=pyo.maximize
)
"""


@pytest.mark.parametrize("name", ["m.mps", "m.mps.gz"])
def test_convert_solve_and_check(blmodels, blmodels_json, write, tmp_path, name):
    files, saved = [tmp_path / name, tmp_path / "m.aux"], tmp_path / "result.json"
    assert blmodels("convert", write("m.py", SCRIPT), "--out", files[0]).code == 0
    result = blmodels_json("solve", *files, "--method", "exact", "--out", saved)
    assert (result["status"], result["objective"]) == ("optimal", 2 * (3 * 3 - 4) + 1)
    assert blmodels_json("check", *files, "--result", saved)["verdict"] == "global"
    answer = next(iter(json.loads(saved.read_text())["followers"]["follower"]["variables"]))
    assert blmodels("check", *files, "--result", saved, "--set", f"{answer}=1").code == 1


def test_a_second_reader_agrees_with_what_is_written(blmodels, write, tmp_path):
    import pyscipopt

    assert blmodels("convert", write("m.py", SCRIPT), "--out", tmp_path / "m.mps").code == 0
    relaxation = pyscipopt.Model()
    relaxation.hideOutput()
    relaxation.readProblem(str(tmp_path / "m.mps"))
    relaxation.optimize()
    assert relaxation.getObjVal() == pytest.approx(-11)  # a maximum is written negated


def test_convert_refuses_with_a_repair(blmodels, write, tmp_path):
    pair = write("a.mps", MPS), write("a.aux", KEYS)
    for sources, out, message in (
        (["p1"], "b.mps", "is not linear"),
        (pair, "a.mps", "would overwrite an input"),
        (pair, "a.dat", "for the pair in .mps"),
    ):
        finished = blmodels("convert", *sources, "--out", tmp_path / out)
        assert (finished.code, message in finished.err) == (2, True), finished.err


def test_the_published_instances_survive_the_round_trip(shared, tmp_path):
    for one in mixed_integer.instances():
        first = instance_of(split_levels(mixed_integer.load(one), Level, ONLY_ONE))
        (tmp_path / "m.mps").write_text(mps_text(first.program, "m"))
        (tmp_path / "m.aux").write_text(aux_text(first, "m", "m.mps"))
        again = instance_of(split_levels(bl.load(tmp_path / "m.aux"), Level, ONLY_ONE))
        assert (first.program.columns, first.program.rows) == (again.program.columns, again.program.rows)
        assert (first.program.matrix != again.program.matrix).nnz == 0
        assert all(
            map(np.array_equal, (*first[1:], *first.program.bounds), (*again[1:], *again.program.bounds))
        )


@pytest.mark.parametrize(
    ("old", "new"), [(" b: x", " a: x"), ("Minimize\n cost:", "Minimize\n cost: [ x^2 ] / 2")]
)
def test_an_lp_file_is_taken_whole_or_not_at_all(write, old, new):
    with pytest.raises(bl.DataError, match=r"a\.lp: HiGHS cannot read all of this file"):
        bl.load(write("a.lp", LP.replace(old, new)), write("a.aux", SECTIONS))
