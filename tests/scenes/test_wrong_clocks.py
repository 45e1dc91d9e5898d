"""The clock is years behind, a little slow or a year ahead. No true row is hidden, and no step of the loop grows."""

import json
import tracemalloc
from contextlib import closing
from dataclasses import replace

import pytest

from sunahead.base.clock import ClockState
from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso, iso
from sunahead.storage import redating
from sunahead.storage.database import MAX_ROWS_AN_INTERVAL, Database
from sunahead.weather.cache import WeatherCache, WeatherStatus
from support.brokers import Broker
from support.fleet import NOW, ROW_SECONDS, BackgroundAgent, TrustingAgent
from support.needs import eventually
from support.sites import configured, open_store
from support.stepped import SteppedAgent
from support.stores import fill_minutes, finish_upkeep, query

YEAR = 365 * DAY
NOON = NOW + 12 * HOUR
TO_2000 = from_iso("2000-01-01T12:00") - NOON
TRUSTED = ClockState(boot=1, offset=0, trusted=True)
UNSYNCED = replace(TRUSTED, trusted=False)


@pytest.fixture
def config(tmp_path):
    return configured(tmp_path)


def store_rows(config, clock_state, *starts, power_w=1.0):
    with closing(open_store(config, clock_state)) as store:
        for start in starts:
            store.add(Reading(start, start + MINUTE, {"power_w": power_w}), 0)
        for entry in store.next_unsent(99):
            store.mark_sent(entry, store.generation)


def reboot(stepped, error, trusted=False):
    stepped.clock.booted = stepped.clock.true_time
    stepped.clock.error, stepped.clock.trusted = error, trusted


def test_memory_does_not_depend_on_the_date(tmp_path):
    fill_minutes(tmp_path / "state ?#", NOON, 100 * 1440)
    with closing(SteppedAgent(tmp_path, Broker(tmp_path).port, NOON + YEAR, average=60)) as stepped:
        for error in (0, TO_2000 - YEAR):
            stepped.stop()
            reboot(stepped, error)
            tracemalloc.start()
            stepped.start()
            _, peak_bytes = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            assert peak_bytes < 5_000_000  # all the rows would take 23 MB


@pytest.mark.parametrize("step", [120, -120, 20])
def test_a_correction_moves_the_newest_rows_first_and_outlasts_a_power_cut(config, step):
    folder, rows = config.storage.directory, 6 * redating.BATCH_ROWS
    fill_minutes(folder, NOON, rows, unsynced_clock=UNSYNCED)
    before = query(folder, "SELECT start_s, power_w FROM readings ORDER BY seq")
    shift = round(step / MINUTE) * MINUTE
    store = open_store(config, UNSYNCED)
    store.redate_unsynced(replace(TRUSTED, offset=step))
    assert query(folder, "SELECT count(*), max(end_s) FROM readings WHERE boot IS NULL") == [(500, NOON + shift)]
    store.update(NOON, 0)
    assert query(folder, "SELECT count(*) FROM readings WHERE boot IS NULL") == [(1000,)]
    store._let_go()

    with closing(open_store(config, ClockState(boot=2, offset=YEAR, trusted=False))) as store:
        finish_upkeep(store)
        assert store.revision == 1
    assert query(folder, f"SELECT start_s - {shift}, power_w FROM readings WHERE boot IS NULL ORDER BY seq") == before


def test_the_agent_forecasts_on_time_while_it_re_dates_half_a_year(tmp_path, broker, subscriber):
    folder = tmp_path / "state ?#"
    fill_minutes(folder, NOON, 183 * 1440, unsynced_clock=ClockState(NOON, NOON - 120, trusted=False))
    with closing(SteppedAgent(tmp_path, broker.port, NOON, average=60)) as stepped:
        forecast = eventually(lambda: subscriber.payloads("forecast"))[0]
        ((moved,),) = query(folder, "SELECT count(*) FROM readings WHERE boot IS NULL")
        assert (forecast["issued_at"], forecast["basis"]["readings"]) == (iso(NOON), "fresh")
        assert 0 < moved <= 2 * redating.BATCH_ROWS
        stepped.run(1)
        assert stepped.agent._learning.learner.status().days == 0


