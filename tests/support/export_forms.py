"""Write one known history as an export, in a random mix of the forms that users' files have."""

import csv
import io
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from sunahead.base.times import DAY, HOUR
from support.sites import SITE

WINTER = timezone(timedelta(hours=1))


def _formatted(*formats):
    return lambda start, end: [start.strftime(each) for each in formats]


def _utc_interval(start, end):
    return [f"{start.astimezone(UTC):%FT%TZ}/{end.astimezone(UTC):%FT%TZ}"]


def _hour_ending(start, end):
    return [f"{start:%F}", str(int(f"{end:%H%M}") or 2400)]


# By their headings. Each takes a row's start and end, in the file's zone.
TIME_FORMS = [
    (["Time"], _formatted("%Y-%m-%d %H:%M")),
    (["Timestamp"], _formatted("%Y-%m-%dT%H:%M:%S%z")),
    (["Zeit"], _formatted("%d.%m.%Y %H:%M")),
    (["Fecha"], _formatted("%d/%m/%Y %H:%M:%S")),
    (["Date"], _formatted("%m/%d/%y %I:%M %p")),
    (["Date"], _formatted("%d %B %Y %H:%M")),
    (["Date", "Time"], _formatted("%Y/%m/%d", "%H:%M:%S")),
    (["Date", "Time"], _formatted("%Y%m%d", "%H%M")),
    (["Date", "Time"], _formatted("%d-%b-%Y", "%H%M%S")),
    (["Date", "Hour", "Minute"], _formatted("%F", "%H", "%M")),
    (["Date", "Hour"], lambda start, end: [f"{start:%F}", f"{start.hour + start.minute / 60:.2f}"]),
    (["Date", "Hour"], _hour_ending),
    (["Date", "Time"], lambda start, end: [str(start.toordinal() - 693_594), f"{start:%R}"]),
    (["Year", "Month", "Day", "Hour", "Minute"], _formatted("%Y", "%m", "%d", "%H", "%M")),
    (["Tag", "Monat", "Jahr", "Uhrzeit"], _formatted("%d", "%m", "%Y", "%H:%M")),
    (["YY", "MM", "DD", "hh", "mm"], _formatted("%y", "%m", "%d", "%H", "%M")),
    (["Year", "DOY", "HHMM"], lambda start, end: [str(int(f"{start:{each}}")) for each in ("%Y", "%j", "%H%M")]),
    (["Period"], _utc_interval),
    (["Period"], lambda start, end: [f"{start.isoformat()}/PT{(end - start).seconds // 60}M"]),
    (["Period end"], lambda start, end: [end.isoformat()]),
    (["From", "To"], lambda start, end: [start.isoformat(), end.isoformat()]),
    (["Time", "UTC offset"], _formatted("%F %R", "%z")),
    (["ts"], lambda start, end: [f"{start.timestamp():.0f}"]),
]
# These cannot be read, and the message must hold the text.
BAD_TIME_FORMS = [
    (["Uptime", "Time"], lambda start, end: ["1", f"{start.timestamp() - 1.4e9:.0f}"], '"Time"'),
    (["Date", "Godzina"], _formatted("%F", "%H.%M"), "no time of day"),
    (["Day", "Time"], _formatted("%d", "%H:%M"), "no date"),
]
POWER_NAMES = ["PV power", "Solar production", "AC output", "Erzeugung", "Puissance", "Moc", "Мощность"]
ENERGY_NAMES = ["Yield", "Solar energy", "Ertrag", "Energía"]
WATTS_PER_UNIT = {"W": 1, "kW": 1e3, "MW": 1e6, "0.1 kW": 100}
WATT_HOURS_PER_UNIT = {"Wh": 1, "kWh": 1e3, "Ws": 1 / 3600, "kJ": 1 / 3.6, "Wmin": 1 / 60}
TEMPERATURES = {
    "Air temperature (°C)": lambda celsius: celsius,
    "TemperatureF": lambda celsius: celsius * 1.8 + 32,
    "tempf": lambda celsius: celsius * 1.8 + 32,
    "Außentemperatur [K]": lambda celsius: celsius + 273.15,
    "T air (0.1 C)": lambda celsius: celsius * 10,
}


@dataclass
class Export:
    """`files` has the bytes by name. Any `refusal` must be in the message, and `damaged_rows` may be lost."""

    files: dict = field(default_factory=dict)
    has_temperature: bool = False
    refusal: str = ""
    damaged_rows: int = 0
    choices: list = field(default_factory=list)


