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
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

SHARED = Path(__file__).resolve().parents[2] / "shared"
SITES = SHARED / "data" / "sites"
NEAR_MINUTES = 240
REFERENCES, OUTSIDE = ("persistence", "cliper", "lightgbm"), "skill_lightgbm_outside"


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


def trainer(*arguments: object) -> Cost:
    began = time.monotonic()
    command = [sys.executable, "-m", "sunahead_trainer", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return Cost(time.monotonic() - began, usage.ru_maxrss / 1024)


def yardstick(name: str, forecasts: Path) -> dict[int, dict[str, float]]:
    command = [sys.executable, SHARED / "yardstick" / "score.py", SITES / name, forecasts, "--json"]
    return {int(horizon): row for horizon, row in json.loads(subprocess.check_output(command)).items()}


def measure(name: str, train_options: list[str]) -> tuple[Result, Result]:
    """With learning, and frozen."""
    site = SITES / name
    common, day = (site / "history.csv.gz", "--config", site / "site.toml"), (site / "test_from").read_text().strip()
    with tempfile.TemporaryDirectory() as folder:
        model, forecasts = Path(folder, "model.json"), Path(folder, "forecasts.csv")
        training = trainer("train", *common, "--until", day, "--out", model, *train_options)

        def run(*options: str) -> Result:
            backtest = trainer("backtest", *common, "--model", model, "--from", day, "--out", forecasts, *options)
            return Result(yardstick(name, forecasts), model.stat().st_size / 1024, training, backtest)

        return run(), run("--frozen")


def row(*cells: object) -> None:
    print(f"| {' | '.join(f'{cell:+.1f} %' if isinstance(cell, float) else str(cell) for cell in cells)} |")


def head(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")


def near(results: Iterable[Result], key: str) -> float:
    return mean(row[key] for each in results for horizon, row in each.horizons.items() if horizon <= NEAR_MINUTES)


def report(results: dict[str, tuple[Result, Result]]) -> None:
    def skills(pairs: list[tuple[Result, Result]]) -> list[float]:
        learning, frozen = zip(*pairs, strict=True)
        return [*(near(learning, f"skill_{name}") for name in REFERENCES), near(frozen, "skill_lightgbm")]

    head("Site", "Persistence", "CLIPER", "LightGBM", "LightGBM, frozen", "CLIPER, 24 h", "Band holds", "Band's loss")
    pinball = []
    for name, (result, _) in results.items():
        coverage, band = ([r[key] for r in result.horizons.values()] for key in ("coverage_pct", "band_skill_lightgbm"))
        pinball += band
        holds = f"{min(coverage):.1f} to {max(coverage):.1f} %"
        row(name, *skills([results[name]]), result.horizons[1440]["skill_cliper"], holds, -mean(band))
    row("Mean", *skills(list(results.values())), "", "", -mean(pinball))

    head("Site", "Training", "Backtest", "Backtest, frozen", "Model file")
    for name, (result, frozen) in results.items():
        row(name, result.training, result.backtest, frozen.backtest, f"{result.model_kib:.0f} KiB")

    for name, (result, _) in results.items():
        if OUTSIDE in result.horizons[1440]:
            head(name, *(f"{horizon} min" for horizon in result.horizons), "Mean")
            for key in ("skill_lightgbm", OUTSIDE):
                row(key, *(values := [r[key] for r in result.horizons.values()]), mean(values))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sites", help="names, separated by commas; default: all")
    options, rest = parser.parse_known_args()
    if not SITES.is_dir():
        sys.exit(f"{SITES} is absent, and this benchmark needs the reference sites")
    names = options.sites.split(",") if options.sites else sorted(path.name for path in SITES.iterdir())
    report({name: measure(name, rest) for name in names})
