"""`fit.report`, in a browser too, and the other ways in which a fit is shown."""

import shutil
from importlib.metadata import version

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import aggdid as ad

AWKWARD = '<script>alert("x")</script> $5 & $6 {{ 7 }}'
OUTCOME = "<b>sales</b>"


def shops(effect, treated=AWKWARD):
    sales = 1000 + 10 * np.random.default_rng(0).normal(size=(30, 8))
    sales[22:, 0] += effect
    sales[5, 3] = 0  # A spike, which the fit, its lift and its total all warn of
    return ad.Panel.from_wide(pd.DataFrame(sales, columns=[treated, *"bcdefgh"]), OUTCOME)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "page.html"
    fit = ad.estimate(shops(effect=100), AWKWARD, 22, level=0.9)
    return fit, fit.report(path), path


def test_the_page_has_every_part(saved):
    fit, page, path = saved
    assert path.read_text(encoding="utf-8") == page.html
    assert page.finding.startswith(f"The treatment raised {OUTCOME} in {AWKWARD} by about")
    assert f"the lift is {100 * fit.lift.att:.3g}%" in page.finding
    assert f"{fit.total.ci[0]:.4g} to {fit.total.ci[1]:.4g}" in page.finding
    assert not any(verdict.startswith(("Not run", "Doubt")) for verdict in page.checks.values())
    assert page.html.count("There is a spike") == 1
    assert f"aggdid {version('aggdid')}" in page.html
    assert "Biometrika" in page.html
    assert not plt.get_fignums()


SURVEY = """() => ({
  text: document.body.innerText,
  scripts: document.scripts.length,
  overflow: document.documentElement.scrollWidth - innerWidth,
  widths: [...document.images].map((image) => image.naturalWidth && image.clientWidth),
})"""


@pytest.mark.parametrize(("width", "media"), [(1300, "screen"), (360, "screen"), (700, "print")])
def test_the_page_in_a_browser(saved, width, media):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Needs chromium on the PATH")
    _, _, path = saved
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_page(offline=True, viewport={"width": width, "height": 900})
        tab.on("request", lambda request: requests.append(request.url))
        tab.emulate_media(media=media)
        tab.goto(path.as_uri())
        found = tab.evaluate(SURVEY)
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert found["scripts"] == 0
    assert found["overflow"] <= 0
    assert len(found["widths"]) == 8 and min(found["widths"]) >= 300
    assert f"ad.estimate(panel, {AWKWARD!r}, 22, level=0.9)" in found["text"]
    assert f"{OUTCOME} in {AWKWARD}" in found["text"]


def analysed(panel):
    return ad.design(panel, 1, fit_end=10, include=["a"]).analyze(panel, 22, inference="robust")


FITS = {
    "no effect": (lambda panel: ad.sdid(panel, "a", 22), "can't be told from zero"),
    "no test": (lambda panel: ad.synth(panel, "a", 22), "this was not tested"),
    "no lift": (lambda panel: ad.tdid(panel, "a", 22, controls="b", lags=1), "the mean effect is"),
    "no control": (lambda panel: ad.before_after(panel, "a", 22), "can't be told from zero"),
    "one-sided": (lambda panel: ad.crossfit(panel, "a", 22, alternative="greater"), "or more"),
    "staggered": (lambda panel: ad.sdid(panel, start={"a": 20, "b": 24}, draws=5), "From 20 to 29"),
    "an experiment": (analysed, "From 22 to 29"),
}


@pytest.mark.parametrize("case", FITS)
def test_any_fit_has_a_report(case):
    fitted, words = FITS[case]
    assert words in fitted(shops(effect=0, treated="a")).report().finding


def test_a_bad_path_is_refused_before_the_work(saved, tmp_path):
    with pytest.raises(ad.InputError, match="folder that exists"):
        saved[0].report(tmp_path / "absent" / "page.html")


@pytest.mark.parametrize("lasting", [False, True], ids=["white noise", "random walks"])
def test_the_cumulative_band_has_the_shape_of_the_true_error(lasting):
    steps = np.random.default_rng(0).normal(size=(116, 30))
    panel = ad.Panel.from_wide(pd.DataFrame(steps.cumsum(axis=0) if lasting else steps))
    table = ad.estimate(panel, 0, 100).cumulative
    widths = (table["upper"] - table["lower"]).to_numpy()
    t = np.arange(1, 17)
    truth = np.sqrt(np.cumsum(t**2) if lasting else t + t**2 / 100)
    np.testing.assert_allclose(widths / widths[-1], truth / truth[-1], atol=0.06)


def test_the_weights_are_drawn_largest_first(prop99):
    fit = ad.synth(prop99, "California", 1989)
    ax = fit.plot(kind="weights")
    largest = fit.weights[fit.weights > 0].sort_values(ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == largest.index.tolist()
    assert [bar.get_width() for bar in ax.patches] == largest.tolist()
    plt.close("all")


def test_a_comparison_keeps_its_axis_and_gives_a_shared_warning_once():
    doubt = "The data are doubtful."
    methods = {
        str(att): lambda *_, att=att, **__: ad.Estimate(
            method="Mine", att=att, level=0.95, ci=(att - 2e5, att + 2e5), warnings=(doubt,)
        )
        for att in [1e5, 1.1e5, 1.2e5, 1.3e5, 1.4e5, -9e6]
    }
    comparison = ad.compare(shops(0), "b", 22, methods=methods, backtest=False)
    assert comparison.summary().count(doubt) == 1
    ax = comparison.plot()
    ax.figure.canvas.draw()
    assert np.ptp(ax.get_xlim()) < 6e5
    assert "-9,000,000" in [text.get_text() for text in ax.texts]
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in zip(boxes, boxes[1:], strict=False))
    plt.close("all")


def test_maketables_reads_a_fit(prop99):
    from maketables import ETable

    fit = ad.sdid(prop99, "California", 1989)
    cells = " ".join(ETable([fit], coef_fmt="b:.2f (se:.2f) ci95l:.1f").df.to_numpy().ravel())
    assert f"{fit.att:.2f} ({fit.se:.2f}) {fit.ci[0]:.1f}" in cells
    assert "1,209" in cells
