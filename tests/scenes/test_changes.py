"""The array, a pyranometer or the logger's clock changes: the forecast follows the array, and alerts name the cause."""

from contextlib import closing
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.base.quantities import IRRADIANCES
from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.config.file import load_config
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.learner import Learner
from sunahead.learning.task import LearningTask
from sunahead.models.starter import starter_model
from sunahead.solar import sun
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.comparison import observations_of
from sunahead_trainer.history.load import load_history
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import generate, with_weather_forecast
from support.consumers import schema
from support.fleet import fill_store
from support.needs import eventually, reference_site
from support.sites import SITE, START, changed, scrambled_after, without
from support.stepped import SteppedAgent

STEP = 15 * MINUTE
PLANT = Site("plant", -23.7, 133.9, ZoneInfo("Australia/Darwin"), 2e6)

at_two_sites = pytest.mark.parametrize("site", [SITE, PLANT], ids=lambda site: site.id)


def at(site, day, hour=0):
    """A solar time on one of the generated days."""
    return sun.solar_midnight(site, START) + day * DAY + int(hour * HOUR)


@cache
def generated(site, seed=0):
    return generate(site, at(site, 0), days=100, seed=seed, row_seconds=STEP)


def scaled(series, name, factor, after, until=np.inf):
    return changed(series, (series.start >= after) & (series.end <= until), **{name: series[name] * factor})


def delayed(series, lag_seconds):
    """The series with its power late by a time for each row."""
    return changed(
        series, lag_seconds != 0, power_w=np.interp(series.start - lag_seconds, series.start, series["power_w"])
    )


def forecaster_of(site, series):
    return Forecaster(site, starter_model(site, Timing(STEP, STEP), series.measured_columns()), series)


def tomorrows_kwh(site, series, times):
    forecaster = forecaster_of(site, series)
    return [forecaster.issue(time, STEP, STEP).tomorrow_kwh for time in times]


def forecast_and_measured_w(site, series, after, until, horizon_minutes):
    model = forecaster_of(site, series).model
    result = backtest(site, model, series.between(0, until), after, STEP, [horizon_minutes], silent)
    observations = observations_of(site, series, result)
    return result.power_w[observations.rows], observations.observed


def alerts_by(learner, time):
    while learner.is_behind(time):
        learner.learn(time)
    return {alert.name: alert.text for alert in learner.alerts()}


