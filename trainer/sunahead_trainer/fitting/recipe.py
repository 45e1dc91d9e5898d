"""What to fit and how: the user's choices, checked and filled in."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sunahead.base.errors import InputError, excerpt, suggest
from sunahead.base.quantities import QUANTITIES
from sunahead.features.inputs import SENSORS, WEATHER_NAMES
from sunahead.models.daily import EXTRATERRESTRIAL, TEMPERATURES
from sunahead_trainer.fitting.families.catalogue import BACKPROP, FAMILIES, HYBRID, LEAST_SQUARES, UNTUNED
from sunahead_trainer.fitting.presets import DAILY_PAPER, INPUT_GROUPS, OWN, PAPERS, Preset
from sunahead_trainer.fitting.settings import FitSettings
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from sunahead_trainer.optimizers.hybrid import hybrid
from sunahead_trainer.optimizers.search import Optimizer

OPTIMIZER_NAMES = (*OPTIMIZERS, HYBRID, LEAST_SQUARES, BACKPROP, UNTUNED)
MIN_EPOCHS = 50
SEARCH_SETTINGS = {"members", "evaluations", "runs", "tuned"}
# The settings that apply to some families only.
FAMILIES_OF_SETTING = {
    "rules": ("anfis",),
    "tuned": ("anfis",),
    "classes": ("svr-classes",),
    "soft_classes": ("svr-classes",),
    "bias_correction": ("svr", "svr-classes"),
}
# The words of a method that switch something on or off.
SWITCH_WORDS = {
    "denoise": {True: "denoise", False: "no-denoise"},
    "soft_classes": {True: "soft-classes", False: "hard-classes"},
    "bias_correction": {True: "bias-correction", False: "no-bias-correction"},
    "same_hour": {True: "same-hour"},
}


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a fit, besides the data.

    With `same_hour`, the inputs are the weather of the hour itself. `input_words` are what --inputs said, and
    `value_words` the method's own words such as rules=4.
    """

    paper: str | None
    family: str
    optimizer: str
    denoise: bool
    preset: Preset
    settings: FitSettings
    seed: int
    outside_forecast: bool = False
    same_hour: bool = False
    input_words: tuple[str, ...] = ()
    value_words: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The method's name, as compare's --methods takes it."""
        words = [self.paper] if self.paper else []
        words += [self.family, self.optimizer]
        switches = {
            "denoise": (self.denoise, self.preset.denoise and not self.same_hour),
            "soft_classes": (self.settings.soft_classes, True),
            "bias_correction": (self.settings.bias_correction, True),
            "same_hour": (self.same_hour, False),
        }
        words += [SWITCH_WORDS[name][is_on] for name, (is_on, usual) in switches.items() if is_on != usual]
        return ":".join([*words, *self.value_words])

    @property
    def is_daily(self) -> bool:
        return self.paper == DAILY_PAPER

    @property
    def rule(self) -> Optimizer | None:
        """The optimizer's function, or None for one that searches nothing, such as least squares."""
        return {**OPTIMIZERS, HYBRID: hybrid, **self.preset.optimizers}.get(self.optimizer)

    def record(self) -> dict[str, Any]:
        """Return the recipe's part of a model file's `training`."""
        return {
            "paper": self.paper,
            "family": self.family,
            "optimizer": self.optimizer,
            "denoise": self.denoise,
            "outside_forecast": self.outside_forecast,
            "seed": self.seed,
            "settings": asdict(self.settings),
        }


