"""Checkpoints, workers, interrupts, warnings and progress bars in long work."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from threadpoolctl import threadpool_info, threadpool_limits

import aggdid as ad
from aggdid.base._fingerprint import fingerprint
from aggdid.base._workers import count_workers, task_settings
from aggdid.simulation._runner import Job, run
from tools.notebooks import ROOT

FORMAT_1 = Path(__file__).with_name("checkpoint_version_1")  # `lasso(1, ...)`, by commit 4900749


def noise(rng):
    return ad.Sample(ad.Panel.from_wide(pd.DataFrame(rng.normal(size=(30, 5)))), 0, 20)


def lasso(radius, checkpoint=None, process=noise, reps=100, workers=1):
    """Each replication of a constrained lasso. Its radius binds in some samples only."""
    estimators = {"classo": partial(ad.synth, method="classo", radius=radius)}
    results = ad.simulate(
        {"noise": process}, estimators, reps, workers=workers, checkpoint=checkpoint
    )
    return results.draws


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def drawn(monkeypatch):
    """A list that grows with each panel made. Ctrl-C is pressed when it is as long as `stop`."""

    class Tally(list):
        stop = None

    tally = Tally()
    from_wide = ad.Panel.from_wide

    def counted(frame):
        tally.append(1)
        if len(tally) == tally.stop:
            raise KeyboardInterrupt
        return from_wide(frame)

    monkeypatch.setattr(ad.Panel, "from_wide", counted)
    return tally


@pytest.fixture(scope="module")
def expected():
    return lasso(1)


# Checkpoints


def test_an_interrupted_run_resumes(expected, drawn, tmp_path):
    drawn.stop = 60
    with pytest.raises(KeyboardInterrupt):
        lasso(1, tmp_path)
    drawn.clear()
    drawn.stop = None
    pd.testing.assert_frame_equal(lasso(1, tmp_path), expected, check_exact=True)
    assert len(drawn) == 50 + 1  # What was left, and one check


def test_a_longer_run_builds_on_a_shorter(expected, drawn, tmp_path):
    lasso(1, tmp_path, reps=75)
    drawn.clear()
    pd.testing.assert_frame_equal(lasso(1, tmp_path), expected, check_exact=True)
    assert len(drawn) == 25 + 1


@pytest.mark.parametrize("workers", [1, 2])
def test_another_radius_is_refused_though_the_first_replication_agrees(expected, tmp_path, workers):
    differs = ~np.isclose(lasso(5).att, expected.att)
    assert differs.any() and not differs[0]
    lasso(1, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ad.InputError, match="other results"):
        lasso(5, tmp_path, reps=150, workers=workers)
    assert contents(tmp_path) == before


def test_a_change_to_one_replication_is_refused(tmp_path):
    def all_but_one(rng):
        if rng.bit_generator.seed_seq.entropy[-1] == 83:
            rng.normal()
        return noise(rng)

    lasso(1, tmp_path)
    with pytest.raises(ad.InputError, match="other results"):
        lasso(1, tmp_path, all_but_one)


def test_a_harmless_change_is_checked_once_and_then_trusted(expected, drawn, tmp_path):
    lasso(1, tmp_path)
    for rerun in (100, 1):
        drawn.clear()
        resumed = lasso(1, tmp_path, lambda rng: noise(rng))
        pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
        assert len(drawn) == rerun


def test_a_job_without_a_fingerprint_is_never_trusted(drawn, tmp_path):
    lock = threading.Lock()

    def locked(rng):
        with lock:
            return noise(rng)

    for _ in range(3):
        drawn.clear()
        with pytest.warns(UserWarning, match="can't be pickled"):
            lasso(1, tmp_path, locked)
        assert len(drawn) == 100


def test_the_last_releases_folder_resumes_and_is_left_as_it_was(expected, drawn, tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="format 1"):
        resumed = lasso(1, tmp_path, reps=125)
    pd.testing.assert_frame_equal(resumed[:100], expected, rtol=1e-9)
    assert len(drawn) == 25 + 3 * 5 + 25  # The first block, a fifth of three more, and a new one
    assert contents(FORMAT_1).items() <= contents(tmp_path).items()


def test_the_last_releases_folder_is_refused_for_another_radius(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    with pytest.raises(ad.InputError, match="other results"):
        lasso(5, tmp_path)


@pytest.mark.parametrize("kept", [0, 3, 700, -1])
def test_a_damaged_block_is_computed_again(expected, tmp_path, kept):
    lasso(1, tmp_path)
    damaged = sorted(tmp_path.iterdir())[1]
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:kept])
    pd.testing.assert_frame_equal(lasso(1, tmp_path), expected, check_exact=True)
    assert len(damaged.read_bytes()) == len(whole)


def test_a_vectorised_job_resumes_and_is_told_from_another(tmp_path):
    def job(scale):
        def draw(rng, count):
            return np.minimum(rng.normal(size=(count, 1)), scale)

        return Job("capped", draw, width=1, reps=200, block=20, vectorised=True)

    [first] = run([job(2.0)], workers=1, checkpoint=tmp_path)
    [again] = run([job(2.0)], workers=1, checkpoint=tmp_path)
    np.testing.assert_array_equal(first.values, again.values)
    with pytest.raises(ad.InputError, match="other results"):
        run([job(2.1)], workers=1, checkpoint=tmp_path)


def test_the_folder_may_begin_with_a_tilde(tmp_path, monkeypatch):
    home = tmp_path / "home"
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    monkeypatch.chdir(tmp_path)
    lasso(1, "~/progress", reps=10)
    assert list(tmp_path.iterdir()) == [home]
    assert len(contents(home / "progress")) == 1


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "notes").touch()
    with pytest.raises(ad.InputError, match="checkpoint must be a folder"):
        lasso(1, tmp_path / "notes")


# Fingerprints

SCRIPT = """
import dataclasses, functools, numba, numpy as np, pandas as pd, aggdid as ad
from scipy.stats import norm
from aggdid.base._fingerprint import fingerprint

