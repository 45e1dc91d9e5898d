"""Folders and zips of daily files are read as one export."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import pytest

from sunahead.base.times import DAY
from sunahead_trainer.importer.files import limits
from sunahead_trainer.simulation.generated import generate
from support.exports import PLAIN, WATTS, table, table_at_unix_times
from support.sites import SITE, SITE_TOML, START


def zipped(files, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def folder_of(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def daily_files(series, header="Time,Solar (W)", values=None, overlap=0, name="{:%d-%m-%Y}.csv"):
    values = series["power_w"] if values is None else values
    times = [datetime.fromtimestamp(time, SITE.timezone) for time in series.start]
    days = (slice(first, first + 48 + overlap) for first in range(0, len(series), 48))
    return {name.format(times[day][0]): table(header, values[day], "%d/%m/%Y %H:%M", times=times[day]) for day in days}


def assert_same_power(series, truth, factor=1):
    np.testing.assert_allclose([series.start, series["power_w"]], [truth.start, factor * truth["power_w"]], rtol=1e-12)


def test_a_zip_is_taken_as_it_comes_from_a_portal(run_import, days):
    (first, first_text), (second, second_text), *others = daily_files(days).items()
    files = {
        f"May/{first}.gz": gzip.compress(first_text.encode()),
        "May/more.zip": zipped({second: second_text}),
        **dict(others),
        "empty.csv": "",
        "only a header.csv": "Time,Solar (W)\n",
        "__MACOSX/._empty.csv": b"\0\5\26\7",
        "logo.png": b"\x89PNG\0\0\0\1",
        "months.csv": "Date,Yield (kWh)\n2026-05-01,310\n2026-06-01,420\n",
    }
    series, text = run_import(zipped(files))
    assert_same_power(series, days)
    warnings = text.split("Warning: ")[1:]
    assert len(warnings) == 2
    assert "logo.png: line 1: is not CSV text" in warnings[0]
    assert "months.csv" in warnings[1]
    assert "empty.csv: is empty" in text
    assert "MACOSX" not in text


@pytest.mark.parametrize("overlap", [0, 1, 48])
def test_many_days_give_one_summary(run_import, tmp_path, overlap):
    truth = generate(SITE, START, days=60, row_seconds=1800)
    files = daily_files(truth, overlap=overlap) | {f"{n}.csv": "" for n in range(9)}
    series, text = run_import(folder_of(tmp_path / "days", files))
    assert_same_power(series, truth)
    assert len(text.splitlines()) < 12
    assert "Warning" not in text


def test_long_files_that_overlap_give_one_summary(run_import, days):
    parts = [slice(first, first + 200) for first in range(0, 400, 40)]
    texts = [
        table_at_unix_times("Time,Solar (W)", days.start[part], days["power_w"][part]) + f"Sum,{part.start}\n"
        for part in parts
    ]
    series, text = run_import(*texts[::2], *texts[1::2])
    assert_same_power(series, days.between(0, days.end[559]))
    assert len(text.splitlines()) < 12


def test_days_are_judged_together(run_import, days, tmp_path):
    """One day alone leaves open whether it is in W or kW, and a counter's rise from one file to the next is in none."""
    dim = np.where(days.start // DAY == days.start[0] // DAY, 0.001, 1)
    series, _ = run_import(folder_of(tmp_path / "dim", daily_files(days, "Time,PV power", dim * days["power_w"])))
    assert_same_power(series, days, dim)
    total = np.cumsum(days["power_w"]) - days["power_w"]
    series, text = run_import(folder_of(tmp_path / "counter", daily_files(days, "Time,Yield (Wh)", total / 2)))
    np.testing.assert_allclose(series["power_w"], days["power_w"][:-1], atol=1e-5)
    assert "no gaps" in text


def test_the_daily_files_of_two_inverters_are_not_mixed(run_import, days, tmp_path):
    files = daily_files(days, name="{:%F}-a.csv") | daily_files(days, values=days["power_w"] / 4, name="{:%F}-b.csv")
    folder = folder_of(tmp_path / "days", files)
    assert "--repeats sum" in run_import(folder, status=2)
    assert_same_power(run_import(folder, flags="--repeats sum")[0], days, 1.25)


def test_an_error_among_many_files_names_its_file_and_line(run_import, days, tmp_path):
    files = daily_files(days)
    files["25-05-2026.csv"] = files["25-05-2026.csv"].replace("25/05/2026 02:00", "05/25/2026 02:00")
    assert "25-05-2026.csv: line 4: the date cannot be read day first" in run_import(
        folder_of(tmp_path / "days", files), status=2
    )


def test_a_file_that_is_named_must_hold_readings_unless_it_is_empty(run_import):
    assert "is a web page" in run_import(PLAIN, "<html>Log in</html>", status=2)
    assert run_import(PLAIN, "")[0]["power_w"].tolist() == WATTS


def test_the_outputs_may_lie_in_the_folder_but_replace_no_export(trainer, tmp_path):
    folder_of(tmp_path, {"a.csv": PLAIN, "b.csv": PLAIN, "site.toml": SITE_TOML})
    command = ("import", tmp_path, "--config", tmp_path / "site.toml", "--out")
    assert trainer(*command, tmp_path / "out.csv") == trainer(*command, tmp_path / "out.csv")
    assert "also an input" in trainer(*command, tmp_path / "a.csv", status=2)
    assert "also an input" in trainer(*command, tmp_path / "out.csv", "--report", tmp_path / "a.csv", status=2)
    assert (tmp_path / "a.csv").read_text() == PLAIN


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (zipped({f"{n}.csv": PLAIN * 3000 for n in range(4)}), "over 1 MiB once unpacked"),
        (
            zipped({f"{n}.gz": gzip.compress(PLAIN.encode() + b"\n" * 400_000) for n in range(4)}),
            "over 1 MiB once unpacked",
        ),
        (zipped({f"{n}.csv": "" for n in range(6)}), "over 5 files"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": PLAIN})})}), "inside 2 archives"),
        (zipped({"a.csv": PLAIN}, zipfile.ZIP_BZIP2), "unusual method"),
        (zipped({"a.csv": PLAIN}, zipfile.ZIP_STORED).replace(b"980", b"981"), "damaged"),
        (zipped({"a.csv": PLAIN})[:-30], "not a readable xlsx workbook or zip archive"),
        (zipped({"mimetype": "spreadsheet", "content.xml": "<a/>"}), "save it as xlsx or CSV"),
        (zipped({}), "no files in it"),
    ],
    ids=range(9),
)
def test_a_bad_archive_is_refused(run_import, monkeypatch, content, expected):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_FILES", 5)
    assert expected in run_import(content, status=2)
