"""Files as offices and tools write them: each is read right, or refused with a remedy that works."""

import ast
import bz2
import gzip
import lzma
import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import aggdid as ad
from tools.notebooks import ROOT

LONG = {"unit": "u", "time": "t", "outcome": "y"}
TWO = {"Ayr": [10.5, 11.5], "Bath": [20.5, 22.5]}
PLAIN = "u,t,y\nAyr,2019,10.5\nAyr,2020,11.5\nBath,2019,20.5\nBath,2020,22.5\n"
DOWN = {"time": "t"}
ACROSS = {"unit": "u"}


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ad.read_panel(path, **arguments)

    return read


def values_of(panel):
    return {unit: [None if np.isnan(v) else v for v in row] for unit, row in panel.outcomes.items()}


def lines(text):
    return text.replace("|", "\n") + "\n"


# Each file holds TWO, over 2019 and 2020, and the note that must explain the rest.
SET_ASIDE = [
    (",t,Ayr,Bath|0,2019,10.5,20.5|1,2020,11.5,22.5", {}, "numbers the rows"),
    (",t,Ayr,Bath|7,2019,10.5,20.5|3,2020,11.5,22.5", DOWN, "numbers the rows"),
    ("Unnamed: 0,t,Ayr,Bath|0,2019,10.5,20.5|1,2020,11.5,22.5", DOWN, "numbers the rows"),
    (",u,2019,2020|0,Ayr,10.5,11.5|1,Bath,20.5,22.5", {}, "column 2 for the units"),
    ('"Ayr" "Bath"|"2019" 10.5 20.5|"2020" 11.5 22.5', {}, "one cell short"),
    (",,2019,2020|Ayr,AY,10.5,11.5|Bath,BA,20.5,22.5", {}, "Column 2 has no heading"),
    ("t,Year no.,Ayr,Bath|2019,1,10.5,20.5|2020,2,11.5,22.5", DOWN, "describes the periods"),
    ("t,Ayr,Remark,Bath|2019,10.5,,20.5|2020,11.5,Flood in 2020,22.5", DOWN, "holds words"),
    ("t,Ayr,Bath,Mean|2019,10.5,20.5,15.5|2020,11.5,22.5,17", DOWN, "Skipped 'Mean'"),
    ("t,Ayr,Bath|Total,22,43|2019,10.5,20.5|2020,11.5,22.5", DOWN, "'Total 22 43' as totals"),
    ("t,Ayr,Bath|2019,10.5,20.5|2020,11.5,22.5|,22,43", DOWN, "'22 43' as totals"),
    ("u,2019,2020|Ayr,10.5,11.5|Total,31,34|Bath,20.5,22.5", ACROSS, "Skipped 'Total'"),
    ("u,2019,2020|Ayr,10.5,11.5|Subtotal,10.5,11.5|Bath,20.5,22.5", ACROSS, "'Subtotal"),
    ("u,2019,2020|All towns,31,34|Ayr,10.5,11.5|Bath,20.5,22.5", ACROSS, "Skipped 'All towns'"),
    ("u,2019,2020|Total,90,95|Ayr,10.5,11.5|Bath,20.5,22.5", ACROSS, "Skipped 'Total'"),
    ("t,Ayr,Total,Bath,Total|2019,10.5,10.5,20.5,20.5|2020,11.5,11.5,22.5,22.5", DOWN, "a total"),
    ("t,Ayr,Bath,Total|2019,10.5,20.5,|2020,11.5,22.5,", DOWN, "Skipped 'Total'"),
    ("u,2019,2020,Change|Ayr,10.5,11.5,1|Bath,20.5,22.5,2", ACROSS, "'Change' as covariates"),
    ("u,2019 1/,2020¹|Ayr,10.5,11.5|Bath,20.5,22.5", ACROSS, "without the mark"),
    ("u,2019A,2020 est.|Ayr,10.5,11.5|Bath,20.5,22.5", {}, "without the mark"),
    ("u,ISO3,2019,2020|Ayr,AYR,10.5*,11.5|Bath,BAT,20.5,22.5 (p)", ACROSS, "flags: (p), *"),
    ("u,2019,,2020,|Ayr,10.5,b,11.5,p|Bath,20.5,,22.5,", {}, "flags in column 3, 5"),
    (
        "TIME,2019,2020|GEO (Labels),,|Ayr,10.5,11.5|Bath,20.5,22.5|Flags:,,|e,estimated,",
        {"unit": "time"},
        "'e estimated' at the foot",
    ),
    (
        "unit,geo\\time\t2020 \t2019 |PC,Ayr\t11.5 e\t10.5 e|PC,Bath\t22.5 e\t20.5 ",
        {},
        "Split the first column into unit, geo",
    ),
    ("u,2019,2020,2019-2020|Ayr,10.5,11.5,1|Bath,20.5,22.5,2", ACROSS, "'2019-2020' as covariates"),
    ("t,Ends,Ayr,Bath|2019,2019-12-31,10.5,20.5|2020,2020-12-31,11.5,22.5", DOWN, "holds dates"),
    (PLAIN + "Downloaded,12:30,", LONG, "'Downloaded 12:30' at the foot"),
    ("t,Ayr,Bath,post|2019,10.5,20.5,FALSE|2020,11.5,22.5,TRUE", DOWN, "holds True and False"),
    ("t,Ayr,Bath|2019,10.5,20.5|2020,11.5,22.5|1 Revised|2020 provisional", {}, "'1 Revised'"),
    (
        "t,Ayr,Bath|CDID,A,B|Unit,%,%|PreUnit,,|Released,16-01-2024,16-01-2024|2019,10.5,20.5|2020,11.5,22.5",
        DOWN,
        "below the header",
    ),
    ("u,2019,2020|1,2,3|Ayr,10.5,11.5|Bath,20.5,22.5|Last updated,2024", ACROSS, "'1 2 3' below"),
    ("North,2019,2020|Ayr,10.5,11.5||South,2019,2020|Bath,20.5,22.5", {}, "repeats the periods"),
    ("r,u,2019,2020|N,Ayr,10.5,11.5|N,Bath,20.5,22.5|N Total,,31,34", ACROSS, "'N Total"),
    ("u,2019,2020,Change 2020|Ayr,10.5,11.5,1|Bath,20.5,22.5,2", ACROSS, "'Change 2020' as cov"),
    (
        "u,y2019,y2020,x2019,x2020|Ayr,10.5,11.5,1,1|Bath,20.5,22.5,2,2",
        ACROSS | {"outcome": "y"},
        "not 'x2019'",
    ),
    (
        ",x,,y,|t,Ayr,Bath,Ayr,Bath|2019,1,2,10.5,20.5|2020,3,4,11.5,22.5",
        DOWN | {"outcome": "y", "header": [1, 2]},
        "not 'x Ayr'",
    ),
    (
        "TIME,TIME,2019,,2020,|GEO (Codes),GEO (Labels)|Ayr,A,10.5,b,11.5,p|Bath,B,20.5,,22.5",
        {},
        "flags in column",
    ),
    (
        "u,t,sex,y|Ayr,2019,T,10.5|Ayr,2020,T,11.5|Bath,2019,T,20.5|Bath,2020,F,22.5",
        LONG,
        "differ in 'sex'",
    ),
    (PLAIN + "Ayr,2019-M13,11", LONG, "as totals or averages"),
    (PLAIN + "Ayr,Total,22|Bath total,,43", LONG, "Skipped"),
    (PLAIN + "Total,2019,31|Total,2020,34", LONG, "Skipped 'Total'"),
    (PLAIN + ",2019,31|,2020,34", LONG, "as totals"),
    (PLAIN + "Total: Account,--,65", LONG, "'Total: Account"),
]


