"""Subscribe to a site, and show its forecast."""

import json
import shutil
import sys
from datetime import datetime
from queue import Empty, Queue
from typing import Any

import numpy as np

from sunahead import chart
from sunahead.config import Config
from sunahead.errors import SunaheadError
from sunahead.mqtt.client import Connector, Message
from sunahead.mqtt.link import Link
from sunahead.times import from_iso

TOPICS = ("availability", "status", "forecast")
PATIENCE_SECONDS = 10.0
SETTLE_SECONDS = 0.2
CLEAR_SCREEN = "\x1b[H\x1b[2J"
READINGS = {"fresh": "fresh readings", "stale": "stale readings", "none": "no daylight readings yet"}


def watch(config: Config, once: bool, as_json: bool) -> None:
    inbox: Queue[Message] = Queue(maxsize=100)
    link = Link(Connector(config.broker, "", will=None), [config.topic(name) for name in TOPICS], inbox.put)
    latest: dict[str, bytes] = {}
    shown = None
    try:
        while True:
            if not _take_news(inbox, latest, None if latest.get("forecast") else PATIENCE_SECONDS):
                where = f"{config.topic('forecast')} at {config.broker.host}:{config.broker.port}"
                problem = f"no forecast on {where}: {link.problem or 'is the agent running?'}"
                if once:
                    raise SunaheadError(problem)
                print(f"Waiting: {problem}", file=sys.stderr)
            elif latest.get("forecast") and (text := _show(config, latest, as_json)) != shown:
                redraw = sys.stdout.isatty() and not (once or as_json)
                print(CLEAR_SCREEN * redraw + (shown := text), flush=True)
                if once:
                    return
    finally:
        link.close()


def _take_news(inbox: Queue[Message], latest: dict[str, bytes], timeout: float | None) -> bool:
    """Wait for a message, and take those that come with it, up to one for each topic."""
    for count in range(len(TOPICS)):
        try:
            message = inbox.get(timeout=SETTLE_SECONDS if count else timeout)
        except Empty:
            return count > 0
        name = message.topic.rpartition("/")[2]
        latest[name] = message.payload
        if name == "forecast":  # subscribed last, so the other retained topics are in by now
            break
    return True


def _show(config: Config, latest: dict[str, bytes], as_json: bool) -> str:
    try:
        forecast = json.loads(latest["forecast"])
        if as_json:
            return json.dumps(forecast, separators=(",", ":"))
        lines = _describe(config, forecast) + _health(latest)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError, OverflowError):
        raise SunaheadError(f"what is on {config.topic('#')} is not from Sunahead; check prefix under [mqtt]") from None
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _describe(config: Config, forecast: dict[str, Any]) -> list[str]:
    slots, basis, timezone = forecast["slots"], forecast["basis"], config.site.timezone
    edges = np.array([from_iso(slot["start"]) for slot in slots] + [from_iso(slots[-1]["end"])])
    curves = np.array([[slot[key] for slot in slots] for key in ("power_w", "p10_w", "p90_w")], dtype=float)
    issued = datetime.fromtimestamp(from_iso(forecast["issued_at"]), timezone)
    method = "clear-sky persistence" if basis["method"] == "persistence" else f"{basis['method']} {forecast['model']}"
    missing = f", without {', '.join(basis['sensors_missing'])}" if basis["sensors_missing"] else ""
    power, low, high = (chart.watts(value) for value in curves[:, 0])
    today, left, tomorrow = (
        chart.kilowatt_hours(forecast[f"{name}_kwh"]) for name in ("today", "today_remaining", "tomorrow")
    )
    return [
        f"{forecast['site']}, {issued:%a %d %b %H:%M %Z}: {method} on {READINGS[basis['readings']]}"
        + missing * (basis["readings"] == "fresh"),
        f"Now {power} ({low} to {high})   Today {today} ({left} to come)   Tomorrow {tomorrow}",
        "",
        *chart.draw(edges, curves, None, timezone, min(shutil.get_terminal_size().columns, 140)),
        "",
    ]


def _health(latest: dict[str, bytes]) -> list[str]:
    if latest.get("availability") == b"offline":
        return ["The agent is offline; this is the last forecast that it made."]
    devices = json.loads(latest.get("status") or b"{}").get("devices", {})
    return [
        f"{name}: {device['state']}" + (f" (last fault: {device['last_fault']})" if device["last_fault"] else "")
        for name, device in devices.items()
    ]
