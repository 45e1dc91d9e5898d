"""Time the default `train` beside the first release's, in turn and on one thread.

    python benchmarks/training_time.py --data FOLDER [--sites denmark,devon] [--repeats 3]

It ends with an error if ours takes more than half of the processor time, which includes starting Python.
"""

import argparse
import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from cost import run_trainer
from data_folder import add_data_options, chosen_sites
from markdown_table import print_header, print_row

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "253cfb1"
MAX_SHARE = 0.5


def unpack_release(folder: Path) -> None:
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "edge", "trainer", "models"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def cpu_seconds(checkout: Path, *arguments: object) -> float:
    os.environ["PYTHONPATH"] = f"{checkout}/edge:{checkout}/trainer"
    return run_trainer("train", *arguments).cpu_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_options(parser)
    parser.add_argument("--repeats", type=int, default=3, help="the least time of each counts")
    options = parser.parse_args()
    options.sites = options.sites or "denmark,devon"
    shares = []
    with tempfile.TemporaryDirectory() as temporary:
        release = Path(temporary)
        unpack_release(release)
        for package in (release, ROOT / "edge", ROOT / "trainer"):
            compileall.compile_dir(package, quiet=1)
        print_header("Site", RELEASE, "Now", "Share")
        for site in chosen_sites(options):
            flags = (site.folder / "history.csv.gz", "--config", site.config.path, "--out", release / "model.json")
            pairs = [(cpu_seconds(release, *flags), cpu_seconds(ROOT, *flags)) for _ in range(options.repeats)]
            then, now = map(min, zip(*pairs, strict=True))
            shares.append(now / then)
            print_row(site.name, f"{then:.1f} s", f"{now:.1f} s", f"{now / then:.0%}")
    if max(shares) > MAX_SHARE:
        sys.exit(f"failed: the limit is {MAX_SHARE:.0%}")


if __name__ == "__main__":
    main()
