"""Designs against exhaustive search."""

import signal
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

import aggdid as ad
from aggdid.experiments import _search
from benchmarks.enumeration import design_loss, standardised


@pytest.mark.parametrize("count", range(1, 6))
def test_walmart_matches_exhaustive_search(walmart, reference, count):
    expected = reference["walmart"][str(count)]
    plan = ad.design(walmart, max_treated=count, fit_end="2011-12-30")
    assert plan.optimal and plan.gap == 0
    assert plan.treated.rename(str).to_dict() == pytest.approx(expected["treated"], abs=1e-6)
    assert plan.loss == pytest.approx(expected["objective"], abs=1e-9)
    result = plan.analyze(walmart, "2012-07-20")
    error = (result.band.effect**2).mean() ** 0.5 / walmart.outcomes[-15:].mean(axis=None)
    assert error == pytest.approx(expected["normalised_rmse"], abs=1e-6)
    assert result.half_width == pytest.approx(expected["interval_half_width_95"], abs=0.01)


UNITS = 6
OBJECTIVES = {
    "base": {},
    "weakly targeted": {"objective": "weakly_targeted", "beta": 3},
    "unit-level": {"objective": "unit_level", "xi": 0.3},
    "clustered": {"objective": "clustered", "xi": 0.2, "clusters": [0, 1, 0, 1, 1, 0]},
    "base in clusters": {"clusters": [0, 1, 0, 1, 1, 0]},
}
LOSS_OPTIONS = {
    "plain": {},
    "penalised": {"penalty": (0.05, 0.2), "population": [1, 2, 3, 1, 1, 4]},
    "ridge and floor": {"ridge": 0.5, "min_weight": 0.3, "exclude_controls": [1]},
}
COSTS = [3, 1, 4, 1.5, 5, 2]
LIMITS = [
    {},
    {"max_treated": 2},
    {"max_treated": 3, "include": [4]},
    {"exclude": [0, 3]},
    {"costs": COSTS, "budget": 5},
    {"costs": COSTS, "budget": 8, "min_treated": 3},
    {"min_treated": 3, "max_treated": 3, "include": [2], "exclude": [3]},
]


def random_panel(units, periods, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(periods, 2)) @ rng.normal(size=(2, units)) + rng.normal(
        size=(periods, units)
    )
    return ad.Panel.from_wide(pd.DataFrame(values))


def allowed(
    treated, max_treated=UNITS, min_treated=1, include=(), exclude=(), costs=COSTS, budget=np.inf
):
    fits = min_treated <= len(treated) <= max_treated and sum(costs[j] for j in treated) <= budget
    return fits and set(include) <= set(treated) and not set(exclude) & set(treated)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("variant", LOSS_OPTIONS)
def test_every_objective_and_constraint_against_brute_force(objective, variant):
    options = OBJECTIVES[objective] | LOSS_OPTIONS[variant]
    panel = random_panel(UNITS, 3 if variant == "penalised" else 8, len(objective))
    X = standardised(panel.outcomes)
    subsets = [treated for size in range(1, UNITS) for treated in combinations(range(UNITS), size)]
    losses = {treated: design_loss(X, treated, **options) for treated in subsets}
    for limits in LIMITS:
        if "min_treated" in limits and "min_weight" not in options:
            continue
        feasible = sorted(
            loss for treated, loss in losses.items() if allowed(treated, **limits) and loss < np.inf
        )
        plan = ad.design(panel, fit_end=panel.periods[-1], keep=4, **options, **limits)
        assert plan.optimal and plan.loss == pytest.approx(feasible[0], abs=1e-6)
        assert ad.design(panel, fit_end=panel.periods[-1], **options, **limits).treated.equals(
            plan.treated
        )
        for one in [plan, *plan.alternatives]:
            assert allowed(one.treated.index, **limits)
            assert one.loss == pytest.approx(losses[tuple(one.treated.index)], abs=1e-6)
            assert (one.treated.sum(), one.control.sum()) == pytest.approx((1, 1))
            assert not set(one.control.index) & {
                *one.treated.index,
                *options.get("exclude_controls", ()),
            }
        if "min_weight" in options:  # Then every set is a design, so the list is the sorted losses.
            assert plan.to_frame().loss.tolist() == pytest.approx(feasible[:4], abs=1e-6)


@pytest.mark.parametrize("objective", ["base", "weakly_targeted", "unit_level"])
def test_the_weights_give_the_loss(objective):
    panel = random_panel(9, 12, 0)
    X = pd.DataFrame(standardised(panel.outcomes))
    plan = ad.design(panel, 3, fit_end=11, objective=objective)
    treated, control = (X[side.index] @ side for side in (plan.treated, plan.control))
    if objective == "unit_level":
        own = plan.own_controls
        second = ((X[own.index] - X[own.columns] @ own.T) ** 2).sum() @ plan.treated
        np.testing.assert_allclose(plan.treated @ own, plan.control)
    else:
        second = np.sum((control - (objective == "weakly_targeted") * treated) ** 2)
    assert plan.loss == pytest.approx(treated @ treated + second)


