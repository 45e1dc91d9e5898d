"""From rows of inputs to watts: the local stage, and then the weather stage wherever there is a weather forecast.

The weather stage is trusted as the site's readings accumulate. Until then it is mixed with a fallback, in which the
physical model takes over from the meter as the lead grows:

    fallback = local + takeover(lead) x (physical - local)
    index = fallback + trust x (weather stage - fallback)

Models are fitted and measured up to two days ahead. Beyond that, both stages fade toward the site's usual day.
"""

import numpy as np

from sunahead.base.numeric import Floats, Mask
from sunahead.base.site import Site
from sunahead.features.inputs import FeatureRows
from sunahead.features.standard import METER_INDEX, OWN_LEVEL
from sunahead.features.weather.inputs import TRUST
from sunahead.models.model import DAY_MINUTES, Model
from sunahead.models.weather_stage import takeover

FITTED_HORIZON_MINUTES = 2 * DAY_MINUTES + 60  # the end of tomorrow, even if the clocks go back
# Beyond that horizon, what the readings say and what the weather forecast says fade by 1/e in these times.
READINGS_FADE_MINUTES = DAY_MINUTES
WEATHER_FADE_MINUTES = 9 * DAY_MINUTES
# How much wider the band is once the readings have faded.
FADED_WIDENING = 0.1
# For about this lead, the meter overrules the model where the array seems to be at another level.
METER_MINUTES = 180


def inputs_of(model: Model) -> tuple[str, ...]:
    """The names of the input columns that `forecast_watts` needs."""
    names = [*model.inputs, *((OWN_LEVEL, METER_INDEX) if model.unit_w is None else ())]
    if model.weather_stage:
        names += [*model.weather_stage.inputs, TRUST, "usual_then"]
    return tuple(dict.fromkeys(names))


def uses_weather(model: Model, rows: FeatureRows) -> Mask:
    """The rows that the model forecasts from the weather. Its first weather input says which are covered."""
    if not model.weather_stage:
        return np.zeros(len(rows.clear_w), dtype=bool)
    return np.asarray(~np.isnan(rows.column(model.weather_stage.inputs[0])))


def forecast_watts(site: Site, model: Model, rows: FeatureRows) -> Floats:
    """Power, P10 and P90 as three rows, with P10 <= power <= P90, within the capacity, and 0 at night."""
    predicted = local_prediction(model, rows)
    if model.unit_w is None and (rows.horizon_minutes > FITTED_HORIZON_MINUTES).any():
        predicted = _faded_to_usual(predicted, rows)
    covered = uses_weather(model, rows) & (rows.clear_w > 0)
    if covered.any():
        predicted[:, covered] = _with_weather(model, predicted[:, covered], rows[covered])
    if model.unit_w is None:
        predicted = _held_to_meter(predicted, rows)
    return to_watts(site, predicted, model.unit_w or rows.clear_w)


def local_prediction(model: Model, rows: FeatureRows) -> Floats:
    """The local stage's prediction, P10 and P90, which are 0 at night. Shape (3, rows)."""
    is_day = rows.clear_w > 0
    predicted = np.zeros((3, len(is_day)))
    predicted[:, is_day] = model.predict(rows.columns(model.inputs)[is_day], rows.lead_minutes[is_day])
    return predicted


def to_watts(site: Site, predicted: Floats, unit_w: Floats | float) -> Floats:
    power_w, p10_w, p90_w = np.clip(predicted * unit_w, 0, site.capacity_w)
    return np.array([power_w, np.minimum(p10_w, power_w), np.maximum(p90_w, power_w)])


def _held_to_meter(predicted: Floats, rows: FeatureRows) -> Floats:
    """A model expects an odd index to return to the usual, as the sky changes. The array's own level does not."""
    weight = rows.column(OWN_LEVEL) * np.exp(-((rows.lead_minutes / METER_MINUTES) ** 2))
    return np.asarray(predicted + weight * (rows.column(METER_INDEX) - predicted[0]))


def _faded_to_usual(local: Floats, rows: FeatureRows) -> Floats:
    faded = 1 - _share_left(rows, READINGS_FADE_MINUTES)
    index = local[0] + faded * (rows.column("usual_then") - local[0])
    return np.asarray(index + (local - local[0]) * (1 + FADED_WIDENING * faded))


def _with_weather(model: Model, local: Floats, rows: FeatureRows) -> Floats:
    stage = model.weather_stage
    assert stage
    predicted = stage.predict(rows.columns(stage.inputs), local, rows.lead_minutes)
    skill = _share_left(rows, WEATHER_FADE_MINUTES)
    index = local[0] + skill * (predicted[0] - local[0])
    # The weather forecast explains the square of its skill of the variance. Fading never narrows the band.
    margins = predicted[1:] - predicted[0]
    below, above = skill**2 * margins + (1 - skill**2) * (local[1:] - local[0])
    below = np.minimum(below, margins[0])
    above = np.maximum(above, margins[1])
    if not stage.is_version_1:
        trust = rows.column(TRUST)
        fallback = local[0] + takeover(rows.lead_minutes) * (rows.column("physical_then") - local[0])
        index = fallback + trust * (index - fallback)
        # The fallback does not fade toward the usual day, so the band reaches out that way instead.
        unfaded = (1 - trust) * (1 - skill) * (local[0] - fallback)
        below += np.minimum(unfaded, 0)
        above += np.maximum(unfaded, 0)
    return np.array([index, index + below, index + above])


def _share_left(rows: FeatureRows, fade_minutes: float) -> Floats:
    return np.asarray(np.exp(-np.maximum(rows.horizon_minutes - FITTED_HORIZON_MINUTES, 0) / fade_minutes))
