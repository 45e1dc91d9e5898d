"""Hold idle connections to the agent's page and ask for it without pause, and see what that does to the forecasts.

    python benchmarks/page_load.py [--seconds 60] [--idle 200]

The agent runs in real time, with a trained model, a month of readings, seven days of weather and every consumer. An
idle connection that the agent closes is opened again. It ends with an error if a limit is exceeded.
"""

import argparse
import json
import os
import select
import socket
import statistics
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import cycle
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import footprint
from processes import cpu_seconds, peak_mib

from sunahead.base.times import DAY, from_iso
from sunahead.web.settings import WebSettings
from sunahead_trainer.simulation.broker import HOST, free_port
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from sunahead_trainer.simulation.open_meteo import OpenMeteoStandIn
from support.brokers import Broker, Subscriber
from support.needs import eventually
from support.sites import SITE, configured
from support.web import request

ISSUE_SECONDS = 5
MAX_LATE_SECONDS = 1
MAX_ANSWER_SECONDS = 1
PATHS = ("/", "/api/forecast", "/", "/api/status", "/", "/api/evcc", "/", "/api/emhass")


def hold_idle(port: int, count: int, until: float) -> None:
    """Open that many connections, and each second replace those that the agent has closed."""
    connections: list[socket.socket] = []
    while time.monotonic() < until:
        for closed in select.select(connections, [], [], 0)[0]:
            connections.remove(closed)
            closed.close()
        connections += [socket.create_connection((HOST, port)) for _ in range(count - len(connections))]
        time.sleep(1)
    for connection in connections:
        connection.close()


def ask_without_pause(port: int, until: float) -> tuple[list[float], int]:
    """How long each answer took, and how many requests failed."""
    seconds, failures = [], 0
    for path in cycle(PATHS):
        began = time.monotonic()
        if began >= until:
            break
        try:
            failures += request(port, path).status != 200
        except OSError:
            failures += 1
        seconds.append(time.monotonic() - began)
    return seconds, failures


def start_site(stack: ExitStack, folder: Path, port: int) -> tuple[int, Subscriber]:
    """The agent's process id, once it has a weather forecast and has caught up, and a subscriber to its forecasts."""
    broker = stack.enter_context(Broker(folder))
    subscriber = stack.enter_context(Subscriber(broker.port, "+/roof/forecast"))
    days = footprint.TRAINING_DAYS
    series = with_weather_forecast(SITE, generate(SITE, footprint.NOW - days * DAY, days + 10))
    weather = stack.enter_context(closing(OpenMeteoStandIn(series)))
    more = f'[forecast]\ndays = 7\nissue_every_seconds = {ISSUE_SECONDS}\n[mqtt]\nhost = "{HOST}"\nport = {broker.port}'
    base = replace(configured(folder, more), web=WebSettings(HOST, port))
    config, _ = footprint.install(stack, base, series, home_assistant=True, weather_url=weather.url)
    footprint.seconds_to_first_forecast(config, subscriber)  # to compile the modules
    agent = footprint.start_agent(stack, config)
    time.sleep(footprint.SETTLING_SECONDS)
    eventually(lambda: subscriber.latest("forecast")["basis"]["outside_forecast"] == "used", seconds=600)
    return agent.pid, subscriber


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--idle", type=int, default=200)
    options = parser.parse_args()
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        pid, subscriber = start_site(stack, Path(folder), port)
        quiet_mib, cpu_before = peak_mib(pid), cpu_seconds(pid)
        began, until = time.time(), time.monotonic() + options.seconds
        idler = threading.Thread(target=hold_idle, args=(port, options.idle, until))
        idler.start()
        seconds, failures = ask_without_pause(port, until)
        mib, cpu_pct = peak_mib(pid), 100 * (cpu_seconds(pid) - cpu_before) / options.seconds
        idler.join()
        time.sleep(MAX_LATE_SECONDS)
        page_bytes = len(request(port).body)

    wall_offset = time.time() - time.monotonic()  # paho stamps each message by the monotonic clock
    arrivals = {
        from_iso(json.loads(message.payload)["issued_at"]): message.timestamp + wall_offset
        for message in reversed(subscriber.messages)
    }
    due = [each for each in range(int(began) + 1, int(began) + options.seconds + 1) if each % ISSUE_SECONDS == 0]
    late_seconds = max(arrivals.get(each, float("inf")) - each for each in due)
    print(f"{len(seconds):,} requests, of which {failures} failed; the page has {page_bytes / 1000:.0f} kB")
    print(f"An answer took {1000 * statistics.median(seconds):.1f} ms, and {1000 * max(seconds):.0f} ms at most")
    print(f"{len(due)} forecasts were due, and came {1000 * late_seconds:.0f} ms after their time at most")
    print(f"Peak memory: {mib:.1f} MiB, and {quiet_mib:.1f} before. Share of a core: {cpu_pct:.0f} %")
    is_within = {
        "answers": not failures and max(seconds) <= MAX_ANSWER_SECONDS,
        "forecasts": late_seconds <= MAX_LATE_SECONDS,
        "memory": mib <= footprint.EVERYTHING_LIMIT_MIB,
    }
    if not all(is_within.values()):
        sys.exit(f"Outside the limits: {', '.join(name for name in is_within if not is_within[name])}")


if __name__ == "__main__":
    main()
