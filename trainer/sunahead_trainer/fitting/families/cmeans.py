"""Fuzzy c-means (Bezdek), with the usual fuzziness of 2."""

import numpy as np

from sunahead.base.numeric import Floats

ITERATIONS = 30


def fuzzy_cmeans(points: Floats, weights: Floats, clusters: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the clusters' centres and spreads (standard deviations), each clusters by coordinates."""
    centres = points[rng.choice(len(points), clusters, replace=False, p=weights / weights.sum())]
    coordinates = np.ascontiguousarray(points.T)
    for _ in range(ITERATIONS):
        nearness = 1 / (((coordinates - centres[:, :, None]) ** 2).sum(axis=1) + 1e-9)  # clusters by points
        memberships = nearness / nearness.sum(axis=0)
        shares = memberships**2 * weights
        shares /= shares.sum(axis=1, keepdims=True)
        centres = shares @ points
    return centres, np.sqrt(np.maximum(shares @ points**2 - centres**2, 0))
