"""Fit the same problems beside xanfis and pyswarms, on one thread and at equal evaluations, and see how cost scales.

    python benchmarks/speed.py [PEERS_PYTHON] [--rows 8000]

`make speed` builds the peers' environment, which is separate because xanfis is GPL and pins an old numpy.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from markdown_table import print_header, print_row
from problems import MAX_COEFFICIENT, PROBLEMS, TERMS, SpeedProblem, polynomial_terms

from sunahead_trainer.fitting.examples import Examples
from sunahead_trainer.fitting.families.catalogue import FAMILIES
from sunahead_trainer.fitting.recipe import make_recipe
from sunahead_trainer.fitting.settings import FitSettings
from sunahead_trainer.fitting.task import FitTask
from sunahead_trainer.optimizers.pso import pso
from sunahead_trainer.optimizers.search import Optimizer

Predict = Callable[[np.ndarray], np.ndarray]
Fit = Callable[[], Predict]


def examples_of(problem: SpeedProblem) -> Examples:
    x, y = problem.data()
    return Examples(x, y, np.ones(len(y)))


def fit(family: str, examples: Examples, settings: FitSettings, optimizer: Optimizer | None, **options: int) -> Predict:
    names = tuple(f"x{number}" for number in range(examples.inputs.shape[1]))
    task = FitTask(examples, names, 60, settings, optimizer, np.random.default_rng(0), **options)
    return FAMILIES[family].fit(task).predict


def search_polynomial(problem: SpeedProblem, examples: Examples, settings: FitSettings) -> Predict:
    def coefficients(points: np.ndarray) -> np.ndarray:
        return MAX_COEFFICIENT * (2 * points - 1)

    errors = problem.polynomial_objective(examples.inputs, examples.targets)
    task = FitTask(examples, (), 60, settings, pso, np.random.default_rng(0))
    best = task.search(lambda points: errors(coefficients(points)), TERMS)
    return lambda x: coefficients(best) @ polynomial_terms(x)


def like_the_peer(problem: SpeedProblem, **options: int) -> Fit:
    """Return our fit with the peer's budget."""
    evaluations = problem.members * (problem.iterations + 1)
    settings = FitSettings(problem.members, evaluations, rules=problem.rules or 1, as_published=True)
    if problem.rules:
        return partial(fit, "anfis", examples_of(problem), settings, pso, **options)
    return partial(search_polynomial, problem, examples_of(problem), settings)


def our_fits(name: str, problem: SpeedProblem) -> dict[str, Fit]:
    """A problem that is large enough for its candidates to race on a sample is also fitted without that."""
    if problem.rows <= FitTask.max_search_examples:
        return {name: like_the_peer(problem)}
    return {
        f"{name}, racing on a sample": like_the_peer(problem),
        f"{name}, all rows": like_the_peer(problem, max_search_examples=problem.rows),
    }


def timed(work: Fit, repeats: int) -> tuple[float, Predict]:
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        predict = work()
        seconds.append(time.process_time() - began)
    return min(seconds), predict


def peak_bytes(work: Fit) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_peer(peers_python: Path, name: str, repeats: int) -> list[float]:
    """Return the peer's seconds and test RMSE."""
    script = Path(__file__).resolve().with_name("peers.py")
    with tempfile.TemporaryDirectory() as folder:  # pyswarms writes a log wherever it is
        return json.loads(subprocess.check_output([peers_python.absolute(), script, name, str(repeats)], cwd=folder))


def print_comparison(peers_python: Path | None) -> None:
    print_header("Problem", "Ours", "Test RMSE", "Peer", "Peer's test RMSE", "Times faster")
    for name, problem in PROBLEMS.items():
        repeats = 1 if problem.rows > 10_000 else 3
        test_x, test_y = problem.data(test=True)
        peer = run_peer(peers_python, name, repeats) if peers_python else None
        for label, work in our_fits(name, problem).items():
            seconds, predict = timed(work, repeats)
            rmse = np.sqrt(np.mean((predict(test_x) - test_y) ** 2))
            cells = [label, f"{seconds:.3g} s", f"{rmse:.4f}"]
            if peer:
                peer_seconds, peer_rmse = peer
                cells += [f"{peer_seconds:.3g} s", f"{peer_rmse:.4f}", f"{peer_seconds / seconds:.1f}"]
            print_row(*cells)


def print_scaling(rows: int) -> None:
    print_header("Fit", f"{rows:,} rows", "Time at ten times that", "Memory at ten times that")
    problems = [replace(PROBLEMS["large ANFIS"], rows=count, iterations=20) for count in (rows, 10 * rows)]
    fits = {"large ANFIS, all rows": [like_the_peer(each, max_search_examples=each.rows) for each in problems]}
    for family in FAMILIES:
        recipe = make_recipe(family)
        fits[family] = [
            partial(fit, family, examples_of(problem), recipe.settings, recipe.rule) for problem in problems
        ]
    for name, (small, large) in fits.items():
        small_seconds, _ = timed(small, 2)
        large_seconds, _ = timed(large, 2)
        memory_ratio = peak_bytes(large) / peak_bytes(small)
        print_row(name, f"{small_seconds:.2g} s", f"x {large_seconds / small_seconds:.1f}", f"x {memory_ratio:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("peers_python", type=Path, nargs="?", help="without it, only our side is timed")
    parser.add_argument("--rows", type=int, default=8000, help="of the smaller fits in the second table")
    options = parser.parse_args()
    print_comparison(options.peers_python)
    print_scaling(options.rows)
