"""One fetch from a stand-in for Open-Meteo: what is asked, how it is converted, and each way in which it can fail."""

import base64
import itertools
import shutil
import subprocess
import threading
from contextlib import closing

import numpy as np
import pytest

from sunahead.base.errors import InputError
from sunahead.base.times import DAY, HOUR, MINUTE
from sunahead.weather import download
from sunahead.weather.open_meteo import fetch_forecast
from sunahead.weather.retry import FetchError
from sunahead.weather.settings import check_url
from sunahead_trainer.simulation.broker import free_port
from sunahead_trainer.simulation.open_meteo import OpenMeteoStandIn
from support.needs import TIMEOUT_SECONDS, skip_missing
from support.sites import SITE, START
from support.weather import STEADY, ScriptedService, ghi_at, hourly_weather, refusal, reply, server_tls

WEATHER = hourly_weather(START - 3 * DAY, 14)
TIMES = [START, START + HOUR, START + 2 * HOUR]


@pytest.fixture(autouse=True)
def _long_timeouts(monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", TIMEOUT_SECONDS)
    monkeypatch.setattr(download, "CONNECT_SECONDS", TIMEOUT_SECONDS)


def hours(units=None, **variables):
    hourly = {"time": TIMES, "shortwave_radiation": [1, 2, 3], **variables}
    return reply(200, {"hourly_units": units or {}, "hourly": hourly})


def fetched(answer, suffix=""):
    with ScriptedService() as service:
        service.script.append(answer)
        return fetch_forecast(SITE, service.url + suffix, 2)


def failure(answer, suffix=""):
    with pytest.raises(FetchError) as raised:
        fetched(answer, suffix)
    return raised.value


def test_all_eight_values_of_seven_days_come_over_tls(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    late = START + DAY - MINUTE
    with closing(OpenMeteoStandIn(WEATHER, lambda: late, server_tls(tmp_path / "ca.pem"))) as service:
        weather = fetch_forecast(SITE, f"{service.url}?apikey=sesame&timezone=auto&wind_speed_unit=kn", 7)
    assert [hour.values for hour in weather] == [{"forecast_ghi_wm2": ghi_at(t), **STEADY} for t in weather.start]
    assert weather.end[-1] > late + 7 * DAY + 8 * HOUR
    (query,) = service.queries
    assert query.items() >= {"latitude": "50.33", "apikey": "sesame", "wind_speed_unit": "ms"}.items()
    assert "timezone" not in query


def test_means_are_of_the_hour_before_and_instants_are_averaged():
    variables = {"precipitation": [9, 0.5, 0], "wind_speed_10m": [18, 36, 0], "snow_depth": [0.1, 0.2, None]}
    first, second = fetched(hours({"wind_speed_10m": "km/h"}, **variables))
    assert (first.start, first.end, second.end) == tuple(TIMES)
    assert list(first.values.values()) == [2, 0.5, 7.5, 15]
    assert second.values == {"forecast_ghi_wm2": 3, "forecast_rain_mm_h": 0, "forecast_wind_speed_ms": 5}


def test_a_wrong_optional_value_costs_only_itself():
    wrong = {"temperature_2m": [999, 10, 12], "precipitation": [0, "x", 1], "cloud_cover": [1], "snow_depth": [1] * 3}
    first, second = fetched(hours({"snow_depth": "ft"}, direct_radiation=[0, 10**400, True], **wrong))
    assert first.values == {"forecast_ghi_wm2": 2}
    assert second.values == {"forecast_ghi_wm2": 3, "forecast_temp_air_c": 11, "forecast_rain_mm_h": 1}


CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
FAULTS = {
    "a page": (reply(200, b"<html>"), "not an hourly forecast (it is not JSON)"),
    "a list": (reply(200, []), "not an hourly forecast"),
    "deep": (reply(200, b"[" * 9000), "not an hourly forecast"),
    "text times": (hours(time=["2026-04-01T00:00"] * 3), "not Unix times"),
    "daily times": (hours(time=[0, DAY, 2 * DAY]), "do not rise by the hour"),
    "no irradiance": (hours(shortwave_radiation=None), "lacks a shortwave_radiation"),
    "too few": (hours(shortwave_radiation=[1, 2]), "lacks a shortwave_radiation"),
    "impossible": (hours(shortwave_radiation=[1, 2, 9999]), "not a number from -50 to 2000"),
    "all null": (hours(shortwave_radiation=[None] * 3, temperature_2m=[1] * 3), "has no irradiance"),
    "short of its length": (hours()[:-9], "cut off"),
    "short of its chunks": (CHUNKED + b"9\r\n{", "cut off"),
    "without an end": (b'HTTP/1.0 200 OK\r\n\r\n{"hourly": {', "cut off"),
    "mid-stream": (reply(200, b'{"a":Unexpected error while streaming data: timeoutReached'), "timeoutReached"),
    "oversized": (reply(200, b" " * 300_000), "over 256 KiB"),
    "endless chunk": (CHUNKED + b"-1\r\n" + bytes(2_000_000), "over 256 KiB"),
    "absurd chunk": (CHUNKED + b"-" + b"f" * 30 + b"\r\n", "cannot be reached"),
    "not HTTP": (b"hello\r\n", "cannot be reached"),
    "refused": (refusal(400, "Bad latitude"), 'answers 400, "Bad latitude"'),
    "refused under 200": (refusal(200, "Busy\x1b[2J"), '"Busy?[2J"'),
    "down": (reply(502, b"<html>"), "answers 502"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_answer_is_refused_with_its_reason(name):
    answer, expected = FAULTS[name]
    assert expected in str(failure(answer))


def test_a_closed_port_is_named_without_the_key():
    with pytest.raises(FetchError, match=r"^127.0.0.1:\d+: cannot be reached \(Connection refused\)"):
        fetch_forecast(SITE, f"http://me:sesame@127.0.0.1:{free_port()}/?apikey=sesame", 2)


@pytest.mark.parametrize("head", [b"HTTP/1.0 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n"], ids=["header", "body"])
def test_an_answer_that_trickles_meets_the_deadline(monkeypatch, head):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    ended = threading.Event()

    def trickle(out):
        for part in itertools.chain([head], itertools.repeat(b" ")):
            out.write(part)
            if ended.wait(0.02):
                return

    assert "timed out" in str(failure(trickle))
    ended.set()


@pytest.mark.parametrize(
    ("reason", "headers", "seconds"),
    [
        ("Minutely API request limit exceeded. Please try again in one minute.", {}, MINUTE),
        ("Hourly API request limit exceeded. Please try again in the next hour.", {}, HOUR),
        ("Daily API request limit exceeded. Please try again tomorrow.", {}, DAY),
        ("Daily", {"Retry_After": 120}, 120),
        ("Busy", {"Retry_After": "Wed, 01 Apr 2026 12:00:00 GMT", "Date": "Wed, 01 Apr 2026 10:00:00 GMT"}, 2 * HOUR),
        ("Busy", {"Retry_After": "9" * 400}, DAY),
        ("Busy", {"Retry_After": "soon"}, 15 * MINUTE),
    ],
)
def test_a_429_is_shown_whole_and_says_how_long_to_wait(reason, headers, seconds):
    error = failure(refusal(429, reason, **headers))
    assert (reason in str(error), error.asked_seconds) == (True, seconds)


def test_a_login_is_sent_and_no_key_is_shown_even_if_the_server_repeats_it():
    token = base64.b64encode(b"alibaba:open@sesame").decode()
    with ScriptedService() as service:
        service.script.append(
            refusal(401, f"No: alibaba open@sesame {token} apikey=se%2Fcret SE/CRET {'x' * 240}se/cret")
        )
        with pytest.raises(FetchError) as raised:
            fetch_forecast(SITE, service.url.replace("//", "//alibaba:open%40sesame@") + "?apikey=se%2Fcret", 2)
    assert service.headers[0]["Authorization"] == f"Basic {token}"
    assert str(raised.value).endswith(f'answers 401, "No: *** *** *** apikey=*** *** {"x" * 240}***"')


@pytest.mark.parametrize(
    "url", ["ftp://sesame", "https://me:sesame/1@host", "https://h?k=open sesame", "https://[sesame"]
)
def test_a_url_that_cannot_be_fetched_is_refused_unshown(url):
    with pytest.raises(InputError, match=r"^--url ") as raised:
        check_url(url, "--url")
    assert "sesame" not in str(raised.value)


@pytest.mark.parametrize("name", ["127.0.0.1", "weather.example"], ids=["unknown authority", "another name"])
def test_a_certificate_that_cannot_be_verified_gets_no_request(tmp_path, monkeypatch, name):
    if name != "127.0.0.1":
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with (
        ScriptedService(tls=server_tls(tmp_path / "ca.pem", name)) as service,
        pytest.raises(FetchError, match="certificate is not trusted"),
    ):
        fetch_forecast(SITE, service.url, 2)
    assert service.queries == []


def test_the_system_folder_of_authorities_is_trusted(tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        skip_missing("openssl")
    tls = server_tls(tmp_path / "ca.pem")
    subprocess.run(["openssl", "rehash", tmp_path], check=True)
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    with ScriptedService(WEATHER, lambda: START, tls) as service:
        assert len(fetch_forecast(SITE, service.url, 2)) == 6 * 24 - 1


def test_a_redirect_is_followed_only_to_https_on_the_same_host(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with ScriptedService(tls=server_tls(tmp_path / "ca.pem")) as secure, ScriptedService() as plain:
        for target in (plain.url, (tmp_path / "ca.pem").as_uri(), secure.url.replace("127.0.0.1", "localhost")):
            secure.script.append(reply(302, Location=target))
            with pytest.raises(FetchError, match="redirects to another host, or away from https"):
                fetch_forecast(SITE, secure.url, 2)
        assert (len(secure.queries), plain.queries) == (3, [])

        secure.script += [reply(301, Location="/moved"), hours()]
        np.testing.assert_array_equal(fetch_forecast(SITE, secure.url, 2)["forecast_ghi_wm2"], [2, 3])
        secure.script += [reply(301, Location="/again")] * 4
        with pytest.raises(FetchError, match="more than 3 times"):
            fetch_forecast(SITE, secure.url, 2)
