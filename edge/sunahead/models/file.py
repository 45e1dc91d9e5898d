"""The model file: versioned JSON that is checked whole before any of it is used. See docs/model-file.md."""

import hashlib
import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sunahead.arrays import Floats, rounded
from sunahead.errors import InputError, excerpt
from sunahead.features.clearsky import Curve
from sunahead.features.climate import BINS, Climate
from sunahead.features.situation import INPUTS, WEATHER, Timing
from sunahead.features.sky import IRRADIANCES, Sky
from sunahead.files import read_text
from sunahead.models.anfis import Anfis
from sunahead.models.band import Band
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.models.polynomial import Polynomial
from sunahead.models.predictor import Predictor
from sunahead.site import Site
from sunahead.table import Table
from sunahead.times import HOUR

FORMAT = "sunahead-model"
VERSION = 1
LIMIT_BYTES = 1024 * 1024
NEARBY_DEG = 0.5
FAMILIES: dict[str, type[Predictor]] = {"polynomial": Polynomial, "anfis": Anfis}

_REMEDY = "copy the file again, or make a new one with sunahead-trainer train"


class _MismatchError(InputError):
    """A sound file that is not for this site or this version. Its message has its own remedy."""


def load(path: Path, site: Site) -> Model:
    return parse(read_text(path, LIMIT_BYTES, "a model file"), site, str(path))


def parse(text: str, site: Site, name: str) -> Model:
    try:
        document = json.loads(text)
        return _read(Table(document, name), site)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}: line {error.lineno}, column {error.colno}: is not valid JSON; {_REMEDY}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: is nested too deeply or holds an endless number; {_REMEDY}") from None
    except _MismatchError:
        raise
    except InputError as error:
        raise InputError(f"{error}; {_REMEDY}") from None


def render(model: Model, site: Site, sample_inputs: Floats) -> str:
    """The file's text. `sample_inputs` has one row for each anchor, from which the test vectors are made."""
    inputs, leads = rounded(sample_inputs, 3), np.array([float(anchor.lead_minutes) for anchor in model.anchors])
    climates = model.sky.climates.items()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "id": "",
        "site": {"id": site.id, "latitude": site.latitude, "longitude": site.longitude, "capacity_w": site.capacity_w},
        "family": model.family,
        "training": model.training,
        "sensors": model.sensors,
        "timing": vars(model.timing),
        "inputs": {"names": INPUTS, **vars(model.scaler)},
        "curve": vars(model.sky.curve),
        "climates": {name: {"clear": rounded(c.clear, 4), "usual": rounded(c.usual, 3)} for name, c in climates},
        "anchors": [
            {"lead_minutes": a.lead_minutes, "predictor": a.predictor.to_json(), "band": a.band.to_json()}
            for a in model.anchors
        ],
        "test_vectors": {"inputs": inputs, "lead_minutes": leads, "outputs": rounded(model.predict(inputs, leads), 7)},
    }
    plain = json.loads(json.dumps(document, default=np.ndarray.tolist, allow_nan=False))
    plain["id"] = _identify(plain)
    lines = (f'"{key}":{json.dumps(value, separators=(",", ":"))}' for key, value in plain.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _identify(document: Any) -> str:
    content = {key: value for key, value in document.items() if key != "id"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()[:8]


def _read(root: Table, site: Site) -> Model:
    if root.values.get("format") != FORMAT:
        root.fail(f'is not a Sunahead model: it lacks "format": "{FORMAT}"')
    if (version := root.integer("version", 1, 10**6)) > VERSION:
        raise _MismatchError(f"{root.place}: has format version {version}, and this is {VERSION}; upgrade Sunahead")
    _check_site(root.table("site"), site)

    inputs, timing = root.table("inputs"), root.table("timing")
    if inputs.texts("names") != INPUTS:
        inputs.fail("names are not the inputs that this version of Sunahead works out")
    family = root.choice("family", FAMILIES)
    sky = _read_sky(root)
    sensors = root.texts("sensors")
    if not set(sky.climates) <= set(sensors) <= {*sky.climates, *WEATHER}:
        root.fail(f"sensors must be those under climates, and any of {', '.join(WEATHER)}")
    model = Model(
        id=root.text("id"),
        family=family,
        sensors=sensors,
        timing=Timing(timing.integer("step_seconds", 60, HOUR), timing.integer("reading_seconds", 1, HOUR)),
        sky=sky,
        scaler=Scaler(inputs.array("centres", len(INPUTS)), inputs.array("scales", len(INPUTS), low=1e-6)),
        anchors=tuple(_read_anchor(anchor, FAMILIES[family]) for anchor in root.tables("anchors")),
        training=root.table("training").values,
    )
    if any(earlier.lead_minutes >= later.lead_minutes for earlier, later in pairwise(model.anchors)):
        root.fail("anchors must be in order of lead_minutes")
    _check_vectors(root.table("test_vectors"), model)
    if model.id != _identify(root.values):
        root.fail("id does not match the content, so the file was changed after training")
    return model


def _check_site(table: Table, site: Site) -> None:
    remedy = "use the config that it was trained with, or train a model for this site"
    if (name := table.text("id")) != site.id:
        raise _MismatchError(f'{table.place}: the model is for {excerpt(name)}, not "{site.id}"; {remedy}')
    latitude, longitude = table.number("latitude", -90, 90), table.number("longitude", -180, 180)
    if max(abs(latitude - site.latitude), abs((longitude - site.longitude + 180) % 360 - 180)) > NEARBY_DEG:
        raise _MismatchError(
            f"{table.place}: the model is for {latitude}, {longitude}, not {site.latitude}, {site.longitude}; {remedy}"
        )


def _read_sky(root: Table) -> Sky:
    curve, climates = root.table("curve"), root.table("climates").allow(("power_w", *IRRADIANCES))
    planes = curve.array("planes", None, 2, low=0, high=360)
    tables = {name: climates.table(name) for name in ("power_w", *climates.values)}
    return Sky(
        Curve(planes, curve.array("weights", len(planes) + 2, low=0)),
        {
            name: Climate(table.array("clear", BINS, low=1e-9), table.array("usual", BINS, low=0, high=2))
            for name, table in tables.items()
        },
    )


def _read_anchor(table: Table, family: type[Predictor]) -> Anchor:
    return Anchor(
        table.integer("lead_minutes", 1, 10**5),
        family.from_json(table.table("predictor"), len(INPUTS)),
        Band.from_json(table.table("band"), len(INPUTS)),
    )


def _check_vectors(table: Table, model: Model) -> None:
    inputs = table.array("inputs", None, len(INPUTS))
    outputs = model.predict(inputs, table.array("lead_minutes", len(inputs), low=1))
    if not np.allclose(outputs, table.array("outputs", 3, len(inputs)), rtol=1e-5, atol=1e-5):
        table.fail("the model does not give the outputs recorded for it")
