"""An iterated swap search in NumPy: what a capable user would write for a large design."""

import time

import numpy as np

SHIFT = 100.0  # Added to every entry of the Gram matrix, so that its blocks can be inverted


def _with_positive_weights(M, treated):
    """The set less any units whose weights would be negative, and its inverse block."""
    while True:
        inverse = np.linalg.inv(M[np.ix_(treated, treated)])
        weights = inverse.sum(axis=1)
        if weights.min() > 0:
            return treated, inverse
        treated = np.delete(treated, weights.argmin())


def _best_move(M, treated, inverse, size):
    """The set after the best addition, if there is room, or else the best swap."""
    beta = inverse.sum(axis=1)
    B = inverse @ M[treated]
    left = M.diagonal() - (M[treated] * B).sum(axis=0)
    left[treated] = np.inf
    slope = 1 - B.sum(axis=0)
    if len(treated) < size:
        return np.append(treated, (np.maximum(slope, 0) ** 2 / left).argmax())
    pivots = inverse.diagonal()[:, None]
    rises = np.maximum(slope + B * beta[:, None] / pivots, 0) ** 2 / (left + B**2 / pivots)
    gains = rises - beta[:, None] ** 2 / pivots
    place, unit = np.unravel_index(gains.argmax(), gains.shape)
    return np.append(np.delete(treated, place), unit)


def _descend(M, treated, size):
    """Make the best move until none helps. Return the loss and the set."""
    best = np.inf, treated
    while True:
        treated, inverse = _with_positive_weights(M, treated)
        loss = 1 / inverse.sum() - SHIFT
        if loss >= best[0] - 1e-12:
            return best
        best = loss, treated
        treated = _best_move(M, treated, inverse, size)


def swap_search(X, size, seconds, seed=0):
    """The treated side's least loss, and its units. `X` has periods down and centred units across.

    After each descent, a quarter of the best set is replaced at random.
    """
    rng = np.random.default_rng(seed)
    deadline = time.perf_counter() + seconds
    M = X.T @ X + SHIFT
    best = _descend(M, rng.choice(len(M), size, replace=False), size)
    while time.perf_counter() < deadline:
        kept = rng.permutation(best[1])[: size - max(size // 4, 2)]
        others = np.setdiff1d(np.arange(len(M)), kept)
        start = np.append(kept, rng.choice(others, size - len(kept), replace=False))
        best = min(best, _descend(M, start, size), key=lambda found: found[0])
    return best
