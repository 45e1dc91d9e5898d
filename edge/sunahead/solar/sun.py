"""The sun's position at a site. Times are seconds since 1970, UTC."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sunahead.base.numeric import Floats, Ints, Mask
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR

J2000 = 946_728_000  # noon on 1 January 2000
EAST, NORTH, UP = range(3)
# With the sun below this elevation, a logger that the array powers may not be awake.
LOW_DEG = 5.0
# Below this, after civil dusk, an array gives nothing.
DARK_DEG = -6.0
# The nodes of two-point Gaussian quadrature, as fractions of an interval. Two are enough for an hour's mean.
GAUSS_POINTS = (0.2113, 0.7887)


def direction(site: Site, time: ArrayLike) -> Floats:
    """Return unit vectors to the sun's centre, without refraction. Shape (3, *time.shape): east, north, up.

    These are the Astronomical Almanac's low-precision formulas, good to about 0.02 degrees in this century.
    """
    days = (np.asarray(time, dtype=np.float64) - J2000) / DAY
    mean_anomaly = _radians(357.528 + 0.9856003 * days)
    mean_longitude_deg = 280.460 + 0.9856474 * days
    ecliptic_longitude = _radians(mean_longitude_deg + 1.915 * np.sin(mean_anomaly) + 0.020 * np.sin(2 * mean_anomaly))
    obliquity = _radians(23.439 - 4e-7 * days)
    sidereal_time = _radians(280.46061837 + 360.98564736629 * days + site.longitude)

    # In equatorial coordinates, x points to the March equinox and z to the celestial north pole.
    x = np.cos(ecliptic_longitude)
    y = np.cos(obliquity) * np.sin(ecliptic_longitude)
    z = (np.sin(obliquity) * np.sin(ecliptic_longitude)).astype(np.float64)
    # Rotate about the pole to the site's meridian, and then about the east axis to its horizon.
    meridian = (x * np.cos(sidereal_time) + y * np.sin(sidereal_time)).astype(np.float64)
    east = y * np.cos(sidereal_time) - x * np.sin(sidereal_time)
    latitude = np.radians(site.latitude)
    north = np.cos(latitude) * z - np.sin(latitude) * meridian
    up = np.sin(latitude) * z + np.cos(latitude) * meridian
    return np.array([east, north, up])


def elevation_deg(site: Site, time: ArrayLike) -> Floats:
    up = np.clip(direction(site, time)[UP], -1, 1)
    return np.asarray(np.degrees(np.arcsin(up)))


def equatorial_deg(site: Site, time: ArrayLike) -> tuple[Floats, Floats]:
    """Return the sun's hour angle, which is 0 at solar noon, and its declination."""
    east, north, up = direction(site, time)
    latitude = np.radians(site.latitude)
    hour_angle = np.arctan2(-east, np.cos(latitude) * up - np.sin(latitude) * north)
    declination = np.arcsin(np.sin(latitude) * up + np.cos(latitude) * north)
    return np.degrees(hour_angle), np.degrees(declination)


def is_down(site: Site, start: ArrayLike, end: ArrayLike) -> Mask:
    """Return whether the sun is below the horizon at the start, the middle and the end of each interval."""
    times = np.linspace(np.asarray(start), np.asarray(end), 3)
    return np.asarray((direction(site, times)[UP] <= 0).all(axis=0))


def sun_path(site: Site, start: Ints, end: Ints) -> Floats:
    """Return the sun's `direction` at the two Gauss points of each interval. Shape (3, 2, intervals)."""
    return direction(site, start + np.multiply.outer(GAUSS_POINTS, end - start))


def solar_midnight(site: Site, time: int) -> int:
    """Return the latest solar midnight, to the hour. Unlike local midnight, it ignores daylight saving time."""
    utc_offset = round(site.longitude / 15) * HOUR
    return time - (time + utc_offset) % DAY


def _radians(degrees: Floats) -> NDArray[np.float32]:
    """Convert to radians from 0 to 2 pi. There single precision is ample, and its sines are several times faster."""
    revolutions = degrees / 360
    return np.asarray((revolutions - np.floor(revolutions)) * (2 * np.pi), dtype=np.float32)
