"""Weights for treated units, covariates, and arguments that must not be read as something else."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import aggdid as ad

WEIGHTS = {"a": 9.0, "b": 1.0}
CONTROLS = list("cdefg")


@pytest.fixture(scope="module")
def table():
    """Seven units over 30 periods. From 20, a gains 10 and b gains 0.4."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([list("abcdefg"), range(30)], names=["unit", "t"])
    table = table.to_frame(index=False)
    table["x"] = rng.normal(size=210)
    table["z"] = rng.normal(size=210)
    table["people"] = table["unit"].map(WEIGHTS).fillna(5) * np.where(
        table["t"] < 20, 1, table["t"]
    )
    table["effect"] = table["unit"].map({"a": 10, "b": 0.4}).fillna(0) * (table["t"] >= 20)
    common = np.tile(rng.normal(size=30).cumsum(), 7)
    table["y"] = 50 + common + 2 * table["x"] + table["effect"] + 0.3 * rng.normal(size=210)
    return table


def panel_of(table):
    return ad.Panel(table, "unit", "t", "y")


@pytest.fixture(scope="module")
def panel(table):
    return panel_of(table)


ESTIMATORS = {
    "estimate": ad.estimate,
    "sdid": ad.sdid,
    "jackknife": partial(ad.sdid, inference="jackknife"),
    "bootstrap": partial(ad.sdid, inference="bootstrap", draws=20),
    "synth": partial(ad.synth, inference="placebo"),
    "predictors": partial(ad.synth, predictors=["x", "z", "y"], predictor_weights=[1, 1, 1]),
    "crossfit": partial(ad.crossfit, regressors="x"),
    "arco": ad.arco,
    "tdid": partial(ad.tdid, controls="c", covariates="x"),
    "before_after": partial(ad.before_after, covariates="x"),
    "single_control": partial(ad.single_control, controls="c"),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_weights_give_the_weighted_effect(table, panel, name):
    call = partial(ESTIMATORS[name], treated=["b", "a"], start=20, treated_weights=WEIGHTS)
    fit = call(panel)
    untreated = call(panel_of(table.eval("y = y - effect")))
    assert fit.att - untreated.att == pytest.approx(0.9 * 10 + 0.1 * 0.4)
    assert "a (0.900), b (0.100)" in fit.summary()
    assert fit.total.att == pytest.approx(10 * 10 * fit.att)


@pytest.mark.parametrize("name", ["synth", "predictors", "crossfit", "arco", "before_after"])
def test_weighted_units_are_their_weighted_mean(table, panel, name):
    by_unit = table.set_index(["unit", "t"])
    mean = (0.9 * by_unit.loc["a"] + 0.1 * by_unit.loc["b"]).reset_index().assign(unit="a")
    merged = panel_of(pd.concat([mean, table.query("unit in @CONTROLS")]))
    weighted = ESTIMATORS[name](panel, ["a", "b"], 20, treated_weights=WEIGHTS)
    assert weighted.att == pytest.approx(ESTIMATORS[name](merged, "a", 20).att)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_equal_weights_change_nothing(panel, name):
    plain = ESTIMATORS[name](panel, ["a", "b"], 20)
    equal = ESTIMATORS[name](panel, ["a", "b"], 20, treated_weights=[3, 3])
    pd.testing.assert_frame_equal(equal.to_frame(), plain.to_frame())


@pytest.mark.parametrize("name", ["estimate", "sdid", "synth"])
def test_placebos_have_the_same_weights(panel, name):
    """With nearly all the weight on one unit, a placebo is as noisy as one control."""
    fit = ESTIMATORS[name](panel, ["a", "b"], 20, treated_weights=[1, 1e-9])
    row = fit.backtest().to_frame().set_index("unit").loc["d, c"]
    alone = ESTIMATORS[name](panel, "d", 20, controls=list("efg"))
    assert row["att"] == pytest.approx(alone.att)
    own = {"estimate": lambda: fit.placebos["att"]["d, c"], "sdid": lambda: fit.placebo_effects[4]}
    own["synth"] = lambda: fit.placebos["d, c"].loc[20:].mean()
    if name == "estimate":  # Its placebos share the priors that all the controls taught.
        assert abs(own[name]() - alone.att) < abs(fit.placebos["att"]["c, d"] - alone.att) / 3
    else:
        assert own[name]() == pytest.approx(alone.att)


@pytest.mark.parametrize(
    "given", [[1, 9], np.array([1, 9]), pd.Series(WEIGHTS | {"c": 4}), "people"], ids=repr
)
def test_weights_come_in_many_forms(panel, given):
    expected = ad.sdid(panel, ["a", "b"], 20, treated_weights=WEIGHTS)
    assert ad.sdid(panel, ["b", "a"], 20, treated_weights=given).ci == pytest.approx(expected.ci)


def test_checks_and_comparisons_keep_the_weights(panel):
    study = {"treated": ["b", "a"], "treated_weights": [1, 9]}
    fit = ad.synth(panel, start=20, **study)
    early = ad.synth(panel.select(end=19), start=15, **study)
    assert ad.placebo_in_time(fit, 15).att == pytest.approx(early.att)
    compared = ad.compare(panel, start=20, methods="SC, placebo", backtest=False, **study)
    assert compared.estimates["SC, placebo"].att == pytest.approx(fit.att)
    joint = ad.tdid(panel, start=20, controls="c", **study)
    assert joint.ci == pytest.approx(joint.contrast({"a": 0.9, "b": 0.1}).ci)
    assert joint.backtest(units=list("defg")).trials == 12
    varied = ad.sensitivity(panel, start=20, controls="c", **study)
    assert varied.to_frame()["att"].iloc[0] == pytest.approx(joint.att)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a": 1}, "no value for b"),
        ({"a": 1, "b": np.nan}, "no value for b"),
        ([1, 0], "for 'b' must be above 0"),
        ([1, -1], "for 'b' must be above 0"),
        ([1, 2, 3], "each of the 2 treated"),
        ({1, 2}, "each of the 2 treated"),
        (pd.Series([1, 2, 3], list("aab")), "more than once"),
    ],
)
def test_faulty_weights_are_refused(panel, given, message):
    with pytest.raises(ad.InputError, match=message):
        ad.estimate(panel, ["a", "b"], 20, treated_weights=given)


