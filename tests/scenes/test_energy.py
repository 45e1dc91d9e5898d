"""Energy is conserved across restarts, for any averaging interval and slot length."""

import select
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sunahead.base.checked import CheckedMapping
from sunahead.base.clock import ClockState
from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR, MINUTE, STEP_MINUTES, floor, from_iso, iso
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.models.starter import starter_model
from sunahead.sources.averaging import Averager
from sunahead.sources.device import read_devices
from sunahead.storage.database import Database
from support.needs import TIMEOUT_SECONDS, eventually
from support.sites import SITE, configured, open_store
from support.stepped import SteppedAgent

NOON = from_iso("2026-06-01T12:00")
TRUSTED = ClockState(boot=1, offset=0, trusted=True)
LOGGER = read_devices(CheckedMapping({"device": [{"name": "a", "port": "a", "fields": {"power_w": "P"}}]}, ""), Path())
SAMPLE_SECONDS = 10


def produce(stepped, minutes, power_w):
    for _ in range(minutes):
        stepped.pty.send(b'{"P": %d}\n' % power_w)
        assert select.select(stepped.agent._sources.open_ports, [], [], TIMEOUT_SECONDS)[0]
        stepped.agent.step()
        stepped.clock.true_time += MINUTE
        stepped.agent.step()


@pytest.mark.parametrize("is_reboot", [False, True])
def test_a_restart_one_minute_into_a_quarter_hour(tmp_path, broker, subscriber, is_reboot):
    with closing(SteppedAgent(tmp_path, broker.port, NOON, average=900)) as stepped:
        produce(stepped, 1, 500)
        stepped.stop()
        if is_reboot:  # and the time server answers only after the interval has ended
            stepped.clock.booted, stepped.clock.trusted = stepped.clock.true_time, False
        stepped.start()
        produce(stepped, 14, 5000)
        stepped.clock.trusted = True
        stepped.wait_until_online()
        stepped.drain()
        eventually(lambda: [each["power_w"] for each in subscriber.payloads("readings")][-1:] == [4700])
    assert [(row.start, row.values) for row in stepped.stored()] == [(NOON, {"power_w": 4700})]


def test_half_hour_readings_fill_quarter_hour_slots(tmp_path, broker, subscriber):
    with closing(SteppedAgent(tmp_path, broker.port, NOON - 2 * HOUR, average=1800)) as stepped:
        stepped.wait_until_online()
        for power_w in (4000, 4400, 4600, 5000):
            produce(stepped, 60, power_w)
        eventually(lambda: subscriber.latest("forecast")["issued_at"] == iso(NOON + 2 * HOUR))
    assert sum(filter(None, subscriber.latest("forecast")["measured_today"]["power_w"])) / 4000 == 18


def measure(config, power_w, first, runs):
    """Average the samples into the store. Each run of the agent is a span of samples, and its averaging interval."""
    for (since, until), average_seconds in runs:
        averager = Averager(SITE, average_seconds, LOGGER, first + since * SAMPLE_SECONDS)
        with closing(open_store(config, TRUSTED)) as store:
            for number in range(since, until):
                now = first + number * SAMPLE_SECONDS
                averager.add("a", {"power_w": power_w[number]}, now)
                if reading := averager.advance(now + SAMPLE_SECONDS):
                    store.add(reading, 0)
            if reading := averager.unfinished_reading():
                store.add(reading, 0)


def measured_today_wh(config, step_seconds, average_seconds):
    model = starter_model(SITE, Timing.of(step_seconds, average_seconds), ["power_w"])
    with closing(open_store(config, TRUSTED)) as store:
        forecast = Forecaster(SITE, model, store).issue(NOON + 6 * HOUR, step_seconds, average_seconds)
    return forecast.earlier_start, forecast.measured_w * step_seconds / HOUR


