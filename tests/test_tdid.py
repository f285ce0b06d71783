"""T-DiD against R (lm, sandwich, tseries, lmtest) and statsmodels."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.signal import lfilter

import aggdid as ad
from aggdid.methods._diagnostics import adf, kpss

WINDOWS = {
    "1990-1992": (1989, 1993),
    "1990": (1989, 1991),
    "1991": (1990, 1992),
    "1992": (1991, 1993),
}


@pytest.mark.parametrize("layout", ["default", "as_published"])
@pytest.mark.parametrize("scale", ["log", "level"])
@pytest.mark.parametrize("window", WINDOWS)
def test_benin_matches_r(benin, reference, layout, scale, window):
    expected = reference["benin_togo"][layout][scale][window]
    pre_end, start = WINDOWS[window]
    panel = benin.log() if scale == "log" else benin
    errors = {
        "newey-west": expected["newey_west"]["se"],
        0: expected["bartlett_se_by_lag"]["0"],
        2: expected["bartlett_se_by_lag"]["2"],
        "andrews": expected["andrews"]["se"],
    }
    for hac, se in errors.items():
        fit = ad.tdid(
            panel,
            "Benin",
            start,
            controls=["Togo"],
            pre_end=pre_end,
            lags=1,
            hac=hac,
            as_published=layout != "default",
        )
        coefficients = list(expected["coef"].values())
        assert fit.coefficients["estimate"].tolist() == pytest.approx(coefficients, rel=1e-8)
        assert fit.coefficients["se"].tolist() == pytest.approx(list(se.values()), rel=1e-8)
        assert (fit.att, fit.se) == pytest.approx((expected["coef"]["att"], se["att"]), rel=1e-8)
    assert fit.pvalue == pytest.approx(expected["andrews"]["att_p_normal"], rel=1e-8)
    assert len(fit.effects.loc[:pre_end]) == expected["n_pre"]
    assert len(fit.effects.loc[start:]) == expected["n_post"]
    assert fit.effects.loc[start:].mean() == pytest.approx(fit.att)

    tests = fit.diagnostics().to_frame()
    for name, key in [("ADF", "adf"), ("KPSS", "kpss"), ("Durbin-Watson", "durbin_watson")]:
        assert tests.statistic[name] == pytest.approx(expected[key]["stat"], rel=1e-8)
        assert tests.pvalue[name] == pytest.approx(expected[key]["p"], abs=1e-6)


@pytest.mark.parametrize("scale", ["log", "level"])
def test_two_controls_match_r(benin, reference, scale):
    expected = reference["benin_togo_cameroon"][scale]
    panel = benin.log() if scale == "log" else benin
    fit = ad.tdid(panel, "Benin", 1993, controls=["Togo", "Cameroon"], pre_end=1989, lags=1, hac=2)
    test = fit.overidentification
    assert [fit.att, fit.se, test.statistic, test.df, test.pvalue] == pytest.approx(
        [expected[key] for key in ("att", "se", "Q", "df", "p")], rel=1e-8
    )
    np.testing.assert_allclose(fit.weights, expected["weights"], rtol=1e-8)
    np.testing.assert_allclose(fit.covariance, expected["cov"], rtol=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_regression_is_estimator_3_1(seed):
    rng = np.random.default_rng(seed)
    pre, window, post = rng.integers([3, 0, 3], [30, 4, 30])
    start = pre + window
    table = pd.DataFrame(rng.normal(size=(start + post, 2)).cumsum(axis=0))
    weights = pd.Series(rng.uniform(0.1, 1, len(table)))
    panel = ad.Panel.from_wide(table)
    fit = ad.tdid(panel, 0, start, pre_end=pre - 1, pre_weights=weights, post_weights=weights)
    gap = table[0] - table[1]
    before = np.average(gap[:pre], weights=weights[:pre])
    after = np.average(gap[start:], weights=weights[start:])
    assert fit.att == pytest.approx(after - before, abs=1e-12)


def test_named_and_functional_weights(wide):
    panel = ad.Panel.from_wide(wide)
    gap = (wide.A - wide.B).to_numpy()
    t = np.arange(1, 31)
    fit = ad.tdid(
        panel, "A", 1991, controls="B", post_weights="linear", pre_weights=lambda t: 1 / t
    )
    before = np.average(gap[:30], weights=1 / t[::-1])
    after = np.average(gap[30:], weights=30 - t / 2)
    assert fit.att == pytest.approx(after - before)
    assert any("pre-treatment periods dominate" in message for message in fit.warnings)
    assert not ad.tdid(panel, "A", 1991, controls="B", post_weights="linear").warnings


@pytest.fixture
def priced(wide):
    table = wide.stack().rename("y").rename_axis(["year", "unit"]).reset_index()
    table["price"] = np.random.default_rng(1).normal(size=len(table))
    table["flat"] = 1.0
    return ad.Panel(table, "unit", "year", "y")


@pytest.mark.parametrize("lags", [0, 1, 3])
@pytest.mark.parametrize("difference", [False, True])
@pytest.mark.parametrize("trend", [0, 2])
@pytest.mark.parametrize("covariates", [[], ["price"]])
def test_adjustments_match_statsmodels(priced, lags, difference, trend, covariates):
    data = pd.DataFrame(
        {"x": priced.outcomes.eval("A - B"), "price": priced.covariate("price").eval("A - B")}
    )
    data = data.drop([1994, 1995])
    after = data.index >= 1996
    data = data.groupby(after).diff() if difference else data
    terms = {"one": 1.0, "after": 1.0 * after}
    terms |= {f"lag{k}": data.x.groupby(after).shift(k) for k in range(1, lags + 1)}
    terms |= {f"trend{k}": (data.index - 1990.0) ** k for k in range(1, trend + 1)}
    data = data[["x", *covariates]].assign(**terms).dropna()
    model = sm.WLS(data.x, data.drop(columns="x"), 1 / data.groupby("after").x.transform("size"))
    expected = model.fit(cov_type="HAC", cov_kwds={"maxlags": 2})

    options = {"lags": lags, "difference": difference, "trend": trend, "covariates": covariates}
    fit = ad.tdid(priced, "A", 1996, controls=["B"], pre_end=1993, hac=2, **options)
    assert (fit.att, fit.se) == pytest.approx(
        (expected.params["after"], expected.bse["after"]), rel=1e-8
    )
    assert fit.effects.loc[1996:].mean() == pytest.approx(fit.att)
    if lags:
        names = ["after", *[f"lag{k}" for k in range(1, lags + 1)]]
        point = expected.params[names].to_numpy()
        steps = 1e-6 * np.eye(lags + 1)

        def limit(b):
            return b[0] / (1 - b[1:].sum())

        slope = np.array([limit(point + step) - limit(point - step) for step in steps]) / 2e-6
        variance = slope @ expected.cov_params().loc[names, names] @ slope
        assert (fit.long_run.att, fit.long_run.se) == pytest.approx(
            (limit(point), variance**0.5), rel=1e-6
        )


@pytest.mark.parametrize("lags", [0, 1])
def test_moving_average_is_maximum_likelihood(lags):
    after = 1.0 * (np.arange(160) >= 80)
    noise = lfilter([1, 0.5, 0.2], [1], np.random.default_rng(0).normal(size=160))
    gap = pd.Series(lfilter([1], [1, -0.5 * lags], after + noise))
    fit = ad.tdid(ad.Panel.from_wide(pd.DataFrame({"A": gap, "B": 0.0})), "A", 80, lags=lags, ma=2)
    terms = np.column_stack([np.ones(160), after, gap.shift(fill_value=0)])[:, : 2 + lags]
    # Two missing rows make the two sides independent.
    outcome = np.concatenate([gap[lags:80], [np.nan] * 2, gap[80 + lags :]])
    terms = np.vstack([terms[lags:80], np.zeros((2, 2 + lags)), terms[80 + lags :]])
    expected = sm.tsa.SARIMAX(outcome, terms, order=(0, 0, 2)).fit(disp=False, maxiter=500)
    np.testing.assert_allclose(fit.coefficients["estimate"], expected.params[:-1], atol=1e-3)
    assert fit.effects.loc[80:].mean() == pytest.approx(fit.att)


@pytest.mark.filterwarnings("ignore:The test statistic is outside", "ignore::FutureWarning")
@pytest.mark.parametrize("periods", [12, 28, 65, 100, 500])
@pytest.mark.parametrize("persistence", [-0.5, 0, 0.8, 1])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_adf_and_kpss_match_statsmodels(periods, persistence, scale):
    shocks = np.random.default_rng(periods).normal(size=periods)
    series = lfilter([1], [1, -persistence], shocks)
    adf_lags = int((periods - 1) ** (1 / 3))
    expected = sm.tsa.adfuller(series, maxlag=adf_lags, regression="ct", autolag=None)
    assert adf(scale * series).statistic == pytest.approx(expected[0], rel=1e-8)
    kpss_lags = int(4 * (periods / 100) ** 0.25)
    expected = sm.tsa.kpss(series, regression="ct", nlags=kpss_lags)
    assert kpss(scale * series) == pytest.approx((expected[0], expected[1]), rel=1e-8)


NO_FILTERS = """
import warnings

