"""The default inputs, family and settings: Sunahead's own, and each paper's. See docs/methods.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sunahead.features import standard
from sunahead.models.daily import TEMPERATURES
from sunahead_trainer.optimizers import hfpso
from sunahead_trainer.optimizers.de import de
from sunahead_trainer.optimizers.firefly import firefly
from sunahead_trainer.optimizers.pso import pso
from sunahead_trainer.optimizers.search import Optimizer

# Each anchor's lead in minutes, and the leads that it is trained on. Far anchors take a range, because which leads
# join daylight to daylight changes with the season.
SPARSE_LEADS = {
    **{lead: (lead, lead) for lead in (5, 10, 15, 30, 60, 120, 240)},
    480: (300, 660),
    960: (720, 1200),
    1440: (1260, 1620),
    2400: (1800, 3000),
}
# For inputs that do not say what time of day the slot has, no two leads are alike.
HOURLY_LEADS = {lead: (lead, lead) for lead in range(60, 1441, 60)}


@dataclass(frozen=True)
class Preset:
    """A method's defaults, which the user's flags override.

    Among `inputs`, "a|b" is the first of those that the site measures, and one that it lacks is left out.
    `max_inputs` keeps those best correlated with power. `span` is a range to scale inputs to, instead of
    standardising them. `settings` override those of the families that they name, and `optimizers` the catalogue's.
    """

    inputs: tuple[str, ...]
    family: str
    optimizer: str | None = None
    denoise: bool = False
    max_inputs: int | None = None
    span: tuple[float, float] | None = None
    leads: Mapping[int, tuple[int, int]] = field(default_factory=lambda: SPARSE_LEADS)
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    optimizers: Mapping[str, Optimizer] = field(default_factory=dict)


def _hourly(*quantities: str, suffix: str = "hour") -> tuple[str, ...]:
    """Name the hourly input of each quantity: "a|b" becomes "a_hour|b_hour"."""
    return tuple("|".join(f"{name}_{suffix}" for name in choices.split("|")) for choices in quantities)


_WEATHER = ("ghi_wm2|poa_wm2", "temp_air_c", "humidity_pct", "wind_speed_ms", "wind_east", "wind_north")
# Names that --inputs takes for several inputs at once. The first four are Sumega et al.'s groups.
INPUT_GROUPS = {
    "weather": (*_hourly(*_WEATHER), "hour_then", "season_then"),
    "changes": _hourly(*_WEATHER, suffix="hour_change"),
    "production": ("power_w_hour", "power_w_lag_2", "power_w_lag_3"),
    "similar": ("power_w_similar",),
    "standard": standard.NAMES,
    "temperatures": TEMPERATURES,
    "extraterrestrial": ("extraterrestrial_mj_m2",),
}

OWN = Preset(standard.NAMES, "anfis", optimizer="least-squares")
DAILY_PAPER = "tao-2021"
PAPERS = {
    "abdullah-2019": Preset(
        inputs=_hourly("ghi_wm2", "poa_wm2", "temp_air_c", "humidity_pct", "temp_module_c", "wind_speed_ms"),
        family="anfis",
        optimizer="hfpso",
        denoise=True,
        max_inputs=3,
        span=(0, 1),
        leads=HOURLY_LEADS,
        settings={"anfis": {"members": 15, "evaluations": 15 * 151, "rules": 2}},
        optimizers={
            "hfpso": partial(hfpso.abdullah, gamma=89),
            "pso": partial(pso, inertia=(0.9, 0.4), c1=0.7, c2=1.7),
            "firefly": partial(firefly, alpha=0.6, beta0=2, gamma=89),
        },
    ),
    "seyedmahmoudian-2018": Preset(
        inputs=_hourly("poa_wm2|ghi_wm2", "temp_air_c|temp_module_c"),
        family="polynomial",
        leads=HOURLY_LEADS,
        settings={"polynomial": {"members": 100, "evaluations": 100 * 1001, "runs": 3}},
        optimizers={"pso": partial(pso, inertia=(1.2, 0.4), c1=2, c2=1.5), "de": partial(de, f=0.7, cr=0.8)},
    ),
    "sumega-2020": Preset(
        inputs=tuple(name for group in ("weather", "changes", "production", "similar") for name in INPUT_GROUPS[group]),
        family="svr-classes",
        settings={
            "svr": {"members": 15, "evaluations": 15 * 51},
            "svr-classes": {"members": 10, "evaluations": 10 * 21},
        },
        optimizers={"firefly": partial(firefly, alpha=1, beta0=1, gamma=0)},
    ),
    "yadav-2019": Preset(
        inputs=("power_w_hour", *(f"power_w_lag_{hours}" for hours in range(2, 6)), "power_w_day_before"),
        family="anfis",
        span=(0.1, 1),
        leads=HOURLY_LEADS,
        settings={"anfis": {"members": 15, "evaluations": 15 * 41, "rules": 3, "bell": True}},
        optimizers={"pso": partial(pso, inertia=(0.9, 0.4))},
    ),
    DAILY_PAPER: Preset(
        inputs=TEMPERATURES,
        family="anfis",
        optimizer="musg",
        span=(0, 1),
        settings={"anfis": {"members": 25, "evaluations": 25 * 101, "rules": 4}},
    ),
}
