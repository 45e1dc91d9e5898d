"""Train and backtest on each reference site through the real commands, and score the result with the yardstick.

    python benchmarks/accuracy.py [--sites devon,hebei] [any options for train]

Needs the reference data in ../shared. Prints the tables of docs/accuracy.md.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

SHARED = Path(__file__).resolve().parents[2] / "shared"
SITES = SHARED / "data" / "sites"
NEAR_MINUTES = 240


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mib: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.peak_mib:.0f} MiB"


@dataclass(frozen=True)
class Result:
    horizons: dict[int, dict[str, float]]
    model_kib: float
    training: Cost
    backtest: Cost

    def near(self, key: str) -> float:
        return mean(row[key] for horizon, row in self.horizons.items() if horizon <= NEAR_MINUTES)


def trainer(*arguments: object) -> Cost:
    began = time.monotonic()
    command = [sys.executable, "-m", "sunahead_trainer", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return Cost(time.monotonic() - began, usage.ru_maxrss / 1024)


def measure(name: str, train_options: list[str]) -> Result:
    site = SITES / name
    common, day = (site / "history.csv.gz", "--config", site / "site.toml"), (site / "test_from").read_text().strip()
    with tempfile.TemporaryDirectory() as folder:
        model, forecasts = Path(folder, "model.json"), Path(folder, "forecasts.csv")
        training = trainer("train", *common, "--until", day, "--out", model, *train_options)
        backtest = trainer("backtest", *common, "--model", model, "--from", day, "--frozen", "--out", forecasts)
        scores = subprocess.check_output([sys.executable, SHARED / "yardstick" / "score.py", site, forecasts, "--json"])
        horizons = {int(horizon): row for horizon, row in json.loads(scores).items()}
        return Result(horizons, model.stat().st_size / 1024, training, backtest)


def report(results: dict[str, Result]) -> None:
    references = ("skill_persistence", "skill_cliper", "skill_lightgbm")
    print("| Site | Persistence | CLIPER | LightGBM | Persistence, worst horizon | CLIPER, 24 h | Band holds |")
    print("|---" * 7 + "|")
    for name, result in results.items():
        rows = result.horizons.values()
        skills = [*map(result.near, references), min(row["skill_persistence"] for row in rows)]
        cells = [f"{skill:+.1f} %" for skill in (*skills, result.horizons[1440]["skill_cliper"])]
        coverage = [row["coverage_pct"] for row in rows]
        print(f"| {name} | {' | '.join(cells)} | {min(coverage):.0f} to {max(coverage):.0f} % |")
    near = [row for result in results.values() for horizon, row in result.horizons.items() if horizon <= NEAR_MINUTES]
    print(f"| **Mean** | {' | '.join(f'**{mean(row[key] for row in near):+.1f} %**' for key in references)} | | | |")

    print("\n| Site | Training | Backtest | Model file |\n" + "|---" * 4 + "|")
    for name, result in results.items():
        print(f"| {name} | {result.training} | {result.backtest} | {result.model_kib:.0f} KiB |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", help="names, separated by commas; default: all")
    options, rest = parser.parse_known_args()
    if not SITES.is_dir():
        sys.exit(f"{SITES} is absent, and this benchmark needs the reference sites")
    names = options.sites.split(",") if options.sites else sorted(path.name for path in SITES.iterdir())
    report({name: measure(name, rest) for name in names})
