"""Choose each quantity's column among its candidates, and leave out one that only looks like it."""

from dataclasses import replace

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.quantities import FORECAST_COLUMNS, FORECAST_GHI, IRRADIANCES
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.convert.converter import ColumnConverter, ConvertedColumn
from sunahead_trainer.importer.convert.sun_check import runs_day_and_night
from sunahead_trainer.importer.convert.unit_inference import infer_weather_unit
from sunahead_trainer.importer.recognition import plausibility
from sunahead_trainer.importer.recognition.candidates import Candidates
from sunahead_trainer.importer.recognition.power import PowerChooser
from sunahead_trainer.importer.report import ImportReport, quoted
from sunahead_trainer.importer.tables.columns import Column
from sunahead_trainer.importer.tables.table import ParsedTable
from sunahead_trainer.importer.times.intervals import IntervalValues


def has_imperial_unit(column: Column, table: ParsedTable) -> bool:
    unit = column.unit
    is_pressure = column.meaning is not None and column.meaning.quantity == "pressure_hpa"
    if unit is None and is_pressure and column.value_index in table.columns and column.has_values(table):
        unit = infer_weather_unit("pressure_hpa", column.numbers(table).values, is_imperial=False)
    return unit is not None and unit.name in ("inHg", "F")


def recognise_power(converter: ColumnConverter, candidates: Candidates, report: ImportReport) -> ConvertedColumn | None:
    filled = [column for column in candidates.of("power_w") if column.has_values(converter.table)]
    columns = [column for column in filled if converter.is_frequent(column)] or filled
    if columns and not columns[0].meaning:
        report.warnings.append(
            f"{quoted(columns[0].name)} is named as flow at the grid meter, not as production. It was taken because "
            "it is the only sensor, which is right only if the array feeds all its output to the grid; "
            "confirm it with --column power_w=NAME, or export the production"
        )
        return converter.convert(columns[0], "power_w")
    chosen = PowerChooser(converter, columns).choose()
    if chosen:
        _check_power(converter, chosen, candidates, report)
    return chosen


def recognise_weather(
    converter: ColumnConverter,
    candidates: Candidates,
    quantity: str,
    power: IntervalValues | None,
    report: ImportReport,
) -> ConvertedColumn | None:
    for column in candidates.of(quantity):
        if not column.has_values(converter.table) or not converter.is_frequent(column):
            continue
        converted = converter.convert(column, quantity)
        if not converted or is_dim_without_unit(converter, quantity, converted):
            problem = "has no unit" + (", and is too dim for W/m2" if converted else "")
            report.notes.append(f"left out {quoted(column.name)}, which {problem}; give --unit {quantity}=UNIT")
        elif doubt := _doubt(converter, candidates, quantity, converted, power):
            is_forecast = candidates.is_forecast_sheet and f"forecast_{quantity}" in FORECAST_COLUMNS
            flag = quoted(f"{'forecast_' if is_forecast else ''}{quantity}={column.name}")
            report.notes.append(f"left out {quoted(column.name)}, which {doubt}; to use it, give --column {flag}")
        else:
            return converted
    return None


def is_dim_without_unit(converter: ColumnConverter, quantity: str, converted: ConvertedColumn) -> bool:
    """Whether it is an irradiance that was only taken to be in W/m2, and is too low for that."""
    column = converted.column
    has_unit = column.unit or column.rank == names.RANK_EXACT or quantity in dict(converter.options.unit)
    return (
        quantity in (*IRRADIANCES, FORECAST_GHI)
        and not has_unit
        and not plausibility.fits_sunlight(converter.site, converted.readings)
    )


def _doubt(
    converter: ColumnConverter,
    candidates: Candidates,
    quantity: str,
    converted: ConvertedColumn,
    power: IntervalValues | None,
) -> str | None:
    """Why a column may not be the quantity that its name suggests."""
    readings = converted.readings
    rank = converted.column.rank
    if rank == names.RANK_EXACT:
        return None
    if candidates.is_forecast_sheet:
        return "stands beside a forecast, and may be one too"
    if plausibility.is_constant(readings):
        return "never changes, as if no sensor were fitted"
    if quantity != "temp_air_c":
        return None
    is_electrical = any(column.has_power_or_energy_unit for column in candidates.columns)
    if is_electrical and rank < names.RANK_OUTDOORS and plausibility.is_often_too_hot_for_air(readings):
        return "is too hot for the air"
    if power and plausibility.tracks_power(converter.site, readings, power):
        return "rises and falls with the power, as an inverter's own temperature does"
    return None


def _check_power(
    converter: ColumnConverter, chosen: ConvertedColumn, candidates: Candidates, report: ImportReport
) -> None:
    name = quoted(chosen.column.name)
    values = chosen.readings.values
    if np.nansum(values) < 0:
        raise InputError(
            f"{converter.table.name}: {name} is mostly below 0; if that is how it shows production, "
            f"give --column {quoted(f'power_w=-{chosen.column.name}')}"
        )
    remedy = "name the PV power with --column power_w=NAME"
    if chosen.column.rank == names.RANK_UNIT_ONLY:
        # A grid meter has a column for each direction, and one of them follows the sun too.
        may_be_meter = (
            sum(column.has_power_or_energy_unit and not column.is_energy for column in candidates.columns) > 1
        )
        lines = report.warnings if may_be_meter else report.notes
        lines.append(f"{name} was taken for the PV power, since it follows the sun; if it is the feed-in, {remedy}")
    if chosen.column.rank < names.RANK_SOLAR:
        if runs_day_and_night(converter.site, replace(chosen.readings, values=np.abs(values))):
            problem = f"{name} goes on day and night, like consumption, grid flow or AC power with a battery"
            raise InputError(f"{converter.table.name}: {problem}; {remedy}")
        electrical = [column.name for column in candidates.columns if column.has_power_or_energy_unit]
        if any(names.BATTERY.search(names.normalize(other)) for other in electrical):
            report.warnings.append(f"{name} may include the battery's flow; {remedy}")
