"""`sunahead watch`: subscribe to a site, and show its forecast, what it has measured today, and its health."""

import json
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from datetime import date, datetime
from typing import Any

import numpy as np

from sunahead.base.errors import SunaheadError, printable
from sunahead.base.nesting import parse_json
from sunahead.base.numeric import Floats, Ints
from sunahead.base.times import HOUR, from_iso
from sunahead.base.units import format_energy, format_power
from sunahead.commands import chart
from sunahead.commands.weather_report import why_unused
from sunahead.config.file import Config, load_config
from sunahead.mqtt.connection import BrokerConnection
from sunahead.mqtt.connector import Connector
from sunahead.mqtt.message import Message
from sunahead.outputs.status import Status

# A broker sends retained messages in the order of the subscriptions, so with the forecast the others are in.
TOPICS = ("availability", "status", "forecast")
TIMEOUT_SECONDS = 10.0
# The agent publishes a status just after each forecast. It is given this long, so that both are shown at once.
STATUS_SECONDS = 0.2
MAX_WIDTH = 140
# A week would leave a day ten columns, so later days have only their lines, for which the chart gives up rows.
CHART_DAYS = 2
MAX_CHART_ROWS, MIN_CHART_ROWS = 12, 7
CLEAR_SCREEN = "\x1b[H\x1b[2J"
CURVES = ("power_w", "p10_w", "p90_w")
ENERGIES = ("kwh", "p10_kwh", "p90_kwh")
READINGS = {"fresh": "fresh readings", "stale": "stale readings", "none": "no daylight readings yet"}


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    redraws = sys.stdout.isatty() and not (arguments.once or arguments.json)
    shown = None
    with suppress(KeyboardInterrupt), closing(BrokerConnection(Connector(config.broker))) as connection:
        for latest in _updates(config, connection, arguments.once):
            text = _render(config, latest, arguments.json)
            if text != shown:
                print(CLEAR_SCREEN + text if redraws else text, flush=True)
                shown = text
            if arguments.once:
                return


def _updates(config: Config, connection: BrokerConnection, gives_up: bool) -> Iterator[dict[str, bytes]]:
    """The latest payload on each topic, whenever one changes and there is a forecast."""
    latest: dict[str, bytes] = {}
    seen: dict[str, bytes] = {}

    def receive(message: Message) -> None:
        latest[message.topic.rpartition("/")[2]] = message.payload

    for name in TOPICS:
        connection.subscribe(config.topic(name), receive)
    while True:
        if connection.wait_until(lambda: latest.get("forecast") and latest != seen, TIMEOUT_SECONDS):
            connection.wait_until(lambda: latest.get("status") != seen.get("status"), STATUS_SECONDS)
            seen.update(latest)
            yield seen
        elif not latest.get("forecast"):
            cause = connection.problem or "is the agent running?"
            problem = f"no forecast on {config.topic('forecast')} at {config.broker.address}: {cause}"
            if gives_up:
                raise SunaheadError(problem)
            print(f"Waiting: {problem}", file=sys.stderr)


def _render(config: Config, latest: Mapping[str, bytes], as_json: bool) -> str:
    try:
        forecast = parse_json(latest["forecast"])
        availability = latest.get("availability", b"").decode() or None
        if as_json:
            health = {"availability": availability, "status": parse_json(latest.get("status") or b"null")}
            return json.dumps({**forecast, **health}, separators=(",", ":"))
        lines = list(_forecast_lines(config, forecast))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise SunaheadError(f"what is on {config.topic('#')} is not from Sunahead; check prefix under [mqtt]") from None
    status = Status.parse(latest.get("status"))
    weather = status.outside_forecast
    if weather.credit:
        lines.append(f"{weather.credit}: {weather.credit_url}")
    if availability == "offline":
        lines.append("The agent is offline; this is the last forecast that it made.")
    else:
        lines += _health_lines(status)
    return "\n".join(map(printable, lines))


