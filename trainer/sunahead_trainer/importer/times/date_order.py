"""Settle whether a file's dates put the day, the month or the year first."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunahead.base.errors import excerpt
from sunahead.base.numeric import Floats
from sunahead.base.times import DAY, iso
from sunahead_trainer.importer.cells.timestamps import DATE_ORDERS, midnights
from sunahead_trainer.importer.report import ImportReport
from sunahead_trainer.importer.tables.table import ParsedTable

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def settle_date_order(table: ParsedTable, given_order: str | None, report: ImportReport) -> str | None:
    """The one date order that fits the whole table. None if no date depends on it."""
    digits = table.timestamps.date_digits
    distinct = pd.unique(digits)
    distinct = distinct[distinct > 0]
    if not distinct.size:
        return None
    dates = {order: midnights(distinct, order) for order in ([given_order] if given_order else DATE_ORDERS)}
    possible = {order: times for order, times in dates.items() if not np.isnan(times).any()}
    if not possible:
        invalid = {order: np.isin(digits, distinct[np.isnan(times)]) for order, times in dates.items()}
        closest = min(invalid, key=lambda order: int(invalid[order].sum()))
        remedy = "give another --date-order" if given_order else "the other rows are, so fix the file to use one order"
        raise table.error(int(invalid[closest].argmax()), f"the date cannot be read {ORDER_NAMES[closest]}; {remedy}")
    if len(possible) == 1:
        (order,) = possible
        report.understood.append(f"dates are {ORDER_NAMES[order]}")
        return order
    order, reason = _likeliest_order(table, possible, distinct)
    if reason:
        report.understood.append(f"dates are {ORDER_NAMES[order]}, {reason} (or give --date-order)")
    return order


def _likeliest_order(table: ParsedTable, dates: dict[str, Floats], distinct: NDArray[np.int32]) -> tuple[str, str]:
    """One of several possible orders, and the reason for it, which is empty if all give the same dates.

    `dates` has the midnights of the `distinct` date digits, in each of those orders.
    """
    stated_order = table.form.time_columns.stated_date_order
    if stated_order and stated_order in dates:
        return stated_order, "as the header says"
    timestamps = table.timestamps
    sure_days = np.unique(timestamps.seconds[timestamps.date_digits == 0] // DAY)
    days = {order: np.union1d(times // DAY, sure_days) for order, times in dates.items()}
    consecutive = {order: int((np.diff(days[order]) == 1).sum()) for order in dates}
    best = [order for order in dates if consecutive[order] == max(consecutive.values())]
    # A few odd dates among others, which are written differently, prove nothing by following each other.
    if len(best) == 1 and 2 * consecutive[best[0]] >= len(days[best[0]]) - 1:
        return best[0], "since only then do the days follow one another"
    if re.search(r"\d\d?\. ?\d\d?\. ?\d", table.first_time_text) and "dmy" in best:
        return "dmy", "as is usual with dots"
    if "/" in table.first_time_text:
        dates = {order: times for order, times in dates.items() if order != "ymd"}
    differing = np.flatnonzero(np.ptp(list(dates.values()), axis=0))
    if not differing.size:
        return next(iter(dates)), ""
    row = int((timestamps.date_digits == distinct[differing[0]]).argmax())
    choices = " or ".join(f"{iso(times[differing[0]])[:10]} (--date-order {order})" for order, times in dates.items())
    shown = excerpt(table.first_time_text) if row == 0 else "the date"
    raise table.error(
        row, f"the order of day and month is ambiguous: {shown} could be {choices}; give one of these flags"
    )
