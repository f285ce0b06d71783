"""`ad.estimate` beside each paper's own method, on that paper's processes.

Each process comes with the methods that its paper holds valid for it; the first is the yardstick.
No sample has an effect. A constant one would move each interval by as much, so the same samples
give the power. T-DiD with a lag or in differences estimates another quantity, so its length and
power can't be compared with `ad.estimate`'s.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from aggdid.papers import processes
from aggdid.papers._tdid_study import PAIRS
from aggdid.results._backtest import score
from aggdid.results._estimate import Estimate
from aggdid.simulation._compare import ROBUST, standard_estimators
from aggdid.simulation._runner import Job, run
from aggdid.simulation._simulate import Process
from aggdid.temporal._tdid import tdid

Methods = dict[str, Callable[..., Estimate]]


def cases() -> Iterator[tuple[str, str, Process, Methods]]:
    """Each case's paper, name, process and methods."""
    standard = standard_estimators(seed=0)

    def chosen(*names: str) -> Methods:
        return {name: standard[name] for name in names}

    for (name, pair), periods in product(PAIRS.items(), [25, 100]):
        spec = pair.spec
        adjusted = partial(tdid, lags=spec.lags, difference=spec.difference, trend=spec.trend)
        process = processes.koumou_tsyawo(name, before=periods, after=periods)
        yield "Koumou, Tsyawo", f"{name}, {periods} each side", process, {"T-DiD": adjusted}

    for dgp in range(1, 6):
        methods = chosen("SC, cross-fitted", "Constrained lasso, cross-fitted", "DiD, cross-fitted")
        process = processes.chernozhukov_wuthrich_zhu(dgp)
        yield "Chernozhukov, Wüthrich, Zhu", f"DGP {dgp}", process, methods

    for dgp, before in product(range(1, 5), [40, 80]):
        methods = chosen("MSC, subsampling", "HCW, normal")
        if dgp in (1, 3):
            methods |= chosen("SC, subsampling")
        yield (
            "Li, Shankar",
            f"DGP {dgp}, {before} before",
            processes.li_shankar(dgp, before),
            methods,
        )

    for dgp, (before, units) in product([2, 4], [(20, 11), (40, 31)]):
        process = processes.li_shankar(dgp, before, units=units)
        name = f"DGP {dgp}, {before} before, {units} units"
        yield "Li, Shankar (hardest)", name, process, chosen("MSC, subsampling")


REPS = 1000
LEVEL = 0.9
EFFECT = 3  # Times the yardstick's root mean squared error
RECORD = ["att", "lower", "upper", "pvalue", "warned"]


def _draw(
    process: Process, method: Callable[..., Estimate], rng: np.random.Generator
) -> list[float]:
    sample = process(rng)
    found = score(method(sample.panel, sample.treated, sample.start, level=LEVEL))
    return [found.att, found.ci_lower, found.ci_upper, found.pvalue, found.warned]


def _measures(records: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
    effect = EFFECT * np.sqrt((reference["att"] ** 2).mean())
    lengths = records["upper"] - records["lower"]
    reference_lengths = reference["upper"] - reference["lower"]
    return {
        "reps": len(records),
        "coverage_80": (records["pvalue"] > 0.2).mean(),
        "coverage_90": (records["pvalue"] > 0.1).mean(),
        "coverage_95": (records["pvalue"] > 0.05).mean(),
        "length": lengths.median() / reference_lengths.median(),
        "power": (records["lower"] + effect > 0).mean(),
        "warned": records["warned"].mean(),
        "silent_misses": ((records["pvalue"] <= 0.1) & (records["warned"] == 0)).mean(),
    }


def compare_on(process: Process, methods: Methods, reps: int, workers: int | None) -> pd.DataFrame:
    """A row for each method and for `ad.estimate`, all on the same samples."""
    methods = methods | {ROBUST: standard_estimators(seed=0)[ROBUST]}
    jobs = [
        Job(name, partial(_draw, process, method), len(RECORD), reps, stream="sample")
        for name, method in methods.items()
    ]
    finished = run(jobs, workers=workers)
    records = [pd.DataFrame(draws.values, columns=RECORD).dropna() for draws in finished]
    rows = [_measures(own, records[0]) for own in records]
    return pd.DataFrame(rows, index=pd.Index(list(methods), name="method"))
