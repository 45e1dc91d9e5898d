"""Flood one of the agent's MQTT sources, and check that its forecasts, readings and memory do not suffer.

    python benchmarks/flood.py [--seconds 60] [--rate 1000]

The agent runs in real time, with a default model, a month of history and Home Assistant's sensors. It reads two Modbus
TCP units on one connection, two MQTT sources and a serial logger. One of the topics gets `--rate` messages a second.
As for footprint.py, SUNAHEAD_AGENT_PYTHON names the agent's Python, and `make flood` names one with only the agent.
It ends with an error if a limit is missed.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# First, because it puts the tests' support on the path.
import footprint
import processes

# isort: split
from sunahead.base.times import DAY, floor, from_iso
from sunahead.config.file import Config
from sunahead_trainer.simulation.broker import HOST
from sunahead_trainer.simulation.devices import Pty
from sunahead_trainer.simulation.generated import generate
from support.brokers import MOSQUITTO, Broker, Subscriber
from support.devices import pack_registers
from support.fleet import fill_store
from support.modbus_tcp import TcpDevice
from support.needs import eventually
from support.sites import SITE, configured

PERIOD_SECONDS = 5  # of both forecasts and readings
MAX_LATE_SECONDS = 1.0
MIN_RATE_SHARE = 0.99
QUIET_SECONDS = 3 * PERIOD_SECONDS
TICK_SECONDS = 0.005
FLOODED_TOPIC, CALM_TOPIC = "tele/flooded/SENSOR", "solar/ac/power"
# No two sets of these have the same sum. Each is over the standby draw, so that the sum is the same at night.
POWERS_W = {"first": 1600, "second": 800, "flooded": 400, "calm": 200, "logger": 100}
SETTINGS = """
[forecast]
issue_every_seconds = {period}
[readings]
average_seconds = {period}
[model]
path = "model.json"
[mqtt]
host = "{host}"
port = {port}

[[device]]
name = "first"
port = "{modbus}"
protocol = "modbus"
profile = "huawei-hybrid"
poll_seconds = 1
[[device]]
name = "second"
port = "{modbus}"
protocol = "modbus"
profile = "huawei-hybrid"
unit = 2
poll_seconds = 1
[[device]]
name = "flooded"
protocol = "mqtt"
topic = "{flooded}"
fields = {{ power_w = "ENERGY.Power" }}
hold_seconds = {period}
[[device]]
name = "calm"
protocol = "mqtt"
topic = "{calm}"
quantity = "power_w"
hold_seconds = {period}
[[device]]
name = "logger"
port = "tty"
fields = {{ power_w = "P" }}
"""
FLOODED_PAYLOAD = json.dumps(
    {
        "Time": "2026-06-01T13:00:00",
        "ENERGY": {"Total": 312.4, "Yesterday": 3.1, "Today": 1.9, "Power": POWERS_W["flooded"], "Voltage": 238},
    }
)


@dataclass(frozen=True)
class Bench:
    """The agent's process, and what speaks to it and listens to it."""

    pid: int
    logger: Pty
    publisher: Subscriber
    listener: Subscriber


def inverter_registers(name: str) -> dict[int, int]:
    return pack_registers(32064, "i", POWERS_W[name]) | {32089: 0x0200}


def install(folder: Path, broker_port: int, modbus_url: str) -> Config:
    series = generate(SITE, footprint.NOW - footprint.TRAINING_DAYS * DAY, footprint.TRAINING_DAYS + 1)
    (folder / "model.json").write_text(footprint.train_model(configured(folder), series))
    places = {"host": HOST, "port": broker_port, "modbus": modbus_url, "flooded": FLOODED_TOPIC, "calm": CALM_TOPIC}
    config = configured(folder, SETTINGS.format(period=PERIOD_SECONDS, **places))
    fill_store(config.storage.directory, series.between(footprint.NOW - footprint.STORED_DAYS * DAY, footprint.NOW))
    return config


def start_bench(stack: ExitStack, folder: Path) -> Bench:
    broker = stack.enter_context(Broker(folder))
    units = {1: inverter_registers("first"), 2: inverter_registers("second")}
    config = install(folder, broker.port, stack.enter_context(TcpDevice(units)).url)
    logger = stack.enter_context(closing(Pty(folder / "tty")))
    publisher = stack.enter_context(Subscriber(broker.port, "unused"))
    listener = stack.enter_context(Subscriber(broker.port, config.topic("#")))
    footprint.seconds_to_first_forecast(config, listener)  # to compile the modules
    seen = len(listener.on("forecast"))
    agent = footprint.start_agent(stack, config)
    eventually(lambda: len(listener.on("forecast")) > seen)
    return Bench(agent.pid, logger, publisher, listener)


def ticks(seconds: float) -> Iterator[float]:
    """The time that has passed, at short intervals, and lastly `seconds` itself."""
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        yield elapsed
        time.sleep(TICK_SECONDS)
    yield seconds