def test_rows_from_2000_are_not_pruned_while_they_wait_to_be_re_dated(config):
    rows = 5 * redating.BATCH_ROWS
    fill_minutes(config.storage.directory, NOON + TO_2000, rows, unsynced_clock=replace(UNSYNCED, offset=TO_2000))
    with closing(open_store(config, TRUSTED)) as store:
        store.add(Reading(NOON, NOON + MINUTE, {"power_w": 1.0}), 0)
        for _ in range(8):
            store.update(NOON + MINUTE, HOUR)
        assert len(store.between(NOON - 9 * DAY, NOON)) == rows


@pytest.mark.parametrize(("new_rows", "left"), [(1, 3001), (1441, 1441)])
def test_a_trusted_clock_that_leaps_ahead_prunes_nothing_until_it_has_lasted_a_day(config, new_rows, left):
    fill_minutes(config.storage.directory, NOON, 3000)
    fill_minutes(config.storage.directory, NOON + 9 * YEAR, new_rows - 1)
    with closing(open_store(config, TRUSTED)) as store:
        store.add(Reading(NOON + 9 * YEAR, NOON + 9 * YEAR + MINUTE, {"power_w": 1.0}), 0)
        store.update(NOON + 9 * YEAR + MINUTE, HOUR)
    assert query(config.storage.directory, "SELECT count(*) FROM readings") == [(left,)]


def test_export_finishes_a_correction_that_the_agent_had_begun(config, sunahead, tmp_path):
    rows = 3 * redating.BATCH_ROWS
    fill_minutes(config.storage.directory, NOON - DAY, rows, unsynced_clock=replace(UNSYNCED, offset=-DAY))
    open_store(config, TRUSTED)._let_go()
    sunahead("export", "--config", config.path, "--out", tmp_path / "h.csv")
    times = [line.partition(",")[0] for line in (tmp_path / "h.csv").read_text().splitlines()[1:]]
    assert times == [iso(start) for start in range(NOON - rows * MINUTE, NOON, MINUTE)]


def test_a_clock_that_starts_from_one_date_at_every_boot_heaps_up_no_rows(config):
    store_rows(config, TRUSTED, NOON, power_w=7.0)
    for boot in range(2, 30):
        store_rows(config, replace(UNSYNCED, boot=boot), NOON, NOON + MINUTE, power_w=boot)
    assert query(config.storage.directory, "SELECT count(*) FROM readings") == [(2 * MAX_ROWS_AN_INTERVAL,)]
    with closing(Database(config.storage.directory)) as database:
        assert [reading.values["power_w"] for reading in database] == [7, 2]


@pytest.mark.parametrize("is_trusted", [False, True])
@pytest.mark.parametrize("error", [YEAR, 3 * DAY, -3 * DAY])
def test_a_row_from_a_wrong_clock_hides_no_true_one(config, error, is_trusted):
    store_rows(config, TRUSTED, NOON - 3 * DAY, NOON - MINUTE)
    store_rows(config, ClockState(2, 0, is_trusted), NOON + error, power_w=999.0)
    store_rows(config, replace(TRUSTED, boot=3), NOON + MINUTE)
    with closing(open_store(config, replace(TRUSTED, boot=4))) as store:
        for now in (NOON + 3 * DAY + MINUTE, NOON + YEAR + MINUTE):
            store.update(now, 0)
            store.between(now - HOUR, now)
            store.add(Reading(now - MINUTE, now, {"power_w": 1.0}), 0)
            store.update(now, 0)
            assert store.between(now - HOUR, now)["power_w"].tolist() == [1]
        assert store.between(0, NOON + 2 * YEAR)["power_w"].tolist() == [1] * 5


@pytest.fixture
def background(tmp_path, broker, subscriber):
    """With one day's rows, which is quicker than the usual."""
    with closing(BackgroundAgent(lambda: TrustingAgent(tmp_path, subscriber, broker.port))) as site:
        yield site


