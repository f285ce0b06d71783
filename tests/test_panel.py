"""Panels, their kinds of time, and the arguments that every estimator shares."""

import numpy as np
import pandas as pd
import pytest

import aggdid as ad

TIMES = {
    "years": (pd.Index(range(1961, 2021)), [2001, "2001", 2001.0, np.int64(2001)]),
    "floats": (pd.Index(np.arange(60.0)), [40]),
    "weeks": (
        pd.date_range("2020-01-03", periods=60, freq="7D"),
        ["2020-10-09", pd.Timestamp("2020-10-09")],
    ),
    "text": (pd.date_range("2020-01-03", periods=60, freq="7D").astype(str), ["2020-10-09"]),
    "months": (pd.date_range("2000-01-31", periods=60, freq="ME"), ["2003-05", "2003-05-31"]),
    "quarters": (
        pd.period_range("2000Q1", periods=60, freq="Q"),
        ["2010Q1", "2010-01-01", pd.Period("2010Q1"), 2010],
    ),
    "zoned": (
        pd.date_range("2020-03-01", periods=60, tz="Europe/Madrid"),
        ["2020-04-10", pd.Timestamp("2020-04-09 22:00", tz="UTC"), np.datetime64("2020-04-10")],
    ),
}


def long(wide):
    return wide.rename_axis("time").reset_index().melt("time", var_name="unit", value_name="y")


@pytest.mark.parametrize("kind", TIMES)
def test_every_kind_of_time_gives_the_same_answer(wide, kind):
    periods, starts = TIMES[kind]
    expected = ad.tdid(ad.Panel.from_wide(wide), "A", 2001, controls=["B"], lags=1)
    dated = wide.set_axis(periods)
    for panel in (
        ad.Panel.from_wide(dated[::-1]),
        ad.Panel(long(dated).sample(frac=1, random_state=0), "unit", "time", "y"),
    ):
        for start in starts:
            fit = ad.tdid(panel, "A", start, controls=["B"], lags=1)
            assert (fit.att, fit.se) == (expected.att, expected.se)


def test_missing_cells_matter_only_where_used(wide):
    wide.loc[1999, "A"] = wide.loc[1970, "F"] = np.nan
    panel = ad.Panel(long(wide).dropna(), "unit", "time", "y")
    assert np.isfinite(ad.synth(panel, "A", 2001, controls=["B", "C"], pre_end=1998).att)
    with pytest.raises(ad.InputError, match="F in 1970, A in 1999"):
        ad.synth(panel, "A", 2001)


def test_a_panel_is_independent_of_its_source_and_its_outputs(wide):
    panel, before = ad.Panel.from_wide(wide), wide.copy()
    outcomes = panel.outcomes
    wide.iloc[0, 0] = outcomes.iloc[0, 0] = -1
    pd.testing.assert_frame_equal(panel.outcomes, before)


def test_covariates_follow_selection_and_logs(wide):
    panel = ad.Panel(
        long(wide).assign(price=lambda t: 2 * t.y, region="north"), "unit", "time", "y"
    )
    part = panel.select(["C", "A"], start=1970, end=1980).log()
    np.testing.assert_allclose(part.covariate("price"), 2 * wide.loc[1970:1980, ["C", "A"]])
    np.testing.assert_allclose(part.outcomes, np.log(wide.loc[1970:1980, ["C", "A"]]))
    assert part.covariates == ["price", "region"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"treated": "Califronia"}, "Did you mean 'California'"),
        ({"controls": ["Utah", "California"]}, "can't be among the controls"),
        ({"controls": ["Utah", "Utah"]}, "more than once"),
        ({"controls": []}, "needs 1 or more controls"),
        ({"start": 2005}, "outside the data"),
        ({"start": 1970}, "no pre-treatment"),
        ({"start": "soon"}, "doesn't name a period"),
        ({"start": None}, "Say who is treated and when"),
        ({"pre_end": 1989}, "must come before"),
        ({"level": 95}, "between 0 and 1"),
        ({"method": "ridge"}, "'classo'"),
        ({"panel": pd.DataFrame()}, "Expected a Panel"),
    ],
)
def test_bad_arguments_are_named(prop99, arguments, message):
    with pytest.raises(ad.InputError, match=message):
        ad.synth(**{"panel": prop99, "treated": "California", "start": 1989} | arguments)


def test_gaps_and_repairs_match_pandas(wide):
    wide.loc[[1961, 1970, 1971], "B"] = np.nan
    panel = ad.Panel.from_wide(wide.drop(1990))
    assert panel.gaps().missing.to_numpy().tolist() == [["B", 1961], ["B", 1970], ["B", 1971]]
    assert panel.gaps().uneven.to_numpy().tolist() == [[1989, 1991, 2]]
    complete = panel.drop_incomplete()
    assert complete.units.tolist() == list("ACDEF")
    assert "B" in complete.notes[0]
    expected = wide.drop(1990).reindex(wide.index).interpolate(limit_area="inside")
    np.testing.assert_allclose(panel.interpolate().outcomes, expected)
    assert "Interpolated 8 cells" in panel.interpolate().notes[0]
    assert panel.interpolate(limit=1).gaps().missing.period.tolist() == [1961, 1970, 1971]
    assert not panel.interpolate().select(start=1962).gaps()


@pytest.mark.parametrize("kind", ["weeks", "months", "quarters", "zoned"])
def test_interpolation_restores_absent_periods(wide, kind):
    periods = TIMES[kind][0]
    with_hole = wide.set_axis(periods).drop(periods[[27, 28, 29]])
    filled = ad.Panel.from_wide(with_hole).interpolate()
    assert filled.periods.equals(periods)


def test_aggregating_matches_pandas_and_drops_what_is_partial(wide):
    monthly = wide.set_axis(pd.date_range("2000-02-29", periods=60, freq="ME"))
    panel = ad.Panel(
        long(monthly).assign(price=lambda t: 2 * t.y, region="north"), "unit", "time", "y"
    )
    yearly = panel.aggregate("year", how="sum")
    np.testing.assert_allclose(yearly.outcomes, monthly.resample("YE").sum()[1:-1])
    np.testing.assert_allclose(yearly.covariate("price"), 2 * monthly.resample("YE").mean()[1:-1])
    assert "Dropped the partly covered 2000, 2005" in yearly.notes[0]
    np.testing.assert_allclose(
        panel.aggregate("quarter", partial="keep").outcomes, monthly.resample("QE").mean()
    )
    assert ad.Panel.from_wide(wide).aggregate(10).periods.tolist() == [1970, 1980, 1990, 2000, 2010]
    with pytest.raises(ad.InputError, match="coarser"):
        panel.aggregate("week")
