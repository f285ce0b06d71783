"""Synthetic controls against R (scinference, synthdid, augsynth), cvxpy and statsmodels."""

from functools import partial
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import lsq_linear

import aggdid as ad


def test_point_fit_matches_scinference(case, reference):
    name, study = case
    expected = reference["scinference"][name]["sc_fit"]
    fit = ad.synth(*study)
    assert fit.att == pytest.approx(expected["att"], rel=1e-7)
    assert fit.weights.to_dict() == pytest.approx(expected["weights"], abs=1e-7)
    assert (fit.effects.loc[: study[2] - 1] ** 2).sum() == pytest.approx(expected["ssr"], rel=1e-7)
    assert (fit.se, fit.pvalue, fit.ci, fit.warnings) == (None, None, None, ())


@pytest.mark.parametrize("method", ["sc", "did"])
@pytest.mark.parametrize("folds", [2, 3])
def test_crossfit_matches_scinference(case, reference, method, folds):
    name, study = case
    fit = ad.crossfit(*study, method=method, folds=folds, level=0.9)
    expected = reference["scinference"][name][f"ttest_{method}_K{folds}"]
    assert [fit.att, fit.se, *fit.ci] == pytest.approx(list(expected.values()), abs=1e-6)


@pytest.mark.parametrize("method", ["sc", "classo", "did"])
def test_detrending_equals_detrending_by_hand(prop99, method):
    table = prop99.outcomes
    flat = ad.Panel.from_wide(table.sub(table.drop(columns="California").mean(axis=1), axis=0))
    ours = ad.crossfit(prop99, "California", 1989, method=method, detrend=True)
    pd.testing.assert_series_equal(
        ours.effects, ad.crossfit(flat, "California", 1989, method=method).effects
    )
    rebuilt = table[ours.weights.index] @ ours.weights + ours.intercept
    assert rebuilt.tolist() == pytest.approx(ours.counterfactual.tolist())


@pytest.mark.parametrize("method", ["sc", "did"])
def test_conformal_matches_scinference(case, reference, method):
    name, study = case
    fit = ad.synth(*study, method=method, inference="conformal")
    assert fit.pvalue == pytest.approx(
        reference["scinference"][name][f"conformal_mb_p_{method}_theta0"]
    )


@pytest.mark.parametrize("case", ["plain", "groups", "calendar holes", "ties", "many donors"])
def test_the_compiled_placebos_equal_the_plain_fits(case):
    shape = {"ties": (30, 5), "many donors": (12, 60)}.get(case, (20, 9))
    values = np.random.default_rng(0).normal(size=shape).cumsum(axis=0)
    wide = pd.DataFrame(values)
    if case == "calendar holes":
        wide = wide.drop([3, 4, 9])
    treated = [0, 1] if case == "groups" else [0]
    start = wide.index[-4]

    fit = ad.sdid(ad.Panel.from_wide(wide), treated, start)
    others = ad.Panel.from_wide(wide.drop(columns=treated))
    groups = combinations(others.units, len(treated))
    expected = [ad.sdid(others, list(group), start, inference=None).att for group in groups]
    np.testing.assert_allclose(np.sort(fit.placebo_effects), np.sort(expected), atol=1e-8)


def test_sdid_matches_the_exact_optimum(prop99, reference):
    expected = reference["sdid_prop99"]
    fit = ad.sdid(prop99, "California", 1989)
    assert (fit.att, fit.zeta) == pytest.approx(
        (expected["exact"], expected["zeta_omega"]), rel=1e-9
    )
    assert ad.synth(prop99, "California", 1989, method="did").att == pytest.approx(expected["did"])
    others = prop99.select(prop99.units.drop("California"))
    assert fit.se == pytest.approx(
        np.std([ad.sdid(others, unit, 1989, inference=None).att for unit in others.units])
    )


def test_augmented_matches_augsynth(prop99, reference):
    expected = reference["augmented_prop99"]
    study = prop99, "California", 1989
    assert ad.synth(*study, method="augmented", penalty=100).att == pytest.approx(
        expected["penalty_100"], abs=5e-4
    )
    fit = ad.synth(*study, method="augmented")
    assert fit.penalty == pytest.approx(expected["cross_validated"]["penalty"], rel=1e-6)
    assert fit.att == pytest.approx(expected["cross_validated"]["att"], abs=5e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "msc"},
        {"method": "hcw"},
        {"method": "classo", "radius": 0.6},
        {"method": "penalised", "penalty": 0.1},
        {"method": "augmented", "penalty": 5},
    ],
)
def test_both_solvers_agree(wide, options):
    study = ad.Panel.from_wide(wide), "A", 2001
    np.testing.assert_allclose(
        ad.synth(*study, **options).weights,
        ad.synth(*study, **options, solver="cvxpy").weights,
        atol=1e-5,
    )


