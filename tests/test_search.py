"""The design search as long work: Ctrl-C, workers, and kernels that aren't compiled."""

import json
import os
import subprocess
import sys
import threading
from itertools import product
from pathlib import Path

import joblib
import numpy as np
import pytest
from test_design import LIMITS, LOSS_OPTIONS, OBJECTIVES, UNITS, random_panel

import aggdid as ad
from aggdid.base._progress import as_step
from aggdid.experiments import _search

TWO_CLUSTERS = [0] * 22 + [1] * 8


@pytest.fixture
def panel(monkeypatch):
    """A small panel, with turns so short that its search goes through every stage."""
    monkeypatch.setattr(_search, "EFFORT", 2e4)
    return random_panel(30, 50, 0)


def press_ctrl_c(monkeypatch, method, call=1):
    """Interrupt one call of a method of the search. Return a list that grows with each call."""
    original = getattr(_search.Search, method)
    calls = []

    def interrupted(*arguments):
        calls.append(method)
        if len(calls) == call:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(_search.Search, method, interrupted)
    return calls


@pytest.mark.parametrize("clusters", [None, TWO_CLUSTERS])
def test_ctrl_c_gives_a_lone_design_its_best_so_far(panel, clusters, monkeypatch):
    press_ctrl_c(monkeypatch, "prove")
    with pytest.warns(ad.InferenceWarning, match="interrupted"):
        plan = ad.design(panel, 4, fit_end=39, clusters=clusters)
    assert not plan.optimal
    assert plan.treated.sum() == pytest.approx(1)


def test_ctrl_c_before_a_later_cluster_has_a_design_keeps_the_earlier_work(panel, monkeypatch):
    press_ctrl_c(monkeypatch, "dive", call=2)
    with pytest.warns(ad.InferenceWarning, match="interrupted"):
        plan = ad.design(panel, 4, fit_end=39, clusters=TWO_CLUSTERS)
    assert {TWO_CLUSTERS[unit] for unit in plan.treated.index} == {0, 1}


@pytest.mark.parametrize("clusters", [None, TWO_CLUSTERS])
def test_ctrl_c_with_no_design_yet_is_raised(panel, clusters, monkeypatch):
    press_ctrl_c(monkeypatch, "dive")
    with pytest.raises(KeyboardInterrupt):
        ad.design(panel, 4, fit_end=39, clusters=clusters)


@pytest.mark.parametrize("clusters", [None, TWO_CLUSTERS])
def test_ctrl_c_stops_the_whole_frontier(panel, clusters, monkeypatch):
    calls = press_ctrl_c(monkeypatch, "prove")
    with pytest.raises(KeyboardInterrupt):
        ad.design_frontier(panel, [4, 5], fit_end=39, clusters=clusters)
    assert len(calls) == 1


def test_ctrl_c_in_a_later_cluster_stops_a_larger_job(panel, monkeypatch):
    press_ctrl_c(monkeypatch, "dive", call=2)
    with pytest.raises(KeyboardInterrupt), as_step():
        ad.design(panel, 4, fit_end=39, clusters=TWO_CLUSTERS)


def test_ctrl_c_stops_a_simulation_that_calls_design(panel, monkeypatch):
    def process(rng):
        return ad.Sample(panel, treated=0, start=45)

    def designed(panel, treated, start):
        return ad.design(panel, 4, fit_end=29).analyze(panel, start)

    calls = press_ctrl_c(monkeypatch, "prove")
    with pytest.raises(KeyboardInterrupt):
        ad.simulate(process, designed, reps=3, workers=1)
    assert len(calls) == 1


@pytest.fixture
def threads(monkeypatch):
    """The threads in which the search takes its turns."""
    original = _search.Search.turn
    seen = set()

    def turn(*arguments):
        seen.add(threading.current_thread())
        return original(*arguments)

    monkeypatch.setattr(_search.Search, "turn", turn)
    return seen


@pytest.mark.parametrize("clusters", [None, TWO_CLUSTERS])
def test_joblib_sets_the_workers_unless_the_call_does(panel, threads, clusters):
    with joblib.parallel_config(n_jobs=1):
        alone = ad.design(panel, 4, fit_end=39, clusters=clusters)
        assert threads == {threading.current_thread()}
        shared = ad.design(panel, 4, fit_end=39, clusters=clusters, workers=2)
    assert len(threads) > 1
    assert alone.treated.equals(shared.treated)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="This system has no affinity.")
def test_a_process_held_to_one_core_uses_one_thread(panel, threads):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert ad.design(panel, 4, fit_end=39).optimal
    finally:
        os.sched_setaffinity(0, cores)
    assert threads == {threading.current_thread()}


