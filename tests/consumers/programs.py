"""Start the real Home Assistant and EMHASS, as `make consumers` installs them."""

import csv
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from sunahead.base.times import DAY, HOUR, from_iso, iso
from sunahead_trainer.simulation.broker import HOST
from support.brokers import reserve_port
from support.needs import ROOT, TIMEOUT_SECONDS, eventually
from support.sites import SITE

PEERS = ROOT / ".peers"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}


class HomeAssistant:
    """Call it with the name of one of the commands in home_assistant.py, and its arguments."""

    def __init__(self, folder, broker_port):
        self.folder = folder
        self._port, self._reservation = reserve_port()
        self._arguments = [str(each) for each in (folder, broker_port, self._port)]
        shutil.copytree(ROOT / "custom_components", folder / "custom_components")
        self.start()

    def start(self):
        command = [PEERS / "home-assistant/bin/python", "-P", Path(__file__).with_name("home_assistant.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([*command, *self._arguments], text=True, env=ENVIRONMENT, **pipes)
        self("log")

    def __call__(self, *line):
        print(json.dumps(line), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.communicate(timeout=TIMEOUT_SECONDS)


class _UnitsHandler(BaseHTTPRequestHandler):
    """All that EMHASS asks of Home Assistant."""

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps({"currency": "GBP", "unit_system": {"temperature": "°C"}}).encode())


@contextmanager
def emhass(folder, now, **settings):
    """Yields its port."""
    port, reservation = reserve_port()
    with ExitStack() as stack:
        stack.enter_context(reservation)
        units = stack.enter_context(HTTPServer((HOST, 0), _UnitsHandler))
        threading.Thread(target=units.serve_forever, daemon=True).start()
        stack.callback(units.shutdown)
        secrets = {
            "server_ip": HOST,
            "time_zone": str(SITE.timezone),
            "hass_url": f"http://{HOST}:{units.server_port}/",
        }
        (folder / "secrets.yaml").write_text(json.dumps(secrets))
        (folder / "config.json").write_text(json.dumps({"load_forecast_method": "csv", **settings}))
        half_hours = range(SITE.local_midnight(now), now + 2 * DAY, HOUR // 2)
        (folder / "data_load_forecast.csv").write_text("".join(f"{iso(time)},500\n" for time in half_hours))
        files = {"CONFIG": "config.json", "SECRETS": "secrets.yaml", "OPTIONS": "none", "LEGACY_CONFIG": "none"}
        paths = {f"{name}_PATH": str(folder / file) for name, file in {**files, "DATA": ""}.items()}
        command = [PEERS / "emhass/bin/python", "-m", "emhass.web_server"]
        process = stack.enter_context(subprocess.Popen(command, env={**ENVIRONMENT, **paths, "PORT": str(port)}))
        stack.callback(process.terminate)
        eventually(lambda: process.poll() is not None or _is_listening(port))
        yield port


def planned_pv_w(folder):
    """The PV power in EMHASS's latest plan, by each period's start."""
    with (folder / "opt_res_latest.csv").open() as file:
        return {from_iso(row["timestamp"]): float(row["P_PV"]) for row in csv.DictReader(file)}


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
