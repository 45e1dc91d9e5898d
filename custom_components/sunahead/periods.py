"""Forecast energy by quarter hour, as pure functions. Quarter hours add up to the hours of any time zone."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

HOUR = 3600
DAY = 24 * HOUR
PERIOD_SECONDS = 900
MAX_PERIODS = 45 * DAY // PERIOD_SECONDS  # so that the dashboard can show a whole month
MAX_AHEAD_SECONDS = 8 * DAY
MAX_TIME = 2**33
MAX_POWER_W = 1e10

# Watt-hours, by each period's start in seconds since 1970.
Periods = dict[int, float]


@dataclass(frozen=True)
class Forecast:
    """The coming periods of one `forecast` payload. Its measured values are never read."""

    issued: int
    periods: Periods


def parse_forecast(payload: bytes) -> Forecast:
    """Raises ValueError unless the whole payload is sound."""
    try:
        content = json.loads(payload)
        issued = _time(content["issued_at"])
        periods: Periods = defaultdict(float)
        previous_end = issued - HOUR
        for slot in content["slots"]:
            start, end, power_w = _time(slot["start"]), _time(slot["end"]), slot["power_w"]
            if not (previous_end <= start < end <= issued + MAX_AHEAD_SECONDS and 0 <= power_w <= MAX_POWER_W):
                raise ValueError(f"the slot at {slot['start']} is out of order or out of range")
            for period in range(start - start % PERIOD_SECONDS, end, PERIOD_SECONDS):
                seconds = min(end, period + PERIOD_SECONDS) - max(start, period)
                periods[period] += power_w * seconds / HOUR
            previous_end = end
    except (LookupError, TypeError, RecursionError) as error:
        raise ValueError(f"it does not have the layout of a forecast ({error})") from None
    if not periods:
        raise ValueError("it has no slots")
    return Forecast(issued, {start: round(wh, 2) for start, wh in periods.items()})


def merged(kept: Periods, forecast: Forecast) -> Periods:
    """The forecast in place of all that lies ahead of it. A period that has begun stays as it was forecast."""
    ahead = range(forecast.issued, forecast.issued + MAX_AHEAD_SECONDS)
    periods = forecast.periods | {start: wh for start, wh in kept.items() if start not in ahead}
    return dict(sorted(periods.items())[-MAX_PERIODS:])


def to_json(periods: Periods) -> dict[str, float]:
    """By ISO time, which is how they are stored and how the dashboard takes them."""
    return {datetime.fromtimestamp(start, UTC).isoformat(): wh for start, wh in periods.items()}


def from_json(wh_by_time: Mapping[str, float]) -> Periods:
    return {_time(start): float(wh) for start, wh in wh_by_time.items()}


def _time(text: str) -> int:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 0 <= moment.timestamp() < MAX_TIME:
        raise ValueError(f"{text} is out of range, or has no offset")
    return int(moment.timestamp())
