from argparse import Namespace
from pathlib import Path

from sunahead import config as configs
from sunahead.errors import InputError
from sunahead.files import check_output, replacing
from sunahead.models import builtin, file
from sunahead.times import DAY, MINUTE, iso
from sunahead_trainer.commands.common import console, read_history
from sunahead_trainer.evaluation import scores
from sunahead_trainer.evaluation.backtest import backtest, default_horizons
from sunahead_trainer.progress import bars

STARTER = "starter"


def run(arguments: Namespace) -> None:
    config = configs.load(arguments.config)
    site, step, path = config.site, config.step_seconds, Path(arguments.model)
    horizons = arguments.horizons or default_horizons(step)
    if uneven := [horizon for horizon in horizons if horizon * MINUTE % step]:
        raise InputError(
            f"--horizons: {uneven[0]} is not a multiple of step_minutes; use multiples of {step // MINUTE}"
        )
    check_output(arguments.out, arguments.history, config.path, path)
    model = builtin.persistence(site, step) if arguments.model == STARTER else file.load(path, site)

    series = read_history(arguments.history, site).series
    if arguments.since >= series.end[-1]:
        raise InputError(f"{arguments.history}: ends at {iso(series.end[-1])}; choose an earlier --from")
    since = max(arguments.since, int(series.start[0]) // DAY * DAY)
    if iso(since) < (trained_until := str(model.training.get("until", ""))):
        print(f"  the model was trained on data up to {trained_until}, so scores before then flatter it")

    result = backtest(site, model, series, since, step, horizons, bars)
    with replacing(arguments.out) as out:
        result.write_csv(out)
    print(f"Wrote {len(result.start):,} forecasts to {arguments.out}\n")
    if table := scores.score(site, series, result):
        console().print(scores.table(table, f"Model {model.id}, from {iso(since)[:10]}"))
    else:
        print("No slot has both daylight and measured power, so there is nothing to score.")
