"""EMHASS's runtime parameters. A map by time, unlike a list, suits any optimization step and any moment of posting."""

from collections.abc import Sequence
from functools import partial

from sunahead.base.site import Site
from sunahead.forecast.days import DayEnergy
from sunahead.forecast.resample import PowerCurve
from sunahead.outputs.consumers.feed import QUARTER_HOUR, Feed, coming_periods, utc_texts, whole_watts


def payload(site: Site, curve: PowerCurve, _days: Sequence[DayEnergy]) -> dict[str, dict[str, int]]:
    starts = utc_texts(curve.edges[:-1], "+00:00")
    power_w, p10_w, _ = whole_watts(site, curve)
    return {
        "pv_power_forecast": dict(zip(starts, power_w, strict=True)),
        "pv_power_forecast_p10": dict(zip(starts, p10_w, strict=True)),
    }


FEEDS = (Feed("emhass", partial(coming_periods, QUARTER_HOUR), payload),)
