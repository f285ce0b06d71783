"""A random panel, written in random conventions, is read as that panel or refused."""

import csv
import gzip
import io
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import aggdid as ad

NAMES = {
    "words": ["Ayr", "Bath", "Côte d'Or", "NA", "São Tomé, Sul", "Dayton", "7 Hills"],
    "codes": ["01001", "10003", "20005", "00600", "36061", "48201", "53033"],
    "numbers": [3, 14, 15, 92, 65, 35, 89],
}


def calendars(count):
    """For each kind of period: the periods, a column's name, and their spellings."""
    years = pd.Index(range(2004, 2004 + count))
    months = pd.period_range("2019-10", periods=count, freq="M")
    quarters = pd.period_range("2019Q3", periods=count, freq="Q")
    weeks = pd.period_range("2020-12-14", periods=count, freq="W")
    days = pd.date_range("2024-03-29", periods=count)
    hours = pd.date_range("2024-04-06 21:00", periods=count, freq="h")
    halves = pd.date_range("2019-07-01", periods=count, freq="6MS")
    yield years, "year", [str(year) for year in years]
    yield years, "year", [f"{year} [YR{year}]" for year in years]
    yield years, "year", [f"{year}-{(year + 1) % 100:02}" for year in years]
    yield years, "period", [f"{year}/{year + 1}" for year in years]
    for form in ["%Y-%m", "%YM%m", "%b-%y", "%B %Y", "%Y%m"]:
        yield months, "month", months.strftime(form).tolist()
    for form in ["%YQ%q", "Q%q %Y", "%Y-Q%q"]:
        yield quarters, "period", quarters.strftime(form).tolist()
    for form in ["%G-W%V", "%G%V"]:
        yield weeks, "week", weeks.start_time.strftime(form).tolist()
    for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y", "%b %d"]:
        yield days, "date", days.strftime(form).tolist()
    yield hours, "time", hours.strftime("%Y%m%d%H").tolist()
    yield halves, "period", [f"{half.year}-S{half.quarter // 2 + 1}" for half in halves]