panel = ad.datasets.prop99().select(end=1995)
table = pd.DataFrame({"size": [1.5, 2.5], "name": ["a", "b"]})
weights = np.array([0.25, 0.75])

@functools.cache
def shift(x):
    return x + 10

@dataclasses.dataclass
class Model:
    strength: float = 0.3
    def fit(self):
        return self.strength * 20
    @property
    def name(self):
        return "first"
    @functools.cached_property
    def size(self):
        return 555

@numba.njit
def fast(x):
    return x / 777

fit = "a later cell's variable"

model = Model(strength=0.4)

def job(rng, cut=30):
    def inner():
        return np.sqrt(weights) + shift(1) + model.fit() + norm.cdf(0) + fast(1) + job(rng)
    return inner(), panel, table, {"x", "y"}, process

process = ad.processes.li_shankar(dgp=2)
mark = fingerprint(functools.partial(job, cut=40))
"""


def fingerprint_of(script):
    module = type(sys)("scratch")
    sys.modules["scratch"] = module
    try:
        exec(script, vars(module))
    finally:
        del sys.modules["scratch"]
    return module.mark


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1995", "1996"),
        ("2.5]", "2.6]"),
        ('"b"]', '"c"]'),
        ("0.75", "0.76"),
        ("x + 10", "x - 10"),
        ("* 20", "* 21"),
        ('"first"', '"second"'),
        ("strength=0.4", "strength=0.5"),
        ("555", "556"),
        ("777", "778"),
        ("np.sqrt", "np.log"),
        ("import norm", "import cauchy as norm"),
        ('"y"', '"z"'),
        ("dgp=2", "dgp=3"),
        ("cut=40", "cut=41"),
    ],
)
def test_a_fingerprint_sees_every_part_of_a_job(old, new):
    assert fingerprint_of(SCRIPT.replace(old, new)) not in (None, fingerprint_of(SCRIPT))


def test_a_fingerprint_survives_a_restart_and_moved_lines():
    marks = {
        python("\n" * seed + SCRIPT + "print(mark)", PYTHONHASHSEED=str(seed)) for seed in (1, 2)
    }
    [mark] = marks
    assert len(mark) == 64


OUR_JOBS = """
import importlib, tempfile, pathlib, numpy as np, aggdid as ad
from aggdid.base._fingerprint import fingerprint
from aggdid.papers._simulation_study import STUDIES
for module in STUDIES.values():
    scenarios = importlib.import_module(f"aggdid.papers.{module}").scenarios()
    print(fingerprint([scenario.job for scenario in scenarios]))
