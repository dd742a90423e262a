"""A penalty for each feature, a weight for each training row, and the costs behind observed decisions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import linalg, optimize, sparse, special

import blmodels as bl

_LOG_PENALTY, _CLEANING_RIDGE = (-8.0, 2.0), 1e-2


class Samples(NamedTuple):
    training: sparse.csr_array
    targets: np.ndarray
    validation: sparse.csr_array
    answers: np.ndarray
    are_labels: bool


def sparse_samples(features: int, are_labels: bool, seed: int = 1) -> Samples:
    """Twice as many rows as features, with 20 entries each. A fifth of the features matter."""
    rng, parts, count = np.random.default_rng(seed), [], min(features, 20)
    truth = rng.normal(size=features) * (rng.random(features) < 0.2)
    for _ in range(2):
        rows = [
            (rng.normal(size=count), rng.choice(features, count, replace=False)) for _ in range(2 * features)
        ]
        values, columns = map(np.concatenate, zip(*rows, strict=True))
        inputs = sparse.csr_array((values, columns, count * np.arange(len(rows) + 1)), (len(rows), features))
        outputs = inputs @ truth + rng.normal(size=len(rows))
        parts += [inputs, np.sign(outputs) if are_labels else outputs]
    return Samples(*parts, are_labels)


def mislabelled_samples(rows: int, seed: int = 1) -> Samples:
    """Of 20 features. 30% of the training labels are flipped, and none of the 200 for validation."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=20) / 2
    training, validation = rng.normal(size=(rows, 20)), rng.normal(size=(200, 20))
    labels, answers = (np.sign(one @ truth + rng.normal(size=len(one)) / 2) for one in (training, validation))
    labels = np.where(rng.random(rows) < 0.3, -labels, labels)
    return Samples(sparse.csr_array(training), labels, sparse.csr_array(validation), answers, True)


def _losses(inputs: sparse.csr_array, targets: np.ndarray, weights: pyo.Var, are_labels: bool) -> Iterator:
    for i, target in enumerate(targets.tolist()):
        entries = slice(*inputs.indptr[i : i + 2])
        pairs = zip(inputs.data[entries].tolist(), inputs.indices[entries].tolist(), strict=True)
        score = sum(value * weights[j] for value, j in pairs)
        yield pyo.log(1 + pyo.exp(-target * score)) if are_labels else (score - target) ** 2


def _fitted(data: Samples) -> tuple[pyo.ConcreteModel, Iterator]:
    model = pyo.ConcreteModel()
    model.fit = bl.Follower()
    model.fit.w = pyo.Var(range(data.training.shape[1]))
    errors = _losses(data.validation, data.answers, model.fit.w, data.are_labels)
    model.error = pyo.Objective(expr=sum(errors) / len(data.answers))
    return model, _losses(data.training, data.targets, model.fit.w, data.are_labels)


def build_penalties(data: Samples) -> pyo.ConcreteModel:
    model, losses = _fitted(data)
    model.log_penalty = pyo.Var(list(model.fit.w), bounds=_LOG_PENALTY)
    penalty = sum(pyo.exp(model.log_penalty[j]) * weight**2 for j, weight in model.fit.w.items())
    model.fit.loss = pyo.Objective(expr=sum(losses) / len(data.targets) + penalty)
    return model


def build_cleaning(data: Samples) -> pyo.ConcreteModel:
    model, losses = _fitted(data)
    model.trust = pyo.Var(range(len(data.targets)), bounds=(0, 1))
    trusted = sum(model.trust[i] * loss for i, loss in enumerate(losses)) / len(data.targets)
    model.fit.loss = pyo.Objective(expr=trusted + _CLEANING_RIDGE * sum(w**2 for w in model.fit.w.values()))
    return model


def _loss(scores: np.ndarray, targets: np.ndarray, are_labels: bool) -> tuple[np.ndarray, ...]:
    """With its first and second derivatives."""
    if not are_labels:
        return (scores - targets) ** 2, 2 * (scores - targets), np.full(len(targets), 2.0)
    doubt = special.expit(-targets * scores)
    return np.logaddexp(0, -targets * scores), -targets * doubt, doubt * (1 - doubt)


