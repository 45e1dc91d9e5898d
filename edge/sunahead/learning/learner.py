"""Learning from each finished day, in the agent and in a backtest alike. See docs/learning.md.

All that is learned is a few arrays of fixed size. The model that forecasts is a function of them and the shipped one.
"""

import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sunahead.arrays import Floats, Mask, ratio
from sunahead.features import shade
from sunahead.features.climate import day_start
from sunahead.forecast import Forecaster, inputs_of, is_covered, watts
from sunahead.learning import refit, scores
from sunahead.learning.lesson import DIMMEST_SHARE, HIGHEST_TARGET, Lesson, lesson_of
from sunahead.learning.memory import Memory
from sunahead.models.anfis import Anfis
from sunahead.models.model import Anchor, anchor_shares
from sunahead.readings.series import Source
from sunahead.times import DAY, from_iso

CATCH_UP_DAYS = 90
HALF_LIFE_DAYS, SHADE_HALF_LIFE_DAYS = 120, 365
# The shipped consequents weigh as the days that they were trained on, within these limits.
FEWEST_ANCHOR_DAYS, MOST_ANCHOR_DAYS = 20, 365
MOST_CONSEQUENTS = 300
# Fewer slots than this make less than a day's evidence.
DAY_SECONDS = 8 * 3600
# The change is set aside while its recent squared error is this much above the shipped model's.
TRIAL_HALF_LIFE_DAYS, WORSE = 14, 1.02
TRIAL_HORIZON_MINUTES = 240
# Each edge of the band should be passed this often. A day moves it by this share of the width times the excess.
MISS_RATE, BAND_GAIN, REACH_LIMITS = 0.1, 0.15, (-0.35, 1.5)
RENEW_EVERY_DAYS = 7


