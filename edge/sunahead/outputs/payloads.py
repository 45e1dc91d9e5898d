"""The payloads of `forecast`, `readings` and `radiation`, as pure functions. See docs/mqtt.md."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sunahead.base.series import Reading
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, iso
from sunahead.forecast.days import DayEnergy
from sunahead.forecast.forecaster import Forecast
from sunahead.forecast.radiation import RadiationEstimate
from sunahead.models.daily import TEMPERATURES

SCHEMA = 1
VALID_SECONDS = 30 * MINUTE


def common_keys(site: Site) -> dict[str, Any]:
    """The keys with which a payload starts."""
    return {"schema": SCHEMA, "site": site.id}


def forecast(site: Site, forecast: Forecast, issue_every_seconds: int) -> dict[str, Any]:
    basis = forecast.basis
    return {
        **common_keys(site),
        "issued_at": iso(forecast.issued),
        "valid_until": iso(forecast.issued + max(VALID_SECONDS, 2 * issue_every_seconds)),
        "model": forecast.model,
        "basis": {
            "method": basis.method,
            "readings": basis.readings,
            "latest_reading_at": iso(basis.latest_reading) if basis.latest_reading else None,
            "sensors_used": basis.sensors_used,
            "sensors_missing": basis.sensors_missing,
            "outside_forecast": basis.weather_forecast,
        },
        "today_kwh": round(forecast.today_kwh, 3),
        "today_remaining_kwh": round(forecast.today_remaining_kwh, 3),
        "tomorrow_kwh": round(forecast.tomorrow_kwh, 3),
        "days": [day_energy(day) for day in forecast.days],
        "measured_today": _measured_today(forecast),
        "slots": _slots(site, forecast),
    }


def day_energy(day: DayEnergy) -> dict[str, Any]:
    """An entry of `days`, with 0 <= p10_kwh <= kwh <= p90_kwh."""
    kwh = round(day.kwh, 3)
    p10_kwh = min(max(0.0, round(day.p10_kwh, 3)), kwh)
    p90_kwh = max(round(day.p90_kwh, 3), kwh)
    return {"date": day.day.isoformat(), "kwh": kwh, "p10_kwh": p10_kwh, "p90_kwh": p90_kwh}


def _measured_today(forecast: Forecast) -> dict[str, Any]:
    """Bare numbers, since up to 300 of them go out with every forecast."""
    return {
        "start": iso(forecast.earlier_start.min(initial=forecast.start[0])),
        "step_minutes": forecast.step_seconds // MINUTE,
        "power_w": [None if math.isnan(watts) else watts for watts in np.round(forecast.measured_w, 1).tolist()],
    }


def _slots(site: Site, forecast: Forecast) -> list[dict[str, Any]]:
    watts = np.minimum(np.round([forecast.power_w, forecast.p10_w, forecast.p90_w], 1), site.capacity_w)
    edges = np.append(forecast.start, forecast.end[-1]).astype("datetime64[s]")
    times = np.datetime_as_string(edges, timezone="UTC").tolist()
    horizons = np.ceil((forecast.end - forecast.issued) / MINUTE).astype(int).tolist()
    return [
        {"start": start, "end": end, "horizon_minutes": horizon, "power_w": power, "p10_w": p10, "p90_w": p90}
        for start, end, horizon, power, p10, p90 in zip(times[:-1], times[1:], horizons, *watts.tolist(), strict=True)
    ]


def reading(reading: Reading, quantities: Iterable[str], clock_trusted: bool) -> dict[str, Any]:
    """Every configured quantity has its key, and null if it was not measured."""
    values = {**dict.fromkeys(quantities), **reading.values}
    return {"start": iso(reading.start), "end": iso(reading.end), **values, "clock_trusted": clock_trusted}


def radiation(site: Site, model: str, time: int, estimates: Mapping[str, RadiationEstimate | None]) -> dict[str, Any]:
    days = {name: _radiation_day(estimate) if estimate else None for name, estimate in estimates.items()}
    return {**common_keys(site), "issued_at": iso(time), "model": model, **days}


def _radiation_day(estimate: RadiationEstimate) -> dict[str, Any]:
    temperatures = {name: round(value, 2) for name, value in zip(TEMPERATURES, estimate.temperatures_c, strict=True)}
    return {"date": estimate.day.isoformat(), **temperatures, "radiation_mj_m2": round(estimate.radiation_mj_m2, 2)}
