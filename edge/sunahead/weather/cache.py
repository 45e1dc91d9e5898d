"""The weather forecast as the agent holds it, in memory and in `outlook.json`.

Forecasts use its latest version. Stored readings are stamped with the version that was known a day before them, or
else the first: a history holds only one, and a model trained on last-minute ones would trust tomorrow's too far.
"""

import logging
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.fault_log import FaultLog
from sunahead.base.numeric import Floats
from sunahead.base.quantities import FORECAST_COLUMNS
from sunahead.base.series import OverlapMeans, Reading, Series
from sunahead.base.state_file import StateFile
from sunahead.base.times import DAY, HOUR, MAX_TIME, iso
from sunahead.weather.payload import MAX_ENTRY_SECONDS, TOPIC, WeatherForecast, parse_weather, with_irradiance
from sunahead.weather.settings import CREDITS

log = logging.getLogger(__name__)

FILE_NAME = "outlook.json"
VERSION = 2
VERSION_1_COLUMNS = ("forecast_ghi_wm2", "forecast_temp_air_c")
VERSION_1_MISSING = -9999  # stands for NaN
MAX_TABLE_BYTES = 16 * 1024 * 1024
STALE_SECONDS = 30 * HOUR
PAST_SECONDS = 2 * DAY + 2 * HOUR
FUTURE_SECONDS = 8 * DAY  # seven local days, and the hours after them that the last slots' inputs look at
SAVE_EVERY_SECONDS = HOUR
MIN_JUMP_SECONDS = 30  # far more than one iteration of the loop takes
EMPTY: Series = parse_weather(b"")


@dataclass(frozen=True)
class WeatherStatus:
    """The `outside_forecast` part of the `status` payload. `state` is fresh, stale or absent.

    `source` is how the forecast came: `weather/set`, or the provider that the agent fetched it from. `fetch` is off
    without [weather], failing from a failure to the next success, waiting during any other fetch, and else ok.
    """

    state: str = "absent"
    received_at: str | None = None
    until: str | None = None
    problem: str | None = None
    source: str | None = None
    credit: str | None = None
    credit_url: str | None = None
    fetch: str = "off"
    next_fetch_at: str | None = None


@dataclass(frozen=True)
class _Arrival:
    """A forecast as it came, and the checksum of a payload that is not yet taken."""

    forecast: WeatherForecast
    time: int
    source: str
    checksum: int = 0