@settings(max_examples=25)
@given(
    average_seconds=st.integers(1, HOUR // SAMPLE_SECONDS).map(lambda samples: samples * SAMPLE_SECONDS),
    step_minutes=st.sampled_from(STEP_MINUTES),
    restarts=st.sets(st.integers(1, 719), max_size=5),
    seed=st.integers(0, 99),
)
@example(average_seconds=1800, step_minutes=15, restarts={6}, seed=0)
@example(average_seconds=3600, step_minutes=5, restarts={1, 2, 300, 359, 360}, seed=0)
@example(average_seconds=420, step_minutes=10, restarts={100}, seed=0)
def test_the_stored_rows_and_todays_slots_hold_the_energy_of_the_samples(
    tmp_path_factory, average_seconds, step_minutes, restarts, seed
):
    config = configured(tmp_path_factory.mktemp("site"))
    # Two hours of power, with enough measured zeros around it to fill the slots at either end.
    first = floor(NOON - 3 * HOUR, average_seconds)
    samples = (floor(NOON + 4 * HOUR, average_seconds) - first) // SAMPLE_SECONDS
    begins = (NOON - HOUR - first) // SAMPLE_SECONDS
    power_w = np.zeros(samples)
    power_w[begins : begins + 720] = np.random.default_rng(seed).uniform(0, 1, 720).cumsum() % 50 * 100
    edges = [0, *sorted(begins + restart for restart in restarts), samples]
    measure(config, power_w.tolist(), first, [(span, average_seconds) for span in pairwise(edges)])

    true_wh = pytest.approx(power_w.sum() * SAMPLE_SECONDS / HOUR, abs=0.01)
    with closing(Database(config.storage.directory)) as database:
        assert sum(row.values["power_w"] for row in database) * average_seconds / HOUR == true_wh
    assert np.nansum(measured_today_wh(config, step_minutes * MINUTE, average_seconds)[1]) == true_wh


@pytest.mark.parametrize(("before", "after"), [(60, 900), (300, 3600), (900, 60), (3600, 300)])
def test_a_restart_that_changes_the_averaging_interval(tmp_path, before, after):
    config = configured(tmp_path)
    power_w = [1000.0] * 390 + [4000.0] * 330
    measure(config, power_w, NOON, [((0, 390), before), ((390, 720), after)])
    assert np.nansum(measured_today_wh(config, 900, after)[1]) == pytest.approx(sum(power_w) / 360)


def test_a_part_that_is_synchronized_before_its_commit_is_joined_too(tmp_path):
    config = configured(tmp_path)
    with closing(open_store(config, TRUSTED)) as store:
        store.add(Reading(NOON, NOON + 60, {"power_w": 100}, missed_seconds=50), 0)
    with closing(open_store(config, ClockState(boot=2, offset=-DAY, trusted=False))) as store:
        store.add(Reading(NOON - DAY, NOON - DAY + 60, {"power_w": 400}, missed_seconds=40), 0)
        store.redate_unsynced(ClockState(boot=2, offset=0, trusted=True))
        assert store.between(0, NOON + DAY)["power_w"].tolist() == [300]


def test_each_quantity_is_joined_in_its_own_way(tmp_path):
    config = configured(tmp_path)
    first = Reading(0, 900, {"wind_direction_deg": 350, "ghi_wm2": 7, "curtailed": 1}, missed_seconds=600)
    second = Reading(0, 900, {"wind_direction_deg": 30, "power_w": 5}, missed_seconds=600)
    with closing(open_store(config, TRUSTED)) as store:
        for reading in (first, second, replace(second, start=DAY, end=DAY + 900)):
            store.add(reading, 0)
    with closing(Database(config.storage.directory)) as database:
        values = {"power_w": 5, "ghi_wm2": 7, "wind_direction_deg": 10, "curtailed": 0.5}
        assert list(database) == [
            Reading(0, 900, values, missed_seconds=300),
            replace(second, start=DAY, end=DAY + 900),
        ]
