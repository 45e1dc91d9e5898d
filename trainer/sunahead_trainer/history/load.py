"""Load files as one history: read each, merge them by time, and check the result against the site."""

import re
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sunahead.base.errors import InputError, excerpt, nearest_word
from sunahead.base.quantities import COLUMNS, FORECAST_GHI, physical_ranges
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import MINUTE, iso
from sunahead_trainer.history.gather import SheetGatherer
from sunahead_trainer.history.strays import without_strays
from sunahead_trainer.importer.convert import merge
from sunahead_trainer.importer.convert.cleaning import without_impossible
from sunahead_trainer.importer.convert.counters import MAX_CAPACITY_FACTOR
from sunahead_trainer.importer.convert.sun_check import sun_warnings
from sunahead_trainer.importer.convert.unit_inference import fits_capacity, typical_peak
from sunahead_trainer.importer.errors import NoReadingsError, NoRowsError
from sunahead_trainer.importer.export import ImportedSheet, no_power_message, require_quantities
from sunahead_trainer.importer.files.folders import list_files
from sunahead_trainer.importer.options import DAILY_COLUMNS, TIME, ImportOptions
from sunahead_trainer.importer.report import ColumnSource, ImportReport, quoted_list, without_like_lines
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.runtime.progress import Progress, silent

DEFAULT_OPTIONS = ImportOptions()
ARRAY_QUANTITIES = ("power_w", "poa_wm2", "temp_module_c")
DAYLIGHT_QUANTITIES = ("power_w", "ghi_wm2", "poa_wm2", FORECAST_GHI)


@dataclass(frozen=True)
class History:
    """A site's readings, the file that they came from, and the lines of the ImportReport on reading it."""

    path: Path
    series: Series
    notes: tuple[str, ...]
    understood: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sources: tuple[ColumnSource, ...] = ()

    def facts(self) -> dict[str, str]:
        """Labelled lines for an HTML report. It may be passed on, so the file is named without its folder."""
        facts = {"History": replace(self, path=Path(self.path.name)).summary()}
        if remarks := "; ".join(self.notes + self.warnings):
            facts["On reading it"] = remarks.replace(str(self.path), self.path.name)
        return facts

    def summary(self) -> str:
        series = self.series
        seconds = int(np.median(series.end - series.start))
        length = f"{seconds} s" if seconds % MINUTE else f"{seconds // MINUTE} min"
        return (
            f"{self.path}: {len(series):,} rows of {length}, {iso(series.start[0])} to {iso(series.end[-1])}, "
            f"with {', '.join(series.columns)}"
        )


def load_history(
    path: Path, site: Site, options: ImportOptions = DEFAULT_OPTIONS, needed: Sequence[str] = ("power_w",)
) -> History:
    """Load a file for training or scoring. It is refused if it lacks a needed quantity, or its power is off scale."""
    history = _load([path], site, options, needed, silent, ignored=())
    series, notes = without_strays(history.series, int(time.time()))
    return replace(history, series=series, notes=history.notes + notes)


def import_files(
    paths: Sequence[Path],
    site: Site,
    options: ImportOptions = DEFAULT_OPTIONS,
    progress: Progress = silent,
    ignored: Collection[Path] = (),
) -> History:
    """Load files for `import`. Any quantity will do, and power that is off scale is kept, with a warning.

    The `ignored` files are not taken from folders.
    """
    return _load(paths, site, options, (), progress, ignored)


def _load(
    paths: Sequence[Path],
    site: Site,
    options: ImportOptions,
    needed: Sequence[str],
    progress: Progress,
    ignored: Collection[Path],
) -> History:
    for quantity, _ in options.column + options.unit:
        if quantity in DAILY_COLUMNS:
            raise InputError(
                f"{paths[0]}: {quantity} is only for a table with a row for each day, which tao-2021 reads"
            )
    gatherer = SheetGatherer(site, options, needed)
    sheets = gatherer.read(list_files(paths, ignored), progress)
    name = ", ".join(map(str, paths[:3])) + (", ..." if len(paths) > 3 else "")
    _check_columns_found(name, sheets, options, needed)
    for sheet in sheets:
        sheet.report.warnings += _check_against_sun(sheet, site)
    report = ImportReport.of_sheets([(sheet.name, sheet.report) for sheet in sheets])
    _tell_of_left_out(gatherer.left_out, sheets, report)

    # A weather station measures the weather better than an inverter does.
    stations_first = sorted(sheets, key=lambda sheet: "power_w" in sheet.quantities)
    quantities = {}
    for quantity in COLUMNS:
        ranked = sheets if quantity in ARRAY_QUANTITIES else stations_first
        # They are taken out of the sheets, so that their memory is free once they are joined.
        if by_file := [
            (sheet.name, sheet.quantities.pop(quantity)) for sheet in ranked if quantity in sheet.quantities
        ]:
            joined = merge.join_files(quantity, by_file, options.repeats, report)
            limits = physical_ranges(site.capacity_w)[quantity]
            if quantity == "power_w":
                is_energy = any(sheet.is_energy for sheet in sheets)
                limits = _power_limits(name, site, joined, is_energy, bool(needed), report)
            quantities[quantity] = replace(joined, values=without_impossible(quantity, joined.values, limits, report))
    if "power_w" not in quantities and not needed:
        note = "there is no PV power, which training needs"
        if any(column not in COLUMNS for sheet in sheets for column in sheet.column_names):
            note += "; if it is here, give --column power_w=NAME"
        report.notes.append(note)
    series = merge.to_series(quantities, report)
    notes, understood, warnings = map(_unique, (report.notes, report.understood, report.warnings))
    return History(paths[0], series, notes, understood, warnings, tuple(report.sources))


