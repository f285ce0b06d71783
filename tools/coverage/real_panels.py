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


def _long(name: str, unit: str, time: str, outcome: str) -> pd.DataFrame:
    path = fetch(name)
    table = pd.read_stata(path) if name.endswith(".dta") else pd.read_csv(path)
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


class RealPanel(NamedTuple):
    """How to read a panel, and how many of its periods are cast as treated."""

    read: Callable[[], pd.DataFrame]
    after: int
    treated: tuple[str, ...] = ()

    def load(self) -> Panel:
        """The complete, untreated units, with the periods counted from zero."""
        table = self.read().drop(columns=list(self.treated)).dropna(axis=1)
        return Panel.from_wide(table.astype(float).reset_index(drop=True))


TUNING = {
    "Cigarettes": RealPanel(partial(_outcomes, datasets.prop99), 12, ("California",)),
    "Walmart": RealPanel(partial(_outcomes, datasets.walmart), 15),
    "World GDP": RealPanel(_world_gdp, 10),
    "OECD GDP": RealPanel(
        partial(_long, "german_reunification.csv", "country", "year", "gdp"), 13, ("West Germany",)
    ),
    "GDP growth": RealPanel(
        partial(_long, "HongKong.csv", "Country", "Time", "GDP"), 17, ("Hong Kong",)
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
    "GeoLift": RealPanel(partial(_outcomes, datasets.geolift), 15),
    "US state GDP": RealPanel(
        partial(_long, "kansas_taxcut.csv", "state", "year_qtr", "lngdpcapita"), 16, ("Kansas",)
    ),
    "Carbon": RealPanel(
        partial(_long, "carbontax_data.dta", "country", "year", "CO2_transport_capita"),
        16,
        ("Sweden",),
    ),
    "Imports": RealPanel(_imports, 20),
    "Gonorrhoea": RealPanel(_gonorrhoea, 6, ("V1",)),
    "Power prices": RealPanel(_power_prices, 12, ("ES", "PT")),
    "Prisoners": RealPanel(_prisoners, 7, ("Texas",)),
}
PANELS = TUNING | HELD_OUT
