import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.times import HOUR, MINUTE
from sunahead.features.witnesses import Witnesses


def verdicts_on(power_w, light_w, clear_w=1000.0, yield_share=1.0, row_seconds=5 * MINUTE, hours=3):
    start = np.arange(0, hours * HOUR, row_seconds)
    accounts = (np.full(len(start), watts, dtype=float) for watts in (power_w, light_w, clear_w))
    return Witnesses(Series(start, start + row_seconds, {}), *accounts, level_w=1000).verdicts(yield_share)


def test_no_readings_have_no_verdicts():
    assert not len(verdicts_on(0, 0, yield_share=0.5, hours=0).gain)


@pytest.mark.parametrize(
    "accounts_w",
    [(np.nan, np.nan, 1000), (0, 0, 0), (np.nan, 500, 1000), (300, np.nan, 1000), (300, 300, 1000), (1200, 1200, 1000)],
    ids=["gap", "polar night", "no meter", "no pyranometer", "cloud", "cloud edges"],
)
def test_nothing_is_concluded_without_a_disagreement(accounts_w):
    verdicts = verdicts_on(*accounts_w, yield_share=0.5)
    assert (verdicts.gain == 1).all()
    assert (verdicts.light_trust == 1).all()
    assert not verdicts.shortfall.any()


@pytest.mark.parametrize("row_seconds", [MINUTE, HOUR])
def test_a_repair_shows_in_sunshine_or_against_the_light(row_seconds):
    assert verdicts_on(2000, np.nan, yield_share=0.5, row_seconds=row_seconds).gain[-1] == pytest.approx(2)
    under_cloud = verdicts_on(600, 300, yield_share=0.5, row_seconds=row_seconds)
    assert (under_cloud.gain[-1], under_cloud.light_trust[-1]) == (2, 1)


def test_light_that_disagrees_with_power_is_not_trusted():
    fouled, lost = verdicts_on(800, 400), verdicts_on(400, 800)
    assert (fouled.gain[-1], fouled.light_trust[-1], fouled.shortfall[-1]) == (1, 0, 0)
    assert (lost.gain[-1], lost.light_trust[-1], lost.shortfall[-1]) == pytest.approx((1, 0, 0.5))


def test_a_battery_at_dusk_is_no_repair():
    assert verdicts_on(300, np.nan, clear_w=20, yield_share=0.5, hours=1).gain[-1] == 1
