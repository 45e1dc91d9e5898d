"""Read and write model files. A file is checked whole before any part of it is used. See docs/model-file.md."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sunahead.base.checked import CheckedMapping
from sunahead.base.errors import excerpt
from sunahead.base.files import read_text
from sunahead.base.numeric import Floats, round_significant
from sunahead.base.quantities import FORECAST_GHI, IRRADIANCES, QUANTITIES
from sunahead.base.site import Site
from sunahead.base.times import HOUR
from sunahead.clearsky.climatology import BINS, MAX_USUAL_INDEX, Climatology
from sunahead.clearsky.curve import ClearSkyCurve
from sunahead.clearsky.model import ClearSkyModel, WeatherFit
from sunahead.clearsky.seasons import NO_SEASONS, Seasons
from sunahead.clearsky.shade import GRID, MAX_EVIDENCE, MIN_FACTOR, NO_SHADE, ShadeMap
from sunahead.features.context import Timing
from sunahead.features.inputs import SENSORS
from sunahead.models import envelope
from sunahead.models.anchors import Anchor, Scaler, predict_between
from sunahead.models.anfis import Anfis
from sunahead.models.band import Band
from sunahead.models.daily import EXTRATERRESTRIAL, TEMPERATURES, DailyModel
from sunahead.models.kernel import Kernel
from sunahead.models.model import Model
from sunahead.models.network import Network
from sunahead.models.polynomial import Polynomial
from sunahead.models.predictor import Predictor
from sunahead.models.weather_classes import WeatherClasses
from sunahead.models.weather_stage import LOCAL_INPUTS, WeatherStage

MAX_BYTES = 1024 * 1024
# Far more than training makes. Each multiplies the memory that the rest of a file takes.
MAX_ANCHORS = MAX_TEST_VECTORS = 64
MAX_TIME_LENGTH = 40
FAMILIES: dict[str, type[Predictor]] = {
    "polynomial": Polynomial,
    "anfis": Anfis,
    "svr": Kernel,
    "svr-classes": WeatherClasses,
    "mlp": Network,
    "rbfnn": Kernel,
}
# The values of `target`.
INDEX = "clear-sky-index"
POWER = "power"
RADIATION = "daily-radiation"


def load(path: Path, site: Site) -> Model | DailyModel:
    return parse(read_text(path, MAX_BYTES, "a model file"), site, str(path))


def parse(text: str, site: Site, name: str) -> Model | DailyModel:
    """Return the model in a file's text, or raise `ModelError` with a message that starts with `name`."""
    return envelope.unseal(text, site, name, _read_model)


def render(model: Model, site: Site, sample_inputs: Floats) -> str:
    """Return the text of a model's file. `sample_inputs`, of shape (anchors, inputs), become its test vectors."""
    target = {"target": INDEX} if model.unit_w is None else {"target": POWER, "unit_w": model.unit_w}
    clear_sky = model.clear_sky
    inputs = round_significant(sample_inputs, 3)
    leads = _lead_minutes(model.anchors)
    outputs = round_significant(model.predict(inputs, leads), 7)
    content = {
        **target,
        "family": model.family,
        "training": model.training,
        "sensors": model.sensors,
        "timing": {"step_seconds": model.timing.step_seconds, "reading_seconds": model.timing.reading_seconds},
        "inputs": _inputs_json(model.inputs, model.scaler),
        "curve": {"planes": clear_sky.curve.planes, "weights": clear_sky.curve.weights},
        "climates": {name: _climatology_json(climatology) for name, climatology in clear_sky.climatologies.items()},
        "anchors": [_anchor_json(anchor) for anchor in model.anchors],
        "test_vectors": {"inputs": inputs, "lead_minutes": leads, "outputs": outputs},
    }
    if clear_sky.shade.evidence.any():
        percent = np.round(100 * clear_sky.shade.factors).astype(int)
        content["shade"] = {"percent": percent, "evidence": clear_sky.shade.evidence.astype(int)}
    if model.weather_stage:
        fit = {"fit": asdict(clear_sky.weather_fit)} if clear_sky.weather_fit else {}
        content["weather"] = _weather_stage_json(model.weather_stage) | fit
    if len(clear_sky.seasons.day_of_year):
        content["seasons"] = asdict(clear_sky.seasons)
    return envelope.seal(site, content)


def render_daily(model: DailyModel, site: Site, sample_inputs: Floats) -> str:
    """Return the text of a daily model's file. The rows of `sample_inputs` become its test vectors."""
    inputs = round_significant(sample_inputs, 3)
    outputs = round_significant(model.predictor.predict(model.scaler(inputs)), 7)
    content = {
        "target": RADIATION,
        "family": "anfis",
        "training": model.training,
        "inputs": _inputs_json(model.inputs, model.scaler),
        "predictor": model.predictor.to_json(),
        "test_vectors": {"inputs": inputs, "outputs": outputs},
    }
    return envelope.seal(site, content)


