"""List the columns whose names could mean each quantity. No column is listed for two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sunahead.base.errors import InputError
from sunahead.base.quantities import FORECAST_COLUMNS
from sunahead_trainer.importer.cells import names
from sunahead_trainer.importer.options import TIME, ImportOptions
from sunahead_trainer.importer.report import quoted
from sunahead_trainer.importer.tables.columns import Column
from sunahead_trainer.importer.tables.headings import match_headings
from sunahead_trainer.importer.units import parse_unit

MAX_SENSORS_TRIED = 4


@dataclass(frozen=True)
class ColumnFlag:
    """A --column flag that a sheet meets: its text, its sign and the columns to add."""

    text: str
    sign: float
    columns: list[Column]


class Candidates:
    """`flags` has the columns that the user has named, by quantity. Those are candidates for nothing else."""

    def __init__(self, sheet_name: str, columns: Sequence[Column], options: ImportOptions) -> None:
        self.columns = columns
        self.flags = _match_flags(sheet_name, columns, options)
        self._options = options
        named = {column.heading for flag in self.flags.values() for column in flag.columns}
        free = [column for column in columns if column.heading not in named]
        if any(column.meaning and column.meaning.quantity == "ghi_wm2" for column in columns):
            free = [column for column in free if not _is_station_solar_energy(column)]
        if len(columns) == 1 and free and free[0].unit is None and not free[0].meaning:
            free = [replace(free[0], unit=parse_unit(dict(options.unit).get("power_w", "")))]
        self._free = free

    def of(self, quantity: str) -> list[Column]:
        """For weather, the likeliest come first. There are none if --column names the quantity."""
        if self._options.columns_for(quantity):
            return []
        columns = [column for column in self._free if column.meaning and column.meaning.quantity == quantity]
        if quantity == "power_w":
            return self._of_power(columns)
        if quantity == "temp_module_c" and not self.has_power:
            columns = [column for column in columns if column.rank]  # with no array here, "panel" is the logger's own
        return sorted(columns, key=lambda column: (-column.rank, word_count(column)))[:MAX_SENSORS_TRIED]

    @property
    def has_power(self) -> bool:
        return "power_w" in self.flags or any(
            column.meaning and column.meaning.quantity == "power_w" for column in self._free
        )

    @property
    def is_forecast_sheet(self) -> bool:
        """Whether a column that the user calls a forecast is named like a measurement. So may the others be."""
        forecasts = [
            column for quantity in FORECAST_COLUMNS if quantity in self.flags for column in self.flags[quantity].columns
        ]
        return not self.has_power and any(not names.is_forecast(column.name) for column in forecasts)

    def _of_power(self, columns: list[Column]) -> list[Column]:
        if any(column.rank > names.RANK_GENERIC and not column.is_energy and not column.is_part for column in columns):
            return [column for column in columns if column.rank > names.RANK_UNIT_ONLY]
        if not columns and len(self.columns) == 1 and self._free and _is_feed_in_sensor(self._free[0]):
            return self._free
        return columns


def _match_flags(sheet_name: str, columns: Sequence[Column], options: ImportOptions) -> dict[str, ColumnFlag]:
    flags: dict[str, ColumnFlag] = {}
    headings = [column.heading for column in columns]
    for quantity, text in options.column:
        is_negated = text.startswith("-") and all(heading.name != text for heading in headings)
        matches = match_headings(headings, text[1:] if is_negated else text)
        if quantity == TIME or not matches:
            continue
        if quantity in flags and flags[quantity].text != text:
            both = quoted(f"{quantity}={flags[quantity].text}+{text}")
            problem = f"--column names two columns for {quantity}"
            raise InputError(f"{sheet_name}: {problem}; to add them, write --column {both}")
        matched_columns = [columns[headings.index(heading)] for heading in matches]
        flags[quantity] = ColumnFlag(text, -1.0 if is_negated else 1.0, matched_columns)
    return flags


def word_count(column: Column) -> int:
    """Of two columns for one quantity, that with fewer words is the likelier: "GHI" before "GHI tracker"."""
    words = names.normalize(re.sub(r"[(\[].*", "", column.name)).split()
    return sum(not word.isdecimal() for word in words)


def _is_station_solar_energy(column: Column) -> bool:
    """Whether it is named as weather stations name the sum of their irradiance."""
    return column.unit is None and names.normalize(column.name) == "solar energy"


def _is_feed_in_sensor(column: Column) -> bool:
    """Whether the sensor could be the grid meter of an array that feeds in all its output."""
    may_be_power = column.unit is None or column.has_power_or_energy_unit
    return column.in_long_table and may_be_power and names.is_feed_in(column.name)
