"""`ad.estimate` on ordinary bad data, and `clusters=`. Nothing was done in any of these panels."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import aggdid as ad
from aggdid.data._downloads import fetch

DRAWS = 60


def noise(rng, periods, units):
    return 100 + rng.normal(size=(periods, units))


def clean(rng):
    return noise(rng, 74, 21), 60


def spiked(cells, rng):
    values, pre = clean(rng)
    for cell in cells:
        values[cell] -= 30
    return values, pre


def low_at_the_end(rng):
    values, pre = clean(rng)
    values[57:60, 0] -= 3
    return values, pre


def daily(rng, change=lambda sales: sales):
    values = 1000 + 30 * rng.normal(size=(118, 10))
    values[100:, 3] = change(values[100:, 3])
    return values, 90


def own_summer(rng):
    values = rng.lognormal(6, 0.5, 20) * (1 + 0.03 * rng.normal(size=(112, 20)))
    values[np.arange(112) % 52 < 8, 0] *= 1.1
    return pd.DataFrame(values, pd.period_range("2020-06-01", periods=112, freq="W")), 104


def own_walk(rng):
    values = noise(rng, 30, 31)
    values[:, 0] = 100 + rng.normal(size=30).cumsum()
    return values, 20


def own_trend(rng):
    values = noise(rng, 60, 21)
    values[:, 0] += 0.05 * np.arange(60)
    return values, 45


PANELS = {
    "clean": clean,
    "last spike": partial(spiked, [(59, 0)]),
    "first spike": partial(spiked, [(0, 0)]),
    "two spikes": partial(spiked, [(58, 0), (59, 0)]),
    "spikes in controls": partial(spiked, [(59, 4), (30, 7)]),
    "low at the end": low_at_the_end,
    "long test": lambda rng: (noise(rng, 120, 16), 30),
    "daily": daily,
    "a control closes": partial(daily, change=lambda sales: 0),
    "a control jumps": partial(daily, change=lambda sales: sales + 300),
    "own summer": own_summer,
    "own walk": own_walk,
    "own trend": own_trend,
    "all walks": lambda rng: (rng.normal(size=(30, 21)).cumsum(axis=0), 20),
}


def fit_of(name, seed, **options):
    values, pre = PANELS[name](np.random.default_rng(seed))
    panel = ad.Panel.from_wide(pd.DataFrame(values))
    return ad.estimate(panel, 0, panel.periods[pre], level=0.9, **options)


@cache
def trials(name):
    fits = [fit_of(name, seed) for seed in range(DRAWS)]
    rows = [(fit.att, np.ptp(fit.ci), fit.pvalue <= 0.1, " ".join(fit.warnings)) for fit in fits]
    return pd.DataFrame(rows, columns=["error", "length", "missed", "warnings"])


def assert_share_at_most(marks, share):
    """A one-sided binomial test at 1%."""
    assert marks.sum() <= stats.binom.ppf(0.99, len(marks), share)


def assert_within(name, clean_name, factor):
    blemished, usual = trials(name), trials(clean_name)
    assert np.linalg.norm(blemished["error"]) <= factor * np.linalg.norm(usual["error"])
    assert blemished["length"].mean() <= factor * usual["length"].mean()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("last spike", ["0 in 59"]),
        ("first spike", ["0 in 0"]),
        ("two spikes", ["0 in 58", "0 in 59"]),
        ("spikes in controls", ["4 in 59", "7 in 30"]),
    ],
)
def test_a_spike_is_named_and_does_little_harm(name, cells):
    assert_within(name, "clean", 1.5)
    assert all(cell in warnings for cell in cells for warnings in trials(name)["warnings"])


@pytest.mark.parametrize("name", ["a control closes", "a control jumps"])
def test_a_control_that_jumps_is_named_and_does_little_harm(name):
    assert_within(name, "daily", 2)
    assert trials(name)["warnings"].str.contains("a jump in 3").all()


def test_a_later_spike_in_the_treated_unit_is_the_effect():
    values, pre = clean(np.random.default_rng(0))
    before = ad.estimate(ad.Panel.from_wide(pd.DataFrame(values)), 0, pre)
    values[pre, 0] += 140
    after = ad.estimate(ad.Panel.from_wide(pd.DataFrame(values)), 0, pre)
    assert after.att - before.att == pytest.approx(10)
    assert after.warnings == before.warnings


def test_white_noise_over_a_long_test_is_nearly_exact():
    exact = 2 * stats.norm.ppf(0.95) * np.sqrt((1 / 30 + 1 / 90) * (1 + 1 / 15))
    assert trials("long test")["length"].median() <= 1.5 * exact


def test_a_season_of_its_own_is_taken_from_the_calendar():
    assert_share_at_most(trials("own summer")["missed"], 0.15)
    assert fit_of("own summer", 0).att == fit_of("own summer", 0, season=52).att
    assert "season of 52" in fit_of("own summer", 0).summary()
    ignoring = [fit_of("own summer", seed, season=None).att for seed in range(10)]
    assert np.linalg.norm(ignoring) > 2 * np.linalg.norm(trials("own summer")["error"][:10])


@pytest.mark.parametrize("season", [1, 2.5, "yearly", 80, True])
def test_a_bad_season_is_refused(season):
    with pytest.raises(ad.InputError, match="season"):
        fit_of("clean", 0, season=season)


@pytest.mark.parametrize("name", PANELS)
def test_few_misses_are_silent(name):
    results = trials(name)
    assert_share_at_most(results["missed"] & (results["warnings"] == ""), 0.15)


@pytest.mark.parametrize("name", ["clean", "long test", "daily", "all walks"])
def test_clean_panels_are_seldom_warned(name):
    assert (trials(name)["warnings"] != "").mean() <= 0.15


def test_a_periods_band_does_not_grow_with_later_data():
    table = pd.read_csv(fetch("syg_stand_your_ground.csv"))
    panel = ad.Panel(table, "State", "time", "homicide_total")
    ever = table.groupby("State")["treatdummy"].max()
    start = table.query("State == 'Florida' and treatdummy == 1")["time"].min()
    call = partial(ad.estimate, treated="Florida", start=start, controls=ever.index[ever == 0])
    alone, with_all = (call(each).band.iloc[0] for each in (panel.select(end=start), panel))
    assert with_all["upper"] - with_all["lower"] <= 1.1 * (alone["upper"] - alone["lower"])


def test_negative_weights_are_counted():
    table = pd.read_csv(fetch("kansas_taxcut.csv"))
    fit = ad.estimate(ad.Panel(table, "state", "year_qtr", "lngdpcapita"), "Kansas", 2012.25)
    negative = fit.weights[fit.weights < 0]
    assert f"{len(negative)} of 49, which sum to {negative.sum():.3f}" in fit.summary()


STATES = np.repeat(np.arange(12), 6)
FIRST_STATE = list(range(6))


def counties(seed):
    rng = np.random.default_rng(seed)
    shocks = lfilter([1], [1, -0.8], rng.normal(size=(50, 12)), axis=0)[20:]
    return ad.Panel.from_wide(pd.DataFrame(shocks[:, STATES] + rng.normal(size=(30, 72))))


def shifted_mean(donors, before):
    mean = donors.mean(axis=1)
    return mean + (before - mean[: len(before)]).mean()


WITH_PLACEBOS = {
    "estimate": ad.estimate,
    "sdid": ad.sdid,
    "synth": partial(ad.synth, method="did", inference="placebo"),
    "a user's own": ad.estimator(shifted_mean),
}


@pytest.mark.parametrize("name", WITH_PLACEBOS)
def test_counties_treated_by_state_are_covered_with_clusters_and_warned_without(name):
    call = partial(WITH_PLACEBOS[name], treated=FIRST_STATE, start=20, level=0.9)
    fits = [call(counties(seed), clusters=STATES) for seed in range(DRAWS)]
    assert_share_at_most(np.array([fit.pvalue <= 0.1 for fit in fits]), 0.15)
    assert not any("move together" in fit.summary() for fit in fits)

    def is_warned(seed, treated):
        return "clusters=" in " ".join(call(counties(seed), treated=treated, draws=5).warnings)

    assert sum(is_warned(seed, FIRST_STATE) for seed in range(20)) >= 16
    assert sum(is_warned(seed, list(range(0, 36, 6))) for seed in range(20)) <= 2


@pytest.mark.parametrize("estimator", [ad.estimate, ad.sdid, ad.crossfit, ad.arco])
def test_placebos_and_backtests_draw_whole_clusters_of_any_size(estimator):
    panel = counties(0).select([unit for unit in range(42) if unit % 7 and unit % 11])
    state = dict(zip(panel.units, STATES[panel.units].tolist(), strict=True))
    starts = {unit: 20 + 2 * state[unit] for unit in panel.units if state[unit] < 2}
    weights = {unit: 1 + unit for unit in starts}
    fit = estimator(panel, start=starts, clusters=state, treated_weights=weights, draws=6)
    placebos = fit.backtest(draws=3).to_frame()
    assert placebos["att"].notna().all()
    for label in placebos["unit"]:
        drawn = {int(unit) for unit in label.split(", ")}
        states = {state[unit] for unit in drawn}
        assert len(states) == 2 and min(states) >= 2
        assert drawn == {unit for unit in panel.units if state[unit] in states}


def test_clusters_that_cannot_work_are_refused():
    panel = counties(0)
    with pytest.raises(ad.InputError, match="cluster 0 differ in their start"):
        ad.estimate(panel, start={0: 20, 1: 22}, clusters=STATES)
    with pytest.raises(ad.InputError, match="can't allow for clusters"):
        ad.sdid(panel, FIRST_STATE, 20, clusters=STATES, inference="jackknife")
    with pytest.raises(ad.InputError, match="more untreated clusters"):
        ad.sdid(panel, FIRST_STATE, 20, clusters=np.minimum(STATES, 1))
    assert ad.estimate(panel, FIRST_STATE, 20, clusters=np.minimum(STATES, 1)).placebos.empty


def test_compare_passes_clusters_on():
    study = counties(0), FIRST_STATE, 20
    comparison = ad.compare(*study, clusters=STATES, methods="Synthetic DiD")
    assert comparison.estimates["Synthetic DiD"].ci == ad.sdid(*study, clusters=STATES).ci
    assert comparison.backtests["Synthetic DiD"].trials == 11
    wrapped = {"Own": lambda *arguments, **options: ad.sdid(*arguments, **options)}
    own = ad.compare(*study, clusters=STATES, methods=wrapped, backtest=False).estimates["Own"]
    assert own.ci == comparison.estimates["Synthetic DiD"].ci


def faulty(units, cells, frequency=None):
    """A fit to noise around 1,000 with the treatment after 60 periods, and zeros in `cells`."""
    values = pd.DataFrame(1000 + 20 * np.random.default_rng(0).normal(size=(72, units)))
    values.iloc[cells] = 0
    if frequency:
        values.index = pd.period_range("2020-01-06", periods=72, freq=frequency)
    return ad.estimate(ad.Panel.from_wide(values), 0, values.index[60])


@pytest.mark.parametrize(
    ("units", "cells", "words"),
    [
        (2, np.s_[65:, 1], "The controls jump in 65 and"),
        (2, np.s_[59:, 1], "The controls jump in 60 and"),
        (3, np.s_[65:, 1], "The controls jump in 65 and"),
        (12, np.s_[65:, 1:8], "The controls jump in 65 and"),
        (4, np.s_[57:60, 0], "breaks in 57"),
        (3, np.s_[30:35, 0], "breaks in 30"),
    ],
)
def test_a_fault_that_cannot_be_mended_is_dated(units, cells, words):
    warnings = " ".join(faulty(units, cells).warnings)
    assert words in warnings
    assert "left out" not in warnings  # No healthy control is blamed.


def test_two_outages_a_week_apart_are_no_season():
    fit = faulty(3, np.s_[[52, 59], 0], frequency="D")
    assert fit.ci[0] < 0 < fit.ci[1] < 60


def test_independent_treated_units_are_seldom_said_to_move_together():
    warned = []
    for values in np.random.default_rng(0).normal(size=(DRAWS, 40, 14)):
        fit = ad.sdid(ad.Panel.from_wide(pd.DataFrame(values)), [0, 1, 2], 30, draws=20)
        warned.append("move together" in " ".join(fit.warnings))
    assert np.mean(warned) <= 0.05


def test_sdid_warns_if_the_treated_cluster_is_much_the_smallest():
    states = np.repeat(np.arange(13), [1, *[8, 6, 10, 12] * 3])
    values = pd.DataFrame(noise(np.random.default_rng(0), 30, len(states)))
    fit = ad.sdid(ad.Panel.from_wide(values), 0, 22, clusters=dict(enumerate(states)))
    assert "times as noisy as its placebos" in " ".join(fit.warnings)
