from argparse import Namespace
from pathlib import Path

import numpy as np

from sunahead import config as configs
from sunahead.config import Config
from sunahead.errors import InputError
from sunahead.files import check_output, replacing
from sunahead.models import builtin, file
from sunahead.models.daily import DailyModel
from sunahead.models.model import Model
from sunahead.times import DAY, MINUTE, floor, iso
from sunahead_trainer import daily
from sunahead_trainer.commands.common import choose_horizons, describe_days, read_days, read_history, span, write_page
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.scores import score_on
from sunahead_trainer.evaluation.study import Entry, Study, entry_of, truth_of
from sunahead_trainer.fitting.fit import timing_for
from sunahead_trainer.history.load import History
from sunahead_trainer.progress import bars
from sunahead_trainer.report import tables, terminal


def run(arguments: Namespace) -> None:
    config, path = configs.load(arguments.config), Path(arguments.model)
    check_output(arguments.out, arguments.history, config.path, path)
    if arguments.report:
        check_output(arguments.report, arguments.history, config.path, path, arguments.out)
    stored = None if arguments.model == builtin.STARTER else file.load(path, config.site)
    if iso(arguments.since) < (trained_until := str(stored.training.get("until", "")) if stored else ""):
        print(f"The model was trained on data up to {trained_until}, so scores before then flatter it.")

    model: Model | DailyModel
    if isinstance(stored, DailyModel):
        model, study = stored, _daily(arguments, config, stored)
    else:
        history = read_history(arguments.history, config.site, arguments)
        timing = timing_for(history.series, config.step_seconds)
        model = stored or builtin.starter(config.site, timing, history.series.measured())
        study = _power(arguments, config, model, history)
    if not len(study.truth.rows):
        print("No slot has both daylight and measured power, so there is nothing to score or report.")
    elif arguments.report:
        facts = {
            **study.facts,
            "Scored": span(study.truth.time.min(), study.truth.time.max()),
            "Model": f"{path.name}, id {model.id}" + f", trained on data up to {trained_until}" * bool(trained_until),
            "Inputs": ", ".join(model.inputs),
        }
        write_page(Study(study.site, study.truth, study.methods, facts), arguments.report)


def _power(arguments: Namespace, config: Config, model: Model, history: History) -> Study:
    site, step = config.site, config.step_seconds
    horizons = choose_horizons(arguments.horizons, step)
    series = history.series
    if arguments.since >= series.end[-1]:
        raise InputError(f"{arguments.history}: ends at {iso(series.end[-1])}; choose an earlier --from")
    if (row := int(np.median(series.end - series.start))) > step:
        print(f"  each slot is scored against its whole {row // MINUTE}-minute row; a longer step_minutes is fairer")

    since = max(arguments.since, floor(series.start[0], DAY))
    result = backtest(site, model, series, since, step, horizons, bars, learn=config.learn and not arguments.frozen)
    with replacing(arguments.out) as out:
        result.write_csv(out)
    print(f"Wrote {len(result.start):,} forecasts to {arguments.out}\n")
    truth = truth_of(site, series, result)
    if scores := score_on(site, truth, result):
        terminal.show(tables.of_scores(scores), f"Model {model.id}, from {iso(since)[:10]}")
    return Study(site, truth, [entry_of(f"{model.family} model", result, truth)], history.facts())


def _daily(arguments: Namespace, config: Config, model: DailyModel) -> Study:
    days = read_days(arguments.history, config.site, arguments)
    if not (days.date >= arguments.since).any():
        raise InputError(f"{arguments.history}: has no complete day from {iso(arguments.since)[:10]} on; change --from")
    truth = daily.truth_of(config.site, days, arguments.since)
    estimates = daily.estimate(config.site, model, days)[truth.rows]
    with replacing(arguments.out) as out:
        out.write("date,radiation_mj_m2\n")
        out.writelines(f"{iso(date)[:10]},{value:.3f}\n" for date, value in zip(truth.time, estimates, strict=True))
    print(f"Wrote {len(estimates):,} estimates to {arguments.out}\n")
    facts = {"Days": describe_days(Path(arguments.history.name), days)}
    study = Study(config.site, truth, [Entry("daily model", [estimates])], facts)
    terminal.show(tables.summary(study), f"Model {model.id}, from {iso(truth.time[0])[:10]}")
    return study
