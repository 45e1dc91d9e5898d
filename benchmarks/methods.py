"""Print every method's skill over persistence. See docs/figures.md.

    python benchmarks/methods.py [sites | pairings] --data FOLDER [--sites denmark] [--only anfis,svr]

Each method is fitted once with its own budget and seed 0, before the test period. With --validation, the last fifth of
the days before it is scored instead, which is how defaults are chosen. `pairings` tries every optimizer with each
family, by default at denmark alone.
"""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from multiprocessing import Pool
from statistics import mean

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pandas as pd
from data_folder import MeasuredSite, add_data_options, chosen_sites
from markdown_table import print_header, print_row
from scoring import mean_score, score_backtest

from sunahead_trainer.evaluation.backtest import backtest, default_horizons
from sunahead_trainer.evaluation.scores import score
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.fit import fit
from sunahead_trainer.fitting.method_words import parse_method
from sunahead_trainer.fitting.presets import DAILY_PAPER, PAPERS
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.training.power import productive_days

METHODS = [*FAMILIES, "anfis:pso", *(paper for paper in PAPERS if paper != DAILY_PAPER)]


def score_method(validation: bool, job: tuple[str, MeasuredSite]) -> pd.DataFrame:
    method, site = job
    config = site.config
    step = config.step_seconds
    history = site.history
    split = site.test_from
    if validation:
        history = history.between(0, split)
        days = productive_days(config.site, history)
        split = int(days[-len(days) // 5])
    model = fit(config.site, history.between(0, split), step, parse_method(method), silent).model
    result = backtest(config.site, model, history, split, step, default_horizons(step), silent)
    if not validation:
        return score_backtest(site, result)
    skills = {row.horizon_minutes: row.skill_persistence_pct for row in score(config.site, history, result)}
    return pd.DataFrame({"persistence": skills})


def score_methods(methods: list[str], sites: list[MeasuredSite], validation: bool) -> Iterator[list[pd.DataFrame]]:
    """Yield each method's scores at the sites, as soon as they are known."""
    jobs = [(method, site) for method in methods for site in sites]
    with Pool() as pool:
        scores = pool.imap(partial(score_method, validation), jobs)
        for _ in methods:
            yield [next(scores) for _ in sites]


def print_methods(methods: list[str], sites: list[MeasuredSite], validation: bool) -> None:
    labels = [parse_method(method).label for method in methods]
    print_header("Method", *(site.name for site in sites), "Mean", "At 1 h", "At 24 h")
    for label, scores in zip(labels, score_methods(methods, sites, validation), strict=True):
        by_site = [mean_score([site_scores], "persistence") for site_scores in scores]
        by_horizon = [mean(site_scores["persistence"][minutes] for site_scores in scores) for minutes in (60, 1440)]
        skills = [*by_site, mean_score(scores, "persistence"), *by_horizon]
        print_row(f"`{label}`", *(f"{skill:+.1f}" for skill in skills))


def print_pairings(methods: list[str], sites: list[MeasuredSite], validation: bool) -> None:
    families = [name for name in FAMILIES if name in methods]
    optimizers = dict.fromkeys(optimizer for name in families for optimizer in FAMILIES[name].optimizers)
    pairs = [f"{name}:{optimizer}" for name in families for optimizer in FAMILIES[name].optimizers]
    cells = {}
    for pair, scores in zip(pairs, score_methods(pairs, sites, validation), strict=True):
        cells[pair] = f"{mean_score(scores, 'persistence'):+.1f}"
    print_header("Optimizer", *families)
    for optimizer in optimizers:
        print_row(f"`{optimizer}`", *(cells.get(f"{name}:{optimizer}", "") for name in families))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("sites", "pairings"), nargs="?", default="sites")
    add_data_options(parser)
    parser.add_argument("--only", type=lambda text: text.split(","), help="these methods")
    parser.add_argument("--validation", action="store_true")
    options = parser.parse_args()
    if options.part == "sites":
        print_methods(options.only or METHODS, chosen_sites(options), options.validation)
    else:
        options.sites = options.sites or "denmark"
        print_pairings(options.only or METHODS, chosen_sites(options), options.validation)


if __name__ == "__main__":
    main()
