"""Fuzz targets for what comes from the broker or from a weather service."""

import io
import json
import shutil
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from unittest.mock import Mock, patch

from nacl.signing import SigningKey

from fuzz.samples import CONFIG, NOW, SITE, WEATHER, WEATHER_PAYLOAD, sample
from sunahead.base.clock import ClockState
from sunahead.base.errors import SunaheadError
from sunahead.base.records import encode_json, from_json
from sunahead.base.series import Reading
from sunahead.base.times import DAY, HOUR
from sunahead.mqtt.message import Inbox, Message
from sunahead.mqtt.screen import PacketScreen
from sunahead.outputs.requests import ANSWER_TOPICS, MAX_REQUEST_BYTES, RequestHandler
from sunahead.outputs.status import Status
from sunahead.sources.status import DeviceStatus
from sunahead.updates import trust
from sunahead.updates.status import ModelState
from sunahead.weather.cache import WeatherCache
from sunahead.weather.open_meteo import VARIABLES, fetch_forecast
from sunahead.weather.payload import encode_weather, parse_weather
from sunahead_trainer.fleet.keys import FleetKey
from sunahead_trainer.fleet.pulling import Pull
from sunahead_trainer.fleet.remote import OfflineError, _Answer, parse_object
from sunahead_trainer.simulation.open_meteo import answer_to
from support.brokers import publish_packet
from support.sites import open_store
from support.weather import refusal

STORE_ID = 1226629049  # as in the released bookmark


class Packets:
    """The first byte chooses the version of MQTT."""

    REFUSALS = (ConnectionError,)

    def __init__(self, _folder):
        self.seeds = [
            bytes([version]) + b"\xd0\0" + publish_packet("t", bytes(size), 1, b"\1\1" if version == 5 else None)
            for version in (4, 5)
            for size in (5, 1100, 1300)
        ]

    def __call__(self, data):
        screen = PacketScreen(sum(data[:1]) % 2 == 1, lambda topic, size: size < 1200)
        source = io.BytesIO(data[1:])
        passed_bytes = 0
        while True:
            with suppress(BlockingIOError):
                if not (piece := screen.read(4096, source.read)):
                    return passed_bytes
                passed_bytes += len(piece)
                assert passed_bytes <= source.tell()


class StatusPayload:
    """`status` and `model/state`, as another agent, `watch` and the trainer read them."""

    def __init__(self, _folder):
        status = Status(site="roof", devices={"a": DeviceStatus("ok", faults={"no_reply": 1}, values={"power_w": 1.5})})
        state = ModelState("71dff396", "accepted", "on_probation", sequence=3)
        self.seeds = [encode_json(status), encode_json(status).replace(b"[]", b'[{"name":"a","text":"b"}]')]
        self.seeds.append(encode_json(state))

    def __call__(self, data):
        parsed = (Status.parse(data), from_json(ModelState, parse_object(data)))
        encode_json(parsed)
        return parsed != (Status(), ModelState())


class Update:
    """An input is signed, unless it starts as a signed payload does."""

    REFUSALS = (trust.RefusalError,)
    KEY = FleetKey(SigningKey(bytes(32)))

    def __init__(self, _folder):
        self.seeds = [
            sample("updates/rollback.json"),
            trust.bytes_to_sign(SITE.id, 7, roll_back="b19bd71b"),
            trust.bytes_to_sign(SITE.id, 7, model_text=sample("models/paper.json").decode()),
        ]

    def __call__(self, data):
        payload = data if data.startswith(b'{"key"') else self.KEY.sign(data)
        return trust.verify(payload, (self.KEY.public, *CONFIG.trusted_keys), SITE, last_sequence=0)


def use_weather(cache):
    """Do with a cache what the agent's loop does. Returns whether it holds a forecast."""
    cache.update(NOW, 0)
    cache.between(NOW - DAY, NOW + DAY)
    encode_json(cache.stamp(Reading(NOW, NOW + 60, {})).values)
    status = cache.status()
    encode_json(status)
    return status.state != "absent"


class WeatherSet:
    def __init__(self, folder):
        self._folder = folder / "state"
        self.seeds = [WEATHER_PAYLOAD, b'[{"start": "2025-09-26 12:00+02:00", "ghi_wm2": 640, "temp_air_c": null}]']

    def __call__(self, data):
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        cache = WeatherCache(self._folder)
        is_taken = cache.receive(data, NOW)
        assert is_taken or cache.status().problem or not data
        return use_weather(cache) and use_weather(WeatherCache(self._folder))


