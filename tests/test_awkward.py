"""Every estimator, and the designs, on awkward panels: the right answer or a clear reason."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import aggdid as ad


def designed(panel, treated, start, controls=None, level=0.95, **options):
    """A design that has `treated` among its two treated units, analysed from `start`."""
    plan = ad.design(
        panel,
        2,
        fit_end=panel.periods[len(panel.periods) // 3],
        include=treated,
        min_weight=0.1,
        **options,
    )
    return plan.analyze(panel, start, level=level)


METHODS = ["sc", "msc", "hcw", "classo", "did", "augmented", "penalised", "lasso"]
WEIGHTED = {
    **{f"synth {name}": partial(ad.synth, method=name) for name in METHODS},
    **{f"crossfit {name}": partial(ad.crossfit, method=name) for name in METHODS},
    **{name: partial(ad.synth, inference=name) for name in ["placebo", "conformal", "subsampling"]},
    "normal": partial(ad.synth, method="hcw", inference="normal"),
    "detrended": partial(ad.crossfit, method="classo", detrend=True),
    "sdid": ad.sdid,
    "arco": ad.arco,
}
TEMPORAL = {
    "tdid": ad.tdid,
    "tdid with lags": partial(ad.tdid, lags=2, hac="andrews-scaled"),
    "tdid adjusted": partial(ad.tdid, trend=1, difference=True, hac="newey-west"),
    "tdid ma": partial(ad.tdid, ma=1, hac=1),
    "before-after": ad.before_after,
}
DESIGNS = {
    name: partial(designed, objective=name) for name in ["base", "weakly_targeted", "unit_level"]
}
ESTIMATORS = WEIGHTED | TEMPORAL | DESIGNS | {"estimate": partial(ad.estimate, season=None)}
each = pytest.mark.parametrize("name", ESTIMATORS)


def long(wide):
    return wide.rename_axis("time").reset_index().melt("time", var_name="unit", value_name="y")


def run(name, table, treated="A", start=2009, **options):
    return ESTIMATORS[name](ad.Panel(table, "unit", "time", "y"), treated, start, **options)


def assert_same(fit, expected, scale=1.0):
    def numbers(one, scale):
        return np.array([one.att, one.se or 0, *(one.ci or (0, 0)), *one.effects]) / scale

    np.testing.assert_allclose(numbers(fit, scale), numbers(expected, 1), rtol=1e-6, atol=1e-6)
    assert fit.pvalue == pytest.approx(expected.pvalue, abs=1e-6)
    assert (fit.unique, len(fit.warnings)) == (expected.unique, len(expected.warnings))


@each
def test_order_labels_and_dtypes_change_nothing(wide, name):
    table = long(wide)
    expected = run(name, table)
    assert_same(run(name, table.sample(frac=1, random_state=0)), expected)
    assert_same(
        run(name, table[::-1].replace({"unit": dict(zip("ABCDEF", "qzbmac", strict=True))}), "q"),
        expected,
    )
    assert_same(
        run(name, table.astype({"unit": "category", "time": "Int64", "y": "Float64"})), expected
    )
    days = pd.date_range(
        "2021-03-01", periods=60, tz="America/New_York"
    )  # Summer time begins in these.
    assert_same(
        run(name, long(wide.set_axis(days)).astype({"unit": "string"}), start="2021-04-18"),
        expected,
    )


@each
@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1e6, 1e9])
def test_the_unit_of_measurement_changes_nothing(wide, name, scale):
    assert_same(run(name, long(wide * scale)), run(name, long(wide)), scale)


@pytest.mark.parametrize("name", [name for name in WEIGHTED if name != "normal"])
def test_rescaling_the_classic_studies(case, name):
    _, (panel, treated, start) = case
    expected = WEIGHTED[name](panel, treated, start)
    for scale in (1e-9, 1e-6, 1e6, 1e9):
        assert_same(
            WEIGHTED[name](
                ad.Panel.from_wide(panel.outcomes.iloc[:, ::-1] * scale), treated, start
            ),
            expected,
            scale,
        )


def test_rs_bandwidth_rule_leaves_the_estimate_unchanged_but_not_its_error(wide):
    fits = [
        ad.tdid(ad.Panel.from_wide(wide * scale), "A", 1991, controls="B", lags=1)
        for scale in (1e-6, 1e6)
    ]
    assert fits[0].att * 1e12 == pytest.approx(fits[1].att)
    assert fits[0].inference != fits[1].inference


@each
def test_bad_cells_and_names_are_named(wide, name):
    table = long(wide)
    cell = (table.unit == "A") & (table.time == 1970)
    if name in ("estimate", "before-after"):  # The second has no other unit, so it skips 1970.
        assert "Periods left out: 1970" in " ".join(run(name, table[~cell]).notes)
    else:
        with pytest.raises(ad.InputError, match="A in 1970"):
            run(name, table[~cell])
    for bad in [
        pd.concat([table, table[cell]]),
        table.assign(y=table.y.mask(cell, np.inf)),
        table.assign(y=table.y.astype(object).mask(cell, "abc")),
    ]:
        with pytest.raises(ad.InputError, match="A in 1970"):
            run(name, bad)
    with pytest.raises(ad.InputError, match="Did you mean 'Alpha'"):
        run(name, table.replace({"unit": {"A": "Alpha"}}), "Alhpa")
    with pytest.raises(ad.InputError, match="outside the data"):
        run(name, table, start=2030)
    if name not in DESIGNS:
        with pytest.raises(ad.InputError, match="can't be among the controls"):
            run(name, table, controls=["A", "B"])


def test_a_misspelt_column_and_the_log_of_zero(wide):
    with pytest.raises(ad.InputError, match="Did you mean 'time'"):
        ad.Panel(long(wide), "unit", "tiem", "y")
    wide.loc[1980, "C"] = 0
    with pytest.raises(ad.InputError, match="C in 1980"):
        ad.Panel.from_wide(wide).log()


@pytest.mark.parametrize("estimator", [ad.tdid, ad.before_after, ad.single_control])
@pytest.mark.parametrize("options", [{"lags": 1}, {"difference": True}])
@pytest.mark.parametrize(
    "periods",
    [
        pd.Index(range(60)),
        pd.date_range("2000-01-31", periods=60, freq="ME"),
        pd.bdate_range("2020-01-01", periods=60),
    ],
)
def test_lags_never_bridge_an_absent_period(wide, estimator, options, periods):
    panel = ad.Panel.from_wide(wide.set_axis(periods).drop(periods[45]))
    with pytest.warns(ad.InferenceWarning, match="absent"):
        fit = estimator(panel, "A", periods[30], controls="B", **options)
    assert periods[46] not in fit.effects.index and periods[47] in fit.effects.index


SMALL = {
    "one control": lambda wide: (wide[["A", "B"]], 2009),
    "one period before": lambda wide: (wide, 1962),
    "one period after": lambda wide: (wide, 2020),
    "two periods": lambda wide: (wide[:2], 1962),
    "constant treated": lambda wide: (wide.assign(A=20.1), 2009),
    "constant control": lambda wide: (wide.assign(B=0.1), 2009),
    "all constant": lambda wide: (wide * 0 + [3.1, 1, 2, 4, 5, 6], 2009),
    "all zero": lambda wide: (wide * 0, 2009),
    "a twin": lambda wide: (wide.assign(B=wide.A), 2009),
}


@each
@pytest.mark.parametrize("kind", SMALL)
def test_small_and_constant_panels(wide, name, kind):
    table, start = SMALL[kind](wide)
    try:
        fit = run(name, long(table), start=start)
    except ad.InputError as error:
        assert any(
            word in str(error) for word in ["needs", "exactly", "constant", "singular", "too many"]
        )
        assert name not in ("synth sc", "synth did", "synth msc", "synth classo"), (
            "These are always defined."
        )
    else:
        assert (
            np.isfinite([fit.att, fit.se or 0, fit.pvalue or 0, *fit.effects]).all()
            and fit.summary()
        )
        assert fit.effects.loc[start:].mean() == pytest.approx(fit.att, abs=1e-9)
        if kind.startswith("all"):
            assert (
                abs(fit.att) < 1e-9 or name in DESIGNS or "penalised" in name or "placebo" in name
            )
            assert fit.se is None or fit.pvalue > 0.05 or fit.warnings


@pytest.mark.parametrize("name", [name for name in WEIGHTED if "did" not in name])
def test_a_duplicated_donor_shares_its_weight(wide, name):
    best = run(name, long(wide)).weights.idxmax()
    fit = run(name, long(wide.assign(twin=wide[best])))
    assert fit.weights["twin"] == pytest.approx(fit.weights[best]) and fit.weights[best] > 0
    assert not fit.unique and "not unique" in fit.summary()


def test_a_duplicated_control_in_a_design(wide):
    plan = ad.design(ad.Panel.from_wide(wide.assign(twin=wide.C)), 1, fit_end=1990, include="A")
    assert plan.control["twin"] == pytest.approx(plan.control["C"]) and not plan.unique


@pytest.mark.parametrize("method", ["sc", "msc", "hcw", "classo"])
def test_a_perfect_fit_takes_the_least_norm(method):
    donors = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 30)))
    with pytest.warns(ad.InferenceWarning, match="not unique"):
        fit = ad.synth(
            ad.Panel.from_wide(donors.assign(A=donors.mean(axis=1))), "A", 5, method=method
        )
    assert fit.rmspe < 1e-10 and fit.weights @ fit.weights <= 1 / 30 + 1e-12


def test_a_treated_unit_above_every_donor(wide):
    panel = ad.Panel.from_wide(wide.assign(A=wide.A + 10))
    with pytest.warns(ad.InferenceWarning, match="above every donor.*intercept"):
        ad.synth(panel, "A", 2009)
    assert not ad.synth(panel, "A", 2009, method="msc").warnings


@pytest.mark.parametrize("name", [*WEIGHTED, *DESIGNS, "tdid", "before-after"])
def test_weights_rebuild_the_counterfactual_and_tests_agree_with_intervals(name):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        wide = pd.DataFrame(
            rng.normal(size=(40, 1)) * 2 + rng.normal(size=(40, 5)), columns=list("ABCDE")
        )
        wide.loc[30:, "A"] += rng.uniform(0, 2)
        level = rng.choice([0.8, 0.9, 0.95])
        fit = run(name, long(wide), start=30, level=level)
        np.testing.assert_allclose(
            wide[fit.weights.index] @ fit.weights + fit.intercept, fit.counterfactual, atol=1e-9
        )
        if fit.ci:
            assert (fit.ci[0] <= 0 <= fit.ci[1]) == (fit.pvalue > 1 - level + 1e-12)


@pytest.mark.parametrize("label", ["<b>x</b>", "R&D_50%", "$5 $tore", "=1+1", r"$\bad$", "_hidden"])
def test_labels_stay_text(wide, label):
    panel = ad.Panel.from_wide(wide.rename(columns={"A": label}).rename_axis(label), outcome=label)
    fit, other = (
        ad.synth(panel, label, 2009, inference="placebo"),
        ad.synth(panel, "B", 2009, method="hcw"),
    )
    plan, refits = ad.design(panel, 2, fit_end=1990, include=label), ad.leave_one_out(other)
    for shown in (
        fit,
        other,
        plan,
        refits,
        ad.design_frontier(panel, [1], fit_end=1990, include=label),
    ):
        page = shown._repr_html_()
        assert (
            "<b>x" not in page
            and "R&D" not in page
            and "$" not in page.replace("<span>$</span>", "")
        )
    cell = fit.to_latex().splitlines()[4].removeprefix("Treated & ").removesuffix(r" \\")
    assert not set("&%$_<") & set(
        cell.replace(r"\&", "").replace(r"\%", "").replace(r"\$", "").replace(r"\_", "")
    )
    for draw in (
        fit.plot,
        partial(fit.plot, kind="ratios"),
        partial(panel.plot, label),
        partial(refits.plot, kind="forest"),
    ):
        figure, picture = Figure(), io.StringIO()
        draw(ax=figure.subplots())
        figure.savefig(
            picture, format="svg"
        )  # A formula would fail to parse, or be drawn in italics.
        assert "Oblique" not in picture.getvalue()
    assert label in fit.plot(Figure().subplots()).get_legend().get_texts()[1].get_text().replace(
        r"\$", "$"
    )
