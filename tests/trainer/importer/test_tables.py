"""Each form of export gives the same history, and a broken table is refused."""

import gzip
import io
from datetime import UTC

import openpyxl
import pytest

from support.exports import NOON, PLAIN, TIMES, WATTS, table, times_every


def workbook(**pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in pages.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


GERMAN = table("Zeit;Erzeugung Süd [kW]", ["0,98", "1,2505", "2,4", "1,1"], "%d.%m.%Y %H:%M", ";")
NAIVE = [moment.replace(tzinfo=None) for moment in TIMES]
FORMS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "utf-8 mark": GERMAN.encode("utf-8-sig"),
    "utf-16": GERMAN.replace(";", "\t").encode("utf-16"),
    "utf-16 unmarked": GERMAN.encode("utf-16-be"),
    "cp1252": GERMAN.encode("cp1252"),
    "bars and old line ends": PLAIN.replace(",", " | ").replace("\n", "\r"),
    "upper case": PLAIN.upper(),
    "quoted": table('"Time","PV power\n(W)"', [f'"{w}"' for w in WATTS], '"%Y-%m-%d %H:%M"'),
    "thousands comma": table("Time,Solar (W)", ["980", '"1,250.5"', '"2,400"', '"1,100"']),
    "thousands point": table("Zeit;Ertrag (W)", ["980", "1.250,5", "2.400", "1.100"], separator=";"),
    "thousands space": table("Zeit;Ertrag (W)", ["980", "1 250,5", "2\xa0400", "1'100"], separator=";"),
    "titles": 'Report of Grid Street 5\nExported,2026-07-01 09:30\nOwner,"A, B"\n\n' + PLAIN,
    "a table of facts above": "Meter,From,Kind,Flow,Unit\n7,2026-06-13,Load curve,Production,Active energy\n" + PLAIN,
    "totals": PLAIN.replace("\n2026-06-13 12:30", "\n,\n\nSubtotal,2230\n2026-06-13 12:30") + "Total,5730.5\nEnd\n",
    "repeated header": PLAIN.replace("\n2026-06-13 12:30", "\nTime,PV power (W)\n2026-06-13 12:30"),
    "unit row": table("Date and time,PV production\n[yyyy-MM-dd HH:mm],[kW]", [w / 1000 for w in WATTS]),
    "merged header": table(",House,,Solar,\nTime,Volts,Power,Volts,Power\n,V,W,V,W", [f"1,7,2,{w}" for w in WATTS]),
    "commented header": "# logger 7\n#" + PLAIN,
    "toa5": table(
        '"TOA5","a","CR6"\n"TIMESTAMP","RECORD","Pac_Avg","Pac_Max"\n"TS","RN","W","W"\n"","","Avg","Max"',
        [f"7,{w},4000" for w in WATTS],
    ),
    "fixed width": table(
        "                     Home     Solar\nDate       Time       Use     Power\n" + "-" * 35,
        [f"{use:>9}{w:>10}" for use, w in zip(["300", "", "5", "1200"], WATTS, strict=True)],
        separator="",
    ),
    "single spaces": table("Date Time Power", separator=" "),
    "units in cells": table("Time,Solar", ["980 W", "1.2505kW", "2.40 kW", "0.0011 MW"]),
    "megawatts": table("Time,generation_mw", [w / 1e6 for w in WATTS]),
    "energy of each row": table("Time,Yield (kWh)", [w / 4000 for w in WATTS]),
    "newest first": table("Time,PV power (W)", WATTS[::-1], times=TIMES[::-1]),
    "duplicates": PLAIN + PLAIN.splitlines()[2],
    "zone in the header": table("Date/time UTC,Solar W", times=[moment.astimezone(UTC) for moment in TIMES]),
    "zone in the title": table("Time zone,UTC\n\nTime,Solar W", times=[moment.astimezone(UTC) for moment in TIMES]),
    "end in the header": table("Period end,Solar W", times=times_every(15, 5)[1:]),
    "start and end": table("To,From,Solar W", time_format="2026-06-13 13:%M,%Y-%m-%d %H:%M"),
    "date and time": table("Date,Time,Solar W", time_format="%m/%d/%y,%I:%M %p"),
    "date once": table("Date,Time,Solar W", time_format=",%H:%M").replace("\n,", "\n2026-06-13,", 1),
    "calendar": table("Year,Month,Day,Hour,Minute,Solar W", time_format="%Y,%m,%d,%H,%M"),
    "unix": "ts,Solar W\n" + "".join(f"{NOON + 900 * n},{w}\n" for n, w in enumerate(WATTS)),
    "unix milliseconds": "Time,Solar W\n" + "".join(f"{NOON + 900 * n}000,{w}\n" for n, w in enumerate(WATTS)),
    "serial days": "Date,Solar W\n" + "".join(f"{46186.5 + n / 96:.7f},{w}\n" for n, w in enumerate(WATTS)),
    "intervals": "Time,Solar W\n"
    + "".join(f"{a:%F %H:%M}-{b:%H:%M},{w}\n" for a, b, w in zip(TIMES, times_every(15, 5)[1:], WATTS, strict=False)),
    "long": table("time,name,value,unit", [f"Load,7,W\n{c:%F %R},PV,{w},W" for c, w in zip(TIMES, WATTS, strict=True)]),
    "xlsx": workbook(
        About=[["Plant", "Roof"]],
        Data=[["Report"], [], ["Time", "PV (kW)", "Note"], *([c, w / 1000] for c, w in zip(NAIVE, WATTS, strict=True))],
    ),
    "xlsx date and time": workbook(
        Data=[["Datum", "Uhrzeit", "PV (W)"], *([c.date(), c.time(), w] for c, w in zip(NAIVE, WATTS, strict=True))]
    ),
}
TIME_FORMATS = (
    "%d/%m/%Y %H:%M|%m/%d/%Y %I:%M:%S %p|%d.%m.%y %H:%M Uhr|%d-%b-%Y %H:%M|%d. Juni %Y %H.%M|%a %b %d %H:%M:%S %Y|"
    '"%B %d, %Y, %I:%M%p"|%Y/%m/%d %H:%M:%S.000|%Y%m%d%H%M|%Y%m%dT%H%M%S|%Y%m%d:%H%M|%H:%M %d/%m/%Y|%F %T %z|%F %T %Z|'
    "%a %d %b %Y %T GMT%z"
)
FORMS |= {time_format: table("Time,PV power (W)", time_format=time_format) for time_format in TIME_FORMATS.split("|")}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_history(run_import, form):
    series, text = run_import(FORMS[form])
    assert series.start.tolist() == [NOON + 900 * n for n in range(4)]
    assert list(series.columns) == ["power_w"]
    assert series["power_w"].tolist() == WATTS
    assert "Warning" not in text


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        (table("Date,Yield (kWh)", time_format="%F", times=times_every(1440, 4)), "", "too coarse"),
        (PLAIN.replace("2400", "24x0"), "", 'line 4: PV power (W) is "24x0"'),
        (PLAIN.replace("06-13 12:30", "06-31 12:30"), "", 'line 4: time is "2026-06-31 12:30"'),
        (PLAIN + "Time,Load (W)\n2026-06-13 13:00,5\n", "", "line 6: starts a table with other columns"),
        (
            table("Time,Solar W", time_format="%d/%m/%Y %R") + "06/14/2026 10:00,5\n",
            "",
            "line 6: the date cannot be read",
        ),
        (table("Time,Solar W", time_format="%H:%M"), "", "times of day but no dates"),
        (PLAIN.partition("\n")[2], "", "the columns have no names"),
        ("<html><body>Log in</body></html>", "", "is a web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "", "save it as xlsx or CSV"),
        (PLAIN, "--column power_w=PV_powr", 'did you mean "PV power (W)"?'),
        (PLAIN, "--column power=x", 'did you mean "power_w"?'),
        (PLAIN, "--column temp_air_c=#2", "is in W, which does not measure temp_air_c"),
        (PLAIN, "--unit power_w=mph", "is not a unit of power_w"),
        (PLAIN, "--timezone Mars/Olympus", "unknown time zone"),
    ],
    ids=range(14),
)
def test_bad_input_is_refused_and_the_old_history_kept(run_import, content, flags, expected):
    assert expected in run_import(content, flags=flags, status=2)


def test_rows_that_are_dropped_are_reported(run_import):
    rows = ["1970-01-01 00:00,5", "2026-03-29 00:30,90", "2026-03-29 01:00,5", "2026-03-29 02:00,90", "Sum,5", "2026-0"]
    series, text = run_import("\n".join(["Time,Solar (W)", *rows]))
    assert series["power_w"].tolist() == [90, 90]
    for note in ("outside 1980 to 2099, the first on line 2", "not exist in Europe/London", "totals", "cut short"):
        assert note in text
