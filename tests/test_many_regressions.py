"""The vectorised T-DiD of the simulations gives what a user would get.

Nothing is listed here. The study's own scenarios are run, and each call that they make to
`regress_many` is repeated through the public functions, so a new specification can't be missed.
"""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import aggdid as ad
from aggdid.methods._regression import Specification, regress
from aggdid.papers import _tdid_study
from aggdid.papers._tdid_study import regress_many

SAMPLES = 2  # From each scenario
SAME_ESTIMATE = {"rel": 1e-9, "abs": 1e-9}
SAME_ERROR = {"rel": 1e-6}  # The public functions drop kernel weights below 1e-7.


class Sample(NamedTuple):
    """One gap that the study fitted, and what it found."""

    gap: np.ndarray
    pre: int
    spec: Specification
    att: float
    se: float

    def __repr__(self):
        return f"{self.spec}, with {self.pre} of {len(self.gap)} periods before the treatment"


@pytest.fixture(scope="module")
def samples():
    found = []

    def recording(gaps, pre, spec):
        estimates, errors = regress_many(gaps, pre, spec)
        for gap, att, se in zip(gaps, estimates, errors, strict=True):
            found.append(Sample(gap=gap, pre=pre, spec=spec, att=att, se=se))
        return estimates, errors

    rng = np.random.default_rng(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tdid_study, "regress_many", recording)
        for scenario in _tdid_study.scenarios():
            already = len(found)
            scenario.job.draw(rng, SAMPLES)
            assert len(found) > already, f"{scenario.job.name} was not recorded."
    return found


def changed_options(spec):
    """The arguments that ask a public function for this specification."""
    defaults = asdict(Specification())
    return {name: value for name, value in asdict(spec).items() if value != defaults[name]}


def panel_with_gap(gap, **covariates):
    """Units A and B, whose differences are these."""
    treated = pd.DataFrame({"y": gap, **covariates})
    frame = pd.concat({"A": treated, "B": 0 * treated}, names=["unit", "time"])
    return ad.Panel(frame.reset_index(), unit="unit", time="time", outcome="y")


def study_trend(sample):
    """The powers of time, as the study counts it."""
    periods = len(sample.gap)
    time = np.arange(1, periods + 1) / periods
    return {f"time {power}": time**power for power in range(1, sample.spec.trend + 1)}


def assert_agrees(sample, att, se):
    assert sample.att == pytest.approx(att, **SAME_ESTIMATE), sample
    assert sample.se == pytest.approx(se, **SAME_ERROR), sample


def test_every_specification_of_the_study_is_recorded(samples):
    specifications = {pair.spec for pair in _tdid_study.PAIRS.values()}
    assert {sample.spec for sample in samples if sample.pre > 0} >= specifications
    assert {sample.spec for sample in samples if sample.pre == 0} >= specifications


def test_with_a_baseline_it_is_tdid(samples):
    for sample in samples:
        if sample.pre == 0:
            continue
        panel = panel_with_gap(sample.gap)
        fit = ad.tdid(panel, "A", sample.pre, **changed_options(sample.spec))
        if sample.spec.trend:  # Its standard error is checked in the next test.
            assert sample.att == pytest.approx(fit.att, **SAME_ESTIMATE), sample
        else:
            assert_agrees(sample, fit.att, fit.se)


def test_a_trend_differs_from_tdid_only_in_how_time_is_counted(samples):
    """The study counts from 1/n and `trend` from 0, which moves Andrews' bandwidth a little."""
    for sample in samples:
        if sample.pre == 0 or not sample.spec.trend:
            continue
        trend = study_trend(sample)
        panel = panel_with_gap(sample.gap, **trend)
        options = changed_options(replace(sample.spec, trend=0))
        fit = ad.tdid(panel, "A", sample.pre, covariates=list(trend), **options)
        assert_agrees(sample, fit.att, fit.se)


def test_without_a_baseline_it_is_single_control(samples):
    for sample in samples:
        if sample.pre > 0 or sample.spec.trend:
            continue
        panel = panel_with_gap(np.append(0.0, sample.gap))  # It needs one period to ignore.
        fit = ad.single_control(panel, "A", 1, **changed_options(sample.spec))
        assert_agrees(sample, fit.att, fit.se)


def test_a_trend_without_a_baseline_is_the_same_regression(samples):
    """`ad.single_control` takes no trend, so this calls the function that it calls."""
    for sample in samples:
        if sample.pre > 0 or not sample.spec.trend:
            continue
        spec = replace(sample.spec, trend=0)
        fit = regress(sample.gap, 0, spec, covariates=study_trend(sample))
        assert_agrees(sample, fit.att, fit.variance**0.5)
