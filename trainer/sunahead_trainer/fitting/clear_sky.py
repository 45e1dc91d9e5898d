"""Fit a site's clear-sky model to the upper envelope of its power readings."""

import math
from dataclasses import replace

import numpy as np

from sunahead.base.numeric import Floats, Ints, round_significant
from sunahead.base.quantities import IRRADIANCES
from sunahead.base.series import Series, WindowMeans
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE
from sunahead.clearsky import shade
from sunahead.clearsky.climatology import DAYS, Climatology, bin_times
from sunahead.clearsky.curve import ClearSkyCurve
from sunahead.clearsky.days import DayReader
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.model import ClearSkyModel, ClearSkyTracker
from sunahead.clearsky.quality import daylight_values, valid_irradiance, valid_power
from sunahead.clearsky.seasons import NO_SEASONS, Seasons, day_of_year
from sunahead.forecast.hindcast import solar_days
from sunahead.solar.irradiance import clear_sky_irradiance
from sunahead.solar.sun import elevation_deg, solar_midnight, sun_path
from sunahead_trainer.fitting.non_negative import solve_non_negative
from sunahead_trainer.fitting.selection import UnfitHistoryError

CANDIDATE_PLANES = np.array([(0, 0)] + [(tilt, azimuth) for tilt in (20, 45) for azimuth in range(0, 360, 30)], float)
QUANTILE = 0.85
LEVEL_DAYS = 28
ITERATIONS = 30
SLOT_SECONDS = 15 * MINUTE
# An irradiance sensor is used if it has this share of the number of power readings.
MIN_SENSOR_SHARE = 0.3
# Some diffuse irradiance is always kept, so that no daylight is forecast as night.
MIN_DIFFUSE_WEIGHT = 0.05
MIN_PLANE_WEIGHT = 1e-3
SEASON_DAYS = 14
SEASON_SPAN_DAYS = 365
# A climatology stands for a season if it rests on this many days.
MIN_SEASON_DAYS = 10


class ClearSkyFit:
    """A history's clear sky. `days` has each of its days summed, once for all that is fitted from them."""

    def __init__(self, site: Site, history: Series) -> None:
        self._site = site
        self._history = history
        self._unshaded = _fit_unshaded(site, history)
        day_count = int(history.end[-1] - history.start[0]) // DAY + 2 * DAYS
        self.days = DayReader(site, history, list(self._unshaded.climatologies), self._unshaded.curve_values, day_count)
        tracker = self.tracker(self._unshaded)
        midnights = range(solar_midnight(site, int(history.end[-1])), int(history.start[0]), -DAY)
        self._factors = {midnight: tracker.factors(midnight) for midnight in midnights}

    def tracker(self, base_model: ClearSkyModel) -> ClearSkyTracker:
        return ClearSkyTracker(self._site, base_model, self._history, self.days)

    def base_model(self, until: float = math.inf) -> ClearSkyModel:
        """The model with the shade of the days that had ended by then, counted a day at a time as the agent does."""
        histogram = np.zeros(shade.HISTOGRAM_SHAPE)
        for midnight, factors in self._factors.items():
            if midnight <= until:
                shade.add_day(histogram, self._site, midnight - DAY, factors)
        return replace(self._unshaded, shade=self._unshaded.shade.updated(histogram))


def fit_clear_sky(site: Site, history: Series) -> ClearSkyModel:
    return ClearSkyFit(site, history).base_model()


def _fit_unshaded(site: Site, history: Series) -> ClearSkyModel:
    """Fit the curve, with flat climatologies for power and for at most one irradiance sensor."""
    path = sun_path(site, history.start, history.end)
    faults = Faults(site, history, path)
    irradiances = {name: valid_irradiance(site, history, name, faults) for name in IRRADIANCES}
    valid = Series(history.start, history.end, {"power_w": valid_power(site, history, faults), **irradiances})
    if not (valid["power_w"] > 0).any():
        raise UnfitHistoryError(
            "all of its power is curtailed, stuck or far too low for the irradiance; check the columns"
        )
    faults = Faults(site, valid, path)
    values = {name: daylight_values(valid, name, faults) for name in ("power_w", *IRRADIANCES)}
    clear_sky = ClearSkyModel(_fit_curve(site, history, values["power_w"]), {})

    counts = {name: int((column > 0).sum()) for name, column in values.items()}
    sensors = [name for name in IRRADIANCES if counts[name] > MIN_SENSOR_SHARE * counts["power_w"]]
    names = ["power_w", *sensors[:1]]
    climatologies = {name: _flat_climatology(values[name], clear_sky.curve_values(name, path)) for name in names}
    return replace(clear_sky, climatologies=climatologies)


