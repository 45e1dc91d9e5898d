"""A database goes bad on its SD card. That costs the rows on the bad pages, and no others."""

import errno
import os
import random
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from types import SimpleNamespace

import pytest

from sunahead.base.clock import ClockState
from sunahead.base.series import Reading
from sunahead.base.times import DAY, MINUTE
from sunahead.commands.main import main
from sunahead.storage.database import Database
from sunahead.storage.schema import FILE_NAME, PAGE_BYTES
from support.fleet import NOW
from support.needs import ROOT, eventually
from support.sites import configured, open_store
from support.stepped import SteppedAgent
from support.stores import fill_minutes, finish_upkeep, overwrite_page, pages_of, query

ROWS = 2500
TRUSTED = ClockState(boot=1, offset=0, trusted=True)
GARBAGE = random.Random(0).randbytes(PAGE_BYTES)
NEW = Reading(NOW, NOW + MINUTE, {"power_w": 1.0})


@pytest.fixture
def config(tmp_path):
    config = configured(tmp_path)
    fill_minutes(config.storage.directory, NOW, ROWS)
    return config


@pytest.fixture
def folder(config):
    return config.storage.directory


def rows_in(folder):
    return query(folder, "SELECT start_s, power_w, pressure_hpa, sent FROM readings ORDER BY seq")


def lose_root(folder):
    overwrite_page(folder, pages_of(folder, "readings", "internal")[0][0])


def salvaged(config):
    """Run a store until it has done, and return the status of its last salvage."""
    with closing(open_store(config, TRUSTED)) as store:
        finish_upkeep(store)
        return store.status().salvage[-1]


def test_the_agent_finds_one_bad_page_among_288_000_rows_and_keeps_the_rest(tmp_path, broker, subscriber):
    folder = tmp_path / "state ?#"
    fill_minutes(folder, NOW, 288_000)
    page, page_rows = pages_of(folder, "readings", "leaf")[1000]
    overwrite_page(folder, page, GARBAGE)

    with closing(SteppedAgent(tmp_path, broker.port, NOW, average=60, more="[model]\nlearn = false")) as stepped:
        store = stepped.agent._store
        assert store.status().set_aside == ()  # the first forecast did not wait for the whole file to be read
        stepped.run(20)
        assert store.status().salvage[0].state == "running"
        finish_upkeep(store, NOW + 20 * MINUTE, 20 * MINUTE)
        status = eventually(
            lambda: (
                stepped.agent.step()
                or [each for each in subscriber.payloads("status") if "seem to be lost" in str(each["alerts"])]
            )
        )[0]
        stepped.drain()
    new_rows = status["store"]["salvage"][0]["kept_rows"] - (288_000 - page_rows)  # stored before the page was found
    assert 0 <= new_rows < 20
    counts = {"kept_rows": 288_000 - page_rows + new_rows, "lost_rows": page_rows, "bad_pages": 1}
    assert status["store"]["salvage"] == [{"folder": "damaged-1", "state": "done", **counts}]
    rows = 288_000 - page_rows + 20
    assert query(folder, "SELECT count(*), count(DISTINCT end_s), min(sent) FROM readings") == [(rows, rows, 1)]
    assert (folder / "damaged-1" / FILE_NAME).read_bytes()[(page - 1) * PAGE_BYTES :].startswith(GARBAGE)


@pytest.mark.parametrize("content", [bytes(PAGE_BYTES), b"\x0d\0\0\0\x20" + GARBAGE[5:]], ids=lambda page: page[0])
@pytest.mark.parametrize(
    ("name", "kind", "position"),
    [
        ("readings", "leaf", 0),
        ("readings", "leaf", 70),
        ("readings", "leaf", -1),
        ("readings", "internal", 0),
        ("readings", "internal", 1),
        ("by_time", "leaf", 9),
        ("by_time", "internal", 0),
        ("outbox", "leaf", 0),
        ("sqlite_schema", "internal", 0),
    ],
)
def test_any_page_costs_only_its_own_rows(config, folder, name, kind, position, content):
    before = rows_in(folder)
    page, entries = (1, 0) if name == "sqlite_schema" else pages_of(folder, name, kind)[position]
    overwrite_page(folder, page, content)
    status = salvaged(config)
    after = rows_in(folder)
    lost = entries if (name, kind) == ("readings", "leaf") else 0
    assert (status.kept_rows, status.lost_rows, len(after)) == (ROWS - lost, lost, ROWS - lost)
    assert after == sorted(set(after) & set(before))


@pytest.mark.parametrize("fill", [b"", b"\0"], ids=["cut off", "zeroed"])
@pytest.mark.parametrize("kept_share", [0.2, 0.5, 0.9])
def test_the_loss_of_a_files_end_is_estimated(config, folder, kept_share, fill):
    data = (folder / FILE_NAME).read_bytes()
    kept = data[: int(kept_share * len(data))]
    (folder / FILE_NAME).write_bytes(kept + fill * (len(data) - len(kept)))
    assert salvaged(config).lost_rows == pytest.approx(ROWS - len(rows_in(folder)), rel=0.2)


