"""Home Assistant's device: the message that describes its entities, and the values that they show."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sunahead import __version__
from sunahead.base.quantities import LABELS
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, iso
from sunahead.forecast.days import MIN_DAYS
from sunahead.forecast.forecaster import Forecast
from sunahead.forecast.radiation import RadiationEstimate
from sunahead.forecast.resample import PowerCurve
from sunahead.outputs.consumers import solcast
from sunahead.outputs.consumers.settings import ConsumerSettings
from sunahead.outputs.status import Status

STATE = "ha/state"
MEASURED = "ha/measured"
FEEDS = tuple(solcast.FEEDS.values())
MAX_STATE_LENGTH = 255
MAX_ALERTS = 10

Options = dict[str, Any]


def _sensor(device_class: str, unit: str, digits: int = 0) -> Options:
    return {"device_class": device_class, "unit_of_measurement": unit, "suggested_display_precision": digits}


# A prediction has no state class, which keeps it out of the long-term statistics.
POWER = _sensor("power", "W")
ENERGY = _sensor("energy", "kWh", 2)
TIME = {"device_class": "timestamp"}
MEASUREMENT = {"state_class": "measurement"}
ANGLE = {"state_class": "measurement_angle"}  # whose mean of 359 and 1 degrees is not 180
DIAGNOSTIC = {"entity_category": "diagnostic"}
SCORE = {"unit_of_measurement": "%", **MEASUREMENT, **DIAGNOSTIC}

DEVICE_CLASSES = {
    "power_w": "power",
    "ghi_wm2": "irradiance",
    "poa_wm2": "irradiance",
    "temp_air_c": "temperature",
    "temp_module_c": "temperature",
    "humidity_pct": "humidity",
    "wind_speed_ms": "wind_speed",
    "wind_direction_deg": "wind_direction",
    "pressure_hpa": "atmospheric_pressure",
}
POWER_AHEAD = {
    "power_production_next_15minutes": ("15 minutes", 15 * MINUTE),
    "power_production_next_30minutes": ("30 minutes", 30 * MINUTE),
    "power_production_next_hour": ("1 hour", HOUR),
    "power_production_next_12hours": ("12 hours", 12 * HOUR),
    "power_production_next_24hours": ("24 hours", DAY),
}
SENSORS: dict[str, tuple[str, Options]] = {
    "energy_production_today_remaining": ("Forecast for the rest of today", ENERGY),
    "energy_current_hour": ("Forecast for this hour", ENERGY),
    "energy_next_hour": ("Forecast for next hour", ENERGY),
    "power_production_now": ("Forecast power now", POWER | MEASUREMENT),
    "power_production_now_p10": ("Forecast power now, P10", POWER),
    "power_production_now_p90": ("Forecast power now, P90", POWER),
    **{key: (f"Forecast power in {words}", POWER) for key, (words, _) in POWER_AHEAD.items()},
    "power_highest_peak_time_today": ("Peak time today", TIME),
    "power_highest_peak_time_tomorrow": ("Peak time tomorrow", TIME),
    "alerts": ("Alerts", DIAGNOSTIC),
    "model": ("Model", DIAGNOSTIC),
    "readings": ("Readings", DIAGNOSTIC),
    "learning": ("Learning", DIAGNOSTIC),
    "issued_at": ("Issued", TIME | DIAGNOSTIC | {"enabled_by_default": False}),  # it would fill the logbook
    "error_next_hour": ("Error an hour ahead", SCORE),
    "skill_next_hour": ("Skill an hour ahead", SCORE),
    "coverage_next_hour": ("Band coverage an hour ahead", SCORE),
}
# These are announced only where there is a daily radiation model.
RADIATION_SENSORS = {f"radiation_{day}": f"Estimated radiation {day}" for day in ("today", "yesterday")}
RADIATION = {"unit_of_measurement": "MJ/m²", "suggested_display_precision": 1}


def discovery_topic(settings: ConsumerSettings) -> str:
    return f"{settings.discovery_prefix}/device/{_device_id(settings)}/config"


def birth_topic(settings: ConsumerSettings) -> str:
    return f"{settings.discovery_prefix}/status"


def retained_topics(settings: ConsumerSettings) -> list[str]:
    """All that the device can have on the broker, the discovery topic first."""
    names = (STATE, MEASURED, *(feed.topic for feed in FEEDS))
    return [discovery_topic(settings), *map(settings.topics.of, names)]


def discovery(
    settings: ConsumerSettings, device_names: Sequence[str], quantities: Collection[str], days: int = MIN_DAYS
) -> dict[str, Any]:
    """The payload that describes the device and all its entities. `quantities` may have RADIATION_SENSORS too."""
    topics = settings.topics
    device_id = _device_id(settings)
    components = {}
    for key, name, options in _entities(settings, device_names, quantities, days):
        platform = options.get("platform", "sensor")
        unique_id = f"{device_id}_{key}"
        object_id = re.sub("[_-]+", "_", unique_id).lower().rstrip("_")
        components[key] = {
            "platform": platform,
            "name": name,
            "unique_id": unique_id,
            "default_entity_id": f"{platform}.{object_id}",
            "state_topic": topics.of(STATE),
            "value_template": f"{{{{ value_json.get('{key}') }}}}",
            **options,
        }
    device_name = f"{topics.prefix.capitalize()} {topics.site_id}"
    return {
        "device": {"identifiers": [device_id], "name": device_name, "model": "Sunahead", "sw_version": __version__},
        "origin": {"name": "Sunahead", "sw_version": __version__},
        "availability_topic": topics.of("availability"),
        "qos": 1,
        "components": components,
    }


def removals(settings: ConsumerSettings, topics: Collection[str]) -> dict[str, Options]:
    """The components that remove the days' sensors on these topics. One that is only left out would stay."""
    names = [name for name, feed in solcast.FEEDS.items() if settings.topics.of(feed.topic) in topics]
    return {_day_key(name): {"platform": "sensor"} for name in names}