@pytest.mark.parametrize(("content", "arguments", "note"), SET_ASIDE)
def test_what_is_no_data_is_set_aside_with_a_note(read, content, arguments, note):
    panel = read(lines(content), **arguments)
    assert values_of(panel) == TWO
    assert panel.periods.tolist() == [2019, 2020]
    assert note in " ".join(panel.notes)


def test_a_column_is_judged_by_its_values_as_well_as_its_heading(read):
    panel = read(lines("t,Saison,Day,NO|2020-01-01,2020,1200,1|2021-01-01,2021,1300,2"), time="t")
    assert panel.units.tolist() == ["Day", "NO"]
    assert read(lines(",Ayr,Bath|0,2000,5|1,2010,6|2,2020,4")).periods.tolist() == [0, 1, 2]


def test_totals_are_found_by_their_sums_at_every_level(read):
    towns = pd.DataFrame(np.random.default_rng(0).uniform(100, 900, (6, 5)), columns=list("abcde"))
    north = towns[["a", "b"]].sum(axis=1)
    south = towns[["c", "d", "e"]].sum(axis=1)
    table = towns.assign(North=north, South=south, Realm=north + south).round().rename_axis("t")
    table = table[["Realm", "North", "a", "b", "c", "d", "e", "South"]]
    long = table.rename_axis(columns="u").stack().rename("y").to_csv()
    for content, names in [(table.to_csv(), DOWN), (long, LONG)]:
        assert read(content, **names).units.tolist() == list("abcde")
        kept = read(content, totals="keep", **names)
        assert len(kept.units) == 8 and "'Realm'" in kept.notes[-1]


