"""Time one job in a peer package. This runs in the peers' environment, without aggdid.

Usage: python -m benchmarks.peers JOB WIDE.csv TREATED_COLUMN PRE_PERIODS
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.timing import median_seconds, once_seconds


def long_table(outcomes, treated, pre):
    periods, units = np.indices(outcomes.shape).reshape(2, -1)
    table = {"time": periods, "unit": [f"u{unit:03}" for unit in units], "y": outcomes.ravel()}
    return pd.DataFrame(table | {"d": 1 * ((units == treated) & (periods >= pre))})


def mlsynth_options(*study):
    return {
        "df": long_table(*study),
        "outcome": "y",
        "unitid": "unit",
        "time": "time",
        "treat": "d",
        "display_graphs": False,
    }


def panelkit_sc(outcomes, treated, pre):
    from panelkit import SyntheticControl

    rows = outcomes.T.copy()
    seconds, fit = median_seconds(lambda: SyntheticControl().fit(rows, [treated], pre))
    return seconds, [fit.att]


def panelkit_sdid(outcomes, treated, pre):
    from panelkit import SyntheticDiD

    rows = outcomes.T.copy()
    seconds, fit = median_seconds(
        lambda: SyntheticDiD(inference="placebo").fit(rows, [treated], pre)
    )
    return seconds, [fit.att, float(np.std(fit.placebo_atts))]


def panelkit_sdid_point(outcomes, treated, pre):
    """Here the first `treated` units are treated."""
    from panelkit import SyntheticDiD

    rows = outcomes.T.copy()
    model = SyntheticDiD()
    seconds, fit = once_seconds(lambda: model.fit(rows, list(range(treated)), pre))
    return seconds, [fit.att]


def scinference_ttest(outcomes, treated, pre):
    from scinference import scinference

    arguments = outcomes[:, treated], np.delete(outcomes, treated, axis=1), len(outcomes) - pre, pre
    seconds, fit = median_seconds(
        lambda: scinference(*arguments, inference_method="ttest", K=3, alpha=0.1)
    )
    return seconds, [fit["att"], fit["lb"], fit["ub"]]


def mlsynth_ttest(*study):
    from mlsynth import VanillaSC

    options = mlsynth_options(*study) | {"inference": "ttest", "ttest_K": 3, "alpha": 0.1}
    seconds, fit = median_seconds(lambda: VanillaSC(options).fit())
    low, high = fit.inference.ci_lower, fit.inference.ci_upper
    return seconds, [(low + high) / 2, low, high]


def mlsynth_tssc(*study):
    from mlsynth import TSSC

    options = mlsynth_options(*study) | {"draws": 500, "seed": 0}
    seconds, fit = median_seconds(lambda: TSSC(options).fit())
    return seconds, [float(np.mean(fit.variants["MSCc"].gap[study[2] :]))]


def mlsynth_marex(outcomes, treated, pre):
    """Here `treated` is the most units to treat."""
    from mlsynth import MAREX

    options = {
        "df": long_table(outcomes, -1, pre),
        "outcome": "y",
        "unitid": "unit",
        "time": "time",
    }
    options |= {"T0": pre, "blank_periods": 0, "m_min": 1, "m_max": treated, "standardize": True}
    seconds, fit = once_seconds(lambda: MAREX(options).fit())
    return seconds, np.ravel(fit.globres.treated_weights_agg).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, path, treated, pre = sys.argv[1:]
    print(json.dumps(globals()[job](np.loadtxt(path, delimiter=","), int(treated), int(pre))))
