"""Open every page of the site in Chromium, and check its maths, figures, links and width."""

import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlparse
from urllib.request import url2pathname

import nbformat
import pytest
from playwright.sync_api import sync_playwright

from aggdid._handout import places
from tools.docs import build
from tools.notebooks import NBS, all_notebooks

SURVEY = r"""() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const prose = document.querySelector("main").cloneNode(true);
  prose.querySelectorAll("pre, code, .katex, .cell-output, .cell-output-display").forEach((e) => e.remove());
  const markup = prose.textContent.match(/\\[a-zA-Z(\[]+|\$|:::|\*\*|\]\(/g) || [];
  // A line of code that wraps is more than half as tall again as it should be.
  const wraps = (code) => {
    const lines = code.textContent.trimEnd().split("\n");
    const height = parseFloat(getComputedStyle(code.parentElement).lineHeight);
    const fits = lines.every((line) => line.length <= 100);
    return fits && code.getBoundingClientRect().height > (lines.length + 0.5) * height;
  };
  const edge = document.querySelector("main").getBoundingClientRect().right;
  const overflows = (e) =>
    e.getBoundingClientRect().right > edge + 1 || e.scrollWidth > e.clientWidth + 1;
  const boxes = all("main :is(pre, table, img, div.sourceCode, .cell-output-display, .katex-display)");
  const code = all("main pre.sourceCode > code").filter((e) => !e.closest("details, .callout"));
  return {
    cramped: [...boxes.filter(overflows), ...code.filter(wraps)].map((e) => e.textContent.slice(0, 70)),
    captions: all("main .caption").length,
    neighbours: all(".page-navigation a").length,
    open_checks: all("main details.aside-code[open]").length,
    names: all('main a[href*="functions.html#ad."]').length,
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
        tab = playwright.chromium.launch(executable_path=chromium).new_page(
            offline=True, viewport={"width": 1300, "height": 900}
        )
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
            solutions = sum(cell.source.startswith("**Solution.**") for cell in cells)
            assert page["folded"] == [True] * solutions, source.name
            assert page["neighbours"] > 0 and not page["open_checks"], source.name
            if source.relative_to(NBS).as_posix() in places():
                assert page["captions"] == len(page["figures"]), source.name
    assert pages[tmp_path / "chapters" / "tour.html"]["names"] > 0
    assert {path.name: page["cramped"] for path, page in pages.items() if page["cramped"]} == {}
    for path, page in pages.items():
        for address, anchor in map(urldefrag, page["links"]):
            if address.startswith("file:"):
                target = Path(url2pathname(urlparse(address).path))
                target = target / "index.html" if target.is_dir() else target
                assert target in pages and (
                    not anchor or unquote(anchor) in pages[target]["anchors"]
                ), f"{path.name}: {address}#{anchor}"
