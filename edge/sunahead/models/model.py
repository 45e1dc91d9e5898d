"""A whole model: a site's sky, and a predictor with its band for each of a few lead times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sunahead.arrays import Floats
from sunahead.features.situation import Timing
from sunahead.features.sky import Sky
from sunahead.models.band import Band
from sunahead.models.predictor import Predictor

FARTHEST_INPUT = 8.0


@dataclass(frozen=True)
class Scaler:
    centres: Floats
    scales: Floats

    def __call__(self, inputs: Floats) -> Floats:
        return np.clip((inputs - self.centres) / self.scales, -FARTHEST_INPUT, FARTHEST_INPUT)


@dataclass(frozen=True)
class Anchor:
    lead_minutes: int
    predictor: Predictor
    band: Band


@dataclass(frozen=True)
class Model:
    """`sensors` are the quantities it was trained with. `training` records how, for people to read."""

    id: str
    family: str
    sensors: tuple[str, ...]
    timing: Timing
    sky: Sky
    scaler: Scaler
    anchors: tuple[Anchor, ...]
    training: Mapping[str, Any]

    def predict(self, inputs: Floats, lead_minutes: Floats) -> Floats:
        """Rows of clear-sky index, P10 and P90. Between anchors, their answers are blended by the log of the lead."""
        scaled = self.scaler(inputs)
        leads = np.log([anchor.lead_minutes for anchor in self.anchors])
        position = np.interp(np.log(lead_minutes), leads, np.arange(len(leads)))
        blend = np.zeros((3, len(inputs)))
        for number, anchor in enumerate(self.anchors):
            share = 1 - np.abs(position - number)
            if (rows := share > 0).any():
                index = anchor.predictor.predict(scaled[rows])
                blend[:, rows] += share[rows] * np.vstack([index, index + anchor.band.offsets(index, scaled[rows])])
        return blend
