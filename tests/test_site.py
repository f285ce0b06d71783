"""Open every page of the site in Chromium, and check its maths, figures and links."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlparse
from urllib.request import url2pathname

import nbformat
import pytest
from playwright.sync_api import sync_playwright

from tools.docs import build
from tools.notebooks import NBS, all_notebooks

SURVEY = r"""() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const prose = document.querySelector("main").cloneNode(true);
  prose.querySelectorAll("pre, code, .katex, .cell-output, .cell-output-display").forEach((e) => e.remove());
  const markup = prose.textContent.match(/\\[a-zA-Z(\[]+|\$|:::|\*\*|\]\(/g) || [];
  return {
    formulas: all("main .katex").length,
    faults: [...all(".katex-error").map((e) => e.title), ...markup],
    figures: all("main img").map((image) => image.naturalWidth > 0),
    folded: all("main .callout-collapse").map((body) => body.offsetHeight === 0),
    links: all("a[href]").map((link) => link.href),
    anchors: all("[id]").map((element) => element.id),
  };
}"""


def test_every_page(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium or not shutil.which("npm"):
        pytest.skip("Needs chromium and npm on the PATH")
    if not build(tmp_path):
        pytest.skip("npm could not fetch KaTeX")
    pages = {}
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        for source in all_notebooks():
            path = tmp_path / source.relative_to(NBS).with_suffix(".html")
            tab.goto(path.as_uri())
            page = pages[path] = tab.evaluate(SURVEY)
            cells = nbformat.read(source, as_version=4).cells
            assert not page["faults"], source.name
            # nbdev keeps only the title and the description from the first cell.
            assert re.fullmatch(r"# .*\n\n> .*", cells[0].source), source.name
            assert page["formulas"] >= sum(
                cell.source.count("$$") // 2 for cell in cells if cell.cell_type == "markdown"
            ), source.name
            assert page["figures"] == [True] * sum(
                "image/png" in out.get("data", {})
                for cell in cells
                for out in cell.get("outputs", [])
            ), source.name
            assert page["folded"] == [True] * sum(
                cell.source.startswith("# Solution") for cell in cells
            ), source.name
    for path, page in pages.items():
        for address, anchor in map(urldefrag, page["links"]):
            if address.startswith("file:"):
                target = Path(url2pathname(urlparse(address).path))
                target = target / "index.html" if target.is_dir() else target
                assert target in pages and (
                    not anchor or unquote(anchor) in pages[target]["anchors"]
                ), f"{path.name}: {address}#{anchor}"
