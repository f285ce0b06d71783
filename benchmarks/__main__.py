"""Run the named suites, or all, and update results.json. Usage: python -m benchmarks [SUITE...]"""

import importlib
import json
import os
import platform
import re
import sys
import warnings
from pathlib import Path

import aggdid as ad

SUITES = [
    "first_result",
    "synthetic",
    "large",
    "designs",
    "scaling",
    "beyond_proof",
    "reading",
    "simulation",
]
RESULTS = Path(__file__).with_name("results.json")

os.environ["AGGDID_KERNELS"] = "compiled"  # So that one call is warm-up enough
warnings.simplefilter("ignore", ad.InferenceWarning)
results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
model = processor[1] if processor else platform.machine()
machine = f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"
for suite in sys.argv[1:] or SUITES:
    rows = []
    for row in importlib.import_module(f"benchmarks.{suite}").run():
        rows.append(
            {
                key: float(f"{value:.4g}") if isinstance(value, float) else value
                for key, value in row.items()
            }
        )
        print(rows[-1], flush=True)
    results[suite] = {"machine": machine, "rows": rows}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")