def feed(bench: Bench, seconds: float, rate: int) -> tuple[float, float]:
    """Keep every source speaking. Returns the flooded topic's real rate, and the agent's share of a core in percent."""
    client = bench.publisher.client
    began = time.monotonic()
    cpu_before = processes.cpu_seconds(bench.pid)
    sent = 0
    calm_sent = 0
    for elapsed in ticks(seconds):
        while sent < rate * elapsed:
            client.publish(FLOODED_TOPIC, FLOODED_PAYLOAD)
            sent += 1
        if calm_sent <= elapsed:
            client.publish(CALM_TOPIC, POWERS_W["calm"])
            bench.logger.send(json.dumps({"P": POWERS_W["logger"]}).encode() + b"\n")
            calm_sent += 1
    bench.publisher.publish(CALM_TOPIC, POWERS_W["calm"])  # once this is acknowledged, the broker has all the others
    elapsed = time.monotonic() - began
    return sent / elapsed, 100 * (processes.cpu_seconds(bench.pid) - cpu_before) / elapsed


def forecast_delays(listener: Subscriber, periods: range) -> list[float]:
    """How long after each period's start its first forecast reached a subscriber. A period without one is left out."""
    to_wall_clock = time.time() - time.monotonic()
    arrivals: dict[int, float] = {}
    for message in listener.on("forecast"):
        issued = from_iso(json.loads(message.payload)["issued_at"])
        arrivals.setdefault(floor(issued, PERIOD_SECONDS), message.timestamp + to_wall_clock)
    return [arrivals[period] - period for period in periods if period in arrivals]


def right_readings(listener: Subscriber, periods: range) -> int:
    powers_w = {from_iso(reading["end"]): reading["power_w"] for reading in listener.payloads("readings")}
    return sum(powers_w.get(period) == sum(POWERS_W.values()) for period in periods)


def report_devices(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """Print each device's status, and return the names of those that are not well."""
    unwell = []
    for name, device in after.items():
        samples = device["samples"] - before[name]["samples"]
        print(f"  {name}: {device['state']}, {samples:,} samples, faults {device['faults'] or 'none'}")
        allowed = {"too_many_messages"} if name == "flooded" else set()
        if device["state"] != "ok" or device["faults"].keys() - allowed:
            unwell.append(name)
    return unwell


def measure(bench: Bench, seconds: int, rate: int) -> list[str]:
    """Print the figures, and return the limits that were missed."""
    listener = bench.listener
    feed(bench, footprint.SETTLING_SECONDS, rate=1)
    _, quiet_core_pct = feed(bench, QUIET_SECONDS, rate=1)
    quiet_mib = processes.peak_mib(bench.pid)
    devices_before = listener.latest("status")["devices"]
    began = time.time()
    real_rate, core_pct = feed(bench, seconds, rate)
    periods = range(floor(began, PERIOD_SECONDS) + PERIOD_SECONDS, int(time.time()) + 1, PERIOD_SECONDS)
    feed(bench, PERIOD_SECONDS + MAX_LATE_SECONDS, rate=1)  # for the last forecast and status

    peak_mib = processes.peak_mib(bench.pid)
    limit_mib = footprint.EVERYTHING_LIMIT_MIB
    delays = forecast_delays(listener, periods)
    longest_delay = max(delays, default=0)
    right = right_readings(listener, periods)
    print(f"Flood: {real_rate:,.0f} messages a second for {seconds} s, of {rate:,} asked for")
    print(f"Memory: {peak_mib:.1f} MiB at peak (limit {limit_mib}), and {quiet_mib:.1f} MiB before the flood")
    print(f"CPU: {core_pct:.1f} % of a core, and {quiet_core_pct:.1f} % before the flood")
    print(
        f"Forecasts: {len(delays)} of {len(periods)}, {1000 * statistics.median(delays or [0]):.0f} ms late at the "
        f"median and {1000 * longest_delay:.0f} ms at most (limit {1000 * MAX_LATE_SECONDS:.0f})"
    )
    print(f"Readings: {right} of {len(periods)} have the right sum, {sum(POWERS_W.values()):,} W")
    unwell = report_devices(devices_before, listener.latest("status")["devices"])
    is_met = {
        "the rate": real_rate >= MIN_RATE_SHARE * rate,
        "memory": peak_mib <= limit_mib,
        "forecasts on time": len(delays) == len(periods) and longest_delay <= MAX_LATE_SECONDS,
        "right readings": right == len(periods),
        "devices without faults": not unwell,
    }
    return [name for name in is_met if not is_met[name]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60, help="of the flood")
    parser.add_argument("--rate", type=int, default=1000, help="messages a second")
    options = parser.parse_args()
    if options.seconds < PERIOD_SECONDS:
        parser.error(f"--seconds must be at least {PERIOD_SECONDS}, so that a forecast falls in the flood")
    if not MOSQUITTO:
        sys.exit("The flood needs Mosquitto; install it")
    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary, ExitStack() as stack:
        # pip compiles what it installs. In a checkout, a first start has to stand in for that.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=f"{temporary}/compiled")
        missed = measure(start_bench(stack, Path(temporary)), options.seconds, options.rate)
    if missed:
        sys.exit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
