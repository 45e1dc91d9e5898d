"""What a history holds, for people to check against their portal: each column's range, and the gaps."""

from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Ints, Mask
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import HOUR, iso
from sunahead.solar import sun
from sunahead_trainer.importer.report import duration

# A gap is in daylight if the sun is up at any of this many times across it.
SUN_SAMPLES_PER_GAP = 9


@dataclass(frozen=True)
class Gaps:
    """The times at which the first column has no value. That is the power, if there is any."""

    start: Ints
    end: Ints
    in_daylight: Mask

    @classmethod
    def of(cls, site: Site, series: Series) -> "Gaps":
        known = np.isfinite(next(iter(series.columns.values())))
        row_seconds = np.median(series.end - series.start, overwrite_input=True)
        start = np.append(series.start[0], series.end[known])
        end = np.append(series.start[known], series.end[-1])
        is_gap = end - start > row_seconds / 2
        start, end = start[is_gap], end[is_gap]
        is_up = sun.elevation_deg(site, np.linspace(start, end, SUN_SAMPLES_PER_GAP)) > sun.LOW_DEG
        return cls(start, end, np.asarray(is_up.any(axis=0)))

    def summary(self) -> str:
        if not len(self.start):
            return "no gaps"
        seconds = self.end - self.start
        longest = int(seconds.argmax())
        return (
            f"{len(seconds):,} gaps, {self.in_daylight.sum():,} of them in daylight, {duration(seconds.sum())} in all; "
            f"the longest is {duration(seconds[longest])} from {iso(self.start[longest])}"
        )


def describe_values(series: Series, name: str) -> str:
    values = series[name]
    known = np.isfinite(values)
    facts = []
    if known.any():
        facts.append(f"{np.nanmin(values):z,.1f} to {np.nanmax(values):z,.1f}")
    if name == "power_w":
        energy_kwh = np.sum(values * (series.end - series.start), where=known) / HOUR / 1000
        facts.append(f"{energy_kwh:,.1f} kWh in all")
    if not known.all():
        facts.append(f"missing in {(~known).sum():,} rows")
    return ", ".join(facts)
