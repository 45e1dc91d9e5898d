import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sunahead.errors import InputError
from sunahead.files import replacing
from sunahead.readings.series import Reading
from sunahead.readings.store import FILE_NAME, Store
from support.sites import SITE_TOML

READINGS = [Reading(0, 60, {"power_w": 0.0}), Reading(60, 120, {"ghi_wm2": 7.5}), Reading(300, 360, {"power_w": 2.0})]


@pytest.fixture
def config(tmp_path):
    (tmp_path / "c.toml").write_text(SITE_TOML + '[storage]\ndirectory = "state ?#"')
    return tmp_path / "c.toml"


def test_readings_outlive_the_store_and_keep_missing_apart_from_zero(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.add(READINGS)
    with closing(Store(tmp_path)) as store:
        assert list(store) == READINGS
        np.testing.assert_equal(store.between(0, 120)["power_w"], [0, np.nan])
        assert list(store.between(60, 359)) == READINGS[1:2]


def test_an_interval_seen_twice_is_one_row_that_loses_nothing(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.add([READINGS[0], Reading(0, 60, {"power_w": 9, "ghi_wm2": 1})])
        assert list(store) == [Reading(0, 60, {"power_w": 0, "ghi_wm2": 1})]


def test_a_newer_schema_is_refused_untouched(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        assert database.execute("PRAGMA user_version").fetchone()[0] >= 1
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="schema version 99"):
        Store(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


@pytest.mark.parametrize(("name", "decode"), [("h.csv", bytes), ("h.csv.gz", gzip.decompress)])
def test_export_beside_a_running_agent(tmp_path, sunahead, config, name, decode):
    with closing(Store(tmp_path / "state ?#")) as store:
        store.add(READINGS)
        sunahead("export", "--config", config, "--out", tmp_path / name)
    assert decode((tmp_path / name).read_bytes()).decode().splitlines() == [
        "time,power_w,ghi_wm2",
        "1970-01-01T00:00:00Z,0.0,",
        "1970-01-01T00:01:00Z,,7.5",
        "1970-01-01T00:05:00Z,2.0,",
    ]


def test_export_explains_an_absent_store_and_never_overwrites_it(tmp_path, sunahead, config):
    assert "run the agent first" in sunahead("export", "--config", config, "--out", tmp_path / "h.csv", status=2)
    with closing(Store(tmp_path / "state ?#")) as store:
        assert "is also an input" in sunahead("export", "--config", config, "--out", store.path, status=2)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with replacing(path) as out:
            out.write("half of the new")
            raise KeyboardInterrupt

    (path := tmp_path / "model.json").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"model.json": "old"}


def test_standard_output_is_appended_to_and_never_replaced(tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("old", file=log, flush=True)
        with replacing(Path(f"/dev/fd/{log.fileno()}")) as out:
            out.write("new")
    assert (tmp_path / "log").read_text() == "old\nnew"
