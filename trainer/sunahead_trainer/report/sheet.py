"""Every figure of a study as CSV. It holds none of the user's own text."""

import csv
import math
from itertools import product
from typing import TextIO

from sunahead_trainer.evaluation.metrics import METRICS
from sunahead_trainer.evaluation.study import CLIPER, PERSISTENCE, SKIES, Study


def write_sheet(study: Study, file: TextIO) -> None:
    truth, writer = study.truth, csv.writer(file, lineterminator="\n")
    names = [metric.name.replace("²", "2") for metric in METRICS]
    writer.writerow(["method", "run", "horizon_minutes", "days", "count", *names, "skill_persistence", "skill_cliper"])
    skies = {"all": truth.sky >= 0, **{name: truth.sky == number for number, name in enumerate(SKIES)}}
    for entry, horizon, (sky, chosen) in product(study.entries, truth.horizons, skies.items()):
        if (rows := chosen & (truth.horizon == horizon)).any():
            for run, forecast in enumerate(entry.forecasts, start=1):
                errors = truth.errors(forecast, rows)
                values = [metric.of(errors) for metric in METRICS]
                values += [errors.skill_over(truth.references[name][rows]) for name in (PERSISTENCE, CLIPER)]
                cells = ["" if math.isnan(value) else f"{value:.6g}" for value in values]
                writer.writerow([entry.label, run, horizon, sky, rows.sum(), *cells])
