import gzip
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from sunahead.base.clock import ClockState
from sunahead.base.errors import InputError
from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR
from sunahead.storage.database import Database
from sunahead.storage.schema import FILE_NAME
from sunahead.storage.store import Store, StoreStatus
from support.sites import START, configured, open_store
from support.stores import finish_upkeep

READINGS = [Reading(0, 60, {"power_w": 0.0}), Reading(60, 120, {"ghi_wm2": 7.5}), Reading(300, 360, {"power_w": 2.0})]
TRUSTED = ClockState(boot=1, offset=0, trusted=True)


@pytest.fixture
def config(tmp_path):
    return configured(tmp_path)


def fill(config, readings, clock_state=TRUSTED):
    with closing(open_store(config, clock_state)) as store:
        for reading in readings:
            store.add(reading, 0)


def on_disk(config):
    with closing(Database(config.storage.directory, read_only=True)) as database:
        return list(database)


def execute(config, script):
    config.storage.directory.mkdir(exist_ok=True)
    with closing(sqlite3.connect(config.storage.directory / FILE_NAME)) as connection:
        connection.executescript(script)


def keeping_62_days(config):
    return replace(config, storage=replace(config.storage, keep_days=62))


def minutes(first, count):
    return [Reading(first + 60 * n, first + 60 * n + 60, {"power_w": float(n)}) for n in range(count)]


def test_readings_outlive_the_store_and_keep_missing_apart_from_zero(config):
    fill(config, READINGS)
    with closing(open_store(config, TRUSTED)) as store:
        np.testing.assert_equal(store.between(0, 120)["power_w"], [0, np.nan])
        assert list(store.between(60, 359)) == READINGS[1:2]


def test_a_power_cut_at_any_moment_loses_less_than_five_minutes(config):
    with closing(open_store(config, TRUSTED)) as store:
        kept = []
        for now in range(START, START + HOUR, 10):
            if now % 60 == 0:
                store.add(Reading(now - 60, now, {"power_w": 1}), now)
            store.update(now, now)
            kept.append(max((reading.end for reading in on_disk(config)), default=START - 60))
            assert now + 10 - kept[-1] <= 300
            assert store.between(now - 2 * DAY - HOUR, now).end[-1] == now // 60 * 60
    assert len(set(kept)) <= 16  # and it does not wear the card with a commit for each row


def test_an_interval_seen_twice_is_one_row(config):
    fill(config, [READINGS[0], Reading(0, 60, {"power_w": 9})])
    assert on_disk(config) == READINGS[:1]


