"""`sunahead-trainer compare`: fit several methods to one history, rank them, and write a report."""

import shlex
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write, check_output
from sunahead.base.numeric import Ints
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.config.file import Config, load_config
from sunahead_trainer.commands import common
from sunahead_trainer.commands.main import DEFAULT_METHODS
from sunahead_trainer.evaluation.comparison import Comparison, horizon_name
from sunahead_trainer.evaluation.ranking import leaders, verdict
from sunahead_trainer.fitting.families.catalogue import HYBRID
from sunahead_trainer.fitting.fit import timing_for
from sunahead_trainer.fitting.method_words import parse_method, train_flags
from sunahead_trainer.fitting.presets import DAILY_PAPER
from sunahead_trainer.fitting.recipe import Recipe, applies, require_known
from sunahead_trainer.fitting.settings import SharedBudget
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from sunahead_trainer.report import tables, terminal
from sunahead_trainer.report.sheet import write_sheet
from sunahead_trainer.runtime.progress import bars_or_lines
from sunahead_trainer.training import daily
from sunahead_trainer.training.compare import Periods, Split, daily_split, power_split, run_comparison
from sunahead_trainer.training.line_ups import LINE_UPS, LineUp
from sunahead_trainer.training.power import MIN_DAYS, check_daylight, productive_days

HELD_OUT_SHARE = 0.2
MODEL_FLAGS = ("rules", "tuned", "classes")


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    table_path = arguments.table or arguments.out.with_name(f"{arguments.out.stem}-scores.csv")
    check_output(arguments.out, arguments.history, config.path)
    check_output(table_path, arguments.history, config.path, arguments.out)
    line_up = LINE_UPS[require_known("paper", arguments.paper, LINE_UPS)] if arguments.paper else None
    methods = {recipe.label: recipe for recipe in _recipes(arguments, line_up)}
    kinds = {recipe.is_daily for recipe in methods.values()}
    if len(kinds) > 1:
        raise InputError(f"--methods: {DAILY_PAPER} estimates daily radiation, not power; compare it only with itself")

    split, facts = _split_days(arguments, config) if kinds == {True} else _split_history(arguments, config, line_up)
    if not len(split.observations.rows):
        raise InputError(f"{arguments.history}: the test days have nothing to score; choose another --from")
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    recipes = [replace(recipe, seed=seed) for recipe in methods.values() for seed in seeds]
    print(f"Fitting {len(recipes)} runs: each method with each seed", flush=True)
    results, problems = run_comparison(split, recipes, arguments.jobs, bars_or_lines)

    facts["Budget"] = _describe_budgets(methods.values())
    facts["Seeds"] = ", ".join(map(str, seeds))
    if problems:
        facts["Left out"] = "; ".join(problems)
        print(*(f"Left out: {problem}" for problem in problems), sep="\n")
    comparison = Comparison(config.site, split.observations, results, facts, line_up.metrics if line_up else ())
    with atomic_write(table_path) as out:
        write_sheet(comparison, out)
    print(f"Wrote {table_path}")
    common.write_page(comparison, arguments.out)
    print()
    terminal.show(tables.summary(comparison), f"Ranked on {facts['Validation']}, tested on {facts['Test']}")
    for horizon in split.observations.horizons if line_up else ():
        ahead = f", {horizon_name(horizon)} ahead" if horizon else ""
        terminal.show(tables.of_paper(comparison, horizon), f"The table of {arguments.paper}{ahead}")
    print(f"\n{verdict(results)}")
    if leaders(results):
        print(f"To train {results[0].label} as it was ranked:")
        print(f"  {_train_command(arguments, replace(methods[results[0].label], seed=arguments.seed))}")


