"""Fit support vector regression with scikit-learn, tuned by an optimizer (Sumega et al. 2020)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.svm import SVR

from sunahead.base.numeric import Floats, round_significant
from sunahead.models.kernel import Kernel, on_grid
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.task import FitTask, log_scale, split_by_time

# The fit is quadratic in the rows, and the file keeps most of them, so larger histories are sampled.
MAX_ROWS = 1500
TUNING_ROWS = 300
VALIDATION_ROWS = 600
MIN_BIAS_ROWS = 300
C_RANGE = (0.03, 10.0)
EPSILON_RANGE = (0.01, 0.3)
GAMMA_RANGE = (0.03, 3.0)  # over the number of inputs
TOLERANCE_RANGE = (1e-4, 1e-2)


class Hyperparameters(NamedTuple):
    """An SVR's settings. The defaults are those of an untuned one. `gamma` is divided by the number of inputs."""

    c: float = 1.0
    epsilon: float = 0.1
    gamma: float = 1.0
    tolerance: float = 1e-3

    @classmethod
    def at(cls, point: Floats) -> "Hyperparameters":
        """Decode a point of the unit cube, which has the stopping tolerance only if it has four coordinates."""
        ranges = (C_RANGE, EPSILON_RANGE, GAMMA_RANGE, TOLERANCE_RANGE)
        return cls(*log_scale(point, *ranges[: len(point)]).tolist())


def fit(task: FitTask) -> Kernel:
    sample, checked = split_for_bias(task)
    hyperparameters = tune(task, *split_by_time(task.examples))
    kernel = export(fit_estimator(hyperparameters, sample))
    return scale_output(kernel, bias_factor(task, kernel.predict(checked.inputs), checked))


def split_for_bias(task: FitTask) -> tuple[Examples, Examples]:
    """Return the examples to fit, and those on which to measure the bias: the rest, if the row limit leaves enough.

    Otherwise the paper's method, which always corrects, takes the validation examples.
    """
    sample, rest = task.examples.random_split(max_rows(task), task.rng)
    if task.settings.as_published and len(rest) < MIN_BIAS_ROWS:
        return sample, split_by_time(task.examples)[1]
    return sample, rest


def max_rows(task: FitTask) -> int:
    """Return how many rows fit into the model file even if each is a support vector, at five bytes an input."""
    return min(MAX_ROWS, task.max_bytes // (5 * len(task.names) + 14))


def tune(task: FitTask, training: Examples, validation: Examples) -> Hyperparameters:
    """Search C, epsilon and gamma, and as published the stopping tolerance too."""
    if task.optimizer is None:
        return Hyperparameters()
    training = training.sample(TUNING_ROWS, task.rng)
    validation = validation.sample(VALIDATION_ROWS, task.rng)
    cached_errors: dict[bytes, float] = {}

    def errors(points: Floats) -> Floats:
        # Points that are nearly the same are fitted once: a settled swarm asks for little else.
        points = np.round(points * 100) / 100
        for point in points:
            if point.tobytes() not in cached_errors:
                estimator = fit_estimator(Hyperparameters.at(point), training)
                cached_errors[point.tobytes()] = validation.error_of(_unrounded_kernel(estimator))
        return np.array([cached_errors[point.tobytes()] for point in points])

    return Hyperparameters.at(task.search(errors, dimensions=4 if task.settings.as_published else 3))


def fit_estimator(hyperparameters: Hyperparameters, examples: Examples) -> SVR:
    c, epsilon, gamma, tolerance = hyperparameters
    estimator = SVR(C=c, epsilon=epsilon, gamma=float(f"{gamma / examples.inputs.shape[1]:.4g}"), tol=tolerance)
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return estimator.fit(on_grid(examples.inputs), examples.targets, sample_weight=examples.weights)


def export(estimator: SVR) -> Kernel:
    """Convert a scikit-learn SVR to the predictor that the agent runs."""
    return scale_output(_unrounded_kernel(estimator), 1.0)


def scale_output(kernel: Kernel, factor: float) -> Kernel:
    """Multiply the kernel's predictions by a factor, and round its coefficients for the model file."""
    weights = round_significant(factor * kernel.weights, 6)
    return replace(kernel, weights=weights, intercept=round(factor * kernel.intercept, 6))


def bias_factor(task: FitTask, predicted: Floats, checked: Examples) -> float:
    """Return the factor that corrects the bias of the predictions for these examples.

    It is the ratio of the means. As published it is 1 - MBE / the targets' range, which removes only part of a bias.
    """
    min_rows = 1 if task.settings.as_published else MIN_BIAS_ROWS
    if not task.settings.bias_correction or len(checked) < min_rows:
        return 1.0
    predicted_mean = float(np.average(predicted, weights=checked.weights))
    target_mean = float(np.average(checked.targets, weights=checked.weights))
    if task.settings.as_published:
        return 1 - (predicted_mean - target_mean) / max(float(np.ptp(task.examples.targets)), 1e-9)
    return target_mean / predicted_mean if predicted_mean > 0 else 1.0


def _unrounded_kernel(estimator: SVR) -> Kernel:
    intercept = float(estimator.intercept_[0])
    if not len(estimator.support_):  # every target lies within epsilon of the constant
        return Kernel(np.zeros((1, estimator.n_features_in_)), estimator.gamma, np.zeros(1), intercept)
    return Kernel(estimator.support_vectors_, estimator.gamma, estimator.dual_coef_[0], intercept)