def _entities(
    settings: ConsumerSettings, device_names: Sequence[str], quantities: Collection[str], days: int
) -> Iterator[tuple[str, str, Options]]:
    """Each entity's key, name and options."""
    for days_later, day in enumerate(solcast.DAY_NAMES[:days]):
        topic = settings.topics.of(solcast.FEEDS[day].topic)
        source = {"state_topic": topic, "json_attributes_topic": topic, "value_template": "{{ value_json.estimate }}"}
        lifetime = _curve_lifetime(topic, days, days_later)
        yield _day_key(day), f"Forecast for {day.replace('_', ' ')}", ENERGY | source | lifetime
    for key, (name, options) in SENSORS.items():
        yield key, name, options
    problem = {
        "platform": "binary_sensor",
        "device_class": "problem",
        "json_attributes_topic": settings.topics.of(STATE),
        "json_attributes_template": "{{ {'alerts': value_json.alert_texts} | tojson }}",
    }
    yield "problem", "Problem", problem
    for name in device_names:
        yield _device_key(name), f"Device {name}", DIAGNOSTIC
    for key, label in LABELS.items():
        if key in quantities:
            options = _sensor(DEVICE_CLASSES[key], label.unit, label.digits)
            statistics = ANGLE if key == "wind_direction_deg" else MEASUREMENT
            yield key, label.name, options | statistics | {"state_topic": settings.topics.of(MEASURED)}
    for key, name in RADIATION_SENSORS.items():
        if key in quantities:
            yield key, name, RADIATION
    if "power_w" in quantities:
        yield "energy_measured_today", "Energy today", ENERGY | {"state_class": "total_increasing"}