def _weather_stage_json(stage: WeatherStage) -> dict[str, Any]:
    leads = _lead_minutes(stage.anchors)
    deviations = np.sin(leads)[:, None]  # any repeatable values from -1 to 1 will do for test vectors
    inputs = round_significant(stage.scaler.centres + stage.scaler.scales * deviations, 3)
    outputs = round_significant(_stage_outputs(stage, inputs, leads), 7)
    return {
        "days": stage.days,
        "inputs": _inputs_json(stage.inputs, stage.scaler),
        "anchors": [_anchor_json(anchor) for anchor in stage.anchors],
        "test_vectors": {"inputs": inputs, "lead_minutes": leads, "outputs": outputs},
    }


def _stage_outputs(stage: WeatherStage, inputs: Floats, lead_minutes: Floats) -> Floats:
    """Run a weather stage on test vectors, whose last inputs are the local stage's."""
    predicted = predict_between(stage.anchors, stage.scaler(inputs), lead_minutes)
    return predicted + inputs[:, -1] if stage.is_version_1 else predicted


def _inputs_json(names: Sequence[str], scaler: Scaler) -> dict[str, Any]:
    return {"names": names, "centres": scaler.centres, "scales": scaler.scales, "usual": scaler.usual}


def _climatology_json(climatology: Climatology) -> dict[str, Any]:
    return {"clear": round_significant(climatology.clear, 4), "usual": round_significant(climatology.usual, 3)}


def _anchor_json(anchor: Anchor) -> dict[str, Any]:
    return {"lead_minutes": anchor.lead_minutes, "predictor": anchor.predictor.to_json(), "band": anchor.band.to_json()}


def _lead_minutes(anchors: Sequence[Anchor]) -> Floats:
    return np.array([float(anchor.lead_minutes) for anchor in anchors])


def _read_model(root: CheckedMapping) -> Model | DailyModel:
    target = root.choice("target", (INDEX, POWER, RADIATION))
    inputs = envelope.TableWithReason(root.table("inputs"), "bad_inputs")
    if target == RADIATION:
        return _read_daily_model(root, inputs)
    timing = root.table("timing")
    vectors = envelope.TableWithReason(root.table("test_vectors"), "bad_test_vectors")
    family = root.choice("family", FAMILIES)
    names = _read_names(inputs)
    clear_sky = _read_clear_sky(root)
    sensors = root.texts("sensors")
    required_sensors = set(clear_sky.climatologies) - {FORECAST_GHI}
    if not required_sensors <= set(sensors) <= set(QUANTITIES):
        root.fail("sensors must be quantities, and include those under climates")
    model = Model(
        id=root.text("id"),
        family=family,
        sensors=sensors,
        timing=Timing(timing.integer("step_seconds", 60, HOUR), timing.integer("reading_seconds", 1, HOUR)),
        clear_sky=clear_sky,
        inputs=names,
        scaler=_read_scaler(inputs, len(names)),
        anchors=_read_anchors(root, FAMILIES[family], len(names)),
        training=_read_training(root),
        unit_w=root.number("unit_w", 1e-3) if target == POWER else None,
        weather_stage=_read_weather_stage(root),
    )
    rows = _read_test_inputs(vectors, len(names))
    leads = vectors.array("lead_minutes", len(rows), low=1)
    _check_outputs(vectors, model.predict(rows, leads))
    return model


def _read_daily_model(root: CheckedMapping, inputs: CheckedMapping) -> DailyModel:
    vectors = envelope.TableWithReason(root.table("test_vectors"), "bad_test_vectors")
    names = inputs.texts("names")
    if names not in (TEMPERATURES, (*TEMPERATURES, EXTRATERRESTRIAL)):
        inputs.fail(f"names must be {', '.join(TEMPERATURES)}, and perhaps {EXTRATERRESTRIAL}")
    predictor = Anfis.from_json(root.table("predictor"), len(names))
    model_id = root.text("id")
    scaler = _read_scaler(inputs, len(names))
    model = DailyModel(model_id, names, scaler, predictor, _read_training(root))
    rows = _read_test_inputs(vectors, len(names))
    _check_outputs(vectors, predictor.predict(scaler(rows)))
    return model


def _read_weather_stage(root: CheckedMapping) -> WeatherStage | None:
    is_version_1 = "outside" in root
    if not is_version_1 and "weather" not in root:
        return None
    table = root.table("outside" if is_version_1 else "weather")
    inputs = envelope.TableWithReason(table.table("inputs"), "bad_inputs")
    vectors = envelope.TableWithReason(table.table("test_vectors"), "bad_test_vectors")
    names = _read_names(inputs)
    if not is_version_1 and names[:1] != ("physical_then",):
        inputs.fail("names must start with physical_then")
    input_count = len(names) + (1 if is_version_1 else len(LOCAL_INPUTS))
    scaler = _read_scaler(inputs, input_count)
    anchors = _read_anchors(table, Anfis, input_count)
    stage = WeatherStage(names, scaler, anchors, table.integer("days", 0, 10**5, default=0), is_version_1)
    rows = _read_test_inputs(vectors, input_count)
    leads = vectors.array("lead_minutes", len(rows), low=1)
    _check_outputs(vectors, _stage_outputs(stage, rows, leads))
    return stage


