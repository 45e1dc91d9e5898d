"""Fit one SVR for each weather class, merging the classes that do no better than one SVR (Sumega et al. 2020)."""

from dataclasses import replace

import numpy as np
from sklearn.cluster import AgglomerativeClustering
from sklearn.neural_network import MLPClassifier

from sunahead.base.numeric import Floats, Ints, round_significant
from sunahead.models.network import Network
from sunahead.models.weather_classes import WeatherClasses
from sunahead_trainer.fitting.families import mlp, svr
from sunahead_trainer.fitting.task import FitTask, split_by_time

STANDARD_WEATHER_INPUTS = ("index_1", "index_4", "spread", "flicker")
CLUSTERED_ROWS = 1500
MIN_CLASS_ROWS = 20
CLASSIFIER_UNITS = 8
# Log odds that are this many times as large leave all the probability with the likeliest class.
HARDENING = 1e4


def fit(task: FitTask) -> WeatherClasses:
    weather = _weather_columns(task)
    classifier, class_settings = _find_classes(task, weather)
    sample, checked = svr.split_for_bias(task)
    labels = classifier.outputs(sample.inputs[:, weather]).argmax(axis=1)
    experts = []
    for label, settings in enumerate(class_settings):
        examples = sample[labels == label]
        if len(examples) < MIN_CLASS_ROWS:  # a class that is rare in the sample still needs an expert
            examples = sample.sample(MIN_CLASS_ROWS, task.rng)
        experts.append(svr.export(svr.fit_estimator(settings, examples)))
    if not task.settings.soft_classes:
        classifier = replace(classifier, output=round_significant(HARDENING * classifier.output, 6))
    uncorrected = WeatherClasses(weather, classifier, tuple(experts))
    factor = svr.bias_factor(task, uncorrected.predict(checked.inputs), checked)
    return WeatherClasses(weather, classifier, tuple(svr.scale_output(expert, factor) for expert in experts))


def _find_classes(task: FitTask, weather: Ints) -> tuple[Network, list[svr.Hyperparameters]]:
    """Cluster the weather and merge the weak classes. Return the classifier, and each class's SVR settings."""
    training, validation = split_by_time(task.examples)
    training = training.sample(min(svr.max_rows(task), CLUSTERED_ROWS), task.rng)
    validation = validation.sample(2 * svr.max_rows(task), task.rng)
    overall_settings = svr.tune(task, training, validation)
    overall_svr = svr.export(svr.fit_estimator(overall_settings, training))

    count = max(1, min(task.settings.classes, len(training) // MIN_CLASS_ROWS))
    labels: Ints = AgglomerativeClustering(count).fit_predict(training.inputs[:, weather])
    tuned: dict[int, svr.Hyperparameters] = {}
    while True:
        classes = np.unique(labels)
        classifier = _fit_classifier(training.inputs[:, weather], labels, task.rng)
        validation_labels = classes[classifier.outputs(validation.inputs[:, weather]).argmax(axis=1)]
        weak = []
        for label in classes:
            class_training = training[labels == label]
            class_validation = validation[validation_labels == label]
            if min(len(class_training), len(class_validation)) < MIN_CLASS_ROWS:
                weak.append(label)
                continue
            if label not in tuned:
                tuned[label] = svr.tune(task, class_training, class_validation)
            class_svr = svr.export(svr.fit_estimator(tuned[label], class_training))
            if class_validation.error_of(class_svr) > class_validation.error_of(overall_svr):
                weak.append(label)
        if len(weak) < 2:
            return classifier, [tuned.get(label, overall_settings) for label in classes]
        labels = np.where(np.isin(labels, weak), labels.max() + 1, labels)


def _fit_classifier(inputs: Floats, labels: Ints, rng: np.random.Generator) -> Network:
    if len(np.unique(labels)) == 1:
        return Network(np.zeros((inputs.shape[1] + 1, 1)), np.zeros((2, 1)))
    seed = rng.integers(2**31)
    classifier = MLPClassifier(
        (CLASSIFIER_UNITS,), activation="tanh", solver="lbfgs", alpha=1.0, max_iter=100, random_state=seed
    )
    return export_classifier(mlp.fit_quietly(classifier, inputs, labels))


def export_classifier(classifier: MLPClassifier) -> Network:
    """Convert a scikit-learn classifier to a network with one output for each class."""
    network = mlp.export(classifier)
    if network.output.shape[1] > 1:
        return network
    # For two classes scikit-learn has one output, the log odds of the second.
    return Network(network.hidden, np.column_stack([np.zeros(len(network.output)), network.output]))


def _weather_columns(task: FitTask) -> Ints:
    """Return the inputs that describe the present weather, or all inputs if none does."""
    hourly = [name for name in task.names if name.removesuffix("_denoised").endswith("_hour")]
    hourly = [name for name in hourly if not name.startswith("power_w")]
    columns = task.columns_of([*STANDARD_WEATHER_INPUTS, *hourly])
    return columns if len(columns) else np.arange(len(task.names))
