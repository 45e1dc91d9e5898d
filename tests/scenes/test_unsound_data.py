"""Dead and frozen sensors, outages and curtailment: nothing is learned or judged by them, and their alerts hold."""

from dataclasses import replace
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.site import Site
from sunahead.base.times import DAY, HOUR, MINUTE, from_iso
from sunahead.clearsky.faults import Faults
from sunahead.clearsky.quality import daylight_values, valid_irradiance, valid_power
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.learning.alerts import find_alerts
from sunahead.learning.learner import Learner
from sunahead.models.polynomial import Polynomial
from sunahead.models.starter import starter_model
from sunahead.solar import sun
from sunahead.updates.probation import Probation
from sunahead_trainer.evaluation.backtest import backtest
from sunahead_trainer.evaluation.comparison import observations_of
from sunahead_trainer.history.load import load_history
from sunahead_trainer.runtime.progress import silent
from sunahead_trainer.simulation.generated import generate
from support.needs import reference_site
from support.sites import SITE, START, changed, only, without

STEP = 15 * MINUTE
PLANT = Site("plant", -23.7, 133.9, ZoneInfo("Australia/Darwin"), 2e6)
DENMARK = Site("denmark", 55.6867, 12.1, ZoneInfo("Europe/Copenhagen"), 7440.0)
ARCTIC = Site("arctic", 69.6, 18.9, ZoneInfo("Europe/Oslo"), 300.0)
IRRADIANCES = ("ghi_wm2", "poa_wm2")

at_two_sites = pytest.mark.parametrize("site", [SITE, PLANT], ids=lambda site: site.id)


def at(site, day, hour=0):
    """A solar time on one of the generated days."""
    return sun.solar_midnight(site, START) + day * DAY + int(hour * HOUR)


@cache
def generated(site, row_seconds=STEP, days=24):
    return generate(site, at(site, 0), days, row_seconds=row_seconds)


def during(series, after, until=np.inf):
    return (series.start >= after) & (series.end <= until)


def forecaster_of(site, series):
    return Forecaster(site, starter_model(site, Timing(STEP, STEP), series.measured_columns()), series)


def alert_names(forecaster, time):
    return [alert.name for alert in find_alerts(forecaster, time)]


def learned(site, series, time):
    forecaster = forecaster_of(site, series)
    learner = Learner(forecaster)
    while learner.is_behind(time):
        learner.learn(time)
    return forecaster, learner


def floating(series, rows, low=2, high=6):
    return changed(series, rows, ghi_wm2=np.random.default_rng(0).uniform(low, high, len(series)))


@pytest.mark.parametrize(("site", "low", "high"), [(SITE, 2, 6), (PLANT, 8, 15)], ids=["roof", "plant"])
def test_a_floating_pyranometer_is_no_worse_than_none_and_is_named(site, low, high):
    sound = generated(site).between(0, at(site, 8))
    rows = during(sound, at(site, 4, 10), at(site, 7, 10))
    faulty = floating(sound, rows, low, high)
    forecaster = forecaster_of(site, faulty)

    def next_slot_rmse(series):
        result = backtest(site, forecaster.model, series, at(site, 4), STEP, [15], silent)
        observations = observations_of(site, series, result)
        return np.sqrt(np.mean((result.power_w[observations.rows] - observations.observed) ** 2))

    assert next_slot_rmse(faulty) <= 1.02 * next_slot_rmse(changed(sound, rows, ghi_wm2=np.nan))
    for hour in range(13, 82, 4):
        assert alert_names(forecaster, at(site, 4, hour)) == ["sensor_dead"]
    assert not alert_names(forecaster, at(site, 7, 11))
    is_day = sun.elevation_deg(site, sound.start) > sun.LOW_DEG
    assert np.isnan(valid_irradiance(site, faulty, "ghi_wm2")[rows & is_day]).all()


@pytest.mark.parametrize(("site", "share"), [(SITE, 0.74), (PLANT, 0.9)], ids=["roof", "plant"])
def test_a_meter_that_is_frozen_high_by_day_and_sleeps_at_night_is_named(site, share):
    sound = generated(site).between(0, at(site, 8))
    is_awake = ~sun.is_down(site, sound.start, sound.end)
    frozen = changed(sound, during(sound, at(site, 2, 11), at(site, 6, 11)) & is_awake, power_w=share * site.capacity_w)
    forecaster = forecaster_of(site, frozen)
    for hour in range(0, 58, 3):
        assert alert_names(forecaster, at(site, 4, hour)) == ["sensor_stuck"]
    assert not alert_names(forecaster, at(site, 6, 12))


