"""From irradiance on the horizontal to irradiance on a tilted plane. Irradiance is in W/m2.

`sun_direction` is `sun.direction`, of shape (3, ...), and all other arrays have the shape of one of its rows.
"""

import numpy as np

from sunahead.base.numeric import Floats
from sunahead.solar import sun

SOLAR_CONSTANT_WM2 = 1366.1
ALBEDO = 0.2
# Divisions by the cosine of the zenith angle stop here, at about 86 degrees, where they would magnify every error.
MIN_COS_ZENITH = 0.065


def plane_normals(planes: Floats) -> Floats:
    """Return the unit normal (east, north, up) of each row of tilt and azimuth in degrees. Shape (planes, 3)."""
    tilt, azimuth = np.radians(planes).T
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)]).T


def erbs_diffuse_share(ghi: Floats, cos_zenith: Floats) -> Floats:
    """Return the diffuse share of global irradiance, from the clearness index (Erbs, Klein and Duffie 1982)."""
    clearness = ghi / (SOLAR_CONSTANT_WM2 * np.maximum(cos_zenith, MIN_COS_ZENITH))
    overcast = 1 - 0.09 * clearness
    broken = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.where(clearness <= 0.22, overcast, np.where(clearness <= 0.8, broken, 0.165))


def hay_davies(normal: Floats, sun_direction: Floats, ghi: Floats, diffuse: Floats) -> Floats:
    """Return the irradiance on the plane with this `normal` (Hay and Davies 1980).

    The clearer the sky, the more of its diffuse light comes from around the sun, and falls as the beam does.
    """
    cos_zenith = np.maximum(sun_direction[sun.UP], MIN_COS_ZENITH)
    cos_incidence = np.maximum((normal * np.moveaxis(sun_direction, 0, -1)).sum(axis=-1), 0)
    cos_tilt = normal[..., sun.UP]
    dni = np.minimum((ghi - diffuse) / cos_zenith, SOLAR_CONSTANT_WM2)
    anisotropy = dni / SOLAR_CONSTANT_WM2

    beam = dni * cos_incidence
    circumsolar = diffuse * anisotropy * cos_incidence / cos_zenith
    isotropic = diffuse * (1 - anisotropy) * (1 + cos_tilt) / 2
    ground = ALBEDO * ghi * (1 - cos_tilt) / 2
    return np.asarray(beam + circumsolar + isotropic + ground)
