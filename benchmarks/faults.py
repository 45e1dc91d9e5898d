"""Replay faulty and healthy sites through the agent's alerts, and see how fast the forecast follows a halved output.

    python benchmarks/faults.py --data FOLDER [--sites bangkok]

Each model is trained on what came before its replay. The alerts are checked every hour.
"""

import argparse
import os
from collections import Counter
from itertools import pairwise

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from data_folder import MeasuredSite, add_data_options, chosen_sites

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR, from_iso, iso
from sunahead.config.file import Config
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.alerts import find_alerts
from sunahead.learning.learner import Learner
from sunahead.models.model import Model
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.comparison import observations_of
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.load import History
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.training.power import train

PERIODS = {
    "bangkok": ("2023-07-15", "2023-09-15"),
    "campo-grande": ("2019-11-01", "2020-03-19"),
    "denmark": ("2018-08-01", "2019-09-01"),
    "devon": ("2018-01-01", "2020-07-03"),
}
BANGKOK_HALVED_AT = from_iso("2023-08-02")
DAYS_AFTER_HALVING = (0, 2, 4, 7, 14, 28)


def print_alerts(name: str, forecaster: Forecaster, since: int, until: int) -> None:
    raised = []
    active_names: set[str] = set()
    learner = Learner(forecaster, adapts=False)
    for time in range(since, until, HOUR):
        while learner.is_behind(time):
            learner.learn(time)
        alerts = {alert.name: alert for alert in (*find_alerts(forecaster, time), *learner.alerts())}
        raised += [(time, alert) for alert in alerts.values() if alert.name not in active_names]
        active_names = set(alerts)
    by_month = Counter(iso(time)[:7] for time, _ in raised)
    max_in_a_month = max(by_month.values(), default=0)
    print(f"{name}: {len(raised)} alerts in {(until - since) // DAY} days; the most in one month: {max_in_a_month}")
    for time, alert in raised:
        print(f"  {iso(time)} {alert.name}: {alert.text}")


def print_bias_after_halving(config: Config, model: Model, series: Series) -> None:
    result = backtest(config.site, model, series, BANGKOK_HALVED_AT, config.step_seconds, [60], silent, learn=True)
    observations = observations_of(config.site, series, result)
    forecast_w = result.power_w[observations.rows]
    days = (observations.time - BANGKOK_HALVED_AT) / DAY
    print("  One-hour bias, as a share of the mean output, over days after the halving:")
    for first, last in pairwise(DAYS_AFTER_HALVING):
        rows = (days >= first) & (days < last)
        bias = forecast_w[rows].sum() / observations.observed[rows].sum() - 1
        print(f"    {first} to {last}: {100 * bias:+.1f} %")


def replay(site: MeasuredSite) -> None:
    config = site.config
    since, until = map(from_iso, PERIODS[site.name])
    model = train(config, History(site.folder, site.history, ()), since, make_recipe(), silent).model
    series = site.history.between(0, until)
    print_alerts(site.name, Forecaster(config.site, model, series), since, until)
    if site.name == "bangkok":
        print_bias_after_halving(config, model, series)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_options(parser)
    for site in chosen_sites(parser.parse_args()):
        if site.name in PERIODS:
            replay(site)
        else:
            print(f"{site.name}: has no period to replay")


if __name__ == "__main__":
    main()
