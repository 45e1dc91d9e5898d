"""Fit the P10 and P90 offsets by quantile regression on a predictor's misses."""

import numpy as np

from sunahead.arrays import Floats, rounded
from sunahead.models.band import Band, conditions
from sunahead.models.predictor import Predictor
from sunahead_trainer.fitting.task import Task

CONDITIONS = ("spread", "flicker", "index_day", "sun_now", "sun_then", "usual_then", "jitter", "index_last", "top")
QUANTILES = (0.1, 0.9)
ROUNDS = 40


def fit_band(predictor: Predictor, task: Task, names: tuple[str, ...] = CONDITIONS) -> Band:
    examples, inputs = task.examples, task.positions(names)
    index = predictor.predict(examples.inputs)
    columns, misses = conditions(index, examples.inputs[:, inputs]), examples.targets - index
    return Band(inputs, rounded([_quantile_regression(columns, misses, quantile) for quantile in QUANTILES], 3))


def _quantile_regression(columns: Floats, values: Floats, quantile: float) -> Floats:
    """By reweighted least squares, with a light ridge on all but the constant."""
    ridge = np.diag([1e-6, *[0.3] * 3, *[30.0] * (columns.shape[1] - 4)])
    coefficients: np.ndarray = np.zeros(columns.shape[1])
    coefficients[0] = np.quantile(values, quantile)
    for _ in range(ROUNDS):
        miss = values - columns @ coefficients
        weighted = columns.T * (np.where(miss > 0, quantile, 1 - quantile) / np.maximum(np.abs(miss), 0.002))
        coefficients = np.linalg.solve(weighted @ columns + ridge, weighted @ values)
    return coefficients
