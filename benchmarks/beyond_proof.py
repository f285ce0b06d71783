"""The local search: against a NumPy swap search, and against the proof where there is one."""

from itertools import product
from unittest import mock

import numpy as np

import aggdid as ad
from aggdid.experiments import _search
from benchmarks.designs import markets, objectives
from benchmarks.enumeration import standardised
from benchmarks.swap_search import swap_search
from benchmarks.timing import once_seconds

LARGE = [(10, 210), (20, 210), (10, 1000), (30, 1000)]
PROVABLE = [(3, 400), (5, 150), (8, 40), (None, 20)]
CASES = 4  # Random panels for each provable size and each objective


def against_numpy(size, units):
    panel = markets(units)
    seconds, hurried = once_seconds(lambda: ad.design(panel, size, fit_end=103, time_limit=1))
    theirs, _ = swap_search(np.asarray(standardised(panel.outcomes)), size, seconds=10)
    until_stalled, patient = once_seconds(lambda: ad.design(panel, size, fit_end=103))
    return {
        "job": f"{size} of {units:,}",
        "seconds": seconds,
        "loss": hurried.loss,
        "numpy_loss": theirs,
        "final_seconds": until_stalled,
        "final_loss": patient.loss,
    }


def each_objective(name, options):
    seconds, plan = once_seconds(lambda: ad.design(markets(210), 20, fit_end=103, **options))
    if plan.optimal:
        ended = "with a proof"
    elif "stopped" in plan.warnings[0]:
        ended = "by itself"
    else:
        ended = "at the limit"
    return {"job": name, "seconds": seconds, "ended": ended}


def without_proof(size, units):
    """How often the local search alone, with the patience of a hopeless search, finds the best."""
    found = []
    for seed, options in product(range(CASES), objectives(units).values()):
        panel = markets(units, seed=seed)
        proven = ad.design(panel, size, fit_end=103, time_limit=None, **options)
        with mock.patch.multiple(_search, COUNTLESS=0, WEAK_BOUND=np.inf):
            alone = ad.design(panel, size, fit_end=103, time_limit=600, **options)
        found.append(alone.loss <= proven.loss * (1 + 1e-9))
    return {"job": f"{size or 'Any number'} of {units}", "cases": len(found), "found": sum(found)}


def run():
    ad.design(markets(60), 20, fit_end=103, ridge=1.0, time_limit=0.1)  # Compile first.
    for size, units in LARGE:
        yield against_numpy(size, units)
    others = {'ridge="auto"': {"ridge": "auto"}, "floor": {"min_weight": 0.04}}
    for name, options in (objectives(210) | others).items():
        yield each_objective(name, options)
    for size, units in PROVABLE:
        yield without_proof(size, units)
