"""`sunahead-trainer add-weather`: fill a history's `forecast_` columns with what was forecast a day before."""

import math
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from sunahead.base.errors import InputError, SunaheadError
from sunahead.base.files import check_output
from sunahead.base.numeric import Ints
from sunahead.base.quantities import FORECAST_GHI
from sunahead.base.series import OverlapMeans, Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE, iso
from sunahead.config.file import load_config
from sunahead.weather.retry import FetchError
from sunahead.weather.settings import OPEN_METEO, check_url, credit_line, host_of
from sunahead_trainer.history.append import HistoryFile
from sunahead_trainer.history.previous_runs import FILLED_COLUMNS, PreviousRuns
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.times.intervals import row_lengths, sorted_unique
from sunahead_trainer.importer.times.timeline import aligned_times
from sunahead_trainer.importer.times.zones import EARLIEST, LATEST
from sunahead_trainer.runtime.progress import bars

T = TypeVar("T")
REMEDY = "turn it into a history with sunahead-trainer import first"


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    url = check_url(arguments.url, "--url")
    path, out = arguments.history, arguments.out
    check_output(out, config.path, config.model_path, config.radiation_model_path)
    if out.suffix.lower() in (".xlsx", ".xls") or (out.exists() and not out.is_file()):
        raise InputError(f"{out}: a history is a CSV file; choose a name that ends in .csv or .csv.gz")
    history, start, end = _read(path, config.site)
    is_lacking = np.array(history.lacks_any(FILLED_COLUMNS))
    days = _days_of(np.append(start[is_lacking], end[is_lacking] - 1))

    runs = PreviousRuns(config.site, url, out)
    pieces = runs.pieces_for(days)
    to_fetch = sum(map(len, pieces))
    resumed = f", and {len(days) - to_fetch:,} were fetched earlier" if to_fetch < len(days) else ""
    print(f"{path}: {to_fetch:,} days to fetch from {host_of(url)}, in {len(pieces):,} pieces{resumed}", flush=True)
    runs.fetch(pieces, bars if sys.stderr.isatty() else _numbered_lines)

    has_weather = _write_filled(path, config.site, runs.series(), out)
    if runs.failure:
        raise SunaheadError(f"{runs.failure}. {_advice(runs.failure)} to fetch the rest")
    runs.forget()
    if not has_weather:
        raise SunaheadError(f"{host_of(url)} has no forecast for these days; most of Open-Meteo's start in 2024")


def _advice(failure: FetchError) -> str:
    if failure.is_refusal:
        return "Check --url and its key, and run the command again"
    if failure.asked_seconds:
        return f"Run the same command again in {math.ceil(failure.asked_seconds / MINUTE):,} min"
    return "Run the same command again"


def _read(path: Path, site: Site) -> tuple[HistoryFile, Ints, Ints]:
    """The file, and each row's start and end as training will take them."""
    if not path.is_file():
        raise InputError(f"{path}: is not a file; give the path of a history")
    history = HistoryFile(path, site.timezone, REMEDY)
    times = np.array(history.times, dtype=np.float64)
    if ((times < EARLIEST) | (times >= LATEST)).any():
        raise InputError(f"{path}: a time is outside 1980 to 2099; remove rows logged while the clock was unset")
    start, step = aligned_times(str(path), "time", times, ImportOptions())
    unique_start = sorted_unique(start)
    lengths = row_lengths(unique_start, step)[unique_start.searchsorted(start)]
    return history, start, start + lengths


def _write_filled(path: Path, site: Site, weather: Series, out: Path) -> bool:
    """Write the history with the weather in it, unless no row would have an irradiance. Returns whether it did."""
    history, start, end = _read(path, site)  # again, since `pull` may have added rows during the fetching
    means = {name: np.round(OverlapMeans(weather, weather[name])(start, end), 2) + 0.0 for name in FILLED_COLUMNS}
    is_unfilled = np.array(history.lacks_any([FORECAST_GHI])) & np.isnan(means[FORECAST_GHI])
    if not is_unfilled.all():
        names = [name for name in FILLED_COLUMNS if name == FORECAST_GHI or not np.isnan(means[name]).all()]
        table = np.column_stack([means[name] for name in names])
        changed = history.copy_filled(out, names, (row.tolist() for row in table))
        print(f"Wrote {out}, with weather added to {changed:,} of its {len(start):,} rows")
        print(credit_line(OPEN_METEO))
    if days := _days_of(start[is_unfilled]):
        print(f"Could not fill the irradiance on {len(days):,} days (UTC), wholly or in part: {_date_ranges(days)}")
    return not is_unfilled.all()


def _days_of(times: Ints) -> list[int]:
    return [int(day) for day in sorted_unique(times // DAY * DAY)]


def _date_ranges(days: list[int]) -> str:
    runs = np.split(np.array(days), np.flatnonzero(np.diff(days) > DAY) + 1)
    dates = [(iso(run[0])[:10], iso(run[-1])[:10]) for run in runs]
    return ", ".join(first if first == last else f"{first} to {last}" for first, last in dates)


def _numbered_lines(items: Sequence[T], label: str) -> Iterator[T]:
    """Progress for a log file, where a bar would not show."""
    for number, item in enumerate(items, start=1):
        print(f"{label}: piece {number} of {len(items)}", flush=True)
        yield item
