"""The `sunahead` command."""

import logging
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from sunahead import config as configs
from sunahead.agent import Agent, availability
from sunahead.clock import SimulatedClock, SystemClock
from sunahead.command import Program
from sunahead.errors import SunaheadError
from sunahead.files import check_output, claiming, replacing
from sunahead.models import configured
from sunahead.mqtt.client import Connector
from sunahead.mqtt.link import Link
from sunahead.readings.history import write_history
from sunahead.readings.store import Store
from sunahead.watch import watch

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    program = Program("sunahead", "Solar power forecasts made on site.")

    run = program.command("run", _run, "read the devices and publish forecasts", "--config roof.toml")
    run.add_argument("--simulated-clock", type=Path, metavar="SOCKET", help="follow sunahead-trainer simulate")

    show = program.command("watch", _watch, "subscribe, and show the forecast", "--config roof.toml --once")
    show.add_argument("--once", action="store_true", help="show one forecast and stop")
    show.add_argument("--json", action="store_true", help="print each forecast as a line of JSON")

    export = program.command("export", _export, "write the stored readings", "--config roof.toml --out history.csv")
    export.add_argument("--out", type=Path, required=True, metavar="HISTORY", help="CSV; gzipped if it ends in .gz")
    return program.run(argv)


def _run(arguments: Namespace) -> None:
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    config = configs.load(arguments.config)
    models = configured.load(config)
    # A fixed id lets the broker drop the dead connection after a power cut before its will can overwrite "online".
    connector = Connector(config.broker, config.topic("agent"), will=availability(config, online=False))

    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    clock = SimulatedClock(arguments.simulated_clock) if arguments.simulated_clock else SystemClock()
    with (
        closing(Store(config.storage_directory)) as store,
        claiming(store.path.parent),
        closing(Link(connector)) as link,
    ):
        log.info("site %s: model %s, publishing under %s", config.site.id, models.power.id, config.topic(""))
        if not config.devices:
            log.warning("%s has no [[device]], so forecasts will rest on no readings", config.path)
        if arguments.simulated_clock:  # or simulated hours would pass during the handshake
            link.online.wait(10)
        Agent(config, models, store, link, clock).run(lambda: bool(signals))


def _watch(arguments: Namespace) -> None:
    with suppress(KeyboardInterrupt):
        watch(configs.load(arguments.config), arguments.once, arguments.json)


def _export(arguments: Namespace) -> None:
    config = configs.load(arguments.config)
    with closing(Store(config.storage_directory, read_only=True)) as store:
        check_output(arguments.out, config.path, config.model_path, store.path)
        if not (quantities := store.quantities()):
            raise SunaheadError(f"{store.path}: holds no readings yet; sunahead watch shows the state of each device")
        with replacing(arguments.out) as out:
            rows = write_history(out, store, quantities)
    print(f"Wrote {rows:,} rows to {arguments.out}", file=sys.stderr)
