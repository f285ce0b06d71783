"""Every figure of every estimator, against panels whose true effect is known.

Only the public interface is used. There is almost no noise, so each check is nearly exact.
A new estimator joins with one line in `METHODS`.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import aggdid as ad


class Method(NamedTuple):
    call: Callable
    staggered: bool = True  # Whether it takes several starts. If not, it must refuse them.
    controls: list[str] | None = None
    time_effects: bool = True  # Whether it allows for shocks that all units share
    constant_effect: bool = False  # Whether its interval assumes one


def shifted_mean(donors, before):
    mean = donors.mean(axis=1)
    return mean + (before - mean[: len(before)]).mean()


METHODS = {
    "a user's own": Method(partial(ad.estimator(shifted_mean), draws=10)),
    "estimate": Method(partial(ad.estimate, draws=10)),
    "sdid": Method(partial(ad.sdid, draws=10)),
    "sdid, no inference": Method(partial(ad.sdid, inference=None)),
    "synth": Method(ad.synth),
    "synth, placebo": Method(partial(ad.synth, method="did", inference="placebo", draws=10)),
    "synth, augmented": Method(partial(ad.synth, method="augmented")),
    "synth, conformal": Method(
        partial(ad.synth, inference="conformal", level=0.9), False, constant_effect=True
    ),
    "synth, subsampling": Method(partial(ad.synth, inference="subsampling", draws=100), False),
    "synth, normal": Method(partial(ad.synth, method="hcw", inference="normal"), False),
    "crossfit": Method(partial(ad.crossfit, draws=10)),
    "crossfit, did": Method(partial(ad.crossfit, method="did", draws=10)),
    "arco": Method(partial(ad.arco, penalty=1e-6, draws=10)),
    "tdid": Method(partial(ad.tdid, average="cells"), controls=["c1"]),
    "before_after": Method(ad.before_after, time_effects=False),
    "single_control": Method(ad.single_control, controls=["twin"]),
}

YEARS = pd.RangeIndex(1981, 2021, name="year")
STARTS = {
    "one unit": {"a": 2011},
    "one start": {"a": 2011, "b": 2011, "c": 2011},
    "staggered": {"a": 2006, "b": 2013, "c": 2013},
}
SIZES = {"equal": [100, 100, 100], "unequal": [40, 3000, 300]}
CONTROL_SIZES = [20, 60, 90, 110, 500, 2000, 5000]
PEOPLE = {"a": 300.0, "b": 2.0, "c": 50.0}
NOISE = 1e-7  # As a share of the outcome
close_to = partial(pytest.approx, rel=1e-3)


class World(NamedTuple):
    effect: str
    sizes: str
    scale: str
    starts: str
    weights: str

    def __str__(self):
        return "-".join(self)

    def analysed(self, outcomes):
        return np.log(outcomes) if self.scale == "logs" else outcomes


WORLDS = [
    World(*choices)
    for choices in product(
        ["additive", "proportional"], SIZES, ["levels", "logs"], STARTS, ["plain", "weighted"]
    )
]


@cache
def untreated_in(world, time_effects=True):
    """Outcomes whose trends are parallel on the scale of the analysis."""
    rng = np.random.default_rng(0)
    sizes = np.array([*SIZES[world.sizes], *CONTROL_SIZES], dtype=float)
    names = ["a", "b", "c", *(f"c{number}" for number in range(len(CONTROL_SIZES)))]
    shared = time_effects * (0.01 * np.arange(40) + 0.1 * rng.normal(size=40))[:, None]
    smooth = sizes * np.exp(shared) if world.scale == "logs" else sizes + 20 * shared
    return pd.DataFrame(smooth * np.exp(NOISE * rng.normal(size=smooth.shape)), YEARS, names)


def with_effects(untreated, starts, effect, varying=True):
    """An effect that differs by unit and, if it is `varying`, by period."""
    observed = untreated.copy()
    for rank, (unit, start) in enumerate(starts.items(), start=1):
        strength = 1 + varying * np.random.default_rng(rank).random(YEARS.stop - start)
        if effect == "additive":
            observed.loc[start:, unit] += 5 * rank * strength
        else:
            observed.loc[start:, unit] *= 1 + 0.05 * rank * strength
    return observed


def panel_of(observed, world):
    panel = ad.Panel.from_wide(observed, "sales")
    return panel.log() if world.scale == "logs" else panel


def treated_cells(world, untreated, observed, starts, weights):
    """A row for each treated cell, with its true effect."""
    effects = world.analysed(observed) - world.analysed(untreated)
    rows = [
        {
            "start": start,
            "event_time": year - start,
            "weight": weights[unit],
            "effect": effects.loc[year, unit],
            "gain": observed.loc[year, unit] - untreated.loc[year, unit],
            "untreated": untreated.loc[year, unit],
        }
        for unit, start in starts.items()
        for year in range(start, YEARS.stop)
    ]
    return pd.DataFrame(rows)


def mean_effect(cells):
    return np.average(cells["effect"], weights=cells["weight"])


def true_lift(cells, world):
    if world.scale == "logs":
        return np.expm1(mean_effect(cells))
    return (cells["gain"] @ cells["weight"]) / (cells["untreated"] @ cells["weight"])


def assert_effects_are_true(fit, cells, world):
    assert fit.att == close_to(mean_effect(cells))
    assert fit.lift.att == close_to(true_lift(cells, world))

    by_cohort = fit.by_cohort
    for start, cohort in cells.groupby("start"):
        rows = by_cohort.loc[[start]]
        assert np.average(rows["att"], weights=rows["share"]) == close_to(mean_effect(cohort))
    assert by_cohort["att"] @ by_cohort["share"] == close_to(fit.att)

    by_event_time = fit.by_event_time["att"]
    truths = {time: mean_effect(group) for time, group in cells.groupby("event_time")}
    assert by_event_time.loc[0:].to_dict() == close_to(truths)
    assert by_event_time.loc[:-1].abs().max() < 1e-3 * fit.att


def assert_total_is_true(fit, total):
    assert fit.total.att == close_to(total)
    assert fit.return_on(spend=total / 2).att == close_to(2)


def intervals_hold_their_estimates(fit):
    figures = [fit, fit.lift, fit.total, fit.return_on(10)]
    rows = [(figure.att, *figure.ci) for figure in figures if figure.ci is not None]
    for table in [fit.by_cohort, fit.by_event_time]:
        rows += table[["att", "ci_lower", "ci_upper"]].dropna().to_numpy().tolist()
    return all(lower <= att <= upper for att, lower, upper in rows)


@pytest.mark.parametrize("world", WORLDS, ids=str)
@pytest.mark.parametrize("name", METHODS)
def test_every_figure_of_an_estimator_is_true(name, world, recwarn):
    method = METHODS[name]
    starts = STARTS[world.starts]
    weights = {unit: PEOPLE[unit] if world.weights == "weighted" else 1.0 for unit in starts}
    untreated = untreated_in(world, method.time_effects).copy()
    if method.controls == ["twin"] and (world.starts == "staggered" or world.scale == "logs"):
        for unit in starts:  # No one control matches unequal units under every weighting.
            untreated[unit] = untreated["c1"] * np.exp(NOISE * np.sin(ord(unit) * YEARS))
    if method.controls == ["twin"]:
        twin = np.average(world.analysed(untreated[list(starts)]), 1, list(weights.values()))
        twin = np.exp(twin) if world.scale == "logs" else twin
        untreated["twin"] = twin * np.exp(NOISE * np.cos(YEARS))
    observed = with_effects(untreated, starts, world.effect, not method.constant_effect)
    call = partial(
        method.call,
        panel_of(observed, world),
        start=starts,
        controls=method.controls,
        treated_weights=weights if world.weights == "weighted" else None,
    )
    if world.starts == "staggered" and not method.staggered:
        with pytest.raises(ad.InputError, match="staggered starts|needs one start"):
            call()
        return

    fit = call()
    cells = treated_cells(world, untreated, observed, starts, weights)
    assert_effects_are_true(fit, cells, world)
    assert_total_is_true(fit, cells["gain"] @ cells["weight"])
    assert ("×" in fit.total.name) == (world.weights == "weighted")
    if method.constant_effect:  # It refits for each test, so it may have to warn instead.
        warned = "leaves out the estimate" in " ".join(str(each.message) for each in recwarn)
        assert intervals_hold_their_estimates(fit) or warned
    else:
        assert intervals_hold_their_estimates(fit)


DESIGN_WORLDS = [world for world in WORLDS if world[3:] == ("one start", "plain")]


@pytest.mark.parametrize("world", DESIGN_WORLDS, ids=str)
@pytest.mark.parametrize("inference", ["permutation", "robust"])
@pytest.mark.parametrize(
    "options",
    [
        {"max_treated": 1, "objective": "weakly_targeted"},
        {"max_treated": 3, "ridge": 1e-9},
        {"max_treated": 2, "include": ["a", "b"], "objective": "weakly_targeted"},
        {"max_treated": 2, "min_treated": 2, "min_weight": 0.5, "objective": "weakly_targeted"},
    ],
    ids=["one", "three", "chosen", "equal"],
)
def test_every_figure_of_a_design_is_true(options, inference, world):
    untreated = untreated_in(world)
    plan = ad.design(panel_of(untreated, world), fit_end=1990, **options)
    starts = dict.fromkeys(plan.treated.index, 2011)
    observed = with_effects(untreated, starts, world.effect)
    result = plan.analyze(panel_of(observed, world), 2011, inference=inference, draws=100)

    cells = treated_cells(world, untreated, observed, starts, plan.treated)
    assert_effects_are_true(result, cells, world)
    assert_total_is_true(result, cells["gain"].sum())
    assert intervals_hold_their_estimates(result)
    for figure in [result.lift, result.total]:
        assert np.isfinite(figure.ci).all()
        assert figure.inference in " ".join(figure.summary().split())


def test_a_campaign_that_broke_even_at_walmart_is_not_a_loss(walmart):
    weeks = walmart.periods
    plan = ad.design(walmart, 5, fit_end=weeks[89], ridge="auto")
    sales = walmart.outcomes
    sales.loc[weeks[135] :, plan.treated.index] *= 1.1
    gain = (sales - walmart.outcomes).to_numpy().sum()
    for inference in ["permutation", "robust"]:
        result = plan.analyze(ad.Panel.from_wide(sales), weeks[135], inference=inference)
        lower, upper = result.return_on(gain).ci
        assert lower < 1 < upper
        assert result.lift.ci[0] < 0.1 < result.lift.ci[1]


def test_lopsided_weights_warn_and_the_total_counts_both_markets():
    cities = ad.datasets.geolift()
    chosen = ["chicago", "portland"]
    plan = ad.design(cities, 2, include=chosen, objective="weakly_targeted", fit_end="2021-03-01")
    assert "lopsided" in plan.warnings[0]

    def analysed(gain):
        sales = cities.outcomes
        sales.loc["2021-03-22":, "chicago"] += gain
        return plan.analyze(ad.Panel.from_wide(sales), "2021-03-22")

    result = analysed(500)
    assert result.total.att - analysed(0).total.att == pytest.approx(500 * 10)
    assert "lopsided" in " ".join(result.lift.warnings)
    assert "synthetic treated unit, portland" in result.lift.estimand


def test_a_designs_total_uses_no_unit_that_the_treatment_may_have_reached():
    world = World("additive", "unequal", "levels", "one start", "plain")
    untreated = untreated_in(world)
    options = {"include": ["a", "b"], "exclude_controls": "c", "objective": "weakly_targeted"}
    plan = ad.design(panel_of(untreated, world), 2, fit_end=1990, **options)
    observed = with_effects(untreated, STARTS["one start"], "additive")
    gain = (observed - untreated)[["a", "b"]].to_numpy().sum()
    assert_total_is_true(plan.analyze(panel_of(observed, world), 2011), gain)


@pytest.fixture(scope="module")
def shops():
    world = World("additive", "unequal", "levels", "one start", "plain")
    return with_effects(untreated_in(world), {"a": 2011, "b": 2011}, "additive", varying=False)


def long_panel(**variables):
    columns = {name: table.rename_axis(columns="shop").stack() for name, table in variables.items()}
    return ad.Panel(pd.DataFrame(columns).reset_index(), "shop", "year", "sales")


@pytest.mark.parametrize("shares", [[0.55, 0.45], [0.5, 0.5], [0.67, 0.34]])
@pytest.mark.parametrize("start", [2011, {"a": 2011, "b": 2012}], ids=str)
@pytest.mark.parametrize("estimator", [ad.estimate, ad.synth, ad.tdid])
def test_shares_give_no_total(shops, estimator, start, shares):
    controls = ["c1"] if estimator is ad.tdid else None
    panel = ad.Panel.from_wide(shops)
    fit = estimator(panel, ["a", "b"], start, controls=controls, treated_weights=shares)
    assert "weighted mean" in fit.lift.estimand or shares[0] == shares[1]
    for figure in [
        lambda: fit.total,
        lambda: fit.return_on(1),
        lambda: fit.plot(kind="cumulative"),
    ]:
        with pytest.raises(ad.InputError, match="fit again without treated_weights"):
            figure()


def test_weights_that_scale_a_total_are_in_its_title_and_warn_unless_named(shops):
    panel = long_panel(sales=shops, people=0 * shops + 1000)
    named = ad.estimate(panel, ["a", "b"], 2011, treated_weights="people").total
    unnamed = ad.estimate(panel, ["a", "b"], 2011, treated_weights=[1000, 1000]).total
    assert named.att == unnamed.att == close_to(1000 * 10 * (5 + 10))
    assert (named.name, named.warnings) == ("Total effect on sales × people", ())
    assert "multiplies each unit's effect" in unnamed.warnings[0]


def test_a_column_of_market_shares_gives_no_total(shops):
    panel = long_panel(sales=shops, share=0 * shops + 1 / shops.shape[1])
    with pytest.raises(ad.InputError, match="they are shares"):
        _ = ad.estimate(panel, ["a", "b"], 2011, treated_weights="share").total


def test_a_total_says_when_its_population_has_grown(shops):
    people = (0 * shops + 1000).mul(1.02 ** np.arange(40), axis=0)
    growth = people.loc[2011:, "a"].mean() / people.loc[:2010, "a"].mean()
    fit = ad.estimate(long_panel(sales=shops, people=people), "a", 2011, treated_weights="people")
    assert f"it is {growth:.2f} times that" in fit.total.warnings[0]


def test_the_total_of_logged_units_with_trends_of_their_own_covers():
    covered = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        logs = np.outer(np.arange(70), rng.normal(0, 0.002, 14)) + rng.normal(0, 0.005, (70, 14))
        untreated = pd.DataFrame([5000, 500, *[1000] * 12] * np.exp(logs))
        observed = untreated.copy()
        observed.loc[58:, [0, 1]] *= 1.05
        fit = ad.estimate(ad.Panel.from_wide(observed).log(), [0, 1], 58, level=0.9, draws=40)
        lower, upper = fit.total.ci
        covered.append(lower < (observed - untreated).to_numpy().sum() < upper)
    assert np.mean(covered) >= 0.8  # Two standard errors below the level


def test_the_total_of_one_forced_market_is_its_own_though_the_sides_do_not_match():
    untreated = untreated_in(World("additive", "unequal", "levels", "one unit", "plain"))
    plan = ad.design(ad.Panel.from_wide(untreated), 1, fit_end=1990, include="a")
    observed = with_effects(untreated, {"a": 2011}, "proportional")
    result = plan.analyze(ad.Panel.from_wide(observed), 2011)
    assert_total_is_true(result, (observed - untreated)["a"].sum())


ADJUSTING = {
    "estimate": partial(ad.estimate, covariates="spend", draws=10),
    "sdid": partial(ad.sdid, covariates="spend", inference=None),
    "crossfit": partial(ad.crossfit, regressors="spend", draws=10),
    "tdid": partial(ad.tdid, covariates="spend", controls=["c1", "c2"]),
}


def advertising(starts, boost, seed):
    """Sales that rise with spend, which is `boost` times as high in the treated cells."""
    rng = np.random.default_rng(seed)
    spend = pd.DataFrame(rng.normal(100, 15, (40, 10)), YEARS, untreated_in(WORLDS[0]).columns)
    for unit, start in starts.items():
        spend.loc[start:, unit] *= boost
    return long_panel(sales=1000 + spend + rng.normal(0, 10, spend.shape), spend=spend)


@pytest.mark.parametrize("starts", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("name", ADJUSTING)
def test_a_covariate_that_the_treatment_moved_is_named(name, starts):
    def is_warned(boost, seed):
        fit = ADJUSTING[name](advertising(starts, boost, seed), start=starts)
        return "The covariate 'spend' moves" in " ".join(fit.warnings)

    assert all(is_warned(boost, seed) for boost in [1.5, 3] for seed in range(5))
    assert sum(is_warned(1, seed) for seed in range(10)) <= 1


def test_compare_has_one_estimand_with_staggered_starts():
    world = World("additive", "equal", "levels", "staggered", "plain")
    starts = STARTS["staggered"]
    observed = with_effects(untreated_in(world), starts, "additive")
    cells = treated_cells(world, untreated_in(world), observed, starts, dict.fromkeys(starts, 1))
    study = {"panel": panel_of(observed, world), "start": starts, "controls": ["c1"]}
    table = ad.compare(**study, backtest=False).to_frame()["att"].dropna()
    assert {"T-DiD", "Robust estimate"} <= set(table.index)
    assert table[["T-DiD", "Robust estimate"]].tolist() == close_to([mean_effect(cells)] * 2)

    by_units = ad.compare(**study, methods={"Mine": ad.tdid}, backtest=False)
    assert by_units.estimates["Mine"].att == close_to(
        np.mean(
            [(observed - untreated_in(world)).loc[s:, unit].mean() for unit, s in starts.items()]
        )
    )
    assert "a mean over units" in by_units.to_frame().loc["Mine", "note"]
    assert ad.table(by_units).to_frame().loc["Mean over", "Mine"] == "treated units"


@pytest.mark.parametrize("estimator", [ad.synth, ad.sdid])
@pytest.mark.parametrize("hypothesis", [{"null": 3}, {"alternative": "less"}])
def test_a_hypothesis_that_nothing_tests_is_refused(prop99, estimator, hypothesis):
    with pytest.raises(ad.InputError, match="no hypothesis is tested"):
        estimator(prop99, "California", 1989, inference=None, **hypothesis)


@pytest.mark.parametrize("estimator", [ad.before_after, ad.tdid, ad.single_control, ad.arco])
def test_a_bandwidth_that_is_too_long_is_named(prop99, estimator):
    def doubts(hac):
        return " ".join(estimator(prop99, "California", 1989, controls="Utah", hac=hac).warnings)

    assert "bandwidth hac=100" in doubts(100)
    assert "bandwidth" not in doubts(2)


@pytest.mark.parametrize("seed", range(10))
def test_a_conformal_interval_on_rare_counts_is_refused_or_warned(seed):
    counts = pd.DataFrame(np.random.default_rng(seed).poisson(0.15, (30, 4)), columns=list("abcd"))
    counts.loc[24:, "a"] += [1, 0, 2, 0, 1, 0]
    try:
        fit = ad.synth(ad.Panel.from_wide(counts), "a", 24, inference="conformal", level=0.9)
    except ad.InputError as error:
        assert "rare events" in str(error)
    else:
        assert "rare events" in " ".join(fit.warnings)


@pytest.mark.parametrize("name", ["estimate", "synth", "tdid"])
def test_a_fits_summary_says_what_the_reader_skipped(shops, tmp_path, name):
    shops.assign(Total=shops.sum(axis=1)).to_csv(tmp_path / "shops.csv")
    panel = ad.read_panel(tmp_path / "shops.csv").select(start=1990).log()
    assert "Total" not in panel.units
    assert "Total" in METHODS[name].call(panel, "a", 2011, controls=["c1", "c2"]).summary()
