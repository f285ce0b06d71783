"""The reader loses no unit, and says what it leaves out. A number names its textual label."""

import datetime
import pickle
import sys
import zipfile
from functools import partial
from unittest.mock import Mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import aggdid as ad
from aggdid.data import _period_text
from aggdid.data._contents import omissions
from aggdid.data._panel import grid_of

pytestmark = pytest.mark.filterwarnings("ignore::aggdid.InferenceWarning")

YEARS = pd.Index(range(2005, 2021), name="t")
LONG = {"unit": "u", "time": "t", "outcome": "y"}


@pytest.fixture(params=["long", "down", "across"])
def read_table(request, tmp_path):
    """Write a table of periods by units in one of the layouts, and read it."""

    def read(table, **options):
        path = tmp_path / "data.csv"
        table = table.rename_axis(index="t", columns="u")
        if request.param == "long":
            table.stack().rename("y").to_csv(path)
            return ad.read_panel(path, **LONG, **options)
        if request.param == "down":
            table.to_csv(path)
            return ad.read_panel(path, time="t", **options)
        table.T.to_csv(path)
        return ad.read_panel(path, unit="u", **options)

    return read


def read_text(folder, text, **arguments):
    path = folder / "data.csv"
    path.write_text(text.replace("|", "\n"))
    return ad.read_panel(path, **arguments)


def left_out(panel):
    return " ".join(omissions(grid_of(panel).contents))


def noisy(names):
    values = np.random.default_rng(0).normal(100, 10, (len(YEARS), len(names)))
    return pd.DataFrame(values.round(1), YEARS, names)


def slow_counts(seed):
    rng = np.random.default_rng(seed)
    steps = rng.choice([-1, 0, 1], (len(YEARS), 100), p=[0.02, 0.96, 0.02])
    counts = rng.integers(3, 30, 100) + steps.cumsum(axis=0)
    return pd.DataFrame(counts, YEARS).add_prefix("County ")


SIZES = pd.Series({"Ash": 12, "Birch": 5, "Cedar": 7, "Dale": 9})
REAL_UNITS = {
    "constant": pd.DataFrame([SIZES] * len(YEARS), YEARS),
    "large and constant": pd.DataFrame([SIZES * 1_234_567] * len(YEARS), YEARS),
    "one series": pd.DataFrame(np.outer(noisy(["price"]), SIZES), YEARS, SIZES.index).round(1),
    "one moving part": noisy(["B", "D"]).assign(C=25.5).eval("A = B + C")[list("ABCD")],
    "slow": slow_counts(0),
    "slow thousands": slow_counts(1) * 1000,
    "large parish": noisy(["All Saints", "Bolt", "Cove"]) * [3, 1, 1],
    "small parish": pd.DataFrame([{"All Saints": 12, "Bolt": 5, "Cove": 7}] * len(YEARS), YEARS),
    "first firm": noisy(["Total", "Shell", "BP", "Eni"]),
    "last firm": noisy(["Shell", "BP", "Eni", "Total"]),
}


@pytest.mark.parametrize("name", REAL_UNITS)
def test_no_real_unit_is_taken_for_a_total(read_table, name):
    table = REAL_UNITS[name]
    panel = read_table(table)
    assert sorted(panel.units) == sorted(table.columns)
    np.testing.assert_allclose(panel.outcomes[table.columns], table)


@pytest.mark.parametrize("name", ["Total", "All towns", "Britain", "Subtotal", "99"])
def test_a_skipped_total_is_reported_and_can_be_kept(read_table, name):
    table = noisy(["Ayr", "Bath", "Cork"])
    table[name] = table.sum(axis=1).round(1)
    panel = read_table(table)
    assert panel.units.tolist() == ["Ayr", "Bath", "Cork"]

    derived = panel.select(["Ayr", "Bath"]).log().interpolate().drop_incomplete().aggregate(2)
    derived = pickle.loads(pickle.dumps(derived))
    assert name in left_out(derived)
    asked = 99 if name == "99" else name
    with pytest.raises(ad.InputError, match=r"Skipped.*totals='keep'"):
        derived.select(asked)
    with pytest.raises(ad.InputError, match=r"Skipped.*totals='keep'"):
        ad.tdid(panel, "Ayr", 2015, pre_end={asked: 2012})
    kept = read_table(table, totals="keep").select(asked)
    assert kept.outcomes[name].tolist() == table[name].tolist()


