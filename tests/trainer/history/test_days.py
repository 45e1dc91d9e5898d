"""A daily table is read as a station publishes it, or refused for its true cause."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead.base.errors import InputError
from sunahead.solar.irradiance import extraterrestrial_mj_m2
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.history.days import load_days
from sunahead_trainer.importer.options import ImportOptions
from sunahead_trainer.training import daily
from support.needs import measured_data
from support.sites import SITE

DATES = pd.date_range("2021-01-01", periods=365)
RNG = np.random.default_rng(0)
MJ_M2 = (extraterrestrial_mj_m2(SITE.latitude, DATES.day_of_year.to_numpy()) * RNG.uniform(0.15, 0.76, 365)).round(2)
LOW_C = (MJ_M2 - 12 + RNG.uniform(0, 3, 365)).round(1)
HIGH_C = LOW_C + 8
ISO = DATES.strftime("%F")


def fahrenheit(celsius):
    return celsius * 1.8 + 32


@pytest.fixture
def read(tmp_path):
    def call(header, *columns, separator=",", site=SITE, **options):
        cells = [[f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in column] for column in columns]
        rows = "".join(separator.join(row) + "\n" for row in zip(*cells, strict=True))
        (tmp_path / "d.csv").write_text(f"{header}\n{rows}")
        return load_days(tmp_path / "d.csv", site, ImportOptions(**options))

    return call


FORMS = {
    "units row": (
        "Station 7\nYear,Month,Day,Max Temp,Max Temp Flag,Min Temp,Avg Soil Temp,Total Solar Rad\n"
        ",,,Degrees F,,Degrees F,Degrees F,Lys",
        [
            DATES.year,
            DATES.month,
            DATES.day,
            fahrenheit(HIGH_C),
            [""] * 365,
            fahrenheit(LOW_C),
            LOW_C + 40,
            MJ_M2 / 0.04184,
        ],
    ),
    "no units": ("DATE,TMAX,TMIN,SRAD", [DATES.strftime("%Y%m%d"), fahrenheit(HIGH_C), fahrenheit(LOW_C), MJ_M2 / 3.6]),
    "day numbers": (
        "YEAR,DOY,T2M_MAX,T2M_MIN,T2M,ALLSKY_SFC_SW_DWN",
        [DATES.year, DATES.day_of_year, HIGH_C, LOW_C, LOW_C + 4, MJ_M2],
    ),
    "legend": (
        "# TX : Maximum (in 0.1 degrees Celsius)\n# TN : Minimum (in 0.1 degrees Celsius)\n# YYYYMMDD,TN,TX,Q",
        [DATES.strftime("%Y%m%d"), 10 * LOW_C, 10 * HIGH_C, 100 * MJ_M2],
    ),
    "units in names": (
        "Day,High (°C),Low (°C),Max wind (m/s),Clear sky radiation (MJ/m2),Radiation (kJ m-2 d-1)",
        [DATES.strftime("%d %b %Y"), HIGH_C, LOW_C, HIGH_C, 2 * MJ_M2, 1000 * MJ_M2],
    ),
    "mean irradiance": (
        "Datum,Temperatur max [K],Temperatur min [K],Globalstrahlung [W/m²]",
        [DATES.strftime("%d.%m.%Y 09:00"), HIGH_C + 273.15, LOW_C + 273.15, MJ_M2 / 0.0864],
    ),
    "clear sky first": (
        "CLRSKY_SFC_SW_DWN   Clear sky (MJ/m^2/day)\nYEAR,DOY,T2M_MAX,T2M_MIN,CLRSKY_SFC_SW_DWN,ALLSKY_SFC_SW_DWN",
        [DATES.year, DATES.day_of_year, HIGH_C, LOW_C, 1.1 * MJ_M2, MJ_M2],
    ),
    "other radiations": (
        "MESS_DATUM,TXK,TNK,ATMO_STRAHL,FD_STRAHL,FG_STRAHL",
        [DATES.strftime("%Y%m%d"), HIGH_C, LOW_C, 2000 + LOW_C, 50 * MJ_M2, 100 * MJ_M2],
    ),
    "merged headings": (
        "Date,Soil temperature (°C),,Air temperature (°C),,Solar radiation\n,Max,Min,Max,Min,MJ/m*m",
        [ISO, LOW_C + 2, LOW_C + 1, HIGH_C, LOW_C, MJ_M2],
    ),
    "logger": (
        "TIMESTAMP,PTemp_C_Max,AirTC_Max,AirTC_Min,SlrMJ_Tot\nTS,Deg C,Deg C,Deg C,MJ/m^2\n,Max,Max,Min,Tot",
        [ISO, HIGH_C + 5, HIGH_C, LOW_C, MJ_M2],
    ),
    "temperatures that are no mean": (
        "Date,Max Temp (C),Min Temp (C),9am Temperature (C),10cm Temp (C),Solar exposure (MJ/m*m)",
        [ISO, HIGH_C, LOW_C, LOW_C + 1, LOW_C + 2, MJ_M2],
    ),
    "bare energy": ("date,tmax,tmin,solar (kWh)", [DATES.strftime("%m/%d/%y"), HIGH_C, LOW_C, MJ_M2 / 3.6]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_days(read, form):
    header, columns = FORMS[form]
    days, lines = read(header, *columns)
    assert days.date.tolist() == DATES.to_numpy().astype("datetime64[s]").astype(int).tolist()
    np.testing.assert_allclose(days.temperatures_c.T, [HIGH_C, LOW_C, LOW_C + 4], atol=1e-3)
    np.testing.assert_allclose(days.radiation_mj_m2, MJ_M2, atol=1e-3)
    assert not any("Warning" in line for line in lines)
    assert any("halfway" in line for line in lines) == (form != "day numbers")


def test_flags_name_the_columns_and_their_units(read):
    column = [("temp_max_c", "A"), ("temp_min_c", "#3"), ("radiation_mj_m2", "C")]
    unit = [("temp_air_c", "F"), ("radiation_mj_m2", "Ly")]
    days, _ = read(
        "Date;A;B;C",
        ISO,
        fahrenheit(HIGH_C - 15),
        fahrenheit(LOW_C - 15),
        MJ_M2 / 0.04184,
        separator=";",
        column=column,
        unit=unit,
    )
    np.testing.assert_allclose([days.temperatures_c[:, 0], days.radiation_mj_m2], [HIGH_C - 15, MJ_M2], atol=1e-3)


@pytest.mark.parametrize(
    ("header", "high", "radiation", "expected"),
    [
        ("date,temp_max_c,temp_min_c,radiation_mj_m2", HIGH_C, MJ_M2 / 3.6, "probably in kWh/m2"),
        ("date,temp_max_c,temp_min_c,radiation_mj_m2", HIGH_C, MJ_M2 / 0.04184, "probably in Ly"),
        ("date,temp_max_c,temp_min_c,radiation_mj_m2", fahrenheit(HIGH_C), MJ_M2, "Fahrenheit"),
        ("date,tmax,tmin,srad", 10 * HIGH_C, MJ_M2, '--unit "temp_air_c=0.1 C"'),
        ("date,tmax,tmin,srad", HIGH_C, np.roll(MJ_M2, 182), "latitude's sign"),
        ("date,tmax,tmin,srad", HIGH_C, MJ_M2 / 100, "fits the sun in none"),
        ("date,tmin,tmax,srad", HIGH_C, MJ_M2, "a minimum above the maximum"),
        ("date,tmax (F),tmin (F),srad", HIGH_C, MJ_M2, "temp_air_c=C"),
        ("date,tmax,tmin,srad (W/m2)", HIGH_C, MJ_M2 / 0.0432, "a mean over daylight alone"),
        ("date,tmax,tmin,rain", HIGH_C, MJ_M2, "--column radiation_mj_m2=NAME"),
    ],
    ids=range(10),
)
def test_what_the_weather_or_the_sun_cannot_explain_is_refused(read, header, high, radiation, expected):
    with pytest.raises(InputError, match=expected):
        read(header, ISO, high, LOW_C, radiation)


def test_a_rival_column_and_a_dead_sensor_are_told_of(read):
    measured = np.where(DATES.month == 6, 0, MJ_M2)
    days, lines = read("date,tmax,tmin,srad,srad 2", ISO, HIGH_C, LOW_C, measured, MJ_M2)
    assert len(days) == 335
    assert 'radiation_mj_m2 could also be "srad 2"' in str(lines)
    assert "30 days have no radiation at all" in str(lines)


def test_a_day_can_be_dated_by_the_midnight_that_ends_it(read):
    ends = (DATES + pd.Timedelta(days=1)).strftime("%F 00:00")
    days, _ = read("date,tmax,tmin,srad", ends, HIGH_C, LOW_C, MJ_M2, labels="end")
    assert days.day_of_year.tolist() == DATES.day_of_year.tolist()


def test_a_unit_that_the_user_confirms_is_only_warned_of(read):
    days, lines = read("date,tmax,tmin,srad", ISO, HIGH_C, LOW_C, MJ_M2 / 3.6, unit=[("radiation_mj_m2", "MJ/m2")])
    assert len(days) == 365
    assert lines[-1].startswith("Warning: ")
    assert "kWh/m2" in lines[-1]


def test_a_station_s_table_trains_as_well_as_the_plain_one(read):
    kansas = replace(SITE, latitude=39.1)
    path = measured_data("data/daily/manhattan-kansas.csv")
    plain = pd.read_csv(path, parse_dates=["date"])
    highs, lows = (fahrenheit(plain[name]).round().fillna(-9999) for name in ("temp_max_c", "temp_min_c"))
    langleys = (plain.radiation_mj_m2 / 0.04184).round().fillna(-9999)
    header = "Date,Max Temp,Min Temp,Total Solar Rad\n,Degrees F,Degrees F,Lys"
    station, _ = read(header, plain.date.dt.strftime("%Y%m%d"), highs, lows, langleys, site=kansas)
    errors = [
        json.loads(daily.train(kansas, path, days, make_recipe(paper="tao-2021"))[0])["training"]["scores"][0][
            "rmse_mj_m2"
        ]
        for days in (station, load_days(path, kansas)[0])
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)
