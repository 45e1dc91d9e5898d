"""A column has one meaning, which its values must bear out."""

from argparse import ArgumentParser

import numpy as np
import pytest

from sunahead.base.times import HOUR
from sunahead_trainer.importer.options import ImportOptions, add_reading_flags
from sunahead_trainer.importer.units import _SPELLINGS, parse_unit, unit_in_name, units_of
from support.exports import table, table_at_unix_times
from support.sites import SITE


def export(days, columns, times=None):
    cells = [",".join(f"{value:.4f}" for value in row) for row in zip(*columns.values(), strict=True)]
    return table_at_unix_times(",".join(["Time", *columns]), days.start if times is None else times, cells)


@pytest.mark.parametrize("name", ["Temperature", "Ambient temperature (C)"])
@pytest.mark.parametrize("kind", ["air", "inverter", "no sensor"])
def test_a_temperature_in_doubt_is_left_out_until_it_is_named(run_import, days, name, kind):
    air_c = days["temp_air_c"] - 10
    values = {
        "air": air_c,
        "inverter": air_c + 5 + 18 * days["power_w"] / SITE.capacity_w,
        "no sensor": -40 + days.start // HOUR % 2 / 10,
    }[kind]
    content = export(days, {"AC power (W)": days["power_w"], name: values})
    series, text = run_import(content)
    assert ("temp_air_c" in series.columns) == (kind == "air")
    if kind != "air":
        assert f'--column "temp_air_c={name}"' in text
        series, _ = run_import(content, flags=["--column", f"temp_air_c={name}"])
    np.testing.assert_allclose(series["temp_air_c"], values, atol=1e-3)


def test_the_columns_beside_a_forecast_are_not_taken_as_measured(run_import, days):
    weather = {"shortwave_radiation": days["ghi_wm2"], "temperature_2m": days["temp_air_c"]}
    series, text = run_import(export(days, weather), flags="--column forecast_ghi_wm2=shortwave_radiation")
    assert list(series.columns) == ["forecast_ghi_wm2"]
    assert '--column "forecast_temp_air_c=temperature_2m"' in text
    both = {"GHI forecast": days["ghi_wm2"], "GHI": days["ghi_wm2"]}
    series, _ = run_import(export(days, both), flags=["--column", "forecast_ghi_wm2=GHI forecast"])
    assert list(series.columns) == ["ghi_wm2", "forecast_ghi_wm2"]


def test_a_column_that_is_named_twice_is_warned_of(run_import):
    _, text = run_import(
        table("Time,Light", [500, 510, 520, 530]), flags="--column ghi_wm2=Light --column poa_wm2=Light"
    )
    assert 'Warning: --column names "Light" twice' in text


def test_a_forecast_is_held_against_the_sun(run_import, days):
    content = export(days, {"Light": days["ghi_wm2"]}, days.start + 2 * HOUR)
    assert (
        "forecast_ghi_wm2 comes about 2 h after the sun"
        in run_import(content, flags="--column forecast_ghi_wm2=Light")[1]
    )


def test_a_measurement_is_preferred_to_its_clear_sky_and_its_flags(run_import):
    series, _ = run_import(table("Time,ghi_clear,GHI flag,GHI tracker 2,ghi", ["900,1,700,500"] * 4))
    assert series["ghi_wm2"].tolist() == [500] * 4


def test_light_on_a_slope_or_from_one_direction_is_not_the_global_irradiance(run_import):
    series, _ = run_import(table("Time,Beam (W/m2),GlobInc (W/m2),GlobHor (W/m2)", ["400,700,500"] * 4))
    assert [series["ghi_wm2"][0], series["poa_wm2"][0]] == [500, 700]


def test_the_sum_that_is_suggested_has_every_inverter(run_import):
    content = table("Time," + ",".join(f"Inverter {n} power (W)" for n in range(1, 6)), ["100,200,300,400,500"] * 4)
    assert '--column "power_w=#2+#3+#4+#5+#6"' in run_import(content, status=2)


@pytest.mark.parametrize("names", ["Solar AC power (W),Garage PV (W)", "Inverter Haus (W),PV Garage (W)", "Pac,Pac"])
def test_a_second_array_is_not_lost(run_import, names):
    assert "or add them" in run_import(table(f"Time,{names}", ["900,500"] * 4), status=2)


