"""The arithmetic of the Home Assistant integration. `make consumers` runs the rest of it in Home Assistant."""

import json

import pytest

from sunahead import __version__
from sunahead.base.times import DAY, HOUR, from_iso, iso
from support.consumers import INTEGRATION, observed_agent, periods

TEN = from_iso("2026-06-01T10:00")


def payload(issued, power_w, step=900, hours=3):
    starts = range(issued - issued % step, issued + hours * HOUR, step)
    slots = [{"start": iso(start), "end": iso(start + step), "power_w": power_w} for start in starts]
    return json.dumps({"issued_at": iso(issued), "slots": slots, "measured_today": {"power_w": [9999]}}).encode()


def after(*payloads):
    kept = {}
    for each in payloads:
        kept = periods.from_json(periods.to_json(periods.merged(kept, periods.parse_forecast(each))))
    return kept


def test_a_real_payload_gives_tomorrows_energy(tmp_path, broker):
    with observed_agent(tmp_path, broker, "2026-10-24T12:07") as agent:
        kept, forecast = after(agent.sent("forecast")[-1]), agent.last("forecast")
    tomorrow = [wh for start, wh in kept.items() if start >= from_iso("2026-10-24T23:00")]
    assert (len(tomorrow), sum(tomorrow) / 1000) == (100, pytest.approx(forecast["tomorrow_kwh"], rel=1e-3))


@pytest.mark.parametrize("step", [300, 600, 900, 1800, 3600])
def test_the_past_stays_as_it_was_forecast_whatever_the_slots(step):
    kept = after(payload(TEN, 400), payload(TEN + HOUR + 60, 800, step))
    assert [kept[TEN + quarter * 900] for quarter in range(12)] == [100] * 5 + [200] * 7


def test_days_that_are_no_longer_forecast_go():
    assert max(after(payload(TEN, 400, hours=100), payload(TEN, 400))) < TEN + 3 * HOUR


def test_a_wrong_clock_loses_nothing_and_the_oldest_give_way():
    days = [payload(TEN + day * DAY, 400, hours=24) for day in range(50)]
    kept = after(days[0], payload(from_iso("2000-01-01"), 4), payload(TEN + 365 * DAY, 4))
    assert kept.items() >= after(days[0]).items()
    assert sorted(after(*days))[0] == TEN + 5 * DAY


@pytest.mark.parametrize(
    "wrong",
    [
        b"",
        b"\xff",
        b"[]",
        b"[" * 100_000,
        payload(TEN, 1, hours=0),
        payload(TEN, 1, hours=300),
        payload(TEN, float("nan")),
        payload(TEN, -1),
        payload(TEN, "400"),
        payload(TEN, 1).replace(b"Z", b""),
        payload(TEN, 1).replace(b'"start": "2026-06-01T11', b'"start": "2026-06-01T10'),
    ],
    ids=range(11),
)
def test_a_wrong_payload_is_refused_whole(wrong):
    with pytest.raises(ValueError, match=r"."):
        periods.parse_forecast(wrong)


def test_the_integration_has_the_agents_version():
    assert json.loads((INTEGRATION / "manifest.json").read_text())["version"] == __version__
