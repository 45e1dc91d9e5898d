"""The models that a config names."""

from dataclasses import dataclass

from sunahead.config import Config
from sunahead.errors import InputError
from sunahead.models import builtin, file
from sunahead.models.daily import DailyModel
from sunahead.models.model import Model


@dataclass(frozen=True)
class Models:
    power: Model
    radiation: DailyModel | None


def load(config: Config) -> Models:
    """`path` may name either kind. `radiation_path` is for having both."""
    main, second = (
        file.load(path, config.site) if path else None for path in (config.model_path, config.radiation_model_path)
    )
    if isinstance(second, Model):
        raise InputError(f"{config.radiation_model_path}: forecasts power; name it as [model] path instead")
    if isinstance(main, DailyModel) and second:
        raise InputError(f"{config.path}: [model] names two radiation models; remove one")
    power = main if isinstance(main, Model) else builtin.persistence(config.site, config.step_seconds)
    return Models(power, main if isinstance(main, DailyModel) else second)