@pytest.mark.parametrize(
    ("content", "arguments", "note"),
    [
        (PLAIN + "Total,2019,12|Total,2020,50", LONG, "Kept 'Total', which may be a total"),
        ("t,Ayr,Bath,Cork|1,1,2,3|2,2,4,6|3,3,5,8|4,4,5,9", DOWN, "Kept 'Cork', which may be"),
        ("u,2019,2020|Ayr,1,2|England,,|Bath,4,3", ACROSS, "'England' as units"),
        ("u,2019,2020|NA,1,2|ZA,3,5|ALL,9,7", ACROSS, "Kept 'ALL'"),
        (PLAIN + "AYR,2021,12", LONG, "'AYR' and 'Ayr'"),
    ],
)
def test_a_doubtful_unit_is_kept_with_a_note(read, content, arguments, note):
    panel = read(lines(content), **arguments)
    assert len(panel.units) == 3
    assert note in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("cells", "foot", "expected"),
    [
        ("(NA),(D),[x],: c,7", "", [None, None, None, None, 7]),
        ("4.5,(1),(2)", "(1) Not available.\n2/ Withheld.", [4.5, None, None]),
        ("4,(1),7", "Note: (1) is withheld.", [4, None, 7]),
        ("4.5,(1),(2.5)", "", [4.5, -1, -2.5]),
        ("4,(1),(12)", "¹ Withheld.\n(12) 2003 is withheld.", [4, None, None]),
        ("4,(1),(27)", "", [4, -1, -27]),
        ("3.8(P),3.4,5.6 (R)", "", [3.8, 3.4, 5.6]),
        ("1.2 b,3.4,5.6 bep", "", [1.2, 3.4, 5.6]),
    ],
)
def test_marks_in_cells(read, cells, foot, expected):
    years = ",".join(map(str, range(2001, 2001 + len(expected))))
    assert values_of(read(f"u,{years}\nAyr,{cells}\n{foot}", unit="u")) == {"Ayr": expected}


def dated(name, labels):
    return "\n".join([f"{name},Ayr", *[f"{label},{n}.5" for n, label in enumerate(labels)]])