def towns_with(name):
    counts = np.random.default_rng(0).integers(100, 900, (24, 4))
    return pd.DataFrame(counts, range(1997, 2021), ["Ayr", "Bath", "York", name])


@pytest.mark.parametrize("part", ["Leeds", "All Saints", "Total Wine", "Total"])
@pytest.mark.parametrize("total", ["UK", "All towns"])
def test_a_total_is_found_whatever_its_parts_are_called(read_table, part, total):
    towns = towns_with(part)
    table = towns.assign(**{total: towns.sum(axis=1)})
    panel = read_table(table)
    assert sorted(panel.units) == sorted(towns.columns)
    np.testing.assert_array_equal(panel.outcomes[towns.columns], towns)
    assert f"Skipped {total!r}" in left_out(panel)
    assert f"Kept {total!r}" not in left_out(panel)

    kept = read_table(table, totals="keep")
    assert sorted(kept.units) == sorted(table.columns)
    assert repr(total) in left_out(kept)


def test_subtotals_and_means_are_found_beside_a_name_like_a_total(read_table):
    towns = towns_with("All Saints")
    regions = towns.assign(North=towns["York"] + towns["All Saints"], UK=towns.sum(axis=1))
    assert sorted(read_table(regions).units) == sorted(towns.columns)
    means = towns.mean(axis=1)
    assert sorted(read_table(towns.assign(Average=means)).units) == sorted(towns.columns)
    unnamed = read_table(towns.assign(UK=means))
    assert "UK" in unnamed.units
    assert "'UK'" in left_out(unnamed)


def test_a_large_part_called_total_outlives_the_sum(read_table):
    firms = towns_with("Total") * [1, 1, 1, 100]
    assert sorted(read_table(firms.assign(Oil=firms.sum(axis=1))).units) == sorted(firms.columns)


@pytest.mark.parametrize(
    "estimator", [ad.estimate, partial(ad.tdid, controls="Ely"), ad.synth, ad.sdid]
)
@pytest.mark.parametrize("starts", [{"Ayr": 2015}, {"Ayr": 2015, "Bath": 2017}])
def test_a_summary_repeats_a_repair(estimator, starts):
    table = noisy(["Ayr", "Bath", "Cork", "Deal", "Ely", "Fife", "Goole"])
    table.loc[2008, "Cork"] = np.nan
    panel = ad.Panel.from_wide(table)

    def summary(repaired):
        return " ".join(str(estimator(repaired, start=starts).summary()).split())

    filled = summary(panel.interpolate().drop_incomplete())
    assert "Interpolated 1 cells (Cork in 2008)" in filled
    assert "Dropped" not in filled
    dropped = summary(panel.drop_incomplete().interpolate())
    assert "Dropped 1 incomplete units: Cork." in dropped
    assert "Interpolated" not in dropped


def test_periods_down_are_parsed_once(tmp_path, monkeypatch):
    spy = Mock(wraps=_period_text._from_texts)
    monkeypatch.setattr(_period_text, "_from_texts", spy)
    panel = read_text(tmp_path, "t,Ayr|2020-21,2.5|2019-20,1.5", time="t")
    assert spy.call_count == 1
    assert panel.outcomes["Ayr"].to_dict() == {2019: 1.5, 2020: 2.5}
    assert "as fiscal years" in panel.notes[0]


