"""Rerun the papers' simulations at full size, and store the results and the times they took.

Usage: python -m tools.simulate [STUDY...]
"""

import os
import sys
import time

import pandas as pd

import aggdid as ad
from aggdid.papers._simulation_study import STUDIES
from tools.notebooks import ROOT

RESULTS, TIMES = (
    ROOT / "aggdid" / "papers" / "results.csv",
    ROOT / "benchmarks" / "simulation_times.csv",
)


def replace_rows(path, name, rows):
    others = (
        pd.read_csv(path, dtype={"table": str}).query("study != @name") if path.exists() else None
    )
    table = pd.concat([others, rows.assign(study=name)[["study", *rows]]])
    table.sort_values("study", kind="stable").to_csv(
        path, index=False, float_format="%.6g", lineterminator="\n"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        began = time.perf_counter()
        report = ad.simulation_study(name)
        seconds = round(time.perf_counter() - began)
        cells = report.to_frame()[["computed", "mc_error", "reps", "paper_reps"]].reset_index()
        replace_rows(
            RESULTS,
            name,
            cells.assign(mc_error=[float(f"{error:.3g}") for error in cells.mc_error]),
        )
        replace_rows(TIMES, name, pd.DataFrame({"seconds": [seconds], "cores": os.cpu_count()}))
        print(f"{report.title} ({seconds} s)", flush=True)