def _unique(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))


def _tell_of_left_out(errors: Sequence[NoReadingsError], sheets: Sequence[ImportedSheet], report: ImportReport) -> None:
    """A file that is left out is worth a warning. An empty one is not, nor is the cover sheet of a workbook."""
    problems = [(str(error), isinstance(error, NoRowsError)) for error in errors]
    problems += [(no_power_message(sheet.name, sheet.column_names), False) for sheet in sheets if not sheet.quantities]
    notes: list[tuple[str, str]] = []
    warnings: list[tuple[str, str]] = []
    for problem, is_empty in problems:
        name, _, cause = problem.partition(": ")
        lines = notes if is_empty or ", sheet " in name else warnings
        lines.append((f"left out {problem}", re.sub('".*"', "", cause)))
    report.notes += without_like_lines(notes)
    report.warnings += without_like_lines(warnings)


def _check_columns_found(name: str, sheets: list[ImportedSheet], options: ImportOptions, needed: Sequence[str]) -> None:
    """Refuse a --column flag that no sheet meets, a file that gave nothing, and the lack of a needed quantity."""
    column_names = _unique([column for sheet in sheets for column in sheet.column_names])
    for quantity, text in options.column:
        is_matched = any((quantity, text) in sheet.matched_flags for sheet in sheets)
        if quantity != TIME and text.lower() != "none" and not is_matched:
            nearest = nearest_word(text, column_names)
            hint = f"did you mean {excerpt(nearest)}? " if nearest and nearest != text else ""
            raise InputError(
                f"{name}: --column: no single column is named {excerpt(text)}; {hint}"
                f"There are: {quoted_list(column_names, limit=40)}; #3 means the third"
            )
    for sheet in sheets:
        if not sheet.quantities and not sheet.is_optional:
            raise InputError(no_power_message(sheet.name, sheet.column_names))
    present = [quantity for sheet in sheets for quantity in sheet.quantities]
    require_quantities(name, needed, present, column_names)
    if not present:
        raise InputError(no_power_message(name, column_names))


def _check_against_sun(sheet: ImportedSheet, site: Site) -> list[str]:
    """The warnings of the first quantity that has any. Sheets are checked apart, since each has its own clock."""
    sound: list[str] = []
    for quantity in DAYLIGHT_QUANTITIES:
        if readings := sheet.quantities.get(quantity):
            limits = physical_ranges(max(site.capacity_w, typical_peak(readings.values)))[quantity]
            possible = without_impossible(quantity, readings.values, limits, ImportReport())  # reported after merging
            if warnings := sun_warnings(site, quantity, replace(readings, values=possible), sheet.zone):
                hint = (
                    f". Flags would move {sound[0]} too, which fits; import the two from separate files"
                    if sound
                    else ""
                )
                return [warning + hint for warning in warnings]
            sound.append(quantity)
    return []


def _power_limits(
    name: str, site: Site, power: IntervalValues, is_energy: bool, strict: bool, report: ImportReport
) -> tuple[float, float]:
    """The lowest and highest power to keep. Power that is off scale is refused if `strict`, and else warned of."""
    low, high = physical_ranges(site.capacity_w)["power_w"]
    peak_w = typical_peak(power.values)
    if not peak_w:
        raise InputError(
            f"{name}: power_w is never above 0; it must be the array's output, in positive watts. "
            "Choose another --column, or reverse its sign with --column power_w=-NAME"
        )
    if not fits_capacity(peak_w, site.capacity_w):
        is_small = peak_w < site.capacity_w
        problem = f"power_w reaches about {peak_w:g}, and capacity_w is {site.capacity_w:g}"
        if is_small or peak_w > 30 * high:
            problem += f", so it is about a factor of 1,000 too {'small' if is_small else 'large'}"
        unit = ("kW" if is_small else "W") + ("h" if is_energy else "")
        problem += (
            f"; both must be in watts. Give the column's real unit, as in --unit power_w={unit}, or fix capacity_w"
        )
        if strict:
            raise InputError(f"{name}: {problem}")
        report.warnings.append(problem)
        return (low, high) if is_small else (-peak_w, MAX_CAPACITY_FACTOR * peak_w)
    if is_energy and not strict:  # a late report heaps energy on one row, and it still belongs to the total
        max_w = MAX_CAPACITY_FACTOR * site.capacity_w
        if rows := int(((power.values > high) & (power.values <= max_w)).sum()):
            warning = f"{rows:,} rows are above {high:g} W, and training will leave them out; check capacity_w"
            report.warnings.append(warning)
        return low, max_w
    return low, high
