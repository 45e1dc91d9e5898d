"""A wrong clock, location or scale is warned of."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sunahead.base.times import DAY, HOUR
from sunahead_trainer.simulation.generated import generate
from support.exports import TIMES, table, table_at_unix_times, times_every
from support.sites import SITE, SITE_TOML, START, save


@pytest.mark.parametrize(
    ("zone", "late", "factor", "flag"),
    [
        (UTC, 0, 1, "--timezone UTC"),
        (ZoneInfo("Asia/Shanghai"), 0, 1, "--timezone UTC+08:00"),
        (SITE.timezone, 1800, 1, "--labels end"),
        (SITE.timezone, 0, 0.001, "--unit power_w=kW"),
    ],
)
def test_a_warning_names_the_flag_that_fixes_it(run_import, days, zone, late, factor, flag):
    content = table_at_unix_times("Time,Solar (W)", days.start + late, days["power_w"] * factor, zone)
    assert flag in run_import(content)[1].partition("Warning: ")[2]
    series, text = run_import(content, flags=flag)
    assert "Warning" not in text
    np.testing.assert_allclose([series.start, series["power_w"]], [days.start, days["power_w"]], rtol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("50.33", "-50.33", "latitude = 50.33"), ("-4.03", "40", "--shift"), ("5000", "5", "factor of 1,000 too large")],
)
def test_a_wrong_config_is_warned_of(run_import, days, tmp_path, old, new, expected):
    _, text = run_import(save(days, tmp_path / "own.csv").read_text(), config=SITE_TOML.replace(old, new))
    assert expected in text.partition("Warning: ")[2]


def test_part_of_a_day_in_the_dark_is_warned_of(run_import):
    night = times_every(15, 4, TIMES[0] + timedelta(hours=12))
    assert "100% of power_w comes with the sun down" in run_import(table("Time,Power (W)", times=night))[1]


def ac_power_w(days, load_w, battery_wh):
    """What a hybrid puts out, if it charges from all that the house does not use, and then covers the house."""
    hours = (days.end[0] - days.start[0]) / HOUR
    stored_wh = 0.0
    for pv_w in days["power_w"]:
        charge_wh = np.clip((pv_w - load_w) * hours, -stored_wh, battery_wh - stored_wh)
        stored_wh += charge_wh
        yield round(pv_w - charge_wh / hours, 1)


@pytest.mark.parametrize("first_day", [50, 215])
@pytest.mark.parametrize(("load_w", "battery_wh"), [(300, 10000), (500, 4000), (700, 2500)])
def test_a_battery_is_named(run_import, first_day, load_w, battery_wh):
    days = generate(SITE, START + first_day * DAY, days=12, row_seconds=1800)
    content = table_at_unix_times("Time,Solar (W)", days.start, list(ac_power_w(days, load_w, battery_wh)))
    series, text = run_import(content)
    assert "AC power includes its battery" in text.partition("Warning: ")[2]
    np.testing.assert_array_equal(series.start, days.start)


def test_of_a_hybrids_two_powers_the_one_without_the_battery_is_suggested(run_import, days):
    powers = [f"{ac_w},{pv_w}" for ac_w, pv_w in zip(ac_power_w(days, 300, 10000), days["power_w"], strict=True)]
    content = table_at_unix_times("Time,Inverter output (W),PV input power (W)", days.start, powers)
    assert '--column "power_w=PV input power (W)"' in run_import(content, status=2)


@pytest.mark.parametrize(("late_hours", "standby_w"), [(0, 0), (0, 17), (1, 0), (-1, 0), (7, 0)])
def test_a_sound_file_or_a_wrong_clock_is_not_taken_for_a_battery(run_import, days, late_hours, standby_w):
    power_w = np.maximum(days["power_w"], standby_w)
    _, text = run_import(table_at_unix_times("Time,Solar (W)", days.start + late_hours * HOUR, power_w))
    assert "battery" not in text
    assert ("Warning" in text) == bool(late_hours)
