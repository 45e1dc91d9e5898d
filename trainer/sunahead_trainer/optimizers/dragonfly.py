"""The dragonfly algorithm (Mirjalili 2016)."""

import numpy as np

from sunahead_trainer.optimizers.search import Search, bounded

TOP_SPEED = 0.1
LEVY_SIGMA = 0.6966  # Mantegna's, for an exponent of 1.5


def dragonfly(search: Search) -> None:
    points, errors = search.start()
    rng, steps = search.rng, np.zeros(search.shape)
    enemy, enemy_error = points[0], -np.inf
    for spent in search.rounds():
        inside = np.where(((points > 0) & (points < 1)).all(axis=1), errors, -np.inf)
        if inside.max() > enemy_error:
            enemy, enemy_error = points[inside.argmax()], inside.max()
        radius, inertia, q = 0.25 + 2 * spent, 0.9 - 0.5 * spent, max(0, 0.1 * (1 - 2 * spent))

        near = (np.abs(points - points[:, None]) <= radius).all(axis=2) & ~np.eye(len(points), dtype=bool)
        count = near.sum(axis=1, keepdims=True)
        flocking = count >= 2
        cohesion = flocking * (near @ points / np.maximum(count, 1) - points)
        separation = -count * cohesion
        alignment = np.where(flocking, near @ steps / np.maximum(count, 1), steps)
        sees_food, sees_enemy = (
            (np.abs(x - points) <= radius).all(axis=1, keepdims=True) for x in (search.best, enemy)
        )

        ks, ka, kc = 2 * q * rng.random(3)
        # The plus sign for the enemy is the author's own.
        hunting = ks * separation + ka * alignment + kc * cohesion + q * sees_enemy * (enemy + points)
        hunting += 2 * rng.random() * (search.best - points)
        roaming = search.uniform() * separation + search.uniform() * alignment + search.uniform() * cohesion
        steps = bounded(inertia * steps + np.where(sees_food, hunting, roaming), -TOP_SPEED, TOP_SPEED)

        alone = ~(sees_food | flocking)
        levy = 0.01 * LEVY_SIGMA * rng.normal(size=search.shape) / np.abs(rng.normal(size=search.shape)) ** (2 / 3)
        steps *= ~alone
        points = bounded(points + steps + alone * levy * points)
        errors = search.score(points)
