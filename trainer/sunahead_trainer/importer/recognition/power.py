"""Choose the column that holds the array's power. Where two could, the user is asked."""

from collections.abc import Sequence

import numpy as np

from sunahead.base.errors import InputError, printable
from sunahead.base.times import HOUR
from sunahead_trainer.importer.cells.names import (
    RANK_EXACT,
    RANK_GENERIC,
    RANK_INVERTER,
    RANK_SOLAR,
    RANK_UNIT_ONLY,
    names_place,
)
from sunahead_trainer.importer.convert.converter import ColumnConverter, ConvertedColumn
from sunahead_trainer.importer.convert.sun_check import MAX_DARK_SHARE, dark_share
from sunahead_trainer.importer.recognition.plausibility import follows_sun
from sunahead_trainer.importer.report import quoted
from sunahead_trainer.importer.tables.columns import Column
from sunahead_trainer.importer.times.intervals import IntervalValues

# Between the array and the meter, an inverter loses less than this.
LOSS_SHARE = 0.12
# Columns that differ by less than this are copies.
COPY_SHARE = 0.001
# A logger's total differs from the sum of its parts by less than this.
SUM_SHARE = 0.02
MAX_LISTED_COLUMNS = 30
MAX_SUM_LENGTH = 80


class PowerChooser:
    """Chooses among candidates. Names and the sun narrow the choice, and those that remain must agree in value."""

    def __init__(self, converter: ColumnConverter, candidates: Sequence[Column]) -> None:
        self._converter = converter
        self._candidates = candidates
        self._cache: dict[int, ConvertedColumn] = {}

    def choose(self) -> ConvertedColumn | None:
        columns = self._plausible_columns()
        if not columns:
            return None
        totals = [column for column in columns if not column.is_part]
        parts = [column for column in columns if column.is_part]
        shortlist = self._shortlist(totals) or self._shortlist(parts)
        if not shortlist:
            return self._converted(columns[0])
        powers = [column for column in shortlist if not column.is_energy]
        energies = [column for column in shortlist if column.is_energy]
        if energies and (not powers or _names_source(energies[0])):
            # Power is the finer record. But it may be the house's or the feed-in, or that of one string among several.
            energy = self._pick_one(energies)
            part_powers = [part for part in parts if not part.is_energy]
            only_part = part_powers if len(part_powers) == 1 else []
            agreeing = [power for power in powers or only_part if self._same_energy(power, energy)]
            chosen = self._pick_one(agreeing) if agreeing else energy
        else:
            chosen = self._pick_one(powers)

        # Strings with a surer name than the chosen column must account for it, together or alone.
        rivals = [part for part in self._shortlist(parts) if part.rank > chosen.rank]
        rivals = [part for part in rivals if part.stated_dimension == rivals[0].stated_dimension]
        groups = [rivals, *([part] for part in rivals)]
        if rivals and not any(self._equals_sum(chosen, group, LOSS_SHARE) for group in groups):
            raise self._ambiguity_error([chosen, *rivals])
        # A column that is named for its place may be an array that the chosen one does not include.
        places = [
            part for part in self._shortlist(parts) if names_place(part.name) and part.is_energy == chosen.is_energy
        ]
        if places and not chosen.is_part and not self._equals_sum(chosen, places, LOSS_SHARE):
            raise self._ambiguity_error([chosen, *places], are_arrays=True)
        return self._converted(chosen)

    def _plausible_columns(self) -> list[Column]:
        """The candidates. One that is known only by its unit must follow the sun, and no better named one may."""
        named = [column for column in self._candidates if column.rank > RANK_UNIT_ONLY]
        unnamed = [column for column in self._candidates if column.rank == RANK_UNIT_ONLY]
        named_powers = [column for column in named if not column.is_energy and not column.is_part]
        if not unnamed or any(map(self._follows_sun, named_powers)):
            return named
        if solar := [column for column in unnamed if not column.is_energy and self._follows_sun(column)]:
            return solar + [column for column in named if column.is_energy or column.is_part]
        return named or list(filter(self._follows_sun, unnamed))

    def _follows_sun(self, column: Column) -> bool:
        return follows_sun(self._converter.site, self._readings(column))

    def _converted(self, column: Column) -> ConvertedColumn:
        if column.heading.index not in self._cache:
            converted = self._converter.convert(column, "power_w")
            assert converted is not None
            self._cache[column.heading.index] = converted
        return self._cache[column.heading.index]

    def _readings(self, column: Column) -> IntervalValues:
        return self._converted(column).readings

    def _shortlist(self, columns: Sequence[Column]) -> list[Column]:
        """The best columns of power and, unless their names say PV or inverter, the best of energy too."""
        powers = self._preferred_nonzero_columns([column for column in columns if not column.is_energy])
        if powers and _names_source(powers[0]):
            return powers
        return powers + self._preferred_nonzero_columns([column for column in columns if column.is_energy])

    def _preferred_nonzero_columns(self, columns: Sequence[Column]) -> list[Column]:
        """The columns that are not all 0, preferring names that say PV or inverter, and then a stated dimension."""
        for names_source in (True, False):
            group = [column for column in columns if _names_source(column) == names_source]
            group = [column for column in group if column.stated_dimension] or group
            if nonzero := [column for column in group if (np.abs(self._readings(column).values) > 0).any()]:
                return nonzero
        return []

    def _pick_one(self, columns: Sequence[Column]) -> Column:
        """One of several columns that record the same output. Raises an error if they may not."""
        columns = [column for column in columns if column.rank == RANK_EXACT] or columns
        first, *others = columns
        if not others:
            return first
        for total in columns if len(columns) > 2 else ():
            if self._equals_sum(total, [column for column in columns if column is not total], SUM_SHARE):
                return total
        are_generic = all(column.is_generic and not column.is_part for column in columns)
        if are_generic and len({column.name for column in columns}) == len(columns):
            if first.is_energy and all(self._same_energy(first, other) for other in others):
                return max(columns, key=lambda column: len(np.unique(self._readings(column).values)))  # the finest
            if all(self._equals_sum(first, [other], COPY_SHARE) for other in others):
                return max(reversed(columns), key=lambda column: column.rank)
            is_ac_and_dc = sorted(column.rank for column in columns) == [RANK_INVERTER, RANK_SOLAR]
            if is_ac_and_dc and self._equals_sum(first, others, LOSS_SHARE):
                return min(columns, key=lambda column: column.rank)
        raise self._ambiguity_error(columns)

    def _equals_sum(self, column: Column, terms: Sequence[Column], tolerance: float) -> bool:
        """Whether a column is the terms' sum in each row. Totals would hide a battery, which only shifts output."""
        readings = self._readings(column)
        total = np.nansum([self._readings(term).means(readings.start, readings.end) for term in terms], axis=0)
        if terms[0].is_energy:  # whose rows are too rough to compare
            return bool(abs(np.nansum(readings.values - total)) <= tolerance * np.nansum(readings.values))
        return bool(np.nansum(np.abs(readings.values - total)) <= tolerance * np.nansum(np.abs(readings.values)))

    def _same_energy(self, first: Column, second: Column) -> bool:
        """Whether two columns add up alike, over the times that both have."""
        readings = self._readings(first)
        integral, covered = self._readings(second).integrate(readings.start, readings.end)
        first_wh = np.nansum(readings.values * covered) / HOUR
        second_wh = integral[np.isfinite(readings.values)].sum() / HOUR
        return bool(abs(first_wh - second_wh) <= LOSS_SHARE * max(first_wh, second_wh))

    def _flag_name(self, column: Column) -> str:
        """The column as --column takes it: by position if its name is not unique."""
        is_unique = sum(other.name == column.name for other in self._candidates) == 1
        return column.name if column.name and is_unique else f"#{column.heading.index + 1}"

    def _ambiguity_error(self, columns: Sequence[Column], are_arrays: bool = False) -> InputError:
        lines = [f"{self._converter.table.name}: {len(columns)} columns could be the PV power:"]
        for column in columns[:MAX_LISTED_COLUMNS]:
            name = self._flag_name(column)
            label = quoted(name) if name == column.name else f"{quoted(name)} {quoted(column.name)}"
            lines.append(f"  {label}: {self._readings(column).energy_wh / 1000:,.1f} kWh")
        # A hybrid's AC power is not suggested, since its battery runs on after dark.
        site = self._converter.site
        solar = (column for column in columns if dark_share(site, self._readings(column)) <= MAX_DARK_SHARE)
        remedy = f"choose one with --column {quoted('power_w=' + self._flag_name(next(solar, columns[0])))}"
        arrays = [
            column
            for column in columns
            if are_arrays or not column.is_generic or self._flag_name(column) != column.name
        ]
        if 1 < len(arrays) <= MAX_LISTED_COLUMNS:
            terms = "+".join(map(self._flag_name, arrays))
            if len(terms) > MAX_SUM_LENGTH:
                terms = "+".join(f"#{column.heading.index + 1}" for column in arrays)
            flag = f'"power_w={printable(terms)}"'
            remedy += f", or add them, if they are separate arrays, with --column {flag}"
        return InputError("\n".join([*lines, remedy]))


def _names_source(column: Column) -> bool:
    """Whether the name says PV or inverter, and not only power or energy."""
    return column.rank > RANK_GENERIC