def test_penalties_match_their_definitions(wide):
    study = ad.Panel.from_wide(wide), "A", 2001
    X = wide.to_numpy()[:40, 1:]
    y = wide.A.to_numpy()[:40]
    w = cp.Variable(5)
    mu = cp.Variable()

    distances = ((X.T - y) ** 2).sum(axis=1)
    loss = cp.sum_squares(y - X @ w) + 0.3 * distances @ w
    cp.Problem(cp.Minimize(loss), [w >= 0, sum(w) == 1]).solve()
    np.testing.assert_allclose(
        ad.synth(*study, method="penalised", penalty=0.3).weights, w.value, atol=1e-5
    )

    loss = cp.sum_squares(y - mu - X @ w) / 80 + 0.5 * X.std(axis=0) @ cp.abs(w)
    cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL)
    np.testing.assert_allclose(ad.arco(*study, penalty=0.5).weights, w.value, atol=1e-5)


def test_hcw_interval_is_the_prediction_interval_of_statsmodels(wide):
    X = sm.add_constant(wide.drop(columns="A"))
    model = sm.OLS(wide.A[:40], X[:40]).fit()
    mean = model.get_prediction(X[40:].mean().to_numpy())
    fit = ad.synth(ad.Panel.from_wide(wide), "A", 2001, method="hcw", inference="normal")
    assert fit.att == pytest.approx(wide.A[40:].mean() - mean.predicted_mean.item())
    assert fit.se**2 == pytest.approx(mean.var_pred_mean.item() + model.scale / 20)


def test_subsampling_matches_a_plain_loop(wide):
    X = wide.to_numpy()[:, 1:]
    y = wide.A.to_numpy()

    def msc(X, y):
        return lsq_linear(sm.add_constant(X), y, ([-np.inf] + [0] * 5, np.inf), method="bvls").x

    rng = np.random.default_rng(5)
    beta = msc(X[:40], y[:40])
    fitted = sm.add_constant(X) @ beta
    sigma = np.sqrt(np.sum((y - fitted)[:40] ** 2) / (40 - 6))
    draws = []
    for _ in range(3000):
        change = msc(X[15:40], fitted[15:40] + sigma * rng.normal(size=25)) - beta
        first = -sm.add_constant(X)[40:].sum(axis=0) @ change * np.sqrt(25 / (40 * 20))
        draws.append((first + sigma * rng.normal(size=20).sum() / np.sqrt(20)) / np.sqrt(20))
    fit = ad.synth(
        ad.Panel.from_wide(wide),
        "A",
        2001,
        method="msc",
        inference="subsampling",
        subsample=25,
        draws=20000,
        level=0.8,
    )
    assert fit.ci == pytest.approx(
        fit.att - np.quantile(draws, [0.9, 0.1]), abs=0.1 * np.std(draws)
    )


def test_placebos_and_refits_are_ordinary_fits(wide):
    panel = ad.Panel.from_wide(wide)
    fit = ad.synth(panel, "A", 2001, method="msc", inference="placebo")
    np.testing.assert_allclose(
        fit.placebos["C"], ad.synth(panel, "C", 2001, method="msc", controls=list("BDEF")).effects
    )
    for unit, refit in ad.leave_one_out(fit).estimates.items():
        without = ad.Panel.from_wide(wide.drop(columns=unit))
        assert refit.att == pytest.approx(ad.synth(without, "A", 2001, method="msc").att)
    early = ad.crossfit(ad.Panel.from_wide(wide.loc[:2000]), "A", 1990, folds=4)
    assert ad.placebo_in_time(ad.crossfit(panel, "A", 2001, folds=4), 1990).ci == early.ci


def test_several_treated_units_are_averaged(wide):
    fit = ad.synth(ad.Panel.from_wide(wide), ["A", "B"], 2001, inference="placebo")
    merged = wide.drop(columns="B").assign(A=(wide.A + wide.B) / 2)
    assert fit.att == pytest.approx(ad.synth(ad.Panel.from_wide(merged), "A", 2001).att)
    assert fit.placebos.shape[1] == 6


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (ad.crossfit, {}),
        (ad.synth, {"inference": "conformal"}),
        (ad.synth, {"inference": "subsampling"}),
        (ad.synth, {"inference": "normal", "method": "hcw"}),
    ],
)
def test_the_interval_is_the_set_of_nulls_not_rejected(wide, estimator, options):
    test = partial(estimator, ad.Panel.from_wide(wide), "A", 2011, level=0.9, **options)
    low, high = test().ci
    for edge, outward in [(low, -1e-6), (high, 1e-6)]:
        assert test(null=edge + outward).pvalue <= 0.1 < test(null=edge - outward).pvalue


def test_conformal_band_covers_each_period_at_its_level():
    covered = []
    for values in np.random.default_rng(0).normal(size=(150, 42, 4)):
        panel = ad.Panel.from_wide(pd.DataFrame(values))
        band = ad.synth(panel, 0, 39, inference="conformal", level=0.9).band
        covered += ((band.lower <= 0) & (band.upper >= 0)).tolist()
        assert covered[-3:] == (band.pvalue > 0.1).tolist()
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(covered)))


