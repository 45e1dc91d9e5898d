"""The `sunahead-trainer` command. Every command's flags are declared here, so that --help needs no extras."""

import importlib
import os
import signal
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from sunahead.base.errors import SunaheadError
from sunahead.commands.program import Program
from sunahead.weather.settings import PREVIOUS_RUNS_URL
from sunahead_trainer.commands.flag_values import day, horizons, integer, speed, word_list
from sunahead_trainer.fitting.settings import SETTING_RANGES, SharedBudget, Tuned
from sunahead_trainer.importer.options import add_reading_flags

DEFAULT_METHODS = "anfis,polynomial:least-squares,svr,mlp,rbfnn,abdullah-2019,seyedmahmoudian-2018,yadav-2019"
DEFAULT_HELP = "default: %(default)s"
HORIZONS_HELP = "minutes; default: one step to 24 h"
KEY_HELP = "the file that keygen wrote"
FOLDER_HELP = "of configs, in place of --config"
PAPERS_HELP = "abdullah-2019, seyedmahmoudian-2018, sumega-2020, yadav-2019 or tao-2021"
OPTIMIZERS_HELP = (
    "pso, de, depso, firefly, hfpso, hfpso-abdullah, ga, gwo, ssa, goa, dragonfly or musg; "
    "least-squares, hybrid, backprop or untuned where they apply"
)
METHODS_HELP = (
    "each is any of a paper, a family, an optimizer and the words in docs/trainer.md, joined by colons; "
    f"default: {DEFAULT_METHODS.replace(',', ', ')}"
)


def main(argv: Sequence[str] | None = None) -> int:
    program = Program("sunahead-trainer", "Fit, test, deploy and demonstrate Sunahead's models.", _run)
    local_commands = (_demo, _import, _add_weather, _train, _backtest, _compare, _simulate)
    fleet_commands = (_keygen, _pull, _push, _rollback, _retrain, _fleet)
    for declare in local_commands + fleet_commands:
        declare(program)
    return program.run(argv)


def _run(arguments: Namespace) -> None:
    """Import the chosen command's module, and call its `run`."""
    name = "import_" if arguments.command == "import" else arguments.command.replace("-", "_")
    # The matrices are small, so threads gain little; with one, a seed gives the same model on any number of cores.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    for number in (signal.SIGTERM, signal.SIGHUP):  # as Ctrl-C, so that temporary files and folders are removed
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    try:
        importlib.import_module(f"sunahead_trainer.commands.{name}").run(arguments)
    except ModuleNotFoundError as error:
        remedy = 'install Sunahead with its trainer extra, as in: pip install ".[trainer]"'
        raise SunaheadError(f"needs the package {error.name}; {remedy}") from None


def _demo(program: Program) -> None:
    parser = _history_command(program, "demo", "see the whole loop, on a generated site or your own", required=False)
    seed_help = "for the generated weather and the training"
    parser.add_argument("--seed", type=integer(0), default=0, metavar="N", help=seed_help)
    parser.add_argument("--stay", action="store_true", help="on a terminal, keep the agent's page up until Enter")


def _import(program: Program) -> None:
    summary = "turn a portal's or a logger's exports into a history"
    parser = program.command("import", summary, "a.csv --config roof.toml --out history.csv")
    files_help = "CSV, text or xlsx, plain or gzipped, or a folder or a zip of them"
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help=files_help)
    parser.add_argument("--out", type=Path, required=True, metavar="HISTORY", help="CSV; gzipped if it ends in .gz")
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also draw what was read, against the sun")
    add_reading_flags(parser)


def _add_weather(program: Program) -> None:
    summary = "fill a history's forecast_ columns with what Open-Meteo forecast a day before"
    parser = program.command("add-weather", summary, "history.csv --config roof.toml --out history.csv")
    parser.add_argument("history", type=Path, metavar="HISTORY", help="as import, export and pull write it")
    out_help = "may be the same file; gzipped if it ends in .gz"
    parser.add_argument("--out", type=Path, required=True, metavar="HISTORY", help=out_help)
    parser.add_argument("--url", default=PREVIOUS_RUNS_URL, help=f"a Previous Runs service; {DEFAULT_HELP}")


def _train(program: Program) -> None:
    parser = _history_command(program, "train", "fit a model to a history", "--out roof.json")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument("--until", type=day, metavar="DATE", help="use only what came before this day (UTC)")
    _add_method_flags(parser)
    parser.add_argument("--paper", metavar="NAME", help=PAPERS_HELP)
    _add_search_flags(parser)
    _add_model_flags(parser)
    soft_help = "svr-classes: weight each class by its probability (the default), or take only the likeliest"
    parser.add_argument("--soft-classes", action=BooleanOptionalAction, help=soft_help)
    parser.add_argument("--bias-correction", action=BooleanOptionalAction, help="svr and svr-classes; default: on")


