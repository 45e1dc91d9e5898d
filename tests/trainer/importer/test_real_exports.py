"""Real exports give their known readings, and clean histories give no warning."""

import tomllib
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead.base.site import Site
from sunahead.base.times import HOUR, from_iso, iso
from sunahead.config.file import load_config
from sunahead_trainer.history.load import import_files
from sunahead_trainer.importer.options import ImportOptions
from support.needs import measured_data, reference_site

NEW_MEXICO = (35.05, -106.5, ZoneInfo("America/Denver"))
TEXAS = (30.3, -97.7, ZoneInfo("America/Chicago"))
EUROPE = (52, 5, ZoneInfo("Europe/Amsterdam"))
SYDNEY = (-33.9, 151.2, ZoneInfo("Australia/Sydney"))


def read(*names, place=EUROPE, capacity_w=9000, **options):
    folder = measured_data("data/exports")
    return import_files([folder / name for name in names], Site("a", *place, capacity_w), ImportOptions(**options))


@pytest.mark.parametrize(
    ("name", "place", "capacity_w", "expected"),
    [
        ("egauge.csv", TEXAS, 4000, {"peak": 3213.1, "kwh": 4171.4}),
        ("enphase.csv", EUROPE, 4000, {"peak": 3366, "kwh": 2000.5, "warnings": 0}),
        ("home-assistant.csv", EUROPE, 5000, {"kwh": 3862.0}),
        ("sma-tripower.csv", EUROPE, 8000, {"peak": 8017, "kwh": 600.5, "warnings": 0}),
        ("sungrow-day.csv", EUROPE, 8000, {"peak": 5055, "ends_missing": True}),
        ("senec.csv", EUROPE, 9000, {"peak": 7601.7}),
        ("pvoutput.csv", SYDNEY, 33000, {"peak": 27996, "rows": 287}),
    ],
)
def test_power(name, place, capacity_w, expected):
    history = read(name, place=place, capacity_w=capacity_w)
    series = history.series
    power = series["power_w"]
    actual = {
        "peak": round(np.nanmax(power), 1),
        "kwh": round(np.nansum(power * (series.end - series.start)) / HOUR / 1000, 1),
        "rows": len(series),
        "warnings": len(history.warnings),
        "ends_missing": np.isnan(power[-1]),
    }
    assert {key: actual[key] for key in expected} == expected


def test_a_grid_meter_is_not_taken_silently():
    assert "not as production" in read("home-assistant.csv").warnings[0]


def test_two_systems_are_asked_about_and_the_weather_is_merged():
    names = ("campbell-toa5-pv.dat", "campbell-toa5-weather.dat")
    with pytest.raises(InputError, match=r"(?s)Sys1Wac_Avg.*Sys2Wac_Avg.*--column"):
        read(*names, place=NEW_MEXICO)
    series = read(*names, place=NEW_MEXICO, column=[("power_w", "Sys1Wac_Avg")]).series
    actual = [len(series), *(series[name].max() for name in ("power_w", "ghi_wm2", "temp_air_c"))]
    assert actual == pytest.approx([1351, 3099.6, 837.3, 9.91], abs=0.05)
    assert series["temp_air_c"].min() == pytest.approx(-0.95, abs=0.005)


def test_a_weather_station():
    series = read("davis-weatherlink.txt").series
    assert [len(series), series["ghi_wm2"].max(), series["temp_air_c"].max()] == [260, 610, 10.3]
    assert iso(series.start[-1]).startswith("2021-02-13")
    assert "power_w" not in series.columns


@pytest.mark.parametrize("name", ["sungrow-month.csv", "solarman-daily.xlsx"])
def test_daily_totals_are_refused(name):
    with pytest.raises(InputError, match="too coarse"):
        read(name)


@pytest.mark.parametrize("number", range(21))
def test_a_file_in_the_shape_of_a_real_one_gives_its_reading_or_refusal(run_import, number):
    folder = measured_data("data/exports-2")
    case = tomllib.loads((folder / "cases.toml").read_text())["case"][number]
    config = '[site]\nid = "a"\n' + "".join(
        f"{key} = {case[key]!r}\n" for key in ("latitude", "longitude", "timezone", "capacity_w")
    )
    result = run_import(
        folder / case["file"], flags=case.get("flags", []), config=config, status=2 * ("refusal" in case)
    )
    if "refusal" in case:
        assert case["refusal"] in result.lower().partition(case["file"])[2]
        return
    series, text = result
    if "or_warning" in case and case["or_warning"] in text.partition("Warning: ")[2]:
        return
    assert "Warning" not in text
    values = series[case["quantity"]]
    assert np.nanmax(values) == pytest.approx(case["peak"], rel=0.01)
    assert values[series.start == from_iso(case["peak_at"])].tolist() == [np.nanmax(values)]
    if "kwh" in case:
        assert np.nansum(values * (series.end - series.start)) / HOUR / 1000 == pytest.approx(case["kwh"], rel=0.02)
    assert not set(case.get("absent", [])) & set(series.columns)
    if "gap_at" in case:
        gap = from_iso(case["gap_at"])
        assert np.isnan(values[(series.start <= gap) & (gap < series.end)]).all()


@pytest.mark.parametrize("name", ["las-vegas", "bangkok", "devon", "hebei", "denmark", "campo-grande"])
def test_a_clean_history_gives_no_warning(name):
    folder = reference_site(name)
    assert import_files([folder / "history.csv.gz"], load_config(folder / "site.toml").site).warnings == ()