class Learner:
    """Keeps a forecaster's model up to date. Without `adapts`, it only keeps score."""

    def __init__(self, forecaster: Forecaster, source: Source, adapts: bool = True) -> None:
        self._forecaster, self._source, self._adapts = forecaster, source, adapts
        self._site, self._shipped = forecaster.site, forecaster.model
        self._changed = model = self._shipped
        self._refitted = {
            number: anchor.predictor
            for number, anchor in enumerate(model.anchors)
            if isinstance(anchor.predictor, Anfis) and len(anchor.predictor.consequents) <= MOST_CONSEQUENTS
            if adapts and model.unit_w is None
        }
        shapes = {
            "days": (2,),  # with fading, and without
            "trial": (2,),  # squared errors with the change, and without
            "scores": scores.SHAPE,
            "tally": shade.TALLY_SHAPE,
            "shade": (2, *shade.GRID),
            "reach": (len(model.anchors), 2),
            "outside_reach": (len(model.outside.anchors) if model.outside else 0, 2),
            **{f"sums_{n}": (refit.sums_size(len(each.consequents)),) for n, each in self._refitted.items()},
            **{f"change_{n}": each.consequents.shape for n, each in self._refitted.items()},
        }
        arrays = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
        self.memory = Memory(self._identity(), self._trained_until(), arrays)

    def resume(self, memory: Memory) -> None:
        self.memory = memory
        self._apply(with_shade=True)

    def is_behind(self, time: int) -> bool:
        """Or far ahead, after the clock has been wrong."""
        return not day_start(self._site, time) <= self.memory.until <= time + 2 * DAY

    def learn(self, time: int) -> bool:
        """Take the next day that has readings, if one has ended by that time. Returns whether there was one."""
        today, memory = day_start(self._site, time), self.memory
        first = max(day_start(self._site, memory.until + DAY - 1), today - CATCH_UP_DAYS * DAY) + DAY
        memory.until = today  # also if the clock has gone back
        for midnight in range(first, today + 1, DAY):
            day_scores = memory["scores"][midnight // DAY % scores.DAYS]
            day_scores[:] = 0
            if lesson := lesson_of(self._forecaster.observer, self._source, inputs_of(self._shipped), midnight):
                memory.until, issued = midnight, watts(self._site, self._forecaster.model, lesson.rows)
                day_scores[:] = scores.sums(lesson, issued, self._site.capacity_w)
                if self._adapts and lesson.is_learnable.any():
                    self._adapt(lesson, issued, midnight)
                return True
        return False

    def report(self) -> dict[str, Any]:
        """Its parts of `status`."""
        days = int(self.memory["days"][1])
        state = "off" if not self._adapts else "set_aside" if self._is_worse else "learning" if days else "waiting"
        return {
            "learning": {"state": state, "days": days},
            "accuracy": scores.report(self.memory["scores"].astype(float)),
        }

    @property
    def _is_worse(self) -> bool:
        return bool(self.memory["trial"][0] > WORSE * self.memory["trial"][1])

    def _adapt(self, lesson: Lesson, issued: Floats, midnight: int) -> None:
        memory, shipped, rows, fading = self.memory, self._shipped, lesson.rows, 0.5 ** (1 / HALF_LIFE_DAYS)
        covered = is_covered(shipped, rows)
        self._move_bands(memory["reach"], shipped.anchors, lesson, issued, ~covered)
        if shipped.outside:
            self._move_bands(memory["outside_reach"], shipped.outside.anchors, lesson, issued, covered)
        seconds = lesson.step_seconds * np.sum(lesson.is_learnable & (lesson.horizon_minutes == 60))
        memory["days"][:] = fading * memory["days"][0] + min(seconds / DAY_SECONDS, 1), memory["days"][1] + 1
        if self._refitted:
            self._refit(lesson, issued[0], fading)

        memory["tally"][:] *= 0.5 ** (1 / SHADE_HALF_LIFE_DAYS)
        shade.count(memory["tally"], self._site, midnight - DAY, self._forecaster.observer.skies.factors(midnight))  # type: ignore[arg-type]
        if with_shade := memory["days"][1] % RENEW_EVERY_DAYS == 0:
            renewed = shipped.sky.shade.after(memory["tally"].astype(float))
            memory["shade"][:] = renewed.factors, renewed.evidence
        self._apply(with_shade)

    def _refit(self, lesson: Lesson, issued_w: Floats, fading: float) -> None:
        memory, shipped, rows = self.memory, self._shipped, lesson.rows
        other_w = watts(self._site, self._changed if self._is_worse else shipped, rows)[0]
        judged = lesson.is_learnable & (lesson.horizon_minutes <= TRIAL_HORIZON_MINUTES)
        misses = (np.array([other_w, issued_w] if self._is_worse else [issued_w, other_w]) - lesson.measured_w)[
            :, judged
        ]
        memory["trial"][:] = 0.5 ** (1 / TRIAL_HALF_LIFE_DAYS) * memory["trial"] + (
            (misses / self._site.capacity_w) ** 2
        ).sum(axis=1)

        scaled = shipped.scaler(rows.inputs[:, : len(shipped.inputs)])
        target = np.minimum(ratio(lesson.measured_w, rows.clear_w), HIGHEST_TARGET)
        usable = lesson.is_learnable & (lesson.brightness > DIMMEST_SHARE)
        weights = anchor_shares(shipped.anchors, rows.lead_minutes) * usable * 1.7 * lesson.brightness
        days, trained_days = float(memory["days"][0]), shipped.training.get("days")
        anchor_days = min(max(trained_days if type(trained_days) is int else 0, FEWEST_ANCHOR_DAYS), MOST_ANCHOR_DAYS)
        # The first days one by one; after that a day changes too little to be worth a solve.
        is_due = memory["days"][1] < 2 * RENEW_EVERY_DAYS or memory["days"][1] % 2 == 0
        for number, anfis in self._refitted.items():
            sums, own, consequents = memory[f"sums_{number}"], weights[number] > 0, anfis.consequents
            sums *= fading
            design = anfis.design(scaled[own])
            refit.add(sums, design, target[own] - design @ consequents, weights[number, own])
            if is_due and days:
                lead = shipped.anchors[number].lead_minutes
                memory[f"change_{number}"][:] = refit.change(sums, len(consequents), lead, days / (days + anchor_days))

    def _move_bands(self, reach: Any, anchors: tuple[Anchor, ...], lesson: Lesson, issued: Floats, rows: Mask) -> None:
        """Quantile tracking (Angelopoulos et al. 2023), one step a day for each edge."""
        passed = np.column_stack([lesson.measured_w < issued[1], lesson.measured_w > issued[2]])
        weights = anchor_shares(anchors, lesson.rows.lead_minutes) * (rows & lesson.is_learnable)
        slots = np.maximum(weights.sum(axis=1, keepdims=True), DAY_SECONDS / lesson.step_seconds)
        reach[:] = np.clip(reach + BAND_GAIN * weights @ (passed - MISS_RATE) / slots, *REACH_LIMITS)

    def _apply(self, with_shade: bool) -> None:
        memory, model = self.memory, self._shipped
        model = replace(model, anchors=_reaching(model.anchors, memory["reach"].tolist()))
        if stage := model.outside:
            model = replace(
                model, outside=replace(stage, anchors=_reaching(stage.anchors, memory["outside_reach"].tolist()))
            )
        anchors = list(model.anchors)
        for number, anfis in self._refitted.items():
            changed = anfis.with_consequents(anfis.consequents + memory[f"change_{number}"])
            anchors[number] = replace(anchors[number], predictor=changed)
        self._changed = replace(model, anchors=tuple(anchors))
        self._forecaster.model = model if self._is_worse else self._changed
        if with_shade and memory["shade"].any():
            self._forecaster.observer.skies.use(shade.Shade(*memory["shade"].astype(float)))

    def _trained_until(self) -> int:
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            return from_iso(self._shipped.training["until"])
        return 0

    def _identity(self) -> str:
        """What the arrays belong to. The starter's id is the same for every site and version."""
        model, site = self._shipped, self._site
        setting = (site.latitude, site.longitude, model.timing, model.sky.irradiance, self._adapts)
        numbers = np.concatenate([model.scaler.centres, *(anfis.consequents for anfis in self._refitted.values())])
        return f"{model.id}-{zlib.crc32(numbers.tobytes() + repr(setting).encode()):08x}"


def _reaching(anchors: tuple[Anchor, ...], reach: list[list[float]]) -> tuple[Anchor, ...]:
    return tuple(
        replace(anchor, band=replace(anchor.band, reach=(low, high)))
        for anchor, (low, high) in zip(anchors, reach, strict=True)
    )
