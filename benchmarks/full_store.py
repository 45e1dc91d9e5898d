"""Run the agent on a full store, under a right and a wrong clock, and compare it with a month's store.

    python benchmarks/full_store.py [--rows 5000000] [--runs 3]

Each run is a new process on a new copy of the store, with a pty and Mosquitto. It lasts until the agent has learned,
pruned and verified all that is due. A wrong clock is then set right. It ends with an error if a limit is exceeded.
"""

import argparse
import json
import logging
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from markdown_table import print_header, print_row
from processes import peak_mib

from sunahead.base.clock import ClockState
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso

NOW = from_iso("2026-06-01T12:00")
MONTH_ROWS = 31 * DAY // MINUTE
UNSYNCED_ROWS = 183 * DAY // MINUTE
DAMAGED_ROWS = 365 * DAY // MINUTE
BOOT = 2**59
CLOCK_ERRORS = {"right": 0, "at 2000": from_iso("2000-01-01T12:00") - NOW, "a year ahead": 365 * DAY}
SETTLING_MINUTES = 20
MAX_MEMORY_RATIO = 1.1
MAX_START_RATIO = 2
MAX_PASS_SECONDS = 1


class MovedClock:
    """A clock that is wrong by `error`, and that only the benchmark moves."""

    def __init__(self, error: int) -> None:
        self.error = error
        self.is_trusted = not error
        self.seconds = 0

    def now(self) -> float:
        return NOW + self.error + self.seconds

    def monotonic(self) -> float:
        return self.seconds

    def clock_state(self) -> ClockState:
        return ClockState(BOOT, NOW + self.error, self.is_trusted)


def run_agent(config_path: Path, error: int, pty: int) -> dict[str, float]:
    """The work of the measured process, which loads only what the agent does."""
    from sunahead.agent.allocator import return_freed_memory
    from sunahead.agent.loop import Agent
    from sunahead.agent.service import Setup
    from sunahead.mqtt.connection import BrokerConnection

    return_freed_memory()
    logging.disable(logging.ERROR)
    clock = MovedClock(error)
    setup = Setup.read(config_path)
    connection = BrokerConnection(setup.connector)
    agent = Agent(setup.config, setup.models, connection, clock)
    agent.step()
    figures = {"first_at": time.monotonic(), "first_cpu": time.process_time(), "pass": 0.0, "pass_cpu": 0.0}

    def step() -> None:
        began, cpu_before = time.monotonic(), time.thread_time()
        agent.step()
        figures["pass"] = max(figures["pass"], time.monotonic() - began)
        figures["pass_cpu"] = max(figures["pass_cpu"], time.thread_time() - cpu_before)

    def is_busy() -> bool:
        store = agent._store
        is_verifying = store._upkeep._verify_at <= clock.monotonic()
        return store.is_rewriting or store._is_pruning or is_verifying or agent._learning.is_behind(int(clock.now()))

    for _ in range(2):
        for minute in range(SETTLING_MINUTES):
            os.write(pty, b'{"P": %d, "low": %d}\n' % (3000 + minute, 700 + minute))
            for _ in range(2):
                clock.seconds += MINUTE // 2
                step()
            while is_busy():
                step()
        clock.error, clock.is_trusted = 0, True
    figures["kept"] = sum(salvage.kept_rows for salvage in agent._store.status().salvage)
    figures["cpu"] = time.process_time()
    figures["mib"] = peak_mib(os.getpid())
    agent.close()
    connection.close()
    return figures


def measure(folder: Path, port: int, store: Path, error: int, runs: int) -> dict[str, float]:
    """The median of each figure, but the longest of all passes."""
    from support.sites import configured
    from support.stepped import SETTINGS

    config = configured(folder, "keep_days = 3660\n" + SETTINGS.format(port=port, average=60, issue=60, more=""))
    results = []
    for _ in range(runs):
        shutil.rmtree(config.storage.directory, ignore_errors=True)
        shutil.copytree(store, config.storage.directory)
        os.sync()  # or the agent's first commit would wait for the copy
        logger_end, agent_end = os.openpty()
        (folder / "tty").unlink(missing_ok=True)
        (folder / "tty").symlink_to(os.ttyname(agent_end))
        command = [sys.executable, __file__, "--agent", str(config.path), str(error), str(logger_end)]
        began = time.monotonic()
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, pass_fds=[logger_end], timeout=HOUR).stdout
        os.close(logger_end)
        os.close(agent_end)
        figures = json.loads(output)
        results.append(figures | {"first": figures["first_at"] - began})
    summaries = {name: max if name.startswith("pass") else statistics.median for name in results[0]}
    return {name: summary(result[name] for result in results) for name, summary in summaries.items()}


def make_stores(folder: Path, rows: int) -> list[tuple[str, str, Path, int]]:
    """Each case as the store's name, the clock's name, the store's folder and the clock's error."""
    from support.stores import fill_minutes, overwrite_page, pages_of

    month, full, unsynced, damaged = (folder / name for name in ("month", "full", "unsynced", "damaged"))
    fill_minutes(month, NOW, MONTH_ROWS)
    fill_minutes(full, NOW, rows)
    slow_clock = ClockState(BOOT, NOW - 2 * MINUTE, trusted=False)
    fill_minutes(unsynced, NOW - 2 * MINUTE, UNSYNCED_ROWS, unsynced_clock=slow_clock)
    fill_minutes(damaged, NOW, DAMAGED_ROWS)
    root_page, _ = pages_of(damaged, "readings", "internal")[0]
    overwrite_page(damaged, root_page)
    return [
        ("A month", "right", month, 0),
        *((f"{rows:,} rows", name, full, error) for name, error in CLOCK_ERRORS.items()),
        ("Half a year, unsynced", "corrected by 2 min", unsynced, 0),
        ("A year, root page lost", "right", damaged, 0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--agent", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.agent:
        config_path, error, pty = options.agent
        print(json.dumps(run_agent(Path(config_path), int(error), int(pty))))
        return

    from support.brokers import Broker

    failures = []
    month: dict[str, float] = {}
    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary, Broker(Path(temporary)) as broker:
        folder = Path(temporary)
        print_header("Store", "Clock", "Peak memory", "First forecast (CPU)", "Longest pass (CPU)", "CPU in all")
        for store_name, clock_name, store, error in make_stores(folder, options.rows):
            figures = measure(folder, broker.port, store, error, options.runs)
            month = month or figures
            print_row(
                store_name,
                clock_name,
                f"{figures['mib']:.1f} MiB",
                f"{figures['first']:.2f} s ({figures['first_cpu']:.2f})",
                f"{figures['pass']:.2f} s ({figures['pass_cpu']:.2f})",
                f"{figures['cpu']:.0f} s",
            )
            is_within = {
                "memory": figures["mib"] <= MAX_MEMORY_RATIO * month["mib"],
                "first forecast": figures["first"] <= MAX_START_RATIO * month["first"],
                "longest pass": figures["pass"] <= MAX_PASS_SECONDS,
                "salvaged rows": figures["kept"] >= (DAMAGED_ROWS if store.name == "damaged" else 0),
            }
            failures += [f"{name} ({store_name}, clock {clock_name})" for name in is_within if not is_within[name]]
    if failures:
        sys.exit(f"Outside the limits: {'; '.join(failures)}")


if __name__ == "__main__":
    main()
