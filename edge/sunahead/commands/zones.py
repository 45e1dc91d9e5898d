"""Where the tz database's zones are. Its tables may be absent, and then no zone has a city."""

import math
import re
import zoneinfo
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sunahead.base.times import HOUR

EARTH_RADIUS_KM = 6371
# A row has countries, an ISO 6709 position such as +5540+01235 with optional seconds, and the zone.
_ROW = re.compile(r"^[A-Z,]+\t([-+]\d\d)(\d\d)\d*([-+]\d{3})(\d\d)\d*\t(\S+)", re.MULTILINE)


class Position(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float

    def km_to(self, other: "Position") -> float:
        """The great-circle distance, by the spherical law of cosines."""
        own_latitude = math.radians(self.latitude)
        other_latitude = math.radians(other.latitude)
        apart = math.radians(self.longitude - other.longitude)
        polar = math.sin(own_latitude) * math.sin(other_latitude)
        equatorial = math.cos(own_latitude) * math.cos(other_latitude) * math.cos(apart)
        return EARTH_RADIUS_KM * math.acos(max(-1.0, min(polar + equatorial, 1.0)))


def cities() -> dict[str, Position]:
    """The position of each zone's city."""
    return _read_cities("zone1970.tab") | _read_cities("zone.tab")


def nearest(position: Position) -> str:
    """The zone whose city is nearest. The shorter table leaves out islets such as Jersey, which lie off other zones."""
    major = _read_cities("zone1970.tab") or cities()
    return min(major, key=lambda zone: position.km_to(major[zone]))


def listed_name(zone: str) -> str:
    """The name under which a zone has a city, such as Asia/Kolkata for the link Asia/Calcutta."""
    link = re.search(rf"^L (\S+) {re.escape(zone)}$", _read("tzdata.zi"), re.MULTILINE)
    # A name such as CET or EST is used for its offset, far beyond the city that it is linked to.
    return link[1] if link and "/" in zone and zone not in cities() else zone


def offset_hours(zone: str) -> tuple[float, ...]:
    """A zone's offsets from UTC in January and in July, or none if it is in a table but not installed."""
    try:
        timezone = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return ()
    year = datetime.now(UTC).year
    offsets = (timezone.utcoffset(datetime(year, month, 15, tzinfo=timezone)) for month in (1, 7))
    return tuple(offset.total_seconds() / HOUR if offset else 0.0 for offset in offsets)


def _read_cities(table: str) -> dict[str, Position]:
    return {
        zone: Position(_degrees(north, north_minutes), _degrees(east, east_minutes))
        for north, north_minutes, east, east_minutes, zone in _ROW.findall(_read(table))
    }


def _degrees(whole: str, minutes: str) -> float:
    return float(whole) + math.copysign(int(minutes) / 60, float(whole))


def _read(name: str) -> str:
    for folder in zoneinfo.TZPATH:
        with suppress(OSError):
            return Path(folder, name).read_text(encoding="utf-8", errors="replace")
    return ""
