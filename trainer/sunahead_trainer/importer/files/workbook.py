"""Read the sheets of an xlsx workbook as lines of CSV."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import count
from typing import IO, Any

from sunahead.base.errors import InputError, excerpt
from sunahead_trainer.importer.files.limits import check_line_count, check_workbook_size


def open_workbook(name: str, stream: IO[bytes]) -> Any:
    import openpyxl  # slow to load, and only this needs it

    with _workbook_errors(name):
        return openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)


def worksheet_lines(name: str, worksheet: Any) -> Iterator[str]:
    worksheet.reset_dimensions()  # many programs declare them wrongly
    rows: Iterator[Iterable[object]] = worksheet.iter_rows(values_only=True)
    text = io.StringIO()
    writer = csv.writer(text)
    size = 0
    for number in count(1):
        with _workbook_errors(name):
            row = next(rows, None)
        if row is None:
            return
        size += writer.writerow(map(_cell_text, row))
        check_workbook_size(name, size)  # cells can share one long text, which is stored once
        check_line_count(name, number)
        yield text.getvalue()
        text.seek(0)
        text.truncate()


@contextmanager
def _workbook_errors(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles
            yield
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        problem = f"is not a readable xlsx workbook ({excerpt(str(error))})"
        raise InputError(f"{name}: {problem}; save it again as xlsx or CSV") from error


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float):
        text = repr(value)
        has_three_decimals = len(text.partition(".")[2]) == 3 and "e" not in text
        return text + "0" if has_three_decimals else text  # or 1.234 could pass for a number with a thousands mark
    return "" if value is None else " ".join(str(value).split())