def _forecast_lines(config: Config, forecast: dict[str, Any]) -> Iterator[str]:
    timezone = config.site.timezone
    basis = forecast["basis"]
    issued = datetime.fromtimestamp(from_iso(forecast["issued_at"]), timezone)
    model = "the starter model" if basis["method"] == "starter" else f"{basis['method']} {forecast['model']}"
    readings = READINGS.get(basis["readings"], f"{basis['readings']} readings")
    if basis["sensors_missing"] and basis["readings"] == "fresh":
        readings += f", without {', '.join(basis['sensors_missing'])}"
    yield f"{forecast['site']}, {issued:%a %d %b %H:%M %Z}: {model}, with {readings}"

    power, p10, p90 = [format_power(forecast["slots"][0][key]) for key in CURVES]
    today = format_energy(forecast["today_kwh"])
    remaining = format_energy(forecast["today_remaining_kwh"])
    tomorrow = format_energy(forecast["tomorrow_kwh"])
    yield f"Now {power} ({p10} to {p90})   Today {today} ({remaining} to come)   Tomorrow {tomorrow}"

    edges, curves, measured_w = _chart_data(forecast, config.site.local_midnight(int(issued.timestamp()), CHART_DAYS))
    measured_slots = np.flatnonzero(~np.isnan(measured_w))
    if len(measured_slots):
        last = measured_slots[-1]
        energy = format_energy(float(np.nansum(measured_w * np.diff(edges))) / HOUR / 1000)
        until = datetime.fromtimestamp(int(edges[last + 1]), timezone)
        yield f"Measured {energy} today, and {format_power(measured_w[last])} in the slot up to {until:%H:%M}"
    width = min(shutil.get_terminal_size().columns, MAX_WIDTH)
    days = forecast.get("days", [])
    height = max(MAX_CHART_ROWS - len(days), MIN_CHART_ROWS)
    yield ""
    yield from chart.draw(edges, curves, measured_w if len(measured_slots) else None, timezone, width, height)
    yield ""
    if days:
        labels = [f"{date.fromisoformat(day['date']):%a %d %b}" for day in days]
        yield from chart.draw_days(labels, np.array([[float(day[key]) for key in ENERGIES] for day in days]), width)
        yield ""
    if reason := why_unused(config, forecast):
        yield f"Weather not used: {reason}"


def _chart_data(forecast: dict[str, Any], until: int) -> tuple[Ints, Floats, Floats]:
    """Slot edges from the start of today, the forecast's curves and the measured power, each NaN where it has none."""
    slots = [slot for slot in forecast["slots"] if from_iso(slot["start"]) < until]
    past_w = forecast.get("measured_today", {}).get("power_w", [])
    coming_edges = np.array([from_iso(slot["start"]) for slot in slots] + [from_iso(slots[-1]["end"])])
    step_seconds = coming_edges[1] - coming_edges[0]
    past_edges = coming_edges[0] + step_seconds * np.arange(-len(past_w), 0)
    curves = np.array([[None] * len(past_w) + [slot[key] for slot in slots] for key in CURVES], dtype=float)
    measured_w = np.array(past_w + [None] * len(slots), dtype=float)
    return np.concatenate([past_edges, coming_edges]), curves, measured_w


def _health_lines(status: Status) -> Iterator[str]:
    for name, device in status.devices.items():
        last_fault = f" (last fault: {device.last_fault})" if device.last_fault else ""
        yield f"{name}: {device.state}{last_fault}"
    rmse_pct = status.accuracy.at(60).rmse_pct
    if rmse_pct is not None:
        yield f"An hour ahead, RMSE was {rmse_pct:.1f} % of capacity in the last {status.accuracy.days} days"
    if not status.clock.trusted:
        yield "The agent's clock is not synchronized"
    for alert in status.alerts:
        yield f"ALERT {alert.name}: {alert.text}"
