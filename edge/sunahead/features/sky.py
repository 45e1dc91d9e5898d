"""A site's clear sky, followed from day to day."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sunahead.arrays import Floats, Ints, ratio
from sunahead.features import climate, yields
from sunahead.features.clearsky import HORIZONTAL, Curve, sun_path
from sunahead.features.climate import Climate, Days
from sunahead.features.memo import Memo
from sunahead.features.screen import IRRADIANCES, daylight_values, learnable_power
from sunahead.features.shade import NO_SHADE, Shade
from sunahead.readings.series import Series, Source
from sunahead.site import Site
from sunahead.times import DAY

OUTSIDE_LIGHT = "forecast_ghi_wm2"


@dataclass(frozen=True)
class Sky:
    """The clear-sky curve, and the climate of power, of at most one irradiance, and perhaps of an outside forecast.

    In a model, `shade` is still to be applied to power's climate, which counts as `firm_days` of readings. In the sky
    of one day it has been applied, and `yield_share` is what is left of the output after a recent drop.
    """

    curve: Curve
    climates: Mapping[str, Climate]
    shade: Shade = NO_SHADE
    firm_days: float = 10
    yield_share: float = 1.0

    @property
    def irradiance(self) -> str | None:
        return next((name for name in IRRADIANCES if name in self.climates), None)

    def shape(self, quantity: str, path: Floats) -> Floats:
        return (HORIZONTAL if quantity.endswith("ghi_wm2") else self.curve).along(path)

    def clear(self, quantity: str, start: Ints, end: Ints, path: Floats) -> Floats:
        """What a clear day would give in each interval, in the quantity's own unit."""
        return self.shape(quantity, path) * climate.at(self.climates[quantity].clear, start, end)


class SkyTracker:
    """Updates a model's sky from the days before any given one. Each finished day is read once."""

    def __init__(self, site: Site, shipped: Sky, source: Source) -> None:
        self._site, self._shipped, self._source = site, shipped, source
        self._days: Memo[dict[str, Floats]] = Memo(climate.DAYS + 3)
        self._skies: Memo[Sky] = Memo(3)

    def use(self, shade: Shade) -> None:
        self._shipped, self._skies = replace(self._shipped, shade=shade), Memo(3)

    def at(self, time: int) -> Sky:
        return self._skies.get(climate.day_start(self._site, time), self._work_out)

    def to_ship(self, time: int) -> Sky:
        """The sky of that day, as a model holds it."""
        return self._unshaded(climate.day_start(self._site, time))[0]

    def factors(self, midnight: int) -> Floats:
        """The power of the day that ends then, by UTC half hour, over the curve at the time's median level."""
        ends = range(midnight, midnight - climate.DAYS * DAY, -DAY)
        measured, curve, _ = np.stack([self._days.get(end, self._read_day)["power_w"] for end in ends], axis=1)
        if not measured[0].any():
            return np.full(climate.BINS, np.nan)
        order = np.argsort(clear := climate.clear_factor(measured, curve), kind="stable")
        level = clear[order[np.cumsum(curve[0, order]).searchsorted(0.5 * curve[0].sum())]]
        return ratio(measured[0], curve[0] * level)

    def _work_out(self, midnight: int) -> Sky:
        sky, shade = self._unshaded(midnight)
        power = sky.climates["power_w"]
        return replace(sky, climates={**sky.climates, "power_w": replace(power, clear=power.clear * shade)})

    def _unshaded(self, midnight: int) -> tuple[Sky, Floats]:
        shipped, ends = self._shipped, midnight - DAY * np.arange(climate.DAYS, dtype=np.int64)
        read = [self._days.get(end, self._read_day) for end in ends.tolist()]
        days = {name: Days(*np.stack([day[name] for day in read], axis=1)) for name in shipped.climates}
        shade = shipped.shade.on(self._site, np.append(midnight, ends - DAY))
        power = replace(days.pop("power_w"), curve=np.stack([day["power_w"][1] for day in read]) * shade[1:])
        climates = {name: shipped.climates[name].after(each, shipped.firm_days) for name, each in days.items()}

        steps = yields.Steps(np.ones(climate.DAYS))
        if sensor := shipped.irradiance:
            steps = yields.find(power, days[sensor], climates[sensor].clear)
        power = replace(power, measured=power.measured * steps.factors[:, None])
        climates = {"power_w": shipped.climates["power_w"].after(power, shipped.firm_days), **climates}
        return replace(shipped, climates=climates, yield_share=steps.share), shade[0]

    def _read_day(self, end: int) -> dict[str, Floats]:
        series = self._source.between(end - DAY, end)
        series = Series(series.start, series.end, {**series.columns, "power_w": learnable_power(self._site, series)})
        path = sun_path(self._site, series.start, series.end)
        return {
            name: climate.sums(series, daylight_values(self._site, series, name, path), self._shipped.shape(name, path))
            for name in self._shipped.climates
        }
