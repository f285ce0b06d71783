"""Treatment columns, staggered starts and their event studies."""

import pickle
from functools import partial
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import aggdid as ad

STARTS = {"u0": 2014, "u1": 2014, "u2": 2019}
CONTROLS = [f"u{number}" for number in range(3, 9)]
METHODS = {
    "estimate": ad.estimate,
    "sdid": ad.sdid,
    "synth": partial(ad.synth, inference="placebo"),
    "crossfit": ad.crossfit,
}
each_method = pytest.mark.parametrize(
    "method", [partial(method, draws=20) for method in METHODS.values()], ids=METHODS
)


def table_of(starts=STARTS, effect=0.0, seed=0):
    """Nine units from 2000 to 2023. The effect is `effect` times one more than the event time."""
    rng = np.random.default_rng(seed)
    years = np.arange(2000, 2024)
    common = 50 + rng.normal(size=len(years)).cumsum()
    pieces = []
    for number in range(9):
        since = years - starts.get(f"u{number}", 9999)
        outcome = common + rng.normal(size=len(years)) + effect * np.maximum(since + 1, 0)
        columns = {"unit": f"u{number}", "year": years, "y": outcome, "law": 1 * (since >= 0)}
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces, ignore_index=True)


def panel_of(table):
    return ad.Panel(table, "unit", "year", "y")


@pytest.fixture(scope="module")
def panel():
    return panel_of(table_of(effect=1.0))


@pytest.mark.parametrize(
    "estimator",
    [
        *[ad.estimate, ad.sdid, ad.synth, ad.crossfit, ad.arco, ad.tdid, ad.before_after],
        *[ad.single_control, ad.sensitivity, partial(ad.compare, backtest=False)],
        partial(ad.stress_test, reps=3, methods="Synthetic DiD", workers=1),
    ],
)
def test_a_column_stands_in_for_treated_and_start(estimator):
    panel = panel_of(table_of({"u0": 2014, "u1": 2014}))
    controls = "u3" if estimator in (ad.single_control, ad.tdid, ad.sensitivity) else None
    by_column = estimator(panel, treatment="law", controls=controls)
    by_name = estimator(panel, ["u0", "u1"], 2014, controls=controls)
    pd.testing.assert_frame_equal(by_column.to_frame(), by_name.to_frame())


@pytest.mark.parametrize(
    "written",
    [
        lambda law: law.astype(bool),
        lambda law: law.astype("boolean"),
        lambda law: law.astype(str),
        lambda law: law.map({0: "FALSE", 1: "TRUE"}),
        lambda law: law.map({0: "no", 1: "Yes"}),
        lambda law: law.astype(bool).astype(object),
        lambda law: law.astype(bool).astype("category"),
        lambda law: law.mask(law.index % 24 == 3),
    ],
)
def test_a_column_may_be_written_in_many_ways(written):
    table = table_of()
    fit = ad.synth(panel_of(table.assign(law=written(table.law))), treatment="law")
    assert fit.by_cohort["treated"].to_dict() == {2014: ["u0", "u1"], 2019: ["u2"]}


@pytest.mark.parametrize(
    ("cells", "value", "message"),
    [
        ("unit == 'u1' and year > 2020", 0, "switches off for u1 in 2021,"),
        ("unit in ['u4', 'u5']", 1, "no untreated period for u4, u5"),
        ("unit == 'u2' and year == 2019", np.nan, "missing for u2 in 2019"),
        ("unit == 'u5' and year == 2023", np.nan, "missing for u5 in 2023"),
        ("unit == 'u2' and year == 2019", 0.5, "0 or 1.*u2 in 2019"),
        ("law == 1", 2014, "pass start=.law."),
        ("law == 1", 0, "no unit is treated"),
    ],
)
def test_a_faulty_column_is_refused_by_unit(cells, value, message):
    table = table_of().astype({"law": float})
    table.loc[table.eval(cells), "law"] = value
    with pytest.raises(ad.InputError, match=message):
        ad.estimate(panel_of(table), treatment="law")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say who is treated"),
        ({"treated": "u0"}, "Say who is treated"),
        ({"treated": "u0", "treatment": "law"}, "Give it alone"),
        ({"treatment": "lw"}, "Did you mean 'law'"),
        ({"treatment": [0, 1]}, "name of a column"),
        ({"treatment": "law", "controls": ["u2", "u3"]}, "u2 is treated"),
        ({"treated": ["u0", "u1"], "start": {"u0": 2014}}, "no entry for u1"),
        ({"start": {"u0": 2014, "u1": 2002}}, "4 or more pre-treatment.* 2 for u1"),
        ({"start": {"u0": 2014, "u1": 2000}}, "no pre-treatment periods for u1"),
        ({"start": {f"u{n}": 2010 + n for n in range(9)}}, "need units that are never treated"),
    ],
)
def test_faulty_arguments_are_named(panel, arguments, message):
    with pytest.raises(ad.InputError, match=message):
        ad.estimate(panel, **arguments)


