"""What the page says, read without a browser."""

import json
import re
from contextlib import closing
from dataclasses import replace
from html import unescape
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.base.series import Series
from sunahead.base.times import DAY, HOUR, from_iso
from sunahead.base.units import format_energy, format_power
from sunahead.features.context import Timing
from sunahead.forecast.forecaster import Forecaster
from sunahead.models.starter import starter_model
from sunahead.outputs.status import Status
from sunahead.web import archive
from sunahead.web.archive import ForecastArchive
from sunahead.web.page.alerts import ADVICE
from sunahead.web.page.document import render
from sunahead.web.snapshot import Snapshot, measured_day
from support.needs import ROOT
from support.sites import SITE, START, changed
from support.web import ServingAgent

EVENING = START + 3 * DAY + 22 * HOUR
NOTHING = Series.of_rows([])


def readouts(html):
    return [unescape(text) for text in re.findall(r'class="readout"><title>(.*?)</title>', html, re.DOTALL)]


def forecast_at(time, site=SITE, step_seconds=900, days=2):
    model = starter_model(site, Timing.of(step_seconds, 60), [])
    return Forecaster(site, model, NOTHING).issue(time, step_seconds, 60, days)


def test_a_day_is_held_against_the_evening_before_also_after_a_restart(tmp_path, broker, series):
    with closing(ServingAgent(tmp_path, broker.port, EVENING, series, more="[model]\nlearn = false")) as site:
        site.play(EVENING + 3 * 900)
        said = json.loads(site.request("/api/forecast").body)
        site.play(EVENING + 14 * HOUR)
        site.stop()
        site.start()
        measured_w = json.loads(site.request("/api/forecast").body)["measured_today"]["power_w"][48]
        (said_w,) = (slot["power_w"] for slot in said["slots"] if slot["start"] == "2026-04-05T11:00:00Z")
        lines = f"Measured: {format_power(measured_w)}\nForecast yesterday: {format_power(said_w)}"
        assert f"12:00 to 12:15\n{lines}" in readouts(site.request().body.decode())

        site.play(EVENING + 25 * HOUR - 900)
        measured_kwh = json.loads(site.request("/api/forecast").body)["today_kwh"]
        site.play(EVENING + 25 * HOUR)
        html = site.request().body.decode()
    lines = f"Measured: {format_energy(measured_kwh)}\nForecast: {format_energy(said['tomorrow_kwh'])}"
    assert readouts(html)[-1].startswith(f"Sunday 5 April\n{lines}")
    assert "Over one day, the forecast was off by" in html


def test_todays_figures_add_up_after_a_start_in_daylight(tmp_path, broker):
    with closing(ServingAgent(tmp_path, broker.port, EVENING - 10 * HOUR)) as site:
        site.run(2)
        tiles = re.search("Measured today.*?</section>", site.request().body.decode())[0]
    measured, assumed, to_come, today = (
        float(n) / (1 if k else 1000) for n, k in re.findall(r"([\d.]+) (k?)Wh", tiles)[:4]
    )
    assert "assumed for gaps" in tiles
    assert measured + assumed + to_come == pytest.approx(today, abs=0.2)


@pytest.mark.parametrize(("lost_hours", "is_whole"), [(0, True), (4, False)])
def test_a_day_with_a_gap_is_measured_in_part(series, lost_hours, is_whole):
    midnight = SITE.local_midnight(EVENING)
    is_lost = (series.start >= midnight + 10 * HOUR) & (series.start < midnight + (10 + lost_hours) * HOUR)
    readings = changed(series, is_lost, power_w=np.nan)
    day = measured_day(midnight, SITE, readings)
    true_kwh = np.nansum(readings.between(midnight, midnight + DAY)["power_w"]) / 12 / 1000
    assert (day.kwh, day.is_whole) == (pytest.approx(true_kwh), is_whole)


