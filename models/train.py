"""Train the starter model on the reference sites, each up to its test period.

    python models/train.py [--sites FOLDER] [--out FILE]

Each folder in FOLDER holds history.csv.gz, site.toml and test_from.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from sunahead import config as configs
from sunahead.files import replacing
from sunahead.times import from_iso
from sunahead_trainer.fitting.starter import Contribution, contribution, fit_starter
from sunahead_trainer.history.load import load
from sunahead_trainer.progress import bars

HERE = Path(__file__).resolve().parent


def read(folder: Path) -> Contribution:
    config, until = configs.load(folder / "site.toml"), from_iso((folder / "test_from").read_text().strip())
    history = load(folder / "history.csv.gz", config.site).series.between(0, until)
    return contribution(config.site, history, config.step_seconds, bars)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", type=Path, default=HERE.parents[1] / "shared" / "data" / "sites")
    parser.add_argument("--out", type=Path, default=HERE / "starter.json")
    options = parser.parse_args()
    if not options.sites.is_dir():
        sys.exit(f"{options.sites} is absent; give the folder of sites with --sites")
    text = fit_starter([read(folder) for folder in sorted(options.sites.iterdir())], bars)
    with replacing(options.out) as out:
        out.write(text)
    print(f"Wrote {options.out}, {len(text) / 1024:.0f} KiB")
