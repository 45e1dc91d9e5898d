"""Join the parts of an averaging interval in which the agent was restarted."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sunahead.base.quantities import CURTAILED
from sunahead.base.series import Reading
from sunahead.sources.averaging import DECIMALS, WIND_DIRECTION
from sunahead.storage.stored_reading import StoredReading

# The length of each part is rounded, and a time server may have nudged the clock.
MAX_OVERLAP_SECONDS = 2


def completed(entry: StoredReading, earlier_entries: Iterable[StoredReading]) -> Reading:
    """A reading that missed a part of its interval, joined with what was stored of that part.

    If that was stored as shorter readings, because `average_seconds` has changed, this one begins where they end.
    """
    reading = entry.reading
    is_trusted = entry.unsynced_clock is None
    earlier = [each.reading for each in earlier_entries if (each.unsynced_clock is None) == is_trusted]
    earlier = [other for other in earlier if reading.start < other.end <= reading.end and other.values]
    latest_start = reading.start + reading.missed_seconds + MAX_OVERLAP_SECONDS
    shorter_ends = [other.end for other in earlier if other.end <= min(latest_start, reading.end - 1)]
    if shorter_ends and is_trusted:  # one with an untrusted time must stay whole, to be moved by whole intervals
        start = max(shorter_ends)
        reading = replace(reading, start=start, missed_seconds=max(reading.missed_seconds - (start - reading.start), 0))

    parts = [other for other in earlier if (other.start, other.end) == (reading.start, reading.end)]
    longest = max(parts, key=_running_seconds, default=None)
    if longest and longest.missed_seconds and _running_seconds(longest) <= reading.missed_seconds + MAX_OVERLAP_SECONDS:
        return _joined([longest, reading])
    return reading


def _joined(parts: Sequence[Reading]) -> Reading:
    """Each part counts for the time that the agent was running."""
    values = {}
    for name in dict.fromkeys(name for part in parts for name in part.values):
        having = [part for part in parts if name in part.values or name == CURTAILED]
        seconds = sum(map(_running_seconds, having))
        if name == WIND_DIRECTION:
            wind = sum(cmath.rect(_running_seconds(part), math.radians(part.values[name])) for part in having)
            values[name] = round(math.degrees(cmath.phase(wind)), DECIMALS) % 360
        else:
            total = sum(_running_seconds(part) * part.values.get(name, 0) for part in having)
            values[name] = round(total / seconds, DECIMALS)
    start, end = parts[0].start, parts[0].end
    missed_seconds = max(end - start - sum(map(_running_seconds, parts)), 0)
    return Reading(start, end, values, all(part.night_zero for part in parts), missed_seconds)


def _running_seconds(reading: Reading) -> int:
    return max(reading.end - reading.start - reading.missed_seconds, 1)
