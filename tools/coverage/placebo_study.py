"""Every untreated unit of a real panel takes a turn as the treated one.

With few controls, they are the units whose earlier changes correlate best with the treated unit's.
Several treated units are a unit and the next ones in the panel. The largest units have the largest
mean before the treatment, and the noisiest have the most variable changes then.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggdid.base._errors import InputError, without_warnings
from aggdid.base._progress import as_step
from aggdid.data._panel import Panel
from aggdid.results._backtest import score
from aggdid.results._estimate import Estimate
from aggdid.simulation._compare import Estimators, standard_estimators
from aggdid.temporal._tdid import tdid
from tools.coverage.real_panels import PANELS, evenly_spaced


def interval_score(lower: float, upper: float, level: float) -> float:
    """The length, plus 2 / (1 - level) times the distance by which the interval misses zero."""
    miss = max(lower, -upper, 0.0)
    return upper - lower + 2 / (1 - level) * miss


class Setting(NamedTuple):
    """How many units play each role."""

    controls: int | None = None  # By default, all the others
    treated: int = 1


SETTINGS = {
    "all controls": Setting(),
    "ten controls": Setting(controls=10),
    "five controls": Setting(controls=5),
    "two controls": Setting(controls=2),
    "one control": Setting(controls=1),
    "three treated": Setting(treated=3),
}


def roles(panel: Panel, pre: int, setting: Setting) -> Iterator[tuple[list[Any], Any]]:
    """The treated units and the controls of each placebo."""
    units = panel.units
    correlations = panel.outcomes.iloc[:pre].diff().corr()
    for position in evenly_spaced(len(units)):
        unit = units[position]
        treated = np.roll(units, -position)[: setting.treated].tolist()
        if setting.controls is None:
            yield treated, None
        else:
            yield treated, correlations[unit].drop(treated).nlargest(setting.controls).index


METHODS: Estimators = {
    **standard_estimators(seed=0),
    "T-DiD, one lag": partial(tdid, lags=1),
    "T-DiD, differenced": partial(tdid, difference=True),
}
RECORD = ["missed", "warned", "score", "att", "lower", "upper", "size", "noise"]


def _record(fit: Estimate, pre: int) -> list[float]:
    """The columns of `RECORD`. A test with no interval misses if it rejects."""
    found = score(fit, fit.level)
    lower, upper = found.ci_lower, found.ci_upper
    penalised = interval_score(lower, upper, fit.level)
    before = fit.observed.iloc[:pre]
    sizes = [before.abs().mean(), before.diff().std()]
    return [float(found.missed), float(found.warned), penalised, found.att, lower, upper, *sizes]


def placebo_records(name: str, setting: str, method: str, level: float) -> pd.DataFrame:
    """A row for each placebo of a panel, which is all NaN if the method refuses it.

    The panel is used twice: whole, and without the second half of its treated periods.
    """
    whole = PANELS[name].dated()
    after = PANELS[name].after
    pre = len(whole.periods) - after
    shorter = whole.select(end=whole.periods[-1 - after // 2])
    start = whole.periods[pre]
    rows = []
    for panel in (whole, shorter):
        for treated, controls in roles(panel, pre, SETTINGS[setting]):
            try:
                with as_step(), without_warnings():
                    fit = METHODS[method](panel, treated, start, controls=controls, level=level)
                rows.append(_record(fit, pre))
            except InputError:
                rows.append([np.nan] * len(RECORD))
    return pd.DataFrame(rows, columns=RECORD)


TOP_QUARTER = 0.75
EFFECT = 3  # Times the yardstick's root mean squared error


def yardstick(setting: str) -> tuple[str, str]:
    """The setting and the method against which scores in this setting are measured."""
    if setting == "one control":
        return setting, "T-DiD"
    if setting == "three treated":
        return setting, "Synthetic DiD"
    return "all controls", "Synthetic DiD"


def summarise(records: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
    """One panel's figures, over the placebos that a method ran. `reference` is its yardstick's."""
    ran = records.dropna(subset="missed")
    largest = ran["size"] >= ran["size"].quantile(TOP_QUARTER)
    noisiest = ran["noise"] >= ran["noise"].quantile(TOP_QUARTER)
    effect = EFFECT * np.sqrt((reference["att"] ** 2).mean())
    lengths = records["upper"] - records["lower"]
    reference_lengths = reference["upper"] - reference["lower"]
    scored = records["score"].notna() & reference["score"].notna()
    return {
        "placebos": len(ran),
        "refused": len(records) - len(ran),
        "coverage": 1 - ran["missed"].mean(),
        "worst_quarter": 1 - ran.loc[noisiest, "missed"].mean(),
        "largest_quarter": 1 - ran.loc[largest, "missed"].mean(),
        "length": lengths[scored].mean() / reference_lengths[scored].mean(),
        "power": (records.loc[scored, "lower"] + effect > 0).mean(),
        "warned": ran["warned"].mean(),
        "silent_misses": (ran["missed"] * (1 - ran["warned"])).mean(),
        "score": records.loc[scored, "score"].mean() / reference.loc[scored, "score"].mean(),
    }