def make_recipe(
    family: str | None = None,
    optimizer: str | None = None,
    seed: int = 0,
    paper: str | None = None,
    denoise: bool | None = None,
    inputs: Sequence[str] | None = None,
    outside_forecast: bool = False,
    same_hour: bool = False,
    **settings: Any,
) -> Recipe:
    """Check the user's choices, and fill in each None from the paper or else from Sunahead's defaults."""
    preset = OWN if paper is None else PAPERS[require_known("paper", paper, PAPERS)]
    given = {name: value for name, value in settings.items() if value is not None}
    # Sunahead's own default searches nothing, unless the user says how to search.
    asks_for_search = preset is OWN and not SEARCH_SETTINGS.isdisjoint(given)
    preset_optimizer = preset.optimizer if family in (None, preset.family) and not asks_for_search else None
    if family is None and optimizer == BACKPROP:
        family = "mlp"
    if family is None and optimizer == UNTUNED and preset.family != "svr-classes":
        family = "svr"
    family = require_known("family", family or preset.family, FAMILIES)
    optimizer = optimizer or preset_optimizer or FAMILIES[family].default_optimizer
    allowed = FAMILIES[family].optimizers
    if require_known("optimizer", optimizer, OPTIMIZER_NAMES) not in allowed:
        raise InputError(f"{family} cannot be fitted by {optimizer}; use one of: {', '.join(allowed)}")

    for name in given:
        if not applies(name, family):
            choice = SWITCH_WORDS[name][given[name]] if name in SWITCH_WORDS else name
            remedy = f"it goes with the family {' or '.join(FAMILIES_OF_SETTING[name])}"
            raise InputError(f"{choice} does not apply to {family}; {remedy}")
    defaults = FitSettings(FAMILIES[family].members, FAMILIES[family].evaluations, as_published=paper is not None)
    defaults = replace(defaults, **preset.settings.get(family, {}))
    if optimizer == HYBRID:  # it has no population, so its epochs stand for the others' iterations
        defaults = replace(defaults, evaluations=max(defaults.evaluations // defaults.members, MIN_EPOCHS))
    if inputs is not None:
        preset = replace(preset, inputs=_expand_groups(inputs, paper == DAILY_PAPER), max_inputs=None)
    denoise = (preset.denoise and not same_hour) if denoise is None else denoise
    fit_settings = replace(defaults, **given)
    recipe = Recipe(
        paper, family, optimizer, denoise, preset, fit_settings, seed, outside_forecast, same_hour, tuple(inputs or ())
    )
    _check_combination(recipe)
    return recipe


def applies(setting: str, family: str) -> bool:
    return family in FAMILIES_OF_SETTING.get(setting, FAMILIES)


def require_known(flag: str, name: str, known: Collection[str]) -> str:
    if name not in known:
        raise InputError(f"--{flag}: {excerpt(name)} is unknown; {suggest(name, known)}")
    return name


def _expand_groups(words: Sequence[str], daily: bool) -> tuple[str, ...]:
    """Return the inputs that --inputs names, singly or by group. A daily model always has the temperatures."""
    allowed = {*TEMPERATURES, EXTRATERRESTRIAL} if daily else SENSORS.keys() - WEATHER_NAMES
    groups = {name: group for name, group in INPUT_GROUPS.items() if group[-1].split("|")[0] in allowed}
    names = list(TEMPERATURES) if daily else []
    for word in words:
        require_known("inputs", word, [*groups, *sorted(allowed)])
        names += groups.get(word, [word])
    return tuple(dict.fromkeys(names))


def _check_combination(recipe: Recipe) -> None:
    if recipe.outside_forecast and recipe.paper:
        raise InputError(f"{recipe.paper} has its own inputs; leave out --paper or --outside-forecast")
    if recipe.is_daily and (recipe.family != "anfis" or recipe.denoise):
        raise InputError(
            f"{DAILY_PAPER} estimates one value a day; it goes with --family anfis only, without --denoise"
        )
    inputs = (name.removesuffix("_hour") for choices in recipe.preset.inputs for name in choices.split("|"))
    if recipe.same_hour and (recipe.denoise or not set(inputs) <= set(QUANTITIES) - {"power_w"}):
        raise InputError("same-hour needs inputs that are all plain weather: abdullah-2019 or seyedmahmoudian-2018")
    if recipe.settings.tuned != "premises" and recipe.optimizer not in OPTIMIZERS:
        raise InputError(f"{recipe.optimizer} cannot tune consequents; use one of: {', '.join(OPTIMIZERS)}")
