"""Groups of four untreated units take turns as three cohorts.

Two start at the panel's usual date, one earlier and one later, each by a third of the usual number
of treated periods. The controls are all the others, or the few most like the group.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggdid.base._errors import InputError, without_warnings
from aggdid.base._progress import as_step
from aggdid.data._panel import Panel
from aggdid.results._backtest import score
from aggdid.results._estimate import Estimate
from aggdid.robust._estimate import estimate
from aggdid.simulation._compare import ROBUST, Estimators
from aggdid.synthetic._crossfit import crossfit
from aggdid.synthetic._sdid import sdid
from aggdid.synthetic._synth import synth
from tools.coverage.real_panels import PANELS

LEVEL = 0.9
MOST_GROUPS = 24
DRAWS = 100  # Joint placebos in each fit
STAGGERED_METHODS: Estimators = {
    ROBUST: estimate,
    "Synthetic DiD": sdid,
    "SC, cross-fitted": crossfit,
    "SC, placebo": partial(synth, inference="placebo"),
}
FEW_CONTROLS = {"five controls": 5, "one control": 1}


def staggered_roles(name: str, controls: int | None) -> Iterator[tuple[Panel, dict[Any, int], Any]]:
    """The panel, the starts and the controls of each placebo study."""
    panel = PANELS[name].load()
    usual = len(panel.periods) - PANELS[name].after
    shift = PANELS[name].after // 3
    dates = [usual - shift, usual, usual, usual + shift]
    changes = panel.outcomes.iloc[: dates[0]].diff()
    units = panel.units
    positions = np.linspace(0, len(units), min(len(units), MOST_GROUPS), endpoint=False)
    for position in positions.astype(int):
        treated = np.roll(units, -position)[: len(dates)].tolist()
        others = changes.drop(columns=treated)
        if controls is not None:
            likeness = others.corrwith(changes[treated].mean(axis=1))
            others = others[likeness.nlargest(controls).index]
        yield panel, dict(zip(treated, dates, strict=True)), others.columns


def _share_holding(table: pd.DataFrame) -> float:
    """The share of a table's intervals that hold the true effect, zero."""
    rows = table.dropna(subset="ci_lower")
    return float(((rows["ci_lower"] <= 0) & (0 <= rows["ci_upper"])).mean())


def _record(fit: Estimate) -> dict[str, float]:
    found = score(fit)
    return {
        "coverage": float(not found.missed),
        "by_cohort": _share_holding(fit.by_cohort),
        "by_event_time": _share_holding(fit.by_event_time),
        "silent_misses": float(found.missed and not found.warned),
    }


def measure_method(name: str, method: str, controls: int | None) -> dict[Any, float]:
    """One method's figures in one panel, with so many controls or else all."""
    records = []
    refused = 0
    estimator = partial(STAGGERED_METHODS[method], level=LEVEL, draws=DRAWS)
    for panel, starts, donors in staggered_roles(name, controls):
        try:
            with as_step(), without_warnings():
                records.append(_record(estimator(panel, start=starts, controls=donors)))
        except InputError:
            refused += 1
    return {"placebos": len(records), "refused": refused, **pd.DataFrame(records).mean().to_dict()}


def measure_staggered(name: str) -> pd.DataFrame:
    """One panel's figures, for each setting and method."""
    rows = {
        ("all controls", method): measure_method(name, method, None) for method in STAGGERED_METHODS
    }
    for setting, count in FEW_CONTROLS.items():
        rows[setting, ROBUST] = measure_method(name, ROBUST, count)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["setting", "method"])
