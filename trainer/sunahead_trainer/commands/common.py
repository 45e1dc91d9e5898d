"""Steps that several commands share: reading a history, choosing horizons, and writing a report."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, iso
from sunahead_trainer.evaluation.backtest import default_horizons
from sunahead_trainer.evaluation.comparison import Comparison
from sunahead_trainer.history.daily_table import DailyTable
from sunahead_trainer.history.days import load_days
from sunahead_trainer.history.load import History, load_history
from sunahead_trainer.importer.options import ImportOptions


def read_history(path: Path, site: Site, arguments: Namespace) -> History:
    """Load a history as the command's flags say, and print what was found in it."""
    history = load_history(path, site, ImportOptions.of(arguments))
    print(history.summary(), *history.understood, *history.notes, *warning_lines(history), sep="\n  ")
    return history


def warning_lines(history: History) -> list[str]:
    return [f"Warning: {warning}" for warning in history.warnings]


def read_days(path: Path, site: Site, arguments: Namespace) -> DailyTable:
    days, notes = load_days(path, site, ImportOptions.of(arguments))
    print(describe_days(path, days), *notes, sep="\n  ")
    return days


def describe_days(path: Path, days: DailyTable) -> str:
    text = f"{path}: {len(days):,} complete days"
    return f"{text}, {date_range(days.date[0], days.date[-1])}" if len(days) else text


def date_range(first: int, last: int) -> str:
    return f"{iso(first)[:10]} to {iso(last)[:10]}"


def method_options(arguments: Namespace) -> dict[str, Any]:
    """The flags that train and compare share, as `make_recipe` takes them."""
    return {name: getattr(arguments, name) for name in ("inputs", "members", "evaluations")}


def choose_horizons(requested: Sequence[int] | None, step_seconds: int) -> Sequence[int]:
    for horizon in requested or ():
        if horizon * MINUTE % step_seconds:
            step = step_seconds // MINUTE
            raise InputError(f"--horizons: {horizon} is not a multiple of step_minutes; use multiples of {step}")
    return requested or default_horizons(step_seconds)


def write_page(comparison: Comparison, path: Path) -> None:
    from sunahead_trainer.report.page import render  # matplotlib is slow to load, and only this needs it

    page = render(comparison)
    with atomic_write(path) as out:
        out.write(page)
    print(f"Wrote {path}")