@pytest.mark.parametrize(
    "call",
    [
        lambda panel: ad.synth(panel, {"a": 0.9, "b": 0.1}, 20),
        lambda panel: ad.tdid(panel, {"a": 0.9, "b": 0.1}, 20),
        lambda panel: ad.synth(panel, "a", 20, controls={"c": 0.5, "d": 0.5}),
        lambda panel: ad.synth(panel, "a", 20, predictors={"x": (0, 5)}),
        lambda panel: ad.crossfit(panel, "a", 20, regressors=panel.outcomes.assign(x=1)[["x"]]),
        lambda panel: ad.crossfit(panel, "a", 20).tradeoff({2: "two"}),
        lambda panel: ad.tdid(panel, "a", 20, controls="c", covariates={"x": 1}),
        lambda panel: ad.sdid(panel, "a", 20, covariates={"x": 1}),
        lambda panel: ad.design(panel, 2, fit_end=15, include={"a": 0.5}),
        lambda panel: ad.design(panel, 2, fit_periods={3: 1.0, 4: 2.0}),
        lambda panel: ad.design_frontier(panel, {1: 2}, fit_end=15),
        lambda panel: panel.select({"a": "Ayr"}),
    ],
)
def test_values_are_never_ignored(panel, call):
    with pytest.raises(ad.InputError, match="values would be ignored"):
        call(panel)


def test_none_means_no_covariates(panel):
    for estimator in [ad.estimate, ad.sdid, ad.before_after, partial(ad.tdid, controls="c")]:
        assert estimator(panel, "a", 20, covariates=None).att == estimator(panel, "a", 20).att
    assert ad.crossfit(panel, "a", 20, regressors=None).att == ad.crossfit(panel, "a", 20).att
    design = partial(ad.design, panel, 2, fit_end=15)
    assert design(covariates=None).loss == design().loss
    with pytest.raises(ad.InputError, match="None is not one"):
        ad.sdid(panel, "a", 20, covariates=["x", None])


def test_a_series_is_a_list_of_units_only_if_it_has_no_value_for_each(panel):
    numbered = ad.Panel.from_wide(panel.outcomes.set_axis(pd.RangeIndex(7, name="shop"), axis=1))
    for by_unit in [pd.Series({1: 3, 2: 5}), pd.Series({4: 1.0})]:
        with pytest.raises(ad.InputError, match="a value for each.*treated_weights"):
            ad.synth(numbered, by_unit, 20)
    with pytest.raises(ad.InputError, match="not True and False"):
        ad.synth(numbered, [True, False], 20)
    expected = ad.synth(numbered, [3, 5], 20).att
    for column in [pd.Series([3, 5]), pd.Series([3, 5], [1, 2], name="shop")]:
        assert ad.synth(numbered, column, 20).att == expected


