"""The model for a site that has no trained one: clear-sky persistence."""

import numpy as np

from sunahead.features.clearsky import single_plane
from sunahead.features.climate import Climate
from sunahead.features.situation import Timing
from sunahead.features.sky import Sky
from sunahead.models.band import Band
from sunahead.models.model import Anchor, Model, Scaler
from sunahead.models.polynomial import Polynomial
from sunahead.site import Site

CLEAR_SHARE_OF_CAPACITY = 0.8
USUAL_INDEX = 0.7
# Lead in minutes: the index that is held, and how far the band reaches. The farther ahead, the longer the mean.
HELD = {15: ("index_1", 0.4), 60: ("index_2", 0.6), 240: ("index_12", 0.8), 720: ("index_day", 1.0)}
INPUTS = tuple(held for held, _ in HELD.values())


def persistence(site: Site, step_seconds: int) -> Model:
    """It assumes one plane that faces the equator; the climate corrects that within about ten days."""
    curve = single_plane(min(abs(site.latitude), 35), 180 if site.latitude >= 0 else 0)
    return Model(
        id="persistence",
        family="persistence",
        sensors=("power_w",),
        timing=Timing(step_seconds, step_seconds),
        sky=Sky(curve, {"power_w": Climate.flat(CLEAR_SHARE_OF_CAPACITY * site.capacity_w, USUAL_INDEX)}),
        inputs=INPUTS,
        scaler=Scaler(np.zeros(len(INPUTS)), np.ones(len(INPUTS)), np.full(len(INPUTS), USUAL_INDEX)),
        anchors=tuple(_anchor(lead, INPUTS.index(held), reach) for lead, (held, reach) in HELD.items()),
        training={},
    )


def _anchor(lead_minutes: int, held: int, reach: float) -> Anchor:
    one = len(INPUTS)
    # A rule of thumb, not a fit: P10 lies part of the way down to a dull day, and P90 up to a clear one.
    offsets = reach * np.array([[0.0, -0.6, 0, 0, 0], [0.7, -0.6, 0, 0, 0]])
    return Anchor(lead_minutes, Polynomial(np.array([[held, one, one]]), np.ones(1)), Band(np.array([held]), offsets))
