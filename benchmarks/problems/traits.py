"""Seeded small models with the traits of real ones that strain a solver's tolerances."""

import random
from fractions import Fraction

from benchmarks.problems.rational_lp import Number, Row
from benchmarks.problems.rational_models import RationalModel, Variable

FAMILIES = ("integer", "linear", "integer", "quadratic", "integer", "linear", "game", "priced")
_SHARE_WITH_A_TRAIT = 0.35


def drawn(seed: int) -> tuple[RationalModel, list[str]]:
    """The model, and the names of its family and traits."""
    rng, family = random.Random(seed), FAMILIES[seed % len(FAMILIES)]
    model, names = _plain(rng, family), [family]
    for name, add in TRAITS.items():
        if rng.random() < _SHARE_WITH_A_TRAIT:
            add(model, rng)
            names.append(name)
    return model, names


def _plain(rng: random.Random, family: str) -> RationalModel:
    model, is_integer, is_game = RationalModel(), family == "integer", family == "game"
    followers = 2 if is_game or rng.random() < 0.15 else 1
    is_discrete_leader = is_integer or rng.random() < (0.6 if family == "priced" else 0.2)
    for level in range(1 + followers):
        for place in range(rng.randint(1, 2) + (level > 0 and followers == 1)):
            is_whole = is_integer and (place == 0 or rng.random() < 0.6) if level else is_discrete_leader
            lower = rng.choice([0, 0, 0, -1])
            upper = lower + rng.randint(1, 3 if is_whole else 9)
            costs = rng.randint(-9, 9), rng.randint(-4, 4) * (level > 0)
            model.add(Variable(level, lower, upper, is_whole, *costs))
    inside = [rng.randint(one.lower, one.upper) for one in model.variables]
    for level in range(1 + followers):
        seen = [j for j, one in enumerate(model.variables) if one.level in (0, level) or not level or is_game]
        for _ in range(rng.randint(1, 4 - followers) if level else rng.randint(0, 1)):
            factors = {j: _not_zero(rng, 5) for j in seen if rng.random() < 0.7}
            factors[rng.choice(model.places(level))] = _not_zero(rng, 5)
            is_equation = level > 0 and rng.random() < 0.12
            limit = sum(factor * inside[j] for j, factor in factors.items())
            model.rows.append(
                (level, Row(factors, limit + rng.randint(-1, 6) * (not is_equation), is_equation))
            )
        if level and not is_integer:
            _add_curvature(model, rng, level, seen, family in ("quadratic", "game"))
    if is_game:
        shared = {j: rng.randint(1, 3) for k in model.followers for j in model.places(k)}
        limit = sum(factor * inside[j] for j, factor in shared.items()) + rng.randint(0, 2)
        model.rows += [(k, Row(dict(shared), limit)) for k in model.followers]
    if family == "priced":
        _add_prices(model, rng)
    return model


def _not_zero(rng: random.Random, most: int) -> int:
    return rng.choice([-1, 1]) * rng.randint(1, most)


def _add_curvature(
    model: RationalModel, rng: random.Random, level: int, seen: list[int], is_own: bool
) -> None:
    """Others' variables move the follower's costs, and its own make them convex."""
    own = model.places(level)
    root = {j: [rng.randint(-2, 2) * is_own for _ in own] for j in own}
    for j in own:
        products = {i: Fraction(sum(a * b for a, b in zip(root[i], root[j], strict=True))) for i in own}
        others = {i: rng.randint(-2, 2) for i in seen if i not in own and rng.random() < 0.4}
        model.variables[j].curvature = {i: factor for i, factor in (products | others).items() if factor}


def _add_prices(model: RationalModel, rng: random.Random) -> None:
    """Sometimes of an equation that is written as two rows, whose duals have no limit."""
    i = _followers_row(model, rng)
    model.prices[i], (level, row) = _not_zero(rng, 4), model.rows[i]
    if rng.random() < 0.4 and not row.is_equation:
        model.rows.append((level, Row({j: -factor for j, factor in row.factors.items()}, -row.limit)))


def _followers_row(model: RationalModel, rng: random.Random) -> int:
    return rng.choice([i for i, (level, _) in enumerate(model.rows) if level])


