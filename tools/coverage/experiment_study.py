"""Measure the two tests of a design, and the error that a ridge saves, on real panels.

A trial of the tests takes 20 units at random, and ends at a random date in the panel's last third.
Its last tenth is the experiment, and the fifth before that is blank. Adding an effect is the same
as testing the opposite one on the data as they are.

A trial of the errors takes all the units and 26 periods in a row, and fits on the first 18. The
error is the root mean square of the estimate in each later period.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from aggdid.base._errors import without_warnings
from aggdid.base._progress import as_step
from aggdid.data._panel import Panel
from aggdid.data.datasets import geolift
from aggdid.experiments._design import design
from aggdid.experiments._inference import INFERENCES
from aggdid.experiments._randomised import randomized
from aggdid.numerics._arrays import root_mean_square
from aggdid.numerics._tests import rejects
from tools.coverage.real_panels import PANELS

EXPERIMENT_PANELS = ["Walmart", "GeoLift", "US state GDP", "GDP growth"]
EXPERIMENT_PANELS += ["Power prices", "Imports", "World GDP", "Unemployment"]
TEST_TRIALS = 60
UNITS = 20
LEVEL = 0.9
EFFECT = 3  # Times the root mean square of the blank gaps


APRIL = "GeoLift, April"  # Its untreated markets, in the 15 days of its campaign


def _trial_of_tests(outcomes: pd.DataFrame, rng: np.random.Generator, april: bool) -> pd.DataFrame:
    """A row for each test, which says whether it rejected in each case."""
    periods = (
        len(outcomes) if april else int(rng.integers(2 * len(outcomes) // 3, len(outcomes) + 1))
    )
    units = rng.permutation(outcomes.shape[1])[:UNITS]
    panel = Panel.from_wide(outcomes.iloc[:periods, units])
    duration = 15 if april else round(periods / 10)
    start = periods - duration
    first_blank = start - round(periods / 5)
    plan = design(panel, max_treated=2, fit_end=first_blank - 1)
    blank = plan.analyze(panel, start, draws=1).effects.to_numpy()[first_blank:start]

    rows = {}
    for inference in INFERENCES:
        analyze = partial(plan.analyze, panel, start, inference=inference, level=LEVEL, draws=2000)
        report = plan.power(panel, [duration], inference=inference, level=LEVEL, start=start)
        effects = {
            "size": 0.0,
            "power": EFFECT * root_mean_square(blank),
            "power_as_planned": report.to_frame()["mde"].item(),
        }
        rows[inference] = {
            name: rejects(analyze(null=-effect).pvalue, LEVEL) for name, effect in effects.items()
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def measure_tests(name: str, trials: int = TEST_TRIALS) -> pd.DataFrame:
    """The share of trials on one panel in which each test rejected."""
    if name == APRIL:
        outcomes = geolift(campaign=True).outcomes.drop(columns=["chicago", "portland"])
        outcomes = outcomes.reset_index(drop=True)
    else:
        outcomes = PANELS[name].load().outcomes
    with as_step(), without_warnings():
        generators = map(np.random.default_rng, range(trials))
        tables = [_trial_of_tests(outcomes, rng, name == APRIL) for rng in generators]
    return pd.concat(tables).groupby(level=0).mean().rename_axis("inference")


SIMULATED = {
    "Simulated, 12 periods": 12,
    "Simulated, 26 periods": 26,
    "Simulated, 104 periods": 104,
}
ERROR_TRIALS = 20
SIMULATED_TRIALS = 10  # These vary less, and take longer.


def _errors(outcomes: pd.DataFrame, fitting: int, treated: int) -> dict[str, float]:
    """Each method's error after the `fitting` periods."""
    panel = Panel.from_wide(outcomes.reset_index(drop=True))
    later = outcomes.iloc[fitting:]
    errors = {}
    ridges: dict[str, float | str] = {"No ridge": 0.0, "Ridge": "auto"}
    for name, ridge in ridges.items():
        plan = design(panel, treated, fit_end=fitting - 1, ridge=ridge, workers=1)
        gap = later[plan.treated.index] @ plan.treated - later[plan.control.index] @ plan.control
        errors[name] = root_mean_square(gap.to_numpy())
    baselines = randomized(panel, treated, start=fitting, draws=200).to_frame()["rmse"]
    return errors | {name: baselines[name] for name in ["RND", "STR", "1-NN", "5-NN"]}


def _trial_of_errors(name: str, rng: np.random.Generator) -> dict[str, float]:
    if name in SIMULATED:
        periods = SIMULATED[name] + 40
        shared = rng.normal(size=(periods, 6)) @ rng.normal(size=(6, 200))
        markets = pd.DataFrame(shared + rng.normal(size=(periods, 200)))
        return _errors(markets, fitting=SIMULATED[name], treated=20)
    outcomes = PANELS[name].load().outcomes
    first = int(rng.integers(len(outcomes) - 25))
    return _errors(outcomes.iloc[first : first + 26], fitting=18, treated=5)


def measure_errors(name: str, trials: int | None = None) -> pd.DataFrame:
    """Each method's error on one panel, relative to that of the design with no ridge."""
    if trials is None:
        trials = SIMULATED_TRIALS if name in SIMULATED else ERROR_TRIALS
    with as_step(), without_warnings():
        rows = [_trial_of_errors(name, np.random.default_rng(seed)) for seed in range(trials)]
    errors = pd.DataFrame(rows)
    ratios = errors.div(errors["No ridge"], axis=0)
    geometric_means = ratios.apply(np.log).mean().apply(np.exp)
    return geometric_means.rename_axis("method").to_frame("error")
