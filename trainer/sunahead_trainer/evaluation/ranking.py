"""Tell real differences between methods from those that another seed would undo."""

from collections.abc import Sequence
from statistics import fmean

from sunahead_trainer.evaluation.comparison import MethodResult

# Searches that all converge differ by their rounding, in which no seed shows a range.
MIN_SKILL_GAP = 0.05


def leaders(methods: Sequence[MethodResult]) -> list[MethodResult]:
    """The first forecast method, and any whose validation skill reaches into the range of its seeds."""
    forecasts = [method for method in methods if method.is_forecast]
    if not forecasts:
        return []
    lowest = min(forecasts[0].validation_skills) - MIN_SKILL_GAP
    return [method for method in forecasts if max(method.validation_skills) >= lowest]


def verdict(methods: Sequence[MethodResult]) -> str:
    """Which method won, if one did, and whether it is of any use. `methods` are best first."""
    first = leaders(methods)[:1]
    if first and fmean(first[0].validation_skills) < 0:
        return f"{_winner(methods)} Persistence did better there than any of these forecasts."
    return _winner(methods)


def _winner(methods: Sequence[MethodResult]) -> str:
    labels = [method.label for method in leaders(methods)]
    if not labels:
        return "None of these is a forecast."
    if len(labels) > 1:
        named = f"{', '.join(labels[:-1])} and {labels[-1]}"
        return f"There is no winner: on the validation days, {named} differ no more than their seeds or rounding do."
    if len(methods) > 1 and all(len(method.validation_skills) == 1 for method in methods):
        return f"{labels[0]} did best on the validation days, but with one seed that may be chance."
    return f"{labels[0]} did best on the validation days."
