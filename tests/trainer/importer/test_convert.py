"""Counters, uneven rows and other units are converted, and files are merged."""

from datetime import timedelta

import numpy as np
import pytest

from sunahead.base.times import HOUR, iso
from support.exports import NOON, PLAIN, TIMES, WATTS, table, table_at_unix_times, times_every


def kwh(series):
    return np.nansum(series["power_w"] * (series.end - series.start)) / HOUR / 1000


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([700, 700.5, 701.5, 702, 703], [500, 1000, 500, 1000]),
        ([700, 700.5, 0, 702.5, 703], [500, 1000, 1000, 500]),
        ([700, 700.5, 9000, 702.5, 703], [500, 1000, 1000, 500]),
        ([700, 700.5, "unavailable", 702.5, 703], [500, 1000, 1000, 500]),
        ([700, 701, 702, 0.5, 1.5, 2, 3], [1000, 1000, 500, 1000, 500, 1000]),
        ([700, 701, 700.9, 700.9, 702, 703, 704, 705, 706, 707, 708], [1000, 0, 0] + [1000] * 7),
        ([0, 700, 701, 702, 703], [np.nan, 1000, 1000, 1000]),
    ],
    ids=["steady", "brief zero", "spike", "missing", "reset", "rounding", "zero at the start"],
)
def test_a_counter_becomes_power(run_import, readings, expected):
    series, _ = run_import(table("Time,Total yield (kWh)", readings, times=times_every(60, len(readings), TIMES[0])))
    assert series.start[0] == NOON
    np.testing.assert_allclose(series["power_w"], expected, atol=0.01)


def test_a_daily_counter_with_no_rows_at_night_keeps_its_energy(run_import, days):
    today = (days["power_w"] / 2000).reshape(12, 48).cumsum(axis=1).ravel()
    logged = (days["power_w"] > 0) | (np.roll(days["power_w"], -1) > 0)
    series, text = run_import(table_at_unix_times("Zeit,Tagesertrag (kWh)", days.end[logged], today[logged].round(4)))
    assert kwh(series) == pytest.approx(kwh(days), abs=0.01)
    assert "resets of the counter: 11" in text


@pytest.mark.parametrize("header", ["Time,Solar energy", "last_changed,entity_id,state"])
@pytest.mark.parametrize("fault", ["no rows", "no rows and no count", "stuck"])
@pytest.mark.parametrize(("first", "last"), [(100, 200), (116, 122)])
def test_a_counters_gap_in_daylight_stays_a_gap(run_import, days, header, fault, first, last):
    in_gap = (np.arange(len(days)) >= first) & (np.arange(len(days)) <= last)
    total = 5000 + np.cumsum(np.where(in_gap & (fault == "no rows and no count"), 0, days["power_w"] / 2000))
    is_unread = in_gap & np.roll(in_gap, -1)
    total[is_unread] = total[first - 1]
    logged = ~is_unread | (fault == "stuck")
    cells = [f"sensor.solar_energy,{kwh:.4f}" if "entity" in header else f"{kwh:.4f}" for kwh in total[logged]]
    series, text = run_import(table_at_unix_times(header, days.end[logged], cells))
    has_value = np.isfinite(series["power_w"])
    rows = days.start.searchsorted(series.start[has_value])
    assert not in_gap[rows].any()
    assert len(rows) > len(days) - in_gap.sum() - 24  # a counter may have stuck at any time of the night
    np.testing.assert_allclose(series["power_w"][has_value], days["power_w"][rows], atol=0.3)
    assert "left 1 gaps in daylight empty" in text


def test_a_coarse_counter_that_logs_only_its_changes_keeps_its_energy(run_import, days):
    total = np.floor(np.cumsum(days["power_w"] / 2000) / 2) * 2
    logged = np.diff(total, prepend=-1) > 0
    cells = [f"sensor.solar_energy,{kwh:g} kWh" for kwh in total[logged]]
    series, _ = run_import(table_at_unix_times("last_changed,entity_id,state", days.end[logged], cells))
    assert kwh(series) == pytest.approx(total[-1], abs=0.01)


