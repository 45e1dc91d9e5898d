"""Particle swarm optimization (Kennedy and Eberhart 1995)."""

import numpy as np

from sunahead_trainer.optimizers.search import Search

TOP_SPEED = 0.2


class Swarm:
    """Members with velocities, each remembering the best point that it has visited."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.points, self.own_errors = search.start()
        self.own_bests = self.points.copy()
        self.velocities = np.zeros(search.shape)

    def fly(self, inertia: float, c1: float, c2: float) -> None:
        search = self._search
        pull = c1 * search.uniform() * (self.own_bests - self.points)
        pull += c2 * search.uniform() * (search.best - self.points)
        self.velocities = np.clip(inertia * self.velocities + pull, -TOP_SPEED, TOP_SPEED)
        self.points = np.clip(self.points + self.velocities, 0, 1)
        search.keep_better(self.own_bests, self.own_errors, self.points)


def pso(
    search: Search, inertia: tuple[float, float] = (0.729, 0.729), c1: float = 1.49445, c2: float = 1.49445
) -> None:
    """`inertia` moves in a line from its first value to its second."""
    swarm = Swarm(search)
    for spent in search.rounds():
        swarm.fly(inertia[0] + (inertia[1] - inertia[0]) * spent, c1, c2)
