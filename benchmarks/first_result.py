"""The wait for a first result on a fresh install, as a multiple of the time to import pandas."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.harness import ROOT, answered
from benchmarks.timing import once_seconds

FIRST_RESULTS = """
import aggdid as ad
smoking = ad.datasets.prop99()
ad.crossfit(smoking, "California", 1989)
ad.design(smoking, max_treated=2, fit_end=1981)
"""
REPEATS = """
import time, aggdid as ad
smoking = ad.datasets.prop99()
times = []
for _ in range(4):
    began = time.perf_counter()
    ad.sdid(smoking, "California", 1989)
    times.append(time.perf_counter() - began)
answer = times
"""
TURNS = 7
MOST = 6  # The target, in imports of pandas


def whole_program(code, cache, kernels="auto"):
    """The seconds from starting Python to its end, with numba's cache in the folder `cache`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "AGGDID_KERNELS": kernels}
    command = [sys.executable, "-W", "ignore", "-c", code]
    seconds, _ = once_seconds(
        lambda: subprocess.run(command, cwd=ROOT, env=environment, check=True)
    )
    return seconds


def run():
    times = {"pandas": [], "empty": [], "full": []}
    with tempfile.TemporaryDirectory() as full:
        compiling = whole_program(FIRST_RESULTS, full, kernels="compiled")
        for _ in range(TURNS):  # In turns, so that a change in the machine's speed touches all.
            with tempfile.TemporaryDirectory() as empty:
                times["pandas"].append(whole_program("import pandas", empty))
                times["empty"].append(whole_program(FIRST_RESULTS, empty))
            times["full"].append(whole_program(FIRST_RESULTS, full))
    pandas, empty, full = map(statistics.median, times.values())

    yield {"job": "Empty cache", "seconds": empty, "imports": empty / pandas, "at_most": MOST}
    yield {"job": "Machine code in the cache", "seconds": full, "imports": full / pandas}
    yield {"job": "Compiling both first", "seconds": compiling, "imports": compiling / pandas}
    yield {"job": "import pandas alone", "seconds": pandas, "imports": 1.0}

    with tempfile.TemporaryDirectory() as empty:
        fresh = f"import os; os.environ.update(NUMBA_CACHE_DIR={empty!r}, AGGDID_KERNELS='auto')"
        _, _, (first, *repeats) = answered(fresh, REPEATS)
    yield {
        "job": "The slowest of three repeats of sdid, with an empty cache",
        "against": "the first call",
        "seconds": max(repeats),
        "their_seconds": first,
        "ratio": first / max(repeats),
        "target": 1 / 3,
    }
