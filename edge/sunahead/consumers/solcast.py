"""A local day as Solcast's sensors give it, which is what Predbat and many charts read.

Periods are always half hours: every Predbat release knows them, and the longest day stays far below the 16 KiB of
attributes that Home Assistant records.
"""

from datetime import datetime

import numpy as np

from sunahead.consumers.curves import Curve, Feed
from sunahead.site import Site
from sunahead.times import HOUR, MINUTE

PERIOD = 30 * MINUTE
KWH_PER_WATT = PERIOD / HOUR / 1000
# Predbat tells kW from kWh by dividing today's list by today's state, each rounded to this, and applies the result to
# tomorrow too. On a dark day the rounding would skew tomorrow, and a day of 0 would double it.
PREDBAT_ROUNDING_KWH = 0.01
DARK_DAY_KWH = 0.5


def day(site: Site, curve: Curve, now: int, days_later: int) -> Curve:
    start, end = site.local_midnight(now, days_later), site.local_midnight(now, days_later + 1)
    return curve.between(np.arange(start, end + 1, PERIOD, dtype=np.int64))


def tomorrow(site: Site, curve: Curve, now: int) -> Curve:
    return day(site, curve, now, 1)


def today(site: Site, curve: Curve, now: int) -> Curve:
    """A dark day is scaled to an energy that Predbat's rounding leaves as it is."""
    whole = day(site, curve, now, 0)
    if (kwh := float(whole.watts[0].sum()) * KWH_PER_WATT) >= DARK_DAY_KWH:
        return whole
    if steps := round(kwh / PREDBAT_ROUNDING_KWH):
        return Curve(whole.edges, whole.watts * (steps * PREDBAT_ROUNDING_KWH / kwh))
    watts, next_day_w = np.zeros_like(whole.watts), tomorrow(site, curve, now).watts[0]
    if next_day_w.any():
        watts[:, min(int(next_day_w.argmax()), watts.shape[1] - 1)] = PREDBAT_ROUNDING_KWH / KWH_PER_WATT
    return Curve(whole.edges, watts)


def payload(site: Site, curve: Curve) -> dict[str, object]:
    starts = [datetime.fromtimestamp(start, site.timezone).isoformat() for start in curve.edges[:-1].tolist()]
    totals = np.round(curve.watts.sum(axis=1) * KWH_PER_WATT, 3).tolist()
    return {
        **dict(zip(("estimate", "estimate10", "estimate90"), totals, strict=True)),
        "detailedForecast": [
            {"period_start": start, "pv_estimate": power, "pv_estimate10": low, "pv_estimate90": high}
            for start, power, low, high in zip(starts, *np.round(curve.watts / 1000, 4).tolist(), strict=True)
        ],
    }


# Home Assistant's recorder stores every version of these, so they change sparingly.
TODAY = Feed("ha/today", today, payload, tolerance=0.05)
TOMORROW = Feed("ha/tomorrow", tomorrow, payload, tolerance=0.05, latest_seconds=HOUR)
