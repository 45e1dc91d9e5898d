"""`sunahead-trainer retrain`: pull, train and push for one site or a whole fleet."""

import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from sunahead.base.errors import InputError, SunaheadError, excerpt, nearest_word
from sunahead.base.files import check_output, lock_directory, make_folder
from sunahead.config.file import Config
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fleet import keys
from sunahead_trainer.fleet.retraining import RetrainPlan
from sunahead_trainer.fleet.rollout import roll_out
from sunahead_trainer.fleet.round_record import UNFINISHED, RoundOutcome
from sunahead_trainer.fleet.sites import folder_or_config, read_configs
from sunahead_trainer.fleet.workers import DaskWorkers, LocalWorkers, Workers
from sunahead_trainer.report import plain_table

METHOD_FLAGS = ("family", "optimizer", "seed", "denoise", "inputs", "members", "evaluations")
HEADER = ("Site", "Result", "Deployed", "RMSE %", "Challenger", "RMSE %", "Note")


def run(arguments: Namespace) -> None:
    path = folder_or_config(arguments.sites, arguments.config)
    configs, problems = read_configs(path)
    plan = _make_plan(arguments, path)
    canaries = _find_canaries(arguments, configs)
    others = [config for config in configs if config.site.id not in (arguments.canary or ())]
    outcomes = [RoundOutcome(name, "failed", problem) for name, problem in problems.items()]
    total = len(outcomes) + len(configs)

    make_folder(plan.folder)
    with lock_directory(plan.folder, "another retrain is at work here; wait for it"):
        workers: Workers = DaskWorkers(arguments.scheduler) if arguments.scheduler else LocalWorkers(arguments.jobs)
        with closing(workers):
            for outcome in roll_out(canaries, others, plan, workers, arguments.soak):
                outcomes.append(outcome)
                if total > 1:
                    print(f"[{len(outcomes)}/{total}] {outcome.site}: {outcome.result}", file=sys.stderr, flush=True)
    _report(outcomes, {config.site.id for config in canaries}, plan.folder)


def _make_plan(arguments: Namespace, path: Path) -> RetrainPlan:
    method = {name: getattr(arguments, name) for name in METHOD_FLAGS if getattr(arguments, name) is not None}
    if arguments.outside_forecast:
        method["outside_forecast"] = True
    make_recipe(**method)  # refuses a wrong method before any site is contacted
    if not arguments.key and arguments.push:
        raise InputError("give --key, the file from sunahead-trainer keygen; or --no-push, to only train and compare")
    if arguments.scheduler and arguments.jobs:
        raise InputError("--jobs counts local processes, and with --scheduler there are none; give one or the other")
    if arguments.history:
        if path.is_dir():
            raise InputError("--history is for one site; a fleet's histories are kept in --dir, by site id")
        check_output(arguments.history, path, arguments.key)
    return RetrainPlan(
        folder=arguments.dir or (path if path.is_dir() else path.parent) / "retrain",
        key=keys.load(arguments.key) if arguments.push else None,
        method=method,
        test_days=arguments.test_days,
        every_days=arguments.every,
        pulls=arguments.pull,
        timeout_seconds=arguments.timeout,
        history=arguments.history,
    )


def _find_canaries(arguments: Namespace, configs: Sequence[Config]) -> list[Config]:
    by_id = {config.site.id: config for config in configs}
    if arguments.soak and not arguments.canary:
        raise InputError("--soak waits for the canaries; name them with --canary")
    for name in arguments.canary or ():
        if name not in by_id:
            nearest = nearest_word(name, by_id)
            remedy = f'did you mean "{nearest}"?' if nearest else "give a [site] id"
            raise InputError(f"--canary: no valid config has the id {excerpt(name)}; {remedy}")
    return [by_id[name] for name in dict.fromkeys(arguments.canary or ())]


def _report(outcomes: list[RoundOutcome], canary_ids: set[str], folder: Path) -> None:
    """Print the table of outcomes, and raise if any site is not done."""
    outcomes.sort(key=lambda outcome: (outcome.site not in canary_ids, outcome.site))
    plain_table.show(HEADER, [_cells(outcome) for outcome in outcomes])
    counts = Counter(outcome.result for outcome in outcomes)
    results = ", ".join(f"{count:,} {result}" for result, count in counts.most_common())
    print(f"\n{results}. The files are in {folder}")
    unfinished = [outcome for outcome in outcomes if outcome.result in UNFINISHED]
    if unfinished and len(outcomes) == 1:
        raise SunaheadError(f"{unfinished[0].site}: {unfinished[0].note}")
    if unfinished:
        raise SunaheadError(
            f"{len(unfinished):,} of {len(outcomes):,} sites are not done; a rerun skips those that are"
        )


def _cells(outcome: RoundOutcome) -> tuple[plain_table.Cell, ...]:
    deployed = (outcome.deployed, outcome.deployed_rmse_pct)
    challenger = (outcome.challenger, outcome.challenger_rmse_pct)
    return (outcome.site, outcome.result, *deployed, *challenger, outcome.note)
