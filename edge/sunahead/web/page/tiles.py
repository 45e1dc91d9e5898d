"""The four figures at the top of the page."""

import numpy as np

from sunahead.base.times import HOUR
from sunahead.base.units import format_energy, format_power
from sunahead.web.page.markup import Markup, tag
from sunahead.web.page.plot import likely
from sunahead.web.snapshot import Snapshot

NO_FIGURE = "\N{EN DASH}"
MIN_GAP_SHARE = 0.005  # of the day's energy


def tiles(snapshot: Snapshot) -> Markup:
    forecast = snapshot.forecast
    tomorrow = forecast.days[1]
    tomorrow_band = likely(format_energy(tomorrow.p10_kwh), format_energy(tomorrow.p90_kwh))
    return tag(
        "section.tiles",
        _tile("Forecast now", format_power(forecast.power_w[0]), _now_note(snapshot)),
        _measured_tile(snapshot),
        _tile("To come today", format_energy(forecast.today_remaining_kwh), f"of {format_energy(forecast.today_kwh)}"),
        _tile("Tomorrow", format_energy(tomorrow.kwh), tomorrow_band),
    )


def _tile(name: str, figure: str, note: str | None) -> Markup:
    return tag("div.card", tag("h2", name), tag("p.figure", figure), tag("p.note", note))


def _now_note(snapshot: Snapshot) -> str | None:
    forecast = snapshot.forecast
    if forecast.p90_w[0] > 0:
        return likely(format_power(forecast.p10_w[0]), format_power(forecast.p90_w[0]))
    lit_start = forecast.start[forecast.p90_w > 0]
    return f"dark until {snapshot.local(int(lit_start[0])):%H:%M}" if len(lit_start) else "dark all day"


def _measured_tile(snapshot: Snapshot) -> Markup:
    forecast = snapshot.forecast
    measured = np.flatnonzero(~np.isnan(forecast.measured_w))
    if not len(measured):
        next_end = snapshot.local(int(forecast.end[0]))
        return _tile(
            "Measured today", NO_FIGURE, f"next value at {next_end:%H:%M}" if snapshot.status.devices else None
        )
    until = snapshot.local(int(forecast.earlier_start[measured[-1]]) + forecast.step_seconds)
    assumed_kwh = float(forecast.earlier_w.sum()) * forecast.step_seconds / HOUR / 1000 - forecast.measured_kwh
    has_gaps = assumed_kwh > MIN_GAP_SHARE * forecast.today_kwh
    note = f"and {format_energy(assumed_kwh)} assumed for gaps" if has_gaps else f"up to {until:%H:%M}"
    return _tile("Measured today", format_energy(forecast.measured_kwh), note)
