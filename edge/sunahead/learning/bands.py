"""Adaptive conformal bands: each day, an edge that was passed too often moves out, and one passed too seldom in."""

from dataclasses import replace

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast import is_covered
from sunahead.learning.lesson import Lesson
from sunahead.learning.memory import Memory, Singles
from sunahead.models.model import Anchor, Model, anchor_shares

MISS_RATE = 0.1
# A day changes an edge's reach by this times the excess of misses.
GAIN = 0.1
REACH_LIMITS = (-0.2, 1.0)


def shapes(model: Model) -> dict[str, tuple[int, ...]]:
    return {"reach": (len(model.anchors), 2), "outside_reach": (len(model.outside.anchors) if model.outside else 0, 2)}


def learn(memory: Memory, model: Model, lesson: Lesson, issued: Floats) -> None:
    excess = np.column_stack([lesson.measured_w < issued[1], lesson.measured_w > issued[2]]) - MISS_RATE
    covered = is_covered(model, lesson.rows)
    stages = [(memory["reach"], model.anchors, ~covered)]
    if model.outside:
        stages.append((memory["outside_reach"], model.outside.anchors, covered))
    for reach, anchors, rows in stages:
        weights = anchor_shares(anchors, lesson.rows.lead_minutes) * (rows & lesson.is_learnable)
        slots = np.maximum(weights.sum(axis=1, keepdims=True), lesson.day_slots)
        reach[:] = np.clip(reach + GAIN * weights @ excess / slots, *REACH_LIMITS)


def applied(model: Model, memory: Memory) -> Model:
    stage = model.outside and replace(model.outside, anchors=_reaching(model.outside.anchors, memory["outside_reach"]))
    return replace(model, anchors=_reaching(model.anchors, memory["reach"]), outside=stage)


def _reaching(anchors: tuple[Anchor, ...], reach: Singles) -> tuple[Anchor, ...]:
    return tuple(
        replace(anchor, band=replace(anchor.band, reach=(low, high)))
        for anchor, (low, high) in zip(anchors, reach.tolist(), strict=True)
    )
