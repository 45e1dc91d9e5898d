"""The flags that say how to read a user's files. Nothing heavy is imported here, so that --help is quick."""

import io
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import dataclass, field, fields
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from sunahead.base.errors import excerpt, suggest
from sunahead.base.quantities import COLUMNS
from sunahead_trainer.importer.units import measures, parse_unit, units_of

TIME = "time"
RADIATION = "radiation_mj_m2"
# The quantities of a table with a row for each day.
DAILY_COLUMNS = ("temp_max_c", "temp_min_c", "temp_mean_c", RADIATION)


@dataclass(frozen=True)
class ImportOptions:
    """What the user said about the files. Each field is a flag; what is not given is worked out."""

    column: list[tuple[str, str]] = field(default_factory=list)
    unit: list[tuple[str, str]] = field(default_factory=list)
    energy: str | None = None
    date_order: str | None = None
    timezone: tzinfo | None = None
    labels: str | None = None
    shift: int | None = None
    repeats: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, arguments: Namespace | None) -> "ImportOptions":
        given = {flag.name: getattr(arguments, flag.name, None) for flag in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})

    def columns_for(self, quantity: str) -> list[str]:
        """What each --column flag for this quantity says after its "="."""
        return [name for key, name in self.column if key == quantity]

    def as_flags(self) -> list[str]:
        """The options as flags again, for a command that is suggested to the user."""
        flags = []
        for name, value in vars(self).items():
            flag = "--" + name.replace("_", "-")
            if isinstance(value, list):
                flags += [f"{flag}={quantity}={text}" for quantity, text in value]
            elif value is not None:
                flags.append(f"{flag}={value}")
        return flags


def add_reading_flags(parser: ArgumentParser) -> None:
    """Declare the flags of ImportOptions, for `import` and every command that takes a history."""
    add = parser.add_argument_group("reading a file", "needed only when a message asks for one").add_argument
    add(
        "--column",
        type=_column,
        action="append",
        metavar="QUANTITY=NAME",
        help="the column that holds power_w, time or any other quantity; also A+B, -A, #3 or none",
    )
    add("--unit", type=_unit, action="append", metavar="QUANTITY=UNIT", help="as in power_w=kWh or temp_air_c=F")
    add("--energy", choices=("interval", "counter"), help="whether energy is that of each row, or a running total")
    add("--date-order", type=str.lower, choices=("dmy", "mdy", "ymd"), help="how to read a date such as 01/02/03")
    add("--timezone", type=_zone, metavar="ZONE", help="of times with no offset, as in UTC+01:00; default: the site's")
    add("--labels", choices=("start", "end"), help="which end of its interval a row's time names; default: start")
    add("--shift", type=_minutes, metavar="MINUTES", help="add this to every time, for a clock that was wrong")
    add("--repeats", choices=("first", "sum"), help="what to do with different powers for the same time")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where 1,234 could be either")
    add("--encoding", type=_encoding, metavar="NAME", help="as in cp1250; default: UTF-8, UTF-16 or cp1252")
    add("--sheet", metavar="NAME", help="the one sheet of a workbook to read; default: all that hold readings")


def parse_zone(text: str) -> tzinfo | None:
    """Parse a name from the tz database, UTC or a fixed offset. None if it is none of these."""
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text.upper()):
        sign, hours, minutes = match.groups("0")
        offset = timedelta(hours=int(hours), minutes=int(minutes))
        return timezone(offset if sign == "+" else -offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


def _quantity_and_value(text: str, known: tuple[str, ...], example: str) -> tuple[str, str]:
    quantity, _, value = map(str.strip, text.partition("="))
    if not value:
        raise ArgumentTypeError(f"{excerpt(text)} must name a quantity too, as in {example}")
    if quantity.lower() not in known:
        raise ArgumentTypeError(f"unknown quantity {excerpt(quantity)}; {suggest(quantity, known)}")
    return quantity.lower(), value


def _column(text: str) -> tuple[str, str]:
    return _quantity_and_value(text, (TIME, *COLUMNS, *DAILY_COLUMNS), "power_w=Solar")


def _unit(text: str) -> tuple[str, str]:
    quantity, name = _quantity_and_value(text, (*COLUMNS, *DAILY_COLUMNS), "power_w=kW")
    unit = parse_unit(name)
    if unit is None or not measures(unit, quantity):
        known = ", ".join(allowed.name for allowed in units_of(quantity)) or "none, for it is a share from 0 to 1"
        raise ArgumentTypeError(f"{excerpt(name)} is not a unit of {quantity}; use one of: {known}")
    return quantity, unit.name


def _zone(text: str) -> tzinfo:
    zone = parse_zone(text.strip())
    if zone is None:
        raise ArgumentTypeError(f"unknown time zone {excerpt(text)}; write it as Europe/Berlin, UTC or UTC+01:00")
    return zone


def _minutes(text: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,4}", text):
        raise ArgumentTypeError(f"{excerpt(text)} must be whole minutes, as in 60 or -60")
    return int(text)


def _encoding(text: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), text)
    except LookupError:
        raise ArgumentTypeError(f"unknown encoding {excerpt(text)}; write it as cp1252 or utf-16") from None
    return text
