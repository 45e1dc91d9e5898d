from pathlib import Path

import pytest

from sunahead.base.checked import CheckedMapping
from sunahead.base.series import Reading
from sunahead.base.times import HOUR, MINUTE, from_iso
from sunahead.sources.averaging import Averager
from sunahead.sources.device import read_devices
from support.sites import SITE

NOON, MIDNIGHT = from_iso("2026-06-01T12:00"), from_iso("2026-06-01")
STREAMED = {"fields": {"power_w": "P"}}
POLLED = {"protocol": "sunspec", "poll_seconds": 1.25}
HELD = STREAMED | {"hold_seconds": 100}


def devices(**settings):
    tables = [{"name": name, "port": name, **table} for name, table in settings.items()]
    return read_devices(CheckedMapping({"device": tables}, ""), Path())


LOGGER = devices(logger=STREAMED)
STATION = devices(logger={"fields": {"ghi_wm2": "G"}})


def play(averager, samples, seconds, name="power_w"):
    """Each minute's value. A sample is a time after noon, a device, and its power, or None to say that it has none."""
    readings = []
    for second in range(seconds + 1):
        reading = averager.advance(NOON + second)
        if second and second % MINUTE == 0:
            readings.append(reading.values.get(name) if reading else None)
        for _, device, value in (sample for sample in samples if sample[0] == second):
            if value is None:
                averager.end_values(device, ["power_w"], NOON + second)
            else:
                averager.add(device, value if isinstance(value, dict) else {"power_w": value}, NOON + second)
    return readings


def mean_of(samples, at=NOON, measures_power=True):
    averager = Averager(SITE, 60, LOGGER if measures_power else STATION, at)
    for sample in samples:
        averager.add("logger", sample, NOON)
    reading = averager.advance(at + 60)
    return reading.values if reading else None


def test_intervals_keep_to_the_clock_wherever_the_agent_starts():
    averager = Averager(SITE, 60, LOGGER, NOON + 17)
    for sample in ({"power_w": 100}, {"power_w": 300, "ghi_wm2": 50}):
        averager.add("logger", sample, NOON)
    assert averager.advance(NOON + 59.9) is None
    assert averager.advance(NOON + 60) == Reading(NOON, NOON + 60, {"power_w": 200, "ghi_wm2": 50}, missed_seconds=17)


@pytest.mark.parametrize(
    ("winds", "expected"),
    [([(350, 2), (10, 2)], 0), ([(0, 1), (90, 3**0.5)], 60), ([(200, 0), (220, 0)], 210), ([(0, 1), (180, 1)], None)],
)
def test_wind_direction_is_a_vector(winds, expected):
    values = mean_of({"wind_direction_deg": direction, "wind_speed_ms": speed} for direction, speed in winds)
    assert values.get("wind_direction_deg") == pytest.approx(expected)


def test_silence_is_zero_at_night_and_missing_by_day():
    assert mean_of([], at=MIDNIGHT) == {"power_w": 0}
    assert mean_of([]) is None
    assert mean_of([{"ghi_wm2": 700}]) == {"ghi_wm2": 700}


def test_night_does_not_overrule_a_measurement_or_invent_a_logger():
    assert mean_of([{"power_w": -4}], at=MIDNIGHT) == {"power_w": -4}
    assert mean_of([], at=MIDNIGHT, measures_power=False) is None


@pytest.mark.parametrize("jump", [2 * HOUR, -2 * HOUR])
def test_a_clock_step_closes_one_interval_and_invents_none(jump):
    averager = Averager(SITE, 60, LOGGER, MIDNIGHT)
    assert averager.advance(MIDNIGHT + jump).start == MIDNIGHT
    assert averager.advance(MIDNIGHT + jump + 1) is None


def test_units_polled_in_turn_are_summed_until_one_is_overdue():
    averager = Averager(SITE, 1, devices(east=POLLED, west=POLLED), NOON)
    powers = []
    for second, source in enumerate(["east", "west", "west"]):
        averager.add(source, {"power_w": 100}, NOON + second)
        reading = averager.advance(NOON + second + 1)
        powers.append(reading.values["power_w"] if reading else None)
    assert powers == [None, 200, None]


def test_two_slow_loggers_that_speak_in_turn_add_up():
    averager = Averager(SITE, 60, devices(east=STREAMED, west=STREAMED), NOON)
    samples = [(10, "east", 300), (130, "west", 450), (310, "east", 200), (430, "west", 400)]
    assert play(averager, samples, 480) == [None, None, 750, None, None, 650, None, 600]


def test_a_fast_logger_that_dies_spoils_the_sum_at_once_even_after_an_earlier_outage():
    averager = Averager(SITE, 60, devices(east=STREAMED, west=STREAMED), NOON)
    east = [(second, "east", 300) for second in (*range(0, 60, 5), *range(160, 180, 5))]
    west = [(second, "west", 450) for second in range(0, 240, 5)]
    assert play(averager, east + west, 240) == [750, None, 750, None]


def test_a_held_value_counts_for_the_time_that_it_stands_and_then_goes_stale():
    averager = Averager(SITE, 60, devices(a=HELD), NOON)
    samples = [(0, "a", 1000), (57, "a", 10), (58, "a", 20), (59, "a", 30)]
    assert play(averager, samples, 240) == [951, 30, 30, None]


def test_a_word_for_missing_ends_a_held_value():
    averager = Averager(SITE, 60, devices(a=HELD), NOON)
    assert play(averager, [(0, "a", 500), (30, "a", None), (150, "a", 100)], 180) == [500, None, 100]


def test_a_held_value_does_not_outlive_a_clock_that_goes_back():
    averager = Averager(SITE, 60, devices(a=HELD), NOON)
    averager.add("a", {"power_w": 500}, NOON)
    averager.advance(NOON - HOUR)
    assert averager.advance(NOON - HOUR + 60) is None


def test_the_unfinished_interval_holds_a_value_only_until_now():
    averager = Averager(SITE, 60, devices(a=HELD), NOON)
    play(averager, [(0, "a", 100), (10, "a", 300)], 20)
    assert averager.unfinished_reading().values == {"power_w": 200}


def test_curtailment_from_another_device_is_a_share_of_the_time_and_no_reading_by_itself():
    averager = Averager(SITE, 60, devices(a=STREAMED, house={"fields": {"curtailed": "C"}, "hold_seconds": 500}), NOON)
    states = [(0, "house", {"curtailed": 0}), (105, "house", {"curtailed": 1})]
    assert play(averager, [*states, (1, "a", 5), (61, "a", 5)], 180, "curtailed") == [None, 0.25, None]


@pytest.mark.parametrize(
    ("at", "power_w", "expected"),
    [(MIDNIGHT, 17, 0), (MIDNIGHT, 50, 0), (MIDNIGHT, 51, 51), (from_iso("2026-06-01T20:30"), 17, 17), (NOON, 17, 17)],
)
def test_only_a_little_power_well_after_dark_is_standby_draw(at, power_w, expected):
    assert mean_of([{"power_w": power_w}], at=at) == {"power_w": expected}
