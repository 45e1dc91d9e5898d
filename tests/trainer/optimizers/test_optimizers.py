import numpy as np
import pytest

from sunahead_trainer.optimizers.catalogue import OPTIMIZERS
from sunahead_trainer.optimizers.search import Search

DIMENSIONS = 6
MEMBERS = 20
BUDGET = 3000
# Away from the origin and from the middle, which some rules favour.
MINIMUM = np.array([0.2, 0.8, 0.35, 0.7, 0.25, 0.65])


def sphere(points):
    return ((points - MINIMUM) ** 2).sum(axis=1)


def rosenbrock(points):
    x = 1 + 4 * (points - MINIMUM)
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def rastrigin(points):
    x = 10.24 * (points - MINIMUM)
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def run_search(name, objective, seed, budget=BUDGET, guess=None):
    search = Search(objective, DIMENSIONS, MEMBERS, budget, np.random.default_rng(seed), guess)
    OPTIMIZERS[name](search)
    return search


@pytest.mark.parametrize("objective", [sphere, rosenbrock, rastrigin])
@pytest.mark.parametrize("name", OPTIMIZERS)
def test_each_beats_random_search(name, objective):
    ours = np.median([run_search(name, objective, seed).best_error for seed in range(11)])
    chance = np.median(
        [objective(np.random.default_rng(seed).random((BUDGET, DIMENSIONS))).min() for seed in range(11)]
    )
    print(f"{name} {objective.__name__}: {ours:.3g} against {chance:.3g}")
    assert ours < chance


def test_a_seed_decides_the_path_and_no_two_rules_share_one():
    paths = {name: run_search(name, rosenbrock, 1, 400).best.tobytes() for name in OPTIMIZERS}
    assert len(set(paths.values())) == len(OPTIMIZERS)
    for name, path in paths.items():
        assert run_search(name, rosenbrock, 1, 400).best.tobytes() == path
        assert run_search(name, rosenbrock, 2, 400).best.tobytes() != path


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_each_spends_exactly_its_budget_inside_the_cube_whatever_it_meets(name):
    batches = []

    def partly_nan(points):
        batches.append(points.copy())
        return np.where(points[:, 0] > 0.6, np.nan, sphere(points))

    search = run_search(name, partly_nan, 0, budget=333)
    seen = np.concatenate(batches)
    assert (len(seen), len(batches[0])) == (333, MEMBERS)
    assert 0 <= seen.min() <= seen.max() <= 1
    assert search.best_error == sphere(seen[seen[:, 0] <= 0.6]).min() == search.trace[-1][1]


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_a_good_guess_is_never_lost(name):
    assert run_search(name, rastrigin, 0, 100, guess=MINIMUM).best_error == 0


def test_other_members_are_distinct():
    search = Search(sphere, DIMENSIONS, 4, 1, np.random.default_rng(0))
    for _ in range(20):
        assert (np.sort([np.arange(4), *search.other_members(3)], axis=0) == np.arange(4)[:, None]).all()


def test_musg_takes_every_move_and_so_leaves_ackley_s_local_minima():
    def ackley(points):
        x = 64 * (points - np.linspace(0.3, 0.7, 10))
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))

    searches = [Search(ackley, 10, 25, 25 * 101, np.random.default_rng(seed)) for seed in range(11)]
    for search in searches:
        OPTIMIZERS["musg"](search)
    assert np.median([search.best_error for search in searches]) < 5