import numpy as np
import pandas as pd
import scipy.integrate, scipy.linalg, scipy.optimize, scipy.special  # They set filters on import.

import aggdid as ad

noise = np.random.default_rng(0).normal(size=(100, 2))
panel = ad.Panel.from_wide(pd.DataFrame(noise))
warnings.simplefilter("error")
filters = list(warnings.filters)
for ma in (0, 1):
    assert ad.tdid(panel, 0, 50, ma=ma).diagnostics().to_frame().pvalue["KPSS"] == 0.1
assert warnings.filters == filters
"""


def test_diagnostics_and_ma_errors_raise_no_warning_and_leave_no_filter():
    """It needs a new process, since a library may add its filters when it is first imported."""
    subprocess.run([sys.executable, "-c", NO_FILTERS], check=True)


def test_everything_together_and_the_plot_shows_it(priced):
    fit = ad.tdid(
        priced, "A", 1991, controls=["B", "C"], lags=1, trend=1, ma=1, covariates="price", hac=1
    )
    assert fit.effects.loc[1991:].mean() == pytest.approx(fit.att)
    assert (fit.observed - fit.untreated).iloc[-1] == pytest.approx(fit.long_run.att, rel=1e-2)
    drawn = fit.plot(Figure().subplots()).lines[2].get_ydata()
    np.testing.assert_array_equal(drawn[~np.isnan(drawn)], fit.counterfactual)


def test_lags_do_not_bridge_an_absent_period(wide):
    fit = ad.tdid(ad.Panel.from_wide(wide.drop(1975)), "A", 1991, controls="B", lags=2)
    assert not {1975, 1976, 1977} & set(fit.effects.index)
    assert "2 more rows" in " ".join(fit.warnings)


def test_comparators_match_statsmodels(wide):
    panel = ad.Panel.from_wide(wide)
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
    expected = sm.OLS(wide.A, sm.add_constant(1.0 * (wide.index >= 1991))).fit(**hac)
    fit = ad.before_after(panel, "A", 1991, hac=3)
    assert (fit.att, fit.se) == pytest.approx((expected.params.iloc[1], expected.bse.iloc[1]))
    expected = sm.OLS((wide.A - wide.B)[30:], np.ones(30)).fit(**hac)
    fit = ad.single_control(panel, "A", 1991, controls="B", hac=3)
    assert (fit.att, fit.se) == pytest.approx((expected.params.item(), expected.bse.item()))
    np.testing.assert_allclose(fit.counterfactual, wide.B)


def test_q_is_the_squared_two_control_t_without_lags(wide):
    fit = ad.tdid(ad.Panel.from_wide(wide), "A", 1991, controls=["B", "C"], hac=2)
    assert ad.two_control_test(fit).pvalue == pytest.approx(fit.overidentification.pvalue)


def test_pretrends_is_tdid_on_the_early_periods(wide):
    fit = ad.tdid(ad.Panel.from_wide(wide), "A", 2001, controls="B", lags=1)
    direct = ad.tdid(ad.Panel.from_wide(wide.loc[:2000]), "A", 1981, controls="B", lags=1)
    assert ad.pretrends_test(fit).ci == direct.ci


def test_a_contrast_of_units_with_one_control_is_their_own_tdid(wide):
    panel = ad.Panel.from_wide(wide)
    joint = ad.tdid(panel, ["A", "B"], 1991, controls="C", hac=2)
    direct = ad.tdid(panel, "A", 1991, controls="B", hac=2)
    contrast = joint.contrast({"A": 1, "B": -1})
    assert (contrast.att, contrast.se) == pytest.approx((direct.att, direct.se))
    assert joint.equal_effects.pvalue == pytest.approx(direct.pvalue)
    with_mean = ad.Panel.from_wide(wide.assign(M=(wide.A + wide.B) / 2))
    mean = ad.tdid(with_mean, "M", 1991, controls="C", hac=2)
    assert (joint.att, joint.se) == pytest.approx((mean.att, mean.se))
    np.testing.assert_allclose(joint.effects, mean.effects)


def test_many_or_collinear_controls(wide, prop99):
    with pytest.raises(ad.InputError, match="38 controls are too many"):
        ad.tdid(prop99, "California", 1989)
    with pytest.warns(ad.InferenceWarning, match="5 controls are many"):
        ad.tdid(ad.Panel.from_wide(wide), "A", 1991)
    twins = ad.Panel.from_wide(wide.assign(twin=wide.B + 1, near=wide.B + wide.C / 1000))
    with pytest.raises(ad.InputError, match="singular"):
        ad.tdid(twins, "A", 1991, controls=["B", "twin"])
    with pytest.warns(ad.InferenceWarning, match="nearly singular"):
        ad.tdid(twins, "A", 1991, controls=["B", "near"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lags": -1}, "lags must be"),
        ({"lags": 40}, "needs 2 or more periods"),
        ({"lags": 100}, "needs 2 or more periods"),
        ({"hac": "nw"}, "newey-west"),
        ({"covariates": ["prise"]}, "Did you mean 'price'"),
        ({"covariates": ["flat"]}, "'gap in flat' is constant"),
        ({"post_weights": lambda t: 3 - t}, "1994"),
        ({"post_weights": pd.Series({1991: 1.0})}, "1992"),
        ({"treated": ["A", "C"], "start": {"A": 1991}}, "no entry for C"),
        ({"treated": ["A", "B"]}, "B is treated"),
    ],
)
def test_bad_arguments_are_named(priced, arguments, message):
    with pytest.raises(ad.InputError, match=message):
        ad.tdid(**{"panel": priced, "treated": "A", "start": 1991, "controls": ["B"]} | arguments)


def test_diagnostics_of_a_single_control_cover_the_periods_after_the_treatment(wide):
    fit = ad.single_control(ad.Panel.from_wide(wide), "A", 1991, controls="B")
    gap = (wide.A - wide.B).loc[1991:]
    diagnostics = fit.diagnostics()
    np.testing.assert_allclose(diagnostics.residuals, gap - gap.mean())
    assert diagnostics.residuals.index.tolist() == gap.index.tolist()
    assert diagnostics.plot().lines


@pytest.mark.parametrize("slope", [-0.5, 0.0, 0.1, 0.49])
def test_linear_weights_take_any_slope(wide, slope):
    t = np.arange(1, 21)
    weights = (1 - 2 * slope * t / 20) / ((1 - slope) * (20 - slope / (1 - slope)))  # Section 2.1
    gap = (wide.A - wide.B).to_numpy()
    panel = ad.Panel.from_wide(wide)
    fit = ad.tdid(panel, "A", 2001, controls="B", post_weights="linear", slope=slope)
    assert fit.att == pytest.approx(weights @ gap[40:] - gap[:40].mean())


def test_own_control_weights_are_a_regression_on_the_weighted_control(wide):
    weights = {"B": 3, "C": 2, "D": -1}
    mixed = ad.Panel.from_wide(wide.assign(mix=(3 * wide.B + 2 * wide.C - wide.D) / 4))
    expected = ad.tdid(mixed, "A", 2001, controls="mix", hac=2)
    for given in [weights, pd.Series(weights).iloc[::-1], [3, 2, -1]]:
        fit = ad.tdid(mixed, "A", 2001, controls=list(weights), control_weights=given, hac=2)
        assert (fit.att, fit.se) == pytest.approx((expected.att, expected.se))
    efficient = ad.tdid(mixed, "A", 2001, controls=list(weights), hac=2)
    assert fit.overidentification == efficient.overidentification
    assert fit.backtest().to_frame().note.eq("").all()


def test_equal_control_weights_take_any_number_of_controls(prop99):
    fit = ad.tdid(prop99, "California", 1989, control_weights="equal")
    assert fit.att == pytest.approx(ad.synth(prop99, "California", 1989, method="did").att)
    assert fit.overidentification is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slope": 0.1}, "only where the weights on periods are 'linear'"),
        ({"slope": 0.5, "pre_weights": "linear"}, "below 0.5"),
        ({"control_weights": {"B": 1}}, "no entry for C"),
        ({"control_weights": {"B": 1, "C": 1, "D": 1}}, "no control, for control_weights, 'D'"),
        ({"control_weights": [1, -1]}, "sum to zero"),
        ({"control_weights": [1]}, "each of the 2 controls"),
    ],
)
def test_unusable_slopes_and_control_weights_are_refused(wide, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.tdid(ad.Panel.from_wide(wide), "A", 2001, controls=["B", "C"], **options)


def test_before_after_has_a_pretrends_test(wide):
    placebo = ad.pretrends_test(ad.before_after(ad.Panel.from_wide(wide), "A", 2001))
    assert placebo.att == pytest.approx(wide.A.loc[1981:2000].mean() - wide.A.loc[:1980].mean())
