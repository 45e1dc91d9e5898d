"""muSG (Tao et al. 2021): grasshoppers, of which some instead take a salp's step or a mutant's."""

import numpy as np

from sunahead_trainer.optimizers.goa import grasshopper_step
from sunahead_trainer.optimizers.search import Search, bounded
from sunahead_trainer.optimizers.ssa import salp_step


def musg(search: Search) -> None:
    """The chance of being a salp is a member's share of the total error, so on average there is one."""
    points, errors = search.start()
    rng, members = search.rng, len(points)
    for spent in search.rounds():
        weights = np.where(np.isfinite(errors), np.abs(errors), 0)
        salps = rng.random(members) * weights.sum() < weights
        a, b, c = search.others(3)
        mutants = bounded(points[a] + 2 * rng.random((members, 1)) * (points[b] - points[c]))[salps]

        trials = np.where(salps[:, None], salp_step(search, points, spent), grasshopper_step(search, points, spent))
        search.keep_better(points, errors, trials)
        salp_points, salp_errors = points[salps], errors[salps]
        search.keep_better(salp_points, salp_errors, mutants)
        points[salps], errors[salps] = salp_points, salp_errors
