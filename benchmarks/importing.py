"""Time `import` on folders of daily files, on ten years of one-minute rows, and on archives that are too large.

    python benchmarks/importing.py [--days 3650]

Each import is a process of its own, so its CPU time and peak memory include starting Python and loading pandas.
It ends with an error if a limit below is passed.
"""

import argparse
import gzip
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import pandas as pd
from cost import Cost, run_trainer
from markdown_table import print_header, print_row

from sunahead.base.site import Site
from sunahead.base.times import DAY, MINUTE, from_iso
from sunahead.config.file import load_config
from sunahead_trainer.simulation.generated import generate

SITE = '[site]\nid = "roof"\nlatitude = 50.33\nlongitude = -4.03\ntimezone = "Europe/London"\ncapacity_w = 5000\n'
HEADER = "Zeit;PV-Leistung [kW];Verbrauch [kW];Einstrahlung [W/m²];Außentemperatur [°C]\n"
START = from_iso("2015-01-01")
YEAR_DAYS = 365
REFUSED_STATUS = 2
FEW_FILES, MANY_FILES = 300, 3000
MAX_TIME_RATIO = 10
MAX_PRINTED_LINES = 29
MAX_PEAK_MIB = 800


def export_lines(site: Site, days: int, row_seconds: int) -> Iterator[str]:
    """Rows as a portal writes them: local time with its changes, day first, semicolons and decimal commas."""
    for year, first_day in enumerate(range(0, days, YEAR_DAYS)):
        length = min(YEAR_DAYS, days - first_day)
        series = generate(site, START + first_day * DAY, days=length, seed=year, row_seconds=row_seconds)
        local = pd.to_datetime(series.start, unit="s", utc=True).tz_convert(site.timezone).tz_localize(None)
        stamps = local.to_numpy().astype("datetime64[m]").astype(str).tolist()
        columns = [series[name].tolist() for name in ("power_w", "ghi_wm2", "temp_air_c")]
        for stamp, power_w, ghi_wm2, temp_air_c in zip(stamps, *columns, strict=True):
            values = f"{power_w / 1000:.3f};0.4;{ghi_wm2};{temp_air_c}".replace(".", ",")
            yield f"{stamp[8:10]}.{stamp[5:7]}.{stamp[:4]} {stamp[11:]};{values}\n"


def write_days(folder: Path, lines: Iterator[str]) -> Path:
    folder.mkdir()
    for date, day_lines in groupby(lines, key=lambda line: line[:10]):
        (folder / f"{date}.csv").write_text(HEADER + "".join(day_lines), encoding="cp1252")
    return folder


def join_days(folder: Path, path: Path) -> Path:
    with path.open("wb") as file:
        file.write(HEADER.encode("cp1252"))
        for day in sorted(folder.iterdir(), key=lambda day: day.stem.split(".")[::-1]):
            file.write(day.read_bytes().partition(b"\n")[2])
    return path


def write_large_zip(path: Path, mib: bytes) -> Path:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number in range(1100):
            archive.writestr(f"{number}.csv", mib)
    return path


def measure(label: str, export: Path, expected_status: int = 0) -> Cost:
    flags = ("--config", export.with_name("site.toml"), "--out", export.with_name("out.csv"))
    cost = run_trainer("import", export, *flags, expected_status=expected_status)
    size = sum(path.stat().st_size for path in (export.iterdir() if export.is_dir() else [export]))
    print_row(
        label,
        f"{size / 1e6:,.0f} MB",
        f"{cost.cpu_seconds:.1f} s",
        f"{cost.peak_mib:,.0f} MiB",
        str(cost.printed_lines),
    )
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=10 * YEAR_DAYS, help="of one-minute rows")
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "site.toml").write_text(SITE)
        site = load_config(folder / "site.toml").site
        print_header("Input", "Size", "CPU time", "Peak memory", "Lines printed")
        few, many = (
            measure(
                f"{count:,} daily files of 5-minute rows",
                write_days(folder / str(count), export_lines(site, count, 5 * MINUTE)),
            )
            for count in (FEW_FILES, MANY_FILES)
        )
        minutes = write_days(folder / "minutes", export_lines(site, days, MINUTE))
        in_days = measure(f"{days:,} daily files of minute rows", minutes)
        in_one = measure(
            f"The same {days * DAY // MINUTE:,} rows in one file", join_days(minutes, folder / "export.csv")
        )
        one_mib = (b"0" * 1023 + b"\n") * 1024
        (folder / "large.gz").write_bytes(gzip.compress(one_mib) * 4096)
        measure("4 GiB as gzip, refused", folder / "large.gz", REFUSED_STATUS)
        measure("1.1 GiB as a zip, refused", write_large_zip(folder / "large.zip", one_mib), REFUSED_STATUS)
    is_linear = many.cpu_seconds <= MAX_TIME_RATIO * few.cpu_seconds
    if not is_linear or many.printed_lines > MAX_PRINTED_LINES or max(in_days.peak_mib, in_one.peak_mib) > MAX_PEAK_MIB:
        sys.exit(
            f"failed: the limits are {MAX_TIME_RATIO} times as long, {MAX_PRINTED_LINES} lines and {MAX_PEAK_MIB} MiB"
        )


if __name__ == "__main__":
    main()
