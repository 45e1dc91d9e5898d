"""Errors for a sheet that holds no usable readings."""

from sunahead.base.errors import InputError
from sunahead.base.times import DAY, HOUR
from sunahead_trainer.importer.report import duration


class NoReadingsError(InputError):
    """Nothing in this sheet can be used. In a workbook, a folder or an archive, another sheet may do."""


class NoRowsError(NoReadingsError):
    """The sheet is empty, or nearly so, as a logger's file is for a day on which it was off."""


def too_few_rows_error(sheet_name: str, rows: int) -> NoRowsError:
    return NoRowsError(f"{sheet_name}: has {rows} rows of readings; give a history of at least a few days")


def too_coarse_error(sheet_name: str, time_name: str, step_seconds: float) -> NoReadingsError:
    """`time_name` names the columns of the time."""
    step = duration(step_seconds) if step_seconds >= 2 * HOUR else f"{step_seconds / HOUR:.3g} h"
    subject = "one row a day" if step_seconds == DAY else "that"
    return NoReadingsError(
        f"{sheet_name}: {time_name} has a row every {step}, too coarse: {subject} is not enough to train on; "
        "export hourly or finer"
    )
