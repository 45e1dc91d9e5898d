"""Reading a `status` payload, which may come from another version of Sunahead or from anyone."""

import json
from dataclasses import fields, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.base.alert import Alert
from sunahead.base.records import encode_json
from sunahead.learning.accuracy import AccuracyStatus, HorizonAccuracy
from sunahead.learning.learner import LearningStatus
from sunahead.outputs.status import ClockStatus, ConfigStatus, MqttStatus, Status, WebStatus
from sunahead.sources.status import DeviceStatus
from sunahead.storage.store import StoreStatus
from sunahead.updates.probation import ProbationStatus
from sunahead.updates.status import ModelStatus
from sunahead.weather.cache import WeatherStatus

TIME = "2026-06-01T12:00:00Z"
FULL = Status(
    schema=2,
    site="roof",
    alerts=(Alert("output_low", 'é "['), Alert("device_silent", "дом: silent")),
    time=TIME,
    version="0.2.0",
    devices={"дом": DeviceStatus("silent", 9, 2, 1, TIME, {"temp_air_c": 3}, {"bad_line": 4}, "noise")},
    clock=ClockStatus(trusted=False, steps=2),
    store=StoreStatus("failing", "the disk is full", ("damaged-1",)),
    model=ModelStatus("71dff396", "anfis", TIME, "pushed", "starter", 7, ProbationStatus(4.5, 9, 6.1, 7.2), {"a": 1}),
    mqtt=MqttStatus(1, 2, 3, "refused"),
    config=ConfigStatus("not TOML"),
    outside_forecast=WeatherStatus("stale", TIME, TIME, "not JSON"),
    learning=LearningStatus("set_aside", 12),
    accuracy=AccuracyStatus(5, (HorizonAccuracy(60, 310, 6.1, -0.2, None, 80.1),)),
    web=WebStatus("[::1]:8080", "taken"),
)
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda part: st.lists(part, max_size=3) | st.dictionaries(st.text(), part, max_size=3),
    max_leaves=5,
)


def places(document):
    """Each (container, key) at any depth of a JSON document."""
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield document, key
            yield from places(document[key])


@pytest.mark.parametrize("status", [FULL, Status()], ids=["full", "empty"])
def test_it_gives_back_what_was_encoded(status):
    assert Status.parse(encode_json(status)) == status


@pytest.mark.parametrize("name", [field.name for field in fields(Status)])
def test_an_absent_part_takes_its_default_and_an_unknown_one_is_ignored(name):
    document = json.loads(encode_json(FULL))
    document["added_later"] = document.pop(name)
    assert Status.parse(encode_json(document)) == replace(FULL, **{name: getattr(Status(), name)}) != FULL


def test_a_value_that_does_not_fit_costs_only_itself():
    payload = b"""{"site": 1, "clock": {"trusted": "no", "steps": 2}, "devices": {"a": {"state": "ok", "faults": []}},
        "mqtt": {"waiting": true, "dropped": 1e999, "refused": 3},
        "accuracy": {"horizons": [{"horizon_minutes": 60, "rmse_pct": NaN, "bias_pct": 1}]}}"""
    assert Status.parse(payload) == Status(
        clock=ClockStatus(steps=2),
        devices={"a": DeviceStatus("ok")},
        mqtt=MqttStatus(refused=3),
        accuracy=AccuracyStatus(horizons=(HorizonAccuracy(60, bias_pct=1.0),)),
    )


@pytest.mark.parametrize(
    "payload",
    [None, b"", b"null", b"[1]", b"\xff\xfe\xfd", b'{"site": "ro', b"[" * 100_000, b'{"schema": %s}' % (b"9" * 5000)],
    ids=["absent", "cleared", "null", "list", "binary", "cut short", "deep", "huge number"],
)
def test_what_is_no_status_reads_as_an_empty_one(payload):
    assert Status.parse(payload) == Status()


@given(st.data(), ANY_JSON)
def test_any_value_in_any_place_gives_a_status_that_can_be_encoded(data, value):
    document = json.loads(encode_json(FULL))
    container, key = data.draw(st.sampled_from(list(places(document))))
    container[key] = value
    status = Status.parse(json.dumps(document).encode())
    assert Status.parse(encode_json(status)) == status
    assert sum(getattr(status, field.name) != getattr(FULL, field.name) for field in fields(Status)) <= 1
