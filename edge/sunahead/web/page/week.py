"""The last week: each day's measured energy, beside what was forecast for it before it began."""

from collections.abc import Iterator, Sequence

from sunahead.base.units import format_energy
from sunahead.web.page.markup import Markup, tag
from sunahead.web.page.plot import ValueAxis, label_below, legend, likely, percent, readout
from sunahead.web.snapshot import MeasuredDay, Snapshot

WH_PER_KWH = 1000
BAR_SHARE = 0.32  # of a day's width

# A day, and its forecast energy, P10 and P90 if there are any.
Pair = tuple[MeasuredDay, tuple[float, ...]]


def week_card(snapshot: Snapshot) -> Markup:
    pairs = [(past, _band_kwh(snapshot, past)) for past in snapshot.past_days]
    title = tag("h2", "The last week")
    highest_kwh = max(max((past.kwh or 0, *band_kwh)) for past, band_kwh in pairs)
    if highest_kwh * WH_PER_KWH < 1:
        return tag("section.card", title, tag("p.note", "Each day with power appears here, once it is over."))
    axis = ValueAxis.up_to(highest_kwh * WH_PER_KWH, "Wh")
    width = 100 / len(pairs)
    columns = [part for number, pair in enumerate(pairs) for part in _column(pair, axis, number * width, width)]
    description = "; ".join(", ".join(_lines(pair)) for pair in pairs)
    svg = tag("svg.chart", *axis.grid(), *columns, role="img", aria_label=description)
    key = {"measured": "Measured"}
    if any(band_kwh for _, band_kwh in pairs):
        key["band"] = "Forecast beforehand, and its likely range"
    if any(past.kwh and not past.is_whole for past, _ in pairs):
        key["part"] = "Measured in part"
    return tag("section.card.week", title, tag("p.note", _verdict(pairs)), svg, legend(key))


def _band_kwh(snapshot: Snapshot, past: MeasuredDay) -> tuple[float, ...]:
    archived = snapshot.archive.get(past.day.isoformat())
    return archived.band_kwh if archived else ()


def _column(pair: Pair, axis: ValueAxis, left: float, width: float) -> Iterator[Markup]:
    past, band_kwh = pair
    middle = left + width / 2
    bar_width = BAR_SHARE * width

    def bar(selector: str, x: float, kwh: float) -> Markup:
        y = axis.y(kwh * WH_PER_KWH)
        return tag(selector, x=percent(x), y=percent(y), width=percent(bar_width), height=percent(100 - y), rx=2)

    if band_kwh:
        kwh, p10_kwh, p90_kwh = band_kwh
        x = percent(middle - bar_width / 2)
        yield bar("rect.band", middle - bar_width, kwh)
        low, high = (percent(axis.y(bound * WH_PER_KWH)) for bound in (p10_kwh, p90_kwh))
        yield tag("line.forecast", x1=x, x2=x, y1=low, y2=high)
    if past.kwh is not None:
        yield bar(
            "rect.measured" if past.is_whole else "rect.part", middle if band_kwh else middle - bar_width / 2, past.kwh
        )
    yield label_below(middle, f"{past.day:%a}")
    yield readout(left, left + width, _lines(pair))


def _lines(pair: Pair) -> Iterator[str]:
    past, band_kwh = pair
    yield f"{past.day:%A %-d %B}"
    if past.kwh is None:
        yield "Not measured"
    else:
        yield f"{'Measured' if past.is_whole else 'Measured in part'}: {format_energy(past.kwh)}"
    if band_kwh:
        forecast, low, high = map(format_energy, band_kwh)
        yield f"Forecast: {forecast}"
        yield from filter(None, [likely(low, high)])


def _verdict(pairs: Sequence[Pair]) -> str:
    """The mean absolute error of the days that were both forecast and measured whole."""
    errors_kwh = [abs(band_kwh[0] - (past.kwh or 0)) for past, band_kwh in pairs if band_kwh and past.is_whole]
    if not errors_kwh:
        return "No whole day has been both forecast and measured yet."
    days = "one day" if len(errors_kwh) == 1 else f"{len(errors_kwh)} days"
    return f"Over {days}, the forecast was off by {format_energy(sum(errors_kwh) / len(errors_kwh))} a day."
