"""A period is named as the user's data name it, and event time follows the calendar."""

import numpy as np
import pandas as pd
import pytest

import aggdid as ad

COUNT = 60
YEARS = pd.Index(range(1970, 1970 + COUNT))
HALVES = pd.date_range("1990-01-01", periods=COUNT, freq="6MS")
QUARTERS = pd.period_range("2009Q2", periods=COUNT, freq="Q")
MONTHS = pd.period_range("1997-03", periods=COUNT, freq="M")
WEEKS = pd.period_range("2021-01-04", periods=COUNT, freq="W")
FRIDAYS = pd.date_range("2019-11-01", periods=COUNT, freq="7D")
DAYS = pd.date_range("2020-01-20", periods=COUNT)
HOURS = pd.date_range("2024-04-05 18:00", periods=COUNT, freq="h")


def written(periods, codes, kind=str):
    dates = periods.start_time if codes.startswith("%G") else periods
    return [kind(text) for text in dates.strftime(codes)]


def days_since(epoch):
    return (FRIDAYS - pd.Timestamp(epoch)).days.tolist()


# The true periods, their labels, the column's name, and what the user declares
SPELLINGS = {
    "years": (YEARS, YEARS.tolist(), "year", {}),
    "World Bank": (YEARS, [f"{year} [YR{year}]" for year in YEARS], "time", {}),
    "two digits": (YEARS, [year % 100 for year in YEARS], "year", {}),
    "%y": (YEARS, [f"{year % 100:02}" for year in YEARS], "time", {"time_format": "%y"}),
    "FY98": (YEARS, [f"FY{year % 100:02}" for year in YEARS], "time", {}),
    "fiscal": (YEARS, [f"{year}-{(year + 1) % 100:02}" for year in YEARS], "time", {}),
    "counters": (pd.Index(range(COUNT)), [f"Week {week}" for week in range(COUNT)], "time", {}),
    "numbers": (
        pd.Index(written(WEEKS, "%G%V", int)),
        written(WEEKS, "%G%V", int),
        "time",
        {"time_format": "number"},
    ),
    "halves": (HALVES, [f"{day.year}-S{day.month // 6 + 1}" for day in HALVES], "time", {}),
    "packed halves": (HALVES, [10 * day.year + day.month // 6 + 1 for day in HALVES], "half", {}),
    "Q1 2020": (QUARTERS, written(QUARTERS, "Q%q %Y"), "time", {}),
    "1Q20": (QUARTERS, written(QUARTERS, "%qQ%y"), "time", {}),
    "2020-1": (QUARTERS, written(QUARTERS, "%Y-%q"), "quarter", {}),
    "20201": (QUARTERS, written(QUARTERS, "%Y%q", int), "quarter", {}),
    "%Y%q": (QUARTERS, written(QUARTERS, "%Y%q", int), "time", {"time_format": "%Y%q"}),
    "2020.25": (QUARTERS, (QUARTERS.year + (QUARTERS.quarter - 1) / 4).tolist(), "time", {}),
    "202001": (MONTHS, written(MONTHS, "%Y%m", int), "time", {}),
    "01/2020": (MONTHS, written(MONTHS, "%m/%Y"), "time", {}),
    "2020M01": (MONTHS, written(MONTHS, "%YM%m"), "time", {}),
    "Jan-20": (MONTHS, written(MONTHS, "%b-%y"), "time", {}),
    "%y%m": (MONTHS, written(MONTHS, "%y%m"), "time", {"time_format": "%y%m"}),
    "weeks": (WEEKS, written(WEEKS, "%G%V", int), "time", {}),
    "weeks as floats": (WEEKS, written(WEEKS, "%G%V", float), "time", {}),
    "weeks as pairs": (WEEKS, written(WEEKS, "%G-%V"), "time", {}),
    "2020-W01": (WEEKS, written(WEEKS, "%G-W%V"), "time", {}),
    "%Y%V": (WEEKS, written(WEEKS, "%G%V"), "time", {"time_format": "%Y%V"}),
    "pandas periods": (WEEKS, WEEKS.tolist(), "time", {}),
    "timestamps": (DAYS, DAYS.tolist(), "time", {}),
    "date objects": (DAYS, DAYS.date.tolist(), "time", {}),
    "20200131": (DAYS, written(DAYS, "%Y%m%d", int), "time", {}),
    "day first": (FRIDAYS, written(FRIDAYS, "%d/%m/%Y"), "time", {}),
    "month first": (FRIDAYS, written(FRIDAYS, "%m/%d/%y"), "time", {}),
    "month first, dots": (FRIDAYS, written(FRIDAYS, "%m.%d.%Y"), "time", {"dayfirst": False}),
    "year first": (DAYS, written(DAYS, "%y-%m-%d"), "time", {}),
    "%Y-%d-%m": (DAYS, written(DAYS, "%Y-%d-%m"), "time", {"time_format": "%Y-%d-%m"}),
    "31 January 2020": (DAYS, written(DAYS, "%d %B %Y"), "time", {}),
    "excel": (FRIDAYS, days_since("1899-12-30"), "date", {}),
    "stata": (FRIDAYS, days_since("1960-01-01"), "time", {"time_format": "stata"}),
    "packed hours": (HOURS, written(HOURS, "%Y%m%d%H", int), "time", {}),
    "hours": (HOURS, written(HOURS, "%d/%m/%Y %H:%M"), "time", {"dayfirst": True}),
}
each_spelling = pytest.mark.parametrize("spelling", SPELLINGS)


def table_of(labels, name="time", effect_from=None):
    """Units with parallel trends and very little noise. A gains 5 from a row on."""
    rng = np.random.default_rng(0)
    shared = 50 + rng.normal(size=(len(labels), 1))
    values = shared + 1e-4 * rng.normal(size=(len(labels), 8))
    if effect_from is not None:
        values[effect_from:, 0] += 5
    return pd.DataFrame(values, pd.Index(labels, name=name), list("ABCDEFGH"))


def long_form(table):
    return table.rename_axis(columns="unit").stack().rename("y").reset_index()


def panel_in(spelling):
    _, labels, name, declared = SPELLINGS[spelling]
    return ad.Panel.from_wide(table_of(labels, name), **declared)


@each_spelling
def test_any_label_in_the_data_names_its_period(spelling, tmp_path):
    periods, labels, name, declared = SPELLINGS[spelling]
    table = table_of(labels, name)
    shuffled = long_form(table).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "wide.csv")
    panels = [
        ad.Panel.from_wide(table, **declared),
        ad.Panel(shuffled, "unit", name, "y", **declared).select(["A", "B"]).log(),
        ad.read_panel(tmp_path / "wide.csv", time=name, **declared).drop_incomplete(),
    ]
    for panel in panels:
        for period, text in zip(periods, labels, strict=True):
            assert panel.select(start=text, end=text).periods.tolist() == [period]
            assert panel.select(start=period, end=period).periods.tolist() == [period]


# The reader infers that the year is first only if no day is absent.
@pytest.mark.parametrize("spelling", [name for name in SPELLINGS if name != "year first"])
def test_an_absent_period_is_named_in_the_same_way(spelling):
    periods, labels, name, declared = SPELLINGS[spelling]
    for row in np.random.default_rng(0).choice(range(1, 50), size=4, replace=False):
        table = table_of(labels, name).drop(labels[row])
        filled = ad.Panel.from_wide(table, **declared).interpolate()
        assert filled.select(start=labels[row], end=labels[row]).periods.tolist() == [periods[row]]


@pytest.mark.parametrize(
    ("spelling", "when", "count"),
    [
        ("weeks", 2021, 52),
        ("weeks", "2021-02", 4),
        ("weeks", "2021-W08", 1),
        ("weeks", "202108", 1),
        ("weeks as floats", 202108, 1),
        ("%Y%V", "2021Q1", 13),
        ("%Y%q", 2017, 4),
        ("%Y%q", 201703, 1),
        ("2020.25", 2017, 4),
        ("%y%m", 2001, 12),
        ("two digits", 1998, 1),
        ("stata", 2020, 51),
        ("stata", 2020.0, 51),
        ("day first", "2020-01-03", 1),
        ("day first", "3/1/2020", 1),
        ("month first", "1/3/2020", 1),
        ("20200131", 202002, 29),
        ("packed hours", 20240406, 24),
        ("hours", "06/04/2024", 24),
    ],
)
def test_other_names_cover_their_periods(spelling, when, count):
    assert len(panel_in(spelling).select(start=when, end=when).periods) == count


def test_a_declared_format_leaves_coarser_names_alone():
    days = pd.date_range("2020-10-20", periods=COUNT)
    panel = ad.Panel.from_wide(table_of(written(days, "%Y%m%d", int)), time_format="%Y%m%d")
    assert len(panel.select(start=202011, end=202011).periods) == 30
    codes = "%d/%m/%Y %H:%M"
    panel = ad.Panel.from_wide(table_of(written(HOURS, codes)), time_format=codes)
    assert len(panel.select(start="06/04/2024", end="06/04/2024").periods) == 24


def test_a_name_that_the_data_leave_ambiguous_is_refused():
    with pytest.raises(ad.InputError, match="doesn't name a period"):
        panel_in("31 January 2020").select(end="03/02/2020")


@pytest.mark.parametrize(
    ("spelling", "to", "when", "period"),
    [
        ("weeks", "month", 202107, pd.Period("2021-02")),
        ("weeks as pairs", "month", "2021-20", pd.Period("2021-05")),
        ("weeks as pairs", "month", "2021-03", pd.Period("2021-03")),  # As the panel now shows it
        ("weeks as pairs", "month", pd.Period("2021-03"), pd.Period("2021-03")),
        ("day first", "month", "03/01/2020", pd.Period("2020-01")),
        ("%Y%q", "year", 20173, 2017),
        ("%Y%q", "year", 2017, 2017),
        ("202001", "year", 199905, 1999),
        ("two digits", 5, 0, 2000),
    ],
)
def test_after_aggregation_a_label_names_the_period_that_holds_it(spelling, to, when, period):
    coarse = panel_in(spelling).aggregate(to)
    assert coarse.select(start=when, end=when).periods.tolist() == [period]


def test_a_start_inside_an_aggregated_year_warns():
    years = panel_in("%Y%q").aggregate("year")
    assert "20173 falls inside 2017" in " ".join(ad.sdid(years, "A", 20173).warnings)
    assert "falls inside" not in " ".join(ad.sdid(years, "A", 20171).warnings)


def test_every_argument_reads_weeks_as_the_panel_did(tmp_path):
    weeks = [100 * year + week for year in (2021, 2022) for week in range(1, 53)]
    table = table_of(weeks, effect_from=weeks.index(202208))
    panel = ad.Panel.from_wide(table)
    assert ad.sdid(panel, "A", 202208).att == pytest.approx(5, abs=1e-3)

    def answers(week):
        start = week(2022, 8)
        earlier = (week(2021, 3), week(2021, 11))
        later = (week(2022, 1), week(2022, 4))
        weights = pd.Series(range(45), [week(2022, number) for number in range(8, 53)])
        fit = ad.tdid(panel, "A", start, controls="B", pre_end=week(2022, 3), post_weights=weights)
        predictors = [("outcome", *earlier), ("outcome", week(2021, 12))]
        synthetic = ad.synth(panel, "A", start, predictors=predictors, validation=later)
        ad.design(panel, 1, fit_end=week(2021, 11)).save(tmp_path / "plan.json")
        plan = ad.load_design(tmp_path / "plan.json")
        windows = ad.sensitivity(panel, "A", start, controls="B", windows=[later])
        return [
            fit.att,
            ad.pretrends_test(fit, week(2021, 9)).att,
            synthetic.att,
            ad.placebo_in_time(ad.synth(panel, "A", start), week(2022, 1)).att,
            ad.sdid(panel, start={"A": start, "B": week(2022, 11)}).att,
            plan.fit_end,
            plan.analyze(panel, start, pre_end=week(2022, 3)).att,
            ad.design(panel, 1, fit_periods=earlier).fit_periods,
            windows.to_frame()["att"].tolist(),
        ]

    coded = answers(lambda year, week: 100 * year + week)
    assert coded == answers(lambda year, week: f"{year}-W{week:02}")


# Event time

STARTS = {"A": 2004, "B": 2005, "C": 2008}
ONE_ABSENT = [year for year in range(1975, 2012) if year != 2004]
MOSTLY_ABSENT = [*range(1951, 2006, 2), 2006, 2007, 2008, 2009]
each_calendar = pytest.mark.parametrize("years", [ONE_ABSENT, MOSTLY_ABSENT])


def growing_effects(years, starts, written=int):
    """A panel in which the effect at event time `e` is `e + 1`."""
    table = long_form(table_of(years))
    elapsed = table["time"] - table["unit"].map(starts)
    table["law"] = elapsed >= 0
    table["y"] += (elapsed + 1).where(table["law"], 0)
    table["time"] = table["time"].map(written)
    return ad.Panel(table, "unit", "time", "y")


@each_calendar
@pytest.mark.parametrize("method", [ad.sdid, ad.synth, ad.crossfit, ad.tdid, ad.estimate])
def test_event_time_counts_from_an_absent_start(method, years):
    options = {"controls": "H"} if method is ad.tdid else {}
    fit = method(growing_effects(years, STARTS), start=STARTS, **options)
    assert fit.by_cohort.index.tolist() == [2004, 2005, 2008]
    effects = fit.by_event_time.loc[0:, "att"]
    assert effects.index.tolist() == list(range(years[-1] - 2004 + 1))
    np.testing.assert_allclose(effects, effects.index + 1, atol=0.01)
    assert "absent for every unit" not in " ".join(fit.warnings)


@each_calendar
@pytest.mark.parametrize("written", [int, lambda year: f"{year}-01-01"])
def test_one_absent_start_has_no_event_time_zero(years, written):
    panel = growing_effects(years, {"A": 2004}, written)
    fit = ad.sdid(panel, "A", 2004)
    effects = fit.by_event_time["att"]
    assert effects.index.tolist() == [year - 2004 for year in years]
    np.testing.assert_allclose(effects.loc[0:], effects.loc[0:].index + 1, atol=0.01)
    assert fit.att == ad.sdid(panel, "A", 2005).att


@each_calendar
@pytest.mark.parametrize("starts", [{"A": 2004}, {"A": 2004, "C": 2008}])
def test_a_column_that_leaves_the_start_open_warns_and_its_remedy_works(years, starts):
    panel = growing_effects(years, starts)
    doubt = "any start for A from 2004 to 2005"
    with pytest.warns(ad.InferenceWarning, match=doubt):
        fit = ad.sdid(panel, treatment="law")
    assert f"start={starts}" in " ".join(fit.warnings)
    assert ad.sdid(panel, start=starts).by_cohort.index[0] == 2004
    with pytest.warns(ad.InferenceWarning, match=doubt):
        ad.compare(panel, treatment="law", methods=["Synthetic DiD"])


def test_an_absent_start_serves_wherever_a_start_does():
    panel = growing_effects(ONE_ABSENT, {"A": 2004})
    compared = ad.compare(panel, start={"A": 2004}, methods=["Synthetic DiD"])
    assert compared.estimates["Synthetic DiD"].by_cohort.index.tolist() == [2004]
    plan = ad.design(panel, 1, fit_end=1990)
    assert plan.analyze(panel, 2004).att == plan.analyze(panel, 2005).att
    assert ad.sensitivity(panel, "A", 2004, controls="B").to_frame()["att"].notna().any()
    staggered = ad.arco(panel, start={"A": 2004, "B": 2005})
    assert staggered.by_cohort.index.tolist() == [2004, 2005]


def test_a_start_off_the_calendar_is_still_refused():
    every_other_year = ad.Panel.from_wide(table_of(range(1961, 2012, 2)))
    with pytest.raises(ad.InputError, match="between the periods 2003 and 2005"):
        ad.sdid(every_other_year, "A", 2004)
