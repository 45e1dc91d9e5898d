"""What the commands do with an export as a whole."""

from datetime import UTC

import numpy as np
import pytest

from sunahead.base.quantities import FORECAST_COLUMNS
from sunahead.base.series import Series
from sunahead.base.times import from_iso
from sunahead_trainer.importer.times.intervals import IntervalValues
from sunahead_trainer.report.day_map import day_map
from sunahead_trainer.simulation.generated import generate
from support.exports import table, table_at_unix_times
from support.sites import SITE, save


def test_our_own_history_passes_through_unchanged(run_import, days, tmp_path):
    more = {
        "forecast_ghi_wm2": days["ghi_wm2"],
        "forecast_temp_air_c": days["temp_air_c"],
        **dict.fromkeys(FORECAST_COLUMNS[2:], days.start % 11 * 1.5),
        "curtailed": days.start % 7 / 8,
    }
    original = Series(days.start, days.end, {**days.columns, **more})
    series, text = run_import(save(original, tmp_path / "own.csv").read_text())
    np.testing.assert_equal(vars(series), vars(original))
    assert "Warning" not in text


def test_an_export_may_hold_our_forecast_columns(run_import):
    series, _ = run_import(table(f"Date,PV power (W),{','.join(FORECAST_COLUMNS[2:])}", ["980,300,40,50,0.5,3,12"] * 4))
    assert [series[name][0] for name in FORECAST_COLUMNS[2:]] == [300, 40, 50, 0.5, 3, 12]


def test_no_text_of_a_file_reaches_the_history_or_controls_the_terminal(run_import, tmp_path):
    _, text = run_import(table("Time,=PV power (W),@Note\x1b[2J", ["980,=1+1", "=HYPERLINK(x),+a", "-3,-b", "1100,@c"]))
    assert set((tmp_path / "out.csv").read_text().partition("\n")[2]) <= set("0123456789-.,:TZ\n")
    assert "\x1b" not in text


def test_the_output_may_not_be_an_input(trainer, site_folder):
    history = site_folder / "history.csv"
    assert "also an input" in trainer(
        "import", history, "--config", site_folder / "site.toml", "--out", history, status=2
    )


def test_backtest_reads_an_export_with_the_same_flags(trainer, site_folder, days, tmp_path):
    (tmp_path / "e.csv").write_text(table_at_unix_times("Zeit,Dach", days.start, days["power_w"] / 1000, UTC))
    reading = ("--column", "power_w=Dach", "--unit", "power_w=kW", "--timezone", "UTC")
    options = ("--config", site_folder / "site.toml", "--model", "starter", "--from", "2026-06-01", "--horizons", "30")
    text = trainer("backtest", tmp_path / "e.csv", *options, *reading, "--out", tmp_path / "f.csv")
    assert "576 rows of 30 min, 2026-05-21T00:00:00Z" in text


def test_the_report_draws_what_was_read_and_keeps_text_as_text(run_import, days, tmp_path):
    logged = (days.start < days.start[120]) | (days.start >= days.start[130])
    content = table_at_unix_times("Time,<b>Solar</b> (kW)", days.start[logged], days["power_w"][logged] / 1000, UTC)
    run_import(content, flags=["--report", tmp_path / "page.html"])
    page = (tmp_path / "page.html").read_text()
    assert "<td>power_w</td><td>&lt;b&gt;Solar&lt;/b&gt; (kW)</td><td>in kW</td><td>0.csv</td>" in page
    assert "<td>2026-05-23 12:00</td><td>2026-05-23 17:00</td><td>5 h</td>" in page
    assert "Warning: power_w comes about 60 min before the sun" in page
    assert page.count("<img") == 1
    assert str(tmp_path) not in page


def test_the_map_has_each_value_at_its_day_and_local_time_and_the_sunrise_over_it():
    days = generate(SITE, from_iso("2026-03-28"), days=3, row_seconds=1800)
    power_w = np.where(days.start == from_iso("2026-03-30T11:00"), np.nan, days["power_w"])
    axes = day_map(SITE, IntervalValues(days.start, days.end, power_w), "W").axes[0]
    cells = axes.images[0].get_array()
    assert cells[12 * 6, 0] == pytest.approx(power_w[24])
    assert np.flatnonzero(cells.mask[:, 2]).tolist() == [72, 73, 74]  # noon in summer time
    day, hour = axes.collections[0].get_paths()[0].vertices.T
    sunrises = [hour[day == edge].min() for edge in (day.min(), day.max())]
    assert sunrises == pytest.approx([6.12, 7.05], abs=0.1)
