"""Lifts, totals and returns; repairs that straddle the start; and pickling."""

import ast
import pickle
import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import aggdid as ad


@pytest.fixture(scope="module")
def untreated():
    """Eight shops of very different sizes that grow together, with almost no noise."""
    rng = np.random.default_rng(0)
    common = np.exp(0.02 * np.arange(40) + 0.1 * rng.normal(size=40))
    sizes = [10, 40, 5, 15, 20, 30, 50, 60]
    sales = np.outer(common, sizes) * np.exp(1e-5 * rng.normal(size=(40, 8)))
    return pd.DataFrame(sales, columns=list("abcdefgh"))


def treated(untreated, starts, lift=0.2):
    sales = untreated.copy()
    for unit, start in starts.items():
        sales.loc[start:, unit] *= 1 + lift
    return sales


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("starts", [{"a": 30}, {"a": 30, "b": 30}, {"a": 25, "b": 32}], ids=str)
@pytest.mark.parametrize("weights", [None, {"a": 300, "b": 2}], ids=["equal", "weighted"])
def test_lift_and_total_are_the_true_ones(untreated, logged, starts, weights):
    sales = treated(untreated, starts)
    panel = ad.Panel.from_wide(sales)
    call = partial(ad.sdid, panel.log(), draws=5) if logged else partial(ad.synth, panel)
    fit = call(start=starts, treated_weights=weights)
    gains = (sales - untreated).sum()[list(starts)]
    total = gains.sum() if weights is None else gains @ pd.Series(weights)[list(starts)]
    assert fit.lift.att == pytest.approx(0.2, rel=1e-3)
    assert fit.total.att == pytest.approx(total, rel=1e-3)
    assert fit.return_on(50).att == pytest.approx(total / 50, rel=1e-3)
    running = fit.plot(kind="cumulative").lines[2]  # After the start and the zero line
    assert running.get_ydata()[-1] == pytest.approx(fit.total.att)
    plt.close("all")


def test_the_total_of_a_logged_outcome_follows_an_effect_that_varies(untreated):
    sales = untreated.copy()
    sales.loc[30:, "a"] *= np.linspace(1, 3, 10)
    fit = ad.sdid(ad.Panel.from_wide(sales).log(), "a", 30)
    assert fit.total.att == pytest.approx((sales - untreated)["a"].sum(), rel=1e-3)


@pytest.mark.parametrize("logged", [False, True])
def test_each_end_of_an_interval_undoes_to_the_same_counterfactual(prop99, logged):
    fit = ad.estimate(prop99.log() if logged else prop99, "California", 1989)
    sales = prop99.outcomes.loc[1989:, "California"]
    for effect, lift, total in zip(fit.ci, fit.lift.ci, fit.total.ci, strict=True):
        path = fit.counterfactual.loc[1989:] - (effect - fit.att)
        counterfactual = np.exp(path) if logged else path
        assert total == pytest.approx((sales - counterfactual).sum())
        ratio = np.exp(np.log(sales / counterfactual).mean()) if logged else None
        assert 1 + lift == pytest.approx(ratio or sales.sum() / counterfactual.sum())


def test_the_total_of_logged_units_counts_each_ones_own_effect(untreated):
    sales = treated(untreated, {"a": 30}, lift=0.5)
    fit = ad.sdid(ad.Panel.from_wide(sales).log(), ["a", "h"], 30)
    assert fit.total.att == pytest.approx((sales - untreated)["a"].sum(), rel=1e-3)
    assert "weighted by size" in fit.total.inference


def test_a_total_of_means_says_so_and_keeps_the_estimates_warnings(daily):
    fit = ad.synth(ad.Panel.from_wide(daily).aggregate("week"), "a", "2021-05-20")
    assert "how='sum'" in fit.total.warnings[0]
    assert fit.lift.warnings == fit.total.warnings[1:] == fit.warnings
    assert "%" in ad.table([fit, fit.lift, fit.total]).to_frame().loc["Effect"].iloc[1]


def test_open_and_absent_intervals_stay_so(prop99):
    one_sided = ad.sdid(prop99, "California", 1989, alternative="greater")
    assert one_sided.lift.ci[1] == one_sided.total.ci[1] == np.inf
    assert ad.sdid(prop99, "California", 1989, alternative="less").lift.ci[0] == -1
    point = ad.synth(prop99, "California", 1989)
    assert point.lift.ci is point.total.ci is point.return_on(1).ci is None


@pytest.mark.parametrize("shift", [76, 200])
@pytest.mark.parametrize("estimator", [ad.estimate, ad.synth])
def test_lift_is_refused_near_zero_and_below(prop99, estimator, shift):
    fit = estimator(ad.Panel.from_wide(prop99.outcomes - shift), "California", 1989)
    with pytest.raises(ad.InputError, match="negative or near zero"):
        _ = fit.lift
    assert fit.total.att == pytest.approx(12 * fit.att)


