"""One replication of Li and Shankar's Table 4 against cvxpy, and two workers against one."""

from functools import partial

import cvxpy as cp
import numpy as np

import aggdid as ad
from benchmarks.harness import race
from benchmarks.timing import median_seconds, once_seconds

BEFORE, SIZE, DRAWS = 80, 40, 400


def cvxpy_loop(outcomes):
    """The subsampling interval, compiling the problem once and re-solving it for each draw."""
    X, y = np.column_stack([np.ones(len(outcomes)), outcomes[:, 1:]]), outcomes[:, 0]

    def solver(rows):
        target, beta = cp.Parameter(len(rows)), cp.Variable(rows.shape[1])
        problem = cp.Problem(cp.Minimize(cp.sum_squares(target - rows @ beta)), [beta[1:] >= 0])

        def solve(values):
            target.value = values
            problem.solve(solver=cp.CLARABEL)
            return beta.value

        return solve

    beta, recent, future = (
        solver(X[:BEFORE])(y[:BEFORE]),
        X[BEFORE - SIZE : BEFORE],
        X[BEFORE:].mean(axis=0),
    )
    sigma = np.sqrt(np.sum((y - X @ beta)[:BEFORE] ** 2) / (BEFORE - X.shape[1]))
    noise, refit = (
        sigma * np.random.default_rng(0).standard_normal((SIZE + 1, DRAWS)),
        solver(recent),
    )
    changes = np.array([future @ (refit(recent @ beta + draw[:-1]) - beta) for draw in noise.T])
    errors = -np.sqrt(SIZE / BEFORE) * changes + noise[-1] / np.sqrt(len(y) - BEFORE)
    return np.sort(y[BEFORE:].mean() - future @ beta - errors)[[9, -10]]


def run():
    panel = ad.processes.li_shankar()(np.random.default_rng(1)).panel
    options = {"method": "msc", "inference": "subsampling", "subsample": SIZE, "draws": DRAWS}
    ours = median_seconds(lambda: ad.synth(panel, 0, BEFORE, **options).ci)
    theirs = median_seconds(lambda: cvxpy_loop(panel.outcomes.to_numpy()))
    yield race(
        "One replication of Li and Shankar's Table 4",
        "the same loop in cvxpy",
        ours,
        theirs,
        100,
        1e-3,
    )

    def table_5(workers):
        return ad.simulation_study("li-shankar", "5", reps=300, workers=workers).to_frame().computed

    # Take turns, so that a change in the machine's speed touches both. The first turn warms up.
    turns = [[once_seconds(partial(table_5, workers)) for workers in (2, 1)] for _ in range(4)]
    two, one = (sorted(runs, key=lambda run: run[0])[1] for runs in zip(*turns[1:], strict=True))
    yield race("Li and Shankar's Table 5, two workers", "one worker", two, one, 1.7, 0)
