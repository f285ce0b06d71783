"""Under a true null, each 5% test rejects about 5% of the time.

The tests are asymptotic, so the samples are long. A rate passes within three Monte Carlo errors.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import aggdid as ad

REPS = 400
PERIODS = 400
START = 200


def tdid(panel, **options):
    return ad.tdid(panel, "A", START, **{"controls": "B"} | options)


def staggered(panel):
    return ad.tdid(
        panel, ["A", "D"], {"A": START, "D": 150}, controls={"A": ["B"], "D": ["B", "C"]}
    )


# Each kind of error is a filter of white noise: its numerator, then its denominator.
WHITE = ([1], [1])
AR = ([1], [1, -0.6])
MA = ([1, 0.5], [1])
WALK = ([1], [1, -1])

CASES = {
    "plain": (WHITE, tdid),
    "hac": (MA, tdid),
    "newey-west": (AR, lambda panel: tdid(panel, hac="newey-west")),
    "linear weights": (WHITE, lambda panel: tdid(panel, post_weights="linear")),
    "lag": (AR, lambda panel: tdid(panel, lags=1)),
    "long run": (AR, lambda panel: tdid(panel, lags=1).long_run),
    "difference": (WALK, lambda panel: tdid(panel, difference=True)),
    "trend": (WHITE, lambda panel: tdid(panel, trend=1)),
    "ma": (MA, lambda panel: tdid(panel, ma=1)),
    "efficient": (WHITE, lambda panel: tdid(panel, controls=None)),
    "Q": (WHITE, lambda panel: tdid(panel, controls=None).overidentification),
    "Q with a lag": (AR, lambda panel: tdid(panel, controls=None, lags=1).overidentification),
    "two controls": (WHITE, lambda panel: ad.two_control_test(tdid(panel, controls=["B", "C"]))),
    "pre-trends": (WHITE, lambda panel: ad.pretrends_test(tdid(panel))),
    "average of units": (WHITE, staggered),
    "equal effects": (WHITE, lambda panel: staggered(panel).equal_effects),
    "before-after": (WHITE, lambda panel: ad.before_after(panel, "A", START)),
    "single control": (WHITE, lambda panel: ad.single_control(panel, "A", START, controls="B")),
}


@pytest.mark.parametrize("name", CASES)
def test_size(name):
    (numerator, denominator), test = CASES[name]
    shocks = np.random.default_rng(0).normal(size=(REPS, PERIODS, 5))
    own = shocks[..., :4]
    common = shocks[..., 4:]
    pvalues = []
    for outcomes in lfilter(numerator, denominator, own + common, axis=1):
        panel = ad.Panel.from_wide(pd.DataFrame(outcomes, columns=list("ABCD")))
        pvalues.append(test(panel).pvalue)
    rejection_rate = np.mean(np.less(pvalues, 0.05))
    monte_carlo_error = np.sqrt(0.05 * 0.95 / REPS)
    assert rejection_rate == pytest.approx(0.05, abs=3 * monte_carlo_error)