def fit_seasons(site: Site, history: Series, tracker: ClearSkyTracker, until: int) -> Seasons:
    """Compare the climatology of power in each fortnight of the year before `until` with the one at that time."""
    producing_ends = history.end[(valid_power(site, history) > 0) & (elevation_deg(site, history.end) > 1)]
    latest = tracker.for_model_file(until).climatologies["power_w"]
    seasons = []
    for time in range(until, until - SEASON_SPAN_DAYS * DAY, -SEASON_DAYS * DAY):
        recent_ends = producing_ends[(producing_ends > time - DAYS * DAY) & (producing_ends <= time)]
        if len(solar_days(site, recent_ends)) >= MIN_SEASON_DAYS:
            model = tracker.for_model_file(time)
            typical_time = int(recent_ends[len(recent_ends) // 2])
            middles = bin_times(np.array([solar_midnight(site, typical_time)]))[0]
            curve = model.curve.means_over(sun_path(site, middles, middles))
            then = model.climatologies["power_w"]
            clear = (curve @ then.clear) / (curve @ latest.clear)
            energy = (curve @ (then.clear * then.usual)) / (curve @ (latest.clear * latest.usual))
            seasons.append([day_of_year(typical_time), clear, energy / clear])
    if not seasons:
        return NO_SEASONS
    days, clear_factors, usual_factors = np.clip(round_significant(np.array(seasons), 3), 1e-3, 366).T
    return Seasons(days, clear_factors, usual_factors)


def _fit_curve(site: Site, history: Series, power_w: Floats) -> ClearSkyCurve:
    """Fit a non-negative mix of planes by quantile regression. Planes carry over to seasons that the history lacks.

    Each four weeks have their own level, so that a lost string or a dusty summer does not bend the curve.
    """
    slot_seconds = int(np.median(history.end - history.start))
    end = history.end[~np.isnan(power_w)]
    if slot_seconds < SLOT_SECONDS:
        slot_seconds = SLOT_SECONDS
        end = np.unique(-(-end // SLOT_SECONDS) * SLOT_SECONDS)  # rounded up
    observed = WindowMeans(history, power_w).mean(end - slot_seconds, end) / site.capacity_w
    basis = clear_sky_irradiance(sun_path(site, end - slot_seconds, end), CANDIDATE_PLANES).T
    _, period = np.unique((end[-1] - end) // (LEVEL_DAYS * DAY), return_inverse=True)

    levels = np.ones(len(end))
    weights = np.ones(len(end))
    mix = np.zeros(basis.shape[1])
    for iteration in range(ITERATIONS):
        weighted = basis * (levels * np.sqrt(weights))[:, None]
        gram = weighted.T @ weighted
        moments = weighted.T @ (observed * np.sqrt(weights))
        mix = solve_non_negative(gram + 1e-6 * np.trace(gram) * np.eye(len(gram)), moments, start=mix)
        curve = basis @ mix
        if iteration >= ITERATIONS // 3:
            levels = _period_levels(observed, curve, weights, period)
        residuals = observed - levels * curve
        weights = np.where(residuals > 0, QUANTILE, 1 - QUANTILE) / np.maximum(np.abs(residuals), 0.005)

    mix /= curve.max()
    mix[0] = max(mix[0], MIN_DIFFUSE_WEIGHT)
    diffuse_weights, plane_weights = np.split(mix, [2])
    used = plane_weights >= min(MIN_PLANE_WEIGHT, plane_weights.max())
    return ClearSkyCurve(CANDIDATE_PLANES[used], round_significant(np.append(diffuse_weights, plane_weights[used])))


def _period_levels(observed: Floats, curve: Floats, weights: Floats, period: Ints) -> Floats:
    """Return, for each row, the least-squares scale of the curve in its period, as a share of the highest."""
    levels = np.bincount(period, weights * curve * observed) / (np.bincount(period, weights * curve**2) + 1e-12)
    return np.asarray(levels[period] / levels.max())


def _flat_climatology(values: Floats, curve: Floats) -> Climatology:
    bright = (values > 0) & (curve > 0.2 * curve[values > 0].max())
    factors = values[bright] / curve[bright]
    clear_factor = float(np.quantile(factors, 0.9))
    return Climatology.flat(clear_factor, min(1.0, float(factors.mean()) / clear_factor))