@pytest.mark.parametrize(
    ("zone", "latitude", "longitude", "capacity_w", "time", "step_minutes", "text"),
    [
        ("Europe/London", 50, -4, 5000, "2026-10-25T01:30", 15, "25 October, 25 hours"),
        ("Europe/London", 50, -4, 5000, "2026-03-28T23:59", 5, "29 March, 23 hours"),
        ("America/Santiago", -33, -70, 5e7, "2026-09-06T16:00", 30, "MWh"),
        ("Asia/Kathmandu", 28, 85, 20, "2026-06-01T18:20", 60, "Tue 2 Jun, 00:05"),
        ("Arctic/Longyearbyen", 78, 16, 5000, "2026-12-21T12:00", 15, "dark all day"),
        ("Arctic/Longyearbyen", 78, 16, 5000, "2026-06-21T22:00", 10, "23:50 to 00:00"),
        ("UTC", -35, 149, 5000, "2000-01-01T00:00", 15, "1 January"),
    ],
)
def test_any_site_and_day_is_drawn_inside_its_charts(zone, latitude, longitude, capacity_w, time, step_minutes, text):
    site = replace(SITE, timezone=ZoneInfo(zone), latitude=latitude, longitude=longitude, capacity_w=capacity_w)
    forecast = forecast_at(from_iso(time), site, 60 * step_minutes, days=4)
    past_day = measured_day(site.local_midnight(forecast.issued, -1), site, NOTHING)
    html = render(Snapshot(site, forecast, Status(), {}, (past_day,), {}))
    main = html.partition("<main>")[2].partition("</main>")[0]
    positions = [
        float(number)
        for path in re.findall(r'<path d="([^"]*)" class', main)
        for number in re.findall(r"[-\d.]+", path)
    ]
    assert text in main
    assert main.count('class="card day"') == 4
    assert "nan" not in main
    assert 0 <= min(positions) <= max(positions) <= 100


def test_every_alert_in_the_manual_has_advice():
    table = (ROOT / "docs/troubleshooting.md").read_text().partition("## Outages")[0]
    names = [name for cell in re.findall(r"^\| (`.*?) \|", table, re.MULTILINE) for name in re.findall(r"\w+", cell)]
    assert sorted(names) == sorted(ADVICE)


def test_a_wrong_clock_pushes_few_days_out_of_the_archive(tmp_path):
    kept = ForecastArchive(SITE, tmp_path)
    for time in (*range(EVENING - 20 * DAY, EVENING + 1, DAY), from_iso("2000-01-01"), EVENING + 365 * DAY):
        kept.add(forecast_at(time))
    days = ForecastArchive(SITE, tmp_path).days
    assert (days, len(days)) == (kept.days, archive.MAX_DAYS)
    assert days.keys() >= {"2026-03-28", "2026-04-04", "2026-04-05"}


def test_a_day_that_had_begun_is_not_scored(tmp_path):
    kept = ForecastArchive(SITE, tmp_path)
    kept.add(forecast_at(EVENING - 10 * HOUR))
    assert [len(day.band_kwh) for day in kept.days.values()] == [0, 3]


@pytest.mark.parametrize("text", ["", "{", '{"version": 2}', '{"version": 1, "days": [{"date": 3}]}'])
def test_a_damaged_archive_costs_only_itself(tmp_path, text, caplog):
    (tmp_path / archive.FILE_NAME).write_text(text)
    assert ForecastArchive(SITE, tmp_path).days == {}
    assert "so the page lacks" in caplog.text


def test_version_1_of_the_archive_opens(tmp_path):
    day = {
        "date": "2026-04-05",
        "issued": 9,
        "start": 900,
        "step_seconds": 900,
        "power_w": [0, 7],
        "band_kwh": [2, 1, 3],
    }
    (tmp_path / archive.FILE_NAME).write_text(json.dumps({"version": 1, "days": [day]}))
    expected = archive.ArchivedDay("2026-04-05", 9, 900, 900, (0, 7), (2, 1, 3))
    assert ForecastArchive(SITE, tmp_path).days == {"2026-04-05": expected}
