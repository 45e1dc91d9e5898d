import numpy as np
import pytest

from sunahead.clearsky.climatology import BINS, DAYS, BinnedDays
from sunahead.clearsky.steps import NO_STEPS, find_steps, steps_in_shape

CURVE = np.tile(0.5 * np.maximum(np.sin((np.arange(BINS) - 11.5) * np.pi / 24), 0), (DAYS, 1))
HOURS = np.full((DAYS, BINS), 0.5)


def clear_days(factor=1.0, days=0, from_bin=0):
    """Clear days, times a factor since a bin of the day that is `days` back."""
    factors = np.ones((DAYS, BINS))
    factors[:days] = factor
    factors[days, from_bin:] = factor
    return BinnedDays(1000 * CURVE * factors, CURVE, HOURS)


@pytest.mark.parametrize("hours", [0 * HOURS, HOURS], ids=["no readings", "polar night"])
def test_darkness_has_no_steps(hours):
    dark = BinnedDays(0 * CURVE, 0 * CURVE, hours)
    assert find_steps(dark, dark) is NO_STEPS
    assert find_steps(clear_days(), dark) is NO_STEPS
    assert (steps_in_shape(dark, dark, first_bin=0) == 1).all()


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_step_belongs_to_the_one_whose_top_has_moved(factor):
    of_array = find_steps(clear_days(factor, days=3), clear_days())
    of_sensor = find_steps(clear_days(), clear_days(factor, days=3))
    assert (of_array.array_factors[-1], of_array.sensor_factors[-1]) == pytest.approx((factor, 1))
    assert (of_sensor.array_factors[-1], of_sensor.sensor_factors[-1]) == pytest.approx((1, factor))
    assert np.flatnonzero(~of_sensor.is_kept).tolist() == [3, 4]


def test_the_bright_morning_before_a_sensor_is_fouled_does_not_vouch_for_it():
    power, light = clear_days(), clear_days(0.5, days=1, from_bin=22)
    power.measured[0] *= 1.02
    steps = find_steps(power, light)
    assert steps.array_factors[-1] == 1
    assert steps.sensor_factors[-1] < 0.75


def test_one_odd_day_is_no_step_and_is_left_out():
    steps = find_steps(clear_days(0.5), clear_days())
    assert steps.yield_share == 1
    assert np.flatnonzero(~steps.is_kept).tolist() == [0]
