"""What to fit and how: the user's choices, checked and filled in."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sunahead.base.errors import InputError, excerpt, suggest
from sunahead.features.inputs import SENSORS, WEATHER_NAMES
from sunahead.models.daily import EXTRATERRESTRIAL, TEMPERATURES
from sunahead_trainer.fitting.families.catalogue import BACKPROP, FAMILIES, HYBRID, LEAST_SQUARES
from sunahead_trainer.fitting.presets import DAILY_PAPER, INPUT_GROUPS, OWN, PAPERS, Preset
from sunahead_trainer.fitting.task import FitSettings
from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from sunahead_trainer.optimizers.hybrid import hybrid
from sunahead_trainer.optimizers.search import Optimizer

OPTIMIZER_NAMES = (*OPTIMIZERS, HYBRID, LEAST_SQUARES, BACKPROP)
MIN_EPOCHS = 50
SEARCH_SETTINGS = {"members", "evaluations", "runs", "tuned"}
# The settings that apply to one family only.
FAMILY_OF_SETTING = {"rules": "anfis", "tuned": "anfis", "classes": "svr-classes"}


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a fit, besides the data."""

    paper: str | None
    family: str
    optimizer: str
    denoise: bool
    preset: Preset
    settings: FitSettings
    seed: int
    outside_forecast: bool = False

    @property
    def label(self) -> str:
        """The method's name, as compare's --methods takes it."""
        words = [self.paper] if self.paper else []
        words += [self.family, self.optimizer]
        if self.denoise != self.preset.denoise:
            words.append("denoise" if self.denoise else "no-denoise")
        return ":".join(words)

    @property
    def is_daily(self) -> bool:
        return self.paper == DAILY_PAPER

    @property
    def rule(self) -> Optimizer | None:
        """The optimizer's function, or None for least squares and backpropagation, which search nothing."""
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
    **settings: Any,
) -> Recipe:
    """Check the user's choices, and fill in each None from the paper or else from Sunahead's defaults."""
    preset = OWN if paper is None else PAPERS[_require_known("paper", paper, PAPERS)]
    given = {name: value for name, value in settings.items() if value is not None}
    # Sunahead's own default searches nothing, unless the user says how to search.
    asks_for_search = preset is OWN and not SEARCH_SETTINGS.isdisjoint(given)
    preset_optimizer = preset.optimizer if family in (None, preset.family) and not asks_for_search else None
    if family is None and optimizer == BACKPROP:
        family = "mlp"
    family = _require_known("family", family or preset.family, FAMILIES)
    optimizer = optimizer or preset_optimizer or FAMILIES[family].default_optimizer
    allowed = FAMILIES[family].optimizers
    if _require_known("optimizer", optimizer, OPTIMIZER_NAMES) not in allowed:
        raise InputError(f"{family} cannot be fitted by {optimizer}; use one of: {', '.join(allowed)}")

    for name, needed_family in FAMILY_OF_SETTING.items():
        if name in given and family != needed_family:
            raise InputError(f"--{name} does not apply to {family}; it goes with --family {needed_family}")
    defaults = FitSettings(FAMILIES[family].members, FAMILIES[family].evaluations, as_published=paper is not None)
    # A paper's budget is for its own kind of model, with or without classes. Another family keeps its own budget.
    if family.removesuffix("-classes") == preset.family.removesuffix("-classes"):
        defaults = replace(defaults, **preset.settings)
    if optimizer == HYBRID:  # it has no population, so its epochs stand for the others' iterations
        defaults = replace(defaults, evaluations=max(defaults.evaluations // defaults.members, MIN_EPOCHS))
    if inputs is not None:
        preset = replace(preset, inputs=_expand_groups(inputs, paper == DAILY_PAPER), max_inputs=None)
    denoise = preset.denoise if denoise is None else denoise
    recipe = Recipe(paper, family, optimizer, denoise, preset, replace(defaults, **given), seed, outside_forecast)
    _check_combination(recipe)
    return recipe


def parse_method(text: str, seed: int = 0, **options: Any) -> Recipe:
    """Parse words joined by colons, in any order: a paper, a family, an optimizer, and denoise or no-denoise."""
    kinds = {
        **dict.fromkeys(PAPERS, "paper"),
        **dict.fromkeys(FAMILIES, "family"),
        **dict.fromkeys(OPTIMIZER_NAMES, "optimizer"),
        **dict.fromkeys(("denoise", "no-denoise"), "denoise"),
    }
    chosen: dict[str, Any] = {}
    for word in text.strip().lower().split(":"):
        kind = kinds[_require_known("methods", word, kinds)]
        if kind in chosen:
            raise InputError(f"--methods: {excerpt(text)} has more than one {kind}; put a comma between methods")
        chosen[kind] = (word == "denoise") if kind == "denoise" else word
    return make_recipe(seed=seed, **chosen, **options)


def _require_known(flag: str, name: str, known: Collection[str]) -> str:
    if name not in known:
        raise InputError(f"--{flag}: {excerpt(name)} is unknown; {suggest(name, known)}")
    return name


def _expand_groups(words: Sequence[str], daily: bool) -> tuple[str, ...]:
    """Return the inputs that --inputs names, singly or by group. A daily model always has the temperatures."""
    allowed = {*TEMPERATURES, EXTRATERRESTRIAL} if daily else SENSORS.keys() - WEATHER_NAMES
    groups = {name: group for name, group in INPUT_GROUPS.items() if group[-1].split("|")[0] in allowed}
    names = list(TEMPERATURES) if daily else []
    for word in words:
        _require_known("inputs", word, [*groups, *sorted(allowed)])
        names += groups.get(word, [word])
    return tuple(dict.fromkeys(names))


def _check_combination(recipe: Recipe) -> None:
    if recipe.outside_forecast and recipe.paper:
        raise InputError(f"{recipe.paper} has its own inputs; leave out --paper or --outside-forecast")
    if recipe.is_daily and (recipe.family != "anfis" or recipe.denoise):
        raise InputError(
            f"{DAILY_PAPER} estimates one value a day; it goes with --family anfis only, without --denoise"
        )
    if recipe.settings.tuned != "premises" and recipe.optimizer not in OPTIMIZERS:
        raise InputError(f"{recipe.optimizer} cannot tune consequents; use one of: {', '.join(OPTIMIZERS)}")
