"""Where an interval can't be trusted, the result says so or refuses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import aggdid as ad
from aggdid.methods._hac import long_run
from aggdid.methods._long_run_variance import spectral_weights

WITH_AN_ERROR = {
    "estimate": ad.estimate,
    **{
        f"crossfit {name}": partial(ad.crossfit, method=name)
        for name in ["sc", "msc", "hcw", "classo"]
    },
    "arco": ad.arco,
    "normal": partial(ad.synth, method="hcw", inference="normal"),
    "subsampling": partial(ad.synth, inference="subsampling"),
    "placebo": partial(ad.synth, inference="placebo"),
}


def panel_of(values):
    return ad.Panel.from_wide(pd.DataFrame(values))


@pytest.mark.parametrize("name", WITH_AN_ERROR)
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_rare_counts_are_refused(name, scale):
    counts = np.random.default_rng(0).poisson(0.5, size=(40, 7)).astype(float)
    counts[:, :2] = 0
    counts[33, 0] = 1
    with pytest.raises(ad.InputError, match="exactly"):
        WITH_AN_ERROR[name](panel_of(scale * counts), 0, 30)


@pytest.mark.parametrize(
    "estimator",
    [
        ad.estimate,
        ad.sdid,
        ad.crossfit,
        partial(ad.crossfit, method="did"),
        partial(ad.tdid, controls=1),
        partial(ad.single_control, controls=1),
        ad.before_after,
        partial(ad.synth, method="did", inference="conformal", level=0.8),
    ],
)
def test_a_step_without_noise_is_refused(estimator):
    values = np.tile([0.1, 0.2, 0.3, 0.7], (40, 1))
    values[30:, 0] += 0.1
    with pytest.raises(ad.InputError, match="no noise"):
        estimator(panel_of(values), 0, 30)


@pytest.mark.parametrize("bandwidth", [1e3, 1e4, 1e5, 1e7])
def test_spectral_weights_are_right_at_a_huge_bandwidth(bandwidth):
    from scipy.special import spherical_jn

    x = 6 * np.pi / 5 * np.arange(1, 200) / bandwidth
    np.testing.assert_allclose(
        spectral_weights(bandwidth, 200), 3 * spherical_jn(1, x) / x, atol=1e-9
    )


def test_the_variance_of_a_trend_is_positive():
    for noise in np.random.default_rng(0).normal(scale=0.01, size=(200, 100)):
        scores = np.arange(100) + noise
        assert long_run((scores - scores.mean())[:, None]).covariance.item() > 0


def test_conformal_says_why_it_is_unbounded(prop99):
    conformal = partial(ad.synth, inference="conformal")
    with pytest.warns(
        ad.InferenceWarning, match=r"more treated periods \(21\) than untreated \(10\)"
    ):
        conformal(prop99, "California", 1980, level=0.8)

    fit = conformal(prop99, "California", 1989, method="msc")
    assert np.isinf(fit.ci).any() and "unbounded, because the refit spreads" in " ".join(
        fit.warnings
    )

    fit = conformal(prop99.select(end=1990), "California", 1985)
    assert "band is unbounded, because with 15 untreated periods" in " ".join(fit.warnings)
    with pytest.warns(ad.InferenceWarning, match="unbounded in 1985, 1986"):
        assert np.isinf(fit.band.upper).all()
    assert np.isfinite(conformal(prop99.select(end=1990), "California", 1985, level=0.9).ci).all()


@pytest.mark.parametrize("options", [{"lags": 1}, {"covariates": "x"}])
@pytest.mark.parametrize("hac", ["andrews", "newey-west"])
def test_the_warning_of_scale_is_given_when_rescaling_matters(options, hac):
    verdicts = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        y, x = lfilter([1], [1, -0.9, 0.5], rng.normal(size=(2, 60)))
        table = pd.DataFrame({"unit": np.repeat([0, 1], 30), "time": np.tile(range(30), 2), "x": x})

        def fit(y_unit=1.0, x_unit=1.0, hac=hac, table=table, y=y):
            rescaled = table.assign(y=y * y_unit, x=table.x * x_unit)
            return ad.tdid(ad.Panel(rescaled, "unit", "time", "y"), 0, 15, hac=hac, **options)

        errors = [fit(unit, unit).se / unit for unit in (1e-6, 1e6)]
        matters = np.abs(np.divide(errors, fit().se) - 1).max() > 0.1
        assert ("andrews-scaled" in " ".join(fit().warnings)) == matters
        assert fit(1e6, 1e6, "andrews-scaled").se == pytest.approx(
            1e6 * fit(hac="andrews-scaled").se
        )
        verdicts.append(matters)
    assert not all(verdicts) and (any(verdicts) or hac == "newey-west")


def test_dropped_periods_are_reported():
    panel = panel_of(np.random.default_rng(0).normal(size=(105, 4)))
    fit = ad.crossfit(panel, 0, 89, leftover="drop")
    assert "48 before (41 to 88; leftover='drop' discards the first 41 of 89)" in fit.summary()
    assert "& 48" in fit.to_latex()
    assert fit.ci == pytest.approx(ad.crossfit(panel.select(start=41), 0, 89).ci)
    assert "89 before (0 to 88)" in ad.crossfit(panel, 0, 89).summary()


def test_drifting_controls_and_an_earlier_gap_are_named(prop99):
    for estimator in [ad.crossfit, ad.arco]:
        with pytest.warns(ad.InferenceWarning, match="controls drift apart.*ad.estimate"):
            estimator(prop99, "California", 1989)
    with pytest.warns(ad.InferenceWarning, match="gap averaged 44.*ad.estimate"):
        ad.single_control(prop99, "California", 1989, controls="Utah")


def test_the_conformal_band_is_sought_though_the_earlier_fit_is_exact():
    values = np.random.default_rng(0).normal(size=(14, 120))
    values[:, 0] = 0.1 * values[:, 0] + 10 * (np.arange(14) >= 9)
    fit = ad.synth(panel_of(values), 0, 9, inference="conformal", level=0.8)
    assert 0 < fit.rmspe < 1e-12
    # An effect within the band is not rejected, and one just beyond it is.
    lower, upper = fit.band.loc[9, ["lower", "upper"]]
    one_period = partial(ad.synth, panel_of(values[:10]), 0, 9, inference="conformal", level=0.8)
    assert np.isfinite([lower, upper]).all()
    assert one_period(null=upper - 1e-3).pvalue > 0.2 >= one_period(null=upper + 1e-3).pvalue
