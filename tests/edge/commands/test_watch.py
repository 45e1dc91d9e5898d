import json
import re

import numpy as np
import pytest

from sunahead.base.units import format_energy, format_power
from sunahead.commands import chart
from sunahead.forecast.basis import WHY_UNUSED
from sunahead.weather.settings import credit_line
from support.brokers import Subscriber
from support.consumers import observed_agent, schema
from support.needs import eventually
from support.sites import configured


def test_it_shows_both_days_what_was_measured_and_the_health(tmp_path, broker, sunahead):
    with observed_agent(tmp_path, broker, "2026-06-01T07:00", average=900) as seen:
        watch = ("watch", "--config", seen.stepped.config.path, "--once")
        assert chart.MEASURED_MARK not in sunahead(*watch)
        seen.stepped.run(16)
        seen.stepped.run(4, silent=True)
        seen.stepped.drain()
        watts = [reading["power_w"] for reading in seen.settle().subscriber.payloads("readings")]

        screen = sunahead(*watch)
        assert (
            f"Measured {sum(watts) / 4000:.1f} kWh today, and {format_power(watts[-1])} in the slot up to 12:00"
            in screen
        )
        rows = [line for line in screen.splitlines() if "│" in line or "┤" in line]
        measured, band = (
            [column for row in rows for column, found in enumerate(row) if found == mark]
            for mark in (chart.MEASURED_MARK, chart.BAND_MARK)
        )
        midnight = next(line for line in screen.splitlines() if "╵Tue" in line).index("╵Tue")
        assert max(measured) < min(band) < midnight < max(band)
        assert "ALERT device_silent: logger: silent" in screen

        printed = json.loads(sunahead(*watch, "--json"))
        assert printed == seen.last("forecast") | {"availability": "online", "status": seen.last("status")}
        schema("forecast").validate(printed)
        past = printed["measured_today"]
        assert (past["start"], past["step_minutes"]) == ("2026-05-31T23:00:00Z", 15)
        assert past["power_w"] == [None] * 32 + watts + [None] * 4

        scores = {"accuracy": {"days": 7, "horizons": [{"horizon_minutes": 60, "rmse_pct": 6.14}]}}
        alerts = {"alerts": [{"name": "output_low", "text": "half of\x1b[2J the usual"}]}
        seen.stepped.agent._publish("status", printed["status"] | scores | alerts)
        seen.settle()
        screen = sunahead(*watch)
        assert "RMSE was 6.1 % of capacity in the last 7 days" in screen
        assert "ALERT output_low: half of?[2J the usual" in screen
    assert "The agent is offline" in sunahead(*watch)


@pytest.mark.parametrize("columns", [80, 50])
def test_a_week_of_short_slots_has_a_line_for_each_day_and_a_chart_of_two(
    tmp_path, broker, sunahead, monkeypatch, columns
):
    monkeypatch.setenv("COLUMNS", str(columns))
    with observed_agent(tmp_path, broker, "2026-05-31T23:00") as seen:
        forecast = seen.restart(("[forecast]\n", "[forecast]\ndays = 7\nstep_minutes = 5\n")).last("forecast")
        watch = ("watch", "--config", seen.stepped.config.path, "--once")
        screen = sunahead(*watch)
        assert json.loads(sunahead(*watch, "--json"))["slots"] == forecast["slots"]
    schema("forecast").validate(forecast)
    assert len(forecast["slots"]) == 7 * 288
    assert re.findall(r"╵([A-Z]\w+)", screen) == ["Tue"]
    lines = re.findall(r"^\w{3} 0\d Jun .*", screen, re.MULTILINE)
    assert (lines[0][:10], lines[-1][:10]) == ("Mon 01 Jun", "Sun 07 Jun")
    for line, day in zip(lines, forecast["days"], strict=True):
        kwh, p10, p90 = (format_energy(day[key]) for key in ("kwh", "p10_kwh", "p90_kwh"))
        assert f"{kwh} ({p10} to {p90})" in line
        assert len(line) < columns


def test_the_days_bars_share_a_scale_and_bear_darkness_and_a_narrow_screen():
    dull, bright = chart.draw_days(["Mon", "Tue"], np.array([[2.0, 1, 3], [6, 4, 8]]), width=53)
    assert (dull.split()[-1], bright.split()[-1]) == ("·░━░", "····░░━░░")
    assert chart.draw_days(["Mon"], np.zeros((1, 3)), width=80)[0].endswith("0 Wh (0 Wh to 0 Wh)  ━")
    assert chart.draw_days(["Mon"], np.ones((1, 3)), width=10)[0].endswith("kWh)")


def test_it_says_why_the_weather_is_unused_and_reads_an_older_agent(tmp_path, broker, sunahead):
    with observed_agent(tmp_path, broker, "2026-06-01T07:00") as seen:
        forecast = seen.last("forecast")

        def screen_for(use):
            seen.stepped.agent._publish("forecast", forecast | {"basis": forecast["basis"] | {"outside_forecast": use}})
            return sunahead("watch", "--config", seen.settle().stepped.config.path, "--once")

        for use, reason in WHY_UNUSED.items():
            assert f"Weather not used: {reason}" in screen_for(use)
        assert "not used" not in screen_for("used")
        assert "as new?word" in screen_for("new\x1bword")

        del forecast["days"]
        screen = screen_for("not_trained")
    assert f"Tomorrow {format_energy(forecast['tomorrow_kwh'])}" in screen
    assert "this older agent" in screen


def test_it_credits_the_weathers_provider_even_when_the_agent_is_offline(tmp_path, broker, sunahead):
    entries = [{"start": f"2026-06-01T{hour}:00:00Z", "ghi_wm2": 500, "provider": "open-meteo"} for hour in (10, 11)]
    with observed_agent(tmp_path, broker, "2026-06-01T07:00") as seen:
        watch = ("watch", "--config", seen.stepped.config.path, "--once")
        assert "Open-Meteo" not in sunahead(*watch)
        seen.subscriber.publish("sunahead/roof/weather/set", json.dumps(entries))
        eventually(lambda: seen.settle().last("status")["outside_forecast"]["credit"])
        schema("status").validate(seen.last("status"))
        assert credit_line("open-meteo") in sunahead(*watch)
    assert credit_line("open-meteo") in sunahead(*watch)


@pytest.mark.parametrize(("payload", "flags"), [("{}", ()), ("[1]", ("--json",))])
def test_another_programs_message_is_named_as_such(tmp_path, broker, sunahead, payload, flags):
    path = configured(tmp_path, f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}').path
    with Subscriber(broker.port) as other:
        other.publish("sunahead/roof/forecast", payload, retain=True)
    assert "is not from Sunahead" in sunahead("watch", "--config", path, "--once", *flags, status=1)
