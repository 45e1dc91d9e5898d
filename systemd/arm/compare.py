"""Play the same hours into this machine's agent and into another system's, and compare what they publish.

    python systemd/arm/compare.py FOLDER COMMAND...

COMMAND runs a program in the other system, which must see FOLDER under the same path. Each agent learns from a few
stored days, reads two ptys, takes a weather forecast, and is then pushed a model of each family, one an hour.
"""

import json
import math
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from released.samples import RELEASES, unpack
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso, iso
from sunahead.config.file import Config, load_config
from sunahead.mqtt.message import Message
from sunahead.outputs.consumers.catalogue import CONSUMERS
from sunahead_trainer.fleet import keys
from sunahead_trainer.fleet.pushing import push
from sunahead_trainer.fleet.remote import RemoteSite
from sunahead_trainer.simulation import player
from sunahead_trainer.simulation.devices import SimulatedDevices
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from support.brokers import reserve_port
from support.fleet import fill_store
from support.needs import LONG_TIMEOUT_SECONDS, eventually

FIRST_DAY = from_iso("2026-06-01")
STORED_DAYS = 9  # enough for a shade map
START = FIRST_DAY + STORED_DAYS * DAY + 7 * HOUR
ROW_SECONDS = 5 * MINUTE
PUSHED = ("anfis", "outside-forecast", "polynomial", "paper", "svr", "svr-classes", "mlp", "rbfnn")
MAX_RELATIVE_DIFFERENCE = 1e-4
# Payloads are rounded, so the least of differences can move a number by one in its last place.
LAST_PLACES = {"_w": 0.1, "kwh": 0.001, "_mj_m2": 0.01, "_c": 0.01, "rmse_pct": 0.01, "bias_pct": 0.01, "_pct": 0.1}

player.AGENT_TIMEOUT_SECONDS = LONG_TIMEOUT_SECONDS  # emulation is slow


def main() -> int:
    folder, *enter = sys.argv[1:]
    samples = unpack(RELEASES[0], Path(folder, "samples"))
    with mosquitto(enter, Path(folder)) as port:
        here = live_through([sys.executable, "-m", "sunahead"], Path(folder, "here"), samples, port)
        there = live_through([*enter, "sunahead"], Path(folder, "there"), samples, port)
    has_failed = False
    for name, payload in here.items():
        pairs = list(paired_values(payload, there[name]))
        unequal = [pair for pair in pairs if pair[1] != pair[2]]
        wrong = [pair for pair in unequal if not is_close(*pair)]
        print(f"{'FAILED' if wrong else 'PASSED'}: {name}: {len(pairs)} values, {len(unequal)} not identical")
        for key, ours, theirs in (wrong or unequal)[:5]:
            print(f"    {key} is {ours} here, and {theirs} there")
        has_failed |= bool(wrong)
    return int(has_failed)


@contextmanager
def started(*command: object, **options: Any) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def mosquitto(enter: Sequence[str], folder: Path) -> Iterator[int]:
    """Run the other system's broker on loopback, and give its port."""
    port, reservation = reserve_port()
    settings = folder / "mosquitto.conf"
    log = folder / "mosquitto.log"
    settings.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with reservation, log.open("w") as out, started(*enter, "mosquitto", "-c", settings, stderr=out):
        eventually(lambda: " running\n" in log.read_text())
        yield port


def site_config(samples: Path, port: int, prefix: str) -> Config:
    config = load_config(samples / "roof.toml")
    return replace(
        config,
        broker=replace(config.broker, port=port, prefix=prefix),
        radiation_model_path=samples / "models" / "tao-2021.json",
        average_seconds=ROW_SECONDS,
        step_seconds=15 * MINUTE,
        issue_every_seconds=HOUR,
    )