@each_method
def test_cohorts_are_separate_studies_averaged_over_cells(panel, method):
    fit = method(panel, treatment="law")
    early = method(panel, ["u0", "u1"], 2014, controls=CONTROLS)
    late = method(panel, "u2", 2019, controls=CONTROLS)
    assert fit.by_cohort["att"].tolist() == pytest.approx([early.att, late.att])
    assert fit.att == pytest.approx((20 * early.att + 5 * late.att) / 25)
    assert fit.cohort_weights[2019].tolist() == pytest.approx(late.weights.tolist())

    events = fit.by_event_time
    assert events.att[1] == pytest.approx((2 * early.effects[2015] + late.effects[2020]) / 3)
    assert events.att[-19] == pytest.approx(late.effects[2000])
    assert events.units[[-15, -1, 4, 5]].tolist() == [1, 3, 3, 2]
    assert events.ci_lower.notna().tolist() == (events.index >= 0).tolist()
    assert fit.total.att == pytest.approx(25 * fit.att)


@each_method
def test_an_added_effect_is_recovered_at_each_event_time(panel, method):
    without = method(panel_of(table_of()), start=STARTS)
    fit = method(panel, start=pd.Series(STARTS).reindex(panel.units))
    added = (fit.by_event_time - without.by_event_time).loc[0:]
    for column in ["att", "ci_lower", "ci_upper"]:
        assert added[column].tolist() == pytest.approx(range(1, 11))


@each_method
def test_order_and_scale_change_nothing(panel, method):
    fit = method(panel, treatment="law")
    shuffled = table_of(effect=1.0).sample(frac=1, random_state=0).eval("y = 1e6 * y")
    shuffled["unit"] = shuffled["unit"].map({f"u{n}": f"v{9 - n}" for n in range(9)})
    other = method(panel_of(shuffled), treatment="law")
    assert np.array(other.ci) == pytest.approx(1e6 * np.array(fit.ci))


@each_method
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_pvalue_agrees_with_the_interval(panel, method, alternative):
    call = partial(method, panel, treatment="law", level=0.9, alternative=alternative)
    assert call(null=call().ci[0]).pvalue == pytest.approx(0.1)


def test_joint_placebos_match_brute_force(panel):
    starts = [2014, 2019]
    estimates = []
    for pair in permutations(CONTROLS, 2):
        rest = [unit for unit in CONTROLS if unit not in pair]
        effects = [
            ad.sdid(panel, unit, start, controls=rest, inference=None).att
            for unit, start in zip(pair, starts, strict=True)
        ]
        estimates.append(np.average(effects, weights=[3 * 10, 1 * 5]))
    fit = ad.sdid(panel, start={"u0": 2014, "u2": 2019}, controls=CONTROLS, treated_weights=[3, 1])
    assert fit.se == pytest.approx(np.std(estimates))