def _add_paid_penalty(model: RationalModel, rng: random.Random) -> None:
    """A shortfall eases a row at a great cost. The row is tightened, so that it is often needed."""
    level, row = model.rows[i := _followers_row(model, rng)]
    penalty = 10 ** rng.randint(4, 8)
    cost = rng.choice([0, 0, 1, penalty])
    short = model.add(Variable(level, 0, rng.choice([None, 100, 10**6]), False, cost, penalty))
    tenth = Fraction(1, rng.choice([1, 10]))
    factors = {j: factor * tenth for j, factor in (row.factors | {short: -1}).items()}
    model.rows[i] = level, Row(factors, (row.limit - rng.randint(0, 12)) * tenth, row.is_equation)


def _add_big_m_rows(model: RationalModel, rng: random.Random) -> None:
    """A binary variable switches a follower's variable, or one of its rows, off."""
    for _ in range(rng.randint(1, 2)):
        big = rng.choice([1, 1, 3]) * 10 ** rng.choice([3, 4, 5, 6, 6, 7, 8, 9, 9, 12]) + rng.choice(
            [0, 0, 3]
        )
        level, row = model.rows[i := _followers_row(model, rng)]
        is_own = rng.random() < 0.3 and any(model.variables[j].is_integer for j in model.places(level))
        own = rng.choice(model.places(level))
        switch = model.add(
            Variable(level * is_own, 0, 1, True, rng.randint(-5, 5), rng.randint(0, 4) * is_own)
        )
        if row.is_equation or rng.random() < 0.6:
            row, i = Row({own: 1}, 0), len(model.rows)
        sign = rng.choice([-1, 1])
        limit = row.limit + big * (sign > 0 and rng.random() < 0.8)
        model.rows[i : i + 1] = [(level, Row({switch: sign * big} | row.factors, limit))]


def _add_thin_margin(model: RationalModel, rng: random.Random) -> None:
    """The leader needs one of a follower's rows to be slack by a little, or that row is moved by a little."""
    level, row = model.rows[i := _followers_row(model, rng)]
    thinner = Row(dict(row.factors), row.limit - Fraction(1, 10 ** rng.randint(2, 4)))
    if row.is_equation or rng.random() < 0.6:
        model.rows.append((0, thinner._replace(limit=thinner.limit + row.is_equation)))
    else:
        model.rows[i] = level, thinner


def _add_money_sizes(model: RationalModel, rng: random.Random) -> None:
    """Costs in thousands or millions and cents, beside small ones; and quantities in large units."""

    def amount() -> Number:
        return Fraction(rng.randint(10**4, 10 ** rng.randint(5, 9)), 100)

    for level in (0, *model.followers):
        times = amount()
        for one in model.variables:
            if not level:
                one.cost *= rng.choice([times, times, amount(), 1])
            elif one.level == level:
                one.slope *= times if one.curvature else rng.choice([times, times, times, 1])
                one.curvature = {i: factor * times for i, factor in one.curvature.items()}
    for i, (level, row) in enumerate(model.rows):
        if rng.random() < 0.3:
            times = amount()
            factors = {j: factor * times for j, factor in row.factors.items()}
            model.rows[i] = level, row._replace(factors=factors, limit=row.limit * times)
    for j, one in enumerate(model.variables):
        if not one.is_integer and rng.random() < 0.3:
            _change_unit(model, j, Fraction(10 ** rng.randint(2, 6)))


def _change_unit(model: RationalModel, j: int, times: Fraction) -> None:
    one = model.variables[j]
    one.lower, one.upper = (None if end is None else end * times for end in (one.lower, one.upper))
    one.cost, one.slope = one.cost / times, one.slope / times
    one.curvature = {i: factor / times for i, factor in one.curvature.items()}
    for factors in (*(row.factors for _, row in model.rows), *(other.curvature for other in model.variables)):
        if j in factors:
            factors[j] /= times


def _add_vast_bounds(model: RationalModel, rng: random.Random) -> None:
    """They stand for none. The real bound is often kept as a row."""
    vast = 10 ** rng.choice([9, 10, 12, 15, 18, 20, 30])
    for j, one in enumerate(model.variables):
        for sign, side in ((-1, "lower"), (1, "upper")):
            end = getattr(one, side)
            if not one.is_integer and end is not None and rng.random() < 0.5:
                setattr(one, side, sign * vast if rng.random() < 0.85 else None)
                if rng.random() < 0.6:
                    model.rows.append((one.level, Row({j: sign}, sign * end)))
                elif rng.random() < 0.2:
                    model.rows.append((one.level, Row({j: sign}, vast)))


TRAITS = {
    "paid penalty": _add_paid_penalty,
    "big-M rows": _add_big_m_rows,
    "thin margin": _add_thin_margin,
    "money sizes": _add_money_sizes,
    "vast bounds": _add_vast_bounds,
}
