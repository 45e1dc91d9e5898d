"""Dates and local times become UTC."""

from datetime import UTC, datetime

import pytest

from sunahead.base.times import HOUR, from_iso, iso
from support.exports import NOON, table, times_every
from support.sites import SITE


@pytest.mark.parametrize("time_format", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y/%m/%d %H:%M"])
def test_days_that_follow_one_another_settle_the_order(run_import, time_format):
    moments = times_every(60, 60, datetime(2026, 2, 3, tzinfo=UTC))
    series, text = run_import(table("Time,Solar (W)", [500] * 60, time_format, times=moments))
    assert [iso(series.start[0]), len(series)] == ["2026-02-03T00:00:00Z", 60]
    assert "--date-order" in text


@pytest.mark.parametrize("first", ["2026-03-29T00:00", "2026-10-24T23:30"])
@pytest.mark.parametrize("order", [1, -1])
def test_local_time_through_a_change_of_the_clocks(run_import, first, order):
    times = [from_iso(first) + 1800 * n for n in range(7)]
    moments = [datetime.fromtimestamp(time, SITE.timezone) for time in times]
    series, _ = run_import(table("Time,Solar (W)", range(100, 107)[::order], times=moments[::order]))
    assert [series.start.tolist(), series["power_w"].tolist()] == [times, list(range(100, 107))]


@pytest.mark.parametrize(
    ("header", "offset_hours"),
    [
        ("timezone,utc_offset_seconds\nEurope/London,7200\n\nTime", 2),
        ("# Timezone: GMT-3\nTime", -3),
        ("Source,Time Zone,Local Time Zone\nSatellite,-7,0\nTime", -7),
        ("All times are UTC\nTime", 0),
        ("Time (CET)", 1),
        ("Time (EST)", -5),
        ("Time (LST)", 0),
        ("Averaging: end of period\nTime", 1.25),
        ("End of period: 2026-06-30\nTime", 1),
        ("Time (CET/CEST)", 1),  # the site's zone
        ("Export time: 2026-07-01 09:00 UTC\nTime", 1),
        ("Time zone,(UTC+00:00) Dublin\nTime", 1),
    ],
)
def test_an_offset_that_the_file_states_is_believed(run_import, header, offset_hours):
    series, _ = run_import(table(f"{header},Solar (W)"))
    assert series.start[0] == from_iso("2026-06-13T12:00") - offset_hours * HOUR


@pytest.mark.parametrize(
    ("name", "cell", "offset_hours"),
    [("Time zone", "UTC+02:00", 2), ("Time zone", "UTC+00:00", 1), ("UTC offset", "0", 0)],
)
def test_a_column_of_offsets_is_believed_unless_it_only_names_the_sites_zone(run_import, name, cell, offset_hours):
    series, _ = run_import(table(f"Time,{name},Solar (W)", time_format=f"%F %R,{cell}"))
    assert series.start[0] == from_iso("2026-06-13T12:00") - offset_hours * HOUR


@pytest.mark.parametrize(
    ("name", "title", "refusal"),
    [
        ("pv 13 June 2026.csv", "", None),
        ("13062026.csv", "Exported,2026-07-01\n", None),
        ("260613.csv", "Day,2026-06-13\n", None),
        ("roof.csv", "Report for 13.06.2026\n", None),
        ("2026-07-01.csv", "Day,2026-06-13\n", '"2026-07-01" and "2026-06-13"'),
        ("roof-05-06-2026.csv", "", "--date-order"),
        ("inverter-2100456789.csv", "Exported,2026-07-01\n", "no dates"),
    ],
)
def test_times_of_day_take_their_date_from_the_name_or_the_title(run_import, tmp_path, name, title, refusal):
    (tmp_path / name).write_text(title + table("Time,Solar (W)", time_format="%R"))
    if refusal:
        assert refusal in run_import(tmp_path / name, status=2)
    else:
        assert run_import(tmp_path / name)[0].start[0] == NOON


def test_one_date_is_not_given_to_several_days(run_import, tmp_path):
    (tmp_path / "2026-06-13.csv").write_text(table("Time,Solar (W)", [500] * 60, "%R", times=times_every(60, 60)))
    assert "more than one day" in run_import(tmp_path / "2026-06-13.csv", status=2)


@pytest.mark.parametrize(("first", "step"), [(412_000_000, 900), (0, 900), (36_600, 300), (3_830_000_000, 900)])
@pytest.mark.parametrize("flags", ["", "--column time=Zeit"])
def test_a_count_of_seconds_is_no_date(run_import, first, step, flags):
    content = "Zeit,Solar (W)\n" + "".join(f"{first + step * n},{500 + n}\n" for n in range(40))
    assert f'"Zeit" holds "{first}", which is no date' in run_import(content, flags=flags, status=2)


def test_days_in_rows_may_have_channels_and_lose_only_the_day_on_which_the_clocks_change(run_import):
    ends = [f"{hour}:00" for hour in [*range(1, 24), 0]]
    solar = [0] * 9 + [0.5, 1, 1.5, 1.5, 1, 0.5] + [0] * 9
    lines = [["Meter", "Channel", "Date", *ends]]
    for date, cut in (("2026-03-28", 24), ("2026-03-29", 23), ("2026-03-30", 24)):
        lines += [["7", "Consumption (kWh)", date, *[0.3] * cut], ["7", "Production (kWh)", date, *solar[:cut]]]
    series, text = run_import("".join(",".join(map(str, [*line, ""][:27])) + "\n" for line in lines))
    assert series["power_w"].tolist() == [1000 * kwh for kwh in solar] * 2
    assert [iso(series.start[0]), iso(series.start[24])] == ["2026-03-28T00:00:00Z", "2026-03-29T23:00:00Z"]
    assert "an hour more or less" in text
