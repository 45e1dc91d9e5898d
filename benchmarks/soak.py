"""Run the real agent through simulated years of faults, with a pty, network sources, weather, SQLite and Mosquitto.

    python benchmarks/soak.py [year | memory | kills] [--days 365] [--kills 100]

`year` draws from every fault. `memory` draws from those that one process lives through, and watches its memory.
`kills` kills the agent again and again. Each ends with an error if a row is lost, misdated, undelivered or reordered,
or if a forecast is invalid.
"""

import argparse
import os
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from random import Random

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from processes import own_mib
from soaking.faults import WHILE_RUNNING, WITH_RESTART
from soaking.site import SoakedSite

from sunahead.base.errors import SunaheadError
from sunahead.base.times import DAY, HOUR, MINUTE
from support.sites import START

# Quarter-hour rows keep the year to some minutes.
ROW_SECONDS = 15 * MINUTE
MONTH_SECONDS = 30 * DAY
MAX_GROWTH_MIB = 2
MAX_LOSS_SECONDS = 300
# A source or the weather that is missing from more than this share has hardly been soaked.
MAX_MISSING_SHARE = 0.5


def run_faults(site: SoakedSite, days: int, faults: Sequence[Callable[[SoakedSite, Random], None]]) -> list[float]:
    """Play the faults in a new order again and again, and return the agent's own memory after each month."""
    rng = Random(0)
    counts: Counter[str] = Counter()
    monthly_mib: list[float] = []
    to_come = []
    site.run(DAY // ROW_SECONDS)
    while site.time < START + days * DAY:
        to_come = to_come or rng.sample(faults, len(faults))
        fault = to_come.pop()
        counts[fault.__name__] += 1
        fault(site, rng)
        site.wait_until_online()
        site.run(rng.randint(1, 200))
        site.note_committed()
        if (site.time - START) // MONTH_SECONDS > len(monthly_mib):
            monthly_mib.append(own_mib(site.agent.pid))
    print(f"{days} days, with {counts.total()} faults: {dict(counts)}")
    return monthly_mib


def count_failures(site: SoakedSite) -> dict[str, int]:
    checker = site.checker
    site.run(DAY // ROW_SECONDS)
    with suppress(AssertionError):
        site.wait_until(lambda: checker.arrived[site.stored_intervals()].all())
    salvages = site.status["store"]["salvage"]
    site.stop()

    numbers = site.stored_intervals()
    start, temp_air_c, humidity_pct = site.stored("start_s, temp_air_c, humidity_pct")
    lost = site.committed.sum() - site.committed[np.unique(numbers)].sum()
    counted = sum(salvage["lost_rows"] for salvage in salvages)
    print(f"{len(numbers):,} rows and {checker.counts['forecast']:,} forecasts")
    print(f"{len(salvages)} bad pages cost {lost} rows, and status counts {counted}")
    missing_shares = {
        "Modbus TCP": np.isnan(temp_air_c).mean(),
        "the MQTT source": np.isnan(humidity_pct).mean(),
        "weather": 1 - checker.counts["with weather"] / checker.counts["forecast"],
    }
    print("Without", ", ".join(f"{name}: {share:.0%}" for name, share in missing_shares.items()))
    return {
        "committed rows lost, beyond those on bad pages": max(int(lost) - site.rows_on_bad_pages, 0),
        "lost rows that status does not count": max(int(lost) - counted, 0),
        "misdated rows": int((start != START + ROW_SECONDS * numbers).sum()),
        "rows never delivered": int((~checker.arrived[numbers]).sum()),
        "rows out of order": checker.counts["out of order"],
        "invalid forecasts": checker.counts["invalid"],
        "idle sources": sum(int(share > MAX_MISSING_SHARE) for share in missing_shares.values()),
    }


def run_year(stack: ExitStack, folder: Path, days: int) -> dict[str, int]:
    site = SoakedSite(stack, folder, days, ROW_SECONDS, issue_seconds=3 * HOUR)
    run_faults(site, days, WHILE_RUNNING + WITH_RESTART)
    return count_failures(site)


def run_memory(stack: ExitStack, folder: Path, days: int) -> dict[str, int]:
    site = SoakedSite(stack, folder, days, ROW_SECONDS, issue_seconds=3 * HOUR)
    monthly_mib = run_faults(site, days, WHILE_RUNNING)
    print("The agent's own memory by month, MiB:", " ".join(f"{mib:.1f}" for mib in monthly_mib))
    grown = sum(mib - monthly_mib[0] >= MAX_GROWTH_MIB for mib in monthly_mib)
    return count_failures(site) | {f"months with {MAX_GROWTH_MIB} MiB more than the first": grown}


def run_kills(stack: ExitStack, folder: Path, count: int) -> dict[str, int]:
    """Kill the agent while it follows the clock as fast as it can, so that most kills land in real work."""
    site = SoakedSite(stack, folder, days=count, row_seconds=MINUTE, issue_seconds=30 * MINUTE)
    rng = Random(0)
    lost = worst_seconds = 0
    for _ in range(count):
        began = site.time
        threading.Timer(rng.uniform(0.02, 0.6), site.agent.kill).start()
        with suppress(SunaheadError):
            site.run(DAY // MINUTE)
        site.agent.wait()
        numbers = site.stored_intervals()
        lost += int(site.committed.sum() - site.committed[np.unique(numbers)].sum())
        stored_until = max([began, *(START + MINUTE * (numbers + 1)).tolist()])
        worst_seconds = max(worst_seconds, site.time - stored_until)
        site.cut_power(rows=2)
        site.start()
    print(f"{count} kills, {site.committed.sum():,} rows, {site.checker.counts['forecast']:,} forecasts")
    print(f"The most that one kill cost: {worst_seconds} s of readings")
    return {
        "committed rows lost": lost,
        "kills that cost over five minutes": int(worst_seconds > MAX_LOSS_SECONDS),
        "databases set aside": len(list(site.config.storage.directory.glob("damaged-*"))),
        "invalid forecasts": site.checker.counts["invalid"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("year", "memory", "kills"), nargs="?")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--kills", type=int, default=100)
    options = parser.parse_args()
    for name, run in {"year": run_year, "memory": run_memory, "kills": run_kills}.items():
        if options.part in (None, name):
            amount = options.kills if name == "kills" else options.days
            with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
                try:
                    failures = run(stack, Path(folder), amount)
                except (SunaheadError, AssertionError):
                    print(Path(folder, "agent.log").read_text()[-3000:])
                    raise
            print(failures)
            if any(failures.values()):
                sys.exit("failed: each of these counts must be 0")


if __name__ == "__main__":
    main()
