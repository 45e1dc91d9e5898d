"""Find each quantity's column by its name, and reject a column that only looks like it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.numeric import Floats
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.convert.converter import ColumnConverter, ConvertedColumn
from sunahead_trainer.importer.convert.sun_check import runs_day_and_night
from sunahead_trainer.importer.convert.unit_inference import infer_weather_unit
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.importer.recognition.power import PowerChooser
from sunahead_trainer.importer.report import ImportReport, quoted
from sunahead_trainer.importer.tables.columns import Column
from sunahead_trainer.importer.tables.reader import ParsedTable
from sunahead_trainer.importer.times.intervals import MAX_SILENCE

MAX_SENSORS_TRIED = 4
# Above this a bare "temperature" beside electrical columns is the inverter's own.
MAX_AIR_C = 42


def candidates_for(columns: Sequence[Column], quantity: str, options: ImportOptions) -> list[Column]:
    """The columns whose names could mean a quantity; for weather, the likeliest first. Empty if --column names it."""
    if options.columns_for(quantity):
        return []
    meanings = [(column.meaning, column) for column in columns]
    if any(meaning and meaning.quantity == "ghi_wm2" for meaning, _ in meanings):
        meanings = [(meaning, column) for meaning, column in meanings if not _is_station_solar_energy(column)]
    ranked = [(meaning.rank, column) for meaning, column in meanings if meaning and meaning.quantity == quantity]
    if quantity == "temp_module_c" and not any(meaning and meaning.quantity == "power_w" for meaning, _ in meanings):
        ranked = [(rank, column) for rank, column in ranked if rank]  # with no array here, "panel" is the logger's own
    if quantity != "power_w":
        return [column for _, column in sorted(ranked, key=lambda pair: -pair[0])][:MAX_SENSORS_TRIED]
    if not ranked and len(columns) == 1 and _is_feed_in_sensor(columns[0]):
        return [columns[0]]
    return [column for _, column in ranked]


def has_imperial_unit(column: Column, table: ParsedTable) -> bool:
    unit = column.unit
    is_pressure = column.meaning is not None and column.meaning.quantity == "pressure_hpa"
    if unit is None and is_pressure and column.value_index in table.columns and column.has_values(table):
        unit = infer_weather_unit("pressure_hpa", column.numbers(table).values, is_imperial=False)
    return unit is not None and unit.name in ("inHg", "F")


def recognise(
    converter: ColumnConverter, columns: Sequence[Column], quantity: str, report: ImportReport
) -> ConvertedColumn | None:
    """Find and convert the column that holds a quantity, if there is one."""
    candidates = candidates_for(columns, quantity, converter.options)
    candidates = [column for column in candidates if column.has_values(converter.table)]
    frequent = [column for column in candidates if _is_frequent(column, converter.wall)]
    if quantity == "power_w" and candidates:
        return _recognise_power(converter, frequent or candidates, columns, report)
    for column in frequent:
        converted = converter.convert(column, quantity)
        if not converted:
            problem = f"which has no unit; give --unit {quantity}=UNIT"
        elif quantity == "temp_air_c" and _is_device_temperature(converted, columns):
            problem = f"too hot for the air; if it is that, give --column {quantity}=NAME"
        else:
            return converted
        report.notes.append(f"left out {quoted(column.name)}, {problem}")
    return None


def _recognise_power(
    converter: ColumnConverter, candidates: list[Column], columns: Sequence[Column], report: ImportReport
) -> ConvertedColumn | None:
    if not candidates[0].meaning:
        report.warnings.append(
            f"{quoted(candidates[0].name)} is named as flow at the grid meter, not as production. It was taken because "
            "it is the only sensor, which is right only if the array feeds all its output to the grid; "
            "confirm it with --column power_w=NAME, or export the production"
        )
        return converter.convert(candidates[0], "power_w")
    chosen = PowerChooser(converter, candidates).choose()
    name = quoted(chosen.column.name)
    values = chosen.readings.values
    if np.nansum(np.minimum(values, 0)) < -np.nansum(np.maximum(values, 0)):
        raise InputError(
            f"{converter.table.name}: {name} is mostly below 0; if that is how it shows production, "
            f"give --column {quoted(f'power_w=-{chosen.column.name}')}"
        )
    meaning = chosen.column.meaning
    if meaning and meaning.rank < names.RANK_SOLAR:
        remedy = "name the PV power with --column power_w=NAME"
        if runs_day_and_night(converter.site, replace(chosen.readings, values=np.abs(values))):
            problem = f"{name} goes on day and night, like consumption, grid flow or AC power with a battery"
            raise InputError(f"{converter.table.name}: {problem}; {remedy}")
        electrical = [column.name for column in columns if column.has_power_or_energy_unit]
        if any(names.BATTERY.search(names.normalize(other)) for other in electrical):
            report.warnings.append(f"{name} may include the battery's flow; {remedy}")
    return chosen


def _is_station_solar_energy(column: Column) -> bool:
    """Whether it is named as weather stations name the sum of their irradiance."""
    return column.unit is None and names.normalize(column.name) == "solar energy"


def _is_feed_in_sensor(column: Column) -> bool:
    """Whether the sensor could be the grid meter of an array that feeds in all its output."""
    may_be_power = column.unit is None or column.has_power_or_energy_unit
    return column.in_long_table and may_be_power and names.is_feed_in(column.name)


def _is_frequent(column: Column, wall: Floats) -> bool:
    """Whether it ever reports twice within a few hours. Among many sensors, some report only once a day."""
    return column.rows is None or bool((np.abs(np.diff(wall[column.rows])) <= MAX_SILENCE).any())


def _is_device_temperature(converted: ConvertedColumn, columns: Sequence[Column]) -> bool:
    meaning = converted.column.meaning
    values = converted.readings.values
    is_bare_name = meaning is not None and meaning.rank < 2
    is_often_hot = bool((values > MAX_AIR_C).sum() > 0.02 * np.isfinite(values).sum())
    return is_bare_name and is_often_hot and any(column.has_power_or_energy_unit for column in columns)
