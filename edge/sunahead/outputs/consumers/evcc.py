"""evcc's solar tariff. It works in quarter hours, and would stretch shorter slots until they overlap."""

from collections.abc import Sequence
from functools import partial

from sunahead.base.site import Site
from sunahead.forecast.days import DayEnergy
from sunahead.forecast.resample import PowerCurve
from sunahead.outputs.consumers.feed import QUARTER_HOUR, Feed, coming_periods, utc_texts, whole_watts


def payload(site: Site, curve: PowerCurve, _days: Sequence[DayEnergy]) -> list[dict[str, object]]:
    edges = utc_texts(curve.edges, "Z")
    power_w, _, _ = whole_watts(site, curve)
    return [
        {"start": start, "end": end, "value": watts}
        for start, end, watts in zip(edges[:-1], edges[1:], power_w, strict=True)
    ]


FEEDS = (Feed("evcc", partial(coming_periods, QUARTER_HOUR), payload),)
