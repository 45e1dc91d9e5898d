"""A whole model: a site's sky, and a predictor with its band for each of a few lead times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sunahead.arrays import Floats, or_else
from sunahead.features.situation import Timing
from sunahead.features.sky import Sky
from sunahead.models.band import Band
from sunahead.models.predictor import Predictor

FARTHEST_INPUT = 8.0
DAY_MINUTES = 1440


@dataclass(frozen=True)
class Scaler:
    """`usual` takes the place of an input that is missing."""

    centres: Floats
    scales: Floats
    usual: Floats

    def __call__(self, inputs: Floats) -> Floats:
        return np.clip((or_else(inputs, self.usual) - self.centres) / self.scales, -FARTHEST_INPUT, FARTHEST_INPUT)


@dataclass(frozen=True)
class Anchor:
    lead_minutes: int
    predictor: Predictor
    band: Band


@dataclass(frozen=True)
class Model:
    """`sensors` are the quantities it was trained with. `training` records how, for people to read.

    It predicts the clear-sky index; or, as the papers do, power itself in multiples of `unit_w`.
    """

    id: str
    family: str
    sensors: tuple[str, ...]
    timing: Timing
    sky: Sky
    inputs: tuple[str, ...]
    scaler: Scaler
    anchors: tuple[Anchor, ...]
    training: Mapping[str, Any]
    unit_w: float | None = None

    def predict(self, inputs: Floats, lead_minutes: Floats) -> Floats:
        """Rows of the target, P10 and P90. Between anchors, their answers are blended by the log of the lead."""
        scaled = self.scaler(inputs)
        if self.unit_w is not None:  # power follows the time of day, so past the last anchor the day before serves
            beyond = np.maximum(lead_minutes - max(self.anchors[-1].lead_minutes, DAY_MINUTES), 0)
            lead_minutes = lead_minutes - DAY_MINUTES * np.ceil(beyond / DAY_MINUTES)
        leads = np.log([anchor.lead_minutes for anchor in self.anchors])
        position = np.interp(np.log(lead_minutes), leads, np.arange(len(leads)))
        blend = np.zeros((3, len(inputs)))
        for number, anchor in enumerate(self.anchors):
            share = 1 - np.abs(position - number)
            if (rows := share > 0).any():
                index = anchor.predictor.predict(scaled[rows])
                blend[:, rows] += share[rows] * np.vstack([index, index + anchor.band.offsets(index, scaled[rows])])
        return blend