def test_the_panel_remembers_its_logarithm(prop99):
    expected = ad.sdid(prop99.log(), "California", 1989).lift.att
    renamed = prop99.log().rename("y").select(start=1970).interpolate().drop_incomplete()
    assert ad.sdid(renamed, "California", 1989).lift.att == expected

    came_logged = ad.Panel.from_wide(np.log(prop99.outcomes), "ln_sales")
    assert "already=True" in ad.sdid(came_logged, "California", 1989).lift.warnings[0]
    assert ad.sdid(came_logged.log(already=True), "California", 1989).lift.att == expected
    with pytest.raises(ad.InputError, match="sum of logarithms"):
        _ = ad.sdid(prop99.log().aggregate(2, how="sum"), "California", 1990).total


@pytest.mark.parametrize("option", [{"lags": 1}, {"difference": True}, {"post_weights": "linear"}])
def test_tdid_has_no_total_for_another_estimand(prop99, option):
    with pytest.raises(ad.InputError, match="no lift or total"):
        _ = ad.tdid(prop99, "California", 1989, controls="Montana", **option).total


@pytest.mark.parametrize("inference", ["permutation", "robust"])
def test_a_design_has_a_lift_and_a_total(walmart, inference):
    plan = ad.design(walmart, 2, fit_end="2011-12-30")
    units = plan.treated.index

    def analysed(sales):
        return plan.analyze(ad.Panel.from_wide(sales), "2012-07-20", inference=inference)

    sales = walmart.outcomes
    sales.loc["2012-07-20":, units] += 1e5
    result = analysed(sales)
    assert result.total.att - analysed(walmart.outcomes).total.att == pytest.approx(2 * 15 * 1e5)
    counterfactual = result.counterfactual.loc["2012-07-20":].mean()
    assert result.lift.att == pytest.approx(result.att / counterfactual)
    assert ("ad.estimate" in result.lift.inference) == (inference == "permutation")
    assert "all 2 treated units" in result.total.estimand


def remedy_in(fit):
    """The arguments that the result's first warning recommends."""
    found = re.findall(r"(pre_end|start)=('[^']+'|\{.*?\})", fit.warnings[0])
    return {name: ast.literal_eval(value) for name, value in found}


@pytest.fixture(scope="module")
def daily():
    """Shop a gains 50 from Thursday 20 May."""
    days = pd.date_range("2021-01-04", periods=210)
    noise = np.random.default_rng(0).normal(size=(210, 4))
    sales = pd.DataFrame(100 + 0.01 * noise, days, list("abcd"))
    sales.loc["2021-05-20":, "a"] += 50
    return sales


STRADDLED = [ad.estimate, ad.sdid, ad.synth, ad.crossfit, ad.arco, ad.tdid, ad.before_after]


@pytest.mark.parametrize("estimator", STRADDLED)
@pytest.mark.parametrize("lost", [("05-10", "05-19"), ("05-20", "05-30"), ("05-15", "05-25")])
def test_interpolation_across_the_start_warns_with_a_remedy(daily, estimator, lost):
    sales = daily.copy()
    sales.loc[f"2021-{lost[0]}" : f"2021-{lost[1]}", "a"] = np.nan
    panel = ad.Panel.from_wide(sales).interpolate().select(start="2021-02").interpolate()
    fit = estimator(panel, "a", "2021-05-20")
    assert "of a was interpolated across its start" in fit.warnings[0]
    mended = estimator(panel, "a", **{"start": "2021-05-20"} | remedy_in(fit))
    assert mended.att == pytest.approx(50, abs=0.05)
    assert "interpolated" not in " ".join(mended.warnings)


def test_interpolation_elsewhere_is_no_cause_for_doubt(daily):
    sales = daily.copy()
    sales.loc["2021-05-15":"2021-05-18", "a"] = np.nan
    sales.loc["2021-05-15":"2021-05-25", "b"] = np.nan
    assert not ad.estimate(ad.Panel.from_wide(sales).interpolate(), "a", "2021-05-20").warnings


def test_interpolation_is_remembered_through_aggregation(daily):
    def weekly(*lost):
        sales = daily.drop(pd.to_datetime(list(lost)))
        return ad.Panel.from_wide(sales).interpolate().aggregate("week")

    assert "interpolated" in ad.estimate(weekly("2021-05-16"), "a", "2021-W20").warnings[0]
    assert not ad.estimate(weekly("2021-05-15", "2021-05-18"), "a", "2021-W20").warnings


@pytest.mark.parametrize("estimator", STRADDLED)
def test_a_start_inside_a_week_warns_with_a_remedy(daily, estimator):
    weekly = ad.Panel.from_wide(daily).aggregate("week")
    fit = estimator(weekly, "a", "2021-05-20")
    assert "falls inside 2021-W20" in fit.warnings[0]
    assert estimator(weekly, "a", **remedy_in(fit)).att == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize(
    ("dates", "warned"),
    [
        ({"start": "2021-05-17"}, False),
        ({"start": "2021-W20"}, False),
        ({"start": "2021-05"}, True),
        ({"start": "2021-W21", "pre_end": "2021-05-16"}, False),
        ({"start": "2021-W21", "pre_end": "2021-05-19"}, True),
    ],
)
def test_only_a_date_inside_a_period_warns(daily, dates, warned):
    aggregated = ad.Panel.from_wide(daily).aggregate("week")
    for panel in [aggregated, ad.Panel.from_wide(aggregated.outcomes)]:
        assert ("falls inside" in " ".join(ad.synth(panel, "a", **dates).warnings)) == warned


