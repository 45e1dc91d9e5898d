"""`sunahead-trainer simulate`: play a history as devices on serial ports, for an agent to read."""

import math
import shlex
import tempfile
import time
from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from sunahead.base.errors import InputError
from sunahead.base.files import atomic_write
from sunahead.base.times import DAY, floor, iso
from sunahead.config.file import load_config
from sunahead.web.settings import WebSettings
from sunahead_trainer.commands.common import read_history
from sunahead_trainer.simulation.broker import HOST, free_port
from sunahead_trainer.simulation.devices import SimulatedDevices
from sunahead_trainer.simulation.player import Lockstep, Pace, RealTime, play

CONFIG_NAME = "simulated.toml"
MAX_REAL_PAUSE_SECONDS = 4  # between lines, so that `check` and `probe` soon hear one


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    if config.web:  # on another port, so that no program takes the simulation for the site
        config = replace(config, web=WebSettings(HOST, free_port()))
    series = read_history(arguments.history, config.site, arguments).series
    start = max(arguments.since or 0, int(series.start[0]))
    end = int(series.end[-1]) if arguments.until is None else min(arguments.until, int(series.end[-1]))
    shift_seconds = 0
    if arguments.speed is None:
        # Whole days, so that the history's noon is today's noon.
        shift_seconds = floor(time.time() - start, DAY)
        start = int(time.time()) - shift_seconds
    if start >= end:
        remedy = "change --from or --until"
        if shift_seconds:
            remedy += ", or give --speed to play from the start"
        raise InputError(f"{arguments.history}: has nothing to play between {iso(start)} and {iso(end)}; {remedy}")

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = arguments.dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sunahead-")))
        folder = _require_empty(folder)
        config_path = folder / CONFIG_NAME
        devices = stack.enter_context(closing(SimulatedDevices(folder, series.columns)))
        pace: Pace = RealTime(shift_seconds)
        send_seconds = math.gcd(config.average_seconds, MAX_REAL_PAUSE_SECONDS)
        run_command = ["sunahead", "run", "--config", str(config_path)]
        if arguments.speed is not None:
            pace = stack.enter_context(closing(Lockstep(folder / "clock", arguments.speed)))
            send_seconds = config.average_seconds
            run_command += ["--simulated-clock", str(folder / "clock")]
        with atomic_write(config_path) as out:
            out.write(devices.agent_config(config))

        watch_command = ["sunahead", "watch", "--config", str(config_path)]
        commands = f"  {shlex.join(run_command)}\n  {shlex.join(watch_command)}"
        print(f"The devices are ready. In other terminals, run:\n{commands}", flush=True)
        if config.web:
            print(f"The agent's page is then at {config.web.url}", flush=True)
        if isinstance(pace, Lockstep):
            pace.attach(start)
        print(f"Playing from {iso(start)}; Ctrl-C stops.", flush=True)
        for moment in play(config.site, series, start, end, send_seconds, devices, pace):
            if moment % DAY == 0 or moment >= end:
                print(f"Played up to {iso(moment)}", flush=True)


def _require_empty(folder: Path) -> Path:
    """Make the folder if need be, and return its absolute path. One with files might hold a store of other readings."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder}: holds other files; give --dir a new or empty folder")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used ({error.strerror}); choose another --dir") from None
    return folder.absolute()