def test_a_total_is_told_from_its_terms_by_their_sum(run_import):
    content = table("Time,Charger 1 PV (W),System 0 PV (W),Charger 2 PV (W)", ["900,1400,500"] * 4)
    assert run_import(content)[0]["power_w"][0] == 1400


def test_registers_that_take_turns_are_joined(run_import, days):
    tariffs = np.where((days.start + 6 * HOUR) // HOUR % 24 < 12, "Low", "High")
    cells = [
        f"Feed-in {tariff},{power_w / 2000:.5f},kWh" for tariff, power_w in zip(tariffs, days["power_w"], strict=True)
    ]
    content = table_at_unix_times("Time,Register,Volume,Eenheid", days.start, cells)
    series, _ = run_import(content, flags=["--column", "power_w=Feed-in Low+Feed-in High"])
    np.testing.assert_allclose([series.start, series["power_w"]], [days.start, days["power_w"]], atol=0.02, rtol=0)


def test_of_foreign_columns_in_watts_only_one_that_follows_the_sun_is_the_power(run_import, days):
    load_w = 300 + 200 * (days.start // HOUR % 5)
    assert "no column is known" in run_import(export(days, {"Zużycie (W)": load_w}), status=2)
    solar = {"Moc (W)": days["power_w"], "Oddana (W)": np.maximum(days["power_w"] - load_w, 0)}
    assert "2 columns could be" in run_import(export(days, solar), status=2)
    counter = {"Yield (kWh)": (np.cumsum(days["power_w"]) - days["power_w"]) / 2000}
    series, text = run_import(export(days, {"Power (W)": load_w, **solar, **counter}))
    assert 'power_w: "Moc (W)"' in text
    np.testing.assert_allclose(series["power_w"], days["power_w"], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("TemperatureF", "F"),
        ("windspeedmph", "mph"),
        ("SOLARPRODUCTIONKWH", "kWh"),
        ("RoofkW", "kW"),
        ("SystemW", "W"),
        ("SlrMJ_Tot", "MJ/m2"),
        ("Energy Wh (C)", "Wh"),
        ("Yield_Ws", "Ws"),
        ("WS_ms_Avg", "m/s"),
        ("Power (mW)", "mW"),
        ("T (0.1 °C)", "0.1 C"),
        ("PV1 (A)", "another unit"),
        ("Active power (A)", None),
        ("Temp of module", None),
        ("WS", None),
        ("c_total_act_energy", None),
    ],
)
def test_a_unit_is_found_wherever_it_stands(name, unit):
    assert getattr(unit_in_name(name), "name", None) == unit


@pytest.mark.parametrize("quantity", ["power_w", "ghi_wm2", "temp_air_c", "pressure_hpa", "forecast_rain_mm_h"])
def test_the_unit_flag_takes_every_spelling(quantity):
    parser = ArgumentParser()
    add_reading_flags(parser)
    for unit in units_of(quantity):
        for spelling in _SPELLINGS[unit].split():
            ((_, name),) = ImportOptions.of(parser.parse_args(["--unit", f"{quantity}={spelling}"])).unit
            assert parse_unit(name) == unit


def test_a_unit_in_a_legend_is_used_and_light_that_is_too_dim_for_watts_is_left_out(run_import, days):
    content = export(days, {"T": 10 * days["temp_air_c"], "GHI": days["ghi_wm2"] * 0.18})
    series, _ = run_import("# T : air (in 0.1 degrees Celsius) at 2 m\n# 2. GHI. Sum of light (J/cm2)\n" + content)
    np.testing.assert_allclose(
        [series["temp_air_c"], series["ghi_wm2"]], [days["temp_air_c"], days["ghi_wm2"]], atol=0.01
    )
    for flags in ("", "--column ghi_wm2=GHI"):
        assert "too dim for W/m2; give --unit ghi_wm2=UNIT" in run_import(content, flags=flags)[1]


def test_rain_and_snow_are_converted(run_import):
    content = table("Time,precipitation (mm),snow_depth (m)", ["0.5,0.12"] * 4)
    series, _ = run_import(content, flags="--column forecast_rain_mm_h=#2 --column forecast_snow_depth_cm=#3")
    assert [series["forecast_rain_mm_h"][0], series["forecast_snow_depth_cm"][0]] == [2, 12]
