"""Models to and from their files, which are checked whole before any of them is used. See docs/model-file.md."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from sunahead.arrays import Floats, rounded
from sunahead.errors import excerpt
from sunahead.features.clearsky import Curve
from sunahead.features.climate import BINS, Climate
from sunahead.features.inputs import SENSORS
from sunahead.features.situation import Timing
from sunahead.features.sky import IRRADIANCES, Sky
from sunahead.files import read_text
from sunahead.models import envelope
from sunahead.models.anfis import Anfis
from sunahead.models.band import Band
from sunahead.models.classes import WeatherClasses
from sunahead.models.daily import EXTRATERRESTRIAL, TEMPERATURES, DailyModel
from sunahead.models.kernel import Kernel
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.models.network import Network
from sunahead.models.polynomial import Polynomial
from sunahead.models.predictor import Predictor
from sunahead.quantities import QUANTITIES
from sunahead.site import Site
from sunahead.table import Table
from sunahead.times import HOUR

LIMIT_BYTES = 1024 * 1024
FAMILIES: dict[str, type[Predictor]] = {
    "polynomial": Polynomial,
    "anfis": Anfis,
    "svr": Kernel,
    "svr-classes": WeatherClasses,
    "mlp": Network,
    "rbfnn": Kernel,
}
INDEX, POWER, RADIATION = "clear-sky-index", "power", "daily-radiation"


def load(path: Path, site: Site) -> Model | DailyModel:
    return parse(read_text(path, LIMIT_BYTES, "a model file"), site, str(path))


def parse(text: str, site: Site, name: str) -> Model | DailyModel:
    def read(root: Table) -> Model | DailyModel:
        target = root.choice("target", (INDEX, POWER, RADIATION))
        return _read_daily(root) if target == RADIATION else _read(root, target)

    return envelope.unseal(text, site, name, read)


def render(model: Model, site: Site, sample_inputs: Floats) -> str:
    """The file's text. `sample_inputs` has one row for each anchor, from which the test vectors are made."""
    inputs, leads = rounded(sample_inputs, 3), np.array([float(anchor.lead_minutes) for anchor in model.anchors])
    climates = model.sky.climates.items()
    content = {
        **({"target": INDEX} if model.unit_w is None else {"target": POWER, "unit_w": model.unit_w}),
        "family": model.family,
        "training": model.training,
        "sensors": model.sensors,
        "timing": vars(model.timing),
        "inputs": {"names": model.inputs, **vars(model.scaler)},
        "curve": vars(model.sky.curve),
        "climates": {name: {"clear": rounded(c.clear, 4), "usual": rounded(c.usual, 3)} for name, c in climates},
        "anchors": [
            {"lead_minutes": a.lead_minutes, "predictor": a.predictor.to_json(), "band": a.band.to_json()}
            for a in model.anchors
        ],
        "test_vectors": {"inputs": inputs, "lead_minutes": leads, "outputs": rounded(model.predict(inputs, leads), 7)},
    }
    return envelope.seal(site, content)


def render_daily(model: DailyModel, site: Site, sample_inputs: Floats) -> str:
    inputs = rounded(sample_inputs, 3)
    content = {
        "target": RADIATION,
        "family": "anfis",
        "training": model.training,
        "inputs": {"names": model.inputs, **vars(model.scaler)},
        "predictor": model.predictor.to_json(),
        "test_vectors": {"inputs": inputs, "outputs": rounded(model.predictor.predict(model.scaler(inputs)), 7)},
    }
    return envelope.seal(site, content)


def _read(root: Table, target: str) -> Model:
    inputs, timing, vectors = root.table("inputs"), root.table("timing"), root.table("test_vectors")
    family, names, sky, sensors = (
        root.choice("family", FAMILIES),
        inputs.texts("names"),
        _read_sky(root),
        root.texts("sensors"),
    )
    if unknown := [name for name in names if name not in SENSORS]:
        inputs.fail(f"names has {excerpt(unknown[0])}, which this version of Sunahead does not work out")
    if not set(sky.climates) <= set(sensors) <= set(QUANTITIES):
        root.fail("sensors must be quantities, and include those under climates")
    model = Model(
        id=root.text("id"),
        family=family,
        sensors=sensors,
        timing=Timing(timing.integer("step_seconds", 60, HOUR), timing.integer("reading_seconds", 1, HOUR)),
        sky=sky,
        inputs=names,
        scaler=_read_scaler(inputs),
        anchors=tuple(_read_anchor(anchor, FAMILIES[family], len(names)) for anchor in root.tables("anchors")),
        training=root.table("training").values,
        unit_w=root.number("unit_w", 1e-3) if target == POWER else None,
    )
    if any(earlier.lead_minutes >= later.lead_minutes for earlier, later in pairwise(model.anchors)):
        root.fail("anchors must be in order of lead_minutes")
    rows = vectors.array("inputs", None, len(names))
    _check_outputs(vectors, model.predict(rows, vectors.array("lead_minutes", len(rows), low=1)))
    return model


def _read_daily(root: Table) -> DailyModel:
    inputs, vectors = root.table("inputs"), root.table("test_vectors")
    if (names := inputs.texts("names")) not in (TEMPERATURES, (*TEMPERATURES, EXTRATERRESTRIAL)):
        inputs.fail(f"names must be {', '.join(TEMPERATURES)}, and perhaps {EXTRATERRESTRIAL}")
    predictor = Anfis.from_json(root.table("predictor"), len(names))
    model = DailyModel(root.text("id"), names, _read_scaler(inputs), predictor, root.table("training").values)
    _check_outputs(vectors, predictor.predict(model.scaler(vectors.array("inputs", None, len(names)))))
    return model


def _read_scaler(inputs: Table) -> Scaler:
    if not (count := len(inputs.texts("names"))):
        inputs.fail("names must not be empty")
    return Scaler(inputs.array("centres", count), inputs.array("scales", count, low=1e-6), inputs.array("usual", count))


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


def _read_anchor(table: Table, family: type[Predictor], input_count: int) -> Anchor:
    return Anchor(
        table.integer("lead_minutes", 1, 10**5),
        family.from_json(table.table("predictor"), input_count),
        Band.from_json(table.table("band"), input_count),
    )


def _check_outputs(vectors: Table, outputs: Floats) -> None:
    if not np.allclose(outputs, vectors.array("outputs", *outputs.shape), rtol=1e-5, atol=1e-5):
        vectors.fail("the model does not give the outputs recorded for it")
