"""What `import` read, as one HTML page on which a wrong clock or a battery is plain at a glance."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import matplotlib
import numpy as np

from sunahead.base.quantities import FORECAST_GHI, LABELS, Label
from sunahead.base.site import Site
from sunahead_trainer.history.load import DAYLIGHT_QUANTITIES, History
from sunahead_trainer.history.overview import Gaps, describe_values
from sunahead_trainer.importer.report import duration, sheets_name
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.report.day_map import day_map
from sunahead_trainer.report.markup import Html, document, section, tag
from sunahead_trainer.report.style import STYLE

MAX_GAPS_LISTED = 10
MAP_LABELS = LABELS | {FORECAST_GHI: Label("Forecast irradiance", "W/m²")}
MAP_NOTE = (
    "The light should lie evenly between the two lines. If it is moved up or down, the time zone is wrong; if only for "
    "part of the year, the summer time is. Output that runs on after sunset comes from a battery."
)


def render(site: Site, history: History, folders: Collection[Path]) -> str:
    """The page may be passed on, so it names files without these folders."""
    prefixes = sorted(
        (f"{folder}/" for folder in {*folders, history.path.parent} if folder.name), key=len, reverse=True
    )

    def without_folders(text: str) -> str:
        for prefix in prefixes:
            text = text.replace(prefix, "")
        return text

    warnings = [tag("p", f"Warning: {without_folders(text)}", class_="headline warning") for text in history.warnings]
    with matplotlib.rc_context(STYLE):
        maps = list(_maps(site, history))
    columns = ([without_folders(cell) for cell in row] for row in _column_rows(history))
    remarks = [tag("li", without_folders(text)) for text in (*history.understood, *history.notes)]
    return document(
        f"{site.id}: what was read",
        tag("p", without_folders(history.summary()), class_="headline"),
        *warnings,
        *maps,
        section("Columns", "", None, _table(["Quantity", "Column", "Read as", "File", "Values"], columns)),
        _gap_section(site, history),
        section("How it was read", "", None, tag("ul", *remarks)),
    )


def _maps(site: Site, history: History) -> Iterator[Html]:
    series = history.series
    note = MAP_NOTE
    for name in DAYLIGHT_QUANTITIES:
        if name in series.columns:
            label = MAP_LABELS[name]
            figure = day_map(site, IntervalValues(series.start, series.end, series[name]), label.unit)
            yield section(f"{label.name} by day and hour", note, figure)
            note = ""


def _column_rows(history: History) -> Iterator[list[str]]:
    for quantity in history.series.columns:
        sheet_names: dict[tuple[str, str], list[str]] = {}
        for source in history.sources:
            if source.quantity == quantity:
                sheet_names.setdefault((source.column, source.description), []).append(source.sheet_name)
        values = describe_values(history.series, quantity)
        for (column, description), names in sheet_names.items():
            yield [quantity, column, description, sheets_name(names), values]
            values = ""


def _gap_section(site: Site, history: History) -> Html:
    def local(time: int) -> str:
        return f"{datetime.fromtimestamp(time, site.timezone):%Y-%m-%d %H:%M}"

    gaps = Gaps.of(site, history.series)
    start, end = gaps.start[gaps.in_daylight], gaps.end[gaps.in_daylight]
    longest = np.sort(np.argsort(start - end, kind="stable")[:MAX_GAPS_LISTED])
    rows = [[local(start[n]), local(end[n]), duration(end[n] - start[n])] for n in longest]
    table = [_table(["Longest in daylight: from", "Until", "Length"], rows)] if rows else []
    return section("Gaps", f"{next(iter(history.series.columns))} has {gaps.summary()}.", None, *table)


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", header, scope="col") for header in headers)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_="text"), class_="scroll")
