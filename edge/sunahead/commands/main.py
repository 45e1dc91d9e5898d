"""The `sunahead` command and its flags. Only the chosen subcommand is imported, so the agent stays small."""

import importlib
import logging
import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from sunahead.commands.program import Program
from sunahead.weather.settings import FORECAST_URL
from sunahead.web.settings import USUAL_LISTEN

CHECKED_PARTS = ("config", "model", "store", "clock", "broker", "weather", "web", "devices")
INIT_EXAMPLE = "--out roof.toml --latitude 50.33 --longitude -4.03 --timezone Europe/London --capacity-w 5000"
INIT_FLAGS = {
    "id": ("NAME", "the site's name in topics; default: roof"),
    "latitude": ("DEGREES", "north is positive"),
    "longitude": ("DEGREES", "east is positive"),
    "timezone": ("ZONE", "default: this computer's"),
    "capacity_w": (
        "WATTS",
        "the AC limit (with a battery, the PV limit), which no forecast exceeds, as in 5200 or 5.2kW",
    ),
    "storage": ("FOLDER", "default: beside the config; for a config in /etc, /var/lib/sunahead"),
    "model": ("FILE", "a trained model, which need not exist yet"),
    "mqtt_host": ("HOST", "default: localhost"),
    "mqtt_port": ("NUMBER", "default: 1883"),
    "username": ("NAME", "for the broker"),
    "password_file": ("FILE", "holds the broker's password"),
    "port": ("PORT", "a device's serial port, tcp://host[:port] for Modbus TCP, or socket://host:port"),
    "topic": ("TOPIC", "in place of a port: where a device publishes on the broker"),
    "protocol": ("NAME", "see docs/devices.md; default: mqtt with a topic, modbus with a profile, else line"),
    "profile": ("NAME", "for modbus, as in eastron-sdm630"),
    "unit": ("NUMBER", "for modbus and sunspec: the device's address; default: the profile's, or 1"),
    "baud": ("NUMBER", "default: the protocol's usual rate"),
    "format": ("NAME", "for line: json, csv or keyvalue; for mqtt with fields: json or keyvalue"),
    "quantity": ("NAME", "for mqtt: what a bare value is; default without fields: power_w"),
    "fields": ("PAIRS", "for line, sdi12 and mqtt: keys or positions, as in power_w=P,ghi_wm2=G"),
    "scale": ("PAIRS", "factors, as in power_w=1000 for kW"),
    "hold_seconds": ("SECONDS", "how long a value stands; default for mqtt: 360"),
    "keepalive_topic": ("TOPIC", "for mqtt: where a Victron GX must hear from the agent"),
}


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: its threads would only cost memory
    program = Program("sunahead", "Solar power forecasts made on site.", _run)

    init = program.bare_command("init", "write a first config, from questions or flags", INIT_EXAMPLE)
    init.add_argument(
        "--out", "--config", type=Path, default="sunahead.toml", metavar="FILE", help="to write; default: %(default)s"
    )
    init.add_argument("--force", action="store_true", help="replace the file if it exists")
    for key, (metavar, meaning) in INIT_FLAGS.items():
        init.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=meaning)
    init.add_argument(
        "--array",
        action="append",
        metavar="TILT,AZIMUTH[,WATTS]",
        help="a plane of the roof, as in 35,SE or 35,135,3.2kW (180 is south); repeat it for each",
    )
    init.add_argument(
        "--weather",
        nargs="?",
        const="open-meteo",
        metavar="URL",
        help="have the agent fetch the weather forecast, which sends the position to Open-Meteo (free for "
        "non-commercial use) or to this server",
    )
    init.add_argument(
        "--web",
        nargs="?",
        const=USUAL_LISTEN,
        metavar="ADDRESS:PORT",
        help=f"have the agent serve its page and API; default: {USUAL_LISTEN}, which only this machine can reach",
    )

    run = program.command("run", "read the devices and publish forecasts", "--config roof.toml")
    run.add_argument("--simulated-clock", type=Path, metavar="SOCKET", help="follow sunahead-trainer simulate")

    check = program.command("check", "say what is wrong with an installation", "--config roof.toml")
    check.add_argument("--only", nargs="+", choices=CHECKED_PARTS, help="examine just these parts")
    check.add_argument("--seconds", type=float, default=15, help="how long to wait for devices; default: %(default)s")

    probe = program.command("probe", "show each device's live values", "--config roof.toml --seconds 20")
    probe.add_argument("--seconds", type=float, help="stop after this long; default: on a terminal at Ctrl-C, else 15")
    subject = probe.add_mutually_exclusive_group()
    subject.add_argument("--device", metavar="NAME", help="just this device")
    subject.add_argument("--topic", metavar="FILTER", help="show what the broker has there instead, as in 'tele/#'")

    watch = program.command("watch", "subscribe, and show the forecast", "--config roof.toml --once")
    watch.add_argument("--once", action="store_true", help="show one forecast and stop")
    watch.add_argument("--json", action="store_true", help="print each forecast, with the status, as a line of JSON")

    export = program.command("export", "write the stored readings", "--config roof.toml --out readings.csv")
    export.add_argument("--out", type=Path, required=True, metavar="HISTORY", help="CSV; gzipped if it ends in .gz")

    summary = "relay Open-Meteo's weather forecast to the agent"
    weather = program.command("weather", summary, "--config roof.toml --every 60")
    weather.add_argument("--every", type=int, metavar="MINUTES", help="keep running, and fetch this often")
    weather.add_argument("--url", default=FORECAST_URL, help="default: the config's [weather] url, or %(default)s")

    program.command("ha-remove", "remove the site's device from Home Assistant", "--config roof.toml")
    return program.run(argv)


def _run(arguments: Namespace) -> None:
    # Only `run` sets up a log. The other commands say in their own words what would be logged.
    logging.getLogger("sunahead").addHandler(logging.NullHandler())
    name = "init.writer" if arguments.command == "init" else arguments.command.replace("-", "_")
    importlib.import_module(f"sunahead.commands.{name}").run(arguments)