def _curve_lifetime(topic: str, days: int, days_later: int) -> Options:
    """Keep a day's sensor available without the agent, until the forecast's last day is over.

    They all go together, since Predbat would double the other days if today's went first. A template is looked at only
    when a message comes, as when Home Assistant starts, so `expire_after` ends a sensor while it keeps running.
    """
    until = f"as_timestamp(value_json.detailedForecast[0].period_start) + {(days - days_later) * DAY}"
    is_current = f"{{{{ 'online' if value and now().timestamp() < {until} else 'offline' }}}}"
    return {"availability_topic": topic, "availability_template": is_current, "expire_after": days * DAY + HOUR}


def state(site: Site, forecast: Forecast, curve: PowerCurve, status: Status) -> dict[str, Any]:
    """The payload of `ha/state`: a value for each entity that has no topic of its own."""
    now = forecast.issued
    local = datetime.fromtimestamp(now, site.timezone)
    hour_start = now - local.minute * MINUTE - local.second
    this_hour_w, next_hour_w = curve.resampled(hour_start + HOUR * np.arange(3, dtype=np.int64)).watts[0].tolist()
    power_w, p10_w, p90_w = curve.at(now).tolist()
    return {
        "energy_production_today_remaining": round(forecast.today_remaining_kwh, 3),
        "energy_current_hour": round(this_hour_w / 1000, 3),
        "energy_next_hour": round(next_hour_w / 1000, 3),
        "energy_measured_today": round(forecast.measured_kwh, 3),
        "power_production_now": round(power_w),
        "power_production_now_p10": round(p10_w),
        "power_production_now_p90": round(p90_w),
        **{key: round(float(curve.at(now + seconds)[0])) for key, (_, seconds) in POWER_AHEAD.items()},
        "power_highest_peak_time_today": _peak_time(site, curve, now, days_later=0),
        "power_highest_peak_time_tomorrow": _peak_time(site, curve, now, days_later=1),
        "issued_at": iso(now),
        "model": forecast.model,
        "readings": forecast.basis.readings,
        **_health(status),
    }


def radiation_state(estimates: Mapping[str, RadiationEstimate | None]) -> dict[str, float | None]:
    """More values for `ha/state`, from the estimates by day."""
    return {f"radiation_{day}": round(each.radiation_mj_m2, 2) if each else None for day, each in estimates.items()}


def _peak_time(site: Site, curve: PowerCurve, now: int, days_later: int) -> str | None:
    midnights = [site.local_midnight(now, days_later), site.local_midnight(now, days_later + 1)]
    first, last = curve.edges.searchsorted(midnights)
    watts = curve.watts[0, first:last]
    return iso(curve.edges[first + watts.argmax()]) if watts.any() else None


def _health(status: Status) -> dict[str, Any]:
    alert_names = ", ".join(dict.fromkeys(alert.name for alert in status.alerts))
    next_hour = status.accuracy.at(60)
    return {
        "problem": "ON" if status.alerts else "OFF",
        "alerts": alert_names[:MAX_STATE_LENGTH] or "ok",
        "alert_texts": [alert.text[:MAX_STATE_LENGTH] for alert in status.alerts[:MAX_ALERTS]],
        "learning": status.learning.state,
        "error_next_hour": next_hour.rmse_pct,
        "skill_next_hour": next_hour.skill_persistence_pct,
        "coverage_next_hour": next_hour.coverage_pct,
        **{_device_key(name): device.state for name, device in status.devices.items()},
    }


def _device_id(settings: ConsumerSettings) -> str:
    """It includes the prefix, so that a simulation of a site cannot take the real one's place."""
    return _identifier(f"{settings.topics.prefix.replace('/', '_')}_{settings.topics.site_id}")


def _day_key(name: str) -> str:
    return f"energy_production_{name}"


def _device_key(name: str) -> str:
    return f"device_{_identifier(name)}"


def _identifier(text: str) -> str:
    """Replace other characters than letters, digits, - and _ by their numbers, so that any two names stay apart."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda other: f"-{ord(other[0]):x}-", text)