def _recipes(arguments: Namespace, line_up: LineUp | None) -> list[Recipe]:
    """A flag that suits only some of the methods is for those. One that suits none is refused."""
    texts = arguments.methods
    if line_up:
        texts = line_up.methods if texts == DEFAULT_METHODS.split(",") else texts
        texts = [text if arguments.paper in text.lower().split(":") else f"{arguments.paper}:{text}" for text in texts]
    if arguments.same_hour:
        texts = [*texts, f"{texts[0]}:same-hour"]
    options = common.method_options(arguments)
    for name, value in options.items():
        if isinstance(value, SharedBudget):
            options[name] = None if line_up else int(value)
    options["runs"] = arguments.runs or (1 if options["evaluations"] else None)
    model_flags = {name: value for name in MODEL_FLAGS if (value := getattr(arguments, name))}
    recipes = []
    unused = set(model_flags)
    for text in texts:
        plain = parse_method(text, **options)
        suited = {name: value for name, value in model_flags.items() if _suits(name, plain)}
        recipes.append(parse_method(text, **options, **suited))
        unused -= set(suited)
    if unused:
        raise InputError(f"--{min(unused)} applies to none of these methods; leave it out, or change --methods")
    return recipes


def _suits(flag: str, recipe: Recipe) -> bool:
    return applies(flag, recipe.family) and (flag != "tuned" or recipe.optimizer in OPTIMIZERS)


def _describe_budgets(recipes: Iterable[Recipe]) -> str:
    labels_by_budget: dict[str, list[str]] = {}
    for recipe in recipes:
        settings = recipe.settings
        budget = f"{settings.evaluations:,} evaluations by {settings.members} members"
        if recipe.optimizer == HYBRID:
            budget = f"{settings.evaluations:,} epochs"
        if settings.runs > 1:
            budget += f", the best of {settings.runs} runs"
        labels_by_budget.setdefault(budget if recipe.rule else "no search", []).append(recipe.label)
    return "; ".join(f"{budget} for {', '.join(labels)}" for budget, labels in labels_by_budget.items())


def _split_history(arguments: Namespace, config: Config, line_up: LineUp | None) -> tuple[Split, dict[str, str]]:
    history = common.read_history(arguments.history, config.site, arguments)
    check_daylight(config, history, history.series)
    step = timing_for(history.series, config.step_seconds).step_seconds
    periods, facts = _choose_periods(arguments, productive_days(config.site, history.series), MIN_DAYS)
    horizons = common.choose_horizons(arguments.horizons or (line_up.horizons_minutes if line_up else None), step)
    if line_up and not any(horizon * MINUTE % HOUR for horizon in horizons):  # the papers score hourly means
        step = HOUR
    return power_split(config.site, history.series, periods, step, horizons), history.facts() | facts


def _split_days(arguments: Namespace, config: Config) -> tuple[Split, dict[str, str]]:
    days = common.read_days(arguments.history, config.site, arguments)
    periods, facts = _choose_periods(arguments, days.date, daily.MIN_DAYS)
    description = common.describe_days(Path(arguments.history.name), days)
    return daily_split(config.site, days, periods), {"Days": description} | facts


def _choose_periods(arguments: Namespace, days: Ints, min_days: int) -> tuple[Periods, dict[str, str]]:
    """Cut the days in three, and give each part's dates for the report.

    The test is the last fifth of the days, or those from --from. Validation is the last fifth of the others.
    """
    noons = days + DAY // 2
    if arguments.since is None:
        test_index = len(days) - round(HELD_OUT_SHARE * len(days))
    else:
        test_index = int(np.searchsorted(noons, arguments.since))
    if test_index < min_days or test_index == len(days):
        raise InputError(
            f"{arguments.history}: has {test_index} usable days before the test and {len(days) - test_index} in it, "
            f"and needs {min_days} and 1; give a longer history, or another --from"
        )
    validation_index = test_index - round(HELD_OUT_SHARE * test_index)
    facts = {
        "Fitted on": common.date_range(noons[0], noons[validation_index - 1]),
        "Validation": common.date_range(noons[validation_index], noons[test_index - 1]),
        "Test": common.date_range(noons[test_index], noons[-1]),
    }
    return Periods(int(days[validation_index]), arguments.since or int(days[test_index])), facts


def _train_command(arguments: Namespace, recipe: Recipe) -> str:
    words = ["sunahead-trainer", "train", str(arguments.history), "--config", str(arguments.config)]
    words += ["--out", "model.json", *train_flags(recipe)]
    return shlex.join(words + ImportOptions.of(arguments).as_flags())
