"""One contract for every estimator: each has every common feature. A new one joins with one line."""

import inspect
import pickle
from functools import partial
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import aggdid as ad


def shifted_mean(donors, before):
    mean = donors.mean(axis=1)
    return mean + (before - mean[: len(before)]).mean()


ESTIMATORS = {
    "estimate": partial(ad.estimate, draws=12),
    "sdid": partial(ad.sdid, draws=12),
    "synth": partial(ad.synth, method="msc", inference="placebo", draws=12),
    "crossfit": partial(ad.crossfit, method="did", draws=12),
    "arco": partial(ad.arco, draws=12),
    "tdid": partial(ad.tdid, control_weights="equal"),
    "before_after": ad.before_after,
    "single_control": partial(ad.single_control, controls="h"),
    "a user's own": partial(ad.estimator(shifted_mean), draws=12),
}
WITHOUT_A_CHOICE_OF_CONTROLS = ["before_after", "single_control"]
STARTS = {"one start": {"a": 30, "b": 30}, "staggered": {"a": 27, "b": 33}}
EFFECT = 20
SLOPE = -4

each_estimator = pytest.mark.parametrize("name", ESTIMATORS)
each_timing = pytest.mark.parametrize("starts", STARTS.values(), ids=STARTS)


def shops(starts, price_cut=0):
    """Eight like shops, whose sales depend on a price that the treated ones may cut."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [range(45), list("abcdefgh")], names=["week", "shop"]
    ).to_frame()
    table["treated"] = table["week"] >= table["shop"].map(starts)
    table["price"] = 10 + 0.2 * rng.normal(size=len(table)) - price_cut * table["treated"]
    noise = 0.2 * rng.normal(size=len(table))
    table["sales"] = 140 + SLOPE * table["price"] + EFFECT * table["treated"] + noise
    return ad.Panel(table.reset_index(drop=True), "shop", "week", "sales")


def test_every_public_estimator_is_held_to_the_contract():
    functions = {name: getattr(ad, name) for name in ad.__all__}
    estimators = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function) and "null" in inspect.signature(function).parameters
    }
    assert estimators - {"pretrends_test", "two_control_test"} <= set(ESTIMATORS)


@each_estimator
def test_the_common_arguments(name):
    parameters = inspect.signature(ESTIMATORS[name]).parameters
    assert list(parameters)[:3] == ["panel", "treated", "start"]
    common = {"treatment", "treated_weights", "controls", "pre_end", "end", "level", "covariates"}
    assert common | {"null", "alternative"} <= set(parameters)


@each_estimator
@each_timing
def test_a_treatment_column_names_the_same_study(name, starts):
    panel = shops(starts)
    by_column = ESTIMATORS[name](panel, treatment="treated")
    assert by_column.to_frame().equals(ESTIMATORS[name](panel, start=starts).to_frame())
    assert by_column.att == pytest.approx(EFFECT, abs=1)
    assert set(by_column.by_cohort.index) == set(starts.values())


@each_estimator
@each_timing
def test_a_column_of_starts_names_the_same_study(name, starts):
    table = shops(starts).outcomes.stack().rename("sales").reset_index()
    panel = ad.Panel(table.assign(first=table["shop"].map(starts)), "shop", "week", "sales")
    by_column = ESTIMATORS[name](panel, start="first")
    assert by_column.to_frame().equals(ESTIMATORS[name](panel, start=starts).to_frame())


@each_estimator
@each_timing
def test_an_end_closes_the_window(name, starts):
    sales = shops(starts).outcomes
    sales.loc[41:, ["a", "b"]] -= EFFECT
    stopped = ad.Panel.from_wide(sales)
    fit = ESTIMATORS[name](stopped, start=starts, end=40)
    cut = ESTIMATORS[name](stopped.select(end=40), start=starts)
    np.testing.assert_allclose(fit.to_frame(), cut.to_frame())
    each_its_own = ESTIMATORS[name](stopped, start=starts, end={"a": 38, "b": 40})
    cells = 39 - starts["a"] + 41 - starts["b"]
    assert each_its_own.total.att == pytest.approx(EFFECT * cells, rel=0.05)


@each_estimator
@each_timing
def test_periods_that_are_masked_for_all_are_skipped(name, starts):
    sales = shops(starts).outcomes
    sales.loc[[10, 11, 12, 40], "a"] += 500
    masked = ad.Panel.from_wide(sales).mask(start=10, end=12).mask(start=40, end=40)
    fit = ESTIMATORS[name](masked, start=starts)
    absent = ESTIMATORS[name](ad.Panel.from_wide(sales.drop([10, 11, 12, 40])), start=starts)
    np.testing.assert_allclose(fit.to_frame(), absent.to_frame())
    assert fit.att == pytest.approx(EFFECT, abs=1)
    assert "10, 11, 12, 40" in " ".join(fit.notes)
    assert "leaves out 2 of" in " ".join(fit.total.warnings)


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - {"estimate"}))
def test_the_papers_methods_refuse_any_other_hole(name):
    starts = STARTS["one start"]
    with pytest.raises(ad.InputError, match="missing for a in 10.*ad.estimate"):
        ESTIMATORS[name](shops(starts).mask("a", 10, 10), start=starts)


@each_estimator
@each_timing
def test_held_out_leads_show_an_effect_that_came_early(name, starts):
    early = shops({unit: start - 2 for unit, start in starts.items()})
    test = ad.pretrends_test(ESTIMATORS[name](early, start=starts, covariates="price"), leads=4)
    leads = test.to_frame()
    assert leads.index.tolist() == [-4, -3, -2, -1]
    assert leads["att"].tolist() == pytest.approx([0, 0, EFFECT, EFFECT], abs=1.5)
    assert (leads.loc[-2:, "ci_lower"] > 0).all()
    assert test.pvalue < 0.01


@each_estimator
@each_timing
def test_covariates_are_taken_out_and_the_paths_keep_them(name, starts):
    panel = shops(starts, price_cut=2)
    plain = ESTIMATORS[name](panel, start=starts)
    adjusted = ESTIMATORS[name](panel, start=starts, covariates="price")
    assert plain.att == pytest.approx(EFFECT - 2 * SLOPE, abs=1)
    assert adjusted.att == pytest.approx(EFFECT, abs=1)
    pd.testing.assert_series_equal(adjusted.observed, plain.observed)
    assert "The covariate 'price' moves" in " ".join(adjusted.warnings)


@each_estimator
@each_timing
def test_a_backtest_repeats_the_call_where_nothing_was_done(name, starts):
    fit = ESTIMATORS[name](shops(starts), start=starts, covariates="price", null=EFFECT)
    placebos = fit.backtest(units=list("cde"), draws=3).to_frame()
    assert len(placebos) >= 3
    assert placebos["att"].abs().max() < 1
    assert placebos["pvalue"].median() > 0.01  # Against the real null, each would be rejected.


@each_estimator
@each_timing
def test_a_placebo_in_time_finds_only_an_earlier_effect(name, starts):
    earlier = {unit: start - 8 for unit, start in starts.items()}
    first = min(earlier.values())
    nothing = ad.placebo_in_time(ESTIMATORS[name](shops(starts), start=starts), first)
    anticipated = ad.placebo_in_time(ESTIMATORS[name](shops(earlier), start=starts), first)
    assert nothing.att == pytest.approx(0, abs=1)
    assert anticipated.att == pytest.approx(EFFECT, abs=1)
    assert set(nothing.by_cohort.index) == set(earlier.values())


@each_estimator
@each_timing
def test_leaving_one_out_is_the_fit_without_that_control(name, starts):
    panel = shops(starts)
    fit = ESTIMATORS[name](panel, start=starts, treated_weights={"a": 1, "b": 3})
    if name in WITHOUT_A_CHOICE_OF_CONTROLS:
        with pytest.raises(ad.InputError, match="needs 2 or more controls"):
            ad.leave_one_out(fit)
        return
    if not fit.weights.ne(0).any():  # As the lasso may find, since the shops share no shock
        with pytest.raises(ad.InputError, match="no donor any weight"):
            ad.leave_one_out(fit)
        return
    refits = ad.leave_one_out(fit)
    donor, refit = next(iter(refits.estimates.items()))
    without = panel.select(panel.units.drop(donor))
    direct = ESTIMATORS[name](without, start=starts, treated_weights={"a": 1, "b": 3})
    assert refit.att == pytest.approx(direct.att)
    assert refits.plot().lines
    plt.close("all")


@each_estimator
@each_timing
def test_a_result_is_shown_in_every_way_and_survives_pickling(name, starts):
    fit = ESTIMATORS[name](shops(starts), start=starts)
    for kind in ["paths", "effects", "cumulative", "event"]:
        assert fit.plot(kind=kind).lines
    plt.close("all")
    assert "Effect" in fit.to_latex()
    assert fit.lift.att == pytest.approx(EFFECT / 100, abs=0.01)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "conformal", "level": 0.9},
        {"inference": "subsampling", "draws": 50},
        {"inference": "normal", "method": "hcw"},
    ],
    ids=lambda options: options["inference"],
)
def test_synths_inference_with_covariates_is_that_of_the_adjusted_outcome(options):
    panel = shops({"a": 30})
    fit = ad.synth(panel, "a", 30, covariates="price", **options)
    adjusted = panel.outcomes - fit.covariate_slopes["price"] * panel.covariate("price")
    direct = ad.synth(ad.Panel.from_wide(adjusted), "a", 30, **options)
    extras = {
        "conformal": lambda result: result.band,
        "subsampling": lambda result: result.by_subsample().to_frame()[["ci_lower", "ci_upper"]],
        "normal": lambda result: result.coefficients,
    }[options["inference"]]
    np.testing.assert_allclose(fit.ci, direct.ci)
    np.testing.assert_allclose(extras(fit), extras(direct), rtol=1e-6)


def test_a_users_estimator_is_compared_and_stress_tested(prop99):
    methods = {"Mine": ad.estimator(shifted_mean)}
    study = prop99.select(prop99.units[:12]), "California", 1989
    comparison = ad.compare(*study, methods=methods)
    assert comparison.estimates["Mine"].att == pytest.approx(ad.synth(*study, method="did").att)
    assert comparison.backtests["Mine"].trials == 11
    report = ad.stress_test(*study, methods=methods, reps=4, workers=2)
    assert report.to_frame().loc["Mine", ["failed", "backtest_failed"]].tolist() == [0, 0]


def test_a_users_interval_is_scaled_to_each_units_noise():
    estimator = ad.estimator(shifted_mean)
    covered = {"calm": [], "noisy": []}
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(size=(40, 20)) * np.geomspace(1, 10, 20)
        panel = ad.Panel.from_wide(pd.DataFrame(noise))
        for kind, unit in [("calm", 0), ("noisy", 19)]:
            lower, upper = estimator(panel, unit, 30, level=0.9).ci
            covered[kind].append(lower < 0 < upper)
    assert np.mean(covered["noisy"]) >= 0.84  # Two standard errors below the level
    assert 0.84 <= np.mean(covered["calm"]) < 1


def test_a_prediction_that_copies_the_earlier_outcomes_gets_no_shorter_interval(prop99):
    def copying(donors, before):
        return np.append(before, shifted_mean(donors, before)[len(before) :])

    honest, flattered = (
        ad.estimator(f)(prop99, "California", 1989) for f in (shifted_mean, copying)
    )
    assert flattered.rmspe == 0
    assert flattered.ci == pytest.approx(honest.ci)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda fit: SimpleNamespace(att=fit.att, ci=fit.ci),
        lambda fit: ad.Estimate(method="Theirs", att=fit.att, level=fit.level, ci=fit.ci),
    ],
    ids=["duck", "Estimate"],
)
def test_compare_takes_another_programs_numbers(prop99, wrap):
    def theirs(panel, treated, start, *, controls, pre_end, level):
        return wrap(ad.sdid(panel, treated, start, controls=controls, pre_end=pre_end, level=level))

    study = prop99.select(prop99.units[:8]), "California", 1989
    methods = {"Theirs": theirs, "Ours": ad.sdid, "Number": lambda *_, **__: 1.0}
    methods["Text"] = lambda *_, **__: "one"
    comparison = ad.compare(*study, methods=methods)
    table = comparison.to_frame()[["att", "ci_lower", "backtest_miss_rate", "backtest_trials"]]
    assert table.loc["Theirs"].tolist() == table.loc["Ours"].tolist()
    assert "ad.estimator" in comparison.failures["Text"]
    assert ad.table(comparison).to_frame().loc["Effect", "Number"] == "1"
    assert comparison.plot().lines
    plt.close("all")
    with pytest.raises(ad.InputError, match="numbers alone"):
        _ = comparison.estimates["Theirs"].lift
