"""A history in our own format is loaded as it is, or refused with the line at fault."""

import gzip
import time

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead.base.times import HOUR, floor, from_iso, iso
from sunahead_trainer.history.load import load_history
from support.sites import SITE

PLAIN = "time,power_w\n2026-06-01T10:00:00Z,100\n2026-06-01T10:15:00Z,\n2026-06-01T10:30:00Z,300.5\n"
TEN_AM = from_iso("2026-06-01T10:00")


@pytest.fixture
def read(tmp_path):
    def call(content):
        (tmp_path / "h.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_history(tmp_path / "h.csv", SITE)

    return call


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n"),
        "sep=;\n" + PLAIN.replace(",", ";") + ";\n",
        PLAIN.replace("time,power_w", '"Time", POWER_W '),
        PLAIN.replace(",\n", ",N/A\n"),
        PLAIN.replace("T10:", " 11:").replace("Z", ""),
        PLAIN.replace("10:15:00Z", "12:15:00+02:00"),
        PLAIN.replace("10:15:00Z", "10:14:59Z"),
        PLAIN.replace("300.5", "0.3005 kW"),
        "My roof\n\n" + PLAIN.replace(",", ";").replace(".", ",") + "Total;400,5\n",
        "\n".join(["time,power_w", *reversed(PLAIN.splitlines()[1:])]),
    ],
    ids=range(16),
)
def test_ordinary_forms_read_the_same(read, content):
    series = read(content).series
    np.testing.assert_equal([series.start - TEN_AM, series.end - TEN_AM], [[0, 900, 1800], [900, 1800, 2700]])
    np.testing.assert_equal(series["power_w"], [100, np.nan, 300.5])


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_local_hour(read, order):
    stamps = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    rows = [f"2026-10-25 {stamp},{100 + number}" for number, stamp in enumerate(stamps)][::order]
    series = read("\n".join(["time,power_w", *rows])).series
    assert series.start.tolist() == [from_iso("2026-10-24T23:30") + 1800 * number for number in range(6)]
    assert series["power_w"].tolist() == list(range(100, 106))


def test_rows_keep_their_own_length_across_gaps_and_a_change_of_step(read):
    starts = [TEN_AM + HOUR * n for n in range(12)] + [TEN_AM + 20 * HOUR + 60 * n for n in range(40) if n != 30]
    series = read("\n".join(["time,power_w", *(f"{iso(start)},100" for start in starts)])).series
    assert (series.end - series.start)[1:].tolist() == [HOUR] * 11 + [60] * 39


def test_everything_left_out_is_reported(read):
    history = read(
        "time,power_w,temp_air_c,ghi\n2026-06-01T10:00Z,100,-127,1\n2026-06-01T10:15Z,200,9,1\n2026-06-01T10:15Z,7,9,1"
    )
    assert history.notes == (
        'ignored the column "ghi"; did you mean "ghi_wm2"?',
        "dropped 1 values of temp_air_c outside -70 to 65",
        "1 rows repeat an earlier time; kept the first value of each",
    )
    np.testing.assert_equal([history.series["power_w"], history.series["temp_air_c"]], [[100, 200], [np.nan, 9]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        ("time,power_w\n", "has 0 rows"),
        (b"\x89PNG\0\0\0\1\2", "line 1: is not CSV text"),
        (b"PK\x03\x04\0\0", "is not a readable xlsx workbook"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (PLAIN.replace("power_w", "pwoer"), 'give --column power_w=NAME for one of "pwoer"'),
        (PLAIN.replace("power_w", "ghi_wm2"), 'no "power_w" column'),
        (PLAIN.replace("power_w", "power_w,power_w"), 'two "power_w" columns'),
        (PLAIN.replace("300.5", "300,5"), "line 4: has 3 cells"),
        (PLAIN.replace("300.5", "3OO"), 'line 4: power_w is "3OO"'),
        (PLAIN.replace("300.5", "high"), 'line 4: power_w is "high"'),
        (PLAIN.replace("300.5", "300 Wh"), "the cells of power_w are in Wh"),
        (PLAIN.replace(",300.5", ""), "line 4: has 1 cells"),
        (PLAIN.replace("10:15:00Z", "25:15:00Z"), 'line 3: time is "2026-06-01T25:15:00Z"'),
        (PLAIN.replace("300.5", '"300'), "check the quotes"),
        (PLAIN.replace("2026-06-01T10:15:00Z", "01/06/2026 10:15"), "line 3: the order of day and month is"),
        (PLAIN.replace("2026", "1970", 1), "line 2: time is"),
        ("time,power_w\n2026-03-29 01:30,1\n", "does not exist in Europe/London"),
        ("time,power_w\n2026-06-01,100\n2026-06-02,100\n", "every 24 h, too coarse"),
        (PLAIN.replace(",100", ",0.1").replace("300.5", "3.2"), "both must be in watts"),
        (PLAIN.replace(",100", ",-100").replace("300.5", "0"), "never above 0"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_wrong_history_is_refused_with_its_file_and_line(read, tmp_path, content, expected):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert str(refusal.value).startswith(f"{tmp_path}/h.csv: ")
    assert expected in str(refusal.value)


@pytest.mark.parametrize(("hours_ahead", "rows"), [(0, 5), (3 * 24, 3), (365 * 24, 3)])
def test_rows_that_leap_into_the_future_are_left_out(read, hours_ahead, rows):
    this_hour = floor(time.time(), HOUR)
    hours = [-3, -2, -1, hours_ahead, hours_ahead + 1]
    history = read("time,power_w\n" + "".join(f"{iso(this_hour + HOUR * hour)},1000\n" for hour in hours))
    assert len(history.series) == rows
    assert any("left out 2 rows" in note for note in history.notes) == (rows == 3)


@pytest.mark.parametrize(
    ("first", "hours", "is_kept"),
    [("2000-01-01", 2, False), ("2019-06-01", 15, False), ("2019-06-01", 96, True), ("2018-07-01", 2, True)],
)
def test_a_few_rows_far_from_the_others_are_left_out(read, first, hours, is_kept):
    starts = [
        from_iso(day) + hour * HOUR for day, count in (("2018-06-01", 120), (first, hours)) for hour in range(count)
    ]
    history = read("time,power_w\n" + "".join(f"{iso(start)},1000\n" for start in starts))
    assert history.series.start.tolist() == (starts if is_kept else starts[:120])
    assert any(f"left out {hours} rows from {first}" in note for note in history.notes) != is_kept
