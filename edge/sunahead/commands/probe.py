"""`sunahead probe`: show each device's live values, or why there are none."""

import math
import sys
import time
from argparse import Namespace
from contextlib import closing, suppress
from datetime import datetime

from sunahead.base.errors import InputError, SunaheadError, excerpt, printable, suggest
from sunahead.commands.listening.listener import Listener
from sunahead.commands.listening.payloads import payload_text
from sunahead.commands.listening.survey import check_filter, survey
from sunahead.config.file import Config, load_config
from sunahead.sources.device import Device

SECONDS_WITHOUT_TERMINAL = 15
REPEAT_VALUES_SECONDS = 1.0
REPEAT_MESSAGE_SECONDS = 10.0
REPEAT_FAULT_SECONDS = 30.0
REPORT_SILENCE_AFTER_SECONDS = 5.0
LABELS = {"ok": "ok", "retained": "note", "busy": "FAILED", "failed": "FAILED"}


def run(arguments: Namespace) -> None:
    seconds = arguments.seconds
    if seconds is None and not sys.stdout.isatty():
        seconds = SECONDS_WITHOUT_TERMINAL
    config = load_config(arguments.config)
    if arguments.topic is None:
        probe(config, seconds, arguments.device)
        return
    check_filter(arguments.topic)
    print(f"{arguments.topic} on {config.broker.address}: each topic's retained message, and its first live one")
    _print_duration(seconds)
    survey(config.broker, arguments.topic, seconds)


def probe(config: Config, seconds: float | None, device_name: str | None = None) -> None:
    """Print values and faults as they come, until Ctrl-C or for `seconds`. Fails if a device gave nothing."""
    devices = _choose_devices(config, device_name)
    width = max(len(device.name) for device in devices)
    for device in devices:
        print(f"{device.name:{width}}  {_place(config, device)}")
    _print_duration(seconds)
    with closing(Listener(config, devices)) as listener:
        with suppress(KeyboardInterrupt):
            _print_live(config, listener, seconds, width)
        results = {device.name: listener.result(device.name) for device in devices}

    print()
    for device in devices:
        result = results[device.name]
        remedy = "; stop it first, or use sunahead watch" if result.state == "busy" else ""
        print(f"{device.name:{width}}  {LABELS[result.state]:6}  {result.text}{remedy}", flush=True)
        for note in filter(None, (*result.notes, device.caution)):
            print(f"{device.name:{width}}  {'note':6}  {note}", flush=True)
    if failed := [excerpt(name) for name, result in results.items() if result.state in ("busy", "failed")]:
        raise SunaheadError(f"no readings from {', '.join(failed)}")


def _choose_devices(config: Config, device_name: str | None) -> list[Device]:
    names = [device.name for device in config.devices]
    if not names:
        remedy = "add one, as in config.example.toml, or see what the broker has with --topic '#'"
        raise InputError(f"{config.path}: has no [[device]]; {remedy}")
    if device_name is not None and device_name not in names:
        raise InputError(f"{config.path}: has no device {excerpt(device_name)}; {suggest(device_name, names)}")
    return [device for device in config.devices if device_name in (None, device.name)]


def _place(config: Config, device: Device) -> str:
    if device.topic:
        return f"{device.topic} on {config.broker.address}"
    if device.is_modbus_tcp and device.bus_address:
        _, unit = device.bus_address
        return f"{device.port}, {unit}"
    return device.port if device.is_network else f"{device.port} at {device.serial_settings}"


def _print_duration(seconds: float | None) -> None:
    print("Listening until Ctrl-C" if seconds is None else f"Listening for {seconds:g} s", end="\n\n", flush=True)


def _print_live(config: Config, listener: Listener, seconds: float | None, name_width: int) -> None:
    printed_at: dict[tuple[str, str], float] = {}
    started_at = time.monotonic()

    def print_at_most_every(interval_seconds: float, name: str, subject: str, text: str) -> None:
        now = time.monotonic()
        if now - printed_at.get((name, subject), -math.inf) >= interval_seconds:
            printed_at[name, subject] = now
            print(f"{datetime.now(config.site.timezone):%H:%M:%S}  {name:{name_width}}  {printable(text)}", flush=True)

    for all_news in listener.news(seconds):
        for name, news in all_news.items():
            findings = listener.probes[name].findings
            if news.message:
                kind = "retained" if news.message.retain else "message"
                print_at_most_every(REPEAT_MESSAGE_SECONDS, name, kind, f"{kind}: {payload_text(news.message.payload)}")
            for fault in news.faults:
                print_at_most_every(REPEAT_FAULT_SECONDS, name, fault.name, f"! {fault.detail}")
            if news.has_told:
                # A state comes just after its values, so it has a subject of its own, or it would not be shown.
                subject = f"values {bool(findings.is_limited)} {bool(findings.unavailable)}"
                print_at_most_every(REPEAT_VALUES_SECONDS, name, subject, listener.result(name).text)
                for doubt in findings.doubts:
                    print_at_most_every(REPEAT_FAULT_SECONDS, name, "doubt", f"! {doubt}")
            is_overdue = time.monotonic() - started_at >= REPORT_SILENCE_AFTER_SECONDS
            if is_overdue and not (findings.values or findings.unavailable or findings.checker.last_fault):
                print_at_most_every(REPEAT_FAULT_SECONDS, name, "silence", f"so far: {listener.result(name).text}")
