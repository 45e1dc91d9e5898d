"""What the kernel says of a process, and the Python that a measured agent runs in."""

import os
import sys
from pathlib import Path

AGENT_PYTHON = os.environ.get("SUNAHEAD_AGENT_PYTHON", sys.executable)


def proc_number(pid: int, file: str, key: str) -> int:
    _, _, rest = Path(f"/proc/{pid}/{file}").read_text().partition(f"\n{key}:")
    return int(rest.split()[0])


def peak_mib(pid: int) -> float:
    return proc_number(pid, "status", "VmHWM") / 1024


def resident_mib(pid: int) -> float:
    return proc_number(pid, "status", "VmRSS") / 1024


def own_mib(pid: int) -> float:
    """Resident memory without the pages of libraries, which the kernel drops and reads again as it likes."""
    return proc_number(pid, "status", "RssAnon") / 1024


def cpu_seconds(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