def test_labelled_importances_are_matched_by_label(panel):
    call = partial(ad.synth, panel, "a", 20, predictors=[("x", 0, 9), "z", "y"])
    expected = call(predictor_weights=[1, 20, 300])
    for given in [{"y": 300, "x": 1, "z": 20}, expected.balance["importance"][::-1]]:
        assert call(predictor_weights=given).att == pytest.approx(expected.att)
    with pytest.raises(ad.InputError, match="name each predictor"):
        call(predictor_weights=pd.Series({"p": 1, "q": 2, "r": 3}))
    with pytest.raises(ad.InputError, match="a set has none"):
        call(predictor_weights={1, 20, 300})


def test_an_iterator_serves_every_call_that_needs_it(panel):
    def results(kind):
        yield ad.sensitivity(panel, kind("a"), 20, controls=kind("c"), covariates=kind("x"))
        yield ad.tdid(panel, kind("ab"), 20, controls=kind("cd"))
        yield ad.sdid(panel, start={"a": 20, "b": 22}, controls=kind(CONTROLS))
        yield ad.design_frontier(panel, kind([1, 2]), fit_end=15, exclude=kind("abcd"))
        yield ad.design_options(panel, [1, 2], [2], fit_end=9, exclude=kind("abcd"), level=0.8)

    for once, often in zip(results(iter), results(list), strict=True):
        pd.testing.assert_frame_equal(once.to_frame(), often.to_frame())


@pytest.mark.parametrize("estimator", [ad.estimate, ad.sdid])
@pytest.mark.parametrize("start", [{"a": 20}, {"a": 20, "b": 23}], ids=["one", "staggered"])
def test_covariates_are_projected_out_as_by_statsmodels(table, panel, estimator, start):
    call = partial(estimator, start=start, controls=CONTROLS)
    fit = call(panel, covariates=["x", "z"])
    regression = smf.ols("y ~ x + z + C(unit) + C(t)", table.query("unit in @CONTROLS")).fit()
    slopes = regression.params[["x", "z"]]
    assert fit.covariate_slopes.to_dict() == pytest.approx(slopes.to_dict())

    by_hand = call(panel_of(table.assign(y=table["y"] - table[["x", "z"]] @ slopes)))
    assert fit.ci == pytest.approx(by_hand.ci)
    assert fit.effects.tolist() == pytest.approx(by_hand.effects.tolist())
    assert fit.observed.tolist() == pytest.approx(call(panel).observed.tolist())
    assert np.ptp(fit.ci) < np.ptp(call(panel).ci) / 2


def test_with_one_control_the_slopes_come_from_before_the_start(table, panel):
    fit = ad.estimate(panel, "a", 20, controls="c", covariates="x")
    untreated = table.query("unit in ['a', 'c'] and t < 20")
    regression = smf.ols("y ~ x + C(unit) + C(t)", untreated).fit()
    assert fit.covariate_slopes["x"] == pytest.approx(regression.params["x"])
    assert "before the first start" in fit.notes[0]


def test_refits_estimate_the_slopes_afresh(panel):
    call = partial(ad.estimate, covariates="x")
    fit = call(panel, "a", 20, controls=CONTROLS)
    placebo = call(panel, "c", 20, controls=CONTROLS[1:])
    assert fit.backtest().to_frame()["att"].iloc[0] == pytest.approx(placebo.att)
    early = call(panel.select(end=19), "a", 15, controls=CONTROLS)
    assert ad.placebo_in_time(fit, 15).att == pytest.approx(early.att)


@pytest.mark.parametrize("covariate", ["t * 1e9", "x * 3", "0 * x", "1.0 * (unit == 'c')"])
def test_a_covariate_with_no_slope_is_refused(table, covariate):
    panel = panel_of(table.assign(w=table.eval(covariate, engine="python")))
    named = "each of 'x', 'w'" if covariate == "x * 3" else "'w', which never changes"
    with pytest.raises(ad.InputError, match=f"can't give a slope for {named}"):
        ad.sdid(panel, "a", 20, covariates=["x", "w"])