def readings_of(site: Site) -> Series:
    """Generated days, with an outage and an export limit among them, so that the code for faults runs too."""
    series = with_weather_forecast(site, generate(site, FIRST_DAY, STORED_DAYS + 2, row_seconds=ROW_SECONDS))
    day = (series.start - FIRST_DAY) // DAY
    limit_w = 0.3 * site.capacity_w
    is_curtailed = (day == 4) & (series["power_w"] > limit_w)
    power_w = np.select([day == 2, is_curtailed], [0, limit_w], series["power_w"])
    return replace(series, columns={**series.columns, "power_w": power_w, "curtailed": is_curtailed.astype(float)})


def live_through(command: Sequence[str], folder: Path, samples: Path, port: int) -> dict[str, Any]:
    """Run an agent, and return its forecast and learning with each model, and its last estimate of radiation."""
    config = site_config(samples, port, prefix=folder.name)
    site = config.site
    series = readings_of(site)
    hours = [row for row in series.between(START, START + 2 * DAY) if row.start % HOUR == 0]
    weather = [{"start": iso(row.start), "ghi_wm2": row.values["forecast_ghi_wm2"]} for row in hours]
    fill_store(folder, series.between(0, START))

    with ExitStack() as stack:
        devices = stack.enter_context(closing(SimulatedDevices(folder, series.columns)))
        all_consumers = "\n".join(f"{name} = true" for name in CONSUMERS)
        (folder / "c.toml").write_text(devices.agent_config(config).replace("home_assistant = false", all_consumers))
        config = load_config(folder / "c.toml")
        clock = stack.enter_context(closing(player.Lockstep(folder / "clock", math.inf)))
        operator = stack.enter_context(closing(RemoteSite(config, LONG_TIMEOUT_SECONDS)))
        operator.subscribe(map(config.topic, ("forecast", "radiation")))
        arguments = ("run", "--config", config.path, "--simulated-clock", folder / "clock")
        agent = stack.enter_context(started(*command, *arguments))
        clock.attach(START, keep_waiting=lambda: agent.poll() is None)

        def wait_for(name: str, condition: Any) -> Any:
            eventually(lambda: agent.poll() is not None or condition(operator.read(name)), LONG_TIMEOUT_SECONDS)
            assert agent.poll() is None, "the agent has stopped"
            return operator.read(name)

        operator.publish(Message(config.topic("weather/set"), json.dumps(weather).encode(), retain=True))
        wait_for("status", lambda status: status.get("outside_forecast", {}).get("state") == "fresh")
        published = {}
        for number, name in enumerate(("starter", *PUSHED)):
            model_id = name
            if name in PUSHED:
                text = (samples / "models" / f"{name}.json").read_text()
                model_id = json.loads(text)["id"]
                push(operator, keys.load(samples / "test.key"), text)
            first = START + number * HOUR
            end = iso(max(player.play(site, series, first, first + HOUR, ROW_SECONDS, devices, clock)))
            forecast = wait_for("forecast", lambda forecast, end=end: forecast["issued_at"] == end)
            assert (forecast["model"], forecast["basis"]["latest_reading_at"]) == (model_id, end), forecast["basis"]
            assert forecast["tomorrow_kwh"] > 0
            status = wait_for("status", lambda status, end=end: status["time"] == end)
            published[name] = {"forecast": forecast, **{key: status[key] for key in ("alerts", "learning", "accuracy")}}
        published["radiation"] = wait_for("radiation", lambda radiation: radiation["issued_at"] == end)
        clock.close()
        assert agent.wait(LONG_TIMEOUT_SECONDS) == 0
    return published


def paired_values(here: Any, there: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each plain value of two payloads, with its key. Parts that differ in shape are given whole."""
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        for name in here:
            yield from paired_values(here[name], there[name], name)
    elif isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        for pair in zip(here, there, strict=True):
            yield from paired_values(*pair, key)
    else:
        yield key, here, there


def is_close(key: str, here: Any, there: Any) -> bool:
    if not (isinstance(here, float) and isinstance(there, float)):
        return False
    last_place = next((place for ending, place in LAST_PLACES.items() if key.endswith(ending)), 0)
    return math.isclose(here, there, rel_tol=MAX_RELATIVE_DIFFERENCE, abs_tol=1.5 * last_place)


if __name__ == "__main__":
    sys.exit(main())
