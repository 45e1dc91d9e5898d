"""The shade map: how a clear day departs from the curve, by the sun's position. It holds trees, roofs and clipping.

The climatology finds these too, but only weeks after the season has brought them. The map keeps them from year to year.
"""

from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, Ints
from sunahead.base.site import Site
from sunahead.clearsky.climatology import BINS, bin_times, upper_quantile
from sunahead.solar import sun

DECLINATIONS = 13
MAX_DECLINATION_DEG = 23.44
GRID = (DECLINATIONS, BINS)  # declination from south to north, by hour angle from solar midnight
HISTOGRAM_FACTORS = np.linspace(0, 2, 41)
HISTOGRAM_SHAPE = (*GRID, len(HISTOGRAM_FACTORS))
PRIOR_EVIDENCE = 8.0  # the half hours of data that a cell needs to outweigh the plain curve
MAX_EVIDENCE = 99.0
MIN_FACTOR = 0.05
NEIGHBOUR_WEIGHT = 0.4


@dataclass(frozen=True)
class ShadeMap:
    """Factors on the clear-sky curve, over a grid of the sun's positions. Both arrays have the shape `GRID`."""

    factors: Floats
    evidence: Floats  # the half hours of data behind each factor

    def factors_on(self, site: Site, midnights: Ints) -> Floats:
        """Return the factor in each UTC half hour of the solar days that start at `midnights`. Shape (days, BINS)."""
        cells, weights = _surrounding_cells(site, bin_times(midnights))
        return np.asarray((self.factors.ravel()[cells] * weights).sum(axis=0))

    def updated(self, histogram: Floats) -> "ShadeMap":
        """Return this map, averaged with each cell's upper quantile in a histogram that `add_day` has filled."""
        weights = histogram.reshape(-1, len(HISTOGRAM_FACTORS))
        values = np.broadcast_to(HISTOGRAM_FACTORS, weights.shape)
        quantiles = upper_quantile(values, weights).reshape(GRID)
        counts = histogram.sum(axis=2)
        # Neighbours are mixed in after the quantile, which would otherwise pick the brightest of them.
        new_evidence = _with_neighbours(counts)
        old_evidence = self.evidence + PRIOR_EVIDENCE
        factors = (_with_neighbours(counts * quantiles) + old_evidence * self.factors) / (new_evidence + old_evidence)
        evidence = np.minimum(self.evidence + new_evidence, MAX_EVIDENCE)
        return ShadeMap(np.maximum(factors, MIN_FACTOR).round(2), evidence.round())


NO_SHADE = ShadeMap(np.ones(GRID), np.zeros(GRID))


def add_day(histogram: Floats, site: Site, midnight: int, factors: Floats) -> None:
    """Count the `ClearSkyTracker.factors` of the day that starts at `midnight` in a histogram of `HISTOGRAM_SHAPE`.

    Each known factor goes to the cell nearest to the sun, and is split between the two histogram factors around it.
    """
    is_known = ~np.isnan(factors)
    times = bin_times(np.array([midnight]))[0]
    cells, weights = _surrounding_cells(site, times[is_known])
    nearest_cell = np.take_along_axis(cells, weights.argmax(axis=0)[None], axis=0)[0]
    capped = np.minimum(factors[is_known], HISTOGRAM_FACTORS[-1] - 1e-6)
    lower, upper_share = np.divmod(capped / HISTOGRAM_FACTORS[1], 1)
    positions = nearest_cell * len(HISTOGRAM_FACTORS) + lower.astype(np.intp)
    np.add.at(histogram.reshape(-1), positions, 1 - upper_share)
    np.add.at(histogram.reshape(-1), positions + 1, upper_share)


def _with_neighbours(values: Floats) -> Floats:
    """Add to each cell a part of its neighbours in hour angle, which wraps around, and then in declination."""
    blurred = values + NEIGHBOUR_WEIGHT / 2 * (np.roll(values, 1, axis=1) + np.roll(values, -1, axis=1))
    padded = np.pad(blurred, ((1, 1), (0, 0)))
    return np.asarray(blurred + NEIGHBOUR_WEIGHT * (padded[:-2] + padded[2:]))


def _surrounding_cells(site: Site, time: Ints) -> tuple[Ints, Floats]:
    """Return the four cells around the sun, as flat positions, and their bilinear weights. Shapes (4, *time.shape)."""
    hour_angle, declination = sun.equatorial_deg(site, time)
    season = np.clip((declination / MAX_DECLINATION_DEG + 1) / 2, 0, 1 - 1e-9)
    row_fraction, row = np.modf(season * (DECLINATIONS - 1))
    column_fraction, column = np.modf((hour_angle + 180) / 360 * BINS)
    rows, columns = row.astype(np.intp), column.astype(np.intp)
    cells = [(rows + i) * BINS + (columns + j) % BINS for i in (0, 1) for j in (0, 1)]
    weights = [u * v for u in (1 - row_fraction, row_fraction) for v in (1 - column_fraction, column_fraction)]
    return np.array(cells), np.array(weights)