class WeatherCache:
    """Merges each weather forecast that arrives with the earlier ones, and keeps the result across restarts.

    The last to arrive counts, whether it was fetched or published on `weather/set`. A wrong clock makes a good
    forecast look out of date, so one that was refused for its times, or taken by an unsynced clock, is looked at again.
    """

    def __init__(self, directory: Path, is_clock_trusted: bool = True) -> None:
        self._is_clock_trusted = is_clock_trusted
        self._untimely: _Arrival | None = None
        self._unsynced: _Arrival | None = None
        self._file = StateFile(directory / FILE_NAME, VERSION)
        self._faults = FaultLog(log)
        self._latest = self._day_ahead = EMPTY
        self._received_at = self._payload_checksum = self._now = 0
        self._source = TOPIC
        self._provider: str | None = None
        self._save_at = -math.inf
        self._is_saved = True
        self._problem: str | None = None
        try:
            self._file.read(self._restore)
        except SunaheadError as error:
            self._faults.record("read", f"{error}, so the next weather forecast replaces it")

    def receive(self, payload: bytes, now: int) -> bool:
        """Take a payload of `weather/set`. Returns whether it is new: the broker repeats it on each connection."""
        checksum = zlib.crc32(payload)
        is_repeat = checksum == self._payload_checksum
        try:
            forecast = parse_weather(payload)
            self._untimely = None
            if len(forecast) and not is_repeat:
                self._untimely = _Arrival(forecast, now, TOPIC, checksum)
                _require_coming_hours(forecast, now, TOPIC)
        except InputError as error:
            self._problem = str(error)
            self._faults.record("refused", self._problem)
            return False
        self._problem = forecast.problem
        if is_repeat:
            return False
        self._payload_checksum = checksum
        self._is_saved = False
        if len(forecast):
            self._take(_Arrival(forecast, now, TOPIC))
        elif self._source == TOPIC:  # an empty payload withdraws only what came by the same way
            self._withdraw()
        return True

    def take_fetched(self, forecast: WeatherForecast, now: int, host: str) -> None:
        """Take a forecast that the agent has fetched, or raise InputError."""
        _require_coming_hours(forecast, now, host)
        self._problem = None
        self._take(_Arrival(forecast, now, forecast.provider or host))
        self.save()

    def withdraw_fetched(self) -> None:
        if self._source != TOPIC:
            self._withdraw()

    def follow_clock(self, step_seconds: int, is_trusted: bool) -> None:
        """The clock has stepped, or has gained or lost trust."""
        self._is_clock_trusted = is_trusted
        if arrival := self._unsynced:
            untimely = self._untimely
            self._take(replace(arrival, time=arrival.time + step_seconds))
            self._untimely = untimely

    def update(self, now: int, monotonic: float) -> bool:
        """Returns whether a forecast that was refused has now been taken."""
        has_jumped = abs(now - self._now) > MIN_JUMP_SECONDS
        self._now = now
        arrival = self._untimely if has_jumped else None
        is_taken = False
        if arrival and _has_coming_hours(arrival.forecast, now):
            self._problem = arrival.forecast.problem
            self._payload_checksum = arrival.checksum
            self._take(replace(arrival, time=now))
            is_taken = True
        if not self._is_saved and monotonic >= self._save_at:
            self._save_at = monotonic + SAVE_EVERY_SECONDS
            self.save()
        return is_taken

    def between(self, after: int, until: int) -> Series:
        """The latest forecast. A stale one says nothing of the future."""
        if not self.is_fresh:
            until = min(until, self._now - HOUR)
        return self._latest.between(after, until)

    def stamp(self, reading: Reading) -> Reading:
        """The reading, with what was forecast a day ahead for its interval."""
        nearby = self._day_ahead.between(reading.start, reading.end + MAX_ENTRY_SECONDS)
        if not len(nearby):
            return reading
        values = dict(reading.values)
        for name in FORECAST_COLUMNS:
            (mean,) = OverlapMeans(nearby, nearby[name])(np.array([reading.start]), np.array([reading.end]))
            if not np.isnan(mean):
                values[name] = round(float(mean), 2)
        return replace(reading, values=values)

    def status(self) -> WeatherStatus:
        if not self._until:
            return WeatherStatus("absent", problem=self._problem)
        state = "fresh" if self.is_fresh else "stale"
        credit, credit_url = CREDITS.get(self._provider or "", (None, None))
        received_at, until = iso(self._received_at), iso(self._until)
        return WeatherStatus(state, received_at, until, self._problem, self._source, credit, credit_url)

    def save(self) -> None:
        if self._is_saved:
            return
        latest = _packed(self._latest)
        settled = _packed(self._day_ahead.between(0, self._received_at + DAY))  # the rest is the same as the latest
        is_provisional = self._unsynced is not None and self._source == TOPIC  # so after a restart it is taken anew
        content = {
            "received": self._received_at,
            "checksum": 0 if is_provisional else self._payload_checksum,
            "source": self._source,
            "provider": self._provider,
            "columns": FORECAST_COLUMNS,
            "latest_bytes": len(latest),
        }
        try:
            self._file.write(content, latest + settled)
            self._is_saved = True
        except SunaheadError as error:
            self._faults.record("write", str(error))

    @property
    def is_fresh(self) -> bool:
        return self._now < min(self._until, self._received_at + STALE_SECONDS)

    @property
    def _until(self) -> int:
        """The end of the last entry with an irradiance, or 0."""
        return int(with_irradiance(self._latest).end.max(initial=0))

    def _take(self, arrival: _Arrival) -> None:
        forecast, now = arrival.forecast, arrival.time
        new = forecast.between(now - PAST_SECONDS, now + FUTURE_SECONDS)
        settled = with_irradiance(self._day_ahead.between(now - HOUR, now + DAY))
        self._latest = _merged(new, self._latest.between(now - PAST_SECONDS, now))
        self._day_ahead = _merged(settled, new)
        self._received_at = now
        self._source = arrival.source
        self._untimely = None
        self._unsynced = None if self._is_clock_trusted else arrival
        self._provider = forecast.provider
        self._is_saved = False

    def _withdraw(self) -> None:
        self._latest = self._day_ahead = EMPTY
        self._source = TOPIC
        self._unsynced = None
        self._is_saved = False

    def _restore(self, content: dict[str, Any], attachment: bytes) -> None:
        saved = CheckedMapping(content, str(self._file.path))
        if content["version"] == 1:
            latest = _version_1_series(saved, "latest")
            settled = _version_1_series(saved, "day_ahead")
        else:
            split = saved.integer("latest_bytes", 0, len(attachment))
            latest = _unpacked(attachment[:split], saved.texts("columns"))
            settled = _unpacked(attachment[split:], saved.texts("columns"))
        self._received_at = saved.integer("received", 0, MAX_TIME)
        # Version 1 also noted a payload of which a wrong clock had left nothing.
        self._payload_checksum = saved.integer("checksum", 0, 2**32) if len(latest) else 0
        self._source = saved.text("source", TOPIC)
        self._provider = saved.text("provider") if content.get("provider") else None
        self._latest = latest
        self._day_ahead = _merged(settled, latest)