def validated(data: Samples, trust: np.ndarray, penalty: np.ndarray, w: np.ndarray) -> tuple:
    """Newton's method, in place in w. The validation loss, its adjoint, and the training rows' slopes."""
    inputs, shares = data.training, trust / len(data.targets)
    inputs = inputs.toarray() if inputs.shape[1] <= 100 else inputs

    def total(w):
        return shares @ _loss(inputs @ w, data.targets, data.are_labels)[0] + penalty @ w**2

    for _ in range(100):
        _, slopes, bends = _loss(inputs @ w, data.targets, data.are_labels)
        hessian = inputs.T @ (inputs * (shares * bends)[:, None])
        factor = linalg.cho_factor(
            (hessian.toarray() if sparse.issparse(hessian) else hessian) + np.diag(2 * penalty)
        )
        step = linalg.cho_solve(factor, inputs.T @ (shares * slopes) + 2 * penalty * w)
        while total(w - step) > total(w) + 1e-13:
            step /= 2
        w -= step
        if not data.are_labels or abs(step).max() < 1e-6:
            break
    losses, outer, _ = _loss(data.validation @ w, data.answers, data.are_labels)
    return losses.mean(), linalg.cho_solve(factor, data.validation.T @ outer / len(outer)), slopes


def _least(function, start: np.ndarray, bounds: tuple[float, float]) -> float:
    options = {"maxfun": 200, "ftol": 1e-10, "gtol": 1e-9}
    return optimize.minimize(function, start, jac=True, bounds=[bounds] * start.size, options=options).fun


def tuned_penalties(data: Samples) -> float:
    """By hand: L-BFGS-B on implicit gradients, from the middle of the box."""
    w = np.zeros(data.training.shape[1])

    def error(logs):
        value, adjoint, _ = validated(data, np.ones(len(data.targets)), np.exp(logs), w)
        return value, -2 * np.exp(logs) * w * adjoint

    return _least(error, w + np.mean(_LOG_PENALTY), _LOG_PENALTY)


def cleaned(data: Samples) -> float:
    """Likewise."""
    w = np.zeros(data.training.shape[1])

    def error(trust):
        value, adjoint, slopes = validated(data, trust, 0 * w + _CLEANING_RIDGE, w)
        return value, -slopes * (data.training @ adjoint) / trust.size

    return _least(error, np.full(len(data.targets), 0.5), (0, 1))


class Decisions(NamedTuple):
    surcharges: np.ndarray  # by day and supplier
    seen: np.ndarray


def shares_at(costs: np.ndarray) -> np.ndarray:
    """For each row, the point of the unit simplex with the least `costs @ y + y @ y / 2`."""
    ranked = np.sort(-costs, axis=1)[:, ::-1]
    level = ((ranked.cumsum(axis=1) - 1) / np.arange(1, costs.shape[1] + 1)).max(axis=1)
    return np.maximum(-costs - level[:, None], 0)


def decisions(suppliers: int, seed: int = 1) -> Decisions:
    rng = np.random.default_rng(seed)
    truth, surcharges = rng.uniform(0.3, 0.7, suppliers), rng.uniform(0, 1, (3 * suppliers, suppliers))
    return Decisions(surcharges, shares_at(truth + surcharges) + 0.03 * rng.normal(size=surcharges.shape))


def build_inverse(data: Decisions) -> pyo.ConcreteModel:
    """The suppliers' costs that best explain a buyer's shares. Each day is a follower."""
    model, (days, suppliers) = pyo.ConcreteModel(), map(range, data.seen.shape)
    model.cost = pyo.Var(suppliers, bounds=(0, 1))

    def buying(day, k):
        day.y = y = pyo.Var(suppliers, bounds=(0, None))
        day.whole = pyo.Constraint(expr=sum(y.values()) == 1)
        day.bill = pyo.Objective(
            expr=sum((model.cost[j] + data.surcharges.item(k, j)) * y[j] + y[j] ** 2 / 2 for j in y)
        )

    model.day = bl.Follower(days, rule=buying)
    misses = (model.day[k].y[j] - data.seen.item(k, j) for k in days for j in suppliers)
    model.misfit = pyo.Objective(expr=sum(miss**2 for miss in misses))
    return model


def explained(data: Decisions, starts: int = 100) -> float:
    """By hand: the misfit has kinks and local minima, so this takes the best of many descents."""

    def misfit(costs):
        used = (y := shares_at(costs + data.surcharges)) > 0
        pull = 2 * (y - data.seen) * used
        return ((y - data.seen) ** 2).sum(), (
            used * (pull.sum(axis=1) / used.sum(axis=1))[:, None] - pull
        ).sum(axis=0)

    points = np.random.default_rng(0).uniform(0.4, 0.6, (starts, data.seen.shape[1]))
    return min(_least(misfit, start, (0, 1)) for start in points)