def write_export(series, rng):
    export = Export()

    def choose(options):
        choice = rng.choice(list(options))
        export.choices.append(choice)
        return choice

    layout = choose(["one file"] * 5 + ["a file a day", "dates in the names", "a row a day"])
    zone = choose([SITE.timezone, SITE.timezone, UTC, WINTER])
    separator = choose(",;\t|")
    has_comma = separator == ";" and choose([True, False])
    titles = choose([[], [["Roof 7"], []], [["Exported", "2026-07-01 09:30"], ["Plant", "A, B"], []]])
    if zone is not SITE.timezone:
        offset = zone.utcoffset(None).seconds
        stated = [
            [["Time zone", f"UTC+0{offset // HOUR}:00"]],
            [["latitude", "utc_offset_seconds"], ["50.3", str(offset)]],
        ]
        titles = [*titles, *choose(stated), []]
    columns = _columns(series, choose, export, is_alone=layout == "a row a day")
    starts = [datetime.fromtimestamp(time, zone) for time in series.start.tolist()]
    ends = [datetime.fromtimestamp(time, zone) for time in series.end.tolist()]
    cells = {name: [f"{value:.10f}".rstrip("0").rstrip(".") for value in values] for name, values in columns.items()}
    if has_comma:
        cells = {name: [cell.replace(".", ",") for cell in column] for name, column in cells.items()}

    if layout == "a row a day":
        tables = {"days.csv": _day_rows(starts, ends, cells, choose)}
        titles = [[next(iter(cells))], *titles]
    else:
        headings, write_time = (
            (["Time"], _formatted("%H:%M")) if layout == "dates in the names" else _time_form(choose, export)
        )
        name_format = (
            "roof.csv" if layout == "one file" else choose(["%F.csv", "pv_%Y%m%d.txt", "%d.%m.%Y.csv", "%Y/%m/%d.csv"])
        )
        order = choose([1, 1, -1])
        tables = {}
        for start, end, *values in list(zip(starts, ends, *cells.values(), strict=True))[::order]:
            tables.setdefault(start.strftime(name_format), [[*headings, *cells]]).append(
                [*write_time(start, end), *values]
            )

    case = choose([str, str, str.upper, str.lower]) if not any("M" in name or "K]" in name for name in cells) else str
    quoting = choose([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = choose(["\n", "\r\n"])
    damage = choose(
        [None, None, "empty rows", "zeros", "half row", "half row and zeros", "glued rows", "zeros over rows"]
    )
    encoding = choose(["utf-8", "utf-8-sig", "utf-16"])
    for name, (header, *rows) in tables.items():
        text = io.StringIO()
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end).writerows(
            [*titles, map(case, header), *rows]
        )
        lines = text.getvalue().splitlines(keepends=True)
        if damage and layout != "a row a day" and len(rows) > 20:
            export.damaged_rows += _damage(
                lines, rng.randrange(len(titles) + 3, len(lines) - 4), damage, separator, rng
            )
        export.files[name] = "".join(lines).encode(encoding)
    return export


def _time_form(choose, export):
    headings, write_time, *refusal = choose(TIME_FORMS * 2 + BAD_TIME_FORMS)
    if refusal:
        export.refusal = refusal[0]
    return headings, write_time


def _columns(series, choose, export, is_alone):
    """The values by their headings: the power in some form, and what may stand beside it."""
    power_w = series["power_w"]
    energy_wh = power_w * (series.end - series.start) / HOUR
    is_energy = choose([False, True])
    name = choose(ENERGY_NAMES[:3] if is_energy else POWER_NAMES[:4] if is_alone else POWER_NAMES)
    unit = choose(WATT_HOURS_PER_UNIT if is_energy else WATTS_PER_UNIT)
    values = energy_wh / WATT_HOURS_PER_UNIT[unit] if is_energy else power_w / WATTS_PER_UNIT[unit]
    spellings = ["{} ({})", "{} [{}]"] + ["{} {}", "{}_{}", "{} {} (A)"] * (unit[0] != "0")
    columns = {choose(spellings).format(name, unit): values}
    if is_alone:
        return columns
    if choose([False, True]):
        temperature = choose(TEMPERATURES)
        columns[temperature] = TEMPERATURES[temperature](series["temp_air_c"])
        export.has_temperature = True
    day = series.start // DAY
    others = {
        "Zużycie (W)": 300 + 200 * (series.start // HOUR % 5),
        "Grid voltage (V)": 230 + series.start // HOUR % 7,
        "Ambient temperature (C)": np.zeros(len(series)),
        "Temperature": series["temp_air_c"] + 12 + 30 * power_w / SITE.capacity_w,
    }
    if not is_energy:
        others[f"{choose(ENERGY_NAMES)} today (kWh)"] = (
            np.concatenate([np.cumsum(energy_wh[day == each]) - energy_wh[day == each] for each in np.unique(day)])
            / 1000
        )
    chosen = {name: values for name, values in others.items() if choose([False, False, True])}
    return dict(choose([list, reversed])((columns | chosen).items()))


def _day_rows(starts, ends, cells, choose):
    (values,) = cells.values()
    label = choose(["{start:%H:%M}-{end:%H:%M}", "{start:%H:%M}", "{end:%H:%M}", "{number}"])
    date_format = choose(["%F", "%d/%m/%Y"])
    labels, days = {}, {}
    for start, end, value in zip(starts, ends, values, strict=True):
        number = (start.hour * HOUR + start.minute * 60) // (end - start).seconds + 1
        labels[number] = label.format(start=start, end=end, number=number)
        days.setdefault(start.strftime(date_format), {})[number] = value
    numbers = sorted(labels, reverse="end" not in label and choose([False, True]))
    return [
        ["Date", *map(labels.get, numbers)],
        *([date, *(day.get(n, "") for n in numbers)] for date, day in days.items()),
    ]


def _damage(lines, row, kind, separator, rng):
    """Damage the lines in place, and return how many rows that may cost."""
    line = lines[row]
    half = line[: rng.randrange(1, line.rindex(separator))]
    zeros = "\0" * rng.choice([1, 512, 70_000])
    match kind:
        case "empty rows":
            lines[row] = f"\n{separator * line.count(separator)}\n{line}"
            return 0
        case "zeros":
            lines[row] = zeros + line
            return 1
        case "half row":
            lines[row] = half + "\n"
            return 1
        case "half row and zeros":
            lines[row] = line[: rng.randrange(1, len(line) - 1)] + zeros
            return 2
        case "glued rows":
            lines[row] = half
            return 2
    lines[row : row + 2] = [half + zeros + lines[row + 1][rng.randrange(1, len(half) + 1) :]]
    return 2