def _has_coming_hours(forecast: Series, now: int) -> bool:
    return bool(len(with_irradiance(forecast.between(now, now + FUTURE_SECONDS))))


def _require_coming_hours(forecast: Series, now: int, source: str) -> None:
    """Refuse a forecast that has no irradiance for any coming hour, so that it cannot replace one that has."""
    if _has_coming_hours(forecast, now):
        return
    covered = with_irradiance(forecast)
    span = f"it has some from {iso(covered.start[0])} to {iso(covered.end[-1])}" if len(covered) else "it has none"
    raise InputError(f"{source}: the forecast has no irradiance for the coming hours; {span}, and it is {iso(now)}")


def _merged(preferred: Series, other: Series) -> Series:
    """The preferred series, with the other's entries wherever it has none."""
    is_free = preferred.end.searchsorted(other.start, side="right") == preferred.start.searchsorted(other.end)
    start = np.append(preferred.start, other.start[is_free])
    end = np.append(preferred.end, other.end[is_free])
    order = np.argsort(start, kind="stable")
    columns = {name: np.append(preferred[name], other[name][is_free])[order] for name in FORECAST_COLUMNS}
    return Series(start[order], end[order], columns)


def _packed(series: Series) -> bytes:
    """Start, end and the values as compressed columns: the file is written every hour, and SD cards wear."""
    table = np.array([series.start, series.end, *(series[name] for name in FORECAST_COLUMNS)], dtype="<f8")
    return zlib.compress(table.tobytes())


def _unpacked(data: bytes, names: Sequence[str]) -> Series:
    unpacker = zlib.decompressobj()
    try:
        table = np.frombuffer(unpacker.decompress(data, MAX_TABLE_BYTES), dtype="<f8")
    except zlib.error:
        raise ValueError("wrong checksum") from None
    if not unpacker.eof:
        raise ValueError("cut short, or too large")
    return _series_of(table.reshape(2 + len(names), -1), names)


def _version_1_series(saved: CheckedMapping, key: str) -> Series:
    if saved.values.get(key) == []:
        return EMPTY
    rows = saved.array(key, None, 2 + len(VERSION_1_COLUMNS), low=VERSION_1_MISSING, high=MAX_TIME)
    return _series_of(np.where(rows == VERSION_1_MISSING, np.nan, rows).T, VERSION_1_COLUMNS)


def _series_of(table: Floats, names: Sequence[str]) -> Series:
    start, end, *columns = table
    if np.isnan(table[:2]).any() or (np.abs(table) > MAX_TIME).any():  # no value is as large as a time
        raise ValueError("out of range")
    return Series(start.astype(np.int64), end.astype(np.int64), dict(zip(names, columns, strict=True)))
