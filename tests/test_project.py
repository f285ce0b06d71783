"""Every notebook runs, and what is generated from the notebooks is current."""

import ast
import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
import yaml

import aggdid as ad
from tools.notebooks import NBS, ROOT, all_notebooks, execute
from tools.readme import readme_files

LAYERS = ["base", "numerics", "data", "results", "temporal synthetic experiments", "studies"]
each_notebook = pytest.mark.parametrize(
    "path", all_notebooks(), ids=lambda path: path.relative_to(NBS).as_posix()
)


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


@each_notebook
def test_notebook_runs_and_shows_what_is_saved(path):
    def kinds(notebook):
        return [
            [out.output_type for out in cell.get("outputs", []) if out.get("name") != "stderr"]
            for cell in notebook.cells
        ]

    assert kinds(execute(path)) == kinds(nbformat.read(path, as_version=4)), "Run `make refresh`."


@each_notebook
def test_notebook_is_clean_and_its_links_resolve(path):
    for cell in nbformat.read(path, as_version=4).cells:
        assert cell.get("execution_count") is None
        for target in re.findall(r"\]\(([\w./-]+\.ipynb)[#)]", cell.source):
            assert (path.parent / target).exists()


def test_export_is_current(tmp_path):
    shutil.copytree(NBS, tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    python("from nbdev.doclinks import nbdev_export; nbdev_export.__wrapped__()", cwd=tmp_path)

    def modules(root):
        return {
            path.relative_to(root): path.read_text("utf-8")
            for path in (root / "aggdid").rglob("*.py")
        }

    assert modules(ROOT) == modules(tmp_path), "Run `make refresh`, and delete orphaned modules."


def test_readme_is_current():
    for path, content in readme_files().items():
        assert path.read_bytes() == content, "Run `make refresh`."


def test_sidebar_lists_every_notebook():
    contents = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))["website"]["sidebar"][
        "contents"
    ]
    pages = [
        page
        for entry in contents
        for page in ([entry] if isinstance(entry, str) else entry["contents"])
    ]
    assert sorted(NBS / page for page in pages) == all_notebooks()


def test_imports_point_down():
    depth = {name: k for k, names in enumerate(LAYERS) for name in names.split()}
    for path in (ROOT / "aggdid").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                layer = node.module.removeprefix("aggdid.").split(".")[0]
                if layer in depth and layer != path.parent.name:
                    assert depth[layer] < depth[path.parent.name], f"{path.name} imports {layer}"


def test_import_is_light():
    loaded = python("import sys, aggdid; print(*sys.modules)", cwd=ROOT).split()
    assert not {"cvxpy", "statsmodels", "matplotlib", "numba", "scipy", "joblib"} & set(loaded)


def test_help_shows_the_parameters():
    assert "folds: K, the number of blocks" in ad.crossfit.__doc__
    assert "unit: The column or index level that names the units" in ad.Panel.__doc__
    assert "vintage:" in ad.datasets.benin.__doc__


def test_run_without_data_does_the_tour_and_names_what_is_missing(tmp_path):
    offline = os.environ | {
        "AGGDID_OFFLINE": "1",
        "AGGDID_DATA": "",
        "XDG_CACHE_HOME": str(tmp_path),
        "HOME": str(tmp_path),
    }
    printed = python(
        f"from tools.run import *; main(Path({str(tmp_path)!r}))", cwd=ROOT, env=offline
    )
    assert [page.name for page in tmp_path.glob("*.html")] == ["tour.html"]
    for chapter, file in [
        ("benin", "vdem_simple.rda"),
        ("basque", "basque.csv"),
        ("walmart", "walmart.csv"),
    ]:
        assert f"{chapter}: not run. {file}" in printed