def test_other_absent_units_are_explained_and_each_remedy_works(tmp_path):
    sexes = "u,t,sex,y|Ayr,1,F,1|Ayr,2,F,2|Bath,1,M,3|Bath,2,M,4"
    with pytest.raises(ad.InputError, match="loosen where="):
        read_text(tmp_path, sexes, where={"sex": "F"}, **LONG).select("Bath")
    read_text(tmp_path, sexes, where={"sex": ["F", "M"]}, **LONG).select("Bath")

    with pytest.raises(ad.InputError, match=r"at the foot.*numbers"):
        read_text(tmp_path, "u,2019,2020|Ayr,1,2|Bath,,", unit="u").select("Bath")
    read_text(tmp_path, "u,2019,2020|Ayr,1,2|Bath,3,4", unit="u").select("Bath")

    with pytest.raises(ad.InputError, match=r"describes the periods.*from_wide"):
        read_text(tmp_path, "t,Ayr,Day|2019,1.5,30|2020,2.5,20", time="t").select("Day")
    ad.Panel.from_wide(pd.read_csv(tmp_path / "data.csv"), time="t").select("Day")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("Sales|t,Ayr|2019,1|2020,2", {}, "above the header"),
        ("t,Ayr|2019,1|2020,2|Total,3", {}, "at the foot"),
        ("t,Ayr,Remark|2019,1,flood|2020,2,", {}, "holds words"),
        ("t,Ayr|2019,1|2020,(D)", {}, "'(D)' for missing"),
        ("t,Ayr|2019,1|2020,-99", {"missing": [-99]}, "-99 for missing"),
    ],
)
def test_what_is_left_out_is_an_omission(tmp_path, text, options, words):
    assert words in left_out(read_text(tmp_path, text, time="t", **options))


def test_a_list_of_totals_does_not_look_complete(read_table):
    panel = read_table(noisy(["Benin", "Togo", "Euro area", "IDA total", "World"]))
    assert "'World'" in panel.notes[-1] and "There may be more" in panel.notes[-1]
    assert "'World'" in left_out(panel)
    assert left_out(panel.select(["Benin", "Togo"])) == ""


