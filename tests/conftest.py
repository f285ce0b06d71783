"""Shared data, fresh caches, and the rule for tests whose data can't be had."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aggdid as ad
from tools.notebooks import MissingData


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")
    parser.addoption("--last-skipped", action="store_true", help="run what the last run skipped")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # Parallel workers inherit these.
        scratch = tempfile.mkdtemp(prefix="aggdid-")
        config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
        for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "IPYTHONDIR"):
            os.environ.setdefault(name, os.path.join(scratch, name.lower()))
        # Tests that compare to the last bit need one way of running the kernels throughout.
        os.environ.setdefault("AGGDID_KERNELS", "compiled")
        # The workers fill the cores already, and threads that wait for one another would crawl.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo and call.excinfo.errisinstance((ad.DataUnavailableError, MissingData)):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1] + 1, str(call.excinfo.value))
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Skipping is not allowed: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "cache") and not hasattr(config, "workerinput"):
        skipped = [report.nodeid for report in terminalreporter.stats.get("skipped", [])]
        config.cache.set("aggdid/skipped", skipped)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--last-skipped"):
        skipped = set(config.cache.get("aggdid/skipped", []))
        items[:] = [item for item in items if item.nodeid in skipped]


@pytest.fixture(scope="session")
def reference():
    """Values from other implementations. Each entry names its source."""
    return json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.fixture(scope="session")
def prop99():
    return ad.datasets.prop99()


@pytest.fixture(scope="session")
def basque():
    return ad.datasets.basque()


@pytest.fixture(scope="session")
def walmart():
    return ad.datasets.walmart()


@pytest.fixture(scope="session")
def benin():
    return ad.datasets.benin()


@pytest.fixture(params=["prop99", "basque"])
def case(request):
    """A classic study: its name, then its panel, treated unit and start."""
    treated, start = {
        "prop99": ("California", 1989),
        "basque": ("Basque Country (Pais Vasco)", 1970),
    }[request.param]
    return request.param, (request.getfixturevalue(request.param), treated, start)


@pytest.fixture
def wide():
    """Six units over 1961-2020 that share a factor, with no treatment effect."""
    rng = np.random.default_rng(0)
    values = 20 + rng.normal(size=(60, 1)) * rng.uniform(1, 3, 6) + rng.normal(size=(60, 6))
    return pd.DataFrame(values, range(1961, 2021), list("ABCDEF"))