def _read_training(root: CheckedMapping) -> Mapping[str, Any]:
    """A free record, but for `until`, which the agent publishes."""
    training = root.table("training")
    if training.values.get("until") is not None and len(training.text("until")) > MAX_TIME_LENGTH:
        training.fail("until must be a time, such as 2026-06-01T00:00:00Z")
    return training.values


def _read_test_inputs(vectors: CheckedMapping, input_count: int) -> Floats:
    rows = vectors.array("inputs", None, input_count)
    if len(rows) > MAX_TEST_VECTORS:
        vectors.fail(f"inputs has {len(rows):,} rows, and the limit is {MAX_TEST_VECTORS}")
    return rows


def _read_names(inputs: CheckedMapping) -> tuple[str, ...]:
    names = inputs.texts("names")
    if unknown := [name for name in names if name not in SENSORS]:
        inputs.fail(f"names has {excerpt(unknown[0])}, which this version of Sunahead does not work out")
    if len(names) > len(SENSORS):
        inputs.fail(f"names has {len(names):,} entries, and there are only {len(SENSORS)} inputs")
    return names


def _read_scaler(inputs: CheckedMapping, count: int) -> Scaler:
    if not inputs.texts("names"):
        inputs.fail("names must not be empty")
    return Scaler(inputs.array("centres", count), inputs.array("scales", count, low=1e-6), inputs.array("usual", count))


def _read_clear_sky(root: CheckedMapping) -> ClearSkyModel:
    curve = root.table("curve")
    climates = root.table("climates").allow(("power_w", *IRRADIANCES, FORECAST_GHI))
    planes = curve.array("planes", None, 2, low=0, high=360)
    tables = {name: climates.table(name) for name in ("power_w", *climates.values)}  # power's is required
    weights = curve.array("weights", len(planes) + 2, low=0)
    climatologies = {name: _read_climatology(table) for name, table in tables.items()}
    shade = _read_shade(root.table("shade")) if "shade" in root else NO_SHADE
    return ClearSkyModel(
        ClearSkyCurve(planes, weights),
        climatologies,
        shade,
        seasons=_read_seasons(root.table("seasons")) if "seasons" in root else NO_SEASONS,
        weather_fit=_read_weather_fit(root.table("weather", required=False)),
    )


def _read_weather_fit(stage: CheckedMapping) -> WeatherFit | None:
    if "fit" not in stage:
        return None
    fit = stage.table("fit")
    return WeatherFit(fit.number("level_w", 1e-6), fit.number("bias", 1e-3, 1e3))


def _read_seasons(table: CheckedMapping) -> Seasons:
    days = table.array("day_of_year", None, low=0, high=366)
    clear, usual = (table.array(key, len(days), low=1e-3, high=1e3) for key in ("clear", "usual"))
    return Seasons(days, clear, usual)


def _read_climatology(table: CheckedMapping) -> Climatology:
    return Climatology(table.array("clear", BINS, low=1e-9), table.array("usual", BINS, low=0, high=MAX_USUAL_INDEX))


def _read_shade(table: CheckedMapping) -> ShadeMap:
    percent = table.array("percent", *GRID, low=100 * MIN_FACTOR, high=200)
    return ShadeMap(percent / 100, table.array("evidence", *GRID, low=0, high=MAX_EVIDENCE))


def _read_anchors(root: CheckedMapping, family: type[Predictor], input_count: int) -> tuple[Anchor, ...]:
    tables = root.tables("anchors")
    if len(tables) > MAX_ANCHORS:
        root.fail(f"has {len(tables):,} anchors, and the limit is {MAX_ANCHORS}")
    anchors = tuple(
        Anchor(
            table.integer("lead_minutes", 1, 10**5),
            family.from_json(table.table("predictor"), input_count),
            Band.from_json(table.table("band"), input_count),
        )
        for table in tables
    )
    if any(earlier.lead_minutes >= later.lead_minutes for earlier, later in pairwise(anchors)):
        root.fail("anchors must be in order of lead_minutes")
    return anchors


def _check_outputs(vectors: CheckedMapping, outputs: Floats) -> None:
    recorded = vectors.array("outputs", *outputs.shape)
    if not np.allclose(outputs, recorded, rtol=1e-5, atol=1e-5):
        vectors.fail("the model does not give the outputs recorded for it")