@pytest.mark.parametrize(("site", "share", "days"), [(SITE, 0.6, 5), (PLANT, 0.1, 2)])
def test_a_frozen_meter_is_named_and_nothing_is_learned_from_it(site, share, days):
    sound = generated(site)
    frozen_at, thawed_at = at(site, 2, 11), at(site, 2 + days, 11)
    rows = during(sound, frozen_at, thawed_at)
    frozen = changed(sound, rows, power_w=share * site.capacity_w)
    silent_meter = changed(sound, rows, power_w=np.nan)
    np.testing.assert_array_equal(valid_power(site, frozen), valid_power(site, silent_meter))

    forecaster = forecaster_of(site, frozen)
    for time in range(frozen_at + 10 * HOUR, thawed_at, 5 * HOUR):
        assert alert_names(forecaster, time) == ["sensor_stuck"]
    assert not alert_names(forecaster, thawed_at + HOUR)

    def forecasts(time):
        return [learned(site, each, time)[0].issue(time, STEP, STEP) for each in (frozen, silent_meter)]

    forecast, expected = forecasts(at(site, 3, 20))
    assert np.isnan(forecast.measured_w).all()
    assert forecast.today_kwh == pytest.approx(expected.today_kwh, rel=0.02)
    forecast, expected = forecasts(thawed_at + DAY)
    assert forecast.tomorrow_kwh == pytest.approx(expected.tomorrow_kwh, rel=0.02)


def test_a_logger_frozen_for_five_days_in_denmark_leaves_no_trace():
    sound = load_history(reference_site("denmark") / "history.csv.gz", DENMARK).series
    frozen_at = from_iso("2019-05-10")
    rows = during(sound, frozen_at, frozen_at + 5 * DAY)
    frozen = forecaster_of(DENMARK, changed(sound, rows, power_w=0.6 * DENMARK.capacity_w))
    assert alert_names(frozen, frozen_at + 4 * DAY) == ["sensor_stuck"]
    later = frozen_at + 12 * DAY
    expected = forecaster_of(DENMARK, changed(sound, rows, power_w=np.nan)).issue(later, HOUR, HOUR)
    assert frozen.issue(later, HOUR, HOUR).tomorrow_kwh == pytest.approx(expected.tomorrow_kwh, rel=0.01)


@at_two_sites
def test_inputs_believe_clipping_and_an_outage_and_never_look_ahead(site):
    sound = generated(site).between(0, at(site, 4))
    series = changed(sound, during(sound, at(site, 0, 9), at(site, 0, 15)), power_w=0.7 * site.capacity_w)
    series = changed(series, during(sound, at(site, 1, 9), at(site, 1, 15)), power_w=0)
    series = changed(series, during(sound, at(site, 2, 9)), power_w=0.7 * site.capacity_w)
    series = floating(series, during(sound, at(site, 1, 6)))

    def inputs(until, name="power_w"):
        known = series.between(0, until)
        return daylight_values(known, name, Faults(site, known))

    power_w = inputs(at(site, 4))
    is_day = sun.elevation_deg(site, series.start) > sun.LOW_DEG
    assert not np.isnan(power_w[is_day & during(series, 0, at(site, 2, 16))]).any()
    assert np.isnan(power_w[during(series, at(site, 3))]).all()
    for name in ("power_w", "ghi_wm2"):
        for until in range(at(site, 0), at(site, 4), 5 * HOUR):
            so_far = inputs(until, name)
            np.testing.assert_array_equal(so_far, inputs(at(site, 4), name)[: len(so_far)])


