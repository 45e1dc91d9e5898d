import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.alerts import find_alerts
from sunahead.learning.learner import Learner
from support.sites import SITE, TRAINED_UNTIL, changed, without

AFTERNOON = TRAINED_UNTIL + 6 * DAY + 15 * HOUR


def raised(model, series, time=AFTERNOON):
    return {alert.name: alert.text for alert in find_alerts(Forecaster(SITE, model, series), time)}


def raised_by_learner(model, series):
    learner = Learner(Forecaster(SITE, model, series), adapts=False)
    while learner.is_behind(AFTERNOON):
        learner.learn(AFTERNOON)
    return {alert.name: alert.text for alert in learner.alerts()}


def bright(series):
    return changed(
        series, (series["ghi_wm2"] > 0) & (series.end > AFTERNOON - 9 * HOUR), ghi_wm2=series["ghi_wm2"] + 300
    )


def test_a_sound_site_raises_none(trained, series):
    forecaster = Forecaster(SITE, trained.model, series)
    assert not any(find_alerts(forecaster, time) for time in range(TRAINED_UNTIL - 30 * DAY, AFTERNOON, 7 * HOUR))


@pytest.mark.parametrize(
    ("hours", "fault", "name", "text"),
    [
        (3, {"power_w": 0}, "no_output", "gives nothing"),
        (3, {"ghi_wm2": 0}, "sensor_dead", "ghi_wm2 reads 0"),
        (5, {"ghi_wm2": 412}, "sensor_stuck", "ghi_wm2 has been 412 for 5 hours"),
        (5, {"power_w": 999}, "sensor_stuck", "power_w has been 999"),
        (20, {"temp_air_c": 12.5}, "sensor_stuck", "temp_air_c has been 12.5"),
    ],
)
def test_a_fault_is_named_until_it_is_over(trained, series, hours, fault, name, text):
    faulty = changed(bright(series), (series.end > AFTERNOON - hours * HOUR) & (series.end <= AFTERNOON), **fault)
    assert list(found := raised(trained.model, faulty)) == [name]
    assert text in found[name]
    assert not raised(trained.model, faulty, AFTERNOON - (hours - 1) * HOUR)
    assert not raised(trained.model, faulty, AFTERNOON + HOUR)


def test_no_output_needs_no_pyranometer_and_lasts_through_the_night(trained, series):
    off = changed(without(series, "ghi_wm2"), series.end > AFTERNOON - 6 * HOUR, power_w=0)
    assert list(raised(trained.model, off)) == list(raised(trained.model, off, AFTERNOON + 10 * HOUR)) == ["no_output"]


def test_a_long_search_for_the_start_of_a_fault_goes_on_in_the_next_call(trained, series, monkeypatch):
    outage_end = AFTERNOON - 20 * DAY
    off = changed(without(series, "ghi_wm2"), series.end > outage_end - 2 * DAY, power_w=0)
    unknown_since = changed(off, off.end > outage_end, power_w=np.nan)
    dark_since = changed(unknown_since, (off.end > outage_end) & (off.end % DAY == 0), power_w=0)
    eight_days = series.between(AFTERNOON - 8 * DAY, AFTERNOON)
    monkeypatch.setattr("sunahead.learning.lasting.MAX_ROWS_A_CALL", len(eight_days))
    forecaster = Forecaster(SITE, trained.model, dark_since)
    names = [[alert.name for alert in find_alerts(forecaster, AFTERNOON)] for _ in range(3)]
    assert names == [[], [], ["no_output"]]


def test_low_output_is_raised_after_two_days_unless_it_is_curtailment(trained, series):
    rows = series.start >= TRAINED_UNTIL + 4 * DAY
    halved = changed(series, rows, power_w=series["power_w"] / 2)
    assert "of what it did" in raised_by_learner(trained.model, halved)["output_low"]
    curtailed = Series(series.start, series.end, {**halved.columns, "curtailed": np.where(rows, 1.0, 0)})
    assert not raised(trained.model, curtailed)
    assert not raised_by_learner(trained.model, curtailed)
