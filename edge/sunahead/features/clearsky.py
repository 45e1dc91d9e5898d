"""The shape of a clear day at a site: light on a mix of planes, as a function of the sun's position alone."""

import math
from dataclasses import dataclass

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints
from sunahead.site import Site

LOG_CLARITY = math.log(0.7)


def sun_path(site: Site, start: Ints, end: Ints) -> Floats:
    """The sun at the two Gauss points of each interval, enough for an hour's mean. Axes: vector, point, row."""
    return sun.direction(site, start + np.multiply.outer([0.2113, 0.7887], end - start))


def light(path: Floats, planes: Floats) -> Floats:
    """Mean clear-sky light in kW/m2. Rows: diffuse, direct on a sun-facing surface, then direct on each plane.

    `planes` has rows of tilt and azimuth in degrees, azimuth clockwise from north. The beam is Meinel's, and the
    diffuse part a rough one: the fit to the site and the trailing level absorb what they get wrong.
    """
    up = np.maximum(path[sun.UP], 0).astype(np.float32)  # for the speed of its powers
    air_mass = 1 / (up + 0.025 * np.exp(-11 * up))  # Rozenberg's
    beam = np.where(up > 0, 1.353 * np.exp(LOG_CLARITY * air_mass**0.678), 0)
    tilt, azimuth = np.radians(planes).T
    normals = np.column_stack([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])
    incidence = np.maximum(normals @ path.reshape(3, -1), 0).reshape(len(normals), *up.shape)
    return np.asarray(np.concatenate([[0.12 * up**0.6, beam], incidence * beam]).mean(axis=1))


@dataclass(frozen=True)
class Curve:
    """Clear-sky output in relative terms, about 1 at its peak. `weights` has one value for each row of `light`."""

    planes: Floats
    weights: Floats

    def along(self, path: Floats) -> Floats:
        lit, output = path[sun.UP].max(axis=0) > 0, np.zeros(path.shape[-1])
        output[lit] = self.weights @ light(path[..., lit], self.planes)
        return output


def single_plane(tilt_deg: float, azimuth_deg: float) -> Curve:
    return Curve(np.array([[tilt_deg, azimuth_deg]]), np.array([1.0, 0.0, 1.0]))


HORIZONTAL = single_plane(0, 0)
