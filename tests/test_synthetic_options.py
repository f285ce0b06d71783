"""The synthetic methods' further options, against brute force, cvxpy and statsmodels."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import aggdid as ad


def panel_of(values):
    return ad.Panel.from_wide(pd.DataFrame(values))


def with_covariates(wide, **covariates):
    columns = {name: table.stack(future_stack=True) for name, table in covariates.items()}
    table = pd.DataFrame({"y": wide.stack(future_stack=True), **columns})
    return ad.Panel(table.rename_axis(["time", "unit"]).reset_index(), "unit", "time", "y")


def like(wide, seed):
    values = np.random.default_rng(seed).normal(size=wide.shape)
    return pd.DataFrame(values, wide.index, wide.columns)


# HCW


@pytest.mark.parametrize("select", ["aic", "aicc"])
@pytest.mark.parametrize("seed", range(12))
def test_the_best_subset_is_that_of_brute_force(select, seed):
    rng = np.random.default_rng(seed)
    pre = int(rng.integers(9, 25))
    values = rng.normal(size=(pre + 2, 2)).cumsum(axis=0) @ rng.normal(size=(2, 8))
    values += rng.normal(size=values.shape)

    def criterion(subset):
        X = np.column_stack([np.ones(pre), values[:pre, subset]])
        errors = values[:pre, 0] - X @ np.linalg.lstsq(X, values[:pre, 0])[0]
        k = len(subset) + 2
        aic = pre * np.log(errors @ errors / pre) + 2 * k
        if select == "aic":
            return aic
        return aic + 2 * k * (k + 1) / (pre - k - 1) if pre > k + 1 else np.inf

    subsets = [subset for size in range(1, 8) for subset in combinations(range(1, 8), size)]
    weights = ad.synth(panel_of(values), 0, pre, method="hcw", select=select).weights
    assert tuple(weights.index[weights != 0]) == min(subsets, key=criterion)


@pytest.mark.parametrize("select", [None, "aicc"])
def test_the_weights_errors_are_those_of_statsmodels(wide, select):
    panel = ad.Panel.from_wide(wide)
    fit = ad.synth(panel, "A", 2001, method="hcw", select=select, inference="normal")
    chosen = fit.coefficients.index[1:]
    ols = sm.OLS(wide.A.loc[:2000], sm.add_constant(wide.loc[:2000, chosen])).fit()
    np.testing.assert_allclose(fit.coefficients, np.column_stack([ols.params, ols.bse]))
    np.testing.assert_allclose(fit.covariance, ols.cov_params())

    later = np.append(1, wide.loc[2001:, chosen].mean())
    assert fit.se**2 == pytest.approx(later @ ols.cov_params() @ later + ols.scale / 20)


def test_repeated_controls_are_named_as_the_obstacle(wide):
    panel = ad.Panel.from_wide(wide.assign(G=wide.B))
    with pytest.raises(ad.InputError, match="repeats others"):
        ad.synth(panel, "A", 2001, method="hcw", select="aic")
    with pytest.raises(ad.InputError, match="no standard errors"):
        _ = ad.synth(panel, "A", 2001, method="hcw", inference="normal").coefficients


# Conformal


def test_all_permutations_are_those_of_brute_force(wide):
    short = wide.loc[:1972]
    options = {"method": "did", "inference": "conformal", "permutations": "all"}
    fit = ad.synth(ad.Panel.from_wide(short), "A", 1970, **options)
    gaps = short.A - short.drop(columns="A").mean(axis=1)
    sizes = (gaps - gaps.mean()).abs().tolist()
    sums = np.array([sum(choice) for choice in combinations(sizes, 3)])
    assert fit.pvalue == pytest.approx(np.mean(sums >= sum(sizes[-3:])))
    assert "all 220 choices" in fit.inference


def test_shuffling_warns_of_autocorrelation(prop99):
    with pytest.warns(ad.InferenceWarning, match="autocorrelated.*permutations='blocks'"):
        ad.synth(
            prop99, "California", 1989, method="did", inference="conformal", permutations="all"
        )


# Cross-fitting


@pytest.mark.parametrize(
    ("leftover", "blocks"),
    [
        ("train", [range(0, 18), range(18, 36), range(36, 56)]),
        ("drop", [range(2, 20), range(20, 38), range(38, 56)]),
    ],
)
def test_full_blocks_follow_the_papers_text(wide, leftover, blocks):
    y = wide.A.to_numpy()
    X = sm.add_constant(wide.drop(columns="A").to_numpy())
    estimates = []
    for block in blocks:
        training = np.setdiff1d(range(blocks[0].start, 56), block)
        gaps = y - X @ sm.OLS(y[training], X[training]).fit().params
        estimates.append(gaps[56:].mean() - gaps[block].mean())
    T0 = 56 - blocks[0].start

    options = {"method": "hcw", "blocks": "full", "leftover": leftover}
    fit = ad.crossfit(ad.Panel.from_wide(wide), "A", 2017, **options)
    np.testing.assert_allclose(fit.folds.att, estimates)
    assert fit.se == pytest.approx(np.sqrt(1 + T0 / 4) * np.std(estimates, ddof=1) / np.sqrt(3))


@pytest.mark.parametrize("detrend", [False, True])
def test_regressors_get_free_slopes_beside_the_simplex(wide, detrend):
    price = like(wide, 1)
    panel = with_covariates(wide, price=price)
    regressors = ["price", lambda controls: controls["B"] ** 2]
    fit = ad.crossfit(panel, "A", 2001, folds=2, regressors=regressors, detrend=detrend)

    y = wide.A.to_numpy()
    X = wide.drop(columns="A").to_numpy()
    Z = np.column_stack([price.A, wide.B**2])
    estimates = []
    for block, training in [(slice(20), slice(20, 40)), (slice(20, 40), slice(20))]:
        w = cp.Variable(5, nonneg=True)
        slopes = cp.Variable(2)
        gaps = y - X @ w - (Z - Z[training].mean(axis=0)) @ slopes
        cp.Problem(cp.Minimize(cp.sum_squares(gaps[training])), [cp.sum(w) == 1]).solve(cp.CLARABEL)
        estimates.append(gaps.value[40:].mean() - gaps.value[block].mean())
    np.testing.assert_allclose(fit.folds.att, estimates, atol=1e-5)
    rebuilt = fit.intercept + X @ fit.weights + Z @ fit.slopes
    np.testing.assert_allclose(fit.counterfactual, rebuilt)

    in_cents = with_covariates(wide, price=1e9 * price)
    same = ad.crossfit(in_cents, "A", 2001, folds=2, regressors=regressors, detrend=detrend)
    assert same.ci == pytest.approx(fit.ci)


@pytest.mark.parametrize(
    ("regressors", "message"),
    [
        ("prize", "Did you mean 'price'"),
        (["price", "price"], "repeats others"),
        (lambda controls: controls.iloc[::-1], "in order"),
        (lambda controls: "text", "must return a finite number"),
        (lambda controls: np.eye(60), "too many"),
    ],
)
def test_unusable_regressors_are_refused(wide, regressors, message):
    with pytest.raises(ad.InputError, match=message):
        ad.crossfit(with_covariates(wide, price=like(wide, 1)), "A", 2001, regressors=regressors)


# ArCo


def test_the_autoregressive_variance_is_that_of_statsmodels(wide):
    fit = ad.arco(ad.Panel.from_wide(wide), "A", 2001, hac="autoregressive")
    variances = []
    for gaps in [fit.effects.to_numpy()[:40], fit.effects.to_numpy()[40:]]:
        ols = sm.OLS(gaps[1:], sm.add_constant(gaps[:-1])).fit()
        variances.append(ols.scale / (1 - ols.params[1]) ** 2)
    assert fit.se**2 == pytest.approx(variances[0] / 40 + variances[1] / 19)


def test_the_cross_validated_penalty_is_that_of_cvxpy(wide):
    y = wide.A.to_numpy()[:20]
    X = wide.drop(columns="A").to_numpy()[:20]
    largest = np.abs((y - y.mean()) @ (X / X.std(axis=0))).max() / 20
    penalties = largest * np.geomspace(1, 1e-4, 50)

    errors = np.empty((10, 50))
    for fold in range(10):
        held_out = np.arange(20) % 10 == fold
        w = cp.Variable(5)
        penalty = cp.Parameter(nonneg=True)
        gaps = y - cp.Variable() - X @ w
        cost = penalty * (X[~held_out].std(axis=0) @ cp.abs(w))
        problem = cp.Problem(cp.Minimize(cp.sum_squares(gaps[~held_out]) / 36 + cost))
        for k, penalty.value in enumerate(penalties):
            problem.solve(cp.CLARABEL)
            errors[fold, k] = np.mean(gaps.value[held_out] ** 2)
    means = errors.mean(axis=0)
    limit = means.min() + errors[:, means.argmin()].std(ddof=1) / np.sqrt(10)

    fit = ad.arco(ad.Panel.from_wide(wide), "A", 1981, penalty="cv")
    assert fit.penalty == pytest.approx(penalties[means <= limit].max())


# Predictors


def test_a_predictor_with_gaps_is_a_mean_of_the_cells_that_exist(wide):
    price = like(wide, 1)
    price.loc[1961:1963, "A"] = np.nan
    price.loc[1970, "C"] = np.nan
    price.loc[1980] = np.nan
    panel = with_covariates(wide, price=price)
    options = {"predictors": ["price", "y"], "predictor_weights": iter([1, 1])}
    fit = ad.synth(panel, "A", 2001, **options, inference="placebo")

    means = price.loc[:2000].mean()
    assert fit.balance.treated["price"] == pytest.approx(means["A"])
    assert fit.balance.synthetic["price"] == pytest.approx(means.drop("A") @ fit.weights)
    [note] = fit.notes
    assert "Of its 39 periods, some are missing for A (3), C (1)" in note
    assert "Note" in fit.summary()
    assert ad.crossfit(panel, "A", 2001, predictors="price", predictor_weights=[1]).notes == (note,)
    with pytest.raises(ad.InputError, match="missing for A in all its periods"):
        ad.synth(panel, "A", 2001, predictors=[("price", 1961, 1963)])


def test_importances_are_chosen_on_the_training_and_validation_windows(wide):
    panel = with_covariates(wide, price=like(wide, 1), rain=like(wide, 2))
    training = [(name, 1971, 1980) for name in ["price", "rain"]]
    main = [(name, 1981, 1990) for name in ["price", "rain"]]
    study = {"treated": "A", "start": 1991, "controls": ["B", "C"]}
    fit = ad.synth(
        panel, **study, predictors=main, training_predictors=training, validation=(1981, 1990)
    )

    def validation_error(importance):
        trained = ad.synth(panel, **study, predictors=training, predictor_weights=importance)
        return np.mean(trained.effects.loc[1981:1990] ** 2)

    importance = fit.balance.importance.tolist()
    on_a_grid = [validation_error([ratio, 1]) for ratio in np.geomspace(1e-4, 1e4, 81)]
    assert np.ptp(on_a_grid) > 0.01
    assert validation_error(importance) <= min(on_a_grid) * (1 + 1e-4)
    given = ad.synth(panel, **study, predictors=main, predictor_weights=importance)
    np.testing.assert_allclose(fit.weights, given.weights, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "aic"}, "select applies only to method='hcw'"),
        ({"method": "hcw", "select": "bic"}, "select must be one of"),
        ({"method": "hcw", "select": "aic"}, "There are 38 and 19"),
        ({"method": "hcw", "select": "aic", "inference": "subsampling"}, "choice of donors"),
        ({"permutations": "all"}, "only to inference='conformal'"),
        ({"method": "augmented", "penalty": "cv"}, "penalty must be a finite number"),
        ({"validation": (1980, 1988)}, "validation needs predictors"),
        ({"predictors": ["packs per head"], "validation": 1980}, "a pair of periods"),
        ({"predictors": ["packs per head"], "validation": (1980, 1990)}, "end before the treat"),
        ({"predictors": ["packs per head"], "training_predictors": []}, "needs validation"),
    ],
)
def test_options_that_cannot_be_used_are_refused(prop99, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.synth(prop99, "California", 1989, **options)


# Synthetic DiD with several treated units


@pytest.fixture(scope="module")
def half_treated(prop99):
    untreated = prop99.select(prop99.units.drop("California"))
    return untreated, list(untreated.units[::2]), 1989


def test_too_few_controls_for_placebos_are_offered_a_way_on(half_treated):
    with pytest.raises(ad.InputError, match="inference='jackknife' or 'bootstrap'"):
        ad.sdid(*half_treated)


def test_the_jackknife_is_that_of_weighted_regressions(half_treated):
    panel, treated, start = half_treated
    fit = ad.sdid(*half_treated, inference="jackknife")
    outcomes = panel.outcomes
    changes = outcomes.loc[start:].mean() - fit.time_weights @ outcomes.loc[: start - 1]
    weights = fit.weights.reindex(panel.units, fill_value=1.0)
    X = sm.add_constant(pd.Series(panel.units.isin(treated), panel.units, float, name="treated"))

    estimates = []
    for unit in panel.units:
        regression = sm.WLS(changes.drop(unit), X.drop(unit), weights.drop(unit)).fit()
        estimates.append(regression.params["treated"])
    deviations = estimates - np.mean(estimates)
    assert fit.se**2 == pytest.approx(37 / 38 * deviations @ deviations)


def test_the_bootstrap_finds_the_spread_of_independent_units():
    values = np.random.default_rng(0).normal(size=(200, 8, 40))
    fits = [ad.sdid(panel_of(one), range(15), 5, inference="bootstrap", draws=20) for one in values]
    typical_error = np.sqrt(np.mean([fit.se**2 for fit in fits]))
    # The spread of 200 estimates is known to 5%.
    assert typical_error == pytest.approx(np.std([fit.att for fit in fits]), rel=0.15)


@pytest.mark.parametrize("inference", ["jackknife", "bootstrap"])
def test_resampling_ignores_order_and_needs_several_treated(half_treated, inference):
    panel, treated, start = half_treated
    backwards = ad.Panel.from_wide(1e6 * panel.outcomes.iloc[:, ::-1])
    fit = ad.sdid(panel, treated, start, inference=inference, draws=20)
    same = ad.sdid(backwards, treated[::-1], start, inference=inference, draws=20)
    assert same.se == pytest.approx(1e6 * fit.se)
    with pytest.warns(ad.InferenceWarning, match="2 treated units are too few"):
        ad.sdid(panel, treated[:2], start, inference=inference, draws=20)
    with pytest.raises(ad.InputError, match="2 or more treated units"):
        ad.sdid(panel, treated[0], start, inference=inference)
