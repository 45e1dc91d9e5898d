"""A quantity by day and by time of day, with sunrise and sunset over it."""

from datetime import UTC, datetime

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sunahead.base.numeric import Floats, Ints
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.solar import sun
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.importer.times.zones import local_days
from sunahead_trainer.report.style import WIDTH_INCHES

CELL_SECONDS = 10 * MINUTE
MISSING_COLOUR = "#c9ced6"
SUN_COLOUR = "#00c2e0"


def day_map(site: Site, readings: IntervalValues, unit: str) -> Figure:
    """Days run to the right, and the site's clock upwards."""
    first_day, last_day = local_days(np.array([readings.start[0], readings.end[-1] - 1]), site.timezone)
    days = np.arange(first_day, last_day + 1)
    midnights = _midnights(site, days)
    cells = _cells(readings, midnights)

    figure = Figure((WIDTH_INCHES, 4.4))
    axes = figure.subplots()
    colours = matplotlib.colormaps["inferno"].with_extremes(bad=MISSING_COLOUR)
    highest = max(float(np.quantile(np.nan_to_num(cells), 0.999)), 1)
    # The square root shows the little that a battery, or a dawn at the wrong hour, puts into the night.
    scale = PowerNorm(0.5, vmin=0, vmax=highest, clip=True)
    extent = (first_day - 0.5, last_day + 0.5, 0, 24)
    image = axes.imshow(cells.T, colours, scale, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
    figure.colorbar(image, label=unit, pad=0.015, ticks=MaxNLocator(5))

    hours = np.linspace(0, 24, 97)
    elevation = sun.elevation_deg(site, np.add.outer(hours * HOUR, np.repeat(midnights, 2)))
    day_edges = np.add.outer(days, [-0.5, 0.499]).ravel()
    if elevation.min() < 0 < elevation.max():
        axes.contour(day_edges, hours, elevation, [0], colors=SUN_COLOUR, linewidths=1.5)

    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(lambda day, _: str(np.datetime64(round(day), "D")))
    axes.set_yticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    axes.set_ylabel(f"Time in {site.timezone}")
    axes.grid(visible=False)
    key = [Line2D([], [], color=SUN_COLOUR, label="Sunrise and sunset"), Patch(color=MISSING_COLOUR, label="No value")]
    figure.legend(handles=key, loc="outside upper left", ncols=2)
    return figure


def _midnights(site: Site, days: Ints) -> Ints:
    """When each day begins by the clock of its noon, so that a day on which the clocks change has 24 hours too."""
    noons = (datetime.fromtimestamp(day * DAY + DAY // 2, UTC).replace(tzinfo=site.timezone) for day in days.tolist())
    return np.array([noon.timestamp() - DAY // 2 for noon in noons], dtype=np.int64)


def _cells(readings: IntervalValues, midnights: Ints) -> Floats:
    """The means, of shape (days, cells in a day)."""
    start = np.add.outer(midnights, np.arange(0, DAY, CELL_SECONDS))
    distinct = np.unique(start)
    return readings.means(distinct, distinct + CELL_SECONDS)[distinct.searchsorted(start)]
