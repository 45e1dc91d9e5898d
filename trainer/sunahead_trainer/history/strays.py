"""Leave out the rows that a wrong clock has dated far from the others."""

import numpy as np

from sunahead.base.series import Series
from sunahead.base.times import DAY, iso

# Rows that last under this long, so far before or after all others, are no use even if their dates are true.
MAX_STRAY_SECONDS = 3 * DAY
MIN_STRAY_GAP_SECONDS = 90 * DAY


def without_strays(series: Series, now: int) -> tuple[Series, tuple[str, ...]]:
    """The other rows, and a note for each end of the series that has lost some."""
    main = _without_islands(_without_future(series, now))
    before, after = series.between(0, int(main.start[0])), series.between(int(main.end[-1]), int(series.end[-1]))
    spans = [(len(rows), iso(rows.start[0]), iso(rows.end[-1])) for rows in (before, after) if len(rows)]
    cause = "lie far from the others, as a wrong clock leaves them"
    return main, tuple(f"left out {count:,} rows from {first} to {last}, which {cause}" for count, first, last in spans)


def _without_future(series: Series, now: int) -> Series:
    """Generated rows may run on past now, but not with a leap."""
    past = series.between(0, now)
    has_leap = 0 < len(past) < len(series) and series.start[len(past)] - past.end[-1] > DAY
    return past if has_leap else series


def _without_islands(series: Series) -> Series:
    """From the first to the last run of rows that is not short, if there is one. Long gaps part the runs."""
    gaps = np.flatnonzero(series.start[1:] - series.end[:-1] >= MIN_STRAY_GAP_SECONDS)
    run_start, run_end = series.start[np.append(0, gaps + 1)], series.end[np.append(gaps, -1)]
    is_long = run_end - run_start >= MAX_STRAY_SECONDS
    return series.between(int(run_start[is_long][0]), int(run_end[is_long][-1])) if is_long.any() else series
