"""The kernels give the same answers interpreted and compiled, whatever the machine lacks."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from aggdid.numerics import _compiled
from aggdid.numerics._compiled import compiled, compiling_at_once
from tools.notebooks import ROOT

FIRST_RESULTS = """
import json, sys, warnings
import aggdid as ad
warnings.simplefilter("error", RuntimeWarning)
smoking = ad.datasets.prop99()
answers = [*ad.crossfit(smoking, "California", 1989).ci, ad.design(smoking, 2, fit_end=1981).loss]
"""
EVERY_FAMILY = """
few = smoking.select(units=["California", "Colorado", "Idaho", "Montana", "Nevada", "Utah"])
study = few, "California", 1989
for method in ["sc", "msc", "hcw", "classo", "did", "augmented"]:
    answers.append(ad.synth(*study, method=method).att)
for inference in ["placebo", "conformal"]:
    answers.append(ad.synth(*study, inference=inference).pvalue)
answers += ad.synth(*study, inference="subsampling", draws=50).ci
answers += [ad.sdid(*study).se, ad.arco(*study).se, ad.tdid(*study, lags=1).se]
for objective in ["base", "weakly_targeted", "unit_level"]:
    plan = ad.design(few, 2, fit_end=1981, objective=objective, workers=2)
    answers += [plan.loss, plan.analyze(few, 1989).att]
process = ad.processes.li_shankar(before=20, after=5, units=4)
answers += ad.simulate(process, ad.crossfit, 30).draws.att.tolist()
"""
REPORT = """
print(json.dumps({"answers": answers, "numba": sys.modules.get("numba") is not None}))
"""
AS_IN_A_BROWSER = """
import sys, threading
import pandas
def refuse(self):
    raise RuntimeError("can't start new thread")
threading.Thread.start = refuse
sys.modules["numba"] = None
sys.modules["_multiprocessing"] = None
import aggdid.base._progress
aggdid.base._progress.PATIENCE = 0
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def answers_here(code):
    variables = {}
    with compiling_at_once():
        exec(code, variables)
    return variables["answers"]


def test_the_first_results_need_no_compiler(tmp_path):
    unhurried = "import aggdid.numerics._compiled as kernels; kernels.ALLOWANCE = 600\n"
    found = python(
        unhurried + FIRST_RESULTS + REPORT, NUMBA_CACHE_DIR=str(tmp_path), AGGDID_KERNELS="auto"
    )
    assert not found["numba"]
    assert found["answers"] == pytest.approx(answers_here(FIRST_RESULTS), rel=1e-10)


def test_every_family_runs_without_numba_threads_or_processes():
    code = FIRST_RESULTS + EVERY_FAMILY
    found = python(AS_IN_A_BROWSER + code + REPORT, AGGDID_KERNELS="auto")
    assert found["answers"] == pytest.approx(answers_here(code), rel=1e-8)


def test_a_numba_that_fails_to_load_is_done_without(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    found = python(FIRST_RESULTS + REPORT, PYTHONPATH=str(tmp_path), AGGDID_KERNELS="compiled")
    assert found["answers"] == pytest.approx(answers_here(FIRST_RESULTS), rel=1e-10)


KERNELS = """
from aggdid.numerics._compiled import compiled

@compiled
def square(number):
    return number * number

@compiled
def add_squares(totals):
    for place in range(len(totals)):
        totals[place] += square(place)
"""
CALL = """
import json, numpy as np, kernels
totals = np.ones(4)
kernels.add_squares(totals)
code = kernels.add_squares.machine_code
loaded = code is not None and sum(code.stats.cache_hits.values()) > 0
print(json.dumps({"totals": totals.tolist(), "loaded": loaded}))
"""


def loads_from(cache, source, kernels):
    """Call the kernels in a new program, and return whether their machine code was loaded."""
    found = python(CALL, AGGDID_KERNELS=kernels, PYTHONPATH=str(source), NUMBA_CACHE_DIR=str(cache))
    assert found["totals"] == [1, 2, 5, 10]
    return found["loaded"]


@pytest.fixture(scope="module")
def cached(tmp_path_factory):
    """A folder that holds the kernels' source, and a sound cache of them."""
    folder = tmp_path_factory.mktemp("kernels")
    (folder / "kernels.py").write_text(KERNELS)
    loads_from(folder / "cache", folder, "compiled")
    return folder


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_rebuilt(cached, tmp_path, pattern, kept):
    shutil.copytree(cached / "cache", tmp_path, dirs_exist_ok=True)
    files = set(tmp_path.rglob(pattern))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:kept])
    assert not loads_from(tmp_path, cached, "auto")
    assert loads_from(tmp_path, cached, "auto")
    assert set(tmp_path.rglob(pattern)) == files  # They were mended, and not passed over.


ANOTHER_NUMBA = """
import os, re
from importlib.machinery import SourceFileLoader
usual_code = SourceFileLoader.get_code
def renamed_code(loader, name):
    if name.startswith("numba."):
        source, changes = re.subn(os.environ["MOVED"], "elsewhere", loader.get_source(name))
        if changes:
            return compile(source, loader.path, "exec")
    return usual_code(loader, name)
SourceFileLoader.get_code = renamed_code
"""


@pytest.mark.parametrize(
    ("moved", "caches"), [("_cache", False), ("FunctionCache", False), ("_numba_type_", True)]
)
def test_kernels_compile_when_numba_moves_a_private_name(tmp_path, moved, caches):
    (tmp_path / "kernels.py").write_text(KERNELS)
    folders = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    code = ANOTHER_NUMBA + CALL + "assert code.nopython_signatures"
    found = python(code, AGGDID_KERNELS="compiled", MOVED=rf"\b{moved}\b", **folders)
    assert found["totals"] == [1, 2, 5, 10]
    assert any(tmp_path.rglob("*.nbi")) == caches


@compiled
def square(number):
    return number * number


def add_squares(totals):
    for place in range(len(totals)):
        totals[place] += square(place)


@pytest.fixture
def fresh_kernel(monkeypatch):
    """A kernel with no machine code, and a clock that gains a second whenever it is read."""
    seconds = itertools.count()
    monkeypatch.setattr(_compiled, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    monkeypatch.setattr(_compiled, "ALLOWANCE", 50)
    monkeypatch.setattr(_compiled, "_interpreting", defaultdict(_compiled._Stopwatch))
    monkeypatch.setattr(_compiled, "_slow_start", _compiled._Stopwatch())
    monkeypatch.setattr(_compiled, "_mode", lambda: "auto")
    monkeypatch.setattr(_compiled, "is_cached", lambda function: False)
    return compiled(add_squares)


def test_a_call_that_runs_out_of_time_is_undone_and_compiled(fresh_kernel):
    fresh_kernel(np.ones(10))
    assert fresh_kernel.machine_code is None
    totals = np.ones(100)
    fresh_kernel(totals)
    assert fresh_kernel.machine_code is not None
    np.testing.assert_array_equal(totals, 1 + np.arange(100) ** 2)


def test_many_small_calls_use_up_the_allowance(fresh_kernel):
    for _ in range(10):
        fresh_kernel(np.ones(10))
    assert fresh_kernel.machine_code is not None


def test_the_working_clock_leaves_out_the_slow_start(fresh_kernel):
    began = _compiled.working_clock()
    fresh_kernel(np.ones(100))
    assert _compiled.working_clock() - began < 5  # Only the readings between the two stages