class Writer:
    """One random panel, and one random way of writing it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        periods, self.time, self.spellings = self.pick(*calendars(int(rng.integers(4, 9))))
        self.units = self.pick(*NAMES.values())[: rng.integers(2, 8)]
        self.decimals = self.pick(0, 1, 2)
        values = rng.uniform(-100 * self.chance(0.2), 5000, (len(periods), len(self.units)))
        values = values.round(self.decimals)
        if self.chance(0.5):
            values[rng.integers(len(periods)), rng.integers(len(self.units))] = np.nan
        self.truth = pd.DataFrame(values, periods, self.units)

        self.separator = self.pick(",", ";", "\t")
        self.marks = self.pick(",.", ".,") if self.separator == ";" and self.decimals else ",."
        self.grouped = self.decimals > 0 and self.chance(0.3)
        self.gap = self.pick("", ":", "..", "(NA)", "(D)", ": c", "(1)", "[x]", "-999", "tbc")
        self.flags = self.chance(0.2)
        self.options = {"missing": [self.gap]} if self.gap == "-999" or self.chance(0.2) else {}
        if self.chance(0.2):
            self.spellings[-1] += self.pick("*", " (p)", "¹", " [1]")

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def cell(self, value):
        if np.isnan(value):
            return self.gap
        text = f"{value:{',' * self.grouped}.{self.decimals}f}"
        text = text.translate(str.maketrans(",.", self.marks))
        return text + (self.pick(" p", " e", " bp", "*") if self.flags and self.chance(0.3) else "")

    def series(self):
        """The units in the file's order, with any totals among them."""
        table = self.truth.set_axis(self.spellings)
        totals = table.sum(axis=1)
        if len(self.units) > 3 and self.chance(0.15):
            table.insert(2, self.pick("Subtotal", "North total"), table.iloc[:, :2].sum(axis=1))
        if self.chance(0.4):
            name = self.pick("Total", "Grand Total", "All regions", "Total sales", "Kingdom")
            table.insert(self.pick(0, len(table.columns)), name, totals)
        return table.rename(columns=str)

    def long(self):
        table = self.series()
        rows = [
            [unit, time, self.cell(table.at[time, unit])] for unit in table for time in table.index
        ]
        header = ["region", self.time, self.pick("sales", "Sales (1)")]
        if self.chance(0.2):
            others = [[*row[:2], self.cell(1.0 + place), "F"] for place, row in enumerate(rows)]
            rows = others + [[*row, "T"] for row in rows]
            header.append("sex")
            self.options |= {"where": {"sex": "t"}} if self.chance(0.7) else {}
        return [header, *rows], {"unit": "region", "time": self.time, "outcome": "sales"}

    def down(self):
        table = self.series()
        if self.chance(0.2):
            table.loc["Total"] = table.sum()
        rows = [[time, *map(self.cell, row)] for time, row in table.iterrows()]
        rows = [[self.time, *table.columns], *rows]
        if self.chance(0.2):
            rows = [[*row, str(place or "Week no.")] for place, row in enumerate(rows)]
        return rows, {"time": self.time}

    def across(self):
        table = self.series().T
        if self.chance(0.2):
            table["Total"] = table.sum(axis=1)
        rows = [[unit, *map(self.cell, row)] for unit, row in table.iterrows()]
        rows = [["region", *table.columns], *rows]
        if self.chance(0.2):
            rows = [[row[0], "XY" if place else "code", *row[1:]] for place, row in enumerate(rows)]
        return rows, {"unit": "region"}

    def document(self):
        """The rows of the file, and the arguments that name its columns."""
        rows, names = self.pick(self.long, self.down, self.across)()
        if len(names) == 1 and self.chance(0.4):
            names = {}
        if self.chance(0.25):
            first = self.pick(0, 1)
            rows = [
                [str(place - 1 + first) if place else "", *row] for place, row in enumerate(rows)
            ]
        titles = self.pick(
            [], [], [["Sales by region"], []], [["Sales"], ["Updated", "2024-05-01"]]
        )
        foot = self.pick(
            [], [["Source: a survey"]], [[], ["Special value"], [":", "not available"]]
        )
        if self.gap == "(1)" and (self.decimals == 0 or self.chance(0.7)):
            foot = [*foot, ["(1) No survey was held."]]
        return [*titles, *rows, *foot], names

    def write(self, path):
        rows, names = self.document()
        kind = self.pick(*["text"] * 7, "gzip", "zip", "xlsx")
        if kind == "xlsx":
            with path.open("wb") as file:
                place = {"startcol": self.pick(0, 2), "header": False, "index": False}
                pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(
                    file, engine="openpyxl", **place
                )
            return names | self.options
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows(rows)
        content = text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16"))
        if kind == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("data.csv", content)
        else:
            path.write_bytes(gzip.compress(content) if kind == "gzip" else content)
        return names | self.options


def outcome_of(seed, path):
    writer = Writer(seed)
    arguments = writer.write(path)
    try:
        panel = ad.read_panel(path, **arguments)
    except ad.InputError:
        return "refused"
    found = panel.outcomes
    assert found.index.tolist() == writer.truth.index.tolist(), f"Seed {seed}"
    assert Counter(found.columns) == Counter(writer.units), f"Seed {seed}"
    np.testing.assert_array_equal(found[writer.units], writer.truth, f"Seed {seed}")
    return "read"


@pytest.mark.parametrize("first", [0, 200])
def test_a_panel_is_read_as_itself_or_refused(tmp_path, first):
    outcomes = Counter(outcome_of(seed, tmp_path / "data") for seed in range(first, first + 200))
    assert outcomes["read"] > 3 * outcomes["refused"]  # Refusing everything would not do.
