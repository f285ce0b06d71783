"""The placebos of `placebo_study` again, with a share of each panel's cells removed.

Each placebo gets holes of its own, which fall anywhere: in the treated units and the controls,
before the start and after it. Its yardstick is the same placebo on the complete panel.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from aggdid.base._errors import InputError, without_warnings
from aggdid.base._progress import as_step
from aggdid.data._panel import Panel
from aggdid.robust._estimate import estimate
from tools.coverage.placebo_study import SETTINGS, interval_score, roles
from tools.coverage.real_panels import PANELS

LEVEL = 0.9
SHARE = 0.05
BLOCK = 0.2  # A block's length, as a share of the periods


def at_random(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Cells that are missing independently."""
    return rng.random(shape) < SHARE


def in_blocks(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Runs of missing cells. A third begin the panel, as for a late entry, and a third end it."""
    periods, units = shape
    length = round(BLOCK * periods)
    is_missing = np.zeros(shape, dtype=bool)
    while is_missing.mean() < SHARE:
        first = rng.choice([0, rng.integers(periods - length), periods - length])
        is_missing[first : first + length, rng.integers(units)] = True
    return is_missing


PATTERNS = {"at random": at_random, "in blocks": in_blocks}


def _record(panel: Panel, treated: list, start: object, controls: object) -> list[float]:
    """Whether the interval covers, its length and its score; NaN if the study is refused."""
    try:
        with as_step(), without_warnings():
            lower, upper = estimate(panel, treated, start, controls=controls, level=LEVEL).ci
    except InputError:
        return [np.nan] * 3
    return [lower <= 0 <= upper, upper - lower, interval_score(lower, upper, LEVEL)]


def measure_missing(name: str) -> pd.DataFrame:
    """One panel's figures, for each setting and pattern, over the placebos that could be run."""
    panel = PANELS[name].dated()
    table = panel.outcomes
    pre = len(table) - PANELS[name].after
    start = panel.periods[pre]
    rng = np.random.default_rng(0)
    rows = {}
    for setting in ["all controls", "five controls", "three treated"]:
        placebos = list(roles(panel, pre, SETTINGS[setting]))
        complete = np.array([_record(panel, units, start, others) for units, others in placebos])
        for pattern, holes in PATTERNS.items():
            records = []
            for treated, controls in placebos:
                holed = Panel.from_wide(table.mask(holes(table.shape, rng)))
                records.append(_record(holed, treated, start, controls))
            ran = ~np.isnan(np.hstack([records, complete])).any(axis=1)
            coverage, length, score = np.mean(np.array(records)[ran], axis=0)
            full_coverage, full_length, full_score = complete[ran].mean(axis=0)
            rows[setting, pattern] = {
                "placebos": ran.sum(),
                "refused": (~ran).sum(),
                "coverage": coverage,
                "complete_coverage": full_coverage,
                "length": length / full_length,
                "score": score / full_score,
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["setting", "pattern"])
