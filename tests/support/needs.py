import os
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def skip_for_want_of(what):
    if os.environ.get("SUNAHEAD_NO_SKIPS"):
        pytest.fail(f"{what} is absent, and SUNAHEAD_NO_SKIPS is set")
    pytest.skip(f"{what} is absent")


def reference_site(name):
    if not (folder := SHARED / "data" / "sites" / name).is_dir():
        skip_for_want_of("the reference data in ../shared")
    return folder


def eventually(condition, seconds=30):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value
