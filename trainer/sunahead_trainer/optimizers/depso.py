"""DEPSO (Seyedmahmoudian et al. 2018): PSO and DE take turns on one population."""

from sunahead_trainer.optimizers.de import cross
from sunahead_trainer.optimizers.pso import Swarm
from sunahead_trainer.optimizers.search import Search

C1, C2, CR, F, K = 2.0, 1.5, 0.8, 0.7, 0.5
# A swarm cannot settle at the paper's 1.2, so that is taken as the first value.
FIRST_INERTIA, LAST_INERTIA = 1.2, 0.4


def depso(search: Search) -> None:
    swarm = Swarm(search)
    for iteration, spent in enumerate(search.rounds()):
        if iteration % 2 == 0:
            swarm.fly(FIRST_INERTIA + (LAST_INERTIA - FIRST_INERTIA) * spent, C1, C2)
        else:
            bests = swarm.own_bests
            a, b, c = search.others(3)
            donors = bests + K * (bests[a] - bests) + K * F * (bests[b] - bests[c])
            search.keep_better(bests, swarm.own_errors, cross(search, bests, donors, CR))
