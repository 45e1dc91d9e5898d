"""Methods as `compare --methods` spells them, and as the flags of `train`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, get_args

from sunahead.base.errors import InputError, excerpt
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.presets import PAPERS
from sunahead_trainer.fitting.recipe import OPTIMIZER_NAMES, SWITCH_WORDS, Recipe, make_recipe, require_known
from sunahead_trainer.fitting.settings import SETTING_RANGES, FitSettings, Tuned

# Each plain word, with the choice that it makes.
WORDS: dict[str, tuple[str, object]] = {
    **{name: ("paper", name) for name in PAPERS},
    **{name: ("family", name) for name in FAMILIES},
    **{name: ("optimizer", name) for name in OPTIMIZER_NAMES},
    **{word: (switch, is_on) for switch, words in SWITCH_WORDS.items() for is_on, word in words.items()},
}
VALUE_WORDS = ("inputs", "tuned", *SETTING_RANGES)


def parse_method(text: str, seed: int = 0, **options: Any) -> Recipe:
    """Parse words joined by colons, in any order. A word such as rules=4 overrides the option of that name."""
    chosen: dict[str, Any] = {}
    words = text.strip().lower().split(":")
    for word in words:
        kind, value = _value_word(word) if "=" in word else WORDS[require_known("methods", word, WORDS)]
        if kind in chosen:
            raise InputError(f"--methods: {excerpt(text)} has more than one {kind}; put a comma between methods")
        chosen[kind] = value
    recipe = make_recipe(seed=seed, **(options | chosen))
    return replace(recipe, value_words=tuple(word for word in words if "=" in word))


def _value_word(word: str) -> tuple[str, object]:
    name, _, text = word.partition("=")
    require_known("methods", name, VALUE_WORDS)
    if name == "inputs":
        return name, text.split("+")
    if name == "tuned":
        return name, require_known("methods", text, get_args(Tuned))
    low, high = SETTING_RANGES[name]
    if not (text.isascii() and text.isdecimal() and len(text) < 12 and low <= int(text) <= high):
        raise InputError(f"--methods: in {excerpt(word)}, {name} must be a whole number from {low} to {high:,}")
    return name, int(text)


def train_flags(recipe: Recipe) -> list[str]:
    """The flags with which `train` makes this very recipe."""
    plain = make_recipe(recipe.family, recipe.optimizer, paper=recipe.paper)
    choices: dict[str, object] = {"paper": recipe.paper, "family": recipe.family, "optimizer": recipe.optimizer}
    choices |= _differences(vars(recipe), vars(plain), ["denoise", "seed"])
    choices |= _differences(vars(recipe.settings), vars(plain.settings), [field.name for field in fields(FitSettings)])
    choices["inputs"] = ",".join(recipe.input_words) or None
    flags = []
    for name, value in choices.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            flags += [f"--{flag}", str(value)]
    return flags


def _differences(ours: Mapping[str, object], plain: Mapping[str, object], names: list[str]) -> dict[str, object]:
    return {name: ours[name] for name in names if ours[name] != plain[name]}
