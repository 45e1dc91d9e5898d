"""The forecast on the periods that a consumer wants, whatever its own slots are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats, Ints
from sunahead.forecast import Forecast
from sunahead.site import Site
from sunahead.times import MINUTE, floor

QUARTER = 15 * MINUTE


@dataclass(frozen=True)
class Curve:
    """`watts` has rows of mean power, P10 and P90, for the periods between `edges`."""

    edges: Ints
    watts: Floats

    @classmethod
    def of(cls, forecast: Forecast) -> "Curve":
        """From the start of today. A slot that is over has no band."""
        edges = np.concatenate([forecast.earlier_start, forecast.start, forecast.end[-1:]])
        rows = (forecast.power_w, forecast.p10_w, forecast.p90_w)
        return cls(edges, np.array([np.concatenate([forecast.earlier_w, row]) for row in rows]))

    def between(self, edges: Ints) -> "Curve":
        """Means over other periods, with the same energy."""
        joules = np.zeros((3, len(self.edges)))
        np.cumsum(self.watts * np.diff(self.edges), axis=1, out=joules[:, 1:])
        watts = np.diff([np.interp(edges, self.edges, row) for row in joules]) / np.diff(edges)
        return Curve(edges, np.maximum(watts, 0))

    def at(self, time: int) -> Floats:
        return self.watts[:, min(int(self.edges.searchsorted(time, side="right")), len(self.edges) - 1) - 1]


@dataclass(frozen=True)
class Feed:
    """A retained topic that holds a curve. `cut` chooses the periods, and `payload` gives them the consumer's shape.

    It is due when its periods change, when a value has moved by `tolerance` of the capacity, or after `latest_seconds`.
    """

    name: str
    cut: Callable[[Site, Curve, int], Curve]
    payload: Callable[[Site, Curve], object]
    tolerance: float = 0.01
    latest_seconds: int = QUARTER

    def is_due(self, site: Site, curve: Curve, sent: Curve, age_seconds: int) -> bool:
        if age_seconds >= self.latest_seconds or not np.array_equal(curve.edges, sent.edges):
            return True
        return float(np.abs(curve.watts - sent.watts).max()) >= self.tolerance * site.capacity_w


def quarters_ahead(_site: Site, curve: Curve, now: int) -> Curve:
    """If the forecast ends within the last quarter, the part that it covers stands for the whole."""
    edges = np.arange(floor(now, QUARTER), curve.edges[-1] + QUARTER, QUARTER, dtype=np.int64)
    return Curve(edges, curve.between(np.minimum(edges, curve.edges[-1])).watts)


def utc_texts(times: Ints, suffix: str) -> list[str]:
    return [text + suffix for text in np.datetime_as_string(times.astype("datetime64[s]")).tolist()]


def whole_watts(site: Site, curve: Curve) -> list[int]:
    watts: list[int] = np.minimum(np.round(curve.watts[0]), site.capacity_w).astype(np.int64).tolist()
    return watts
