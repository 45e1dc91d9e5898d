"""The agent's numpy gives what scikit-learn's own predict does, after a trip through JSON."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

from sunahead.base.checked import CheckedMapping
from sunahead.models.weather_classes import WeatherClasses
from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.families import mlp, svr, svr_classes
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fitting.task import FitTask

RNG = np.random.default_rng(0)
X, UNSEEN = RNG.normal(size=(2, 400, 4))
EXAMPLES = Examples(X, np.sin(X[:, 0]) + 0.3 * X[:, 1] + 0.1 * RNG.normal(size=400), RNG.uniform(0.5, 1.5, 400))


def reloaded(predictor):
    return type(predictor).from_json(CheckedMapping(json.loads(json.dumps(predictor.to_json())), "m"), 4)


def make_task(examples, family="svr", **options):
    recipe = make_recipe(family, **options)
    return FitTask(
        examples, ("a_hour", "b", "c", "d"), 60, recipe.settings, recipe.rule, np.random.default_rng(0), 30_000
    )


@pytest.mark.parametrize("point", [0.0, 0.5, 1.0])
def test_svr(point):
    estimator = svr.fit_estimator(svr.Hyperparameters.at(np.full(3, point)), EXAMPLES)
    np.testing.assert_allclose(reloaded(svr.export(estimator)).predict(UNSEEN), estimator.predict(UNSEEN), atol=1e-4)


def test_svr_of_a_constant():
    estimator = svr.fit_estimator(svr.Hyperparameters.at(np.full(3, 0.5)), replace(EXAMPLES, targets=np.full(400, 0.7)))
    np.testing.assert_allclose(reloaded(svr.export(estimator)).predict(UNSEEN), 0.7)


def test_mlp():
    network = mlp.fit_estimator(EXAMPLES, units=6, decay=0.1, iterations=50, seed=0)
    np.testing.assert_allclose(reloaded(mlp.export(network)).predict(UNSEEN), network.predict(UNSEEN), atol=1e-4)


@pytest.mark.parametrize("edges", [[0], [-0.5, 0.5]])
def test_weather_classes_weight_each_svr_by_its_probability(edges):
    labels = np.digitize(X[:, 0], edges)
    classifier = mlp.fit_quietly(
        MLPClassifier((4,), activation="tanh", solver="lbfgs", alpha=1, random_state=0), X[:, :2], labels
    )
    estimators = [
        svr.fit_estimator(svr.Hyperparameters.at(np.full(3, 0.5)), EXAMPLES[labels == label])
        for label in np.unique(labels)
    ]
    ours = WeatherClasses(np.arange(2), svr_classes.export_classifier(classifier), tuple(map(svr.export, estimators)))
    theirs = (classifier.predict_proba(UNSEEN[:, :2]).T * [estimator.predict(UNSEEN) for estimator in estimators]).sum(
        axis=0
    )
    np.testing.assert_allclose(reloaded(ours).predict(UNSEEN), theirs, atol=1e-4)


@pytest.mark.parametrize("family", [svr, svr_classes])
def test_a_long_history_is_sampled_to_fit_the_file(family):
    rng = np.random.default_rng(1)
    noise = Examples(rng.uniform(-8, -1, (20_000, 4)), rng.normal(size=20_000), np.ones(20_000))
    predictor = family.fit(make_task(noise, evaluations=10))
    assert 20_000 < len(json.dumps(predictor.to_json(), separators=(",", ":"))) <= 30_000


def test_classes_that_differ_are_kept_and_classes_that_do_not_are_merged():
    rng = np.random.default_rng(1)
    inputs = rng.normal(size=(3000, 4))
    kind = rng.integers(5, size=3000)
    inputs[:, 0] = kind / 10
    distinct = (-1) ** kind * inputs[:, 1]
    alike = np.sin(2 * inputs[:, 1]) * inputs[:, 2]

    def count_classes(targets):
        task = make_task(Examples(inputs, targets, np.ones(3000)), "svr-classes", optimizer="pso")
        return len(svr_classes.fit(task).experts)

    assert count_classes(distinct) == 5
    assert count_classes(alike) < 5


@pytest.mark.parametrize(("paper", "factor"), [(None, 0.8), ("sumega-2020", 0.875)])
def test_bias_correction(paper, factor):
    unseen = Examples(X, np.tile([0.0, 0.8], 200), np.ones(400))  # a mean of 0.4, in a range of 0.8
    assert svr.bias_factor(make_task(unseen, paper=paper), np.full(400, 0.5), unseen) == pytest.approx(factor)
