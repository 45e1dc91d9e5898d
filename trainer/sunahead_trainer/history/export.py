"""Read a sheet that is not in our own format into a track for each quantity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from sunahead.errors import InputError
from sunahead.quantities import COLUMNS
from sunahead.site import Site
from sunahead_trainer.history import merge, sky, units, vocabulary
from sunahead_trainer.history.choice import PowerChoice, is_feed_in
from sunahead_trainer.history.clock import wall_times, zone_of
from sunahead_trainer.history.columns import Column, find_long, long_columns, wide_columns
from sunahead_trainer.history.flags import TIME, Options
from sunahead_trainer.history.header import NoReadingsError
from sunahead_trainer.history.intervals import Track
from sunahead_trainer.history.report import Report, listed, quoted
from sunahead_trainer.history.table import TableReader
from sunahead_trainer.history.tracks import Converted, Converter, too_few
from sunahead_trainer.history.when import find_when, named

NONE = "none"
MOST_SENSORS_TRIED = 4
# Above this a bare "temperature" beside electrical columns is the inverter's own.
HOTTEST_AIR_C = 42


@dataclass(frozen=True)
class Source:
    """What one sheet gave. `found` are the --column choices that it could meet, and `names` all that it has.

    `zone` is that in which its times were read, if they had no offsets.
    """

    name: str
    tracks: dict[str, Track]
    found: set[tuple[str, str]]
    names: list[str]
    is_energy: bool = False
    zone: tzinfo | None = None


def read_export(reader: TableReader, site: Site, options: Options, report: Report) -> Source:
    when = find_when(reader.name, reader.header, options.names(TIME))
    if long := find_long(reader.header):
        table = reader.read(when, [long.value], site.timezone, long)
        columns = long_columns(table, long)
        asked = _asked(reader.name, columns, options)
    else:
        columns = wide_columns(reader.header, when)
        asked = _asked(reader.name, columns, options)
        wanted = [column for _, _, chosen in asked.values() for column in chosen]
        wanted += [column for quantity in COLUMNS for column in _candidates(columns, quantity, options)]
        table = reader.read(when, [column.heading.place for column in wanted], site.timezone)
    if len(table.lines) < 2:
        raise too_few(table.name, len(table.lines))

    wall = wall_times(table, options.date_order, report)
    is_imperial = any(column.unit and column.unit.name in ("mph", "inHg", "F") for column in columns)
    converter = Converter(table, wall, zone_of(table, site, options, report), site, options, is_imperial)
    tracks, used, is_energy = {}, set(), False
    for quantity in COLUMNS:
        if quantity in asked:
            _, sign, chosen = asked[quantity]
            terms = [one for column in chosen if (one := converter.convert(column, quantity, sign))]
        else:
            terms = _recognised(converter, columns, quantity, report)
        if terms:
            tracks[quantity] = merge.added([term.track for term in terms])
            is_energy |= any(term.is_energy for term in terms)
            how = " plus ".join(f"{quoted(term.column.name)}, {term.how}" for term in terms)
            report.understood.append(f"{quantity}: {how}")
        for term in terms:
            used.add(term.column.heading.place)
            report.add(term.report)

    names = [column.name for column in columns if column.name]
    unused = [column.name for column in columns if column.name and column.heading.place not in used]
    if unused:
        report.understood.append(f"not used: {listed(unused)}")
    if not tracks and not options.column:
        raise NoReadingsError(f"{table.name}: {no_power(names)}")
    found = {(quantity, text) for quantity, (text, _, _) in asked.items()}
    return Source(table.name, tracks, found, names, is_energy, None if table.has_offsets else converter.zone)


def check_needed(name: str, needed: Sequence[str], found: Sequence[str], names: Sequence[str]) -> None:
    for quantity in needed:
        if quantity not in found:
            raise InputError(
                f'{name}: no "{quantity}" column among {listed(names)}; name it with --column {quantity}=NAME'
            )


def no_power(names: Sequence[str]) -> str:
    flows = " Consumption, and flow to or from the grid or a battery, are not production." * any(
        map(vocabulary.is_flow, names)
    )
    return f"no column is known to be the PV power; give --column power_w=NAME for one of {listed(names, 40)}.{flows}"


def _asked(name: str, columns: Sequence[Column], options: Options) -> dict[str, tuple[str, float, list[Column]]]:
    """For each quantity that --column finds here: the flag's text, the sign, and the columns to add."""
    asked: dict[str, tuple[str, float, list[Column]]] = {}
    headings = [column.heading for column in columns]
    for quantity, text in options.column:
        is_negated = text.startswith("-") and all(heading.name != text for heading in headings)
        if quantity == TIME or not (found := named(headings, text[is_negated:])):
            continue
        if quantity in asked and asked[quantity][0] != text:
            both = quoted(f"{quantity}={asked[quantity][0]}+{text}")
            raise InputError(f"{name}: --column names two columns for {quantity}; to add them, write --column {both}")
        asked[quantity] = text, -1.0 if is_negated else 1.0, [columns[headings.index(one)] for one in found]
    return asked


