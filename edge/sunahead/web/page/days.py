"""A card for each day of the forecast: its energy, and a chart of its power. All charts share their axes."""

from sunahead.base.times import DAY, HOUR
from sunahead.base.units import format_energy
from sunahead.web.page.day_chart import DayChart, SlotValues
from sunahead.web.page.markup import Markup, joined, tag
from sunahead.web.page.plot import ValueAxis, likely
from sunahead.web.snapshot import Snapshot

DAY_NAMES = ("Today", "Tomorrow")
MAX_LARGE_CARDS = 3
# Hours with less than this share of the highest power are night, and are left out of the charts.
LIT_SHARE = 0.005


def day_rows(snapshot: Snapshot) -> Markup:
    """A row of large cards, and one of small ones for any later days."""
    slots = SlotValues.of(snapshot)
    axis = ValueAxis.up_to(max(float(slots.highest_w.max()), snapshot.site.capacity_w / 20), "W")
    hours = _lit_hours(snapshot, slots)
    charts = [DayChart(snapshot, energy.day, hours, axis, slots) for energy in snapshot.forecast.days]
    large = len(charts) if len(charts) <= MAX_LARGE_CARDS else len(DAY_NAMES)
    cards = [_card(snapshot, number, chart, is_small=number >= large) for number, chart in enumerate(charts)]
    later = tag("div.later", *cards[large:]) if cards[large:] else None
    return joined(tag("div.row", *cards[:large]), later)


def _card(snapshot: Snapshot, days_later: int, chart: DayChart, is_small: bool) -> Markup:
    energy = snapshot.forecast.days[days_later]
    name, date_text = f"{energy.day:%A}", f"{energy.day:%-d %b}" if is_small else f"{energy.day:%-d %B}"
    if days_later < len(DAY_NAMES):
        name, date_text = DAY_NAMES[days_later], f"{energy.day:%A %-d %B}"
    if chart.day_seconds != DAY:
        date_text += f", {chart.day_seconds / HOUR:g} hours"
    title = tag("div", tag("h2", name), tag("p.note", date_text))
    total = tag("p.figure", format_energy(energy.kwh))
    band = tag("p.note", likely(format_energy(energy.p10_kwh), format_energy(energy.p90_kwh)))
    svg = chart.svg(f"{name}: power through the day, {format_energy(energy.kwh)} in all", is_small)
    header = tag("header", title, tag("div", total, band))
    return tag("section.card.day", header, svg, None if is_small else chart.legend())


def _lit_hours(snapshot: Snapshot, slots: SlotValues) -> range:
    """The hours of the clock that enclose every day's power, with one to spare on each side."""
    lit_start = slots.start[slots.highest_w > LIT_SHARE * slots.highest_w.max()]
    hours = [snapshot.local(start).hour for start in lit_start.tolist()]
    first = max(min(hours, default=0) - 1, 0)
    last = min(max(hours, default=24) + 2, 24)
    return range(first, last + 1)
