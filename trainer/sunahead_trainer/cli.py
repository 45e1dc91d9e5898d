"""The `sunahead-trainer` command."""

import importlib
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from sunahead.command import Program
from sunahead.errors import SunaheadError, excerpt
from sunahead.times import from_iso

LONGEST_HORIZON_MINUTES = 49 * 60


def main(argv: Sequence[str] | None = None) -> int:
    program = Program("sunahead-trainer", "Fit, test and demonstrate Sunahead's models.")

    def command(name: str, summary: str, example: str, optional_site: bool = False) -> ArgumentParser:
        parser = program.command(name, lambda arguments: _run(name, arguments), summary, example, not optional_site)
        parser.add_argument(
            "history", type=Path, nargs="?" if optional_site else None, metavar="HISTORY", help="CSV, plain or gzipped"
        )
        return parser

    demo = command(
        "demo", "see the whole loop, on a generated site or your own", "history.csv --config roof.toml", True
    )
    demo.add_argument("--seed", type=_seed, default=0, metavar="N", help="for the generated weather and the training")

    train = command("train", "fit a model to a history", "history.csv --config roof.toml --out roof.json")
    train.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model file to write")
    train.add_argument("--until", type=_date, metavar="DATE", help="use only what came before this day (UTC)")
    train.add_argument("--seed", type=_seed, default=0, metavar="N", help="the same seed gives the same model")
    train.add_argument("--family", metavar="NAME", help="anfis (the default) or polynomial")
    train.add_argument("--optimizer", metavar="NAME", help="pso, de, depso or least-squares; default: the family's own")

    backtest = command(
        "backtest",
        "forecast a history as the agent would, and score the result",
        "history.csv --config roof.toml --model roof.json --from 2026-06-01 --out forecasts.csv",
    )
    backtest.add_argument("--model", required=True, help='a model file, or "starter" for the built-in model')
    backtest.add_argument("--from", dest="since", type=_date, required=True, metavar="DATE", help="the first day (UTC)")
    backtest.add_argument("--out", type=Path, required=True, metavar="FORECASTS", help="the CSV to write")
    backtest.add_argument("--horizons", type=_horizons, metavar="15,60,...", help="minutes; default: one step to 24 h")
    backtest.add_argument("--frozen", action="store_true", help="hold the fitted parameters still")

    simulate = command(
        "simulate", "play a history as devices on serial ports", "history.csv --config roof.toml --speed 600"
    )
    simulate.add_argument("--from", dest="since", type=_date, metavar="DATE", help="the first day (UTC)")
    simulate.add_argument("--until", type=_date, metavar="DATE", help="stop before this day (UTC)")
    simulate.add_argument(
        "--speed", type=_speed, metavar="N", help='lead the agent\'s clock at N times real time, or "max"'
    )
    simulate.add_argument(
        "--dir", type=Path, help="for the ports, the agent's config and its store; default: temporary"
    )
    return program.run(argv)


def _run(name: str, arguments: Namespace) -> None:
    try:
        from threadpoolctl import threadpool_limits

        module = importlib.import_module(f"sunahead_trainer.commands.{name}")
    except ModuleNotFoundError as error:
        remedy = 'install Sunahead with its trainer extra, as in: pip install ".[trainer]"'
        raise SunaheadError(f"needs the package {error.name}; {remedy}") from None
    # The matrices are small, so threads gain little; with one, a seed gives the same model on any number of cores.
    with threadpool_limits(1):
        module.run(arguments)


def _date(text: str) -> int:
    try:
        return from_iso(date.fromisoformat(text.strip()).isoformat())
    except ValueError:
        raise ArgumentTypeError(f"{excerpt(text)} is not a date; write it as 2026-06-01") from None


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{excerpt(text)} must be a whole number from 0 up")
    return int(text)


def _horizons(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and 0 < int(part) <= LONGEST_HORIZON_MINUTES for part in parts):
        raise ArgumentTypeError(f"{excerpt(text)} must be minutes from 1 to {LONGEST_HORIZON_MINUTES}, as in 15,60,240")
    return sorted({int(part) for part in parts})


def _speed(text: str) -> float:
    try:
        if (speed := math.inf if text == "max" else float(text)) > 0:
            return speed
    except ValueError:
        pass
    raise ArgumentTypeError(f'{excerpt(text)} must be a number above 0, or "max"')
