"""Convert one column of an export to means in our units over intervals in UTC."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats, Ints
from sunahead.base.quantities import physical_ranges
from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.base.units import UNITS, Dimension, Unit
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.convert import counters
from sunahead_trainer.importer.convert.cleaning import without_impossible
from sunahead_trainer.importer.convert.unit_inference import (
    USUAL_POWER_UNITS,
    infer_weather_unit,
    plausible_power_units,
    typical_peak,
)
from sunahead_trainer.importer.errors import too_coarse_error
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.report import ImportReport, duration, quoted
from sunahead_trainer.importer.tables.columns import Column, column_values
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times import intervals
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.importer.times.timeline import Timeline
from sunahead_trainer.importer.times.zones import is_end_labelled
from sunahead_trainer.importer.units import measures, parse_unit, units_of

FULL_SUN_WM2 = 1000


@dataclass(frozen=True)
class ConvertedColumn:
    """A column's readings, with a description of how it was read and a report to show if it is used."""

    column: Column
    readings: IntervalValues
    description: str
    report: ImportReport
    is_energy: bool = False


@dataclass(frozen=True)
class ColumnConverter:
    """Converts the columns of one table. Its times are in `zone`, and its dates in `date_order`."""

    table: ParsedTable
    date_order: str | None
    zone: tzinfo
    site: Site
    options: ImportOptions
    is_imperial: bool

    def convert(self, column: Column, quantity: str, sign: float = 1.0) -> ConvertedColumn | None:
        """Convert a column. None if its unit cannot be told and it does not matter enough to ask."""
        report = ImportReport()
        values, unit = column_values(self.table, column, quantity, self.options.decimal, report)
        unit = parse_unit(dict(self.options.unit).get(quantity, "")) or unit
        if unit and not measures(unit, quantity):
            raise InputError(
                f"{self.table.name}: {quoted(column.name)} is in {unit.name}, which does not measure {quantity}; "
                f"choose another --column, or give --unit {quantity}=UNIT"
            )
        timeline = self._timeline(column)
        values *= sign
        values = timeline.in_order(values, quantity, report)
        if quantity == "power_w":
            return self._convert_power(column, timeline, values, unit, report)
        description = f"in {unit.name}" if unit else "as it is"
        if unit is None and units_of(quantity):
            fallback = units_of(quantity)[0] if self.options.columns_for(quantity) else None
            unit = infer_weather_unit(quantity, values, self.is_imperial) or fallback
            if unit is None:
                return None
            description = f"taken to be in {unit.name} (or give --unit {quantity}=UNIT)"
        if unit:
            values *= unit.factor
            values += unit.offset
        is_rainfall = unit is not None and unit.dimension == Dimension.DEPTH and "rain" in quantity
        if is_rainfall:
            values /= UNITS["mm"].factor
        is_energy = unit is not None and unit.dimension == Dimension.IRRADIATION
        known = np.isfinite(values)
        if is_energy and counters.rises_like_counter(values[known]) and self.options.energy != "interval":
            square_metre = replace(self.site, capacity_w=FULL_SUN_WM2)
            readings = counters.counter_power(
                square_metre, timeline.times[known], values[known], column.in_long_table, report.notes
            )
            return ConvertedColumn(column, readings, f"a counter {description}", report)
        if not is_energy:  # before any mean is taken of them
            values = without_impossible(quantity, values, physical_ranges(self.site.capacity_w)[quantity], report)
        readings = self._over_intervals(column, quantity, timeline, values, is_energy or is_rainfall, report)
        return ConvertedColumn(column, readings, description, report)

    def is_frequent(self, column: Column) -> bool:
        """Whether it ever reports twice within a few hours. Among many sensors, some report only once a day."""
        return column.rows is None or bool(
            (np.abs(np.diff(self._long_wall[column.rows])) <= intervals.MAX_SILENCE).any()
        )

    def _timeline(self, column: Column) -> Timeline:
        return self._shared_timeline if column.rows is None else self._timeline_of(self._long_wall, column.rows)

    @cached_property
    def _shared_timeline(self) -> Timeline:
        return self._timeline_of(self.table.timestamps.wall(self.date_order), None)

    @cached_property
    def _long_wall(self) -> Floats:
        return self.table.timestamps.wall(self.date_order)

    def _timeline_of(self, wall: Floats, rows: Ints | None) -> Timeline:
        return Timeline(self.table, wall, self.zone, self.options, is_end_labelled(self.table, self.options), rows)

    def _convert_power(
        self, column: Column, timeline: Timeline, values: Floats, unit: Unit | None, report: ImportReport
    ) -> ConvertedColumn:
        """Convert power, energy per row or an energy counter to watts."""
        times = timeline.times
        known = np.isfinite(values)
        dimension = unit.dimension if unit else column.stated_dimension
        if self.options.energy and not unit:
            dimension = Dimension.ENERGY
        may_be_counter = dimension != Dimension.POWER and known.sum() > 1
        is_counter = may_be_counter and self._is_counter(column, times[known], values[known], unit)
        if unit:
            description = f"in {unit.name}"
        else:
            if is_counter:
                peaks_w = {Dimension.ENERGY: counters.typical_peak_rate(times[known], values[known])}
            else:
                step = min(timeline.step, HOUR)
                peak = typical_peak(values)
                either = {Dimension.POWER: peak, Dimension.ENERGY: peak * HOUR / step}
                peaks_w = {dimension: either[dimension]} if dimension else either
            unit = self._infer_power_unit(column, peaks_w, report)
            description = f"taken to be in {unit.name} (or give --unit power_w=UNIT)"
        values *= unit.factor
        if is_counter:
            self._check_frequent(timeline)
            readings = counters.counter_power(
                self.site, times[known], values[known], column.in_long_table, report.notes
            )
            return ConvertedColumn(column, readings, f"a counter {description}", report, is_energy=True)
        is_energy = unit.dimension == Dimension.ENERGY
        if is_energy:
            description = f"each row's energy {description}"
        readings = self._over_intervals(column, "power_w", timeline, values, is_energy, report)
        return ConvertedColumn(column, readings, description, report, is_energy)

    def _is_counter(self, column: Column, times: Ints, values: Floats, unit: Unit | None) -> bool:
        if self.options.energy:
            return self.options.energy == "counter"
        peak_w_if_per_row = typical_peak(values) * (unit.factor if unit else 1) * HOUR / np.median(np.diff(times))
        is_too_large = unit is not None and peak_w_if_per_row > 2 * self.site.capacity_w
        if not counters.rises_like_counter(values):
            return bool(is_too_large and np.ptp(values) == 0)
        is_named_counter = names.COUNTER.search(names.normalize(column.name))
        if is_too_large or is_named_counter or times[-1] - times[0] >= 12 * HOUR:
            return True
        raise InputError(
            f"{self.table.name}: {quoted(column.name)} only rises, which is ambiguous in so short a file; "
            "give --energy counter if it is a running total, or else --energy interval"
        )

    def _infer_power_unit(self, column: Column, peaks_w: dict[Dimension, float], report: ImportReport) -> Unit:
        plausible = plausible_power_units(peaks_w, self.site.capacity_w)
        if len(plausible) != 1 and len(peaks_w) > 1 and any(peaks_w.values()):
            choices = " or ".join(f"--unit power_w={unit.name}" for unit in plausible or USUAL_POWER_UNITS[:5])
            raise InputError(
                f"{self.table.name}: {quoted(column.name)} has no unit, and could be power or energy; give {choices}"
            )
        unit = plausible[0] if plausible else next(unit for unit in USUAL_POWER_UNITS if unit.dimension in peaks_w)
        if unit.name not in ("W", "Wh", "kWh"):
            report.warnings.append(
                f"{quoted(column.name)} has no unit, and was taken as {unit.name} since W would be a factor of "
                f"{unit.factor:,.0f} below capacity_w; give --unit power_w={unit.name} to confirm it, or another unit"
            )
        return unit

    def _check_frequent(self, timeline: Timeline) -> None:
        if timeline.step > intervals.MAX_SILENCE and np.diff(timeline.times).min() > intervals.MAX_SILENCE:
            raise too_coarse_error(self.table.name, self.table.form.time_columns.name, timeline.step)

    def _over_intervals(
        self, column: Column, quantity: str, timeline: Timeline, values: Floats, is_total: bool, report: ImportReport
    ) -> IntervalValues:
        """Give each row an interval, and resample uneven rows. With `is_total`, each value is a row's sum, as in Wh."""
        times = timeline.times
        self._check_frequent(timeline)
        # A long table may have a row only when a value changes, and then a missing row is not a gap.
        logs_changes = column.in_long_table and not is_total
        has_silences = logs_changes and (np.diff(times) == timeline.step).mean() <= 0.995
        if timeline.is_even and not has_silences:
            start, end = timeline.bounds
            return IntervalValues(start, end, values * HOUR / (end - start) if is_total else values)
        step = intervals.round_step(times)
        if timeline.is_end_labelled:
            mirrored = intervals.forward_fill(-times[::-1], values[::-1], step, logs_changes)
            uneven = IntervalValues(-mirrored.end[::-1], times, values)
        else:
            uneven = intervals.forward_fill(times, values, step, logs_changes)
        report.notes.append(f"the rows of {quantity} are uneven, and were averaged over {duration(step)}")
        if is_total:
            return replace(uneven, values=values * HOUR / uneven.seconds).resample_keeping_total(step)
        return uneven.resample(step, is_direction=quantity == "wind_direction_deg")
