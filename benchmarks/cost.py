"""Measure the time and the peak memory of a trainer command.

A child's peak memory starts from its parent's size. So the command is started by this file, run as a small script.
"""

import json
import resource
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """What one process took, including the start of Python."""

    wall_seconds: float
    cpu_seconds: float
    peak_mib: float
    printed_lines: int

    def __str__(self) -> str:
        return f"{self.wall_seconds:.0f} s, {self.peak_mib:.0f} MiB"


def run_trainer(*arguments: object, expected_status: int = 0) -> Cost:
    words = [str(argument) for argument in arguments]
    status, *figures = json.loads(subprocess.check_output([sys.executable, __file__, *words]))
    if status != expected_status:
        sys.exit(f"sunahead-trainer {' '.join(words)}: ended with status {status}, not {expected_status}")
    return Cost(*figures)


if __name__ == "__main__":
    began = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", "sunahead_trainer", *sys.argv[1:]], stdout=subprocess.PIPE, check=False
    )
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = [time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024]
    print(json.dumps([done.returncode, *figures, done.stdout.count(b"\n")]))
