"""`ad.simulate`, the stored studies and the stress test."""

import os
import signal
import time
import warnings
from functools import partial
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import aggdid as ad
from aggdid.base._progress import is_step
from aggdid.numerics._arrays import autoregressive
from aggdid.papers._crossfit_study import basque_economy
from aggdid.papers._published_values import published_cells
from aggdid.papers._replicate import APPLICATIONS
from aggdid.papers._simulation_study import STUDIES
from aggdid.simulation._factor_model import fit_factor_model

PROCESS = ad.processes.li_shankar(before=30, after=10, units=5, effect=1.0)
ESTIMATORS = {
    "HCW": partial(ad.synth, method="hcw", inference="normal"),
    "T-DiD": partial(ad.tdid, controls=1),
}


@pytest.fixture(scope="module")
def serial():
    return ad.simulate(PROCESS, ESTIMATORS, 150, workers=1)


def test_workers_change_nothing(serial):
    parallel = ad.simulate(PROCESS, ESTIMATORS, 150, workers=2)
    pd.testing.assert_frame_equal(parallel.draws, serial.draws, check_exact=True)
    reseeded = ad.simulate(PROCESS, ESTIMATORS, 150, workers=1, seed=1)
    assert not reseeded.draws.equals(serial.draws)


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(serial, tmp_path):
    process = PROCESS
    tester = os.getpid()
    marker = tmp_path / "killed"

    def deadly(rng):
        """The worker that first reaches replication 80 is killed outright."""
        replication = rng.bit_generator.seed_seq.entropy[-1]
        if replication == 80 and os.getpid() != tester and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        time.sleep(0.002)
        return process(rng)

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        remote = ad.simulate({"process": deadly}, ESTIMATORS, 150)
    assert marker.exists()
    pd.testing.assert_frame_equal(remote.draws, serial.draws, check_exact=True)


def test_failures_are_counted_and_shown():
    def fragile(panel, treated, start):
        return 1 / int(panel.outcomes.iloc[0, 0] > 0)

    with pytest.warns(ad.InferenceWarning, match="fragile failed in .* ZeroDivisionError"):
        results = ad.simulate(PROCESS, fragile, 100, workers=1)
    table = results.to_frame()
    assert len(results.draws) == 100
    assert 0 < len(results.failures) < 100
    assert (table.failed == len(results.failures)).all()
    assert (table.reps + table.failed == 100).all()


def always_zero(panel, treated, start):
    return 0.0


def test_a_process_that_never_returns_a_sample_is_refused():
    remedy = r"^A process must return ad\.Sample.*not a tuple\. Wrap it .*abadie_zhao"
    with warnings.catch_warnings(action="error"), pytest.raises(ad.InputError, match=remedy):
        ad.simulate(ad.processes.abadie_zhao(), ESTIMATORS, 4, workers=1)


def test_one_wrong_process_does_not_lose_the_results_of_the_others():
    processes = {"right": PROCESS, "wrong": ad.processes.abadie_zhao()}
    with pytest.warns(ad.InferenceWarning, match=r"4 of 4 .* of wrong.* must return ad\.Sample"):
        results = ad.simulate(processes, always_zero, 4, workers=1)
    assert results.failures["process"].tolist() == ["wrong"] * 4


@pytest.mark.parametrize(
    ("process", "least", "most"),
    [
        pytest.param(lambda rng: PROCESS(rng) if rng.random() < 0.5 else None, 1, 19, id="none"),
        pytest.param(lambda rng: PROCESS(rng) if rng.random() < 0.5 else 1 / 0, 1, 19, id="raises"),
        pytest.param(lambda rng: 1 / 0, 20, 20, id="always raises"),
    ],
)
def test_other_failures_of_a_process_are_counted(process, least, most):
    with pytest.warns(ad.InferenceWarning, match="always_zero failed"):
        results = ad.simulate(process, always_zero, 20, workers=1)
    assert least <= len(results.failures) <= most


def test_a_process_is_called_once_for_each_replication():
    calls = []

    def counted(rng):
        calls.append(rng)
        return PROCESS(rng)

    ad.simulate(counted, always_zero, 5, workers=1)
    assert len(calls) == 5


def test_processes_keep_the_names_that_label_their_checkpoints():
    assert ad.processes.koumou_tsyawo().__name__ == "<lambda>"
    assert ad.processes.li_shankar().__name__ == "process"


def test_the_basque_process_adds_its_effect_to_the_treated_unit():
    def outcomes(effect):
        process = ad.processes.chernozhukov_wuthrich_zhu(dgp=2, effect=effect)
        return process(np.random.default_rng(0)).panel.outcomes

    expected = np.zeros((43, 17))
    expected[15:, 0] = 2
    np.testing.assert_allclose(outcomes(2) - outcomes(0), expected)


