"""What both stages of a model are made of: a scaler of the inputs, and a predictor and a band for a few leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.base.numeric import Floats, fill_missing
from sunahead.models.band import Band
from sunahead.models.predictor import Predictor

MAX_SCALED_INPUT = 8.0


@dataclass(frozen=True)
class Scaler:
    """Standardises rows of inputs, as (input - centre) / scale. Each array has shape (inputs,)."""

    centres: Floats
    scales: Floats
    usual: Floats  # what takes the place of a missing input

    def __call__(self, inputs: Floats) -> Floats:
        scaled = (fill_missing(inputs, self.usual) - self.centres) / self.scales
        return np.clip(scaled, -MAX_SCALED_INPUT, MAX_SCALED_INPUT)


@dataclass(frozen=True)
class Anchor:
    """The predictor and the band for one lead. Forecasts for other leads are interpolated between anchors."""

    lead_minutes: int
    predictor: Predictor
    band: Band


def anchor_weights(anchors: Sequence[Anchor], lead_minutes: Floats) -> Floats:
    """Return the weights that interpolate between the anchors, in the log of the lead. Shape (anchors, rows)."""
    log_leads = np.log([anchor.lead_minutes for anchor in anchors])
    anchor_positions = np.arange(len(anchors))
    row_positions = np.interp(np.log(lead_minutes), log_leads, anchor_positions)
    return np.asarray(np.maximum(1 - np.abs(row_positions - anchor_positions[:, None]), 0))


def predict_between(
    anchors: Sequence[Anchor], scaled_inputs: Floats, lead_minutes: Floats, with_band: bool = True
) -> Floats:
    """Return the prediction, P10 and P90, interpolated between the anchors around each lead. Shape (3, rows).

    Without the band, which takes most of the time, all three rows are the prediction.
    """
    outputs = np.zeros((3, len(scaled_inputs)))
    for anchor, weights in zip(anchors, anchor_weights(anchors, lead_minutes), strict=True):
        rows = weights > 0
        if rows.any():
            inputs = scaled_inputs[rows]
            prediction = anchor.predictor.predict(inputs)
            bounds = prediction + (anchor.band.offsets(prediction, inputs) if with_band else np.zeros((2, 1)))
            outputs[:, rows] += weights[rows] * np.vstack([prediction, bounds])
    return outputs