@pytest.mark.parametrize(
    ("name", "labels", "options", "first"),
    [
        ("t", ["2005-06", "2006-07"], {}, 2005),
        ("t", ["1999-2000", "2000-01"], {}, 1999),
        ("t", ["FY98", "FY99", "FY00"], {}, 1998),
        ("t", ["FY19/20", "FY20/21"], {}, 2019),
        ("t", ["2017–18", "2018–19"], {}, 2017),
        ("t", ["H2 2019", "H1 2020"], {}, pd.Timestamp("2019-07-01")),
        ("t", [202052, 202053, 202101], {}, pd.Period("2020-12-21", "W")),
        ("Year-Week", ["2024-01", "2024-02"], {}, pd.Period("2024-01-01", "W")),
        ("yrqtr", [20194, 20201], {}, pd.Period("2019Q4")),
        ("t", [202404062330, 202404070000], {}, pd.Timestamp("2024-04-06 23:30")),
        ("date", [43831, 43832], {}, pd.Timestamp("2020-01-01")),
        ("date", [18262, 18293, 18322], {}, pd.Timestamp("2020-01-01")),
        ("date", [21915, 21946, 21975], {}, 21915),  # Stata's first days, and Excel's last
        ("date", [21915, 21916], {}, 21915),
        ("t", ["2020.10", "2020.11"], {}, pd.Period("2020-10")),
        ("date", [21915, 21916], {"time_format": "stata"}, pd.Timestamp("2020-01-01")),
        ("t", [18262, 18263], {"time_format": "unix"}, pd.Timestamp("2020-01-01")),
        ("t", [202401, 202402], {"time_format": "%Y%V"}, pd.Period("2024-01-01", "W")),
        ("t", [202401, 202402], {"time_format": "number"}, 202401),
        ("t", ["3/2024", "4/2024"], {"time_format": "%q/%Y"}, pd.Period("2024Q3")),
        ("t", ["2005-06", "2006-07"], {"time_format": "%Y-%m"}, pd.Period("2005-06")),
        ("t", ["2024_060", "2024_061"], {"time_format": "%Y_%j"}, pd.Timestamp("2024-02-29")),
    ],
)
def test_kinds_of_period(read, name, labels, options, first):
    panel = read(dated(name, labels), time=name, **options)
    assert panel.periods[0] == first
    assert panel.outcomes["Ayr"].is_monotonic_increasing
    is_guess = not options and labels[0] != "2020.10"
    assert ("time_format=" in " ".join(panel.notes)) == is_guess


@pytest.mark.parametrize("labels", [[12302019, 12312019, "01012020"], [11, 12, 1, 2]])
def test_numbers_that_leap_get_a_note(read, labels):
    assert "plain numbers, in their order" in read(dated("t", labels), time="t").notes[0]


def test_weeks_are_read_as_pandas_writes_them(read):
    weeks = pd.period_range("2019-12-30", periods=3, freq="W")
    assert read(dated("t", weeks.astype(str)), time="t").periods.tolist() == weeks.tolist()


def test_a_start_can_be_a_fiscal_year_or_a_half(read):
    years = read(dated("t", ["2005-06", "2006-07", "2007-08"]), time="t")
    assert years.select(start="2006-07").periods.tolist() == [2006, 2007]
    halves = read(dated("t", ["2019-S1", "2019-S2", "2020-S1"]), time="t")
    assert len(halves.select(start="2019-S2").periods) == 2 and not halves.gaps()


@pytest.mark.parametrize(
    ("columns", "first"),
    [
        ({"year": [2019, 2020], "month": [12, 1]}, "2019-12"),
        ({"Month": ["Dec", "Jan"], "Year": [2019.0, 2020.0]}, "2019-12"),
        ({"Year": [2019, 2020], "Period": ["M12", "M01"]}, "2019-12"),
        ({"year": [2019, 2020], "qtr": [4, 1]}, "2019Q4"),
        ({"year": [2020, 2021], "week": [53, 1]}, "2020-12-28/2021-01-03"),
        ({"day": [31, 1], "month": [12, 1], "year": [2019, 2020]}, "2019-12-31 00:00:00"),
        ({"date": ["2020-01-31", "2020-02-01"], "hour": [23, 0]}, "2020-01-31 23:00:00"),
        ({"day": ["Dec 31", "Jan 01"], "year": [2019, 2020]}, "2019-12-31 00:00:00"),
    ],
)
def test_columns_of_time_are_joined(read, columns, first):
    wide = pd.DataFrame(columns | {"Ayr": [1.5, 2.5]})
    long = wide.rename(columns={"Ayr": "y"}).assign(u="Ayr")
    time = list(columns)
    for panel in [
        ad.Panel(long, "u", time, "y"),
        ad.Panel.from_wide(wide, time=time),
        read(long.to_csv(index=False), unit="u", time=time, outcome="y"),
        read(wide.to_csv(index=False), time=time),
    ]:
        assert str(panel.periods[0]) == first
        assert values_of(panel) == {"Ayr": [1.5, 2.5]}