with tempfile.TemporaryDirectory() as folder:
    few = ad.datasets.prop99().select(["California", "Idaho", "Montana", "Utah"])
    ad.stress_test(few, "California", 1989, reps=2, workers=1, checkpoint=folder)
    for path in sorted(pathlib.Path(folder).iterdir()):
        print(np.load(path)["fingerprint"] or None)
"""


def test_the_packages_own_jobs_have_lasting_fingerprints(basque):
    first, second = (python(OUR_JOBS, PYTHONHASHSEED=seed) for seed in "12")
    assert "None" not in first
    assert first == second


def test_a_variable_named_like_an_attribute_is_no_part_of_a_job():
    assert fingerprint_of(SCRIPT.replace("a later cell", "another cell")) == fingerprint_of(SCRIPT)


def test_an_installed_package_without_a_version_is_known_by_its_source(tmp_path):
    package = tmp_path / "site-packages" / "mytools"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from mytools.rules import estimator")
    code = "import mytools, aggdid.base._fingerprint as f; print(f.fingerprint(mytools.estimator))"
    marks = set()
    for body in ("1", "22"):
        (package / "rules.py").write_text(f"def estimator(): return {body}")
        marks.add(python(code, PYTHONPATH=str(package.parent)))
    assert len(marks - {"None"}) == 2


def test_using_a_panel_leaves_its_fingerprint():
    panel = ad.datasets.prop99()
    before = fingerprint(panel)
    ad.tdid(panel, "California", 1989, controls="Utah", lags=1).summary()
    assert fingerprint(panel) == before is not None


# Workers


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def processes_used(**options):
    draws = ad.simulate(noise, lambda *_: os.getpid(), 100, **options).draws
    return set(draws.att.astype(int))


def test_joblibs_setting_is_respected_unless_workers_is_given():
    with joblib.parallel_config(n_jobs=1):
        assert processes_used() == {os.getpid()}
        assert os.getpid() not in processes_used(workers=2)
    with joblib.parallel_config(n_jobs=3):
        assert count_workers(None) == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="This system has no affinity")
def test_affinity_is_respected():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert count_workers(None) == 1
        assert processes_used() == {os.getpid()}
    finally:
        os.sched_setaffinity(0, allowed)


EDITED_MODULE = """
import importlib, pathlib, sys, aggdid as ad, mytools
folder = pathlib.Path(mytools.__file__).parent
process = ad.processes.li_shankar(before=5, after=5, units=3)
ad.simulate(process, mytools.estimator, 100, workers=2, checkpoint=folder / "progress")
(folder / "mytools.py").write_text("def estimator(*study): return 22.0")
importlib.reload(mytools)
try:
    ad.simulate(process, mytools.estimator, 100, workers=2, checkpoint=folder / "progress")
except ad.InputError as error:
    print(error)
"""


def test_idle_workers_cannot_vouch_for_an_edited_module(tmp_path):
    (tmp_path / "mytools.py").write_text("def estimator(*study): return 1.0")
    assert "other results" in python(EDITED_MODULE, PYTHONPATH=str(tmp_path))


INTERRUPTED = """
import os, pathlib, signal, threading, time, aggdid as ad
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = pathlib.Path(os.environ["FOLDER"])

def press_once_a_block_is_stored():
    while not [path for path in folder.iterdir() if "part" not in path.name]:
        time.sleep(0.05)
    os.kill(os.getpid(), signal.SIGINT)

def slow(panel, treated, start):
    time.sleep(0.01)
    return 0.0

threading.Thread(target=press_once_a_block_is_stored, daemon=True).start()
try:
    ad.simulate(ad.processes.li_shankar(), slow, 10_000, workers=2, checkpoint=folder)
except KeyboardInterrupt:
    print("stopped")
