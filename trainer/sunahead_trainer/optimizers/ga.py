"""A real-coded genetic algorithm: tournaments, blend crossover (BLX-0.5), Gaussian mutation and an elite."""

import numpy as np

from sunahead_trainer.optimizers.search import Search, bounded

TOURNAMENT, CROSSOVER, MUTATION_WIDTH, ELITE = 3, 0.9, 0.1, 1


def ga(search: Search) -> None:
    points, errors = search.start()
    rng, (members, dimensions) = search.rng, search.shape
    for _ in search.rounds():
        ranked = np.argsort(errors, kind="stable")
        points, errors = points[ranked], errors[ranked]
        mother, father = points[rng.integers(members, size=(2, members, TOURNAMENT)).min(axis=2)]
        children = mother + (rng.random((members, 1)) < CROSSOVER) * (2 * search.uniform() - 0.5) * (father - mother)
        children += (search.uniform() < 1 / dimensions) * rng.normal(0, MUTATION_WIDTH, search.shape)
        points[ELITE:] = bounded(children[ELITE:])
        errors[ELITE:] = search.score(points[ELITE:])