@pytest.fixture
def agree(background, trainer, sunahead, tmp_path):
    def call():
        """Pull and export, and return the rows that both give."""
        background.do(background.stepped.status)
        tables = []
        for run, command in ((trainer, "pull"), (sunahead, "export")):
            run(command, "--config", background.stepped.config.path, "--out", path := tmp_path / f"{command}.csv")
            header, *lines = (line.split(",") for line in path.read_text().splitlines())
            tables.append([{name: cell for name, cell in zip(header, line, strict=True) if cell} for line in lines])
        assert tables[0] == tables[1]
        return {row["time"]: row for row in tables[0]}

    return call


@pytest.mark.parametrize(
    ("error", "is_trusted", "is_synced_late"),
    [(2 * HOUR, False, False), (2 * HOUR, False, True), (2 * DAY, True, False), (-2 * HOUR, False, False)],
)
def test_pull_and_export_agree_on_the_true_row(background, agree, error, is_trusted, is_synced_late):
    stepped = background.stepped
    contested = NOW + error

    def boot(true_time, error, trusted, values):
        background.sleep()
        stepped.clock.true_time = true_time
        reboot(stepped, error, trusted)
        background.wake()
        start = true_time + error
        background.do(stepped.agent._store.add, Reading(start, start + ROW_SECONDS, values), 0)

    boot(NOW, error, is_trusted, {"power_w": 999.0, "pressure_hpa": 999.0, "wind_direction_deg": 9.0})
    before = agree()[iso(contested)]
    assert (before["power_w"] == "999.0") == (error > 0)
    boot(NOW + ROW_SECONDS, 0, True, {"power_w": 0.0})
    if error > 0:
        boot(contested, 0, not is_synced_late, {"power_w": 5.0})
        agree()
        background.do(setattr, stepped.clock, "trusted", True)
    assert agree()[iso(contested)] == ({"time": iso(contested), "power_w": "5.0"} if error > 0 else before)


def test_pull_and_export_agree_on_an_interval_with_a_restart_in_it(background, agree):
    store = background.stepped.agent._store
    for power_w, missed_seconds, expected in ((500.0, 840, "500.0"), (5000.0, 60, "4700.0")):
        part = Reading(NOW, NOW + ROW_SECONDS, {"power_w": power_w}, missed_seconds=missed_seconds)
        background.do(store.add, part, 0)
        assert agree()[iso(NOW)]["power_w"] == expected


WEATHER = json.dumps([{"start": iso(NOON + hour * HOUR), "ghi_wm2": 500} for hour in range(-2, 60)]).encode()


@pytest.mark.parametrize("error", [TO_2000, -7 * DAY, 2 * DAY, YEAR])
def test_weather_that_came_before_the_clock_was_set_is_used_afterwards(tmp_path, broker, subscriber, error):
    with closing(SteppedAgent(tmp_path, broker.port, NOON)) as stepped:
        stepped.stop()
        subscriber.client.publish("sunahead/roof/weather/set", WEATHER, qos=1, retain=True).wait_for_publish()
        reboot(stepped, error)
        stepped.start()
        eventually(lambda: stepped.agent.step() or stepped.agent._weather.status() != WeatherStatus())
        stepped.clock.error, stepped.clock.trusted = 0, True
        stepped.agent.step()
        eventually(lambda: subscriber.latest("status")["clock"] == {"trusted": True, "steps": 1})
        weather = subscriber.latest("status")["outside_forecast"]
        assert subscriber.latest("forecast")["basis"]["outside_forecast"] == "used"
    assert (weather["state"], weather["problem"]) == ("fresh", None)
    assert (weather["received_at"], weather["until"]) == (iso(NOON), iso(NOON + 60 * HOUR))


@pytest.mark.parametrize("error", [TO_2000, -7 * DAY, 2 * DAY])
def test_such_weather_is_used_after_a_restart_too(tmp_path, error):
    weather = WeatherCache(tmp_path, is_clock_trusted=False)
    weather.receive(WEATHER, NOON + error)
    weather.save()
    weather = WeatherCache(tmp_path)
    assert weather.receive(WEATHER, NOON)
    weather.update(NOON, 0)
    assert (weather.status().state, len(weather.between(0, NOON + YEAR))) == ("fresh", 62)