def _backtest(program: Program) -> None:
    summary = "forecast a history as the agent would, and score the result"
    parser = _history_command(program, "backtest", summary, "--model roof.json --from 2026-06-01 --out forecasts.csv")
    parser.add_argument("--model", required=True, help='a model file, or "starter" for the starter model')
    parser.add_argument("--from", dest="since", type=day, required=True, metavar="DATE", help="the first day (UTC)")
    parser.add_argument("--out", type=Path, required=True, metavar="FORECASTS", help="the CSV to write")
    parser.add_argument("--horizons", type=horizons, metavar="15,60,...", help=HORIZONS_HELP)
    parser.add_argument("--frozen", action="store_true", help="do not learn from the days as they pass")
    parser.add_argument("--report", type=Path, metavar="PAGE.html", help="also write a page of scores and plots")


def _compare(program: Program) -> None:
    summary = "fit several methods alike, and rank them"
    parser = _history_command(program, "compare", summary, "--methods anfis,anfis:gwo,svr")
    parser.add_argument("--methods", default=DEFAULT_METHODS, type=word_list, metavar="A,B,...", help=METHODS_HELP)
    parser.add_argument("--paper", metavar="NAME", help=f"run that paper's own line-up: {PAPERS_HELP}")
    same_hour_help = "also give the first method the weather of the hour itself, which is no forecast"
    parser.add_argument("--same-hour", action="store_true", help=same_hour_help)
    page = "comparison.html"
    parser.add_argument("--out", "--report", type=Path, default=page, metavar="PAGE.html", help=DEFAULT_HELP)
    parser.add_argument("--table", type=Path, metavar="SCORES.csv", help="every figure; default: beside the page")
    from_help = "the first test day; default: the last fifth"
    parser.add_argument("--from", dest="since", type=day, metavar="DATE", help=from_help)
    parser.add_argument("--horizons", type=horizons, metavar="15,60,...", help=HORIZONS_HELP)
    parser.add_argument("--seeds", type=integer(1), default=3, metavar="N", help=f"fits of each method; {DEFAULT_HELP}")
    parser.add_argument("--jobs", type=integer(1), metavar="N", help="processes; default: one for each core")
    _add_search_flags(parser, "%(default)s, or with --paper the paper's own")
    parser.set_defaults(members=SharedBudget(15), evaluations=SharedBudget(450))
    _add_model_flags(parser)


def _simulate(program: Program) -> None:
    parser = _history_command(program, "simulate", "play a history as devices on serial ports", "--speed 600")
    parser.add_argument("--from", dest="since", type=day, metavar="DATE", help="the first day (UTC)")
    parser.add_argument("--until", type=day, metavar="DATE", help="stop before this day (UTC)")
    parser.add_argument(
        "--speed", type=speed, metavar="N", help='run the agent\'s clock at N times real time, or "max"'
    )
    dir_help = "a new folder for the ports, the agent's config and its store; default: temporary"
    parser.add_argument("--dir", type=Path, help=dir_help)


def _keygen(program: Program) -> None:
    summary = "make a key to sign models with, and print its public half"
    parser = program.bare_command("keygen", summary, "--out fleet.key")
    parser.add_argument("--out", type=Path, required=True, metavar="KEY", help="a new file; keep it secret")
    parser.add_argument("--config", type=Path, metavar="FILE", help="ignored; accepted so that older scripts still run")


def _pull(program: Program) -> None:
    parser = program.command("pull", "fetch a site's new readings", "--config roof.toml --out history.csv.gz")
    _add_timeout_flag(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="HISTORY", help="the history to make or add to")


def _push(program: Program) -> None:
    summary = "sign a model, send it to its site, and wait for the result"
    parser = program.command("push", summary, "roof.json --config roof.toml --key fleet.key")
    parser.add_argument("model", type=Path, metavar="MODEL", help="the file that train wrote")
    _add_timeout_flag(parser)
    parser.add_argument("--key", type=Path, required=True, metavar="KEY", help=KEY_HELP)


def _rollback(program: Program) -> None:
    parser = program.command("rollback", "put a site back on its previous model", "--config roof.toml --key fleet.key")
    _add_timeout_flag(parser)
    parser.add_argument("--key", type=Path, required=True, metavar="KEY", help=KEY_HELP)


