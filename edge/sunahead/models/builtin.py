"""Models that need no training on the site: the starter, and clear-sky persistence as a reference."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from sunahead.features.clearsky import single_plane
from sunahead.features.climate import Climate
from sunahead.features.inputs import sensors_for
from sunahead.features.screen import IRRADIANCES
from sunahead.features.situation import Timing
from sunahead.features.sky import Sky
from sunahead.models import file
from sunahead.models.anfis import Anfis
from sunahead.models.band import INDEX_CENTRE, INDEX_SCALE, UNIT, Band
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.models.polynomial import Polynomial
from sunahead.site import Site
from sunahead.times import MINUTE

STARTER = "starter"
STARTER_PATH = Path(__file__).with_name("starter.json")
ANYWHERE = Site(STARTER, 0, 0, ZoneInfo("UTC"), 1)
SHORTEST_STEP_SECONDS = 15 * MINUTE
# A guess soon gives way to the site's own days.
GUESS_DAYS = 3
CLEAR_SHARE_OF_CAPACITY, CLEAR_WM2 = 0.8, 1000.0
USUAL_INDEX = 0.7
# Lead in minutes: the index that is held, and how far the band reaches. The farther ahead, the longer the mean.
HELD = {15: ("index_1", 0.4), 60: ("index_2", 0.6), 240: ("index_12", 0.8), 720: ("index_day", 1.0)}
INPUTS = tuple(held for held, _ in HELD.values())


def guessed_sky(site: Site, measured: Collection[str] = ()) -> Sky:
    """One plane that faces the equator. The climate and the shade correct it from the site's readings."""
    curve = single_plane(min(abs(site.latitude), 35), 180 if site.latitude >= 0 else 0)
    levels = {"power_w": CLEAR_SHARE_OF_CAPACITY * site.capacity_w}
    levels |= dict.fromkeys([name for name in IRRADIANCES if name in measured][:1], CLEAR_WM2)
    return Sky(curve, {name: Climate.flat(level, USUAL_INDEX) for name, level in levels.items()}, firm_days=GUESS_DAYS)


def starter(site: Site, timing: Timing, measured: Collection[str], path: Path = STARTER_PATH) -> Model:
    """Rules learned at other sites, in terms of the clear-sky index, under a guess at this site's sky."""
    model, sky = file.load(path, ANYWHERE), guessed_sky(site, measured)
    assert isinstance(model, Model)
    return replace(
        model,
        id=STARTER,
        family=STARTER,
        sensors=sensors_for(sky, model.inputs, measured),
        timing=replace(timing, step_seconds=max(timing.step_seconds, SHORTEST_STEP_SECONDS)),
        sky=sky,
        training={},
    )


def persistence(site: Site, step_seconds: int) -> Model:
    return Model(
        id="persistence",
        family="persistence",
        sensors=("power_w",),
        timing=Timing(step_seconds, step_seconds),
        sky=guessed_sky(site),
        inputs=INPUTS,
        scaler=Scaler(np.zeros(len(INPUTS)), np.ones(len(INPUTS)), np.full(len(INPUTS), USUAL_INDEX)),
        anchors=tuple(_anchor(lead, INPUTS.index(held), reach) for lead, (held, reach) in HELD.items()),
        training={},
    )


def _anchor(lead_minutes: int, held: int, reach: float) -> Anchor:
    one = len(INPUTS)
    # A rule of thumb, not a fit: P10 lies part of the way down to a dull day, and P90 up to a clear one.
    low, high = (
        Anfis((), reach / UNIT * np.array([*[0] * one, -0.6 * INDEX_SCALE, toward - 0.6 * INDEX_CENTRE]))
        for toward in (0, 0.7)
    )
    return Anchor(lead_minutes, Polynomial(np.array([[held, one, one]]), np.ones(1)), Band(low, high))