"""


def test_ctrl_c_stops_several_workers_and_keeps_their_blocks(tmp_path):
    assert python(INTERRUPTED, FOLDER=str(tmp_path)) == "stopped"
    assert 1 <= len(contents(tmp_path)) < 400


def simulate_and_count_children(queue):
    processes_used(workers=2)
    queue.put(len(multiprocessing.active_children()))


def test_a_child_process_leaves_no_idle_workers_to_wait_for():
    """`nbdev-test` runs each notebook in such a child, which can't end before its own children."""
    context = multiprocessing.get_context("spawn")
    queue = context.Queue()
    child = context.Process(target=simulate_and_count_children, args=[queue])
    child.start()
    try:
        assert queue.get(timeout=200) == 0
    finally:
        child.join(timeout=60)
        child.kill()
    assert child.exitcode == 0


# Warnings and threads


@pytest.mark.parametrize("backend", ["threading", "dask"])
def test_threads_leave_the_warning_filters_and_the_algebra_alone(backend, prop99, tmp_path):
    def doubtful(panel, treated, start):
        ad.compare(panel, treated, start, methods=["SC, cross-fitted"])
        during.add(tuple(entry for entry in warnings.filters if entry[2] is ad.InferenceWarning))
        return ad.synth(prop99, "New Hampshire", 1989)

    def algebra_threads():
        return [library["num_threads"] for library in threadpool_info()]

    during = set()
    ad.simulate(noise, doubtful, 2, workers=1)  # So that every library is loaded
    during.clear()
    threads = algebra_threads()
    with ExitStack() as stack:
        if backend == "dask":
            options = {"dashboard_address": None, "local_directory": tmp_path}
            stack.enter_context(Client(processes=False, threads_per_worker=4, **options))
        stack.enter_context(joblib.parallel_config(backend=backend))
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", ad.InferenceWarning)
        before = tuple(entry for entry in warnings.filters if entry[2] is ad.InferenceWarning)

        assert ad.simulate(noise, doubtful, 200, workers=4).failures.empty
        assert not [found for found in caught if found.category is ad.InferenceWarning]
        assert during <= {before}
        ad.synth(prop99, "New Hampshire", 1989)
        assert "convex hull" in str(caught[-1].message)
    assert algebra_threads() == threads


@pytest.mark.parametrize("record", [False, True])
def test_a_library_that_silences_warnings_in_two_threads_loses_no_later_one(record, prop99):
    """The first thread to silence them is also the first to stop, as can happen inside pandas."""
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def first(rng):
        if not first_is_out.is_set():
            with warnings.catch_warnings(record=record):
                warnings.simplefilter("ignore", UserWarning)
                first_is_in.set()
                assert second_is_in.wait(60)
            first_is_out.set()
        return [0]

    def second(rng):
        assert first_is_in.wait(60)
        with warnings.catch_warnings():
            second_is_in.set()
            assert first_is_out.wait(60)
        return [0]

    jobs = [Job(draw.__name__, draw, width=1, reps=2) for draw in (first, second)]
    with joblib.parallel_config(backend="threading"), warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        assert not any(any(draws.errors) for draws in run(jobs, workers=2))
        assert warnings.filters == filters
        ad.synth(prop99, "New Hampshire", 1989)
    assert any("convex hull" in str(warning.message) for warning in found)


def test_a_fit_never_has_our_warnings_silenced_for_other_threads(wide, monkeypatch):
    def watched(action, category=Warning, *args, **options):
        assert action != "ignore" or not issubclass(ad.InferenceWarning, category)
        simplefilter(action, category, *args, **options)

    panel = ad.Panel.from_wide(wide)
    ad.synth(panel, "A", 2010).backtest()  # So that every library is loaded
    simplefilter = warnings.simplefilter
    monkeypatch.setattr(warnings, "simplefilter", watched)
    ad.synth(panel, "A", 2010).backtest()


def test_a_simulation_stops_if_its_data_file_is_missing():
    def process(rng):
        raise ad.DataUnavailableError("There is no file.")

    with pytest.raises(ad.DataUnavailableError, match="no file"):
        ad.simulate(process, ad.before_after, 2, workers=1)


def test_overlapping_runs_lift_the_limit_on_the_algebra_once():
    def threads():
        return [library["num_threads"] for library in threadpool_info()]

    ad.simulate(noise, ad.before_after, 2, workers=1)  # So that every library is loaded
    with threadpool_limits(2):
        before = threads()
        first = ExitStack()
        second = ExitStack()
        first.enter_context(task_settings)
        second.enter_context(task_settings)
        first.close()
        assert sum(threads()) < sum(before)
        second.close()
        assert threads() == before
