"""The design objectives written straight from the paper, solved by cvxpy for one treated set.

The tests use this as their brute force, and the benchmarks time it.
"""

import cvxpy as cp
import numpy as np


def _simplex(count):
    weights = cp.Variable(count, nonneg=True)
    return weights, [cp.sum(weights) == 1]


def _minimum(loss, rules):
    return cp.Problem(cp.Minimize(loss), rules).solve(
        cp.OSQP, eps_abs=1e-9, eps_rel=1e-9, max_iter=100_000
    )


def set_loss(
    X, treated, controls, objective="base", beta=1, xi=1, penalty=0, ridge=0, min_weight=0
):
    """The least loss with these two sets. X has one column for each unit, less the population mean."""
    first, second = np.broadcast_to(penalty, 2)
    A, B = X[:, list(treated)], X[:, list(controls)]
    w, on_w = _simplex(len(treated))
    v, on_v = _simplex(len(controls))
    loss = cp.sum_squares(A @ w) + first * (A**2).sum(axis=0) @ w
    spread = ridge * cp.sum_squares(v) if ridge else 0
    if ridge:
        loss += ridge * cp.sum_squares(w)
    if min_weight:
        on_w.append(w >= min_weight)
    if objective in ("unit_level", "clustered"):
        own = [
            _minimum(
                cp.sum_squares(x - B @ v) + second * ((B.T - x) ** 2).sum(axis=1) @ v + spread, on_v
            )
            for x in A.T
        ]
        return _minimum(loss + xi * np.array(own) @ w, on_w)
    fit = cp.sum_squares(B @ v) if objective == "base" else beta * cp.sum_squares(A @ w - B @ v)
    return _minimum(loss + fit + second * (B**2).sum(axis=0) @ v + spread, on_w + on_v)


def design_loss(X, treated, clusters=None, population=None, exclude_controls=(), **options):
    """The loss of treating a set, summed over clusters; infinite if a side of one is empty."""
    units = np.arange(X.shape[1])
    clusters = 0 * units if clusters is None else np.asarray(clusters)
    shares = np.ones(len(units)) if population is None else np.asarray(population)
    chosen, barred, total = np.isin(units, treated), np.isin(units, exclude_controls), 0.0
    for members in (clusters == name for name in np.unique(clusters)):
        sides = units[members & chosen], units[members & ~chosen & ~barred]
        if not all(map(len, sides)) or len(sides[0]) * options.get("min_weight", 0) > 1:
            return np.inf
        centred = X - np.average(X[:, members], axis=1, weights=shares[members])[:, None]
        total += shares[members].sum() / shares.sum() * set_loss(centred, *sides, **options)
    return total


def standardised(table):
    """Each row of a table with mean zero and variance one."""
    table = np.asarray(table)
    return (table - table.mean(axis=1, keepdims=True)) / table.std(axis=1, ddof=1, keepdims=True)
