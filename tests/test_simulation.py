"""The Monte Carlo runner, the stored studies and the stress test."""

import os
import signal
import time
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import aggdid as ad
from aggdid.data._study import prepare
from aggdid.studies._calibration import calibrate
from aggdid.studies._crossfit_study import calibrate as calibrate_basque
from aggdid.studies._published import STUDIES, _stored
from aggdid.studies._scenarios import autoregressive

PROCESS = ad.processes.li_shankar(before=30, after=10, units=5, effect=1.0)
ESTIMATORS = {
    "HCW": partial(ad.synth, method="hcw", inference="normal"),
    "T-DiD": partial(ad.tdid, controls=1),
}


@pytest.fixture(scope="module")
def serial():
    return ad.simulate(PROCESS, ESTIMATORS, 150, workers=1)


def test_workers_change_nothing(serial):
    pd.testing.assert_frame_equal(
        ad.simulate(PROCESS, ESTIMATORS, 150, workers=2).draws, serial.draws, check_exact=True
    )
    assert not ad.simulate(PROCESS, ESTIMATORS, 150, workers=1, seed=1).draws.equals(serial.draws)


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(serial, tmp_path):
    process, tester, marker = PROCESS, os.getpid(), tmp_path / "killed"

    def deadly(rng):
        """The worker that first reaches replication 80 is killed outright."""
        if (
            rng.bit_generator.seed_seq.entropy[-1] == 80
            and os.getpid() != tester
            and not marker.exists()
        ):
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


def test_an_interrupted_run_resumes(serial, tmp_path):
    calls = []

    def process(rng, stop=None):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return PROCESS(rng)

    with pytest.raises(KeyboardInterrupt):
        ad.simulate(
            {"process": partial(process, stop=210)}, ESTIMATORS, 150, workers=1, checkpoint=tmp_path
        )
    calls.clear()
    resumed = ad.simulate(process, ESTIMATORS, 150, workers=1, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(resumed.draws, serial.draws, check_exact=True)
    assert len(calls) == 100 + 2  # What was left, and one check of each estimator
    with pytest.raises(ad.InputError, match="other results"):
        ad.simulate(
            {"process": ad.processes.li_shankar(dgp=2)},
            ESTIMATORS,
            150,
            workers=1,
            checkpoint=tmp_path,
        )


def test_failures_are_counted_and_shown():
    def fragile(panel, treated, start):
        return 1 / int(panel.outcomes.iloc[0, 0] > 0)

    with pytest.warns(ad.InferenceWarning, match="fragile failed in .* ZeroDivisionError"):
        results = ad.simulate(PROCESS, fragile, 100, workers=1)
    table = results.to_frame()
    assert 0 < len(results.failures) < 100 == len(results.draws)
    assert (table.failed == len(results.failures)).all() and (
        table.reps + table.failed == 100
    ).all()


def test_metrics_match_normal_theory():
    class Result:
        def __init__(self, panel, treated, start):
            self.att = panel
            self.pvalue, self.ci = 2 * stats.norm.sf(abs(panel)), (panel - 1.96, panel + 1.96)

    processes = {
        effect: lambda rng, e=effect: ad.Sample(e + 0.5 + rng.normal(), 0, 0, e)
        for effect in (0, 2)
    }
    table = (
        ad.simulate(processes, Result, 3000, workers=1).to_frame().set_index(["process", "metric"])
    )
    error = stats.foldnorm(0.5)
    expected = {
        "bias": 0.5,
        "mad": error.median(),
        "rmse": 1.25**0.5,
        "size": error.sf(1.96),
        "coverage": error.cdf(1.96),
        "length": 3.92,
    }
    for key, value in {
        **{(0, name): v for name, v in expected.items()},
        (2, "power"): stats.foldnorm(2.5).sf(1.96),
    }.items():
        assert table.value[key] == pytest.approx(value, abs=3 * table.mc_error[key] + 1e-12)


@pytest.mark.parametrize("name", STUDIES)
def test_stored_results_are_full_size_and_fill_every_published_cell(name):
    table = ad.simulation_results(name).to_frame()
    assert (table.reps == table.paper_reps).all() and table.computed.notna().all()
    assert table.published.count() == len(_stored("published.csv", name))


@pytest.mark.parametrize(
    ("name", "table", "reps"),
    [
        ("koumou-tsyawo", "S.3", 250),
        ("abadie-zhao", "5", 20),
        ("chernozhukov-wuthrich-zhu", "2", 100),
        ("li-shankar", "4", 100),
    ],
)
def test_stored_results_come_from_todays_code(name, table, reps):
    fresh = ad.simulation_study(name, table, reps, seed=1, workers=1).to_frame()
    stored = ad.simulation_results(name).to_frame().loc[fresh.index]
    assert (
        (fresh.computed - stored.computed).abs() <= 3 * np.hypot(fresh.mc_error, stored.mc_error)
    ).mean() > 0.9


def test_basque_calibration_has_the_papers_autocorrelations():
    rho = calibrate_basque().rho
    assert (round(np.median(rho[:-1]), 2), round(rho[-1], 2)) == (0.75, 0.64)


def test_calibration_recovers_a_known_model():
    rng, t = np.random.default_rng(0), np.arange(600)
    common = np.column_stack([t**2 / 20_000, rng.normal(scale=3, size=600)]) @ rng.normal(
        size=(2, 30)
    )
    panel = ad.Panel.from_wide(
        pd.DataFrame(common + autoregressive(np.full(30, 0.5), 1.0, 600, rng))
    )
    model = calibrate(prepare(panel, 0, 500))
    assert len(model.degrees) == 2 and model.degrees[0] == 2
    assert (np.median(model.rho[2:]), np.median(model.sigma[2:])) == pytest.approx(
        (0.5, 1.0), abs=0.05
    )


def test_stress_test_ignores_the_real_effect_labels_and_units(wide):
    def run(table, treated, **options):
        methods = ["SC, cross-fitted", "HCW, normal", "Single-control SC"]
        return ad.stress_test(
            ad.Panel.from_wide(table), treated, 2001, reps=30, workers=1, methods=methods, **options
        ).to_frame()

    expected = run(wide, "A")
    changed = 1e6 * wide.set_axis(list("zyxwvu"), axis=1).iloc[:, ::-1]
    changed.loc[2001:, "z"] += 5e7
    table = run(changed, "z")
    np.testing.assert_allclose(
        table[["bias", "length", "backtest_rmse"]] / 1e6,
        expected[["bias", "length", "backtest_rmse"]],
        rtol=1e-6,
    )
    np.testing.assert_array_equal(table[["coverage", "power"]], expected[["coverage", "power"]])
    assert table.failed.tolist() == [0, 0, 30] and "exactly 1 control" in table.note.iloc[2]
    others = ad.Panel.from_wide(wide.drop(columns="A"))
    errors = [ad.crossfit(others, unit, 2001).att for unit in others.units]
    assert expected.backtest_rmse.iloc[0] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
