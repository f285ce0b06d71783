"""The short cuts for large panels give the answers of the long ways, in little memory."""

import tracemalloc
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import aggdid as ad
from aggdid.base import _memory
from aggdid.base._errors import without_warnings
from aggdid.methods._objectives import Kind, Objective
from aggdid.methods._relaxation import BARRED, TREATED, _split_gap, as_arrays, new_node, relax
from aggdid.methods._robust_interval import nearest
from aggdid.numerics._least_squares import Problem, solve, solve_many
from aggdid.robust._cohort import Shortlists

pytestmark = pytest.mark.filterwarnings("ignore::aggdid.InferenceWarning")


def outcomes(units, periods=30, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(periods, 3)).cumsum(axis=0)
    return 100 + factors @ rng.normal(size=(3, units)) + rng.normal(size=(periods, units))


def panel_of(values, **options):
    return ad.Panel.from_wide(pd.DataFrame(values), **options)


@pytest.mark.parametrize("ridge", [1e-9, 1e-3, 1.0, 1e3, 1e9])
@pytest.mark.parametrize("periods", [8, 200])
@pytest.mark.parametrize("kind", ["inside", "outside", "duplicated", "unequal", "costly"])
def test_the_dual_gives_the_active_sets_weights(kind, periods, ridge):
    values = outcomes(121, periods)
    treated, donors = values[:, 0], values[:, 1:]
    costs = np.linspace(0, 5, 120) if kind == "costly" else None
    if kind == "outside":
        treated = treated + 9 * np.arange(periods)
    if kind == "duplicated":
        donors[:, 60:] = donors[:, :60]
    if kind == "unequal":
        donors = donors * np.geomspace(0.01, 100, 120)
    problem = Problem("simplex", intercept=True, ridge=ridge)
    [expected], [intercept], _ = solve_many(problem, donors, treated[:, None], costs)
    # Where rounding hides the ridge, the dual declines, and the answer depends on the start.
    for start in [None] if ridge < 1e-6 else [None, np.eye(120)[:3].mean(axis=0)]:
        fit = solve(problem, donors, treated, costs, start)
        np.testing.assert_allclose(fit.weights, expected, atol=1e-8)
        assert fit.intercept == pytest.approx(intercept, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_synthetic_did_meets_its_optimality_conditions_with_3000_donors(unit):
    values = unit * outcomes(3060)
    fit = ad.sdid(panel_of(values), range(60), 20, inference=None)
    before = values[:20] - values[:20].mean(axis=0)
    w = fit.weights.to_numpy()
    residual = before[:, 60:] @ w - before[:, :60].mean(axis=1)
    slopes = (residual @ before[:, 60:]) / (20 * fit.zeta**2) + w
    assert w.min() >= 0 and w.sum() == pytest.approx(1, abs=1e-12)
    assert np.ptp(slopes[w > 0]) < 1e-12
    assert slopes.min() > slopes[w > 0].mean() - 1e-12


@pytest.mark.parametrize(
    ("region", "radius"), [("simplex", 1), ("orthant", 1), ("ball", 1), ("ball", 9)]
)
@pytest.mark.parametrize("mixed", [1, 2, 300], ids=["a corner", "an edge", "the middle"])
def test_many_tied_donors_get_the_least_norm(region, radius, mixed):
    donors = outcomes(300, periods=6) - 100
    largest = np.argsort(-donors[0])[:mixed]
    treated = donors[:, largest].mean(axis=1)
    w = cp.Variable(300)
    rules = {
        "simplex": [w >= 0, cp.sum(w) == 1],
        "orthant": [w >= 0],
        "ball": [cp.norm1(w) <= radius],
    }
    program = cp.Problem(cp.Minimize(cp.sum_squares(w)), [donors @ w == treated, *rules[region]])
    least = program.solve(cp.CLARABEL)
    weights = solve(Problem(region, radius=radius), donors, treated).weights
    np.testing.assert_allclose(donors @ weights, treated, atol=1e-9)
    assert weights @ weights == pytest.approx(least, rel=1e-4)


def test_the_split_gap_is_the_gap_of_every_design():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(9, 14))
    rest, D = _split_gap(points - points.mean(axis=0))
    assert D.min() > 0
    for size in range(1, 9):
        w = np.append(rng.dirichlet(np.ones(size)), np.zeros(9 - size))
        v = np.append(np.zeros(size), rng.dirichlet(np.ones(9 - size)))
        split = np.sum(((w - v) @ rest) ** 2) + D @ (w + v) ** 2
        assert split == pytest.approx(np.sum(((w - v) @ points) ** 2), rel=1e-12)


def least_loss(points, ridge=0.0):
    """Of one side that tracks the population, by the active-set method."""
    zero = np.zeros((points.shape[1], 1))
    [w], _, _ = solve_many(Problem(ridge=ridge), points.T, zero)
    return np.sum((w @ points) ** 2) + ridge * w @ w


