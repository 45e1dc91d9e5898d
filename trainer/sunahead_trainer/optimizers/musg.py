"""muSG, the hybrid of the salp swarm and grasshopper optimization algorithms with mutation (Tao et al. 2021)."""

import numpy as np

from sunahead_trainer.optimizers.goa import grasshopper_step
from sunahead_trainer.optimizers.search import Search, clip
from sunahead_trainer.optimizers.ssa import salp_step


def musg(search: Search) -> None:
    """Give each member a grasshopper's step, or else the better of a salp's step and a mutant. Every move is taken.

    The chance of being a salp is a member's share of the total error, so on average there is one.
    """
    x, errors = search.initial_population()
    for spent in search.iterations():
        weights = np.where(np.isfinite(errors), np.abs(errors), 0)
        is_salp = search.rng.random(len(x)) * weights.sum() < weights
        a, b, c = search.other_members(3)
        f = 2 * search.rng.random((len(x), 1))
        mutants = clip(x[a] + f * (x[b] - x[c]))

        x = np.where(is_salp[:, None], salp_step(search, x, spent), grasshopper_step(search, x, spent))
        errors = search.evaluate(x)
        salps = x[is_salp]
        salp_errors = errors[is_salp]
        search.keep_better(salps, salp_errors, mutants[is_salp])
        x[is_salp] = salps
        errors[is_salp] = salp_errors
