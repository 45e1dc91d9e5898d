"""Changes to a model's ANFIS consequents, by ridge regression on its misses. Only the sums are kept."""

from dataclasses import replace

import numpy as np

from sunahead.arrays import Floats, ratio
from sunahead.learning.lesson import DIMMEST_SHARE, HIGHEST_TARGET, Lesson
from sunahead.learning.memory import Memory, Singles
from sunahead.models.anfis import Anfis
from sunahead.models.model import Model, anchor_shares

MOST_CONSEQUENTS = 300
HALF_LIFE_DAYS = 120
RIDGE_AT_ONE_HOUR = 200.0
MEAN_BRIGHTNESS = 0.6
# The shipped consequents weigh as the days that they were trained on, within these limits.
FEWEST_ANCHOR_DAYS, MOST_ANCHOR_DAYS = 20, 365
# The change may not move the predicted index by more than this, as a root mean square.
LARGEST_CHANGE = 0.2


class Refit:
    """For each anchor that has an ANFIS of the clear-sky index."""

    def __init__(self, shipped: Model) -> None:
        self._shipped = shipped
        self.predictors = {
            number: anfis
            for number, anchor in enumerate(shipped.anchors)
            if isinstance(anfis := anchor.predictor, Anfis) and len(anfis.consequents) <= MOST_CONSEQUENTS
            if shipped.unit_w is None
        }
        days = shipped.training.get("days")
        self._anchor_days = min(max(days if type(days) is int else 0, FEWEST_ANCHOR_DAYS), MOST_ANCHOR_DAYS)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of its arrays in the memory."""
        sizes = {number: len(anfis.consequents) for number, anfis in self.predictors.items()}
        sums = {f"sums_{number}": (sums_size(size),) for number, size in sizes.items()}
        return {"faded_days": (1,), **sums, **{f"change_{number}": (size,) for number, size in sizes.items()}}

    def learn(self, memory: Memory, lesson: Lesson, solve: bool) -> None:
        shipped, rows, fading = self._shipped, lesson.rows, 0.5 ** (1 / HALF_LIFE_DAYS)
        scaled = shipped.scaler(rows.inputs[:, : len(shipped.inputs)])
        target = np.minimum(ratio(lesson.measured_w, rows.clear_w), HIGHEST_TARGET)
        usable = lesson.is_learnable & (lesson.brightness > DIMMEST_SHARE)
        weights = anchor_shares(shipped.anchors, rows.lead_minutes) * usable * lesson.brightness / MEAN_BRIGHTNESS
        memory["faded_days"][0] = days = fading * float(memory["faded_days"][0]) + lesson.day_share

        for number, anfis in self.predictors.items():
            sums, own, consequents = memory[f"sums_{number}"], weights[number] > 0, anfis.consequents
            sums *= fading
            design = anfis.design(scaled[own])
            add(sums, design, target[own] - design @ consequents, weights[number, own])
            if solve and days:
                lead, share = shipped.anchors[number].lead_minutes, days / (days + self._anchor_days)
                memory[f"change_{number}"][:] = change(sums, len(consequents), lead, share)

    def applied(self, model: Model, memory: Memory) -> Model:
        anchors = list(model.anchors)
        for number, anfis in self.predictors.items():
            changed = anfis.with_consequents(anfis.consequents + memory[f"change_{number}"])
            anchors[number] = replace(anchors[number], predictor=changed)
        return replace(model, anchors=tuple(anchors))


def sums_size(consequents: int) -> int:
    """The lower triangle of the products of the design's columns, the misses and 1."""
    return (consequents + 2) * (consequents + 3) // 2


def add(sums: Singles, design: Floats, misses: Floats, weights: Floats) -> None:
    columns = np.column_stack([design, misses, np.ones(len(misses))])
    columns *= np.sqrt(weights)[:, None]
    sums += (columns.T @ columns)[np.tri(columns.shape[1], dtype=bool)]


def change(sums: Singles, consequents: int, lead_minutes: int, share: float) -> Floats:
    """`share` is the new days' part of all the evidence.

    The training data is not on site. Taking it to have had inputs like these days', and no misses to explain, gives
    nearly the refit on both.
    """
    count = consequents * (consequents + 1) // 2
    moments, weight = sums[count:][:consequents].astype(np.float64), float(sums[-1])
    ridge = share * RIDGE_AT_ONE_HOUR * lead_minutes / 60 + 1e-5 * weight
    gram, lower = np.empty((consequents, consequents)), np.tri(consequents, dtype=bool)  # built in place, for memory
    gram[lower] = gram.T[lower] = sums[:count]
    gram.flat[:: consequents + 1] += ridge
    found = share * np.linalg.solve(gram, moments)
    size = (abs(float(found @ gram @ found - ridge * found @ found)) / max(weight, 1e-9)) ** 0.5
    return np.asarray(found * LARGEST_CHANGE / max(size, LARGEST_CHANGE))
