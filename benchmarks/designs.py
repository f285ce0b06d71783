"""The design search against a peer and against enumeration."""

import math
import time

import numpy as np
import pandas as pd
from scipy.optimize import nnls

import aggdid as ad
from benchmarks.enumeration import design_loss, standardised
from benchmarks.harness import fresh_process, peer, race
from benchmarks.timing import median_seconds

SAMPLE = 20_000


def markets(units, periods=104, seed=0):
    """Markets that load on six common factors, with noise of their own."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(periods, 6)) @ rng.normal(size=(6, units)) + rng.normal(
        size=(periods, units)
    )
    return ad.Panel.from_wide(pd.DataFrame(values))


def objectives(units):
    return {
        "base": {},
        "weakly targeted": {"objective": "weakly_targeted"},
        "unit-level": {"objective": "unit_level"},
        "clustered": {"objective": "clustered", "clusters": [unit % 3 for unit in range(units)]},
        "penalised": {"penalty": 0.1},
        "ridge": {"ridge": 1.0},
    }


def walmart():
    stores = ad.datasets.walmart().select(end="2011-12-30")
    seconds, plan = median_seconds(lambda: ad.design(stores, 2, fit_end="2011-12-30"))
    ours = seconds, plan.treated.reindex(stores.units, fill_value=0)
    return race(
        "Walmart, two stores",
        "mlsynth MAREX with SCIP",
        ours,
        peer("mlsynth_marex", stores.outcomes, 2, 100),
        1000,
        5e-3,
    )


def five_of_210():
    panel, rng = markets(210), np.random.default_rng(1)
    seconds, plan = median_seconds(lambda: ad.design(panel, 5, fit_end=103, time_limit=None))
    # With a row of ones and this target, nnls's weights are proportional to those on the simplex.
    X, target = np.vstack([standardised(panel.outcomes), np.ones(210)]), np.eye(105)[-1]
    subsets = [X[:, rng.choice(210, 5, replace=False)] for _ in range(SAMPLE)]
    began = time.perf_counter()
    least = min(nnls(columns, target)[1] for columns in subsets)
    theirs = (time.perf_counter() - began) / SAMPLE * math.comb(210, 5)
    weights, residual = nnls(X[:, plan.treated.index], target)
    assert plan.optimal and residual <= least
    row = race(
        "5 of 210 markets",
        "nnls on each subset, extrapolated",
        (seconds, plan.treated),
        (theirs, weights / weights.sum()),
        30_000,
        1e-8,
    )
    setup = "import aggdid as ad; from benchmarks.designs import markets"
    return row | {"megabytes": fresh_process(setup, "ad.design(markets(210), 5, fit_end=103)")[1]}


def fifteen_units(name, options):
    panel, rng = markets(15, 20), np.random.default_rng(1)
    seconds, plan = median_seconds(lambda: ad.design(panel, fit_end=19, **options))
    X, sample = (
        standardised(panel.outcomes),
        [np.flatnonzero(row) for row in rng.integers(2, size=(100, 15))],
    )
    began = time.perf_counter()
    losses = [design_loss(X, treated, **options) for treated in sample]
    theirs = (time.perf_counter() - began) / len(sample) * (2**15 - 2)
    assert plan.optimal and plan.loss <= min(losses) + 1e-6
    check = design_loss(X, plan.treated.index, **options)
    return race(
        f"15 units, no limit: {name}",
        "cvxpy on each subset, extrapolated",
        (seconds, [plan.loss]),
        (theirs, [check]),
        500,
        1e-6,
    )


def run():
    yield walmart()
    yield five_of_210()
    for name, options in objectives(15).items():
        yield fifteen_units(name, options)
