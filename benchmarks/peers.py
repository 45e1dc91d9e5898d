"""Fit one problem with its peer; print the seconds and the test RMSE. speed.py runs this in their environment."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from problems import MAX_COEFFICIENT, PROBLEMS, TERMS, SpeedProblem, polynomial_terms

Predict = Callable[[np.ndarray], np.ndarray]


def with_xanfis(problem: SpeedProblem) -> Callable[[np.ndarray, np.ndarray], Predict]:
    import torch
    from xanfis import BioAnfisRegressor

    torch.set_num_threads(1)
    search = {"epoch": problem.iterations, "pop_size": problem.members}
    model = BioAnfisRegressor(
        num_rules=problem.rules,
        reg_lambda=1e-3,
        optim="OriginalPSO",
        optim_params=search,
        lb=0.05,
        ub=1.0,
        verbose=False,
    )
    return lambda x, y: model.fit(x, y).predict


def with_pyswarms(problem: SpeedProblem) -> Callable[[np.ndarray, np.ndarray], Predict]:
    from pyswarms.single import GlobalBestPSO

    def fit(x: np.ndarray, y: np.ndarray) -> Predict:
        np.random.seed(0)  # noqa: NPY002 - pyswarms draws from the global generator
        options = {"w": 0.729, "c1": 1.49445, "c2": 1.49445}
        limits = np.full(TERMS, MAX_COEFFICIENT)
        swarm = GlobalBestPSO(problem.members, TERMS, options, bounds=(-limits, limits))
        _, best = swarm.optimize(problem.polynomial_objective(x, y), problem.iterations + 1, verbose=False)
        return lambda x: best @ polynomial_terms(x)

    return fit


if __name__ == "__main__":
    chosen = PROBLEMS[sys.argv[1]]
    fit = with_xanfis(chosen) if chosen.rules else with_pyswarms(chosen)
    x, y = chosen.data()
    test_x, test_y = chosen.data(test=True)
    seconds = []
    for _ in range(int(sys.argv[2])):
        began = time.process_time()
        predict = fit(x, y)
        seconds.append(time.process_time() - began)
    errors = np.ravel(predict(test_x)) - test_y
    print(json.dumps([min(seconds), float(np.sqrt(np.mean(errors**2)))]))
