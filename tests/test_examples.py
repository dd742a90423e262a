"""Each example prints the answer on its page, and that answer is found again without blmodels' solvers."""

import itertools
import re
import shlex
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import linprog, minimize

import blmodels as bl

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(script.parent.name for script in EXAMPLES.glob("*/run.py"))


def page(name):
    return (EXAMPLES / name / "README.md").read_text(encoding="utf-8")


def answer(name):
    """The output that the page shows under `$ python run.py`."""
    (shown,) = re.findall(r"^\$ python \S*run\.py.*\n((?:.*\n)+?)```", page(name), re.MULTILINE)
    return shown


def data(name):
    return bl.load(EXAMPLES / name / "model.py", EXAMPLES / name / "data.dat")


def listed(names, values, decimals=2):
    return ", ".join(f"{name} {value:.{decimals}f}" for name, value in zip(names, values, strict=True))


def test_the_index_lists_every_folder():
    linked = re.findall(r"^\| \[.*?\]\(([\w-]+)/README.md\)", page("."), re.MULTILINE)
    folders = {model.parent.name for model in EXAMPLES.glob("*/model.py")}
    assert folders == set(NAMES) != set()
    assert folders <= set(linked)


@pytest.mark.parametrize("name", NAMES)
def test_the_script_prints_the_answer_on_the_page(name, tmp_path):
    command = [sys.executable, EXAMPLES / name / "run.py", "out.png"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout == answer(name)
    assert imread(tmp_path / "out.png")[..., :3].std() > 0.05  # not blank
    assert (EXAMPLES / name / "picture.png").stat().st_size < 60_000


@pytest.mark.parametrize(
    ("name", "command"),
    [
        (name, command)
        for name in NAMES
        for command in re.findall(r"^blmodels (.*)", page(name), re.MULTILINE)
    ],
)
def test_the_command_on_the_page_solves_the_same_files(name, command, blmodels_json, monkeypatch):
    monkeypatch.chdir(EXAMPLES / name)
    result = blmodels_json(*shlex.split(command))
    assert result["status"] == ("optimal" if "exact" in command else "feasible")


def test_the_tour_runs_in_a_kernel(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    tour = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in tour.cells)
    NotebookClient(tour, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in tour.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    shown = [output.data for output in outputs if "data" in output]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert "tea 3.00, coffee 5.00, dual 3.00" in printed
    assert "profit 72, verdict failed" in printed
    assert "optimal: profit 50.00, bound 50.00" in printed
    assert "total time 628.6, against 720.2" in printed
    assert "objective <b>50</b>" in shown[0]["text/html"]
    assert sum("image/png" in one for one in shown) == 2
    assert "Total travel time" in (tmp_path / "tolls.html").read_text(encoding="utf-8")


def test_the_offers_against_a_grid_of_markets_cleared_with_shift_factors():
    m = data("electricity-market")
    incidence = np.array([[(bus == i) - (bus == j) for bus in m.BUSES] for i, j in m.LINES])
    susceptance = incidence / np.array([[m.reactance[line]] for line in m.LINES])
    shift = susceptance @ np.linalg.pinv(incidence.T @ susceptance)
    shift = np.vstack([shift, -shift])
    sited = np.array([[m.bus[plant] == bus for plant in m.PLANTS] for bus in m.BUSES], float)
    demand, cost = np.array(list(m.demand.values())), np.array(list(m.cost.values()), float)
    room = np.tile(list(m.rating.values()), 2) + shift @ demand
    bounds, own = [(0, most) for most in m.capacity.values()], np.isin(list(m.PLANTS), list(m.OWN))

    def clear(offers):
        asked = cost.copy()
        asked[own] = np.array(offers) - 1e-5  # wins the ties
        market = linprog(asked, shift @ sited, room, [np.ones(len(cost))], [demand.sum()], bounds)
        prices = market.eqlin.marginals + shift.T @ market.ineqlin.marginals
        return ((prices @ sited - cost) * market.x)[own].sum(), prices

    grid = itertools.product(*(np.arange(least, m.offer_cap.value + 1, 2.5) for least in cost[own]))
    best = max(map(clear, grid), key=lambda outcome: outcome[0])
    for case, (profit, prices) in {"at cost": clear(cost[own]), "strategic": best}.items():
        lines = rf"{case}: profit \${profit:.0f} .*\n.*\n  prices: {listed(m.BUSES, prices)}\n"
        assert re.search(lines, answer("electricity-market"))


def test_the_tariff_against_a_grid_of_discounts():
    """Owners heed only the differences of the prices, and switch hours at whole tenths of a cent."""
    m = data("retail-tariff")
    band = np.array([list(m.BANDS).index(m.band[t]) for t in m.HOURS])
    wholesale, base = np.array(list(m.wholesale.values())), np.array(list(m.base_load.values()))
    steps = np.arange(-200, 201) / 10
    prices = np.array(list(itertools.product([0], steps, steps)))
    # Raising all prices alike only adds to the margin, so they rise until a limit stops them.
    to_fair = m.flat_price.value - prices[:, band] @ base / base.sum()
    prices += np.minimum(to_fair, m.price_cap.value - prices.max(axis=1))[:, None]
    prices = prices[prices.min(axis=1) >= 0]

    earned = prices[:, band] - wholesale
    margin = earned @ base
    for name in m.APPLIANCES:
        wait = np.arange(m.window[name])
        hours = (m.ready[name] + wait) % 24
        burden = prices[:, band[hours]] + m.impatience[name] * wait - 1e-6 * earned[:, hours]
        use = np.clip(m.energy[name] - m.power[name] * wait, 0, m.power[name])  # the best hours first
        margin += m.share[name] * np.take_along_axis(earned[:, hours], burden.argsort(), axis=1) @ use

    best, (flat,) = margin.argmax(), margin[np.ptp(prices, axis=1) == 0]
    shown = answer("retail-tariff")
    assert f"flat: margin {flat:.2f} cents" in shown
    assert (
        f"use: margin {margin[best]:.2f} cents (optimal)\n  prices: {listed(m.BANDS, prices[best])}" in shown
    )


def test_the_parks_against_every_plan_in_merit_order():
    m, shown = data("risky-investment"), answer("risky-investment")
    costs, capacities = zip(*sorted((m.cost[plant], m.capacity[plant]) for plant in m.PLANTS), strict=True)
    plans = 100 * np.array(list(itertools.product(range(6), repeat=2)))
    sold = plans @ np.array([[m.output[s, park] for s in m.SCENARIOS] for park in m.PARKS])
    marginal = np.searchsorted(np.cumsum(capacities), [*m.demand.values()] - sold + 1e-6)  # a tie goes up
    profits = np.sort(np.take(costs, marginal) * sold - (plans @ [*m.outlay.values()])[:, None])
    mean, worst = profits.mean(axis=1), profits[:, :8].mean(axis=1)
    for aversion in 0, 0.5:
        best = ((1 - aversion) * mean + aversion * worst).argmax()
        parks = "wind {} MW, solar {} MW".format(*plans[best])
        profit = f"mean profit {mean[best]:.0f}, and {worst[best]:.0f} in"
        assert f"aversion {aversion}: {parks} (proved: True)\n  {profit}" in shown


def test_the_checkpoints_against_every_placement():
    m, shown = data("network-interdiction"), answer("network-interdiction")
    graph = nx.Graph(list(m.ROADS))

    def journey(watched):
        for road in m.ROADS:
            graph.edges[road]["weight"] = m.time[road] + m.delay[road] * (road in watched)
        return nx.dijkstra_path_length(graph, m.origin.value, m.destination.value)

    for teams in range(m.teams.value + 1):
        minutes = {watched: journey(watched) for watched in itertools.combinations(m.ROADS, teams)}
        longest = max(minutes.values())
        assert f"teams {teams}: the journey takes {longest} minutes" in shown
    (best,) = [watched for watched in minutes if minutes[watched] == longest]
    assert f"checkpoints: {', '.join(map('-'.join, best))}\n" in shown


def test_the_charges_against_a_grid_of_equilibria_over_all_routes():
    m, shown = data("road-tolls"), answer("road-tolls")
    text = (EXAMPLES / "road-tolls" / "network.dat").read_text(encoding="utf-8")
    links, trips, _ = (
        [row.split() for row in rows.splitlines()] for rows in re.findall(r":=\n([^;]*)", text)
    )
    free_time, capacity = np.array([link[3:] for link in links], float).T
    graph = nx.DiGraph([link[1:3] for link in links])
    routes = [
        (pair, [tuple(link[1:3]) in itertools.pairwise(nodes) for link in links])
        for pair, (origin, destination, _) in enumerate(trips)
        for nodes in nx.all_simple_paths(graph, origin, destination)
    ]
    serves = np.array([[pair == one for one, _ in routes] for pair in range(len(trips))], float)
    demand = np.array([trip[2] for trip in trips], float)
    carries = np.array([uses for _, uses in routes]).T * (demand @ serves)  # flow per share of a route
    charged = np.array([[link[0] in m.CHARGED[scheme] for scheme in m.SCHEMES] for link in links])

    def total_time(charges, steepness=0.15):
        def beckmann(shares):
            flow = carries @ shares
            delay, fixed = free_time * steepness * (flow / capacity) ** 4, free_time + charged @ charges
            return flow @ (fixed + delay / 5) / 1e4, (fixed + delay) @ carries / 1e4

        start = 1 / (serves.sum(axis=1) @ serves)
        whole = {"type": "eq", "fun": lambda shares: serves @ shares - 1, "jac": lambda _: serves}
        found = minimize(
            beckmann, start, jac=True, bounds=[(0, 1)] * len(start), constraints=whole, tol=1e-14
        )
        flow = carries @ found.x
        return flow @ (free_time * (1 + 0.15 * (flow / capacity) ** 4))

    charges = [float(charge) for charge in re.search(r"cordon (\S+), bridge (\S+)", shown).groups()]
    least = total_time(charges)
    assert f"no charges:     {total_time([0, 0]):.0f} " in shown
    assert f"these charges:  {least:.0f} " in shown
    assert f"system optimum: {total_time([0, 0], steepness=5 * 0.15):.0f} " in shown  # at marginal costs
    near = [np.add(charges, step) for step in itertools.product([-0.05, 0, 0.05], repeat=2) if any(step)]
    assert least < min(map(total_time, [*near, *itertools.product(range(0, 11, 2), repeat=2)]))


def test_the_knockouts_against_every_mutant():
    m, shown = data("gene-knockout"), answer("gene-knockout")
    steady = {
        "A_eq": [[m.makes[r, i] for r in m.REACTIONS] for i in m.METABOLITES],
        "b_eq": [0] * len(m.METABOLITES),
    }

    def extreme(reaction, sign, bounds):
        found = linprog([-sign * (r == reaction) for r in m.REACTIONS], bounds=[*bounds.values()], **steady)
        return -sign * found.fun if found.success else -np.inf

    mutants = []
    for count in range(m.knockouts.value + 1):
        for deleted in itertools.combinations(m.CANDIDATES, count):
            bounds = {r: (m.least[r], 0 if r in deleted else m.most[r]) for r in m.REACTIONS}
            if (growth := extreme("growth", 1, bounds)) >= m.least_growth.value:
                bounds["growth"] = (growth - 1e-9, None)
                most, least = (extreme(m.product.value, sign, bounds) for sign in (1, -1))
                mutants.append((most, least, growth, deleted))
        most, least, growth, deleted = max(mutants)
        assert f"knockouts {count}: succinate {most:z.2f}, growth {growth:.3f}" in shown
        assert least == pytest.approx(most, abs=1e-4)
    assert f"deleted: {', '.join(deleted)}\n" in shown


def test_the_penalties_against_a_grid_of_fits_by_coordinate_descent():
    m, shown = data("hyperparameters"), answer("hyperparameters")
    parts = {}
    for part in "training", "validation", "test":
        rows = [i for i in m.ROWS if m.part[i] == part]
        parts[part] = np.array([[m.x[i, j] for j in m.FEATURES] for i in rows]), [m.y[i] for i in rows]
    x, y = parts["training"]
    gram, moment = x.T @ x / len(y), x.T @ y / len(y)

    def fit(lasso, ridge):
        weights = np.zeros((len(lasso), len(moment)))
        for _, j in itertools.product(range(1500), range(len(moment))):
            pull = moment[j] - weights @ gram[j] + gram[j, j] * weights[:, j]
            weights[:, j] = np.sign(pull) * np.maximum(abs(pull) - lasso / 2, 0) / (gram[j, j] + ridge)
        return weights

    def errors(weights):
        return np.stack([((weights @ x.T - y) ** 2).mean(axis=-1) for x, y in parts.values()], axis=-1)

    centre = np.array([0.5, 0.5])
    for reach in 0.5 / 5.0 ** np.arange(7):  # each grid is finer, and lies round the last one's best point
        steps = np.linspace(-reach, reach, 31)
        grid = np.clip(centre + list(itertools.product(steps, steps)), 0, 1)
        weights = fit(*grid.T)
        best = errors(weights)[:, 1].argmin()
        centre = grid[best]

    plain = np.linalg.lstsq(x, y)[0]
    dropped = [name for name, weight in zip(m.FEATURES, weights[best], strict=True) if weight == 0]
    assert shown.splitlines()[1:5] == [
        f"  errors: {listed(parts, errors(plain), 3)}",
        f"tuned: {listed(['lasso', 'ridge'], centre, 3)}",
        f"  errors: {listed(parts, errors(weights[best]), 3)}",
        f"  dropped: {', '.join(dropped)}",
    ]


def test_the_cournot_tax_by_rounds_of_best_answers():
    model = data("cournot-tax")
    cost, top, rate = (
        np.array([*one.values()]) for one in (model.unit_cost, model.capacity, model.emission_rate)
    )
    choke, slope, damage = model.choke_price.value, model.slope.value, model.damage.value
    taxes = np.arange(0, 2 * damage, 0.01)
    outputs = np.zeros((cost.size, taxes.size))
    for _, i in itertools.product(range(100), range(cost.size)):
        room = (choke - cost[i] - taxes * rate[i]) / slope - (outputs.sum(axis=0) - outputs[i])
        outputs[i] = np.clip(room / 2, 0, top[i])
    sales = outputs.sum(axis=0)
    welfare = choke * sales - slope * sales**2 / 2 - (cost + damage * rate) @ outputs
    assert f"tax {taxes[welfare.argmax()]:5.2f}: welfare {welfare.max():.1f}" in answer("cournot-tax")


def test_the_tied_prices_among_all_whole_ones():
    model = data("tied-prices")
    worth = np.array([[0, *model.worth[kind, :]] for kind in model.KINDS])
    prices = np.array([(0, *own) for own in itertools.product(*map(range, worth.max(axis=0)[1:] + 1))])
    surplus, margins = worth[:, None] - prices, prices - [0, *model.cost.values()]
    tied = np.where(surplus == surplus.max(axis=2, keepdims=True), margins, np.nan)
    hoped, feared = (
        np.array([*model.customers.values()]) @ pick(tied, axis=2) for pick in (np.nanmax, np.nanmin)
    )
    assert f"profit {hoped.max():.2f}, and {feared[hoped.argmax()]:.2f} at worst" in answer("tied-prices")


def _shed(m, cut):
    """With the flows written by the angles alone."""
    lines = [line for line in m.LINES if line not in cut]
    ends = np.array([[(bus == m.start[line]) - (bus == m.end[line]) for bus in m.BUSES] for line in lines])
    flows = ends / np.array([[m.reactance[line]] for line in lines])
    ones, nothing = np.eye(len(m.BUSES)), np.zeros((2 * len(lines), 2 * len(m.BUSES)))
    bounds = [(None, None)] * len(m.BUSES) + [
        (0, most[bus]) for most in (m.capacity, m.demand) for bus in m.BUSES
    ]
    limits = (np.c_[np.r_[flows, -flows], nothing], [m.rating[line] for line in lines] * 2)
    balance = (np.c_[-ends.T @ flows, ones, ones], [m.demand[bus] for bus in m.BUSES])
    return linprog(np.repeat([0, 0, 1], len(m.BUSES)), *limits, *balance, bounds).fun


def test_the_attacks_against_every_set_of_lines():
    m, shown = data("grid-attack"), answer("grid-attack")
    for count in range(1, m.attacks.value + 1):
        shed, cut = max((_shed(m, cut), cut) for cut in itertools.combinations(m.LINES, count))
        assert f"lines {count}: {shed:z.1f} MW shed (optimal)" in shown
    assert f"cut {', '.join(cut)}\n" in shown


def _run(script, *arguments):
    return subprocess.run(
        [sys.executable, "-B", EXAMPLES / script, *arguments], capture_output=True, text=True
    )


def test_a_real_grid_from_a_matpower_file(tmp_path):
    pytest.importorskip("matpowercaseframes", reason="it comes with the extra 'examples'")
    m = data("grid-attack")
    number = {bus: 10 + i for i, bus in enumerate(m.BUSES)}
    tables = {
        "bus": [[number[bus], 1, m.demand[bus], *[0] * 10] for bus in m.BUSES],
        "gen": [[number[bus], 0, 0, 0, 0, 1, 100, 1, m.capacity[bus] / 2, 0] for bus in [*m.BUSES] * 2],
        "branch": [
            [
                number[m.start[line]],
                number[m.end[line]],
                0,
                m.reactance[line],
                0,
                m.rating[line],
                0,
                0,
                0,
                0,
                is_on,
                0,
                0,
            ]
            for is_on in (0, 1)
            for line in m.LINES
        ],
    }
    text = "function mpc = made_up\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        text += f"mpc.{name} = [\n" + "".join("\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"
    (tmp_path / "case.m").write_text(text)
    assert _run("grid-attack/real_grid.py", tmp_path / "case.m").stdout.startswith("80.0 MW shed (optimal)")
    (tmp_path / "case.m").write_text("nothing")
    assert "is no MATPOWER case" in _run("grid-attack/real_grid.py", tmp_path / "case.m").stderr


def test_a_real_network_from_an_sbml_file():
    cobra = pytest.importorskip("cobra", reason="it comes with the extra 'examples'")
    core = Path(cobra.__file__).parent / "data" / "textbook.xml.gz"
    printed = _run(
        "gene-knockout/real_network.py", core, "EX_succ_e", "--knockouts", "3", "--without", "EX_o2_e"
    ).stdout
    network = cobra.io.read_sbml_model(core)
    network.reactions.EX_o2_e.lower_bound = 0
    for name in printed.splitlines()[1].removeprefix("deleted: ").split(", "):
        network.reactions.get_by_id(name).knock_out()
    most = cobra.flux_analysis.flux_variability_analysis(network, ["EX_succ_e"], processes=1).maximum.item()
    assert printed.startswith(f"EX_succ_e {most:.3f}, growth {network.slim_optimize():.3f} (optimal)")
    assert most == pytest.approx(9.39147)
    assert "has no reaction EX_gold" in _run("gene-knockout/real_network.py", core, "EX_gold").stderr
