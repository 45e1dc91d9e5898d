"""Learn from each finished day, in the agent and in a backtest alike. See docs/learning.md.

All that is learned is a few arrays of fixed size, in parts that are kept or lost apart:

- `accuracy`: the errors of the last days.
- `step`: a step in the array's yield or the pyranometer's gain, while it stands.
- `shade`: the shade map. It depends on the site and its clear-sky curve, so it outlives a change of the starter.
- `adaptation` and `weather`: the refit and the band's calibration of each stage, which correct its own numbers.
- `day_band`: the calibration of the band of a day's energy.

The model that forecasts is a function of those and the base model.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sunahead.base.alert import Alert
from sunahead.base.numeric import Floats
from sunahead.base.records import encode_json
from sunahead.base.site import Site
from sunahead.base.state_file import StateFileError
from sunahead.base.times import DAY
from sunahead.clearsky import shade
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning import accuracy, calibration, refit, standing_step
from sunahead.learning.adaptation import Adaptation
from sunahead.learning.day import DayHindcast, StageDay, hindcast_day
from sunahead.learning.state import VERSION_1_PART, LearnedPart, LearnedState
from sunahead.learning.upgrade import from_version_1
from sunahead.models.model import Model
from sunahead.solar.sun import solar_midnight

CATCH_UP_DAYS = 90
SHADE_HALF_LIFE_DAYS = 365
SHADE_EVERY_DAYS = 7
# Curtailment hides sunny slots and leaves dull ones. Beyond this share of a week, a refit would learn too dull a site.
MAX_CURTAILED_SHARE = 0.05


@dataclass(frozen=True)
class LearningStatus:
    """The `learning` part of the `status` payload. `state` is off, waiting, learning or set_aside."""

    state: str | None = None
    days: int = 0


class Learner:
    """Keeps a forecaster's model up to date. Without `adapts` it only keeps score, and leaves the rest as it is."""

    def __init__(self, forecaster: Forecaster, adapts: bool = True) -> None:
        self._forecaster = forecaster
        self._adapts = adapts
        self._site = forecaster.site
        self._base_model = model = forecaster.model
        self._adaptations = {"adaptation": Adaptation(model.anchors, refit.local_settings(model))}
        if model.weather_stage:
            self._adaptations["weather"] = Adaptation(model.weather_stage.anchors, refit.weather_settings(model))
        self.state = _empty_state(self._site, model, self._adaptations)

    def resume(self, saved: LearnedState) -> None:
        """Go on from each saved part that still belongs to this site and model."""
        if VERSION_1_PART in saved:
            saved = from_version_1(saved[VERSION_1_PART], self.state, self._site, self._base_model)
        for name, part in self.state.items():
            if name in saved and saved[name].owner == part.owner and saved[name].shapes == part.shapes:
                self.state[name] = saved[name]
        try:
            with np.errstate(over="raise"):
                calibration.day_band_factors(self.state["day_band"])
            encode_json([self.accuracy(), self.alerts()])
        except (ArithmeticError, ValueError):
            self.state = _empty_state(self._site, self._base_model, self._adaptations)
            raise StateFileError("what was learned holds impossible numbers") from None
        if self._adapts:
            self._apply_shade()
            self._apply_adaptation()

    def is_behind(self, time: int) -> bool:
        """Whether `learn` has work: a day has ended, or the clock was far ahead when the last was learned."""
        today = solar_midnight(self._site, time)
        return not all(today <= part.until <= time + 2 * DAY for part in self._active_parts().values())

    def learn(self, time: int) -> bool:
        """Take the next day that has measured slots, if one has ended by that time. Returns whether there was one."""
        today = solar_midnight(self._site, time)
        parts = self._active_parts()
        for midnight in range(today - (CATCH_UP_DAYS - 1) * DAY, today + 1, DAY):
            due = [name for name, part in parts.items() if part.until <= midnight - DAY]
            if due and self._learn_day(midnight, due):
                return True
        for part in parts.values():
            part.until = today
        return False

    def status(self) -> LearningStatus:
        days = int(self.state["shade"]["days"][0])
        if not self._adapts:
            return LearningStatus("off", 0)
        if self._adaptations["adaptation"].is_set_aside(self.state["adaptation"]):
            return LearningStatus("set_aside", days)
        return LearningStatus("learning" if days else "waiting", days)

    def accuracy(self) -> accuracy.AccuracyStatus:
        return accuracy.status(self.state["accuracy"])

    def alerts(self) -> list[Alert]:
        return standing_step.alerts(self.state["step"], self._base_model.clear_sky.irradiance)

    def _active_parts(self) -> LearnedState:
        return self.state if self._adapts else {name: self.state[name] for name in ("accuracy", "step")}

    def _learn_day(self, midnight: int, part_names: list[str]) -> bool:
        day = hindcast_day(self._forecaster, midnight)
        for name in part_names:
            self.state[name].until = midnight
        if "accuracy" in part_names:
            accuracy.record_day(self.state["accuracy"], midnight, day, self._site.capacity_w)
        if day and day.is_learnable.any():
            tracker = self._forecaster.cache.tracker
            expected = tracker.at(int(day.hindcast.issued[0]))
            clear_sky = tracker.at(midnight)
            if "step" in part_names:
                standing_step.record_day(self.state["step"], clear_sky.steps)
            if clear_sky.steps.has_stepped_since(expected.steps):
                return True  # its errors come from the step, which the clear sky follows by itself
            if self._adapts and clear_sky.curtailed_share <= MAX_CURTAILED_SHARE:
                self._learn_adaptation(day, part_names)
            if "shade" in part_names:
                self._learn_shade(day)
        return day is not None

    def _learn_shade(self, day: DayHindcast) -> None:
        part = self.state["shade"]
        part["days"][0] += 1
        histogram = part["histogram"].astype(float) * 0.5 ** (1 / SHADE_HALF_LIFE_DAYS)
        factors = self._forecaster.cache.tracker.factors(day.midnight)
        shade.add_day(histogram, self._site, day.midnight - DAY, factors)
        part["histogram"][:] = histogram
        if part["days"][0] % SHADE_EVERY_DAYS == 0:
            shade_map = self._base_model.clear_sky.shade.updated(histogram)
            part["map"][:] = shade_map.factors, shade_map.evidence
            self._apply_shade()

    def _apply_shade(self) -> None:
        learned_map = self.state["shade"]["map"]
        if learned_map.any():
            self._forecaster.cache.tracker.use(shade.ShadeMap(*learned_map.astype(float)))

    def _learn_adaptation(self, day: DayHindcast, part_names: list[str]) -> None:
        for name in self._adaptations.keys() & part_names:
            stage_day = StageDay.of(self._site, self._forecaster.model, day, is_weather=name == "weather")
            if len(stage_day.measured_w):
                self._adaptations[name].learn(self.state[name], stage_day)
        if "day_band" in part_names:
            calibration.learn_day_band(self.state["day_band"], day)
        self._apply_adaptation()

    def _apply_adaptation(self) -> None:
        anchors = {name: adaptation.anchors(self.state[name]) for name, adaptation in self._adaptations.items()}
        stage = self._base_model.weather_stage
        adapted_stage = replace(stage, anchors=anchors["weather"]) if stage else None
        self._forecaster.model = replace(self._base_model, anchors=anchors["adaptation"], weather_stage=adapted_stage)
        self._forecaster.day_band_factors = calibration.day_band_factors(self.state["day_band"])


