"""`null=` and `alternative=`, in every test that has them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aggdid as ad

START = 2006
WITH_AN_INTERVAL = {
    "estimate": ad.estimate,
    "estimate, one control": partial(ad.estimate, controls="B"),
    "tdid": partial(ad.tdid, controls=["B", "C"]),
    "before_after": ad.before_after,
    "single_control": partial(ad.single_control, controls="B"),
    "crossfit": ad.crossfit,
    "arco": ad.arco,
    "sdid": ad.sdid,
    "normal": partial(ad.synth, method="hcw", inference="normal"),
    "subsampling": partial(ad.synth, method="msc", inference="subsampling", draws=199),
    "conformal": partial(ad.synth, method="hcw", inference="conformal"),
    "conformal, all": partial(ad.synth, method="hcw", inference="conformal", permutations="all"),
}
EVERY_TEST = WITH_AN_INTERVAL | {"placebo": partial(ad.synth, inference="placebo")}


def with_effect(wide, effect, units="A"):
    treated = wide.copy()
    treated.loc[START:, units] += effect
    return ad.Panel.from_wide(treated)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("name", EVERY_TEST)
def test_a_null_effect_is_the_same_as_taking_it_out_of_the_data(wide, name, alternative):
    test = partial(EVERY_TEST[name], treated="A", start=START, alternative=alternative)
    shifted = test(with_effect(wide, 3.0), null=3.0)
    assert shifted.pvalue == pytest.approx(test(with_effect(wide, 0.0)).pvalue)
    assert " is 3" in shifted.null
    assert shifted.alternative == alternative
    assert ("Alternative" in shifted.summary()) == (alternative != "two-sided")


@pytest.mark.parametrize(("alternative", "end"), [("greater", 0), ("less", 1)])
@pytest.mark.parametrize("name", WITH_AN_INTERVAL)
def test_a_one_sided_interval_ends_where_its_test_begins_to_reject(wide, name, alternative, end):
    panel = with_effect(wide, 3.0)
    test = partial(WITH_AN_INTERVAL[name], panel, "A", START, level=0.9, alternative=alternative)
    fit = test()
    outwards = 1 if end else -1
    assert fit.ci[1 - end] == -outwards * np.inf
    assert not any("not rejected are unbounded" in doubt for doubt in fit.warnings)
    bound = fit.ci[end]
    assert test(null=bound + outwards * 1e-6).pvalue <= 0.1 + 1e-12
    assert test(null=bound - outwards * 1e-6).pvalue > 0.1


@pytest.mark.parametrize("name", EVERY_TEST)
def test_a_one_sided_test_sees_only_its_own_side(wide, name):
    test = partial(EVERY_TEST[name], with_effect(wide, 8.0), "A", START)
    assert test(alternative="greater").pvalue <= 1 / 6
    assert test(alternative="less").pvalue > 0.8


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_tails_are_students(wide, alternative):
    fit = ad.crossfit(with_effect(wide, 1.0), "A", START, null=0.5, alternative=alternative)
    student = stats.t(df=2, loc=0.5, scale=fit.se)
    expected = student.sf(fit.att) if alternative == "greater" else student.cdf(fit.att)
    assert fit.pvalue == pytest.approx(expected)
    assert np.isfinite(fit.tradeoff().length).all()
    assert np.isfinite(fit.plot(kind="folds").get_ylim()).all()


@pytest.mark.parametrize("level", [0.3, 0.5])
def test_a_bound_at_a_low_level_agrees_with_its_pvalue(wide, level):
    test = partial(ad.estimate, with_effect(wide, 1.0), "A", START, alternative="greater")
    lower, _ = test(level=level).ci
    assert test(null=lower).pvalue == pytest.approx(1 - level)


@pytest.mark.parametrize("name", EVERY_TEST)
def test_a_backtest_keeps_the_side_and_tests_no_effect(wide, name):
    test = partial(EVERY_TEST[name], with_effect(wide, 0.0), "A", START, alternative="less")
    expected = test().backtest(draws=2).to_frame()
    pd.testing.assert_frame_equal(test(null=50.0).backtest(draws=2).to_frame(), expected)
    assert not np.isfinite(expected.ci_lower).any()


@pytest.mark.parametrize("name", EVERY_TEST)
@pytest.mark.parametrize(
    ("options", "message"),
    [({"alternative": "larger"}, "alternative must be one of"), ({"null": np.nan}, "null must be")],
)
def test_a_bad_hypothesis_is_refused(wide, name, options, message):
    with pytest.raises(ad.InputError, match=message):
        EVERY_TEST[name](with_effect(wide, 0.0), "A", START, **options)


@pytest.mark.parametrize("estimator", [ad.synth, ad.sdid])
def test_a_hypothesis_needs_an_inference(wide, estimator):
    with pytest.raises(ad.InputError, match="no hypothesis is tested"):
        estimator(with_effect(wide, 0.0), "A", START, inference=None, alternative="less")


def test_several_treated_units_and_their_contrast(wide):
    options = {"null": 2.0, "alternative": "greater"}
    fit = ad.tdid(with_effect(wide, 3.0, ["A", "B"]), ["A", "B"], START, controls="C", **options)
    assert fit.pvalue == pytest.approx(stats.norm.sf(fit.att, 2.0, fit.se))
    assert fit.by_unit.pvalue["A"] == pytest.approx(fit.estimates["A"].pvalue)
    contrast = fit.contrast({"A": 1, "B": -1}, **options)
    assert contrast.pvalue == pytest.approx(stats.norm.sf(contrast.att, 2.0, contrast.se))
    assert "The effect is 2" in contrast.summary()


@pytest.mark.parametrize("check", [ad.pretrends_test, ad.two_control_test])
def test_identification_tests_have_hypotheses_of_their_own(wide, check):
    tdid = partial(ad.tdid, with_effect(wide, 0.0), "A", START, controls=["B", "C"])
    assert check(tdid(null=9.0, alternative="less")).pvalue == check(tdid()).pvalue
    placebo = check(tdid(), null=0.5, alternative="less")
    assert placebo.pvalue == pytest.approx(stats.norm.cdf(placebo.att, 0.5, placebo.se))


def test_an_experiment_takes_a_null_effect(wide):
    plan = ad.design(with_effect(wide, 0.0), 2, fit_end=1985)
    nothing = plan.analyze(with_effect(wide, 0.0), START)
    shifted = plan.analyze(with_effect(wide, 5.0, plan.treated.index), START, null=5.0)
    assert shifted.pvalue == pytest.approx(nothing.pvalue)
    assert shifted.att == pytest.approx(nothing.att + 5)
    pd.testing.assert_frame_equal(shifted.backtest().to_frame(), nothing.backtest().to_frame())
