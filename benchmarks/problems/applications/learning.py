"""Hyper-parameters by three-fold cross-validation. `size` is the number of samples."""

from collections.abc import Callable
from types import SimpleNamespace as Data

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

import blmodels as bl

_FEATURES, _FOLDS = range(20), range(3)
_RELEVANT = 5  # of the features


def data_learning(size: int, seed: int) -> Data:
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(size, len(_FEATURES)))
    weights = rng.normal(size=len(_FEATURES)) * (np.array(_FEATURES) < _RELEVANT)
    outputs = inputs @ weights + 2 * rng.normal(size=size)
    return Data(
        inputs=inputs.tolist(),
        outputs=outputs.tolist(),
        labels=np.sign(outputs).tolist(),
        training=[[i for i in range(size) if i % len(_FOLDS) != k] for k in _FOLDS],
        validation=[list(range(k, size, len(_FOLDS))) for k in _FOLDS],
    )


def _regression(size: int, seed: int, penalty: Callable) -> pyo.ConcreteModel:
    data, model = data_learning(size, seed), pyo.ConcreteModel()
    model.strength = pyo.Var(bounds=(1e-4, 10))

    def error(fold, samples):
        predicted = {i: sum(data.inputs[i][j] * fold.w[j] for j in _FEATURES) for i in samples}
        return sum((predicted[i] - data.outputs[i]) ** 2 for i in samples)

    def fit(fold, k):
        fold.w, samples = pyo.Var(_FEATURES), data.training[k]
        penalties = model.strength * sum(map(penalty, fold.w.values()))
        fold.loss = pyo.Objective(expr=error(fold, samples) / (2 * len(samples)) + penalties)

    model.fold = bl.Follower(_FOLDS, rule=fit)
    model.error = pyo.Objective(expr=sum(error(model.fold[k], data.validation[k]) for k in _FOLDS) / size)
    return model


def build_ridge(size: int, seed: int) -> pyo.ConcreteModel:
    """The ridge penalty with the least validation error."""
    return _regression(size, seed, lambda weight: weight**2 / 2)


def build_lasso(size: int, seed: int) -> pyo.ConcreteModel:
    """The lasso penalty with the least validation error, written with abs."""
    return _regression(size, seed, abs)


def build_svm(size: int, seed: int) -> pyo.ConcreteModel:
    """The C of a linear support vector machine with the least validation hinge loss."""
    data, model = data_learning(size, seed), pyo.ConcreteModel()
    model.C = pyo.Var(bounds=(1e-3, 10))

    def margin(fold, i):
        return data.labels[i] * (sum(data.inputs[i][j] * fold.w[j] for j in _FEATURES) + fold.bias)

    def fit(fold, k):
        fold.w, fold.bias = pyo.Var(_FEATURES), pyo.Var()
        fold.slack = pyo.Var(data.training[k], bounds=(0, None))
        fold.fit = pyo.Constraint(data.training[k], rule=lambda _, i: margin(fold, i) >= 1 - fold.slack[i])
        norm = sum(weight**2 for weight in fold.w.values())
        fold.loss = pyo.Objective(expr=norm / 2 + model.C * sum(fold.slack.values()))

    model.fold = bl.Follower(_FOLDS, rule=fit)
    hinges = (MaxExpression((0, 1 - margin(model.fold[k], i))) for k in _FOLDS for i in data.validation[k])
    model.error = pyo.Objective(expr=sum(hinges) / size)
    return model
