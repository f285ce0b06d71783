"""A file as people save it gives the same panel as a clean one, or an error that says why not."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlwt

import aggdid as ad
from aggdid.data._downloads import fetch
from aggdid.files import _delimited

UNITS = ["007", "Côte d’Ivoire", "NA", "São Tomé, Príncipe"]
DATES = pd.date_range("2023-01-06", periods=5, freq="7D")
CLEAN = pd.DataFrame(np.arange(20).reshape(5, 4) * 250.25 - 1500.5, DATES, UNITS)
CLEAN.iloc[1, 1] = np.nan
ARGUMENTS = {
    "long": {"unit": "region", "time": "date", "outcome": "sales"},
    "down": {"time": "date"},
    "across": {"unit": "region"},
}


def rows(layout, number=str, date="%Y-%m-%d", missing=""):
    cells = CLEAN.map(lambda value: missing if np.isnan(value) else number(value))
    cells.index = DATES.strftime(date) if date else DATES
    if layout == "long":
        return [
            ["region", "date", "sales"],
            *[[u, t, cells.loc[t, u]] for u in UNITS for t in cells.index],
        ]
    table = cells.rename_axis("date") if layout == "down" else cells.T.rename_axis("region")
    return [[table.index.name, *table.columns], *table.reset_index().to_numpy().tolist()]


def text(table, separator=",", end="\n"):
    return (
        end.join(separator.join(f'"{c}"' if separator in c else c for c in row) for row in table)
        + end
    )


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def accounting(value):
    return f"(${-value:,.2f})" if value < 0 else f"${value:,.2f}"


def with_total(table):
    return [*table, ["Total", *[""] * (len(table[0]) - 2), "9.5"]]


VARIANTS = {
    **{
        name: lambda layout, e=name: text(rows(layout)).encode(e)
        for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
    },
    "crlf": lambda layout: text(rows(layout), end="\r\n"),
    "cr": lambda layout: text(rows(layout), end="\r"),
    "tabs": lambda layout: text(rows(layout), "\t"),
    "sep line": lambda layout: "sep=|\n" + text(rows(layout), "|"),
    "decimal comma": lambda layout: text(rows(layout, lambda v: str(v).replace(".", ",")), ";"),
    "thousands points": lambda layout: text(rows(layout, lambda v: european(v) + "\u00a0€"), ";"),
    "thousands spaces": lambda layout: text(
        rows(layout, lambda v: european(v).replace(".", "\u202f")), ";"
    ),
    "swiss": lambda layout: text(rows(layout, lambda v: f"CHF {v:,.2f}".replace(",", "’"))),
    "accounting": lambda layout: text(rows(layout, accounting)),
    "minus sign": lambda layout: text(rows(layout, lambda v: str(v).replace("-", "−"))),
    **{
        f"missing {mark}": lambda layout, m=mark: text(rows(layout, missing=m))
        for mark in ["..", "NA", "-", "n/a", " "]
    },
    **{
        f"date {form}": lambda layout, f=form: text(rows(layout, date=f))
        for form in [
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%A, %B %d, %Y",
            "%Y%m%d",
            "%Y/%m/%d 00:00:00",
        ]
    },
    "title and footer": lambda layout: (
        "Sales\nExported,2023-03-01\n\n" + text(rows(layout)) + "\nSource: a survey, 2023\n"
    ),
    "total": lambda layout: text(with_total(rows(layout))),
    "blank rows": lambda layout: text(rows(layout), end="\n,,\n  \n"),
    "trailing separator": lambda layout: text(rows(layout), end=",\n"),
    "spaces": lambda layout: text([[f" {cell} " for cell in row] for row in rows(layout)], ";"),
    "header case": lambda layout: (
        text(rows(layout)).replace("region", "REGION ").replace("date", "Date")
    ),
    "header twice": lambda layout: text(rows(layout)[:3] + rows(layout)[:1] + rows(layout)[3:]),
}


def assert_clean(panel):
    outcomes = panel.outcomes
    assert outcomes.columns.tolist() == UNITS and outcomes.index.tolist() == DATES.tolist()
    np.testing.assert_array_equal(outcomes, CLEAN)


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ad.read_panel(path, **arguments)

    return read


@pytest.mark.parametrize("layout", ARGUMENTS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_text_variants(read, layout, variant):
    assert_clean(read(VARIANTS[variant](layout), **ARGUMENTS[layout]))


@pytest.mark.parametrize("layout", ["down", "across"])
def test_wide_files_need_no_arguments(read, layout):
    assert_clean(read("A title\n" + text(rows(layout))))


@pytest.mark.parametrize("layout", ARGUMENTS)
def test_excel(tmp_path, layout):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame([["About", "these data"]]).to_excel(
            book, sheet_name="Notes", header=False, index=False
        )
        place = {"sheet_name": "Data", "header": False, "index": False}
        pd.DataFrame([["A title"]]).to_excel(book, **place)
        pd.DataFrame(rows(layout, float, None, "..")).to_excel(
            book, startrow=2, startcol=1, **place
        )
    assert_clean(ad.read_panel(tmp_path / "a.xlsx", **ARGUMENTS[layout]))

    old = xlwt.Workbook()
    for name in ("One", "Two"):
        sheet = old.add_sheet(name)
        for (r, c), cell in np.ndenumerate(np.array(rows(layout, float), dtype=object)):
            sheet.write(r, c, cell)
    old.save(tmp_path / "a.xls")
    with pytest.raises(ad.InputError, match="sheet="):
        ad.read_panel(tmp_path / "a.xls", **ARGUMENTS[layout])
    assert_clean(ad.read_panel(tmp_path / "a.xls", sheet="Two", **ARGUMENTS[layout]))


@pytest.fixture
def long():
    header, *body = rows("long", float, None, np.nan)
    return pd.DataFrame(body, columns=header)


def test_stata_and_parquet(tmp_path, long):
    long.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    long.astype({"region": "category"}).set_index(["region", "date"]).to_parquet(
        tmp_path / "a.parquet"
    )
    CLEAN.rename_axis("date").to_parquet(tmp_path / "wide.parquet")
    for name in ("a.dta", "a.parquet"):
        assert_clean(ad.read_panel(tmp_path / name, **ARGUMENTS["long"]))
    assert_clean(ad.read_panel(tmp_path / "wide.parquet"))


def test_frames_get_the_same_care(long):
    header, *body = rows("long", accounting, "%d/%m/%Y", "..")
    untidy = pd.DataFrame(body, columns=[name.upper() for name in header])
    for frame in (
        untidy,
        long.set_index(["region", "date"]),
        long.set_index(["date", "region"]).sales,
        pl.from_pandas(long),
        pl.from_pandas(long).lazy(),
    ):
        assert_clean(ad.Panel(frame, **ARGUMENTS["long"]))
    assert_clean(ad.Panel.from_wide(long.set_index(["date", "region"]).unstack()))
    assert_clean(ad.Panel.from_wide(pl.from_pandas(CLEAN.rename_axis("date").reset_index())))


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (["1999 [YR1999]", "2000 [YR2000]"], ["1999", "2000"]),
        (["FY1999", "FY2000"], ["1999", "2000"]),
        (["1999.0", "2000.0"], ["1999", "2000"]),
        (["Week 9", "Week 10"], ["9", "10"]),
        *[
            (pair, ["1999Q4", "2000Q1"])
            for pair in [
                ["1999q4", "2000-Q1"],
                ["Q4 1999", "Q1/2000"],
                ["4Q99", "1Q00"],
                ["1999.75", "2000"],
            ]
        ],
        *[
            (pair, ["1999-12", "2000-01"])
            for pair in [
                ["1999M12", "2000m1"],
                ["12/1999", "1/2000"],
                ["Dec-99", "Jan-00"],
                ["Dezember 1999", "2000 Januar"],
                ["199912", "200001"],
            ]
        ],
        (["2020-W53", "2021W1"], ["2020-12-28/2021-01-03", "2021-01-04/2021-01-10"]),
        (["31/12/55", "31/12/97"], ["1955-12-31", "1997-12-31"]),
        (["1st March 2020", "2 de marzo de 2020"], ["2020-03-01", "2020-03-02"]),
        (["2020-03-28T00:00:00+01:00", "2020-03-30T00:00:00+02:00"], ["2020-03-28", "2020-03-30"]),
        (["01/11/2019", "01/12/2019", "01/01/2020"], ["2019-11-01", "2019-12-01", "2020-01-01"]),
        (["11/1/2019", "12/1/2019", "1/1/2020"], ["2019-11-01", "2019-12-01", "2020-01-01"]),
    ],
)
def test_periods(read, spellings, expected):
    panel = read(text([["when", "A"], *[[period, "1"] for period in spellings]]), time="when")
    assert panel.periods.astype(str).tolist() == expected


def test_a_start_can_be_written_as_the_file_writes_it(wide):
    weeks = pd.date_range("2020-06-01", periods=60, freq="7D").strftime("%G-W%V")
    fit = ad.synth(ad.Panel.from_wide(wide.set_axis(weeks)), "A", "2021-W02")
    assert "32 before (2020-W23 to 2021-W01)" in fit.summary()


@pytest.mark.parametrize(
    ("content", "message", "remedy", "first"),
    [
        ("t,A\n01/02/2020,1\n01/03/2020,2\n", "dayfirst=", {"dayfirst": False}, 1),
        ("t;A\n1;1.234\n2;2.500\n", "decimal=", {"decimal": ","}, 1234),
        ("t\tA\n1\t1,234\n2\t987\n", "decimal=", {"decimal": "."}, 1234),
        ("t,Москва\n1,5\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, 5),
        ("t,東京\n1,5\n".encode("cp932"), "encoding=", {"encoding": "cp932"}, 5),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(read, content, message, remedy, first):
    with pytest.raises(ad.InputError, match=message):
        read(content, time="t")
    assert read(content, time="t", **remedy).outcomes.iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u,t,y\nA,1,1,234.5\nA,2,3\n", "Row 2 has a value in column 4"),
        ("u,t,y\nA,1,2\nA,2,two\nA,3,4\n", r"A in 2 \(two\)"),
        ("u,t,y\nA,1,2\nA,2,two\n", r"A in 2 \(two\)"),
        ("u,t,y\nA,1,5 kg\nA,2,5 g\nA,3,6 kg\n", r"A in 2 \(5 g\)"),
        ("u,t,y\nA,1,$5\nA,2,€5\nA,3,$6\n", r"A in 2 \(€5\)"),
        ("u,t,y\nA,1,12²\nA,2,3\n", "A in 1"),
        ("u,t,y\nA,1,1.2M\nA,2,3M\n", "A in 1"),
        ("u,t,y\nA,1,2\nA ,1,3\n", "more than one row for A in 1"),
        ("u,t,y\nA,1,2\n,2,3\nA,3,4\n", "empty in row 3"),
        ("u,t,y\nA,13/01/2020,2\nA,01/13/2020,3\n", "No one order"),
        ("u,t,y\nA,2020-02-30,2\n", "not a real date"),
        ("u,t,y\nA,2020,2\nA,2020Q1,3\n", "mixes kinds"),
        ("u,t,yy\nA,1,2\nA,2,3\n", "no column 'y'"),
        ("u,t,y,y\nA,1,2,3\n", "more than once"),
        ("u,t,y\n", "no data"),
        ('u,t,y\n"A,1,2\nB,1,3\n', "unclosed quote"),
        ("", "no table"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ad.InputError, match=message):
        read(content, unit="u", time="t", outcome="y")


def test_what_is_set_aside_is_noted(read):
    panel = read("My title\nyear,A,B,Total\n,kg,kg,kg\n2000,1,2,3\nTotal,1,2,3\n", time="year")
    assert panel.outcomes.to_dict("list") == {"A": [1], "B": [2]}
    for words in ["My title", "kg kg", "'Total 1", "'Total' as a total"]:
        assert words in " ".join(panel.notes)


def test_one_indicator_of_several(read):
    content = "country,series,2000,2001\nA,GDP,1,2\nA,People,3,4\nB,GDP,5,6\nB,People,7,8\n"
    with pytest.raises(ad.InputError, match="outcome="):
        read(content, unit="country")
    assert read(content, unit="country", outcome="people").outcomes.to_dict("list") == {
        "A": [3, 4],
        "B": [7, 8],
    }


def test_walmart_reads_as_it_is(walmart):
    panel = ad.read_panel(fetch("walmart.csv"), "store", "date", "weekly_sales")
    assert panel.outcomes.equals(walmart.outcomes)
    assert panel.covariate("cpi").equals(walmart.covariate("CPI"))


def test_world_bank_download_reads_as_it_is():
    paths = list(Path(os.environ.get("AGGDID_DATA", ""), "samples").glob("API_*.csv"))
    if not paths:
        pytest.skip("No World Bank download (API_*.csv) in the samples folder of AGGDID_DATA")
    expected = (
        pd.read_csv(paths[0], skiprows=4, index_col="Country Name").filter(regex=r"^\d{4}$").T
    )
    panel = ad.read_panel(paths[0], unit="Country Name")
    np.testing.assert_array_equal(panel.outcomes, expected)
    assert panel.covariate("Country Code").loc[2000, "Namibia"] == "NAM"


def test_limits(read, monkeypatch):
    ids = np.arange(100_000)
    with pytest.raises(ad.InputError, match="100,000,000 cells, over the limit"):
        ad.Panel(pd.DataFrame({"u": ids % 1000, "id": ids, "y": 1.0}), "u", "id", "y")
    with pytest.raises(ad.InputError, match="looks like an ID"):
        ad.Panel(pd.DataFrame({"u": ids % 10, "id": ids, "y": 1.0}), "u", "id", "y")
    monkeypatch.setattr(_delimited, "MOST_FIELDS", 50)
    with pytest.raises(ad.InputError, match="over 50 cells"):
        read(text(rows("long")), **ARGUMENTS["long"])