class Regression:
    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(sm.add_constant(X), y, rcond=None)[0]

    def predict(self, X):
        return self.slopes[0] + X @ self.slopes[1:]


def test_a_users_method_can_stand_in_for_ours(wide):
    def function(X, y):
        slopes = np.linalg.lstsq(sm.add_constant(X), y, rcond=None)[0]
        return slopes[1:], slopes[0]

    study = ad.Panel.from_wide(wide), "A", 2001
    regressor = Regression()
    for method in (function, regressor):
        assert ad.crossfit(*study, method=method).ci == pytest.approx(
            ad.crossfit(*study, method="hcw").ci
        )
        assert "Effect" in ad.synth(*study, method=method, inference="placebo").summary()
    assert not vars(regressor)


@pytest.mark.parametrize(
    "method", ["sc", "msc", "hcw", "classo", "did", "augmented", "penalised", "lasso"]
)
def test_crossfit_is_equation_8_for_every_method(wide, method):
    estimates = []
    for block in (wide.index[k : k + 10] for k in (0, 10, 20)):
        fit = ad.synth(ad.Panel.from_wide(wide.drop(block)), "A", 1991, method=method)
        gaps = wide.A - wide[fit.weights.index] @ fit.weights - fit.intercept
        estimates.append(fit.att - gaps[block].mean())
    np.testing.assert_allclose(
        ad.crossfit(ad.Panel.from_wide(wide), "A", 1991, method=method).folds.att, estimates
    )


def test_given_predictor_weights_match_cvxpy(wide):
    spans = [(first, first + 4) for first in range(1961, 2001, 5)]
    importance = np.arange(1.0, 9)
    study = ad.Panel.from_wide(wide), "A", 2001
    options = {
        "predictors": [("outcome", *ends) for ends in spans],
        "predictor_weights": importance,
    }
    table = pd.DataFrame([wide.loc[first:last].mean() for first, last in spans])
    z = table.div(table.std(axis=1), axis=0).to_numpy()
    w = cp.Variable(5)
    loss = importance @ cp.square(z[:, 0] - z[:, 1:] @ w)
    cp.Problem(cp.Minimize(loss), [w >= 0, sum(w) == 1]).solve()
    np.testing.assert_allclose(ad.synth(*study, **options).weights, w.value, atol=1e-5)

    # A held-out block can't influence the weights, so shifting it moves that fold one for one.
    shifted = wide.copy()
    shifted.loc[1988:2000, "A"] += 5
    before = ad.crossfit(*study, **options)
    after = ad.crossfit(ad.Panel.from_wide(shifted), "A", 2001, **options)
    assert after.folds.att[3] == pytest.approx(before.folds.att[3] - 5)


def test_a_trend_outside_the_hull_is_flagged_though_the_level_is_inside(wide):
    t = np.arange(60)
    spread = wide + np.outer(t, [1.0, 0.1, 0.2, 0.3, 0.4, 0.5]) + [0, -50, 0, 0, 0, 50]
    with pytest.warns(ad.InferenceWarning, match="trends above every donor"):
        ad.synth(ad.Panel.from_wide(spread), "A", 2001, inference="subsampling")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inference": "normal"}, "unrestricted"),
        ({"inference": "subsampling", "method": "classo"}, "covers only"),
        ({"inference": "conformal", "predictors": ["packs per head"]}, "tied to"),
        ({"inference": "normal", "method": "hcw"}, "exactly"),
        ({"inference": "conformal", "method": "hcw"}, "exactly"),
        ({"inference": "subsampling", "subsample": 20}, "exceeds the 19"),
        ({"subsample": 10}, "applies only"),
        ({"penalty": 1}, "applies only"),
        ({"method": "classo", "radius": 0}, "above 0"),
        ({"constraints": lambda w: [w <= 0.5]}, "solver='cvxpy'"),
        ({"constraints": lambda w: [w <= 0.01], "solver": "cvxpy"}, "no optimum"),
        ({"constraints": lambda w: [w.loc["Nevda"] == 0], "solver": "cvxpy"}, "'Nevada'"),
        ({"predictors": [("packs per head", 1980, 1990)]}, "reaches past"),
        ({"predictors": ["packs per head"], "predictor_weights": [1, 2]}, "needs 1 numbers"),
        ({"method": lambda X, y: [1, 2]}, "38 finite weights"),
        ({"method": 3}, "method"),
    ],
)
def test_refusals_give_the_reason(prop99, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.synth(prop99, "California", 1989, **options)


def test_compare_lists_every_method_with_a_result_or_a_reason(prop99):
    table = ad.compare(prop99, "California", 1989).to_frame()
    assert table.att["SC, cross-fitted"] == ad.crossfit(prop99, "California", 1989).att
    assert table.index[table.att.isna()].tolist() == ["T-DiD", "Single-control SC", "HCW, normal"]
    assert table.note[table.att.isna()].all()