def _retrain(program: Program) -> None:
    summary = "pull, train, and push the new model if it beats the deployed one"
    parser = program.command("retrain", summary, "sites/ --key fleet.key --canary roof", config_required=False)
    parser.add_argument("sites", type=Path, nargs="?", metavar="FOLDER", help=FOLDER_HELP)
    _add_timeout_flag(parser)
    parser.add_argument("--key", type=Path, metavar="KEY", help=KEY_HELP)
    dir_help = "where histories and models are kept; default: retrain/ beside the configs"
    parser.add_argument("--dir", type=Path, help=dir_help)
    parser.add_argument("--history", type=Path, help="for one site: pull into this file, and train on all of it")
    parser.add_argument(
        "--canary", type=word_list, metavar="ID,...", help="these go first, and the rest if they do well"
    )
    parser.add_argument("--soak", action="store_true", help="hold the rest until the canaries have passed probation")
    every_help = f"skip a site until this many days of readings are new; 0 never skips; {DEFAULT_HELP}"
    parser.add_argument("--every", type=integer(0, 3660), default=1, metavar="DAYS", help=every_help)
    parser.add_argument("--test-days", type=integer(3, 366), default=14, metavar="N", help=f"at most; {DEFAULT_HELP}")
    parser.add_argument("--no-pull", dest="pull", action="store_false", help="use the history and model last fetched")
    parser.add_argument("--no-push", dest="push", action="store_false", help="only compare; a later run pushes winners")
    parser.add_argument(
        "--jobs", type=integer(1, 1024), metavar="N", help="local processes; default: one for each core"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="train on a Dask cluster, as in tcp://host:8786")
    _add_method_flags(parser)
    _add_search_flags(parser)


def _fleet(program: Program) -> None:
    summary = "list the model, health and live accuracy of a folder's sites, or of all on a config's broker"
    parser = program.command("fleet", summary, "sites/", config_required=False)
    parser.add_argument("sites", type=Path, nargs="?", metavar="FOLDER", help=FOLDER_HELP)
    parser.add_argument("--json", action="store_true", help="print each site as a line of JSON")


def _history_command(
    program: Program, name: str, summary: str, example_flags: str = "", *, required: bool = True
) -> ArgumentParser:
    """Add a command that reads a history and a config, which may both be optional."""
    parser = program.command(name, summary, f"history.csv --config roof.toml {example_flags}", config_required=required)
    nargs = None if required else "?"
    parser.add_argument("history", type=Path, nargs=nargs, metavar="HISTORY", help="a history, or a portal's export")
    add_reading_flags(parser)
    return parser


def _add_method_flags(parser: ArgumentParser) -> None:
    family_help = "anfis (the default), polynomial, svr, svr-classes, mlp or rbfnn"
    parser.add_argument("--family", metavar="NAME", help=family_help)
    parser.add_argument("--optimizer", metavar="NAME", help=OPTIMIZERS_HELP)
    parser.add_argument("--denoise", action=BooleanOptionalAction, help="wavelet denoising, from past readings only")
    parser.add_argument("--outside-forecast", action="store_true", help="also learn from the forecast_ columns")


def _add_search_flags(parser: ArgumentParser, default_budget: str = "the method's own") -> None:
    parser.add_argument("--seed", type=integer(0), default=0, metavar="N", help="the same seed gives the same result")
    inputs_help = "in place of the method's; see docs/methods.md"
    parser.add_argument("--inputs", type=word_list, metavar="A,B,...", help=inputs_help)
    _add_setting(parser, "members", f"population size; default: {default_budget}")
    _add_setting(parser, "evaluations", f"for each search; default: {default_budget}")


def _add_model_flags(parser: ArgumentParser) -> None:
    _add_setting(parser, "runs", "keep the best of this many searches")
    _add_setting(parser, "rules", "anfis: rules in each rule base")
    parser.add_argument("--tuned", choices=get_args(Tuned), help="anfis: what the optimizer searches")
    _add_setting(parser, "classes", "svr-classes: weather classes before merging")


def _add_setting(parser: ArgumentParser, name: str, help_text: str) -> None:
    parser.add_argument(f"--{name}", type=integer(*SETTING_RANGES[name]), metavar="N", help=help_text)


def _add_timeout_flag(parser: ArgumentParser) -> None:
    timeout_help = f"how long to wait for each answer of a site; {DEFAULT_HELP}"
    parser.add_argument("--timeout", type=integer(1, 86400), default=60, metavar="SECONDS", help=timeout_help)
