"""Analysing, planning and saving a design, and the randomised baselines."""

import os
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aggdid as ad
from aggdid.methods import _permutation
from aggdid.methods._baselines import baselines
from aggdid.methods._effects import unexplained


@pytest.fixture
def planned(wide):
    panel = ad.Panel.from_wide(wide)
    return ad.design(panel, 2, fit_end=2005), panel


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("norm", [1, 2.5, np.inf])
@pytest.mark.parametrize("start", [2010, 2017])
def test_pvalues_match_a_listing(planned, alternative, norm, start):
    plan, panel = planned
    options = {"alternative": alternative, "norm": norm}
    result = plan.analyze(panel, start, **options)
    gaps, post = result.effects.loc[2006:].to_numpy(), 2021 - start
    sizes = {"two-sided": abs(gaps), "greater": gaps.clip(0), "less": (-gaps).clip(0)}[alternative]
    observed = np.linalg.norm(sizes[-post:], norm) - 1e-12
    assert result.pvalue == pytest.approx(
        np.mean(np.linalg.norm(list(combinations(sizes, post)), norm, axis=1) >= observed)
    )
    shifts = [np.roll(sizes, k)[-post:] for k in range(len(sizes))]
    blocks = plan.analyze(panel, start, permutations="blocks", **options)
    assert blocks.pvalue == pytest.approx(np.mean(np.linalg.norm(shifts, norm, axis=1) >= observed))


def test_sampled_pvalue_is_near_the_exact_one(planned, monkeypatch):
    plan, panel = planned
    exact = plan.analyze(panel, 2015).pvalue
    monkeypatch.setattr(_permutation, "LISTABLE", 0)
    sampled = plan.analyze(panel, 2015)
    assert "random" in sampled.inference
    assert sampled.pvalue == pytest.approx(exact, abs=3 * np.sqrt(0.25 / 100_000))


def test_bias_correction_is_a_left_out_ridge_regression():
    rng = np.random.default_rng(0)
    points, treated = rng.normal(size=(12, 4)), np.arange(12) < 2
    outcomes = 5 + rng.normal(size=(6, 4)) @ points.T + rng.normal(size=(6, 12))

    def errors(penalty):
        columns = []
        for unit in range(12):
            used = ~treated & (np.arange(12) != unit)
            X, Y = points[used] - points[used].mean(axis=0), outcomes[:, used]
            slopes = np.linalg.solve(X.T @ X + penalty * np.eye(4), X.T @ Y.T)
            columns.append(
                outcomes[:, unit]
                - Y.mean(axis=1)
                - (points[unit] - points[used].mean(axis=0)) @ slopes
            )
        return np.column_stack(columns)

    largest = np.linalg.norm(points[2:] - points[2:].mean(axis=0), 2) ** 2
    best = min(
        map(errors, largest * np.geomspace(1e2, 1e-7, 19)), key=lambda e: np.sum(e[:, 2:] ** 2)
    )
    np.testing.assert_allclose(unexplained(outcomes, points, treated), best, atol=1e-9)


def test_the_minimum_detectable_effect_is_detected_at_the_target_rate(wide):
    plan = ad.design(ad.Panel.from_wide(wide), 2, fit_end=1990)
    effect = plan.power(ad.Panel.from_wide(wide), [4], draws=4000).to_frame().mde[4]
    rng, found = np.random.default_rng(1), []
    for _ in range(400):
        table = pd.concat(
            [wide.loc[:1990], wide.loc[rng.choice(wide.index[30:], 34)]], ignore_index=True
        ).set_axis(range(1961, 2025))
        table.loc[2021:, plan.treated.index] += effect
        found.append(plan.analyze(ad.Panel.from_wide(table), 2021).pvalue <= 0.05)
    assert np.mean(found) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 400 + 0.16 / 4000))


def test_short_or_drifting_blank_periods_are_flagged(planned, wide):
    plan, panel = planned
    with pytest.warns(ad.InferenceWarning, match="15 blank periods are too few for a 95% band"):
        plan.power(panel)
    assert not plan.power(panel, level=0.9).warnings
    wide.loc[2006:, plan.treated.index[0]] += 3 * np.arange(15)
    with pytest.warns(ad.InferenceWarning, match="drifts"):
        plan.power(ad.Panel.from_wide(wide), level=0.9)
    with pytest.raises(ad.InputError, match="no blank periods"):
        plan.analyze(panel, 2006)


