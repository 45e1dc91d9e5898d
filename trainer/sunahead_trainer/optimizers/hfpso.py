"""Two different hybrids of firefly and PSO that share a name."""

from collections import deque

import numpy as np

from sunahead_trainer.optimizers.firefly import LAST_ALPHA_SHARE, attraction
from sunahead_trainer.optimizers.pso import Swarm
from sunahead_trainer.optimizers.search import Search


def aydilek(search: Search, alpha: float = 0.2, beta0: float = 2.0, gamma: float = 1.0) -> None:
    """Aydilek 2018. A member that beats the best of two iterations ago carries on away from it; the rest fly as PSO."""
    swarm = Swarm(search, top_speed=0.1)
    bests = deque([(search.best, search.best_error)], maxlen=3)
    for spent in search.rounds():
        swarm.accelerate(0.9 - 0.4 * spent, 1.49445, 1.49445)
        steps = swarm.velocities.copy()
        if len(bests) == bests.maxlen:
            older_best, older_error = bests[0]
            leap = alpha * (search.uniform() - 0.5) - attraction(
                swarm.points, older_best, beta0, gamma / search.shape[1]
            )
            ahead = swarm.errors <= older_error
            steps[ahead], swarm.velocities[ahead] = leap[ahead], swarm.limited(leap[ahead])
        swarm.land(swarm.points + steps)
        bests.append((search.best, search.best_error))


def abdullah(search: Search, gamma: float = 1.0) -> None:
    """Abdullah et al. 2019. Each member meets another: it flies to a better one, or else to its own and the best point.

    The paper's random term is a constant by misprint; here it is uniform, and decays. It has no velocities.
    """
    alpha, beta0, c1, c2 = 0.6, 2.0, 0.7, 1.7
    swarm = Swarm(search)
    for spent in search.rounds():
        points, (other,) = swarm.points, search.others(1)
        as_firefly = attraction(points, points[other], beta0, gamma)
        as_particle = attraction(points, swarm.own_bests, c1, 1) + attraction(points, search.best, c2, 1)
        step = np.where((swarm.errors[other] < swarm.errors)[:, None], as_firefly, as_particle)
        swarm.land(points + step + alpha * LAST_ALPHA_SHARE**spent * (search.uniform() - 0.5))