@at_two_sites
@pytest.mark.parametrize(
    ("name", "fault", "absent"),
    [
        ("no_output", {"power_w": 0}, ()),
        ("no_output", {"power_w": 0}, IRRADIANCES),
        ("sensor_dead", {"ghi_wm2": 0}, ()),
        ("sensor_stuck", {"power_w": 0.3}, ()),
    ],
)
def test_an_alert_comes_as_soon_at_any_cadence(site, name, fault, absent):
    sound = without(generated(site, MINUTE, days=3), *absent)
    began = at(site, 1, 9)
    faulty = changed(sound, during(sound, began), **{key: share * site.capacity_w for key, share in fault.items()})

    def raised_at(every_minutes):
        minute = np.arange(len(faulty)) % every_minutes
        sparse = changed(faulty, minute != 0, power_w=np.nan)
        sparse = changed(sparse, minute != every_minutes // 2, ghi_wm2=np.nan)
        forecaster = forecaster_of(site, sparse)
        return next(time for time in range(began, at(site, 3), STEP) if name in alert_names(forecaster, time))

    assert [raised_at(5), raised_at(15)] == pytest.approx([raised_at(1)] * 2, abs=STEP)


@pytest.mark.parametrize("absent", [(), IRRADIANCES], ids=["pyranometer", "meter only"])
@pytest.mark.parametrize(("site", "died"), [(DENMARK, "2026-11-10"), (ARCTIC, "2026-10-20")], ids=["denmark", "arctic"])
def test_no_output_lasts_through_a_dark_winter_a_gap_and_a_restart(site, died, absent):
    died_at = from_iso(died)
    repaired_at = from_iso("2027-02-20")
    sound = without(generate(site, died_at - 3 * DAY, days=130, row_seconds=HOUR), *absent)
    dead = changed(sound, during(sound, died_at, repaired_at), power_w=0)
    dead = only(dead, ~during(dead, died_at + 10 * DAY, died_at + 16 * DAY))
    forecaster = forecaster_of(site, dead)
    for time in range(died_at + 3 * DAY, repaired_at, 173 * HOUR):
        assert alert_names(forecaster, time) == ["no_output"]
    assert alert_names(forecaster_of(site, dead), from_iso("2027-01-10")) == ["no_output"]
    assert "no_output" not in alert_names(forecaster, repaired_at + DAY)


def test_earlier_days_are_read_only_once():
    class CountingReader:
        def between(self, after, until):
            spans.append(until - after)
            return series.between(after, until)

    spans = []
    series = generate(ARCTIC, from_iso("2026-11-01"), days=60, row_seconds=HOUR)
    forecaster = Forecaster(ARCTIC, forecaster_of(ARCTIC, series).model, CountingReader())
    assert not alert_names(forecaster, from_iso("2026-12-28"))
    spans.clear()
    assert not alert_names(forecaster, from_iso("2026-12-28") + STEP)
    assert sum(spans) <= 2 * DAY


def flat(model, index):
    """The model, changed to forecast one clear-sky index always."""
    constant = Polynomial(np.full((1, 3), len(model.inputs)), np.array([index]))
    anchors = tuple(replace(anchor, predictor=constant) for anchor in model.anchors)
    return replace(model, family="polynomial", anchors=anchors)


def on_probation(site, series, models, since, hours):
    """The reason that a probation ends for and the hours that it took, or else None and its status."""
    probation = Probation([Forecaster(site, model, series) for model in models], STEP, since)
    for hour in range(hours + 1):
        for _ in range(2 * len(models)):
            if result := probation.advance(since + hour * HOUR):
                return result.reason, hour
    return None, probation.status()


@pytest.mark.parametrize(("site", "absent"), [(SITE, IRRADIANCES), (PLANT, ())], ids=["roof, meter only", "plant"])
@pytest.mark.parametrize("share", [0, 0.05, 0.6], ids=["outage", "frozen low", "frozen high"])
def test_a_fault_judges_no_model(site, absent, share):
    sound = without(generated(site), *absent)
    faulty = changed(sound, during(sound, at(site, 15, 9), at(site, 16, 12)), power_w=share * site.capacity_w)
    good = forecaster_of(site, sound).model
    models = [good, flat(good, share)]
    _, before = on_probation(site, sound, models, at(site, 14, 20), hours=13)
    assert on_probation(site, faulty, models, at(site, 14, 20), hours=40) == (None, before)
    reason, after = on_probation(site, faulty, models, at(site, 16, 11), hours=3)
    assert (reason, after.daylight_hours) == (None, 2)
    assert after.rmse_pct < 15


@at_two_sites
def test_a_bad_model_is_still_rolled_back_after_four_hours_of_sound_data(site):
    sound = generated(site)
    good = forecaster_of(site, sound).model
    assert on_probation(site, sound, [flat(good, 0.02), good], at(site, 14, 9), hours=9) == ("worse", 4)


@pytest.mark.parametrize(("site", "share"), [(SITE, 0.02), (PLANT, 0)], ids=["roof", "plant"])
def test_curtailed_afternoons_are_not_scored_and_raise_no_alert(site, share):
    sound = generated(site).between(0, at(site, 5))
    is_full = (sound.start - at(site, 0)) % DAY >= 13 * HOUR
    limited = changed(sound, is_full, power_w=np.minimum(sound["power_w"], share * site.capacity_w))
    flagged = Series(sound.start, sound.end, {**limited.columns, "curtailed": np.where(is_full, 1, np.nan)})
    forecaster, learner = learned(site, flagged, at(site, 5))
    _, expected = learned(site, changed(sound, is_full, power_w=np.nan), at(site, 5))
    assert learner.accuracy().at(15).slots > 0
    # The forecasts differ a little, since a curtailed afternoon, unlike a gap, has an estimate in the climatology.
    found, with_gaps = learner.accuracy(), expected.accuracy()
    assert [each.slots for each in found.horizons] == [each.slots for each in with_gaps.horizons]
    assert found.at(15).rmse_pct == pytest.approx(with_gaps.at(15).rmse_pct, rel=0.05)
    assert not any(alert_names(forecaster, at(site, 3, hour)) for hour in range(0, 24, 3))
