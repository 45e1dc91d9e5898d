"""How a clear day departs from the curve, by the sun's position: trees and chimneys, other roofs, clipping.

The trailing climate finds these too, but only weeks after the season has brought them. This remembers them.
"""

from dataclasses import dataclass

import numpy as np

from sunahead import sun
from sunahead.arrays import Floats, Ints
from sunahead.features.climate import BINS, bin_times, upper_quantile
from sunahead.site import Site

SEASONS = 13
GRID = (SEASONS, BINS)
TROPIC_DEG = 23.44
FACTORS = np.linspace(0, 2, 41)
# Half hours of evidence that a cell needs before it outweighs the plain curve, and the most that it is credited with.
DOUBT, MOST_EVIDENCE = 8.0, 99.0
LOWEST = 0.05
NEIGHBOUR_SHARE = 0.4
TALLY_SHAPE = (*GRID, len(FACTORS))


@dataclass(frozen=True)
class Shade:
    """Factors on the curve, and the half hours behind each: by declination, and by hour angle from solar midnight."""

    factors: Floats
    evidence: Floats

    def on(self, site: Site, midnights: Ints) -> Floats:
        """For each solar day, the factor by UTC half hour."""
        cells, shares = _corners(site, bin_times(midnights))
        return np.asarray((self.factors.ravel()[cells] * shares).sum(axis=0))

    def after(self, tally: Floats) -> "Shade":
        """With the days that `count` has put in the tally."""
        weights = tally.reshape(-1, len(FACTORS)).T
        found = upper_quantile(np.broadcast_to(FACTORS[:, None], weights.shape), weights).reshape(GRID)
        # Neighbours are mixed in after the quantile, which would otherwise pick the brightest of them.
        new, old = _with_neighbours(counts := tally.sum(axis=2)), self.evidence + DOUBT
        factors = np.maximum((_with_neighbours(counts * found) + old * self.factors) / (new + old), LOWEST)
        return Shade(factors.round(2), np.minimum(self.evidence + new, MOST_EVIDENCE).round())


NO_SHADE = Shade(np.ones(GRID), np.zeros(GRID))


def count(tally: Floats, site: Site, midnight: int, factors: Floats) -> None:
    """Add one day's power over the curve, by UTC half hour, to each cell's histogram. NaN is left out."""
    known = ~np.isnan(factors)
    cells, shares = _corners(site, bin_times(np.array([midnight]))[0][known])
    nearest = np.take_along_axis(cells, shares.argmax(axis=0)[None], axis=0)[0]
    lower, upper_share = np.divmod(np.minimum(factors[known], FACTORS[-1] - 1e-6) / FACTORS[1], 1)
    for step, share in enumerate((1 - upper_share, upper_share)):
        np.add.at(tally.reshape(-1), nearest * len(FACTORS) + lower.astype(np.intp) + step, share)


def _with_neighbours(values: Floats) -> Floats:
    across = values + NEIGHBOUR_SHARE / 2 * (np.roll(values, 1, axis=1) + np.roll(values, -1, axis=1))
    padded = np.pad(across, ((1, 1), (0, 0)))
    return np.asarray(across + NEIGHBOUR_SHARE * (padded[:-2] + padded[2:]))


def _corners(site: Site, time: Ints) -> tuple[Ints, Floats]:
    """The four cells around each position of the sun, and their shares."""
    hour_angle, declination = sun.equatorial_deg(site, time)
    column, right = np.divmod((hour_angle + 180) / 360 * BINS, 1)
    row, above = np.divmod(np.clip((declination / TROPIC_DEG + 1) / 2, 0, 1 - 1e-9) * (SEASONS - 1), 1)
    cells = [(row + up) * BINS + (column + on) % BINS for up in (0, 1) for on in (0, 1)]
    shares = [up * on for up in (1 - above, above) for on in (1 - right, right)]
    return np.array(cells).astype(np.intp), np.array(shares)
