"""The grey wolf optimizer (Mirjalili et al. 2014)."""

import numpy as np

from sunahead_trainer.optimizers.search import Search, bounded


def gwo(search: Search) -> None:
    points, errors = search.start()
    leaders, leader_errors = points[:0], errors[:0]
    for spent in search.rounds():
        pack, pack_errors = np.concatenate([leaders, points]), np.concatenate([leader_errors, errors])
        top = np.argsort(pack_errors, kind="stable")[:3]
        leaders, leader_errors = pack[top], pack_errors[top]
        a = 2 * (1 - spent)
        moves = [
            leader - a * (2 * search.uniform() - 1) * np.abs(2 * search.uniform() * leader - points)
            for leader in leaders
        ]
        points = bounded(np.mean(moves, axis=0))
        errors = search.score(points)
