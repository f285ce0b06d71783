"""Li and Shankar's intervals cover as often as their Tables 3 to 5 say.

One cell of a table rests on too few replications to show an error of a few points. But the rows
are simulated independently, so their mean at each level is precise enough. We hold that mean to
an outside reference, within a bound that chance exceeds once in a thousand runs of this file.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aggdid as ad

REPS = {"3": 400, "4": 100, "5": 100}  # For each row of a table that is run afresh
SOURCES = ["fresh", "stored"]
LEVELS = 4
COEFFICIENTS = 11  # An intercept and ten controls

# Bonferroni's bound shares the chance of a false alarm among the comparisons, and their two tails.
FALSE_ALARM = 0.001
COMPARISONS = len(REPS) * len(SOURCES) * LEVELS
STANDARD_ERRORS = stats.norm.isf(FALSE_ALARM / COMPARISONS / 2)


def simulated(table, source):
    """A table's cells, from today's code or from the stored run at full size."""
    if source == "stored":
        report = ad.simulation_results("li-shankar")
    else:
        # The stored run has seed 0, so any other gives new draws.
        report = ad.simulation_study("li-shankar", table, REPS[table], seed=1, workers=1)
    return report.to_frame().loc[table].reset_index()


def exact_hcw_coverage(cells):
    """With normal errors HCW's statistic has a t distribution, and meets normal critical values."""
    level = cells["column"].str.rstrip("%").astype(float) / 100
    before = cells["row"].str.extract(r"before=(\d+)", expand=False).astype(int)
    critical_value = stats.norm.ppf((1 + level) / 2)
    return 2 * stats.t.cdf(critical_value, before - COEFFICIENTS) - 1


def pooled(cells, table):
    """At each level: the mean coverage, its reference, and how far chance may part them."""
    if table == "3":  # The printed table is a point or two above the exact coverage.
        expected = exact_hcw_coverage(cells)
        variance = expected * (1 - expected) / cells["reps"]
    else:  # The printed figures are simulated too, and add their own error.
        expected = cells["published"]
        variance = expected * (1 - expected) * (1 / cells["reps"] + 1 / cells["paper_reps"])

    levels = cells.assign(expected=expected, variance=variance).groupby("column")
    standard_error = np.sqrt(levels["variance"].sum()) / levels.size()
    return pd.DataFrame(
        {
            "computed": levels["computed"].mean(),
            "expected": levels["expected"].mean(),
            "bound": STANDARD_ERRORS * standard_error,
        }
    )


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("table", REPS)
def test_coverage_is_within_monte_carlo_error(table, source):
    levels = pooled(simulated(table, source), table)
    assert len(levels) == LEVELS
    assert levels.bound["95%"] < 0.035, "Too few replications to be sure of seeing five points."
    assert ((levels.computed - levels.expected).abs() <= levels.bound).all(), levels