def _empty_state(site: Site, model: Model, adaptations: Mapping[str, Adaptation]) -> LearnedState:
    """The owners are stored in `learned.bin`, so any change to their text makes every site forget that part."""
    model_here = f"{model.id} at {site.latitude:.6f}, {site.longitude:.6f}"
    curve = model.clear_sky.curve
    timing = f"{model.timing.step_seconds} s slots, {model.timing.reading_seconds} s readings"
    shade_owner = f"{model_here}; curve {_checksum(curve.planes, curve.weights)}"
    step_owner = f"{shade_owner}; {model.clear_sky.irradiance}"
    shade_shapes = {"days": (1,), "histogram": shade.HISTOGRAM_SHAPE, "map": (2, *shade.GRID)}
    since = model.trained_until
    state = {
        "accuracy": LearnedPart.empty(model_here, since, accuracy.SHAPES),
        "step": LearnedPart.empty(step_owner, since, standing_step.SHAPES),
        "shade": LearnedPart.empty(shade_owner, since, shade_shapes),
        "day_band": LearnedPart.empty(model_here, since, calibration.DAY_BAND_SHAPES),
    }
    # The starter has one id in every release, so a stage is known by its numbers.
    for name, stage in (("adaptation", model), ("weather", model.weather_stage)):
        if stage:
            consequents = [anfis.consequents for anfis in refit.refittable(stage.anchors).values()]
            owner = f"{model_here}; {timing}; stage {_checksum(stage.scaler.centres, *consequents)}"
            state[name] = LearnedPart.empty(owner, since, adaptations[name].shapes)
    return state


def _checksum(*arrays: Floats) -> str:
    numbers = np.concatenate([array.ravel() for array in arrays])
    return f"{zlib.crc32(numbers.astype('<f4').tobytes()):08x}"