def test_a_panel_takes_where_and_codes_too():
    table = pd.DataFrame(
        {"u": "Ayr", "t": [1, 2, 3] * 2, "sex": list("FFFTTT"), "x": [1, 1, 1, -99.0, 2, 3]}
    ).assign(y=["1", "2", "3", "-99.0", "<1", "n.r."])
    codes = {"where": {"SEX": "t"}, "missing": [-99, "n.r."], "replace": {"<1": 0.5}}
    long = ad.Panel(table, "u", "t", "y", **codes)
    wide = ad.Panel.from_wide(table[["t", "sex", "y"]], time="t", **codes)
    assert list(values_of(long).values()) == list(values_of(wide).values()) == [[None, 0.5, None]]
    assert long.covariate("x")["Ayr"].isna().tolist() == [True, False, False]
    assert len(long.notes) == 4


def remedies_in(message):
    """Each argument with a value that a message offers."""
    for name, rest in re.findall(r"\b(\w+)=(?=(['\[{].*))", message):
        for end in range(2, len(rest) + 1):
            try:
                value = ast.literal_eval(rest[:end])
            except (SyntaxError, ValueError):
                continue
            if value != [...]:
                yield {name: value}
            break


MONTHS = "u,year,month,y|Ayr,2019,11,10.5|Ayr,2020,1,11.5|Bath,2019,11,20.5|Bath,2020,1,22.5"
REFUSED = [
    ("u,2019,2020|Ayr,10.5,tbc|Bath,<1,22.5|Cork,<1,2", ACROSS, "missing"),
    ("u,2019,2020|Ayr,10.5,(1)|Bath,20.5,22.5", ACROSS, "missing"),
    ("u,2019,2020|Ayr,(10.5),(1)|Bath,20.5,22.5|(1) Withheld", ACROSS, "missing"),
    ("u,2019,2020|Ayr,1.2 b,900000000|Bath,800000000,700000000", ACROSS, "missing"),
    (MONTHS, {"unit": "u", "time": "month", "outcome": "y"}, "time"),
    (MONTHS + "|Ayr,2020,11,1.5", {"unit": "u", "time": "month", "outcome": "y"}, "time"),
    (MONTHS + "|Ayr,2020,11,1.5", {"unit": "u", "time": "year", "outcome": "y"}, "time"),
    ("year,month,Ayr|2019,12,1.5|2020,1,2.5", {"time": "month"}, "time"),
    ("year,month,Ayr|2019,11,1.5|2019,12,2.5", {"time": "year"}, "time"),
    ("t,Ayr|Mar 30,1.5|Mar 31,2.5|Apr 01,3.5", DOWN, "time_format"),
    ("u,t,sex,age,y|A,1,F,0,1|A,1,F,9,2|A,1,Total,0,3|A,1,Total,9,4", LONG, "where"),
    ("u,t,sex,age,y|A,1,F,0,1|A,1,F,9,2|A,1,T,0,3", LONG | {"where": {"sex": "F"}}, "where"),
    ("u,t,adjusted,y|A,1,,1|A,1,yes,2", LONG, "where"),
    ("u,code,name,2019,2020|A,1,GDP,1,2|A,2,Jobs,3,4|B,1,GDP,5,6|Note: x", ACROSS, "where"),
    ("t,kind,Ayr|2019,old,1.5|2019,new,2.5", DOWN, "where"),
    ("sex,geo\\time\t2019\t2020|F,AT\t1\t2|T,AT\t3\t4", {}, "where"),
    ("t,Ayr|20-01-13,1.5|20-01-14,2.5|20-01-15,3.5", DOWN, "time_format"),
    ("u,2019,2019,2020|u,Q3,Q4,Q1|Ayr,1.5,2.5,3.5", ACROSS, "header"),
    ("u,Period,Jobs|,t,y|Ayr,2019,1.5", LONG, "header"),
    ("u,2019,,2020,|,Q3,Q4,Q1,Q2|Ayr,1.5,2.5,3.5,4.5", ACROSS, "header"),
    ("t,Sales,|,Ayr,Bath|2019,1.5,2.5", DOWN, "header"),
]


