"""Inject changes of the array and the sensors into each site, and see how much worse its forecasts are afterwards.

    python benchmarks/changes.py --data FOLDER [--sites devon] [--training] [--no-sensor]

Each change comes at a seeded time and size. It is scored once the data is sound again, or from its start if only the
sensor has changed: at one step over the next two days, and at 24 hours over the next fortnight. A cell is the RMSE over
that of the unchanged site on the same slots, pooled over the injections, with the worst single one in brackets.
With --training, the model is trained on the first half of the training period, and the changes go into the second.
"""

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass, replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from data_folder import MeasuredSite, add_data_options, chosen_sites
from markdown_table import print_header, print_row

from sunahead.base.numeric import Floats, Mask
from sunahead.base.quantities import IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.times import DAY, MINUTE, floor, iso
from sunahead.forecast.measured import MeasuredPower
from sunahead.models.model import DAY_MINUTES, Model
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.load import History
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.training.power import train

INJECTIONS = 6
NEAR_SECONDS = 2 * DAY
FAR_SECONDS = 14 * DAY
MAX_FAULT_SECONDS = 20 * DAY
# The site learns from this long before the change. A longer time would only be slower.
LEARNED_BEFORE_SECONDS = 7 * DAY
MAX_RATIO = 1.15


@dataclass(frozen=True)
class Injection:
    """A changed history, when the change starts, and from when it is scored."""

    history: Series
    start: int
    scored_from: int


def with_columns(history: Series, rows: Mask, columns: dict[str, Floats]) -> Series:
    changed = {name: np.where(rows, values, history[name]) for name, values in columns.items()}
    return Series(history.start, history.end, {**history.columns, **changed})


def loss_and_repair(history: Series, start: int, rng: np.random.Generator) -> Injection:
    """The array gives 25 to 75 % for 3 to 20 days."""
    end = start + int(rng.uniform(3 * DAY, MAX_FAULT_SECONDS))
    rows = (history.start >= start) & (history.start < end)
    return Injection(with_columns(history, rows, {"power_w": history["power_w"] * rng.uniform(0.25, 0.75)}), start, end)


def sensor_gain(history: Series, start: int, rng: np.random.Generator) -> Injection:
    """The pyranometers read 40 to 75 %, or 130 to 160 %, from then on."""
    gain = rng.choice([rng.uniform(0.4, 0.75), rng.uniform(1.3, 1.6)])
    columns = {name: history[name] * gain for name in IRRADIANCES}
    return Injection(with_columns(history, history.start >= start, columns), start, start)


def freeze(history: Series, start: int, rng: np.random.Generator) -> Injection:
    """The logger repeats one of the next daylight readings, with all its values, for 1 to 7 days."""
    producing = np.flatnonzero((history.start >= start) & (history["power_w"] > 0.05 * np.nanmax(history["power_w"])))
    row = producing[0]
    end = int(history.start[row] + rng.uniform(DAY, 7 * DAY))
    rows = (history.start >= history.start[row]) & (history.start < end)
    columns = {name: np.full(len(history), values[row]) for name, values in history.columns.items()}
    return Injection(with_columns(history, rows, columns), start, end)


CHANGES: dict[str, Callable[[Series, int, np.random.Generator], Injection]] = {
    "Loss and repair": loss_and_repair,
    "Sensor's gain": sensor_gain,
    "Freeze": freeze,
}


def squared_errors(site: MeasuredSite, model: Model, truth: Series, injection: Injection) -> Floats:
    """The sums at one step and at 24 hours, over the forecasts that are issued from `scored_from` on."""
    config = site.config
    step = config.step_seconds
    since = injection.scored_from
    history = injection.history.between(0, since + FAR_SECONDS + DAY)
    horizons = [step // MINUTE, DAY_MINUTES]
    model = replace(model, training={**model.training, "until": iso(injection.start - LEARNED_BEFORE_SECONDS)})
    result = backtest(config.site, model, history, floor(since, step), step, horizons, silent, learn=True)
    measured_w = MeasuredPower(config.site, truth.between(since - DAY, history.end[-1] + DAY)).in_scored_slots(
        result.start, result.end
    )
    errors = np.nan_to_num(result.power_w - measured_w) ** 2 * (result.issued >= since)
    is_near = result.end - result.issued == step
    return np.array([errors[is_near & (result.issued < since + NEAR_SECONDS)].sum(), errors[~is_near].sum()])


def ratios(
    site: MeasuredSite, model: Model, history: Series, period: tuple[int, int], change: str
) -> tuple[Floats, Floats]:
    """The pooled and the worst ratio of RMSEs, each at one step and at 24 hours."""
    rng = np.random.default_rng(list(f"{site.name} {change}".encode()))
    first, last = period
    sums = []
    for start in rng.integers(first, max(last - MAX_FAULT_SECONDS - FAR_SECONDS, first + DAY), INJECTIONS).tolist():
        injection = CHANGES[change](history, start, rng)
        unchanged = Injection(history, start, injection.scored_from)
        sums.append([squared_errors(site, model, history, each) for each in (injection, unchanged)])
    changed_sums, unchanged_sums = np.moveaxis(np.array(sums), 1, 0)
    each_ratio = changed_sums / np.maximum(unchanged_sums, 1e-9)
    return np.sqrt(changed_sums.sum(axis=0) / unchanged_sums.sum(axis=0)), np.sqrt(each_ratio.max(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_data_options(parser)
    parser.add_argument("--training", action="store_true", help="keep out of the test period, to choose settings")
    parser.add_argument("--no-sensor", action="store_true", help="take the pyranometers out of the histories")
    options = parser.parse_args()
    changes = [name for name in CHANGES if not (options.no_sensor and CHANGES[name] is sensor_gain)]
    print_header("Site", *(f"{name}, {horizon}" for name in changes for horizon in ("one step", "24 h")))
    missed = 0
    for site in chosen_sites(options):
        history = site.history
        if options.no_sensor:
            kept = {name: values for name, values in history.columns.items() if name not in IRRADIANCES}
            history = Series(history.start, history.end, kept)
        period = (site.test_from, int(history.end[-1]))
        if options.training:
            period = (floor((int(history.start[0]) + site.test_from) // 2, DAY), site.test_from)
        model = train(site.config, History(site.folder, history, ()), period[0], make_recipe(), silent).model
        results = [ratios(site, model, history.between(0, period[1]), period, change) for change in changes]
        missed += sum(int((pooled > MAX_RATIO).sum()) for pooled, _ in results)
        cells = [f"{each:.2f} ({worst:.2f})" for result in results for each, worst in zip(*result, strict=True)]
        print_row(site.name, *cells)
    print(f"\n{missed} pooled ratios are over {MAX_RATIO}")


if __name__ == "__main__":
    main()
