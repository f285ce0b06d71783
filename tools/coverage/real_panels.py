"""The untreated units on which coverage is measured.

Each panel keeps its units that have no missing cell, minus any that were really treated. Its last
few periods are then cast as the treated ones. The coverage page lists the panels and their sources.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggdid.base._errors import optional
from aggdid.data import datasets
from aggdid.data._downloads import fetch
from aggdid.data._panel import Panel


def _long(name: str, unit: str, time: str | list[str], outcome: str) -> pd.DataFrame:
    path = fetch(name)
    readers = {".dta": pd.read_stata, ".parquet": pd.read_parquet, ".csv": pd.read_csv}
    table = readers[Path(name).suffix](path)
    return table.pivot(index=time, columns=unit, values=outcome)


def _outcomes(dataset: Callable[[], Panel]) -> pd.DataFrame:
    return dataset().outcomes


def _world_gdp() -> pd.DataFrame:
    table = pd.read_csv(fetch("gdp_per_capita_2024-06.csv"))
    country, year, gdp = table.columns
    wide = table.pivot(index=year, columns=country, values=gdp)
    complete = wide.loc[1960:2018].dropna(axis=1)
    return complete.iloc[:, ::2].apply(np.log)


def _unemployment() -> pd.DataFrame:
    return pd.read_csv(fetch("urate_cps.csv"), header=None)


def _gonorrhoea() -> pd.DataFrame:
    return pd.read_csv(fetch("logfemrate.txt"), sep="\t")


def _imports() -> pd.DataFrame:
    goods = _long("china_watches_long.csv", "unit", "time", "y")
    return goods.drop(columns="watches").iloc[:, ::2]


def _power_prices() -> pd.DataFrame:
    return _long("ibex_day_ahead_price.csv", "country", "date", "DAP").iloc[:72]


def _prisoners() -> pd.DataFrame:
    package = optional("causaldata", "The panel of prisoners")
    table = pd.read_stata(Path(package.__path__[0]) / "texas" / "texas.dta")
    return table.pivot(index="year", columns="state", values="bmprison")


def _never_treated(name: str, unit: str, time: str, outcome: str, treatment: str) -> pd.DataFrame:
    ever = _long(name, unit, time, treatment).max()
    return _long(name, unit, time, outcome).loc[:, ever == 0]


def _mobility() -> pd.DataFrame:
    table = pd.read_parquet(fetch("bilgel_turkey_lockdown.parquet")).query("outcome == 'retail'")
    never = table.groupby("province")["lockdown"].transform("max") == 0
    return table[never].pivot(index="eday", columns="province", values="mobility")


def _groceries() -> pd.DataFrame:
    days = pd.read_csv(fetch("competitor_sales.csv"), sep=";").iloc[: 55 * 7]
    return days.groupby(days.index // 7).sum()


def _quarterly_gdp() -> pd.DataFrame:
    return pd.read_csv(fetch("balanced_gdp.csv"), index_col=0)


MOST_UNITS = 25


def evenly_spaced(count: int) -> np.ndarray:
    """The positions of at most `MOST_UNITS` of so many units."""
    return np.linspace(0, count - 1, min(count, MOST_UNITS)).round().astype(int)


class RealPanel(NamedTuple):
    """How to read a panel, and how many of its periods are cast as treated."""

    read: Callable[[], pd.DataFrame]
    after: int
    treated: tuple[str, ...] = ()
    frequency: str | None = None  # Of its calendar, unless it is yearly or unknown
    periods: int | None = None  # How many of the first are kept; by default, all
    thinned: bool = False  # Whether only evenly spaced units are kept

    def load(self) -> Panel:
        """The complete, untreated units, with the periods counted from zero."""
        table = self.read().iloc[: self.periods].drop(columns=list(self.treated)).dropna(axis=1)
        table = table.astype(float).reset_index(drop=True)
        if self.thinned:
            table = table.loc[:, table.iloc[: len(table) // 2].std() > 0]
            table = table.iloc[:, evenly_spaced(table.shape[1])]
        return Panel.from_wide(table)

    def dated(self) -> Panel:
        """The same on a calendar of its frequency, from which a method may take the seasons."""
        table = self.load().outcomes
        if self.frequency:
            table.index = pd.period_range("2000-01-03", periods=len(table), freq=self.frequency)
        return Panel.from_wide(table)


TUNING = {
    "Cigarettes": RealPanel(partial(_outcomes, datasets.prop99), 12, ("California",)),
    "Walmart": RealPanel(partial(_outcomes, datasets.walmart), 15, frequency="W"),
    "World GDP": RealPanel(_world_gdp, 10),
    "OECD GDP": RealPanel(
        partial(_long, "german_reunification.csv", "country", "year", "gdp"), 13, ("West Germany",)
    ),
    "GDP growth": RealPanel(
        partial(_long, "HongKong.csv", "Country", "Time", "GDP"), 17, ("Hong Kong",), "Q"
    ),
    "Unemployment": RealPanel(_unemployment, 10),
    "Homicides": RealPanel(
        partial(_long, "saopaulo_homicides.csv", "state", "year", "homicide.rates"),
        8,
        ("São Paulo",),
    ),
    "Electricity": RealPanel(
        partial(_long, "pa_aeps_generation.csv", "state", "year", "fossil"), 10, ("PA",)
    ),
}


HELD_OUT = {
    "Spanish regions": RealPanel(
        partial(_outcomes, datasets.basque), 10, ("Basque Country (Pais Vasco)",)
    ),
    "GeoLift": RealPanel(partial(_outcomes, datasets.geolift), 15, frequency="D"),
    "US state GDP": RealPanel(
        partial(_long, "kansas_taxcut.csv", "state", "year_qtr", "lngdpcapita"),
        16,
        ("Kansas",),
        "Q",
    ),
    "Carbon": RealPanel(
        partial(_long, "carbontax_data.dta", "country", "year", "CO2_transport_capita"),
        16,
        ("Sweden",),
    ),
    "Imports": RealPanel(_imports, 20, frequency="M"),
    "Gonorrhoea": RealPanel(_gonorrhoea, 6, ("V1",)),
    "Power prices": RealPanel(_power_prices, 12, ("ES", "PT"), "M"),
    "Prisoners": RealPanel(_prisoners, 7, ("Texas",)),
}
FIRST_PANELS = TUNING | HELD_OUT

Thinned = partial(RealPanel, thinned=True)
TUNING |= {
    "Listeners": Thinned(
        partial(
            _never_treated, "Tyla_data.parquet", "Artist", "Date", "Monthly Listeners", "Water"
        ),
        28,
        frequency="D",
        periods=150,
    ),
    "Covid cases": Thinned(
        partial(
            _long,
            "yoneoka_olympics_covid.parquet",
            "location",
            "date2",
            "new_cases_smoothed_per_million",
        ),
        14,
        ("Japan",),
        "D",
    ),
    "Hospital stays": Thinned(
        partial(_long, "pnas_brazil_age9_long.csv", "cause", "date", "hospitalization"),
        12,
        ("J12_18", "A10_B99_nopneumo"),
        "M",
        periods=84,
    ),
    "US homicides": Thinned(
        partial(
            _never_treated,
            "syg_stand_your_ground.csv",
            "State",
            "time",
            "homicide_total",
            "treatdummy",
        ),
        24,
        frequency="M",
        periods=105,
    ),
    "Quarterly GDP": Thinned(_quarterly_gdp, 12, ("United Kingdom",), "Q", periods=69),
    "Road deaths": Thinned(
        partial(_long, "viszero.csv", "COUNTRYNAME", "TIME", "Value"), 10, ("SWE",)
    ),
}
HELD_OUT |= {
    "Mobility": Thinned(_mobility, 17),
    "Groceries": Thinned(_groceries, 8, frequency="W"),
    "County unemployment": Thinned(
        partial(
            _long, "spsydid_bls_county_subset.csv", "FIPS", ["year", "month"], "Unemployment_Rate"
        ),
        6,
        frequency="M",
    ),
    "Producer prices": Thinned(
        partial(_never_treated, "china_ppi_long.csv", "unit", "time", "y", "treat"),
        12,
        frequency="M",
        periods=96,
    ),
    "Turnout": Thinned(
        partial(_never_treated, "xu_edr_turnout.parquet", "abb", "year", "turnout", "policy_edr"), 6
    ),
    "Retail jobs": Thinned(
        partial(
            _never_treated,
            "allsynth_walmart.parquet",
            "cty_fips",
            "year",
            "emps_n44",
            "supercenter",
        ),
        5,
    ),
}
PANELS = TUNING | HELD_OUT