@pytest.mark.parametrize(("content", "arguments", "first"), REFUSED)
def test_every_remedy_works(read, content, arguments, first):
    with pytest.raises(ad.InputError) as refusal:
        read(lines(content), **arguments)
    remedies = list(remedies_in(str(refusal.value)))
    assert first in remedies[0]
    assert "read_panel" not in str(refusal.value)
    for remedy in remedies:
        assert read(lines(content), **arguments | remedy).outcomes.notna().any(axis=None)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("Treated,Control1,Control2|9.5,5.5,7.5|8.25,6.5,7.25", {}, "no column of periods"),
        ("Treated,Control1,Control2|9,5,7|6,6,7|8,6,8", {}, "no column of periods"),
        ("2019,2020,u|1.5,2.5,Ayr|2.5,3.5,Bath", {}, "Name the columns"),
        ("2019,1.5,2.5|2020,2.5,3.5|2021,3.5,4.5", {}, "Name the columns"),
        ("t,Ayr,,Cork|2019,1.5,2.5,3.5|2020,2.5,3.5,4.5", {}, "header="),
        ("u,2019,2020|Ayr,1,2|u,2021,2022|Bath,3,4", ACROSS, "Row 3 begins another table"),
        ("u,t,y|Ayr,2019,1.5|,2020,2.5|Bath,2019,3.5", LONG, "empty in row 3.*merged"),
        ("N,2019,2020|Ayr,1,2||S,2021,2022|Bath,3,4", {}, "Row 4 begins another table"),
        ("u,2019,,u,2020|Ayr,1,,Bath,2|Bath,3,,Ayr,4", {}, "Column 4 has labels of its own"),
        ("t,Ayr,t.1,Bath|2019,1,2020,5|2020,4,2021,1", DOWN, "Column 3 has labels of its own"),
        (
            "fiscal year,month,Ayr|2020,Oct,1|2020,Jan,2",
            {"time": ["fiscal year", "month"]},
            "January",
        ),
        (",u,t,y|0,Ayr,1,1|1,Ayr,2,1|2,Ayr,1,3", LONG, "No other column"),
        ("index,u,t,y|0,Ayr,1,1|1,Ayr,2,1|2,Ayr,1,3", LONG, "No other column"),
        (PLAIN + ",,99", LONG, "empty in row 6"),
        (PLAIN + "Ayr,2019,10.5", LONG, "No other column tells them apart"),
        (PLAIN, LONG | {"where": {"u": "Ayre"}}, "Did you mean 'Ayr'"),
        (PLAIN, LONG | {"where": {"sex": "F"}}, "no column, for where, 'sex'"),
        (PLAIN, LONG | {"where": "u"}, "where must be a dict"),
        (PLAIN, LONG | {"header": 0}, "counts rows from 1"),
        (PLAIN, LONG | {"header": 99}, "no names there"),
        (PLAIN, LONG | {"time_format": "%d/%m"}, "include the year"),
        (PLAIN, LONG | {"time_format": "%Y-%m"}, "'2019', '2020' doesn't fit"),
        (PLAIN, LONG | {"replace": {"<1": "half"}}, "a finite number"),
        ("year,n,Ayr|2019,1,1.5", {"time": ["year", "n"]}, "what the column 'n' counts"),
    ],
)
def test_what_is_unclear_is_refused(read, content, arguments, message):
    with pytest.raises(ad.InputError, match=message):
        read(lines(content), **arguments)


def test_a_header_can_be_named(read):
    far_down = "A remark, and more, and more\n" * 300 + PLAIN
    assert values_of(read(far_down, header=301, **LONG)) == TWO
    stacked = read(lines("u,2019,,2020|,Q3,Q4,Q1|Ayr,1.5,2.5,3.5"), unit="u", header=[1, 2])
    assert stacked.periods.astype(str).tolist() == ["2019Q3", "2019Q4", "2020Q1"]