def test_the_first_trading_day_begins_its_month(daily):
    monthly = ad.Panel.from_wide(daily[daily.index.day_of_week < 5]).aggregate("month")
    assert "falls inside" not in " ".join(ad.synth(monthly, "a", "2021-05-03").warnings)


@pytest.mark.parametrize("kind", [int, bool, str])
def test_a_column_leaves_out_the_week_that_is_partly_treated(daily, kind):
    table = daily.rename_axis(index="day", columns="shop").stack().rename("y").reset_index()
    table["law"] = (table["y"] > 125).astype(kind)
    fit = ad.estimate(ad.Panel(table, "shop", "day", "y").aggregate("week"), treatment="law")
    assert fit.att == pytest.approx(50, abs=0.05)
    assert "2021-W20, which is left out" in fit.warnings[0]


def test_a_design_warns_of_a_start_inside_a_week(daily):
    weekly = ad.Panel.from_wide(daily).aggregate("week")
    plan = ad.design(weekly, 1, fit_end="2021-W08")
    sales = daily[["b", "c", "d"]].assign(a=daily["b"].iloc[::-1].to_numpy())
    sales.loc["2021-05-20":, plan.treated.index] += 50
    weekly = ad.Panel.from_wide(sales).aggregate("week")
    mended = plan.analyze(weekly, **remedy_in(plan.analyze(weekly, "2021-05-20")))
    assert mended.att == pytest.approx(50, abs=0.05)
    assert mended.backtest().to_frame()["att"].abs().max() < 0.05


@pytest.mark.parametrize("lost", [("05-25", "05-31"), ("05-30", "06-05")])
@pytest.mark.parametrize("by_column", [False, True])
def test_the_remedy_keeps_staggered_starts_apart(daily, lost, by_column):
    sales = daily.copy()
    sales.loc["2021-06-01":, "b"] += 50
    table = sales.rename_axis(index="day", columns="shop").stack().rename("y").reset_index()
    table["law"] = table["y"] > 125
    is_lost = table["day"].between(*(f"2021-{day}" for day in lost)) & (table["shop"] == "b")
    panel = ad.Panel(table.assign(y=table["y"].mask(is_lost)), "shop", "day", "y").interpolate()
    dates = {"treatment": "law"} if by_column else {"start": {"a": "2021-05-20", "b": "2021-06-01"}}
    remedy = remedy_in(ad.synth(panel, **dates))
    mended = ad.synth(panel, **(remedy if "start" in remedy else dates | remedy))
    assert mended.by_cohort["att"].tolist() == pytest.approx([50, 50], abs=0.05)


def test_every_kind_of_result_survives_pickling(prop99):
    panel = prop99.select(prop99.units[:8])
    study = panel, "California", 1989
    plan = ad.design(panel, 2, fit_end=1979)
    tdid = ad.tdid(*study, controls=["Colorado", "Idaho"], lags=1)
    fit = ad.estimate(*study)
    inferences = [None, "placebo", "conformal", "subsampling", "normal"]
    results = [
        *[panel, panel.gaps(), plan, fit, fit.lift, fit.total, fit.backtest(), fit.summary()],
        *[ad.synth(*study, method="hcw", inference=name, draws=20) for name in inferences],
        ad.synth(*study, predictors=[("packs per head", 1975), "packs per head"]),
        *[ad.sdid(*study), ad.crossfit(*study), ad.arco(*study), ad.before_after(*study)],
        *[tdid, tdid.long_run, tdid.overidentification, tdid.diagnostics("Idaho")],
        *[ad.pretrends_test(tdid), ad.sensitivity(*study, controls="Idaho")],
        ad.tdid(panel, start={"California": 1989, "Idaho": 1985}, controls="Colorado"),
        *[ad.leave_one_out(fit), ad.table([fit]), ad.compare(*study, methods="ArCo")],
        *[plan.analyze(panel, 1989), plan.power(panel), ad.randomized(panel, 2, 1989, draws=5)],
        ad.design_frontier(panel, [1], fit_end=1979),
        ad.design_options(panel, [1], [2], fit_end=1979),
        ad.stress_test(*study, reps=2, methods="ArCo", workers=1),
        ad.simulate(ad.processes.koumou_tsyawo(), ad.tdid, reps=2, workers=1),
    ]
    for result in results:
        restored = pickle.loads(pickle.dumps(result))
        assert repr(restored) == repr(result)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("koumou_tsyawo", "<lambda>"),
        ("chernozhukov_wuthrich_zhu", "process"),
        ("li_shankar", "process"),
        ("abadie_zhao", "process"),
    ],
)
def test_a_process_survives_pickling_under_the_name_of_its_checkpoints(name, label):
    process = getattr(ad.processes, name)()
    restored = pickle.loads(pickle.dumps(process))
    first, second = (each(np.random.default_rng(0))[0] for each in (process, restored))
    assert first.outcomes.equals(second.outcomes)
    assert restored.__name__ == label
