"""Units and text forms of time. A time is whole seconds since 1970, UTC."""

from datetime import UTC, datetime

MINUTE = 60
HOUR = 3600
DAY = 86400
MAX_TIME = 2**33  # in the year 2242; a later time in a file is damage
STEP_MINUTES = (5, 10, 15, 30, 60)  # the lengths that a forecast's slots may have


def iso(time: float) -> str:
    """Format a time like 2026-04-01T12:00:00Z."""
    return datetime.fromtimestamp(int(time), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_iso(text: str) -> int:
    """Read an ISO 8601 date or time. Without an offset it is UTC."""
    moment = datetime.fromisoformat(text)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def floor(time: float, step: int) -> int:
    """The start of the clock-aligned interval that holds the time."""
    return int(time // step) * step