def test_codes_keep_their_leading_zeros_wherever_they_first_appear(read):
    codes = [str(code) for code in range(10001, 10200)] + ["01001"]
    rows = [f"{code},{year},{n}.5,{code}" for n, code in enumerate(codes) for year in (1, 2)]
    panel = read("\n".join(["u,t,y,fips", *rows]), totals="keep", **LONG)
    assert panel.units.tolist() == sorted(codes)
    assert panel.covariate("fips").loc[1].tolist() == sorted(codes)
    assert read(lines("u,t,y|1.1,1,5|1.10,1,6"), **LONG).units.tolist() == ["1.1", "1.10"]


def workbook(path, engine="openpyxl", **sheets):
    with pd.ExcelWriter(path, engine=engine) as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    return path


@pytest.mark.parametrize(("engine", "name"), [("openpyxl", "a.xlsx"), ("odf", "a.ods")])
def test_a_sheet_is_chosen_by_its_headings_and_never_by_default(tmp_path, engine, name):
    sales = [["t", "Ayr"], [pd.Timestamp("2019-01-31"), 10], [pd.Timestamp("2019-02-28"), "tbc"]]
    costs = [["t", "Ayr"], [2019, 1], [2020, 2]]
    about = [["t", "A date"], ["Ayr", "A town"]]
    path = workbook(tmp_path / name, engine, About=about, Sales=sales, Costs=costs)
    with pytest.raises(ad.InputError, match="'Sales', 'Costs' each hold"):
        ad.read_panel(path, time="t")
    with pytest.raises(ad.InputError, match="In the sheet 'Sales'.*tbc"):
        ad.read_panel(path, time="t", outcome="Sales")
    panel = ad.read_panel(path, time="t", outcome="Sales", missing="tbc")
    assert panel.outcomes["Ayr"].dropna().to_dict() == {pd.Timestamp("2019-01-31"): 10}
    assert "not 'About', 'Costs'" in panel.notes[0]
    assert values_of(ad.read_panel(path, sheet=2)) == {"Ayr": [1, 2]}

    titled = [["Sales by town"], ["Jahr", "Ayr"], [2019, 5], [2020, 6]]
    contents = [["Table", "Title"], [1, "Sales"], [2, "Costs"]]
    path = workbook(
        tmp_path / name,
        engine,
        Contents=contents,
        One=[[*row, ""][:2] for row in titled],
        Two=costs,
    )
    with pytest.raises(ad.InputError, match="In the sheet 'One'.*no column 't'"):
        ad.read_panel(path, time="t", outcome="Sales")
    assert values_of(ad.read_panel(path, outcome="Sales")) == {"Ayr": [5, 6]}

    long = [line.split(",") for line in PLAIN.split()]
    path = workbook(tmp_path / name, engine, Pivot=costs, Data=long)
    assert values_of(ad.read_panel(path, **LONG)) == TWO


def test_a_formula_with_no_result_is_noted(tmp_path):
    rows = [["t", "Ayr"], [2019, 10], [2020, "=B2+1"]]
    panel = ad.read_panel(workbook(tmp_path / "a.xlsx", Data=rows), time="t")
    assert values_of(panel) == {"Ayr": [10, None]}
    assert "formulas have no stored result" in panel.notes[0]