@pytest.mark.parametrize(("kept_bytes", "status", "text"), [(99_000, 0, "seem to be lost"), (0, 1, "all that it had")])
def test_export_says_what_damage_has_cost(config, folder, tmp_path, capsys, kept_bytes, status, text):
    os.truncate(folder / FILE_NAME, kept_bytes)
    assert main(["export", "--config", str(config.path), "--out", str(tmp_path / "h.csv")]) == status
    assert re.search(f"Warning: {re.escape(str(folder))} holds a damaged database.*{text}", capsys.readouterr().err)


def test_a_later_loss_does_not_count_an_earlier_one_again(config, folder):
    for position in (20, 70, 100):
        page, page_rows = pages_of(folder, "readings", "leaf")[position]
        overwrite_page(folder, page)
        assert salvaged(config).lost_rows == page_rows


def test_scattered_damage_never_stops_the_store_or_comes_back(config, folder):
    rng = random.Random(1)
    data = bytearray((folder / FILE_NAME).read_bytes())
    for _ in range(200):
        data[rng.randrange(len(data))] = rng.randrange(256)
    (folder / FILE_NAME).write_bytes(data)
    assert salvaged(config).kept_rows > 0.9 * ROWS
    with closing(open_store(config, TRUSTED)) as store:
        for _ in range(5):
            store.update(NOW, 7 * DAY)
        assert len(store.between(0, NOW)) > 0.85 * ROWS
        assert (store.status().state, store.status().set_aside) == ("ok", ("damaged-1",))


def test_a_sector_that_cannot_be_read_is_a_bad_page(config, folder, monkeypatch):
    page, page_rows = pages_of(folder, "readings", "leaf")[9]
    lose_root(folder)
    pread = os.pread

    def failing(descriptor, length, offset):
        if offset == (page - 1) * PAGE_BYTES:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, length, offset)

    monkeypatch.setattr(os, "pread", failing)
    assert salvaged(config).lost_rows == page_rows


def test_the_log_is_salvaged_and_deleted_rows_stay_deleted(config, folder, tmp_path):
    kept = tmp_path / "kept"
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as connection:
        connection.executescript("PRAGMA secure_delete = OFF; DELETE FROM readings WHERE seq <= 1500")
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        fill_minutes(folder, NOW + 500 * MINUTE, 500)
        before = rows_in(folder)
        shutil.copytree(folder, kept / "damaged-1")
    shutil.rmtree(folder)
    kept.rename(folder)
    assert (salvaged(config).lost_rows, rows_in(folder)) == (0, before)


@pytest.mark.parametrize("is_progress_lost", [False, True])
def test_a_power_cut_after_every_few_steps_loses_and_repeats_nothing(config, folder, monkeypatch, is_progress_lost):
    monkeypatch.setattr("sunahead.storage.salvage.COPY_PAGES", 16)
    before = rows_in(folder)
    lose_root(folder)
    for number in range(3):
        store = open_store(config, TRUSTED)
        store.add(Reading(NOW + number * MINUTE, NOW + (number + 1) * MINUTE, {"power_w": 1.0}), 0)
        store.commit()
        for _ in range(2):
            store.update(NOW, 0)
        assert store.status().salvage[0].state == "running"
        store._let_go()
        if is_progress_lost:
            (folder / "damaged-1" / "salvage.json").write_text("{")
    assert salvaged(config).kept_rows == ROWS
    assert rows_in(folder) == before + [(NOW + number * MINUTE, 1.0, None, 0) for number in range(3)]


def test_damage_to_the_new_file_in_mid_salvage(config, folder):
    before = rows_in(folder)
    lose_root(folder)
    with closing(open_store(config, TRUSTED)) as store:
        store.add(NEW, 0)
        for _ in range(2):
            store.update(NOW, 0)
    overwrite_page(folder, pages_of(folder, "readings", "leaf")[3][0])
    salvaged(config)
    assert sorted(rows_in(folder)) == [*before, (NOW, 1.0, None, 0)]


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_a_full_disk_holds_the_newest_rows_and_the_rest_follow(config, folder, monkeypatch, is_foreseen):
    fill_minutes(folder, NOW + ROWS * MINUTE, ROWS, sent=False)
    now = NOW + ROWS * MINUTE
    lose_root(folder)
    sent = []

    def send():
        for entry in store.next_unsent(2 * ROWS):
            sent.append(entry.reading.start)
            store.mark_sent(entry, store.generation)

    with closing(open_store(config, TRUSTED)) as store:
        for _ in range(2):
            store.update(now, 0)
        assert store.next_unsent(9) == []  # they would be out of order
        with monkeypatch.context() as patch:
            if is_foreseen:
                patch.setattr("sunahead.storage.upkeep.MIN_SALVAGE_FREE_BYTES", 2**62)
            else:
                store._database._query("PRAGMA max_page_count = 1")  # which means as many as there are
            finish_upkeep(store, now)
            store.add(Reading(now, now + MINUTE, {"power_w": 1.0}), 0)
            send()
            assert store.status().salvage[0].state == "waiting"
            assert len(store.between(now - 600 * MINUTE, now + MINUTE)) == 601
        store._database._query("PRAGMA max_page_count = 100000")
        for _ in range(3):
            finish_upkeep(store, now, DAY)
        send()
        assert (store.status().state, store.status().salvage[0].kept_rows, store.unsent) == ("ok", 2 * ROWS, 0)
    assert sorted(sent) == list(range(NOW, now + MINUTE, MINUTE))
    assert len(rows_in(folder)) == 2 * ROWS + 1