def test_it_runs_where_no_thread_can_start(panel, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    expected = ad.design(panel, 4, fit_end=39, workers=2)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    plan = ad.design(panel, 4, fit_end=39, workers=2)
    assert plan.optimal
    assert plan.treated.equals(expected.treated)


def in_new_process(function, kernels, cache):
    """What a function of this file returns in a new Python, with its kernels run in this way."""
    tests = Path(__file__).parent
    environment = os.environ | {
        "AGGDID_KERNELS": kernels,
        "NUMBA_CACHE_DIR": str(cache),
        "PYTHONPATH": os.pathsep.join([str(tests), str(tests.parent)]),
    }
    script = f"import json, test_search; print(json.dumps(test_search.{function.__name__}()))"
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def small_designs():
    """The best and the second-best design for every objective and constraint, as plain data."""
    problems = []
    for objective, variant, limits in product(OBJECTIVES.values(), LOSS_OPTIONS.values(), LIMITS):
        if "min_treated" not in limits or "min_weight" in variant:
            problems.append((UNITS, objective | variant | limits))
    for name in ["base", "weakly targeted", "unit-level"]:  # These have enough units to be swept.
        problems.append((14, OBJECTIVES[name] | {"max_treated": 3}))

    designs = []
    for units, options in problems:
        best = ad.design(random_panel(units, 20, 0), fit_end=19, keep=2, time_limit=None, **options)
        for plan in [best, *best.alternatives]:
            numbers = {"loss": plan.loss, "optimal": float(plan.optimal)}
            numbers |= plan.treated.add_prefix("treated ").to_dict()
            numbers |= plan.control.add_prefix("control ").to_dict()
            designs.append(numbers)
    return designs


def test_interpreted_kernels_find_the_same_designs(tmp_path):
    interpreted = in_new_process(small_designs, "interpreted", tmp_path)
    for ours, compiled in zip(interpreted, small_designs(), strict=True):
        assert ours == pytest.approx(compiled, abs=1e-9)
    assert not list(tmp_path.iterdir())


def hurried_designs():
    """Searches that would take hours if they were interpreted to the end."""
    panel = random_panel(40, 40, 0)
    outcomes = []
    for objective, time_limit in product(["base", "weakly_targeted"], [0, 2]):
        plan = ad.design(panel, 9, fit_end=39, objective=objective, time_limit=time_limit)
        outcomes.append([plan.optimal, plan.gap, plan.treated.sum(), plan.warnings[0]])
    return outcomes


def test_interpreted_kernels_stop_at_the_time_limit(tmp_path):
    for optimal, gap, weight, warning in in_new_process(hurried_designs, "interpreted", tmp_path):
        assert not optimal
        assert 0 < gap <= 1
        assert weight == pytest.approx(1)
        assert "reached time_limit" in warning


@pytest.mark.parametrize("options", [{}, {"min_treated": 3, "min_weight": 0.1, "include": [7]}])
def test_a_dive_that_is_cut_short_keeps_the_rules_and_a_valid_gap(panel, options, monkeypatch):
    best = ad.design(panel, 4, fit_end=39, **options)
    monkeypatch.setattr(_search, "always_interpreted", lambda: True)
    plan = ad.design(panel, 4, fit_end=39, time_limit=0, **options)
    assert options.get("min_treated", 1) <= len(plan.treated) <= 4
    assert set(options.get("include", [])) <= set(plan.treated.index)
    assert plan.loss * (1 - plan.gap) <= best.loss <= plan.loss


def test_a_small_first_design_imports_nothing_heavy(tmp_path):
    script = """
import sys
import aggdid as ad
from aggdid.numerics import _compiled

_compiled.ALLOWANCE = 600  # So that a busy computer can't fail the test
smoking = ad.datasets.prop99()
assert ad.design(smoking.select(smoking.units[:12]), 2, fit_end=1988).optimal
print(*sorted({"numba", "joblib", "scipy"} & set(sys.modules)))
"""
    environment = os.environ | {"AGGDID_KERNELS": "auto", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == []


@pytest.fixture
def hopeless(monkeypatch):
    """Every proof is given up, so that the local search stands alone."""

    def give_up():
        monkeypatch.setattr(_search, "COUNTLESS", 0)
        monkeypatch.setattr(_search, "WEAK_BOUND", np.inf)
        monkeypatch.setattr(_search, "PATIENCE", 6)
        monkeypatch.setattr(_search, "EFFORT", 2e6)

    return give_up


RULES = [
    {},
    {"penalty": 0.05},
    {"ridge": 2.0},
    {"include": [3], "exclude": [4, 5], "exclude_controls": [6]},
    {"costs": [1 + unit % 4 for unit in range(20)], "budget": 7},
    {"min_treated": 4, "min_weight": 0.2},
]


def test_the_local_search_alone_finds_the_proven_design(hopeless):
    cases = list(product(["base", "weakly_targeted", "unit_level"], RULES, range(2)))

    def designs():
        return [
            ad.design(random_panel(20, 30, seed), 4, fit_end=29, objective=objective, **rules)
            for objective, rules, seed in cases
        ]

    proven = designs()
    hopeless()
    found = designs()
    ratios = np.array([ours.loss / best.loss for ours, best in zip(found, proven, strict=True)])
    assert ratios.min() > 1 - 1e-9
    assert np.mean(ratios < 1 + 1e-9) >= 0.95
    for plan, (_, rules, _) in zip(found, cases, strict=True):
        treated = set(plan.treated.index)
        assert not plan.optimal
        assert rules.get("min_treated", 1) <= len(treated) <= 4
        assert set(rules.get("include", [])) <= treated
        assert not treated & set(rules.get("exclude", []))
        assert (plan.cost or 0) <= rules.get("budget", 0)


def test_a_hopeless_search_ends_by_itself_alike_on_any_workers(monkeypatch):
    monkeypatch.setattr(_search, "EFFORT", 2e6)
    panel = random_panel(120, 60, 0)
    with pytest.warns(ad.InferenceWarning, match="too many designs"):
        plans = [ad.design(panel, 15, fit_end=59, time_limit=900, workers=n) for n in (1, 2, 3)]
    assert all(plan.treated.equals(plans[0].treated) for plan in plans)
    assert "not proven" in str(plans[0])


def test_ctrl_c_in_a_hopeless_search_gives_the_best_so_far(monkeypatch):
    press_ctrl_c(monkeypatch, "gather")
    monkeypatch.setattr(_search, "EFFORT", 2e6)
    with pytest.warns(ad.InferenceWarning, match="interrupted"):
        plan = ad.design(random_panel(120, 60, 0), 15, fit_end=59)
    assert plan.treated.sum() == pytest.approx(1)