def assert_follows_repair(site, sound, share, failed_at, repaired_at):
    faulty = scaled(sound, "power_w", share, failed_at, repaired_at)
    midnight = sun.solar_midnight(site, repaired_at) + DAY
    forecast_w, measured_w = forecast_and_measured_w(site, faulty, repaired_at + HOUR, midnight, horizon_minutes=15)
    assert 0.9 <= forecast_w.sum() / measured_w.sum() <= 1.15

    noons = [midnight + days * DAY + DAY // 2 for days in (-2, 1, 13)]
    before, soon, later = np.divide(tomorrows_kwh(site, faulty, noons), tomorrows_kwh(site, sound, noons))
    assert later == pytest.approx(1, abs=0.1)
    if set(IRRADIANCES) & set(sound.columns):
        assert (before, soon) == pytest.approx((share, 1), rel=0.1)


@pytest.mark.parametrize("absent", [(), IRRADIANCES], ids=["pyranometer", "meter only"])
@pytest.mark.parametrize(("site", "share", "days"), [(SITE, 0.35, 12), (PLANT, 0.6, 9)], ids=["roof", "plant"])
def test_near_slots_follow_a_repair_at_once_and_the_level_returns(site, share, days, absent):
    sound = without(generated(site, seed=2), *absent)
    assert_follows_repair(site, sound, share, at(site, 40 - days, 11), at(site, 40, 9))


@pytest.mark.parametrize(("site", "share"), [(SITE, 0.3), (PLANT, 0.65)], ids=["roof", "plant"])
def test_near_slots_follow_a_repair_of_a_loss_that_is_older_than_the_climatology(site, share):
    repaired_at = at(site, 40, 9)
    faulty = scaled(without(generated(site, seed=2), *IRRADIANCES), "power_w", share, 0, repaired_at)
    forecast_w, measured_w = forecast_and_measured_w(site, faulty, repaired_at + HOUR, at(site, 41), horizon_minutes=15)
    assert 0.9 <= forecast_w.sum() / measured_w.sum() <= 1.1


def test_a_repair_in_las_vegas_is_followed():
    folder = reference_site("las-vegas")
    site = load_config(folder / "site.toml").site
    sound = load_history(folder / "history.csv.gz", site).series
    repaired_at = sun.solar_midnight(site, from_iso("2013-06-01") + 20 * HOUR) + 6 * HOUR
    assert_follows_repair(site, sound, 0.35, repaired_at - 12 * DAY, repaired_at)


@pytest.mark.parametrize(("site", "gain"), [(SITE, 0.5), (SITE, 1.4), (PLANT, 0.65), (PLANT, 1.6)])
def test_a_changed_pyranometer_is_named_and_leaves_tomorrow_alone(site, gain):
    sound = generated(site).between(at(site, 8), at(site, 31))
    faulty = scaled(sound, "ghi_wm2", gain, at(site, 20, 11))
    noons = [at(site, day, 12) for day in (20, 21, 22, 23, 25, 30)]
    assert tomorrows_kwh(site, faulty, noons) == pytest.approx(tomorrows_kwh(site, sound, noons), rel=0.1)

    learner = Learner(forecaster_of(site, faulty), adapts=False)
    daily_alerts = [alerts_by(learner, at(site, day)) for day in range(20, 26)]
    assert not daily_alerts[0]
    assert {name for alerts in daily_alerts for name in alerts} == {"sensor_changed"}
    sensor, _, percent, *_ = daily_alerts[-1]["sensor_changed"].split()
    assert (sensor, int(percent)) == ("ghi_wm2", pytest.approx(100 * gain, rel=0.1))


@pytest.mark.parametrize(("site", "gain", "hour"), [(SITE, 0.5, 0), (PLANT, 0.5, 0), (PLANT, 0.6, 14)])
def test_cleaning_a_pyranometer_leaves_tomorrow_alone_too(site, gain, hour):
    sound = generated(site).between(at(site, 8), at(site, 31))
    fouled = scaled(sound, "ghi_wm2", gain, at(site, 20), at(site, 24, hour))
    noons = [at(site, day, 12) for day in (24, 25, 26, 27)]
    assert tomorrows_kwh(site, fouled, noons) == pytest.approx(tomorrows_kwh(site, sound, noons), rel=0.1)


def test_a_dull_spell_does_not_move_the_blame_from_the_sensor_to_the_array():
    faulty = scaled(generated(SITE, seed=1).between(at(SITE, 7), at(SITE, 39)), "ghi_wm2", 1.4, at(SITE, 20, 11))
    learner = Learner(forecaster_of(SITE, faulty), adapts=False)
    for day in range(25, 39):
        assert list(alerts_by(learner, at(SITE, day))) == ["sensor_changed"]


@pytest.mark.parametrize(
    ("site", "quantity", "share", "days", "name"),
    [
        (SITE, "power_w", 0.6, 62, "output_low"),
        (PLANT, "power_w", 0.3, 8, "output_low"),
        (SITE, "ghi_wm2", 0.5, 8, "sensor_changed"),
        (PLANT, "ghi_wm2", 0.7, 32, "sensor_changed"),
    ],
)
def test_an_alert_lasts_through_a_restart_until_its_cause_is_mended(tmp_path, site, quantity, share, days, name):
    mended = 20 + days
    series = generated(site).between(at(site, 12), at(site, 100))
    series = scaled(series, quantity, share, at(site, 20, 11), at(site, mended, 9))

    def names_on(task, day):
        while task.is_behind(at(site, day)):
            task.learn_next_day(at(site, day))
        return [alert.name for alert in task.alerts(at(site, day))]

    task = LearningTask(forecaster_of(site, series), tmp_path, adapts=False)
    for day in range(24, mended, 3):
        assert names_on(task, day) == [name]
    task = LearningTask(forecaster_of(site, series), tmp_path, adapts=False)
    assert [alert.name for alert in task.learner.alerts()] == [name]
    assert all(names_on(task, mended + day) in ([name], []) for day in (1, 2))
    assert not any(names_on(task, mended + day) for day in range(3, 8))


def test_the_agent_names_a_fouled_pyranometer_in_its_status_and_its_log(tmp_path, broker, subscriber, caplog):
    now = at(SITE, 25, 1)
    fouled = scaled(generated(SITE), "ghi_wm2", 0.5, at(SITE, 20, 11))
    fouled = Series(fouled.start, fouled.end, {"power_w": fouled["power_w"], "poa_wm2": fouled["ghi_wm2"]})
    fill_store(tmp_path / "state ?#", fouled.between(at(SITE, 14), now))
    with closing(SteppedAgent(tmp_path, broker.port, now, average=STEP)) as stepped:

        def status_with_step():
            stepped.agent.step()
            return next((each for each in subscriber.payloads("status") if each["learning"]["days"] >= 8), None)

        status = eventually(status_with_step)
    schema("status").validate(status)
    alerts = {alert["name"]: alert["text"] for alert in status["alerts"]}
    assert alerts["sensor_changed"].startswith("poa_wm2 reads")
    assert "output_low" not in alerts
    assert "alert sensor_changed: poa_wm2 reads" in caplog.text


@pytest.mark.parametrize(
    ("site", "share", "absent", "has_weather", "learns"),
    [
        (SITE, 0.5, (), False, True),
        (SITE, 0.5, IRRADIANCES, False, False),
        (SITE, 0.5, IRRADIANCES, True, False),
        (PLANT, 0.4, (), True, False),
        (PLANT, 0.4, IRRADIANCES, True, True),
    ],
)
def test_two_months_of_an_export_limit_do_not_lower_the_forecast(site, share, absent, has_weather, learns):
    sound = generated(site).between(at(site, 5), at(site, 74))
    sound = without(with_weather_forecast(site, sound) if has_weather else sound, *absent)
    is_limited = (sound.start >= at(site, 10)) & (sound["power_w"] > share * site.capacity_w)
    limited = changed(sound, is_limited, power_w=share * site.capacity_w)
    limited = Series(sound.start, sound.end, {**limited.columns, "curtailed": 1.0 * is_limited})

    def noon_w(forecaster):
        forecast = forecaster.issue(at(site, 70, 20), STEP, STEP)
        return forecast.power_w[np.abs(forecast.start - at(site, 71, 12)) <= HOUR].mean()

    forecaster = forecaster_of(site, limited)
    if learns:
        assert not alerts_by(Learner(forecaster), at(site, 70))
    assert noon_w(forecaster) == pytest.approx(noon_w(forecaster_of(site, sound)), rel=0.15)


def rmse_at_24_hours(site, series, first_day, last_day):
    forecast_w, measured_w = forecast_and_measured_w(site, series, at(site, first_day), at(site, last_day), 1440)
    return np.sqrt(np.mean((forecast_w - measured_w) ** 2))


@pytest.mark.parametrize(
    ("site", "hours", "drift_days"), [(SITE, 2, 0), (SITE, -1, 0), (SITE, 1.5, 5), (PLANT, 1, 0), (PLANT, -2, 5)]
)
def test_power_that_runs_late_or_early_is_followed_in_days(site, hours, drift_days):
    sound = generated(site).between(at(site, 14), at(site, 40))
    progress = np.clip((sound.start - at(site, 28) + 1) / (drift_days * DAY + 1), 0, 1)
    late = delayed(sound, hours * HOUR * progress)
    forecaster = forecaster_of(site, late)
    assert forecaster.cache.tracker.at(at(site, 28)).lag_seconds == 0
    assert forecaster.cache.tracker.at(at(site, 34)).lag_seconds == pytest.approx(hours * HOUR, abs=20 * MINUTE)
    assert rmse_at_24_hours(site, late, 35, 40) < 1.15 * rmse_at_24_hours(site, sound, 35, 40)

    forecast = forecaster.issue(at(site, 36, 12), STEP, STEP)
    is_night = sun.sun_path(site, forecast.start, forecast.end)[sun.UP].max(axis=0) <= 0
    assert not forecast.p90_w[is_night].any()
    result = backtest(site, forecaster.model, late, at(site, 39), STEP, [15], silent)
    is_night = sun.sun_path(site, result.start, result.end)[sun.UP].max(axis=0) <= 0
    assert not result.p90_w[is_night].any()


@pytest.mark.parametrize(("site", "share"), [(SITE, 0.35), (PLANT, 0.6)], ids=["roof", "plant"])
def test_a_forecast_from_the_weather_follows_a_loss_too(site, share):
    sound = with_weather_forecast(site, generated(site).between(at(site, 0), at(site, 48)))
    faulty = scaled(sound, "power_w", share, at(site, 28))
    evenings = [at(site, day, 20) for day in (31, 33, 36, 45)]
    assert np.divide(tomorrows_kwh(site, faulty, evenings), tomorrows_kwh(site, sound, evenings)) == pytest.approx(
        share, rel=0.1
    )


@pytest.mark.parametrize(("site", "share"), [(SITE, 0.35), (PLANT, 0.6)], ids=["roof", "plant"])
def test_the_days_before_a_loss_or_a_repair_is_noticed_are_not_learned_from(site, share):
    sound = with_weather_forecast(site, generated(site).between(at(site, 14), at(site, 38)))
    faulty = scaled(sound, "power_w", share, at(site, 24), at(site, 31))
    learner = Learner(forecaster_of(site, faulty))
    learned_days = []
    for day in range(23, 37):
        before = learner.status().days
        alerts_by(learner, at(site, day + 1))
        learned_days += [day] * (learner.status().days > before)
    assert learned_days == [23, 27, 28, 29, 30, 34, 35, 36]


@pytest.mark.parametrize(("site", "hours"), [(SITE, 2), (PLANT, -1.5)], ids=["roof", "plant"])
def test_a_forecast_from_the_weather_follows_the_lag_too(site, hours):
    sound = with_weather_forecast(site, generated(site).between(at(site, 14), at(site, 40)))
    late = delayed(sound, hours * HOUR * (sound.start >= at(site, 28)))
    assert rmse_at_24_hours(site, late, 35, 40) < 1.15 * rmse_at_24_hours(site, sound, 35, 40)


@pytest.mark.parametrize("has_weather", [False, True], ids=["local", "weather"])
@pytest.mark.parametrize(("site", "share", "until_hour"), [(SITE, 0.3, 11), (PLANT, 0.5, 12)], ids=["roof", "plant"])
def test_a_lost_morning_is_followed_in_days(site, share, until_hour, has_weather):
    sound = with_weather_forecast(site, generated(site)) if has_weather else generated(site)
    is_lost = (sound.start >= at(site, 28)) & ((sound.start - at(site, 0)) % DAY < until_hour * HOUR)
    shaded = changed(sound, is_lost, power_w=share * sound["power_w"])

    def tomorrow_w(series):
        forecast = forecaster_of(site, series).issue(at(site, 33, 20), STEP, STEP)
        return np.interp([at(site, 34, 9), at(site, 34, 15)], forecast.start, forecast.power_w)

    assert tomorrow_w(shaded) / tomorrow_w(sound) == pytest.approx([share, 1], abs=0.1)
    learner = Learner(forecaster_of(site, shaded.between(at(site, 18), at(site, 34))), adapts=False)
    assert not any("sensor_changed" in alerts_by(learner, at(site, day)) for day in range(29, 35))


def test_forecasts_use_only_the_past_through_a_lag_and_a_repair():
    repaired_at = at(SITE, 36, 10)
    series = generated(SITE).between(at(SITE, 20), at(SITE, 38))
    series = delayed(series, 2 * HOUR * (series.start >= at(SITE, 26)))
    series = scaled(series, "power_w", 0.35, at(SITE, 31), repaired_at)
    forecaster = forecaster_of(SITE, series)
    clear_sky = forecaster.cache.tracker.at(repaired_at)
    assert clear_sky.lag_seconds > HOUR
    assert clear_sky.steps.yield_share < 0.5

    def forecasts(history, learn):
        result = backtest(SITE, forecaster.model, history, at(SITE, 36), STEP, [15, 240], silent, learn)
        return np.column_stack([result.issued, result.start, result.power_w, result.p10_w, result.p90_w])

    cut = repaired_at + HOUR
    table, other = forecasts(series, learn=True), forecasts(scrambled_after(series, cut), learn=True)
    np.testing.assert_array_equal(table[table[:, 0] <= cut], other[other[:, 0] <= cut])

    table = forecasts(series, learn=False)
    for issued, start, *watts in table[table[:, 2] > 0][::20]:
        forecast = Forecaster(SITE, forecaster.model, series.between(0, int(issued))).issue(int(issued), STEP, STEP)
        slot = forecast.start.tolist().index(start)
        assert watts == pytest.approx([forecast.power_w[slot], forecast.p10_w[slot], forecast.p90_w[slot]], abs=1e-3)