def test_estimate_allows_for_one_control_that_every_cohort_shares():
    """All the noise is the control's, so more cohorts must not shorten the interval much."""
    rng = np.random.default_rng(0)
    starts = {unit: 20 + unit % 2 for unit in range(1, 7)} | {7: 22, 8: 23}
    held = []
    for _ in range(100):
        outcomes = 0.05 * rng.normal(size=(30, 9))
        outcomes[:, 0] = rng.normal(size=30).cumsum()
        fit = ad.estimate(ad.Panel.from_wide(pd.DataFrame(outcomes)), start=starts, level=0.9)
        held.append(fit.ci[0] < 0 < fit.ci[1])
    assert np.mean(held) >= 0.9 - 2 * np.sqrt(0.09 / 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(ad.synth, inference="conformal"), "not valid with staggered"),
        (partial(ad.synth, inference="subsampling"), "not valid with staggered"),
        (partial(ad.sdid, inference="jackknife"), "not valid with staggered"),
        (partial(ad.sdid, controls=CONTROLS[:3]), "4 or more never-treated.*ad.estimate"),
        (partial(ad.crossfit, controls=CONTROLS[:3]), "4 or more never-treated.*ad.estimate"),
        (ad.stress_test, "needs one start.*u2 in 2019"),
    ],
)
def test_a_method_with_no_valid_inference_is_refused(panel, call, message):
    with pytest.raises(ad.InputError, match=message):
        call(panel, treatment="law")


def test_each_cohort_may_have_a_transition_window(panel):
    fit = ad.sdid(panel, start=STARTS, pre_end={"u2": 2016}, draws=10)
    alone = ad.sdid(panel, "u2", 2019, pre_end=2016, controls=CONTROLS)
    assert fit.by_cohort.att[2019] == pytest.approx(alone.att)
    assert fit.by_event_time.units[-1] == 2


def test_a_backtest_gives_controls_the_real_starts(panel):
    starts = {"u0": 2014, "u2": 2019}
    fit = ad.sdid(panel, start=starts, controls=CONTROLS, draws=10)
    row = fit.backtest(draws=3).to_frame().iloc[0]
    units = row["unit"].split(", ")
    rest = [unit for unit in CONTROLS if unit not in units]
    again = ad.sdid(panel, start=dict(zip(units, starts.values(), strict=True)), controls=rest)
    assert row["att"] == pytest.approx(again.att)


@each_method
def test_it_is_shown_and_pickled(panel, method):
    fit = pickle.loads(pickle.dumps(method(panel, treatment="law")))
    assert "14 to 19 before, 5 to 10 after" in fit.summary()
    assert "Cohorts & 2" in fit.to_latex()
    for kind in ["event", "paths", "effects", "cumulative"]:
        assert fit.plot(kind=kind).lines
    plt.close("all")


def test_compare_lists_the_methods_that_take_one_start(panel):
    methods = ["Synthetic DiD", "SC, conformal"]
    comparison = ad.compare(panel, treatment="law", methods=methods, backtest=False)
    assert comparison.estimates["Synthetic DiD"].att == ad.sdid(panel, start=STARTS).att
    assert "staggered starts" in comparison.failures["SC, conformal"]


def test_tdid_has_an_event_study_and_a_total_over_cells(panel):
    fit = ad.tdid(panel, treatment="law", controls="u3")
    atts = fit.by_unit["att"]
    assert fit.total.att == pytest.approx(atts @ [10, 10, 5])
    assert fit.total.ci == pytest.approx(fit.contrast({"u0": 10, "u1": 10, "u2": 5}).ci)
    assert fit.by_cohort["share"] @ fit.by_cohort["att"] == pytest.approx(fit.att)
    assert fit.by_event_time.units[[0, 9]].tolist() == [3, 2]


def test_gender_quotas_agree_with_stata():
    """The solvers differ in precision, so this is to half a unit of the second decimal."""
    quotas = ad.datasets.quotas()
    call = partial(ad.sdid, treatment="quota", inference=None)
    assert call(quotas).att == pytest.approx(8.034, abs=0.005)
    complete = quotas.drop_incomplete(covariates="lngdp")
    assert call(complete, covariates="lngdp").att == pytest.approx(8.059, abs=0.005)
    with pytest.raises(ad.InputError, match=r"drop_incomplete\(covariates='lngdp'\)"):
        call(quotas, covariates="lngdp")
