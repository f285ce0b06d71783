"""Made-up panels at the size of counties and of daily markets."""

import numpy as np
import pandas as pd

import aggdid as ad

TREATED = list(range(60))
COHORTS = {unit: 15 + unit // 6 for unit in TREATED}


def counties(units):
    """Thirty years of three random walks, on which each unit loads, with noise of its own."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(30, 3)).cumsum(axis=0)
    levels = rng.normal(50, 5, size=units)
    values = levels + factors @ rng.normal(size=(3, units)) + rng.normal(size=(30, units))
    return ad.Panel.from_wide(pd.DataFrame(values))


def daily_markets(units):
    """Two years of sales in markets of unequal size, with a week, a year and shared shocks."""
    rng = np.random.default_rng(0)
    days = np.arange(730)
    seasons = [np.sin(2 * np.pi * days / length) for length in (7, 365)]
    shocks = [0.05 * rng.normal(size=730).cumsum(), 0.3 * rng.normal(size=730)]
    shared = np.column_stack(seasons + shocks) @ rng.normal(0.1, 0.03, size=(4, units))
    logs = rng.normal(7, 0.7, size=units) + shared + 0.05 * rng.normal(size=(730, units))
    return ad.Panel.from_wide(pd.DataFrame(np.exp(logs), pd.date_range("2023-01-01", periods=730)))