def test_metrics_match_normal_theory():
    def one_number(effect, rng):
        """In place of a panel, a normal estimate with a bias of one half."""
        return ad.Sample(effect + 0.5 + rng.normal(), treated=0, start=0, effect=effect)

    def z_test(estimate, treated, start):
        pvalue = 2 * stats.norm.sf(abs(estimate))
        return SimpleNamespace(att=estimate, pvalue=pvalue, ci=(estimate - 1.96, estimate + 1.96))

    processes = {effect: partial(one_number, effect) for effect in (0, 2)}
    results = ad.simulate(processes, z_test, 3000, workers=1)
    table = results.to_frame().set_index(["process", "metric"])
    error = stats.foldnorm(0.5)
    expected = {
        (0, "bias"): 0.5,
        (0, "mad"): error.median(),
        (0, "rmse"): 1.25**0.5,
        (0, "size"): error.sf(1.96),
        (0, "coverage"): error.cdf(1.96),
        (0, "length"): 3.92,
        (2, "power"): stats.foldnorm(2.5).sf(1.96),
    }
    for key, value in expected.items():
        assert table.value[key] == pytest.approx(value, abs=3 * table.mc_error[key] + 1e-12)


@pytest.mark.parametrize("name", STUDIES)
def test_stored_results_are_full_size_and_fill_every_published_cell(name):
    table = ad.simulation_results(name).to_frame()
    assert (table.reps == table.paper_reps).all()
    assert table.computed.notna().all()

    applied = [entry.table for entry in APPLICATIONS.values() if entry.paper == name]
    simulated = ~published_cells(name)["table"].isin(applied)
    assert table.published.count() == simulated.sum()


@pytest.mark.parametrize(
    ("name", "table", "reps"),
    [
        ("koumou-tsyawo", "S.3", 250),
        ("abadie-zhao", "5", 20),
        ("chernozhukov-wuthrich-zhu", "2", 100),
    ],
)
def test_stored_results_come_from_todays_code(name, table, reps):
    """Li and Shankar's have a sharper test, in test_trend_coverage.py."""
    fresh = ad.simulation_study(name, table, reps, seed=1, workers=1).to_frame()
    stored = ad.simulation_results(name).to_frame().loc[fresh.index]
    distance = (fresh.computed - stored.computed).abs()
    close = distance <= 3 * np.hypot(fresh.mc_error, stored.mc_error)
    assert close.mean() > 0.9


def test_basque_calibration_has_the_papers_autocorrelations():
    rho = basque_economy().rho
    assert (round(np.median(rho[:-1]), 2), round(rho[-1], 2)) == (0.75, 0.64)


def test_calibration_recovers_a_known_model():
    rng = np.random.default_rng(0)
    clock = np.arange(600)
    factors = np.column_stack([clock**2 / 20_000, rng.normal(scale=3, size=600)])
    loadings = rng.normal(size=(2, 30))
    outcomes = factors @ loadings + autoregressive(np.full(30, 0.5), 1.0, 600, rng)

    model = fit_factor_model(outcomes[:500, 0], outcomes[:, 1:], clock)
    assert len(model.degrees) == 2
    assert model.degrees[0] == 2
    assert np.median(model.rho[2:]) == pytest.approx(0.5, abs=0.05)
    assert np.median(model.sigma[2:]) == pytest.approx(1.0, abs=0.05)


def stress(wide, treated):
    panel = ad.Panel.from_wide(wide)
    methods = ["SC, cross-fitted", "HCW, normal", "Single-control SC"]
    return ad.stress_test(panel, treated, 2001, reps=30, workers=1, methods=methods).to_frame()


def test_stress_test_ignores_the_real_effect_labels_and_units(wide):
    expected = stress(wide, "A")
    changed = 1e6 * wide.set_axis(list("zyxwvu"), axis=1).iloc[:, ::-1]
    changed.loc[2001:, "z"] += 5e7
    table = stress(changed, "z")

    sizes = ["bias", "length", "backtest_rmse"]
    np.testing.assert_allclose(table[sizes] / 1e6, expected[sizes], rtol=1e-6)
    np.testing.assert_array_equal(table[["coverage", "power"]], expected[["coverage", "power"]])


def test_stress_test_lists_a_method_that_cannot_run(wide):
    table = stress(wide, "A")
    assert table.failed.tolist() == [0, 0, 30]
    assert "exactly 1 control" in table.note["Single-control SC"]


def test_the_backtest_casts_each_control_as_treated(wide):
    others = ad.Panel.from_wide(wide.drop(columns="A"))
    errors = [ad.crossfit(others, unit, 2001).att for unit in others.units]
    # Five controls are few, so eight earlier dates join them, each with 13 treated periods.
    for start in range(1981, 1989):
        errors.append(ad.crossfit(ad.Panel.from_wide(wide.loc[: start + 12]), "A", start).att)
    found = stress(wide, "A").backtest_rmse["SC, cross-fitted"]
    assert found == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_stress_test_runs_its_methods_as_quiet_steps(wide):
    steps = []

    def doubtful(panel, treated, start, level):
        steps.append(is_step())
        return ad.synth(panel, treated, start, inference="placebo", level=level)

    panel = ad.Panel.from_wide(wide)
    with pytest.warns(ad.InferenceWarning):
        ad.synth(panel, "A", 2001, inference="placebo")
    with warnings.catch_warnings(action="error"):
        report = ad.stress_test(panel, "A", 2001, reps=2, workers=1, methods={"own": doubtful})
    assert report.to_frame().failed["own"] == 0
    assert steps == [True] * 15  # Two simulations, five other units and eight earlier dates
