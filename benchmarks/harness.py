"""Run peers and fresh processes, and record what they took."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
PEERS = os.environ.get("PEERS_PYTHON", str(ROOT / ".venv-peers" / "bin" / "python"))


RELEASE = "e82ca6f"


@contextmanager
def release():
    """A folder that holds the package as it was last released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "aggdid"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def _last_line(*command, folder=ROOT):
    done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def peer(job, outcomes, treated, pre):
    """The seconds and the answer of a job in benchmarks/peers.py."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "outcomes.csv"
        np.savetxt(path, outcomes, delimiter=",")
        return _last_line(PEERS, "-m", "benchmarks.peers", job, str(path), str(treated), str(pre))


def fresh_process(setup, statement, folder=ROOT):
    """The seconds that `statement` takes in a new Python, and that process's peak megabytes."""
    return answered(setup, statement, folder)[:2]


def answered(setup, statement, folder=ROOT):
    """The same, and then what the code put in `answer`. It imports the aggdid in `folder`."""
    code = f"""
answer = None
import json, re, time, warnings
warnings.simplefilter("ignore")
{setup}
began = time.perf_counter()
{statement}
seconds = time.perf_counter() - began
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak) * 1024 / 1e6, answer]))
"""
    return _last_line(sys.executable, "-c", code, folder=folder)


def race(job, against, ours, theirs, target, tolerance):
    """A row of the results. `ours` and `theirs` are each seconds and an answer."""
    difference = float(np.abs(np.subtract(ours[1], theirs[1])).max())
    if difference > tolerance:
        raise AssertionError(f"{job}: our answer {ours[1]} differs from {against}'s {theirs[1]}.")
    times = {"seconds": ours[0], "their_seconds": theirs[0], "ratio": theirs[0] / ours[0]}
    return {"job": job, "against": against, **times, "target": target, "difference": difference}
