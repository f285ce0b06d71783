"""The size of the test of pre-trends, and the coverage of the cumulative band, on real panels.

The placebos are those of `placebo_study`. None was treated, so every rejection is a false one.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

import aggdid as ad
from aggdid.base._errors import without_warnings
from aggdid.base._progress import as_step
from tools.coverage.placebo_study import SETTINGS, roles
from tools.coverage.real_panels import PANELS

CASES = [
    ("Robust estimate", ad.estimate, "all controls"),
    ("Robust estimate", ad.estimate, "five controls"),
    ("Robust estimate", ad.estimate, "one control"),
    ("Synthetic DiD", ad.sdid, "all controls"),
    ("Synthetic control", ad.synth, "all controls"),
    ("Synthetic control", ad.synth, "five controls"),
    ("T-DiD", ad.tdid, "one control"),
]
LEADS = (2, 4, 8)


def _covers_halfway(fit: ad.Estimate) -> float:
    """Whether the cumulative band covers zero in the middle treated period; NaN with no band."""
    table = fit.cumulative
    _, lower, upper = table.iloc[len(table) // 2 - 1]
    return np.nan if np.isnan(lower) else float(lower <= 0 <= upper)


def measure_pretrends(name: str) -> pd.DataFrame:
    """One panel's figures, for each method and setting. A test's column is its size."""
    panel = PANELS[name].dated()
    pre = len(panel.periods) - PANELS[name].after
    rows = {}
    for method, estimator, setting in CASES:
        records = []
        for treated, controls in roles(panel, pre, SETTINGS[setting]):
            record = {}
            with as_step(), without_warnings(), suppress(ad.InputError):
                fit = estimator(panel, treated, panel.periods[pre], controls=controls, level=0.9)
                record["band"] = _covers_halfway(fit)
                for leads in LEADS:
                    pvalue = ad.pretrends_test(fit, leads=leads).pvalue
                    record[f"{leads} leads at 5%"] = float(pvalue <= 0.05)
                    record[f"{leads} leads at 10%"] = float(pvalue <= 0.1)
            records.append(record)
        rows[method, setting] = pd.DataFrame(records).mean()
    return pd.DataFrame(rows).T.rename_axis(["method", "setting"])
