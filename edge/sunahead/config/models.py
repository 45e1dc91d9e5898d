"""Load the model files that a config names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sunahead.base.errors import InputError
from sunahead.base.files import read_text
from sunahead.base.nesting import parse_json
from sunahead.base.site import Site
from sunahead.config.file import Config
from sunahead.models import model_file
from sunahead.models.daily import DailyModel
from sunahead.models.model import Model

# A corrected rating or a few more modules leave a model fit for use.
MAX_SIZE_FACTOR = 1.25

ModelsByPath = Mapping[Path, Model | DailyModel | None]


@dataclass(frozen=True)
class ConfiguredModels:
    """The config's models. Without one for power, the starter forecasts.

    `by_path` has the model of each file, and `problems` says why a file could not be loaded.
    """

    power: Model | None
    radiation: DailyModel | None
    by_path: ModelsByPath = field(default_factory=dict)
    problems: Mapping[Path, str] = field(default_factory=dict)


def load_models(config: Config, stand_ins: ModelsByPath | None = None) -> ConfiguredModels:
    """[model] path may name either kind. `radiation_path` is for having both.

    A file that cannot be loaded raises InputError, unless `stand_ins` has a model, or None, to take its place.
    """
    by_path: dict[Path, Model | DailyModel | None] = {}
    problems = {}

    def load(path: Path | None) -> Model | DailyModel | None:
        if not path:
            return None
        try:
            by_path[path] = model_file.load(path, config.site)
        except InputError as error:
            if not stand_ins or path not in stand_ins:
                raise
            by_path[path] = stand_ins[path]
            problems[path] = str(error)
        return by_path[path]

    first = load(config.model_path)
    second = load(config.radiation_model_path)
    if isinstance(second, Model):
        raise InputError(f"{config.radiation_model_path}: forecasts power; name it as [model] path instead")
    if not isinstance(first, DailyModel):
        return ConfiguredModels(first, second, by_path, problems)
    if second:
        raise InputError(f"{config.path}: [model] names two radiation models; remove one")
    return ConfiguredModels(None, first, by_path, problems)


def size_mismatch(model_path: Path | None, site: Site) -> str | None:
    """Say if a model of power was trained for another capacity. Unlike one for another place, it is still loaded."""
    if not model_path:
        return None
    try:
        document = parse_json(read_text(model_path, model_file.MAX_BYTES, "a model file").encode())
        trained_w = float(document["site"]["capacity_w"])
    except (InputError, ValueError, LookupError, TypeError, OverflowError):  # loading reports a damaged file
        return None
    if 1 / MAX_SIZE_FACTOR <= trained_w / site.capacity_w <= MAX_SIZE_FACTOR:
        return None
    found = f"the model was trained for {trained_w:,.10g} W, but capacity_w is {site.capacity_w:,.10g}"
    return f"{found}; correct capacity_w, or train a model for this site"
