"""Learn a site's clear-sky curve from the top of its own power readings."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from sunahead.arrays import Floats, Ints, rounded
from sunahead.features import shade
from sunahead.features.clearsky import Curve, light, sun_path
from sunahead.features.climate import Climate, day_start
from sunahead.features.screen import IRRADIANCES, daylight_values, learnable_power
from sunahead.features.sky import OUTSIDE_LIGHT, Sky, SkyTracker
from sunahead.readings.series import Series, Windows
from sunahead.site import Site
from sunahead.times import DAY, MINUTE
from sunahead_trainer.fitting.selection import UnfitHistoryError

CANDIDATE_PLANES = np.array([(0, 0)] + [(tilt, azimuth) for tilt in (20, 45) for azimuth in range(0, 360, 30)], float)
QUANTILE = 0.85
LEVEL_DAYS = 28
ROUNDS = 30
SLOT_SECONDS = 15 * MINUTE


def learn_sky(site: Site, history: Series, outside_forecast: bool = False) -> Sky:
    """The curve and its shade, with flat climates for power and for the better irradiance sensor, if there is one."""
    path = sun_path(site, history.start, history.end)
    clean = Series(history.start, history.end, {**history.columns, "power_w": learnable_power(site, history)})
    if not (clean["power_w"] > 0).any():
        raise UnfitHistoryError("all of its power is curtailed, stuck or far too low for the light; check the columns")
    values = {name: daylight_values(site, clean, name, path) for name in ("power_w", *IRRADIANCES, OUTSIDE_LIGHT)}
    sky = Sky(_fit_curve(site, history, values["power_w"]), {})

    counts = {name: int((column > 0).sum()) for name, column in values.items()}
    sensors = [name for name in IRRADIANCES if counts[name] > 0.3 * counts["power_w"]][:1]
    names = ("power_w", *sensors, *[OUTSIDE_LIGHT] * outside_forecast)
    sky = replace(sky, climates={name: _flat_climate(values[name], sky.shape(name, path)) for name in names})
    return replace(sky, shade=_learn_shade(site, history, sky))


def _learn_shade(site: Site, history: Series, sky: Sky) -> shade.Shade:
    """The agent's own tally, a day at a time."""
    tracker, tally = (
        SkyTracker(site, replace(sky, climates={"power_w": sky.climates["power_w"]}), history),
        np.zeros(shade.TALLY_SHAPE),
    )
    for midnight in range(day_start(site, int(history.end[-1])), int(history.start[0]), -DAY):
        shade.count(tally, site, midnight - DAY, tracker.factors(midnight))
    return sky.shade.after(tally)


def _fit_curve(site: Site, history: Series, power_w: Floats) -> Curve:
    """Quantile regression on a non-negative mix of planes, which carries over to seasons that the history lacks.

    Each four weeks have their own level, so that a lost string or a dusty summer does not bend the shape.
    """
    slot, end = int(np.median(history.end - history.start)), history.end[~np.isnan(power_w)]
    if slot < SLOT_SECONDS:
        slot, end = SLOT_SECONDS, np.unique(-(-end // SLOT_SECONDS) * SLOT_SECONDS)
    observed = Windows(history, power_w).mean(end - slot, end) / site.capacity_w
    basis = light(sun_path(site, end - slot, end), CANDIDATE_PLANES).T
    period = np.unique((end[-1] - end) // (LEVEL_DAYS * DAY), return_inverse=True)[1]

    level, weight = np.ones(len(end)), np.ones(len(end))
    for round_number in range(ROUNDS):
        scaled = basis * (level * np.sqrt(weight))[:, None]
        gram = scaled.T @ scaled
        root = np.linalg.cholesky(gram + 1e-6 * np.trace(gram) * np.eye(len(gram)))
        mix = nnls(root.T, np.linalg.solve(root, scaled.T @ (observed * np.sqrt(weight))))[0]
        shape = basis @ mix
        if round_number >= ROUNDS // 3:
            level = _levels(observed, shape, weight, period)
        miss = observed - level * shape
        weight = np.where(miss > 0, QUANTILE, 1 - QUANTILE) / np.maximum(np.abs(miss), 0.005)

    mix /= shape.max()
    mix[0] = max(mix[0], 0.05)  # some diffuse light, so that no daylight is forecast as night
    used = mix[2:] >= min(1e-3, mix[2:].max())
    return Curve(CANDIDATE_PLANES[used], rounded(np.concatenate([mix[:2], mix[2:][used]])))


def _levels(observed: Floats, shape: Floats, weight: Floats, period: Ints) -> Floats:
    levels = np.bincount(period, weight * shape * observed) / (np.bincount(period, weight * shape**2) + 1e-12)
    return np.asarray(levels[period] / levels.max())


def _flat_climate(values: Floats, shape: Floats) -> Climate:
    bright = (values > 0) & (shape > 0.2 * shape[values > 0].max())
    factor = values[bright] / shape[bright]
    level = float(np.quantile(factor, 0.9))
    return Climate.flat(level, min(1.0, float(factor.mean()) / level))