def test_a_salvaged_file_makes_room_for_the_next_salvage(config, folder, monkeypatch):
    before = rows_in(folder)
    for _ in range(2):
        lose_root(folder)
        salvaged(config)
    oldest, newer = (folder / name / FILE_NAME for name in ("damaged-1", "damaged-2"))
    lose_root(folder)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0 if oldest.exists() else 2**40))
    assert (salvaged(config).state, oldest.exists(), newer.exists(), rows_in(folder)) == ("done", False, True, before)


def test_a_folder_that_has_lost_its_file_is_not_used_again(config, folder):
    before = rows_in(folder)
    for name in ("damaged-1", "damaged-2"):
        lose_root(folder)
        assert (salvaged(config).folder, rows_in(folder)) == (name, before)
        (folder / name / FILE_NAME).unlink()


def test_what_an_earlier_release_set_aside_is_salvaged_too(config, folder):
    released = ROOT / "tests" / "released" / "0.1.0" / "storage" / "sunahead.db.gz"
    (folder / "damaged-1").mkdir()
    (folder / "damaged-1" / FILE_NAME).write_bytes(subprocess.check_output(["gzip", "-dc", released]))
    with closing(Database(folder / "damaged-1", read_only=True)) as old, closing(Database(folder)) as new:
        expected = {reading.start for reading in (*old, *new)}
    assert salvaged(config).lost_rows == 0
    assert {row[0] for row in rows_in(folder)} >= expected


def test_export_gives_the_rest_before_during_and_after_the_salvage(config, folder, sunahead, tmp_path):
    def exported():
        sunahead("export", "--config", config.path, "--out", tmp_path / "h.csv")
        return (tmp_path / "h.csv").read_text().splitlines()

    whole = exported()
    page, page_rows = pages_of(folder, "readings", "leaf")[0]
    overwrite_page(folder, page)
    damaged = (folder / FILE_NAME).read_bytes()
    rest = whole[:1] + whole[1 + page_rows :]
    assert exported() == rest
    assert (folder / FILE_NAME).read_bytes() == damaged
    with closing(open_store(config, TRUSTED)) as store:
        for _ in range(2):
            store.update(NOW, 0)
        assert (store.is_rewriting, exported()) == (True, rest)
        finish_upkeep(store)
        assert exported() == rest


def test_a_pull_that_meets_the_damage_waits_and_gets_the_rest(background, trainer, tmp_path, monkeypatch):
    config, history = background.stepped.config, tmp_path / "h.csv"
    folder = config.storage.directory
    background.sleep()
    starts = [row[0] for row in rows_in(folder)]
    page, page_rows = pages_of(folder, "readings", "leaf")[50]
    overwrite_page(folder, page, GARBAGE)
    monkeypatch.setattr("sunahead.storage.upkeep.Upkeep.start", lambda *_: None)
    monkeypatch.setattr(Database, "verify_after", lambda *_: 0)
    monkeypatch.setattr("sunahead.learning.task.LearningTask.is_behind", lambda *_: False)
    background.wake()
    trainer("pull", "--config", config.path, "--out", history)
    times = [line.partition(",")[0] for line in history.read_text().splitlines()[1:]]
    assert len(times) == len(set(times)) == len(starts) - page_rows
    assert (folder / "damaged-1").is_dir()


@pytest.mark.parametrize("kind", ["leaf", "internal"])
def test_the_manuals_recipe_for_recover(config, folder, tmp_path, kind):
    probe = ["sqlite3", ":memory:", "SELECT * FROM sqlite_dbpage"]
    if not shutil.which("sqlite3") or subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("needs an sqlite3 program whose .recover works")
    recipe = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "troubleshooting.md").read_text(), re.DOTALL)[1]
    before = rows_in(folder)
    page, entries = pages_of(folder, "readings", kind)[0]
    overwrite_page(folder, page)
    (tmp_path / "damaged-1").mkdir()
    (folder / FILE_NAME).rename(tmp_path / "damaged-1" / FILE_NAME)
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True)
    (tmp_path / "damaged-100").rename(folder / "damaged-100")
    salvaged(config)
    assert sorted(rows_in(folder)) == before[entries if kind == "leaf" else 0 :]
