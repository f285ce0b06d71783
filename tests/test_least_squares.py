"""The compiled solver against cvxpy, on ordinary and degenerate problems."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import aggdid as ad
from aggdid.numerics._least_squares import Problem, solve, solve_many, solve_with_cvxpy

REGIONS = ["simplex", "orthant", "ball", "free"]
KINDS = ["tall", "wide", "trending", "duplicated", "inside", "vertex", "integers", "constant"]


def example(kind, seed):
    rng = np.random.default_rng(seed)
    periods, count = (5, 14) if kind in ("wide", "inside", "vertex", "integers") else (20, 7)
    donors, treated = rng.normal(size=(periods, count)), rng.normal(size=periods)
    if kind == "trending":
        trend = 10 + np.arange(periods)
        donors, treated = (
            0.1 * donors + np.outer(trend, rng.uniform(0.5, 2, count)),
            trend + treated,
        )
    elif kind == "duplicated":
        donors = np.column_stack([donors, donors[:, :4], donors[:, :2].mean(axis=1)])
    elif kind == "inside":
        treated = donors @ rng.dirichlet(np.ones(count))
    elif kind == "vertex":
        treated = donors[:, 3].copy()
    elif kind == "integers":
        donors, treated = donors.round(), treated.round()
    elif kind == "constant":
        donors[:, 0], donors[:, 1] = 0.1, 0.0
    return donors, treated


def loss(fit, donors, treated, ridge=0.0, costs=None):
    penalty = ridge * fit.weights @ fit.weights + (0 if costs is None else costs @ fit.weights)
    return np.sum((treated - fit.predict(donors)) ** 2) + penalty


def assert_feasible(weights, region):
    if region in ("simplex", "orthant"):
        assert weights.min() >= 0
    if region == "simplex":
        assert weights.sum() == pytest.approx(1, abs=1e-12)
    if region == "ball":
        assert np.abs(weights).sum() <= 1 + 1e-10


every_case = pytest.mark.parametrize(
    ("region", "intercept", "kind"),
    [
        (region, intercept, kind)
        for region in REGIONS
        for intercept in (False, True)
        for kind in KINDS
    ],
)


@every_case
def test_reaches_the_optimum(region, intercept, kind):
    for seed in range(3):
        donors, treated = example(kind, seed)
        problem = Problem(region, intercept)
        fit = solve(problem, donors, treated)
        assert_feasible(fit.weights, region)
        reference = loss(solve_with_cvxpy(problem, donors, treated), donors, treated)
        assert loss(fit, donors, treated) == pytest.approx(reference, rel=1e-7, abs=1e-8)


@every_case
def test_order_scale_and_start_change_nothing(region, intercept, kind):
    problem = Problem(region, intercept)
    for seed in range(20):
        donors, treated = example(kind, seed)
        fit = solve(problem, donors, treated)
        rng = np.random.default_rng(seed)
        order, scale = rng.permutation(donors.shape[1]), 10.0 ** rng.integers(-9, 10)
        start = rng.normal(size=len(order)) if seed % 2 else None
        other = solve(problem, scale * donors[:, order], scale * treated, start=start)
        np.testing.assert_allclose(other.weights, fit.weights[order], atol=1e-7)
        assert other.unique == fit.unique


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("kind", ["duplicated", "inside"])
def test_ties_go_to_the_least_norm(region, kind):
    donors, treated = example(kind, 0)
    fit = solve(Problem(region), donors, treated)
    w = cp.Variable(donors.shape[1])
    limits = {"simplex": [w >= 0, cp.sum(w) == 1], "orthant": [w >= 0], "ball": [cp.norm1(w) <= 1]}
    same_fit = [donors @ w == donors @ fit.weights, *limits.get(region, [])]
    cp.Problem(cp.Minimize(cp.sum_squares(w)), same_fit).solve(
        solver=cp.OSQP, eps_abs=1e-10, eps_rel=1e-10
    )
    np.testing.assert_allclose(fit.weights, w.value, atol=1e-6)
    assert not fit.unique


def test_dependent_donors_can_still_give_unique_weights():
    donors = np.array([[0.0, 1.0, 2.0, 3.0]])
    fit = solve(Problem(), donors, np.array([3.0]))
    assert fit.unique
    assert fit.weights.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("region", ["simplex", "orthant"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ridge", [0.0, 0.7])
def test_penalties(region, kind, ridge):
    for seed in range(3):
        donors, treated = example(kind, seed)
        costs = 0.01 * ((donors - treated[:, None]) ** 2).sum(axis=0)
        problem = Problem(region, ridge=ridge)
        ours, theirs = (s(problem, donors, treated, costs) for s in (solve, solve_with_cvxpy))
        assert_feasible(ours.weights, region)
        assert loss(ours, donors, treated, ridge, costs) == pytest.approx(
            loss(theirs, donors, treated, ridge, costs), rel=1e-7, abs=1e-8
        )


@every_case
def test_a_batch_equals_its_members(region, intercept, kind):
    donors, treated = example(kind, 1)
    targets = treated[:, None] + np.random.default_rng(2).normal(size=(len(treated), 12))
    problem = Problem(region, intercept, radius=2.0)
    weights, intercepts, unique = solve_many(problem, donors, targets)
    for k, target in enumerate(targets.T):
        fit = solve(problem, donors, target)
        np.testing.assert_allclose(weights[k], fit.weights, atol=1e-8)
        assert intercepts[k] == pytest.approx(fit.intercept, abs=1e-7)
        assert unique[k] == fit.unique


def test_cvxpy_accepts_a_cone_for_every_state(prop99):
    """Where the cone binds, the answer is the ridge fit whose weights have that length."""
    before = prop99.outcomes.loc[:1988]
    for state in prop99.units:
        fit = ad.synth(
            prop99, state, 1989, solver="cvxpy", constraints=lambda w: [cp.norm(w, 2) <= 0.3]
        )
        data = before[fit.weights.index].to_numpy(), before[state].to_numpy()

        def with_ridge(power, data=data):
            return solve(Problem(ridge=10.0**power), *data).weights

        power = brentq(lambda power: np.linalg.norm(with_ridge(power)) - 0.3, -6, 9)
        np.testing.assert_allclose(fit.weights, with_ridge(power), atol=1e-4)


def test_cvxpy_refuses_a_cone_that_misses_the_simplex(prop99):
    with pytest.raises(ad.InputError, match="infeasible"):
        ad.synth(prop99, "Utah", 1989, solver="cvxpy", constraints=lambda w: [cp.norm(w, 2) <= 0.1])
