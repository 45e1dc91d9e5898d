"""A site's clear-sky model, and its daily update from the site's readings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sunahead.base.day_cache import DayCache
from sunahead.base.numeric import Floats, Ints, ratio
from sunahead.base.quantities import IRRADIANCES
from sunahead.base.series import SeriesReader
from sunahead.base.site import Site
from sunahead.base.times import DAY
from sunahead.clearsky import climatology
from sunahead.clearsky.climatology import Climatology
from sunahead.clearsky.curve import HORIZONTAL, ClearSkyCurve
from sunahead.clearsky.days import DayReader
from sunahead.clearsky.seasons import NO_SEASONS, Seasons
from sunahead.clearsky.shade import NO_SHADE, ShadeMap
from sunahead.clearsky.steps import NO_STEPS, Steps, find_steps, steps_in_shape
from sunahead.solar.sun import solar_midnight

CACHED_MODELS = 3
CURTAILMENT_DAYS = 7
# What an array gives where the curve is 1, after heat and losses.
CLEAR_SHARE_OF_RATING = 0.8


@dataclass(frozen=True)
class WeatherFit:
    """What a model's own weather stage needs besides its rules."""

    level_w: float  # the level that rated the physical model in training
    bias: float  # at the end of training, measured over physical power, beyond what the clear sky explains


@dataclass(frozen=True)
class ClearSkyModel:
    """What a site gives under a clear sky: curve(sun) * shade(sun) * climatology.clear(time of day).

    In a model file, the shade is kept apart. `ClearSkyTracker.at` multiplies one day's shade into power's climatology.
    """

    curve: ClearSkyCurve
    climatologies: Mapping[str, Climatology]  # of power, at most one irradiance, and perhaps the weather forecast
    shade: ShadeMap = NO_SHADE
    prior_days: float = 10  # the days of readings that it takes to replace these climatologies
    seasons: Seasons = NO_SEASONS
    weather_fit: WeatherFit | None = None
    is_metered: bool = False  # whether power is known to be measured, before any reading has come
    # The rest is what `ClearSkyTracker` has found in the last four weeks.
    steps: Steps = NO_STEPS
    lags: tuple[int, ...] = (0,) * climatology.DAYS  # each day's lag in seconds, newest first
    curtailed_share: float = 0.0  # of the last week's clear-sky energy

    @property
    def lag_seconds(self) -> int:
        """How far the site's days are behind the sun at present."""
        return self.lags[0]

    @cached_property
    def level_w(self) -> float:
        """Roughly the highest clear-sky power, since the curve peaks at about 1."""
        return float(self.climatologies["power_w"].clear.mean())

    @property
    def nominal_level_w(self) -> float:
        """The level that rates the physical model's planes."""
        return self.weather_fit.level_w if self.weather_fit else self.level_w

    @property
    def irradiance(self) -> str | None:
        """The name of the measured irradiance that has a climatology, if any."""
        return next((name for name in IRRADIANCES if name in self.climatologies), None)

    def curve_values(self, quantity: str, path: Floats) -> Floats:
        curve = HORIZONTAL if quantity.endswith("ghi_wm2") else self.curve
        return curve.means_over(path)

    def values(self, quantity: str, start: Ints, end: Ints, path: Floats) -> Floats:
        """Return the quantity's clear-sky mean over each interval, in its own unit. `path` is their `sun_path`."""
        factor = climatology.interpolate(self.climatologies[quantity].clear, start, end)
        return self.curve_values(quantity, path) * factor


class ClearSkyTracker:
    """Gives the clear-sky model of any day, updated from the days before it. Each finished day is read once.

    Trackers of models that have the same curve and sensors may share their `days`.
    """

    def __init__(
        self, site: Site, base_model: ClearSkyModel, reader: SeriesReader, days: DayReader | None = None
    ) -> None:
        self._site = site
        self._base_model = base_model
        self._days = days or DayReader(site, reader, list(base_model.climatologies), base_model.curve_values)
        self._models: DayCache[ClearSkyModel] = DayCache(CACHED_MODELS)

    def use(self, shade: ShadeMap) -> None:
        """Replace the base model's shade map."""
        self._base_model = replace(self._base_model, shade=shade)
        self._models = DayCache(CACHED_MODELS)

    def at(self, time: int) -> ClearSkyModel:
        """Return the model of the solar day that holds `time`, with that day's shade and lag applied."""
        return self._models.get(solar_midnight(self._site, time), self._shaded_model)

    def for_model_file(self, time: int) -> ClearSkyModel:
        """Return the model of the solar day that holds `time`, with the shade kept apart."""
        model, _ = self._model_and_shade(solar_midnight(self._site, time))
        return replace(self._base_model, climatologies=model.climatologies)

    def factors(self, midnight: int) -> Floats:
        """Return the shade map's data for the day that ends at `midnight`: power / (curve * median factor), by bin."""
        power = self._days.before(midnight).binned["power_w"]
        measured = power.measured[0]
        curve = power.curve[0]
        if not measured.any():
            return np.full(climatology.BINS, np.nan)
        clear = climatology.clear_factor(power)
        order = np.argsort(clear, kind="stable")
        median_rank = np.cumsum(curve[order]).searchsorted(0.5 * curve.sum())  # weighted by the curve
        return ratio(measured, curve * clear[order[median_rank]])

    def _shaded_model(self, midnight: int) -> ClearSkyModel:
        model, shade = self._model_and_shade(midnight)
        power = model.climatologies["power_w"]
        climatologies = {**model.climatologies, "power_w": replace(power, clear=power.clear * shade)}
        return replace(
            model, climatologies={name: each.later_by(model.lag_seconds) for name, each in climatologies.items()}
        )

    def _model_and_shade(self, midnight: int) -> tuple[ClearSkyModel, Floats]:
        """Return the model of the day that starts at `midnight`, and that day's shade factor in each bin."""
        base = self._base_model
        recent = self._days.before(midnight)
        days = recent.binned
        # A climatology should not learn what the shade map or a step already explains.
        day_starts = midnight - DAY * np.arange(climatology.DAYS + 1, dtype=np.int64)
        shade = base.shade.factors_on(self._site, day_starts)
        days["power_w"] = replace(days["power_w"], curve=days["power_w"].curve * shade[1:])
        steps = NO_STEPS
        if sensor := base.irradiance:
            steps = find_steps(days["power_w"], days[sensor])
            power = steps.undone(days["power_w"], steps.array_factors)
            days[sensor] = steps.undone(days[sensor], steps.sensor_factors)
            shape_factors = steps_in_shape(power, days[sensor], midnight % DAY // climatology.BIN_SECONDS)
            days["power_w"] = replace(power, measured=power.measured * shape_factors)
            steps = replace(steps, shape_factors=shape_factors)

        priors = {**base.climatologies, "power_w": base.seasons.adjusted(base.climatologies["power_w"], midnight)}
        model = replace(
            base,
            climatologies={name: prior.updated(days[name], base.prior_days) for name, prior in priors.items()},
            steps=steps,
            lags=recent.lags,
            curtailed_share=float(recent.curtailed_shares[:CURTAILMENT_DAYS].mean()),
        )
        return model, shade[0]