def test_a_newer_schema_is_refused_untouched(config):
    fill(config, READINGS)
    path = config.storage.directory / FILE_NAME
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone()[0] >= 1
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="schema version 99"):
        open_store(config, TRUSTED)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "least_kept"),
    [
        (lambda data: data[: len(data) // 2], 400),
        (lambda _: b"", 0),
        (lambda data: bytes(len(data)), 0),
        (lambda data: data[:9000] + bytes(4000) + data[13000:], 880),
        (lambda data: data[:47] + b"\x09" + data[48:], 1000),
        (lambda data: data.replace(b"CREATE INDEX", b"CREATE \xffNDEX"), 1000),
    ],
    ids=["truncated", "emptied", "zeroed", "zeroed in the middle", "unknown format", "schema not UTF-8"],
)
def test_a_damaged_database_is_set_aside_and_a_new_one_begun(config, damage, least_kept):
    path = config.storage.directory / FILE_NAME
    for number in (1, 2):
        fill(config, minutes(START, 1000))
        damaged = damage(path.read_bytes())
        path.write_bytes(damaged)
        fill(config, READINGS)
        assert on_disk(config) == READINGS
        assert (config.storage.directory / f"damaged-{number}" / FILE_NAME).read_bytes() == damaged
    with closing(open_store(config, TRUSTED)) as store:
        assert (store.status().state, store.status().set_aside) == ("ok", ("damaged-1", "damaged-2"))
        finish_upkeep(store)
    salvaged = on_disk(config)[len(READINGS) :]
    assert len(salvaged) >= least_kept
    assert salvaged == [reading for reading in minutes(START, 1000) if reading in salvaged]


def test_damage_that_is_found_while_running(config, monkeypatch):
    monkeypatch.setattr("sunahead.storage.upkeep.MAX_VERIFIED_BYTES", 0)
    fill(config, minutes(START, 1000))
    path = config.storage.directory / FILE_NAME
    data = path.read_bytes()
    path.write_bytes(data[:9000] + bytes(9000) + data[18000:])
    with closing(open_store(config, TRUSTED)) as store:
        store.add(READINGS[0], 0)
        assert list(store.between(0, START + DAY)) == READINGS[:1]
    assert on_disk(config) == READINGS[:1]
    assert (config.storage.directory / "damaged-1").is_dir()


@pytest.mark.parametrize(
    "script",
    [
        "DROP TABLE readings",
        "DROP INDEX outbox",
        "ALTER TABLE readings DROP COLUMN curtailed",
        "PRAGMA user_version = -1",
        "DROP TABLE readings; CREATE TABLE recipes (name); PRAGMA user_version = 0",
    ],
)
def test_a_schema_that_is_not_the_promised_one_is_set_aside_on_opening(config, script):
    fill(config, READINGS)
    execute(config, script)
    with closing(open_store(config, TRUSTED)) as store:
        assert (store.status().state, store.status().set_aside) == ("ok", ("damaged-1",))


def test_additions_to_the_schema_are_not_damage(config):
    fill(config, READINGS)
    execute(config, "ANALYZE; CREATE TABLE backups (time); CREATE INDEX by_power ON readings (power_w)")
    fill(config, [])
    assert on_disk(config) == READINGS


@pytest.mark.parametrize("cell", ["'text'", "x'00ff'", "CAST(x'ff' AS TEXT)"])
@pytest.mark.parametrize("read", [lambda store: store.between(0, DAY), lambda store: store.next_unsent(9)])
def test_a_cell_that_is_not_a_number_is_damage(config, cell, read):
    fill(config, READINGS)
    execute(config, f"UPDATE readings SET power_w = {cell} WHERE seq = 2")
    with closing(open_store(config, TRUSTED)) as store:
        assert len(read(store)) == 0
        assert store.commit()
        assert store.status().set_aside == ("damaged-1",)
        finish_upkeep(store)
        assert (store.status().salvage[0].lost_rows, list(store.between(0, DAY))) == (1, READINGS[::2])


def test_numpy_scalars_are_stored_as_numbers(config):
    fill(config, [Reading(np.int64(0), np.int64(60), {"power_w": np.float32(1.5)})])
    assert on_disk(config) == [Reading(0, 60, {"power_w": 1.5})]


def name_a_missing_column(store, patch):
    patch.setattr("sunahead.storage.database._BY_TIME", "ORDER BY not_migrated_yet")
    store.between(0, DAY)


def use_a_second_thread(store, _):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(store.commit).result()


def close_the_connection(store, _):
    store._database.close()
    store.commit()


def fail_to_read_the_outbox(store, patch):
    patch.setattr("sunahead.storage.database._ALL_COLUMNS", "not_migrated_yet")
    assert (store.next_unsent(9), store.unsent) == ([], 3)


def pass_a_huge_time(store, _):
    store.between(0, 2**70)


def raise_in_our_code(store, patch):
    patch.setattr(Reading, "row", lambda _: int("a fault"))
    store.commit()


@pytest.mark.parametrize(
    "fault",
    [
        name_a_missing_column,
        use_a_second_thread,
        close_the_connection,
        fail_to_read_the_outbox,
        pass_a_huge_time,
        raise_in_our_code,
    ],
)
def test_a_fault_of_ours_is_reported_and_loses_nothing(config, monkeypatch, fault):
    fill(config, READINGS[:2])
    with closing(open_store(config, TRUSTED)) as store:
        store.add(READINGS[2], 0)
        with monkeypatch.context() as patch:
            fault(store, patch)
        assert "a fault in Sunahead" in store.status().problem
        store.update(DAY, 1000)
        assert (store.status(), store.unsent, on_disk(config)) == (StoreStatus("ok", None, ()), 3, READINGS)


def test_a_locked_database_is_reported_and_tried_again(config, monkeypatch):
    monkeypatch.setattr("sunahead.storage.database_file.LOCK_TIMEOUT_SECONDS", 0)
    with closing(open_store(config, TRUSTED)) as store:
        store.add(READINGS[0], 0)
        with closing(sqlite3.connect(config.storage.directory / FILE_NAME)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert not store.commit()
        assert store.status().problem.endswith("database is locked; close the other program that is using it")
        store.update(DAY, 1000)
        assert (store.status(), on_disk(config)) == (StoreStatus("ok", None, ()), READINGS[:1])


def test_a_disk_that_cannot_be_written_is_logged_once_and_tried_again(config, caplog):
    config.storage.directory.write_text("a file in the way, which stops even root")
    with closing(open_store(config, TRUSTED)) as store:
        for number, reading in enumerate(READINGS):
            store.add(reading, 300 * number)
            store.update(0, 300 * number)
        assert (store.status().state, list(store.between(0, DAY))) == ("failing", READINGS)
        assert len(caplog.records) == 1
        config.storage.directory.unlink()
        store.update(0, 1000)
        assert (store.status().state, on_disk(config)) == ("ok", READINGS)


@pytest.mark.parametrize(("trusted", "left"), [(True, 1), (False, 11)])
def test_old_readings_are_pruned_only_if_the_clock_is_trusted(config, trusted, left):
    with closing(open_store(keeping_62_days(config), replace(TRUSTED, trusted=trusted))) as store:
        for reading in minutes(START - 63 * DAY, 10) + minutes(START - 61 * DAY, 1):
            store.add(reading, 0)
        for entry in store.next_unsent(99):
            store.mark_sent(entry, store.generation)
        store.update(START, 1000)
    assert len(on_disk(config)) == left


def test_the_outbox_and_the_database_are_bounded(config, monkeypatch):
    monkeypatch.setattr("sunahead.storage.database.MAX_UNSENT_ROWS", 5)
    monkeypatch.setattr("sunahead.storage.database.MAX_ROWS", 8)
    with closing(open_store(config, TRUSTED)) as store:
        readings = minutes(START, 12)
        for reading in readings:
            store.add(reading, 0)
        store.update(START, 1000)
        assert ([entry.reading for entry in store.next_unsent(99)], store.dropped) == (readings[-5:], 7)
    assert on_disk(config) == readings[-8:]


@pytest.mark.parametrize(
    ("max_rows", "max_unsent", "age_days", "left", "dropped"),
    [(100, 10**6, 1, 100, 0), (10**6, 10**6, 63, 1, 0), (100, 50, 1, 100, 44_950)],
    ids=["too many", "too old", "too many unsent"],
)
def test_pruning_goes_on_in_small_passes(config, monkeypatch, max_rows, max_unsent, age_days, left, dropped):
    monkeypatch.setattr("sunahead.storage.database.MAX_ROWS", max_rows)
    monkeypatch.setattr("sunahead.storage.database.MAX_UNSENT_ROWS", max_unsent)
    fill(config, [])
    first = START - age_days * DAY
    execute(
        config,
        f"""WITH RECURSIVE times(t) AS (SELECT {first} UNION ALL SELECT t + 1 FROM times LIMIT 44999)
            INSERT INTO readings (sent, night_zero, start_s, end_s, power_w)
            SELECT {not dropped}, 0, t, t + 1, 0 FROM times""",
    )
    with closing(open_store(keeping_62_days(config), TRUSTED)) as store:
        store.add(Reading(START - 1, START, {"power_w": 0}), 0)
        rows = []
        for second in range(4):
            store.update(START + second, 1000 + second)
            rows.append(len(store.between(0, START)))
        assert (rows, store.dropped) == ([25_000, 5000, left, left], dropped)
        assert store.unsent == len(store.next_unsent(99))


def test_a_long_backlog_is_marked_as_sent_in_small_passes(config, monkeypatch):
    monkeypatch.setattr("sunahead.storage.database.WRITE_BATCH_ROWS", 4)
    fill(config, minutes(START, 18))
    with closing(open_store(config, TRUSTED)) as store:
        for entry in store.next_unsent(99):
            store.mark_sent(entry, store.generation)
        unmarked = []
        for monotonic in (0, 300, 301):
            store.update(START, monotonic)
            unmarked.append(store._database.count_unsent())
        assert (unmarked, store.next_unsent(99)) == ([18, 14, 10], [])
    with closing(open_store(config, TRUSTED)) as store:
        assert store.unsent == 0


@pytest.fixture
def disk_reads(monkeypatch):
    """The number of rows that each query by time has read from disk."""
    counts = []
    between = Database.between

    def counting(database, after, until):
        series = between(database, after, until)
        counts.append(len(series))
        return series

    monkeypatch.setattr(Database, "between", counting)
    return counts


def open_with_an_hours_cache(config, clock_state=TRUSTED):
    return closing(Store(config.site, config.storage, 60, HOUR, clock_state))


def test_only_queries_within_the_recent_window_come_from_memory(config, disk_reads):
    fill(config, minutes(START - DAY, 1440))
    with open_with_an_hours_cache(config) as store:
        for _ in range(2):
            store.between(START - HOUR, START)
        assert disk_reads == [60, 60]  # there is no window before the first update
        store.update(START, 0)
        for seconds in (60, HOUR, 600):
            assert len(store.between(START - seconds, START)) == seconds // 60
        assert disk_reads == [60, 60, 60]
        for _ in range(2):
            store.between(START - DAY, START - 2 * HOUR)
        assert disk_reads == [60, 60, 60, 1320, 1320]


def test_the_cache_is_loaded_once_and_stays_small(config, disk_reads):
    with open_with_an_hours_cache(config) as store:
        for number, reading in enumerate(minutes(START, 3000)):
            store.add(reading, 0)
            store.update(reading.end, -1)
            if not 100 < number < 2900:  # it must also stay small while nothing asks
                assert len(store.between(reading.end - HOUR, reading.end)) == min(number + 1, 60)
            assert len(store._recent._series) + len(store._recent._unmerged) <= 1060
        assert disk_reads == [0]


def test_the_cache_equals_the_disk_whatever_the_clock_does(config, disk_reads):
    random = np.random.default_rng(0)
    fill(config, minutes(START - 4 * DAY, 8 * 1440), ClockState(boot=0, offset=0, trusted=False))
    now = START
    with open_with_an_hours_cache(config) as store:
        for number in range(300):
            now += int(random.choice([60, 60, 60, 60, 1800, -1800, 20 * HOUR, -20 * HOUR, 2 * DAY, -2 * DAY]))
            end = now + int(random.choice([0, 0, -600, -DAY, 1800, 2 * DAY]))
            store.add(Reading(end - 60, end, {"power_w": -number}), 0)
            store.update(now, -1)
            store.between(now - HOUR, now)
            store.commit()
            assert list(store.between(now - HOUR, now)) == list(store._database.between(now - HOUR, now))
    assert max(disk_reads) <= 60 + 1440


def test_the_cache_follows_rows_that_are_dated_anew(config):
    with open_with_an_hours_cache(config, replace(TRUSTED, trusted=False)) as store:
        store.add(Reading(START - 660, START - 600, {"power_w": 1}), 0)
        store.update(START, 1000)
        assert store.between(START - HOUR, START).end.tolist() == [START - 600]
        store.redate_unsynced(replace(TRUSTED, offset=120))
        store.update(START + 120, 1000)
        assert store.between(START - 1800, START).end.tolist() == [START - 480]


def test_a_failed_read_is_not_cached(config, monkeypatch):
    fill(config, READINGS)
    with open_with_an_hours_cache(config) as store:
        store.update(HOUR, 0)
        with monkeypatch.context() as patch:
            patch.setattr("sunahead.storage.database._BY_TIME", "ORDER BY not_migrated_yet")
            assert not store.between(0, HOUR)
        assert list(store.between(0, HOUR)) == READINGS


def test_a_step_while_the_agent_is_stopped_dates_that_boots_rows_anew(config):
    fill(config, minutes(START, 1), ClockState(boot=1, offset=100, trusted=False))
    fill(config, minutes(START + 60, 1), ClockState(boot=2, offset=500, trusted=False))
    fill(config, [], ClockState(boot=2, offset=500 + HOUR + 7, trusted=True))
    fill(config, [], ClockState(boot=2, offset=0, trusted=False))
    assert [reading.start - START for reading in on_disk(config)] == [0, HOUR + 60]


@pytest.mark.parametrize(("name", "decode"), [("h.csv", bytes), ("h.csv.gz", gzip.decompress)])
def test_export_beside_a_running_agent(tmp_path, sunahead, config, name, decode):
    fill(config, READINGS)
    with closing(open_store(config, TRUSTED)):
        sunahead("export", "--config", config.path, "--out", tmp_path / name)
    assert decode((tmp_path / name).read_bytes()).decode().splitlines() == [
        "time,power_w,ghi_wm2",
        "1970-01-01T00:00:00Z,0.0,",
        "1970-01-01T00:01:00Z,,7.5",
        "1970-01-01T00:05:00Z,2.0,",
    ]


def test_export_explains_an_absent_store_and_never_overwrites_it(tmp_path, sunahead, config):
    assert "run the agent first" in sunahead("export", "--config", config.path, "--out", tmp_path / "h.csv", status=2)
    fill(config, READINGS)
    out = config.storage.directory / FILE_NAME
    assert "is also an input" in sunahead("export", "--config", config.path, "--out", out, status=2)