@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_a_search_that_skips_dear_fits_finds_the_best_pair(ridge):
    values = outcomes(110, periods=130)
    points = (values - values.mean(axis=1, keepdims=True)).T / values.std(axis=1, ddof=1)
    plan = ad.design(panel_of(values), 2, fit_end=129, ridge=ridge)
    sides = {pair: least_loss(points[list(pair)], ridge) for pair in combinations(range(110), 2)}
    losses = {
        pair: side + least_loss(np.delete(points, pair, axis=0), ridge)
        for pair, side in sides.items()
        if side <= plan.loss
    }
    assert plan.optimal and tuple(plan.treated.index) == min(losses, key=losses.get)
    assert plan.loss == pytest.approx(min(losses.values()), rel=1e-9)


@pytest.mark.parametrize("kind", [Kind.BASE, Kind.WEAKLY_TARGETED])
def test_a_dense_ridge_and_a_floor_give_cvxpys_loss(kind):
    points = np.random.default_rng(1).normal(size=(60, 12))
    points -= points.mean(axis=0)
    layout = as_arrays(Objective(points, kind, ridge=0.3, floor=0.04))
    state = np.where(np.arange(60) < 20, TREATED, BARRED).astype(np.int8)
    w, v = cp.Variable(20), cp.Variable(40, nonneg=True)
    tracked = w @ points[:20] if kind == Kind.WEAKLY_TARGETED else 0
    loss = cp.sum_squares(w @ points[:20]) + cp.sum_squares(v @ points[20:] - tracked)
    loss += 0.3 * (cp.sum_squares(w) + cp.sum_squares(v))
    program = cp.Problem(cp.Minimize(loss), [w >= 0.04, cp.sum(w) == 1, cp.sum(v) == 1])
    expected = program.solve(cp.CLARABEL)
    assert relax(layout, state, new_node(60), np.inf) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("kind", ["plain", "unequal", "copies", "ties", "far from zero"])
def test_a_shortlist_holds_every_candidate(kind, rescale):
    before = outcomes(400)
    if kind == "unequal":
        before *= np.geomspace(1e-3, 1e3, 400)
    if kind == "copies":
        before[:, 1:80] = before[:, :1] * np.append(np.ones(40), np.arange(2, 41)) + 0.0
    if kind == "ties":
        before[:, 100:] = np.tile(before[:, 1:11], 30)
    if kind == "far from zero":
        before += 1e9
    shortlists = Shortlists(before, rescale)
    for unit in (0, 5, 200, 399):
        controls = np.delete(np.arange(400), unit)
        expected = nearest(before, before[:, unit], controls, rescale)
        found = nearest(before, before[:, unit], shortlists.of(before[:, unit], controls), rescale)
        assert found.columns.tolist() == expected.columns.tolist()


@pytest.mark.parametrize("start", [{0: 20}, {0: 20, 1: 20, 2: 20}, {0: 18, 1: 22}])
def test_a_backtest_that_shares_its_placebos_is_near_the_calls_by_hand(start):
    panel = panel_of(outcomes(90))
    table = ad.estimate(panel, start=start).backtest(draws=6).to_frame()
    others = panel.select(panel.units.drop(list(start)))
    assert len(table) == 6
    for row in table.itertuples():
        group = [int(unit) for unit in str(row.unit).split(", ")]
        by_hand = ad.estimate(others, start=dict(zip(group, start.values(), strict=True)))
        length = by_hand.ci[1] - by_hand.ci[0]
        assert row.att == pytest.approx(by_hand.att, abs=0.02 * length)
        # With groups, the two draw different placebos, so their spreads differ by chance.
        assert row.ci_upper - row.ci_lower == pytest.approx(length, rel=0.25 if group[1:] else 0.1)


def test_the_real_units_effect_never_reaches_a_shared_backtest():
    values = outcomes(70)
    plain = ad.estimate(panel_of(values), 0, 20).backtest(draws=5).to_frame()
    values[20:, 0] += 1000
    treated = ad.estimate(panel_of(values), 0, 20).backtest(draws=5).to_frame()
    pd.testing.assert_frame_equal(plain, treated)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda *study: ad.sdid(*study, inference=None),
        lambda *study: ad.estimate(*study, draws=20),
        lambda *study: ad.synth(*study, method="augmented"),
        lambda *study: ad.synth(*study, method="classo"),
        ad.crossfit,
        ad.arco,
    ],
    ids=["sdid", "estimate", "augmented", "classo", "crossfit", "arco"],
)
def test_no_estimator_holds_a_table_of_every_pair_of_donors(estimator):
    values = outcomes(6000)
    estimator(panel_of(values[:, :200]), 0, 20)  # Compiling takes memory too.
    panel = panel_of(values)
    tracemalloc.start()
    try:
        with without_warnings():
            estimator(panel, 0, 20)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 6000**2 / 4


def test_work_that_cannot_fit_is_refused_with_the_limit(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e8)
    panel = panel_of(outcomes(6000))
    for call in [
        lambda: ad.design(panel, 5, fit_end=20),
        lambda: ad.tdid(panel, 0, 20, control_weights=np.ones(5999)),
        lambda: ad.estimate(panel_of(outcomes(6000, periods=400)), 0, 200),
    ]:
        with pytest.raises(ad.InputError, match=r"GB of memory, and the limit here is 0\.1 GB"):
            call()
