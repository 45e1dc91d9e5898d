"""The `sunahead` command. Each command imports only what it needs, to keep the agent small and quick to start."""

import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from sunahead.command import Program
from sunahead.errors import InputError, SunaheadError

CHECKED_PARTS = ("config", "model", "store", "clock", "broker", "devices")


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: its threads would only cost memory
    program = Program("sunahead", "Solar power forecasts made on site.")

    run = program.command("run", _run, "read the devices and publish forecasts", "--config roof.toml")
    run.add_argument("--simulated-clock", type=Path, metavar="SOCKET", help="follow sunahead-trainer simulate")

    check = program.command("check", _check, "say what is wrong with an installation", "--config roof.toml")
    check.add_argument("--only", nargs="+", choices=CHECKED_PARTS, help="examine just these parts")
    check.add_argument("--seconds", type=float, default=15, help="how long to wait for devices; default: %(default)s")

    probe = program.command("probe", _probe, "show each device's live values", "--config roof.toml --seconds 20")
    probe.add_argument("--seconds", type=float, help="stop after this long; default: on a terminal at Ctrl-C, else 15")
    probe.add_argument("--device", metavar="NAME", help="just this device")

    show = program.command("watch", _watch, "subscribe, and show the forecast", "--config roof.toml --once")
    show.add_argument("--once", action="store_true", help="show one forecast and stop")
    show.add_argument("--json", action="store_true", help="print each forecast as a line of JSON")

    export = program.command("export", _export, "write the stored readings", "--config roof.toml --out history.csv")
    export.add_argument("--out", type=Path, required=True, metavar="HISTORY", help="CSV; gzipped if it ends in .gz")
    return program.run(argv)


def _run(arguments: Namespace) -> None:
    from sunahead.service import Service

    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    Service(arguments.config, arguments.simulated_clock).run()


def _check(arguments: Namespace) -> None:
    from sunahead.check import check

    logging.getLogger("sunahead").addHandler(logging.NullHandler())  # the verdicts say the same
    check(arguments.config, arguments.only or CHECKED_PARTS, arguments.seconds)


def _probe(arguments: Namespace) -> None:
    from sunahead import config
    from sunahead.probe import probe

    seconds = 15 if arguments.seconds is None and not sys.stdout.isatty() else arguments.seconds
    probe(config.load(arguments.config), seconds, arguments.device)


def _watch(arguments: Namespace) -> None:
    from sunahead import config
    from sunahead.watch import watch

    with suppress(KeyboardInterrupt):
        watch(config.load(arguments.config), arguments.once, arguments.json)


def _export(arguments: Namespace) -> None:
    from sunahead import config as configs
    from sunahead.files import check_output, replacing
    from sunahead.readings.database import FILE_NAME, Database
    from sunahead.readings.history import write_history

    config = configs.load(arguments.config)
    if not os.access(path := config.storage_directory / FILE_NAME, os.R_OK):
        raise InputError(f"{path}: is absent or not yours to read; run the agent first, or run this with sudo")
    check_output(arguments.out, config.path, config.model_path, config.radiation_model_path, path)
    with closing(Database(config.storage_directory, read_only=True)) as database:
        if not (quantities := database.quantities()):
            raise SunaheadError(f"{path}: holds no readings yet; the agent stores them every few minutes")
        with replacing(arguments.out) as out:
            rows = write_history(out, database, quantities)
    print(f"Wrote {rows:,} rows to {arguments.out}", file=sys.stderr)
