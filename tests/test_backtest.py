"""A backtest's rows are the calls that a user would make by hand."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import aggdid as ad

CALLS = {
    "estimate": ad.estimate,
    "sdid": ad.sdid,
    "sdid alone": partial(ad.sdid, inference=None),
    "arco": partial(ad.arco, hac=1),
    "crossfit": partial(ad.crossfit, method="classo", folds=4, detrend=True, leftover="drop"),
    "synth": partial(ad.synth, method="augmented"),
    "placebo": partial(ad.synth, inference="placebo"),
    "conformal": partial(ad.synth, inference="conformal"),
    "subsampling": partial(ad.synth, method="msc", inference="subsampling", draws=99, seed=3),
    "normal": partial(ad.synth, method="hcw", inference="normal"),
    "tdid": partial(ad.tdid, lags=1, post_weights="linear"),
    "before-after": partial(ad.before_after, trend=1),
}


def assert_row_is(row, fit):
    expected = [
        fit.att,
        *(fit.ci or (np.nan, np.nan)),
        np.nan if fit.pvalue is None else fit.pvalue,
    ]
    np.testing.assert_allclose([row.att, row.ci_lower, row.ci_upper, row.pvalue], expected)
    assert row.warned == bool(fit.warnings)


@pytest.mark.parametrize("name", CALLS)
def test_each_row_is_that_very_call(wide, name):
    call = partial(CALLS[name], level=0.8)
    wide.loc[2009:, "A"] += 1000  # It must reach no placebo.
    panel = ad.Panel.from_wide(wide)
    fit = call(panel, "A", 2009, pre_end=2006)
    table = pickle.loads(pickle.dumps(fit)).backtest().to_frame()

    by_unit = table[table.kind == "unit"]
    assert by_unit.unit.tolist() == ([] if name == "before-after" else list("BCDEF"))
    for row in by_unit.itertuples():
        assert_row_is(row, call(panel.select(list("BCDEF")), row.unit, 2009, pre_end=2006))

    by_date = table[table.kind == "date"]
    assert len(by_date) >= 5 and by_date.start.max() + 11 == 2006
    for row in by_date.itertuples():
        earlier = panel.select(end=row.start + 11)
        assert_row_is(row, call(earlier, "A", row.start, pre_end=row.start - 3))


def test_the_sentence_counts_the_misses(prop99):
    report = ad.crossfit(prop99, "California", 1989, level=0.9).backtest()
    table = report.to_frame()
    missed = (table.ci_lower > 0) | (table.ci_upper < 0)
    assert (table.missed == missed).all() and (table.kind == "unit").all()
    assert report.miss_rate == missed.mean()
    assert f"in {missed.sum()} of 38 placebos" in repr(report) and "too often" in report.conclusion
    assert report.conclusion.split(",")[0] in report._repr_html_()
    assert len(report.plot(Figure().subplots()).get_yticks()) == 38
    assert "Chance can account" in ad.estimate(prop99, "California", 1989).backtest().conclusion
    assert "no interval" in ad.synth(prop99, "California", 1989).backtest().conclusion


@pytest.mark.parametrize("name", ["estimate", "crossfit", "placebo", "subsampling", "normal"])
def test_placebos_are_tested_for_no_effect_whatever_the_null(wide, name):
    call = partial(CALLS[name], ad.Panel.from_wide(wide), "A", 2009)
    report = call(null=5.0).backtest()
    pd.testing.assert_frame_equal(report.to_frame(), call().backtest().to_frame())
    assert "as small as" not in report.conclusion


def test_other_units_can_be_named(prop99):
    fit = ad.tdid(prop99, "California", 1989, controls="Montana")
    assert set(fit.backtest().to_frame().kind) == {"date"}
    report = fit.backtest(units=prop99.units.drop("California"))
    table = report.to_frame().set_index("unit")
    assert_row_is(table.loc["Utah"], ad.tdid(prop99, "Utah", 1989, controls="Montana"))
    assert "1 or more controls" in table.note["Montana"] and report.trials == 37
    assert "1 more could not be run" in report.conclusion
    with pytest.raises(ad.InputError, match="California is treated"):
        fit.backtest(units=["California", "Utah"])


def test_a_sample_of_placebos(prop99):
    fit = ad.crossfit(prop99, ["California", "Nevada"], 1989)
    table = fit.backtest(draws=5).to_frame()
    controls = prop99.select(prop99.units.drop(["California", "Nevada"]))
    assert len(table) == 5 and not table.equals(fit.backtest(draws=5, seed=1).to_frame())
    for row in table.itertuples():
        assert_row_is(row, ad.crossfit(controls, row.unit.split(", "), 1989))


def test_staggered_units_keep_their_dates(wide):
    panel = ad.Panel.from_wide(wide)
    table = ad.tdid(panel, ["A", "B"], {"A": 2000, "B": 2005}, lags=1).backtest().to_frame()
    by_hand = ad.tdid(panel, ["C", "D"], {"C": 2000, "D": 2005}, controls=["E", "F"], lags=1)
    assert_row_is(table.set_index("unit").loc["C, D"], by_hand)
    last = table.iloc[-1]
    assert_row_is(
        last,
        ad.tdid(panel.select(end=1999), ["A", "B"], last.start, pre_end=last.start - 6, lags=1),
    )


def test_a_design_is_backtested_in_its_blank_periods(wide):
    panel = ad.Panel.from_wide(wide)
    plan = ad.design(panel, 2, fit_end=1980)
    result = plan.analyze(panel, 2016, level=0.8)
    table = result.backtest().to_frame()
    assert table.start.between(1990, 2011).all()
    for row in table.itertuples():
        assert_row_is(row, plan.analyze(panel.select(end=row.start + 4), row.start, level=0.8))


def test_a_backtest_that_cannot_run_says_why(wide):
    panel = ad.Panel.from_wide(wide)
    with pytest.raises(ad.InputError, match="units="):
        ad.synth(panel, "A", 1963, controls="B").backtest()
    with pytest.raises(ad.InputError, match="No placebo could be run.*post-treatment"):
        ad.arco(panel, "A", 1970, controls="B").backtest()


def test_compare_and_the_stress_test_use_the_same_backtest(prop99):
    methods = ["SC, cross-fitted", "Robust estimate"]
    study = prop99, "California", 1989
    rates = [ad.crossfit(*study).backtest().miss_rate, ad.estimate(*study).backtest().miss_rate]
    comparison = ad.compare(*study, methods=methods)
    assert comparison.to_frame().backtest_miss_rate.tolist() == rates
    assert "of 38 placebos" in comparison.summary()
    assert not ad.compare(*study, methods=methods, backtest=False).backtests

    report = ad.stress_test(*study, methods=methods, reps=40, workers=1)
    assert report.to_frame().backtest_miss_rate.tolist() == rates
    assert repr(report).splitlines()[-1].startswith("Recommendation: use 'Robust estimate'")


def test_a_stress_test_survives_a_users_failing_method(wide):
    def fragile(panel, treated, start, level):
        if treated == "C":
            raise ZeroDivisionError
        return 0.0

    methods = {("mine", 1): fragile, ("mine", 2): fragile}
    report = ad.stress_test(ad.Panel.from_wide(wide), "A", 2009, methods=methods, reps=5, workers=1)
    assert report.to_frame().backtest_failed.tolist() == [1, 1]
    assert "none of these" in report.conclusion and "ad.estimate" in report.conclusion
