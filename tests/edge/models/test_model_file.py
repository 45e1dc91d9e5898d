import json
import random
from dataclasses import replace

import pytest

from sunahead.base.errors import InputError
from sunahead.models import model_file
from sunahead.models.envelope import ModelError
from support.sites import SITE, SITE_TOML


def edited(text, path, value):
    document = node = json.loads(text)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    return json.dumps(document)


def test_the_file_is_small_and_says_what_it_is(trained):
    document = json.loads(trained.text)
    assert len(trained.text.encode()) <= 64 * 1024
    assert (document["version"], document["site"]["id"], document["training"]["optimizer"]) == (
        1,
        "roof",
        "least-squares",
    )
    assert document["training"]["until"] == "2026-05-21T00:00:00Z"


def test_reformatting_keeps_a_model_valid(trained):
    reformatted = json.dumps(json.loads(trained.text), indent=2, sort_keys=True)
    assert model_file.parse(reformatted, SITE, "m").id == trained.model.id


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        (["format"], "other", "is not a Sunahead model"),
        (["version"], 99, "upgrade Sunahead"),
        (["site", "id"], "barn", 'is for "barn", not "roof"'),
        (["site", "latitude"], -50.33, "is for -50.33"),
        (["family"], "anfi", 'did you mean "anfis"?'),
        (["inputs", "names", 0], "other", 'inputs: names has "other"'),
        (["anchors"], [], "anchors must not be empty"),
        (["anchors", 1, "predictor", "rule_bases", 0, "widths", 0, 0], 0, "anchors 2: predictor: rule_bases 1: widths"),
        (["anchors", 0, "predictor", "rule_bases", 0, "consequents", 0], [1], "rows of different lengths"),
        (["anchors", 0, "predictor", "rule_bases", 0, "consequents", 0, -1], 9, "test_vectors"),
        (["climates", "power_w", "clear", 3], float("nan"), "clear must hold numbers"),
        (["inputs", "centres"], ["a" * 100_000, *[0] * 100_000], "centres must hold"),
        (["inputs", "centres", 0], 10**400, "centres must hold numbers from"),
        (["inputs", "names"], ["index_last"] * 15_000, "names has 15,000 entries"),
        (["anchors"], [{}] * 65, "has 65 anchors"),
        (["training", "until"], float("nan"), "until must be text"),
        (["training", "until"], "2" * 1000, "until must be a time"),
        (["curve", "weights", 0], 5, "changed after training"),
    ],
)
def test_a_wrong_model_is_refused_with_the_location_of_the_fault(trained, path, value, expected):
    with pytest.raises(InputError, match=r"^m\.json: ") as refusal:
        model_file.parse(edited(trained.text, path, value), SITE, "m.json")
    assert expected in str(refusal.value)


def test_endless_test_vectors_are_not_run(trained):
    rows = json.loads(trained.text)["test_vectors"]["inputs"][:1] * 10_000
    with pytest.raises(ModelError, match="inputs has 10,000 rows"):
        model_file.parse(edited(trained.text, ["test_vectors", "inputs"], rows), SITE, "m")


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (["version"], 99, "wrong_version"),
        (["site", "id"], "barn", "wrong_site"),
        (["site", "longitude"], 100, "wrong_site"),
        (["site", "longitude"], "east", "damaged"),
        (["inputs", "names", 0], "other", "bad_inputs"),
        (["inputs", "scales", 0], 0, "bad_inputs"),
        (["inputs"], [], "damaged"),
        (["test_vectors", "outputs", 0, 0], 9, "bad_test_vectors"),
        (["test_vectors", "lead_minutes"], [], "bad_test_vectors"),
        (["curve", "weights", 0], 5, "damaged"),
    ],
)
def test_a_refusal_has_a_reason_and_one_remedy(trained, path, value, reason):
    with pytest.raises(ModelError) as refusal:
        model_file.parse(edited(trained.text, path, value), SITE, "m.json")
    assert refusal.value.reason == reason
    assert str(refusal.value).count("; ") == 1


@pytest.mark.parametrize("content", [b"", b"{", b"[]", b"[" * 100_000, b"\x80\x04pickle", b" " * 2_000_000], ids=len)
def test_the_agent_refuses_what_is_no_model(tmp_path, sunahead, content):
    (tmp_path / "m.json").write_bytes(content)
    (tmp_path / "c.toml").write_text(SITE_TOML + '[model]\npath = "m.json"')
    assert sunahead("run", "--config", tmp_path / "c.toml", status=2).startswith(f"sunahead: {tmp_path}/m.json: ")


def test_any_value_replaced_by_any_other_is_refused(trained):
    rng = random.Random(0)
    for _ in range(150):
        node = json.loads(trained.text)
        path = []
        while isinstance(node, dict | list) and (not path or rng.random() < 0.8):
            path.append(rng.choice(list(node) if isinstance(node, dict) else range(len(node))))
            node = node[path[-1]]
        value = rng.choice([other for other in (None, "x", -7, 1e308, 10**400, [], [[]], {}, True) if other != node])
        with pytest.raises(InputError):
            model_file.parse(edited(trained.text, path, value), SITE, "m")


def test_a_corrected_capacity_needs_no_new_model(trained):
    assert model_file.parse(trained.text, replace(SITE, capacity_w=5200), "m").id == trained.model.id