def test_stata_labels_name_units_and_never_replace_numbers(tmp_path):
    table = pd.DataFrame(
        {"u": [1, 1, 2, 2], "t": [1, 2] * 2, "y": [0, 3, 5, 7], "law": [0, 1, 0, 0]}
    )
    labels = {
        "u": {1: "Ayr", 2: "Bath"},
        "t": {1: "Before", 2: "After"},
        "y": {0: "None"},
        "law": {0: "No", 1: "Yes"},
    }
    table.assign(reg=[1, 1, 2, 2]).to_stata(
        tmp_path / "a.dta", write_index=False, value_labels=labels | {"reg": {1: "N", 2: "N"}}
    )
    panel = ad.read_panel(tmp_path / "a.dta", **LONG)
    assert panel.outcomes.to_dict() == {"Ayr": {1: 0, 2: 3}, "Bath": {1: 5, 2: 7}}
    assert panel.covariate("law")["Ayr"].tolist() == [0, 1]
    table.assign(y=pd.Categorical([10, 20, 30, 20])).to_stata(tmp_path / "b.dta")
    assert values_of(ad.read_panel(tmp_path / "b.dta", **LONG)) == {1: [10, 20], 2: [30, 20]}
    for wanted in ["Bath", 2]:
        assert ad.read_panel(tmp_path / "a.dta", where={"u": wanted}, **LONG).units == ["Bath"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file(read, pack):
    assert values_of(read(pack(PLAIN.encode()), **LONG)) == TWO


def test_an_archive_holds_one_table_or_is_told_which(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name in ["README.txt", "Metadata_Country.csv", "__MACOSX/._a.csv"]:
            archive.writestr(name, "u,t,y\nCork,1,2\n")
        archive.writestr("data/a.csv", PLAIN)
    panel = ad.read_panel(path, **LONG)
    assert values_of(panel) == TWO and "not 'README.txt'" in panel.notes[0]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "u,t,y\nCork,1,2\n")
    with pytest.raises(ad.InputError, match="'data/a.csv', 'b.csv'.*sheet="):
        ad.read_panel(path, **LONG)
    assert values_of(ad.read_panel(path, sheet="a.csv", **LONG)) == TWO


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"$FL2@(#) SPSS DATA FILE\x02\0", "an SPSS file"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "a SAS transport file"),
        (bytes(12) + b"\xc2\xea\x81\x60", "a SAS data set"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R's .rds files"),
        (lzma.compress(b"RDX3\nX\n"), "R's .RData files"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(ad.InputError, match=name):
        read(content, **LONG)


UNDER_A_CAP = """
import resource, sys
import aggdid as ad, openpyxl, xlrd
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 400_000_000, resource.RLIM_INFINITY))
for path in sys.argv[1:]:
    try:
        print(ad.read_panel(path, "u", "t", "y").outcomes.shape)
    except ad.InputError as error:
        print(error)
"""


def far_off_files(folder):
    """Small files that span a great many cells, each with what reading it must print."""
    import xlwt

    rows = [line.split(",") for line in PLAIN.split()]
    for cell, printed in [("XFD1048576", "XFD1048576"), ("B1048576", "(2, 2)"), ("XFD9", "(2, 2)")]:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active[cell] = "x"
        book.save(folder / f"{cell}.xlsx")
        yield folder / f"{cell}.xlsx", printed

    old = xlwt.Workbook()
    sheet = old.add_sheet("Data")
    for (row, column), cell in [*np.ndenumerate(np.array(rows, dtype=object)), ((65535, 255), "x")]:
        sheet.write(row, column, cell)
    old.save(folder / "far.xls")
    yield folder / "far.xls", "(2, 2)"

    with zipfile.ZipFile(workbook(folder / "a.ods", "odf", Data=rows)) as archive:
        content = archive.read("content.xml").decode()
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
        'table:number-columns-repeated="16000"{}/></table:table-row></table:table>'
    )
    filled = ' office:value-type="float" office:value="1"'
    for name, value, printed in [("empty", "", "(2, 2)"), ("filled", filled, "over the limit")]:
        with zipfile.ZipFile(folder / f"{name}.ods", "w") as archive:
            archive.writestr("mimetype", "")
            archive.writestr(
                "content.xml", content.replace("</table:table>", repeated.format(value))
            )
        yield folder / f"{name}.ods", printed

    with gzip.open(folder / "a.gz", "wb") as file:
        file.writelines(bytes(10**6) for _ in range(110))
    yield folder / "a.gz", "grows over 200 times"


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory needs Linux")
def test_a_small_file_cannot_exhaust_memory(tmp_path):
    paths, expected = zip(*far_off_files(tmp_path), strict=True)
    command = [sys.executable, "-c", UNDER_A_CAP, *paths]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    for printed, wanted in zip(done.stdout.splitlines(), expected, strict=True):
        assert wanted in printed