def assert_same(ours, theirs):
    for name, value in vars(ours).items():
        other = getattr(theirs, name)
        if name == "alternatives":
            for pair in zip(value, other, strict=True):
                assert_same(*pair)
        elif isinstance(value, pd.Series | pd.DataFrame | pd.Index):
            assert value.equals(other), name
        elif name != "_written":  # The text of the call isn't saved.
            assert value == other, name


@pytest.mark.parametrize(
    "periods",
    [
        range(60),
        pd.date_range("2020-03-01", periods=60, tz="Europe/Madrid"),
        pd.date_range("2020-03-01", periods=60, freq="W"),
        pd.period_range("2000Q1", periods=60, freq="Q-MAR"),
    ],
)
@pytest.mark.parametrize(
    "units", [["007", "é", "C", "<b>", "1", "NA"], [5, 3, 10, 1, 2, 4], [5, "3", 1.5, "x", 2, 4]]
)
def test_a_saved_design_comes_back_whole(wide, tmp_path, periods, units):
    panel = ad.Panel.from_wide(wide.set_axis(periods).set_axis(units, axis=1))
    options = {
        "clusters": list("xxxyyy"),
        "costs": np.arange(6),
        "budget": 9,
        "include": units[:1],
        "penalty": (0.1, 0.2),
    }
    plan = ad.design(
        panel,
        3,
        fit_end=periods[30],
        objective="clustered",
        keep=3,
        population=[1, 2] * 3,
        **options,
    )
    plan.save(tmp_path / "plan.json")
    restored = ad.load_design(tmp_path / "plan.json")
    assert_same(plan, restored)
    assert str(restored.analyze(panel, periods[52])) == str(plan.analyze(panel, periods[52]))
    assert "changed" not in str(restored.analyze(panel, periods[52]))


def test_a_version_1_file_opens(prop99):
    plan = ad.load_design(Path(__file__).with_name("design_version_1.json"))
    fresh = ad.design(
        prop99.select(plan.units),
        2,
        fit_end=1980,
        objective="unit_level",
        keep=2,
        costs=[1, 2, 3, 4, 5],
        budget=8,
    )
    pd.testing.assert_series_equal(plan.treated, fresh.treated)
    pd.testing.assert_frame_equal(plan.own_controls, fresh.own_controls)
    pd.testing.assert_frame_equal(plan.to_frame(), fresh.to_frame())
    assert "changed" not in str(plan.analyze(prop99, 1990))


def test_changed_fitting_data_are_reported(planned, wide):
    plan, panel = planned
    with pytest.warns(ad.InferenceWarning, match="changed"):
        plan.analyze(panel.select(start=2006), 2015)
    wide.loc[2015:, "A"] += 1
    assert "changed" not in str(plan.analyze(ad.Panel.from_wide(wide), 2015))
    wide.loc[1970, "C"] += 1e-6
    with pytest.warns(ad.InferenceWarning, match="changed since the design was made, for C"):
        plan.analyze(ad.Panel.from_wide(wide), 2015)


def test_a_failed_save_leaves_the_old_file(planned, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        planned[0].save(tmp_path / "plan.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_path_can_start_at_the_home_folder(planned, tmp_path, monkeypatch):
    plan, _ = planned
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    plan.save("~/plan.json")
    assert (tmp_path / "plan.json").is_file()
    assert_same(plan, ad.load_design("~/plan.json"))


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "plan.json").write_text('{"format": "aggdid design", "version": 4}')
    with pytest.raises(ad.InputError, match="Upgrade"):
        ad.load_design(tmp_path / "plan.json")


def test_baseline_weights_are_the_estimators():
    rng = np.random.default_rng(0)
    points, y = rng.normal(size=(12, 5)), rng.normal(size=12)
    found, _ = baselines(points, points[:, :2], 3, 20, rng)
    for draw in range(20):
        d = found["RND"].treated[draw]
        expected = {"RND": y[d].mean() - y[~d].mean()}
        expected["REG"] = np.linalg.lstsq(
            np.column_stack([d, np.ones(12), points[:, :2]]), y, rcond=None
        )[0][0]
        for k in (1, 5):
            nearest = [
                np.argsort(np.linalg.norm(points[~d] - point, axis=1))[:k] for point in points[d]
            ]
            expected[f"{k}-NN"] = y[d].mean() - y[~d][nearest].mean()
        assert {name: found[name].weights[draw] @ y for name in expected} == pytest.approx(expected)
    treated, weights = found["STR"]
    np.testing.assert_allclose(
        [(treated * weights).sum(axis=1) - 1, weights.sum(axis=1)], 0, atol=1e-12
    )