CODES = ["01001", "01003", "20.0", "48001", "48003", "48005"]
NUMBERS = [1001, np.int64(1003), 20, 48001.0, 48003, 48005]
CALLS = {
    "select": lambda p, u: p.select(u[:4]).outcomes.to_numpy(),
    "synth": lambda p, u: ad.synth(p, u[0], 2015, controls=u[1:4]).att,
    "constraints": lambda p, u: (
        ad.synth(p, u[0], 2015, solver="cvxpy", constraints=lambda w: [w.loc[u[1]] >= 0.7]).att
    ),
    "starts": lambda p, u: ad.tdid(p, start={u[0]: 2015, u[2]: 2016}, pre_end={u[0]: 2013}).att,
    "weights": lambda p, u: ad.sdid(p, u[:2], 2015, treated_weights={u[0]: 1, u[1]: 3}).att,
    "own controls": lambda p, u: ad.tdid(p, u[:2], 2015, controls={u[0]: u[2], u[1]: u[3]}).att,
    "control weights": lambda p, u: (
        ad.tdid(p, u[0], 2015, controls=u[1:3], control_weights={u[1]: 0.2, u[2]: 0.8}).att
    ),
    "contrast": lambda p, u: ad.tdid(p, u[:2], 2015).contrast({u[0]: 1, u[1]: -1}).att,
    "diagnostics": lambda p, u: ad.tdid(p, u[0], 2015).diagnostics(u[2]).summary(),
    "estimate": lambda p, u: ad.estimate(p, u[0], 2015, controls=u[1:]).att,
    "compare": lambda p, u: ad.compare(p, u[0], 2015, controls=u[1:]).summary(),
    "design": lambda p, u: ad.design(
        p, 2, include=u[0], exclude=u[1], costs=pd.Series(range(6), u), fit_end=2015
    ).treated.to_dict(),
    "clusters": lambda p, u: ad.design(
        p, 2, clusters=dict(zip(u, "aaabbb", strict=True)), fit_end=2015
    ).treated.to_dict(),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_number_names_its_textual_label(call):
    panel = ad.Panel.from_wide(noisy(CODES))
    np.testing.assert_equal(CALLS[call](panel, NUMBERS), CALLS[call](panel, CODES))


def test_a_number_that_could_mean_two_things_is_refused():
    panel = ad.Panel.from_wide(noisy(["1", "01", "02", "03", 3]))
    assert panel.select(["1", 3]).units.tolist() == ["1", 3]
    with pytest.raises(ad.InputError, match="could be '1' or '01'"):
        panel.select(1)
    with pytest.raises(ad.InputError, match="more than once"):
        ad.tdid(panel, start={2: 2015, "02": 2016})
    with pytest.raises(ad.InputError, match="a value for each"):
        ad.Panel.from_wide(noisy(CODES)).select(pd.Series({1001: 20}))


TOWNS = [["t", "Ayr", "Bath"], [2019, 1.5, 2.5], [2020, 3.5, 777]]


def assert_error_is_missing(panel):
    np.testing.assert_array_equal(panel.outcomes, [[1.5, 2.5], [3.5, np.nan]])
    assert "error in cell C3" in left_out(panel)


@pytest.mark.parametrize("shown", ["#N/A", "#DIV/0!", "#WERT!", "Err:502"])
def test_an_error_in_opendocument_is_missing(tmp_path, shown):
    path = tmp_path / "a.ods"
    pd.DataFrame(TOWNS).to_excel(path, engine="odf", header=False, index=False)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    content = members["content.xml"].replace('"777"', '"0" table:formula="of:=NA()"')
    members["content.xml"] = content.replace(">777<", f">{shown}<")
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    assert_error_is_missing(ad.read_panel(path, time="t"))


@pytest.mark.parametrize("shown", ["#N/A", "#SPILL!"])
def test_an_error_in_excel_is_missing(tmp_path, shown):
    book = openpyxl.Workbook()
    for row in TOWNS:
        book.active.append(row)
    book.active["C3"] = shown
    book.create_sheet("About")
    book.save(tmp_path / "a.xlsx")
    panel = ad.read_panel(tmp_path / "a.xlsx", time="t", sheet=0)
    assert_error_is_missing(panel)
    assert "not 'About'" in left_out(panel)


@pytest.mark.parametrize("shown", ["#N/A", "#DIV/0!", "#SPILL!"])
def test_an_error_in_text_is_missing(tmp_path, shown):
    down = f"t,Ayr,Bath|2019,1.5,2.5|2020,3.5,{shown}"
    assert_error_is_missing(read_text(tmp_path, down, time="t"))
    across = f"u;2019;2020|Ayr;1,5;3,5|Bath;2,5;{shown}"
    assert_error_is_missing(read_text(tmp_path, across, unit="u"))
    eurostat = f"freq,geo\\time\t2019\t2020|A,AT\t1.5\t3.5|A,BE\t2.5\t{shown}"
    assert_error_is_missing(read_text(tmp_path, eurostat))
    long = f"u,t,y|Ayr,2019,1.5|Bath,2020,{shown}|Ayr,2020,3.5|Bath,2019,2.5"
    assert_error_is_missing(read_text(tmp_path, long, **LONG))


@pytest.mark.parametrize("shown", ["#N/A", "#DIV/0!", "-"])
def test_replace_gives_a_number_to_what_would_be_missing(tmp_path, shown):
    text = f"t,Ayr,Bath|2019,1.5,2.5|2020,3.5,{shown}"
    panel = read_text(tmp_path, text, time="t", replace={shown: 0})
    assert panel.outcomes["Bath"].tolist() == [2.5, 0]
    assert left_out(panel) == ""


@pytest.mark.parametrize("absent", ["xlrd", "python_calamine"])
def test_old_excel_opens_with_either_package(tmp_path, monkeypatch, absent):
    days = [datetime.datetime(2020, 1, 6), datetime.datetime(2020, 1, 7)]
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([["t", "Ayr", "Bath"], [None, 1.5, 2.5], [None, 3.5, None]]):
        for column, cell in enumerate(cells):
            if cell is not None:
                sheet.write(row, column, cell)
    for row, day in enumerate(days, start=1):
        sheet.write(row, 0, day, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "a.xls")

    monkeypatch.setitem(sys.modules, absent, None)
    panel = ad.read_panel(tmp_path / "a.xls", time="t")
    assert panel.periods.tolist() == days
    np.testing.assert_array_equal(panel.outcomes, [[1.5, 2.5], [3.5, np.nan]])
    if absent != "xlrd":
        assert_error_is_missing(panel)
