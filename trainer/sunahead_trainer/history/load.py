"""Put a history's rows in order, give each its interval, and drop values that cannot be real."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead.arrays import Floats, Ints
from sunahead.errors import InputError
from sunahead.quantities import physical_ranges
from sunahead.readings.series import Series
from sunahead.site import Site
from sunahead.times import HOUR, MINUTE, iso
from sunahead_trainer.history.parse import Cells, parse

JITTER_SHARE = 0.05


@dataclass(frozen=True)
class History:
    """`notes` tell the user of everything that was left out or changed."""

    path: Path
    series: Series
    notes: tuple[str, ...]

    def facts(self) -> dict[str, str]:
        """For a report, which may be passed on, and so names the file without its folder."""
        notes = {"On reading it": "; ".join(self.notes)} if self.notes else {}
        return {"History": replace(self, path=Path(self.path.name)).summary(), **notes}

    def summary(self) -> str:
        series = self.series
        seconds = int(np.median(series.end - series.start))
        length = f"{seconds} s" if seconds % MINUTE else f"{seconds // MINUTE} min"
        return (
            f"{self.path}: {len(series):,} rows of {length}, {iso(series.start[0])} to {iso(series.end[-1])}, "
            f"with {', '.join(series.columns)}"
        )


def load(path: Path, site: Site) -> History:
    return tidy(path, site, parse(path, site.timezone))


def tidy(path: Path, site: Site, cells: Cells) -> History:
    notes, stamps = list(cells.notes), np.round(cells.times).astype(np.int64)
    if len(distinct := np.unique(stamps)) < 2:
        raise InputError(f"{path}: has {len(distinct)} rows of readings; give a history of at least a few days")
    usual_seconds = _round_length(float(np.median(np.diff(distinct))))
    if usual_seconds > HOUR:
        raise InputError(f"{path}: has a row every {usual_seconds / HOUR:.3g} h, too coarse; export hourly or finer")

    ranges = physical_ranges(site.capacity_w)
    if "power_w" in cells.columns:
        _check_scale(path, site, cells.columns["power_w"], ranges["power_w"])
    for name, values in cells.columns.items():
        low, high = ranges[name]
        if dropped := int((impossible := (values < low) | (values > high)).sum()):
            values[impossible] = np.nan
            notes.append(f"dropped {dropped:,} values of {name} outside {low:g} to {high:g}")

    frame = pd.DataFrame(cells.columns, index=_without_jitter(stamps, usual_seconds)).groupby(level=0).first()
    if repeats := len(stamps) - len(frame):
        notes.append(f"{repeats:,} rows repeat an earlier time; kept the first value of each")
    start = frame.index.to_numpy(dtype=np.int64)
    columns = {name: frame[name].to_numpy(dtype=np.float64) for name in cells.columns}
    return History(path, Series(start, start + _lengths(start, usual_seconds), columns), tuple(notes))


def _check_scale(path: Path, site: Site, power_w: Floats, possible: tuple[float, float]) -> None:
    if not (producing := power_w[(power_w > 0) & np.isfinite(power_w)]).size:
        raise InputError(f"{path}: power_w is never above 0; it must be the array's output, in positive watts")
    peak_w = float(np.quantile(producing, 0.9))
    if not 0.005 * site.capacity_w < peak_w < possible[1]:
        raise InputError(
            f"{path}: power_w reaches about {peak_w:g}, and capacity_w is {site.capacity_w:g}; both must be in watts"
        )


def _round_length(seconds: float) -> int:
    minutes = round(seconds / MINUTE)
    return minutes * MINUTE if abs(seconds - minutes * MINUTE) <= JITTER_SHARE * seconds else max(round(seconds), 1)


def _without_jitter(stamps: Ints, seconds: int) -> Ints:
    """Loggers stamp 10:14:59 for 10:15:00, which would put the row in the wrong slot."""
    aligned = (stamps + seconds // 2) // seconds * seconds
    return np.where(np.abs(aligned - stamps) <= min(JITTER_SHARE * seconds, 20), aligned, stamps)


def _lengths(start: Ints, usual_seconds: int) -> Ints:
    """Rows do not say how long they are. Each lasts as long as those before it did, but never into the next.

    Looking only back keeps earlier rows the same whatever follows, and allows hourly years followed by minutes.
    """
    to_next = np.append(np.diff(start), HOUR)
    from_previous = pd.Series(np.append(np.nan, to_next[:-1])).where(lambda seconds: seconds <= HOUR)
    recent = from_previous.rolling(9, min_periods=1).quantile(0.5, interpolation="lower").fillna(usual_seconds)
    return np.asarray(np.minimum(recent.to_numpy(dtype=np.int64), to_next))
