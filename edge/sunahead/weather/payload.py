"""Parse and encode the payload of `weather/set`. See docs/mqtt.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError, excerpt
from sunahead.base.nesting import NestingError, parse_json
from sunahead.base.numeric import Ints
from sunahead.base.quantities import FORECAST_COLUMNS, FORECAST_GHI, FORECAST_RANGES
from sunahead.base.records import encode_json
from sunahead.base.series import Series
from sunahead.base.times import HOUR, from_iso, iso
from sunahead.mqtt.message import MAX_PAYLOAD_BYTES, sent_size, too_large
from sunahead.weather.settings import PROVIDERS

TOPIC = "weather/set"
MAX_ENTRIES = 2000
# Parsed, a value can take fifty times the memory of its text, so they are counted first. Unknown keys have room too.
MAX_VALUES = 32 * MAX_ENTRIES
MAX_ENTRY_SECONDS = 3 * HOUR
# Those of entries whose start and end both have a date.
WRITABLE_STARTS = range(from_iso("0001-01-01"), from_iso("9999-12-31"))
# A wrong value of one of these refuses the whole payload. Any other costs only itself.
STRICT_KEYS = ("ghi_wm2", "temp_air_c")


@dataclass(frozen=True)
class WeatherForecast(Series):
    """A series with the `FORECAST_COLUMNS`, as it arrived.

    `provider` is the service that made it, if that is known. `problem` names the first value that was left out.
    """

    provider: str | None = None
    problem: str | None = None


def with_irradiance(series: Series) -> Series:
    """The entries that have an irradiance. Only these count as covered."""
    has_value = ~np.isnan(series[FORECAST_GHI])
    columns = {name: values[has_value] for name, values in series.columns.items()}
    return Series(series.start[has_value], series.end[has_value], columns)


def parse_weather(payload: bytes) -> WeatherForecast:
    """The forecast in a payload. An empty payload gives an empty one."""
    entries = _read_entries(payload)
    values_by_start = {}
    problems: list[str] = []
    for number, values in enumerate(entries, start=1):
        entry = CheckedMapping(values, f"{TOPIC}: entry {number}")
        entry_start = _read_start(entry)
        values_by_start[entry_start] = [_read_value(entry, key, problems) for key in FORECAST_RANGES]

    start = np.array(sorted(values_by_start), dtype=np.int64)
    rows = np.array([values_by_start[time] for time in start.tolist()], dtype=np.float64)
    columns = dict(zip(FORECAST_COLUMNS, rows.reshape(-1, len(FORECAST_COLUMNS)).T, strict=True))
    if len(start) and np.isnan(columns[FORECAST_GHI]).all():
        raise InputError(f"{TOPIC}: no entry has a value for ghi_wm2")
    provider = entries[0]["provider"] if entries and entries[0].get("provider") in PROVIDERS else None
    return WeatherForecast(start, start + _lengths(start), columns, provider, problems[0] if problems else None)


def encode_weather(forecast: WeatherForecast) -> bytes:
    """The payload of a forecast with entries. The first names the provider, so that the agent can credit it."""
    entries: list[dict[str, object]] = []
    for hour in forecast:
        values = {name.removeprefix("forecast_"): value for name, value in hour.values.items()}
        entries.append({"start": iso(hour.start), **dict.fromkeys(STRICT_KEYS), **values})
    entries[0]["provider"] = forecast.provider
    return encode_json(entries)


def _read_entries(payload: bytes) -> list[Any]:
    if sent_size(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"{TOPIC}: {too_large(sent_size(payload), MAX_PAYLOAD_BYTES)}")
    wanted = f"must be a list of up to {MAX_ENTRIES} entries with start and ghi_wm2"
    if sum(map(payload.count, b",[{")) > MAX_VALUES:
        raise InputError(f"{TOPIC}: has over {MAX_VALUES:,} values; it {wanted}")
    try:
        entries = parse_json(payload or b"[]")
    except NestingError as error:
        raise InputError(f"{TOPIC}: {error}") from None
    except ValueError:
        raise InputError(f"{TOPIC}: is not JSON") from None
    if not isinstance(entries, list) or len(entries) > MAX_ENTRIES:
        raise InputError(f"{TOPIC}: {wanted}")
    return entries


def _read_start(entry: CheckedMapping) -> int:
    try:
        start = from_iso(entry.text("start"))
        if start not in WRITABLE_STARTS:
            raise ValueError(start)
        return start
    except (ValueError, OverflowError):
        entry.fail(f"start is {excerpt(entry.values['start'])}; write it as 2026-06-01T10:00:00Z")


def _read_value(entry: CheckedMapping, key: str, problems: list[str]) -> float:
    """One value, or NaN if it is missing. The reason for leaving a wrong one out is added to `problems`."""
    if entry.values.get(key) is None:
        return np.nan
    try:
        return entry.number(key, *FORECAST_RANGES[key])
    except InputError as error:
        if key in STRICT_KEYS:
            raise
        problems.append(f"{error}, so that value was left out")
        return np.nan


def _lengths(start: Ints) -> Ints:
    """Each entry lasts until the next, unless that spacing is longer than both its neighbours: then it is a gap."""
    spacings = np.diff(start) if len(start) > 1 else np.array([HOUR])
    padded = np.pad(spacings, (1, 2), mode="edge")
    previous_spacing = padded[: len(start)]
    own_spacing = padded[1:][: len(start)]
    next_spacing = padded[2:][: len(start)]
    without_gaps = np.minimum(own_spacing, np.maximum(previous_spacing, next_spacing))
    return np.asarray(np.minimum(without_gaps, MAX_ENTRY_SECONDS))
