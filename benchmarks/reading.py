"""Time and memory to read long CSV files of one and ten million rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import fresh_process


def write(path, units, **style):
    days, rng = (
        pd.date_range("2020-01-01", periods=1000).strftime("%d/%m/%Y"),
        np.random.default_rng(0),
    )
    with path.open("w") as file:
        for first in range(0, units, 1000):
            table = pd.DataFrame(
                {
                    "store": np.repeat([f"Store {first + k}" for k in range(1000)], 1000),
                    "day": np.tile(days, 1000),
                }
            )
            table.assign(sales=rng.integers(10**7, size=len(table)) / 100).to_csv(
                file, index=False, header=not first, **style
            )


def run():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        for name, style in [
            ("commas", {}),
            ("semicolons and decimal commas", {"sep": ";", "decimal": ","}),
        ]:
            for units in (1000, 10_000):
                write(path, units, **style)
                seconds, megabytes = fresh_process(
                    "import aggdid as ad", f"ad.read_panel({str(path)!r}, 'store', 'day', 'sales')"
                )
                yield {
                    "job": f"{units * 1000:,} rows, {name}",
                    "file_megabytes": path.stat().st_size / 1e6,
                    "seconds": seconds,
                    "megabytes": megabytes,
                }