class WeatherReply:
    """A whole HTTP answer, from a stand-in for the socket. A second connection, as for a redirect, is refused."""

    REFUSALS = (SunaheadError,)

    def __init__(self, _folder):
        hourly = ",".join(variable.name for variable in VARIABLES.values())
        query = {"latitude": 0, "longitude": 0, "hourly": hourly, "timeformat": "unixtime", "forecast_days": 1}
        body = json.dumps(answer_to(query, WEATHER, NOW)).encode()
        chunked = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        self.seeds = [
            b"HTTP/1.0 200 OK\r\n\r\n" + body,
            b"HTTP/1.1 200 OK\r\n" + chunked,
        ]
        self.refused_seeds = [
            refusal(429, "Hourly limit", Retry_After="Fri, 26 Sep 2025 11:00:00 GMT", Date="26 Sep 25 10:00 +0100"),
            refusal(302, "Moved", Location="https://127.0.0.1/v2?key=secret", Retry_After=60),
        ]

    def __call__(self, data):
        connected = Mock(makefile=lambda *_, **__: io.BytesIO(data))
        with patch("socket.create_connection", side_effect=[connected, ConnectionRefusedError()]):
            forecast = fetch_forecast(SITE, "http://127.0.0.1/v1/forecast?key=secret", days=2)
        return len(parse_weather(encode_weather(forecast)))  # as the relay passes it on


class AnsweringSite:
    """An agent's `RequestHandler` and store, with this object in the place of its broker connection."""

    def __init__(self, folder):
        config = replace(CONFIG, storage=replace(CONFIG.storage, directory=folder / "site"))
        store = open_store(config, ClockState(1, NOW, trusted=True))
        store.identity = lambda: STORE_ID  # a random one would keep a finding from being replayed
        for start in range(NOW - 3 * HOUR, NOW, 1800):
            store.add(Reading(start, start + 1800, {"power_w": 450.0, "ghi_wm2": 100.0}), 0)
        self._inboxes = defaultdict(Inbox)
        self._handler = RequestHandler(SITE, CONFIG.topics, self, store)

    def ask(self, name, payload):
        """The answer's payload, or None if the request was ignored for a reason."""
        self._outcomes = []
        self._inboxes[CONFIG.topic(name)].put(Message(CONFIG.topic(name), payload[:MAX_REQUEST_BYTES]))
        self._handler.answer("starter", None)
        (outcome,) = self._outcomes
        return outcome

    def inbox(self, topic, **_):
        return self._inboxes[topic]

    def publish(self, message):
        self._outcomes.append(message.payload)

    def note_ignored(self, _topic, _reason):
        self._outcomes.append(None)


class PullRequest:
    def __init__(self, folder):
        self._site = AnsweringSite(folder)
        first = json.loads(self._site.ask("history/get", b'{"request": "a"}'))
        marks = [row[:2] for row in first["rows"][:2]]
        self.seeds = [encode_json({"request": "a", "store": first["store"], "marks": marks, "limit": 2})]

    def __call__(self, data):
        answers = [self._site.ask(name, data) for name in ANSWER_TOPICS]
        return all(answer and "problem" not in json.loads(answer) for answer in answers)


class ScriptedRemote:
    """Stands for a `RemoteSite` that gives these payloads as its answers, and then goes offline."""

    timeout_seconds = 0
    is_online = False

    def __init__(self, payloads):
        self._payloads = list(payloads)

    def request(self, name, parameters):
        encode_json(parameters(0))
        if not self._payloads:
            raise OfflineError("it is offline")
        return _Answer(parse_object(self._payloads.pop(0)), name)


def history_answers(folder):
    """Two answers, that hold a small history between them."""
    site = AnsweringSite(folder)
    first = site.ask("history/get", b'{"request": "a", "limit": 3}')
    parsed = json.loads(first)
    request = {"request": "b", "store": parsed["store"], "marks": [parsed["rows"][-1][:2]]}
    return first, site.ask("history/get", encode_json(request))


class PullReply:
    """Each line is an answer. They are pulled twice, so that the second pull meets the first one's file."""

    REFUSALS = (SunaheadError,)

    def __init__(self, folder):
        self._folder = folder / "pulled"
        self.seeds = [b"\n".join(history_answers(folder))]

    def __call__(self, data):
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        answers = data.split(b"\n")[:4]
        with suppress(SunaheadError):
            Pull(SITE, self._folder / "history.csv").run(ScriptedRemote(answers[:1]))
        pull = Pull(SITE, self._folder / "history.csv")
        return pull.run(ScriptedRemote(answers)).fetched