def _candidates(columns: Sequence[Column], quantity: str, options: Options) -> list[Column]:
    if options.names(quantity):
        return []
    meanings = [(meaning, one) for one in columns if (meaning := one.meaning)]
    if any(meaning.quantity == "ghi_wm2" for meaning, _ in meanings):  # a weather station's sum of its irradiance
        meanings = [(m, one) for m, one in meanings if one.unit or vocabulary.fold(one.name) != "solar energy"]
    ranks = [(meaning.rank, one) for meaning, one in meanings if meaning.quantity == quantity]
    if quantity == "temp_module_c" and not any(meaning.quantity == "power_w" for meaning, _ in meanings):
        ranks = [(rank, one) for rank, one in ranks if rank]  # with no array here, "panel" is the logger's own
    if quantity != "power_w":
        return [column for _, column in sorted(ranks, key=lambda pair: -pair[0])][:MOST_SENSORS_TRIED]
    is_lone_sensor = len(columns) == 1 and columns[0].rows is not None
    return [column for _, column in ranks] or [column for column in columns if is_lone_sensor and is_feed_in(column)]


def _recognised(converter: Converter, columns: Sequence[Column], quantity: str, report: Report) -> list[Converted]:
    table = converter.table
    candidates = _candidates(columns, quantity, converter.options)
    candidates = [
        column for column in candidates if np.isfinite(column.numbers(table).values).sum() > (column.rows is not None)
    ]
    if quantity == "power_w":
        return _power(converter, candidates, report)
    for column in candidates:
        if not (converted := converter.convert(column, quantity)):
            report.notes.append(f"left out {quoted(column.name)}, which has no unit; give --unit {quantity}=UNIT")
        elif quantity == "temp_air_c" and _is_a_devices(converted, columns):
            report.notes.append(
                f"left out {quoted(column.name)}, too hot for the air; if it is that, give --column {quantity}=NAME"
            )
        else:
            return [converted]
    return []


def _power(converter: Converter, candidates: list[Column], report: Report) -> list[Converted]:
    def convert(column: Column) -> Converted:
        converted = converter.convert(column, "power_w")
        assert converted is not None
        return converted

    name = converter.table.name
    if candidates and not candidates[0].meaning:
        report.warnings.append(
            f"{quoted(candidates[0].name)} is named as flow at the grid meter, not as production. It was taken because "
            "it is the only sensor, which is right only if the array feeds all its output to the grid; "
            "confirm it with --column power_w=NAME, or export the production"
        )
        return [convert(candidates[0])]
    if not (chosen := PowerChoice(name, candidates, convert).choose()):
        return []
    column, track = chosen.column, chosen.track
    if np.nansum(np.minimum(track.values, 0)) < -np.nansum(np.maximum(track.values, 0)):
        raise InputError(
            f"{name}: {quoted(column.name)} is mostly below 0; if that is how it shows production, "
            f"give --column {quoted(f'power_w=-{column.name}')}"
        )
    is_vague = column.meaning is not None and column.meaning.rank < vocabulary.SOLAR
    if is_vague and sky.never_rests(converter.site, replace(track, values=np.abs(track.values))):
        raise InputError(
            f"{name}: {quoted(column.name)} goes on day and night, like consumption or grid flow; "
            "name the PV power with --column power_w=NAME"
        )
    return [chosen]


def _is_a_devices(converted: Converted, columns: Sequence[Column]) -> bool:
    meaning, values = converted.column.meaning, converted.track.values
    is_electric = any(column.unit and column.unit.kind in (units.POWER, units.ENERGY) for column in columns)
    is_bare = meaning is not None and meaning.rank < 2
    return is_bare and is_electric and bool((values > HOTTEST_AIR_C).sum() > 0.02 * np.isfinite(values).sum())
