"""The stored coverage is what the code gives, and it meets the package's promises."""

import numpy as np
import pytest
from scipy import stats

import aggdid as ad
from aggdid.simulation._compare import ROBUST
from tools.coverage.experiment_study import measure_errors, measure_tests
from tools.coverage.placebo_study import placebo_records, summarise, yardstick
from tools.coverage.price_study import REPS, cases, compare_on
from tools.coverage.real_panels import PANELS
from tools.coverage.staggered_study import FEW_CONTROLS, measure_method

ON_PANELS = ad.coverage_results("panels")
ON_PROCESSES = ad.coverage_results("processes")
STORED_DIGITS = 1e-3


def stored(setting, method=ROBUST, level=0.9):
    chosen = ON_PANELS.query("setting == @setting and method == @method and level == @level")
    return chosen.set_index("panel")


def assert_current(name, setting, method):
    records = placebo_records(name, setting, method, 0.9)
    fresh = summarise(records, placebo_records(name, *yardstick(setting), 0.9))
    saved = stored(setting, method).loc[name, list(fresh)].to_dict()
    assert fresh == pytest.approx(saved, rel=STORED_DIGITS, nan_ok=True)


@pytest.mark.parametrize("name", PANELS)
def test_the_stored_figures_are_current_in_every_panel(name):
    assert_current(name, "five controls", ROBUST)


@pytest.mark.parametrize("name", ["Cigarettes", "Walmart", "Hospital stays", "Groceries"])
def test_the_stored_figures_are_current_with_all_controls_and_with_one(name):
    assert_current(name, "all controls", ROBUST)
    assert_current(name, "one control", ROBUST)


@pytest.mark.parametrize(("setting", "method"), ON_PANELS.groupby(["setting", "method"]).groups)
def test_the_stored_figures_are_current_for_every_method(setting, method):
    assert_current("Carbon", setting, method)


def test_the_stored_simulation_is_current():
    _, name, process, methods = next(cases())
    fresh = compare_on(process, methods, REPS, workers=1)
    saved = ON_PROCESSES.query("process == @name").set_index("method")
    np.testing.assert_allclose(fresh, saved[fresh.columns], rtol=STORED_DIGITS)


def test_the_protocol_gives_the_known_baseline():
    assert stored("all controls").placebos.sum() == 1274
    assert stored("all controls", "Synthetic DiD").coverage.mean() == pytest.approx(0.89, abs=0.01)


def test_with_many_controls():
    results = stored("all controls")
    assert results.coverage.mean() >= 0.88 and results.coverage.min() >= 0.8
    assert results.worst_quarter.mean() >= 0.85 and results.largest_quarter.mean() >= 0.85
    assert stats.gmean(results.score) <= 0.72 and results.score.max() <= 1.6
    assert stats.gmean(results.length) <= 0.88


def test_with_few_controls():
    assert stored("five controls").coverage.mean() >= 0.85
    assert stored("one control").coverage.mean() >= 0.85
    assert stats.gmean(stored("one control").score) <= 0.5


def test_with_staggered_starts():
    results = ad.coverage_results("staggered")
    means = results.groupby(["setting", "method"])[
        ["coverage", "by_cohort", "by_event_time"]
    ].mean()
    assert (means >= 0.85).all(axis=None)
    assert (means.xs(ROBUST, level="method") >= 0.88).all(axis=None)


def test_the_stored_staggered_figures_are_current():
    results = ad.coverage_results("staggered").query("panel == 'Carbon'")
    saved = results.set_index(["setting", "method"])
    for key in [
        ("all controls", ROBUST),
        ("all controls", "Synthetic DiD"),
        ("one control", ROBUST),
    ]:
        fresh = measure_method("Carbon", key[1], FEW_CONTROLS.get(key[0]))
        assert fresh == pytest.approx(saved.loc[key, list(fresh)].to_dict(), rel=STORED_DIGITS)


def test_few_misses_are_silent():
    rates = ON_PANELS.query("level == 0.9").groupby(["setting", "method"]).silent_misses.mean()
    assert rates.max() <= 0.13, rates.idxmax()


def test_on_the_papers_processes():
    valid = ON_PROCESSES[~ON_PROCESSES.paper.str.contains("hardest")]
    assert (valid.reps == REPS).all()
    assert valid[valid.method != ROBUST].warned.max() <= 0.15
    assert ON_PROCESSES[ON_PROCESSES.method == ROBUST].silent_misses.max() <= 0.15
    ours = valid[valid.method == ROBUST]
    for level in (80, 90, 95):
        least = stats.binom.ppf(0.05 / len(ours), REPS, level / 100) / REPS
        assert ours[f"coverage_{level}"].min() >= least


@pytest.mark.parametrize(
    ("study", "measure"), [("experiments", measure_tests), ("ridge", measure_errors)]
)
def test_the_stored_experiments_are_current(study, measure):
    fresh = measure("GDP growth")
    saved = ad.coverage_results(study).query("panel == 'GDP growth'")
    np.testing.assert_allclose(fresh, saved[fresh.columns], rtol=STORED_DIGITS)


def test_the_robust_test_of_an_experiment_holds_its_level():
    results = ad.coverage_results("experiments").query("panel != 'GeoLift, April'")
    sizes = results.set_index("inference")["size"]
    assert len(sizes["robust"]) == 8
    assert sizes["robust"].mean() <= 0.12 and sizes["robust"].max() <= 0.2
    assert sizes["permutation"].mean() == pytest.approx(0.24, abs=0.03)
