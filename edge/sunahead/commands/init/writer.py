"""Gather the answers, write the config, and say what comes next."""

import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write, check_output
from sunahead.commands.init import draft, machine
from sunahead.commands.init.draft import Answers
from sunahead.commands.init.questions import interview
from sunahead.commands.roof_report import array_summaries
from sunahead.commands.site_report import site_slips
from sunahead.config.file import Config, parse_config
from sunahead.protocols.modbus.unit import TCP_SCHEME

REQUIRED_KEYS = ("latitude", "longitude", "capacity_w")
DEVICE_KEYS = ("protocol", "profile", "unit", "baud", "format", "fields", "scale", "hold_seconds")
TOPIC_KEYS = ("quantity", "keepalive_topic")


def run(arguments: Namespace) -> None:
    flags = {key: value for key, value in vars(arguments).items() if key not in ("out", "force", "command")}
    arrays = draft.split_arrays(flags.pop("array", None) or [])
    given = {key: typed.strip() for key, typed in flags.items() if typed is not None}
    init(arguments.out, given | arrays, arguments.force)


def init(path: Path, given: Answers, force: bool) -> None:
    check_output(path)
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: exists already; choose another --out, or replace it with --force")
    if not machine.can_write(path.absolute().parent):
        raise InputError(f"{path}: its folder is not yours to write in; choose another --out, or run this with sudo")
    _check_device_flags(given)

    is_on_network = "topic" in given or "://" in given.get("port", "")
    ports = [] if is_on_network else _show_serial_ports()
    answers = _complete_answers(path, given, ports)
    text = draft.config_text(answers, path)
    config = parse_config(text, path)
    with atomic_write(path) as file:
        file.write(text)
    site = config.site
    print(f"Wrote {path}: {site.id}, {site.capacity_w:,.0f} W at {site.latitude}, {site.longitude}, {site.timezone}")
    for summary in array_summaries(site):
        print(f"  {summary}")
    for note in _notes(config):
        print(f"Note: {note}")
    print("Next:")
    for command in ("check", "probe", "run") if config.devices else ("check", "run"):
        print(f"  sunahead {command} --config {shlex.quote(str(path))}")
    if config.web:
        print(f"While it runs, its page is at {config.web.url}")


def _check_device_flags(given: Answers) -> None:
    """Refuse the mistakes that the config's reader would put in terms of keys that were never typed."""
    if "port" in given and "topic" in given:
        raise InputError("a device has either a --port or a --topic; give one, and add a second device to the file")
    topic_flags = [_flag(key) for key in TOPIC_KEYS if key in given]
    if given.get("protocol") == "mqtt":
        topic_flags.append("--protocol mqtt")
    if topic_flags and "topic" not in given:
        raise InputError(f"{topic_flags[0]} describes a device on the broker; give its --topic, and no --port")
    device_flags = [_flag(key) for key in DEVICE_KEYS if key in given]
    if device_flags and not draft.has_device(given):
        raise InputError(f"{device_flags[0]} describes a device; add its --port, or its --topic")
    if given.get("port", "").startswith(TCP_SCHEME) and not given.keys() & {"profile", "protocol"}:
        raise InputError(f"{TCP_SCHEME} is Modbus TCP; add --profile NAME (see docs/modbus.md), or --protocol sunspec")


def _show_serial_ports() -> list[str]:
    ports = machine.serial_ports()
    print("Serial ports:" if ports else "No serial ports were found.")
    for number, (port, remark) in enumerate(ports.items(), start=1):
        print(f"  {number}. {port} ({remark})" if remark else f"  {number}. {port}")
    return list(ports)


def _complete_answers(path: Path, given: Answers, ports: list[str]) -> Answers:
    """Add defaults to the flags. If a required one is missing, ask questions, which needs a terminal."""
    defaults = {"id": "roof", "timezone": machine.timezone()}
    missing = ", ".join(_flag(key) for key in REQUIRED_KEYS if key not in given)
    if not missing:
        return {**defaults, **given}
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"there is no terminal to ask questions on; give {missing}")
    try:
        return interview(given, defaults, ports, lambda answers: parse_config(draft.config_text(answers, path), path))
    except EOFError:
        raise InputError("the answers ended early, so nothing was written") from None


def _notes(config: Config) -> Iterator[str]:
    yield from site_slips(config.site)
    if not machine.can_write(config.storage.directory):
        yield f"{config.storage.directory} is not yours to write in; to run the agent yourself, change [storage]"
    elif str(config.storage.directory) != draft.SERVICE_STORAGE:
        yield f"readings go to {config.storage.directory}; the systemd service needs {draft.SERVICE_STORAGE} instead"
    for file in (config.model_path, config.broker.password_file):
        if file and not os.access(file, os.R_OK):
            yield f"{file} cannot be read yet; the agent needs it to start"
    yield from filter(None, (device.caution for device in config.devices))
    if not config.devices:
        yield "without a [[device]], forecasts rest on no readings; docs/devices.md shows how to add one"
    if not config.weather:
        yield "without [weather], the agent fetches no weather forecast for tomorrow; docs/weather.md shows how"


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
