"""Read the short files of one form as one table.

One day tells too little: its date may be read either way, its peak may fit two units, and cloud can hide a wrong
clock. A longer file speaks for itself, and may differ from its neighbours in any of these.
"""

import math
import re
from bisect import bisect, insort
from collections.abc import Hashable, Sequence
from operator import attrgetter
from typing import NamedTuple

from sunahead.base.times import DAY
from sunahead_trainer.importer.cells.timestamps import DATE_ORDERS
from sunahead_trainer.importer.tables.table import ParsedTable

MAX_SHORT_SECONDS = 3 * DAY
Span = tuple[float, float]
_FIRST = attrgetter("first")


class _Placed(NamedTuple):
    """A table, with its first and its last time."""

    table: ParsedTable
    first: float
    last: float


def pool_key(table: ParsedTable) -> Hashable | None:
    """What short tables must share to be read as one. None for a table that is not short."""
    lengths = (last - first for first, last in (_span(table, order) for order in DATE_ORDERS))
    if not any(length <= MAX_SHORT_SECONDS for length in lengths):
        return None
    date_mark = re.sub(r"[\w\s]", "", table.first_time_text)[:1]
    return table.form, tuple(table.columns), date_mark, table.has_offsets


def without_overlaps(tables: Sequence[ParsedTable]) -> list[list[ParsedTable]]:
    """Part the tables into groups that are in the order of time. Each goes into the first group that has room.

    Tables that overlap may be copies or separate inverters, which is settled when the groups' readings are joined.
    """
    spans_by_order = [[_span(table, order) for table in tables] for order in DATE_ORDERS]
    spans = min(spans_by_order, key=_misfit)
    groups: list[list[_Placed]] = []
    for table, (first, last) in zip(tables, spans, strict=True):
        placed = _Placed(table, math.inf, math.inf) if math.isnan(first) else _Placed(table, first, last)
        group = next((group for group in groups if _has_room(group, placed)), [])
        if not group:
            groups.append(group)
        insort(group, placed, key=_FIRST)
    return [[placed.table for placed in group] for group in groups]


def _span(table: ParsedTable, order: str) -> Span:
    """The first and the last time, or NaN if the dates cannot be in that order."""
    wall = table.timestamps.wall(order)
    return float(wall.min()), float(wall.max())


def _misfit(spans: Sequence[Span]) -> tuple[int, float]:
    """The right date order fits the most tables, and makes them shortest."""
    lengths = [last - first for first, last in spans if not math.isnan(first)]
    return -len(lengths), sum(lengths)


def _has_room(group: Sequence[_Placed], new: _Placed) -> bool:
    """Tables may touch, since many a day's file ends with the next day's first row."""
    position = bisect(group, new.first, key=_FIRST)
    return not any(old.first < new.last and new.first < old.last for old in group[max(position - 1, 0) : position + 1])
