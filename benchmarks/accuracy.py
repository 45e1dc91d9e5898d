"""Train and backtest at each site with the real commands, and print the accuracy tables of docs/figures.md.

python benchmarks/accuracy.py --data FOLDER [--sites devon,hebei] [--keep FOLDER] [any options for train]
"""

import argparse
import math
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from cost import Cost, run_trainer
from data_folder import MeasuredSite, add_data_options, chosen_sites
from markdown_table import print_header, print_row
from scoring import mean_score, score_file

from sunahead.base.times import DAY, MINUTE, iso
from sunahead_trainer.evaluation.comparison import NEAR_MINUTES

DAY_AHEAD_MINUTES = DAY // MINUTE
WEATHER_REFERENCES = {"lightgbm": "LightGBM on local inputs", "lightgbm_outside": "LightGBM with the same forecast"}


@dataclass(frozen=True)
class SiteAccuracy:
    """One site's scores with learning and frozen, and the costs of its training and of those two backtests."""

    name: str
    learning: pd.DataFrame
    frozen: pd.DataFrame
    costs: tuple[Cost, Cost, Cost]
    model_kib: float


def without_forecast_columns(path: Path, copy: Path) -> Path:
    """Every model would use a weather forecast that the history has, and the references have none."""
    if not pd.read_csv(path, nrows=0).columns.str.startswith("forecast_").any():
        return path
    pd.read_csv(path, dtype=str, usecols=lambda name: not name.startswith("forecast_")).to_csv(copy, index=False)
    return copy


def measure(site: MeasuredSite, out: Path, train_options: list[str]) -> SiteAccuracy:
    history = site.folder / "history.csv.gz"
    if "--outside-forecast" not in train_options:
        history = without_forecast_columns(history, out / f"{site.name}.history.csv.gz")
    inputs = (history, "--config", site.folder / "site.toml")
    test_from = iso(site.test_from).partition("T")[0]
    model = out / f"{site.name}.json"
    learning_csv = out / f"{site.name}.learn.csv"
    frozen_csv = out / f"{site.name}.frozen.csv"
    backtest = ("backtest", *inputs, "--model", model, "--from", test_from)
    costs = (
        run_trainer("train", *inputs, "--until", test_from, "--out", model, *train_options),
        run_trainer(*backtest, "--out", learning_csv),
        run_trainer(*backtest, "--out", frozen_csv, "--frozen"),
    )
    model_kib = model.stat().st_size / 1024
    return SiteAccuracy(site.name, score_file(site, learning_csv), score_file(site, frozen_csv), costs, model_kib)


def print_skill_row(label: str, results: list[SiteAccuracy], day_ahead: object = "", coverage: str = "") -> None:
    learning = [result.learning for result in results]
    skills = [mean_score(learning, reference) for reference in ("persistence", "cliper", "lightgbm", "lightgbm_refit")]
    frozen_skill = mean_score([result.frozen for result in results], "lightgbm")
    print_row(label, *skills, frozen_skill, day_ahead, coverage, mean_score(learning, "band_loss", math.inf))


def print_tables(results: list[SiteAccuracy]) -> None:
    skills = ("Persistence", "CLIPER", "LightGBM", "LightGBM, refitted", "LightGBM, frozen", "CLIPER, 24 h")
    print_header("Site", *skills, "Band holds", "Band's loss")
    for result in results:
        coverage = result.learning["coverage"]
        coverage_range = f"{coverage.min():.1f} to {coverage.max():.1f} %"
        print_skill_row(result.name, [result], result.learning["cliper"][DAY_AHEAD_MINUTES], coverage_range)
    print_skill_row("Mean", results)
    over_refit = [mean_score([result.learning], "lightgbm_refit") for result in results]
    if "" not in over_refit:
        print(f"\nThe median site is {statistics.median(over_refit):+.2f} % over the refitted LightGBM")
    least = min(result.learning["persistence"].loc[:NEAR_MINUTES].min() for result in results)
    print(f"The least skill over persistence, at any site and horizon, is {least:+.1f} %")

    print_header("Site", "Training", "Backtest", "Backtest, frozen", "Model file")
    for result in results:
        print_row(result.name, *result.costs, f"{result.model_kib:.0f} KiB")


def print_weather_table(result: SiteAccuracy) -> None:
    scores = result.learning
    print_header(f"{result.name}: skill over", *(f"{horizon} min" for horizon in scores.index), "Mean")
    for column, label in WEATHER_REFERENCES.items():
        print_row(label, *scores[column], scores[column].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_options(parser)
    kept = "write SITE.json, SITE.learn.csv and SITE.frozen.csv here"
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help=kept)
    options, train_options = parser.parse_known_args()
    sites = chosen_sites(options)
    with tempfile.TemporaryDirectory() as temporary:
        out = options.keep or Path(temporary)
        out.mkdir(parents=True, exist_ok=True)
        results = [measure(site, out, train_options) for site in sites]
    print_tables(results)
    for result in results:
        if "--outside-forecast" in train_options and "lightgbm_outside" in result.learning:
            print_weather_table(result)


if __name__ == "__main__":
    main()
