"""Adapt one stage of a model to the site: refit its consequents, and calibrate its band."""

import numpy as np

from sunahead.learning import calibration, refit
from sunahead.learning.day import StageDay
from sunahead.learning.state import LearnedPart, Shapes
from sunahead.models.anchors import Anchor

# After these first days, one more changes the consequents so little that they are solved for every other day.
SOLVE_DAILY_DAYS = 14
TRIAL_HALF_LIFE_DAYS = 14


class Adaptation:
    """What a stage learns. Its arrays are in a `LearnedPart` of the right `shapes`."""

    def __init__(self, base_anchors: tuple[Anchor, ...], settings: refit.RefitSettings) -> None:
        self._base_anchors = base_anchors
        self._settings = settings
        self._refittable = refit.refittable(base_anchors) if settings.is_on else {}

    @property
    def shapes(self) -> Shapes:
        widening = (len(self._base_anchors), 2)
        return {"days": (1,), "trial": (2,), "widening": widening, **refit.shapes(self._refittable)}

    def anchors(self, part: LearnedPart) -> tuple[Anchor, ...]:
        """The anchors to forecast with."""
        calibrated = calibration.apply(part, self._base_anchors)
        return calibrated if self.is_set_aside(part) else refit.apply(part, calibrated, self._refittable)

    def is_set_aside(self, part: LearnedPart) -> bool:
        refitted_error, base_error = part["trial"]
        return bool(refitted_error > self._settings.max_trial_ratio * base_error)

    def learn(self, part: LearnedPart, day: StageDay) -> None:
        part["days"][0] += 1
        calibration.learn(part, self.anchors(part), day)
        if not self._refittable:
            return
        self._score_trial(part, day)
        refit.learn(part, self._base_anchors, self._refittable, day, self._settings)
        if part["days"][0] < SOLVE_DAILY_DAYS or part["days"][0] % 2 == 0:
            refit.solve(part, self._refittable, self._settings)

    def _score_trial(self, part: LearnedPart, day: StageDay) -> None:
        """Score the refitted and the base consequents on a day that neither has seen."""
        refitted = refit.apply(part, self._base_anchors, self._refittable)
        powers_w = [day.watts(anchors, with_band=False)[0] for anchors in (refitted, self._base_anchors)]
        errors = np.array(powers_w) - day.measured_w
        is_judged = day.rows.horizon_minutes <= self._settings.trial_horizon_minutes
        squared_errors = (errors / day.site.capacity_w) ** 2 @ is_judged
        part["trial"][:] = 0.5 ** (1 / TRIAL_HALF_LIFE_DAYS) * part["trial"] + squared_errors