@pytest.mark.parametrize("seed", range(6))
def test_sweeps_and_threads_against_enumeration(seed, monkeypatch):
    monkeypatch.setattr(_search, "EFFORT", 2e4)  # Many short turns
    table = random_panel(18, [25, 5][seed % 2], seed).outcomes
    table[17] = table[0]
    X, costs = standardised(table), np.random.default_rng(seed).uniform(1, 2, 18)
    budget = [10, 4.2][seed >= 3]

    def side(units):
        weights = nnls(np.vstack([X[:, units], np.ones(len(units))]), np.eye(len(X) + 1)[-1])[0]
        return np.sum((X[:, units] @ weights / weights.sum()) ** 2), weights.min() > 1e-9

    losses = []
    for treated in (list(chosen) for size in (1, 2, 3) for chosen in combinations(range(18), size)):
        loss, all_used = side(treated)
        if all_used and costs[treated].sum() <= budget and not {0, 17} <= set(treated):
            losses.append(loss + side(np.delete(np.arange(18), treated))[0])
    plan = ad.design(
        ad.Panel.from_wide(table),
        3,
        fit_end=table.index[-1],
        keep=10,
        costs=costs,
        budget=budget,
        workers=3,
    )
    assert plan.to_frame().loss.tolist() == pytest.approx(sorted(losses)[:10], abs=1e-9)


def test_swaps_go_to_fewer_units_and_then_to_the_first_label():
    for seed in range(10):
        plan = ad.design(random_panel(6, 10, seed), fit_end=9)
        assert (len(plan.treated), plan.treated.index[0]) < (
            len(plan.control),
            plan.control.index[0],
        )


def test_covariates_and_scaling(wide):
    table = wide.stack().rename("y").rename_axis(["year", "unit"]).reset_index()
    sizes = pd.Series([1.0, 5, 2, 8, 3, 4], list("ABCDEF"))
    panel = ad.Panel(table.assign(size=table.unit.map(sizes)), "unit", "year", "y")
    raw = np.vstack([wide.loc[:1965], sizes])
    for scaling, X in [("standard", standardised(raw)), ("none", raw)]:
        plan = ad.design(
            panel, 2, fit_end=1965, covariates="size", population="size", scaling=scaling
        )
        best = min(
            design_loss(X, pair, population=sizes)
            for size in (1, 2)
            for pair in combinations(range(6), size)
        )
        assert plan.loss == pytest.approx(best, abs=1e-6)
    assert plan.balance(panel).population["size"] == pytest.approx(np.average(sizes, weights=sizes))


@pytest.mark.parametrize("clusters", [None, [0] * 60 + [1] * 10])
def test_stopping_early_gives_a_design_and_a_valid_gap(clusters, monkeypatch):
    panel = random_panel(70, 90, 0)
    best = ad.design(panel, 5, fit_end=89, clusters=clusters)
    monkeypatch.setattr(_search, "EFFORT", 2e5)
    with pytest.warns(ad.InferenceWarning, match="time_limit"):
        timed = ad.design(panel, 5, fit_end=89, clusters=clusters, time_limit=0)
    # Python's own answer to Ctrl-C, called directly because a background job ignores the signal.
    monkeypatch.setattr(
        _search.Progress, "show", lambda *_: signal.default_int_handler(signal.SIGINT, None)
    )
    monkeypatch.setattr(_search.Search, "improve", lambda *_, **__: None)
    with pytest.warns(ad.InferenceWarning, match="interrupted"):
        stopped = ad.design(panel, 5, fit_end=89, clusters=clusters)
    for plan in (timed, stopped):
        assert best.optimal and not plan.optimal
        assert plan.loss * (1 - plan.gap) <= best.loss <= plan.loss * (1 + 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": [0], "exclude": [0]}, "both include and exclude"),
        ({"include": [0, 1, 2], "max_treated": 2}, "include names 3 units, but max_treated=2"),
        (
            {"min_treated": 3, "max_treated": 2, "min_weight": 0.1},
            "min_treated=3, but max_treated=2",
        ),
        ({"min_treated": 3, "min_weight": 0.4}, "min_weight=0.4"),
        ({"min_treated": 3}, "needs a min_weight"),
        ({"exclude": range(6)}, "leave 0 to treat"),
        ({"exclude_controls": range(1, 6), "include": [0]}, "no unit to be a control"),
        ({"costs": COSTS, "budget": 4, "include": [4]}, "costs 5, but budget=4"),
        ({"budget": 4}, "needs costs"),
        ({"costs": {0: 1}}, "no value for 1, 2"),
        ({"costs": [-1] * 6}, "at least 0"),
        ({"clusters": [0, 0, 1, 1, 2, 2], "max_treated": 2}, "3 clusters"),
        ({"clusters": [0, 0, 0, 0, 0, 1]}, "cluster 1 of 1 units"),
        ({"objective": "clustered"}, "needs clusters"),
        ({"beta": 2}, "weakly_targeted"),
        ({"max_treated": 0}, "max_treated must be"),
    ],
)
def test_contradictions_are_named(options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.design(random_panel(6, 8, 0), fit_end=7, **options)