def test_home_assistant_states_hold_until_they_change(run_import):
    states = {
        "sensor.house_power": [(0, 300), (900, 350)],
        "sensor.solar_power": [(0, 1000), (50, 1600), (170, 1000), (240, "unavailable"), (360, 400), (420, 0)],
        "sensor.outdoor_temperature": [(0, 15.5), (200, 15.5), (500, 15.5)],
    }
    rows = (f"{name},{state},{iso(NOON + seconds)}\n" for name, changes in states.items() for seconds, state in changes)
    series, _ = run_import("entity_id,state,last_changed\n" + "".join(rows))
    assert series.start.tolist() == [NOON + 120 * n for n in range(4)]
    np.testing.assert_equal(series["power_w"], [1350, 1250, np.nan, 200])
    assert series["temp_air_c"].tolist() == [15.5] * 4


@pytest.mark.parametrize(
    ("name", "value", "quantity", "expected"),
    [
        ("Outdoor Temperature (°F)", 68, "temp_air_c", 20),
        ("Temperature", "68F", "temp_air_c", 20),
        ("Temp Out", 77, "temp_air_c", 25),
        ("Außentemperatur [°C]", -3.5, "temp_air_c", -3.5),
        ("Modultemperatur", 41, "temp_module_c", 41),
        ("Wind Speed (mph)", 10, "wind_speed_ms", 4.4704),
        ("Windgeschwindigkeit in km/h", 36, "wind_speed_ms", 10),
        ("Windrichtung", "ONO", "wind_direction_deg", 67.5),
        ("Barometer", 30, "pressure_hpa", 1015.917),
        ("Luftfeuchte (%)", 55, "humidity_pct", 55),
        ("Solar Radiation (W/m^2)", 610, "ghi_wm2", 610),
        ("Globalstrahlung (Wh/m²)", 100, "ghi_wm2", 400),
        ("POA irradiance (kW/m2)", 0.8, "poa_wm2", 800),
    ],
)
def test_weather_alone_is_imported_in_our_units(run_import, name, value, quantity, expected):
    series, text = run_import(table(f"Time,Indoor temperature (C),{name},Dew point (C)", [f"21,{value},9"] * 4))
    assert list(series.columns) == [quantity]
    assert series[quantity].tolist() == pytest.approx([expected] * 4)
    assert "no PV power" in text


def test_files_at_different_steps_are_merged_by_time(run_import):
    later = table("Time,Yield (Wh)", [250, 200, 300, 250], times=times_every(15, 4, TIMES[-1] + timedelta(minutes=15)))
    fine = table(
        "Time,GHI,Wind direction", [f"{10 * n},{(350, 0, 10)[n % 3]}" for n in range(12)], times=times_every(5, 12)
    )
    coarse = table("Time,Air temperature", [15, 17], times=times_every(60, 2))
    series, _ = run_import(fine, later, coarse, PLAIN)
    assert series["power_w"].tolist() == [*WATTS, 1000, 800, 1200, 1000]
    np.testing.assert_equal(series["ghi_wm2"], [10, 40, 70, 100] + [np.nan] * 4)
    assert series["wind_direction_deg"][:4].tolist() == [0] * 4
    assert series["temp_air_c"].tolist() == [15] * 4 + [17] * 4


def test_files_that_overlap_must_agree_or_be_added(run_import):
    one = table("Time,Solar (W)", [900] * 8, times=times_every(15, 8))
    other = table("Time,Solar (W)", [500] * 8, times=times_every(15, 8))
    assert run_import(one, one)[0]["power_w"].tolist() == [900] * 8
    assert "--repeats sum" in run_import(one, other, status=2)
    assert run_import(one, other, flags="--repeats sum")[0]["power_w"].tolist() == [1400] * 8
