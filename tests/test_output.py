"""Tables for papers, and the commands for a classroom."""

import shutil
import subprocess

import nbformat
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt

import aggdid as ad
from aggdid._cli import main
from aggdid.data._downloads import SOURCES, fetch
from tools.notebooks import NBS
from tools.run import to_html

LABELS = ["<b>x</b>", "R&D_50%", "$5 $tore", "=1+1", r"[a]\b{c}^~#|*d*", "Côte d'Ivoire"]


@pytest.fixture
def results(wide):
    panel = ad.Panel.from_wide(wide.set_axis(LABELS, axis=1))
    fits = {label: ad.crossfit(panel, label, 2001) for label in LABELS[:-1]}
    return ad.table(
        fits
        | {LABELS[-1]: ad.tdid(panel, LABELS[-1], 2001, controls=LABELS[0], lags=1, level=0.9)},
        digits=2,
    )


def test_latex_compiles(results, prop99, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("Needs pdflatex on the PATH")
    tables = [
        results.to_latex(),
        ad.synth(prop99, "California", 1989).to_latex(),
        ad.table(ad.compare(prop99, "Utah", 1989)).to_latex(),
    ]
    (tmp_path / "paper.tex").write_text(
        "\n\n".join(
            [
                r"\documentclass{article}\usepackage{booktabs}\begin{document}",
                *tables,
                r"\end{document}",
            ]
        ),
        "utf-8",
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_markdown_keeps_every_cell_as_text(results):
    tokens = MarkdownIt().enable("table").parse(results.to_markdown())
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    frame = results.to_frame()
    expected = ["", *LABELS, *frame.reset_index().to_numpy().ravel()]
    assert ["".join(part.content for part in cell) for cell in cells] == expected
    assert {"95% interval", "90% interval", "Long-run effect"} < set(frame.index)
    assert "<b>" not in results.to_html()


def test_data_are_gathered_and_checked(tmp_path, capsys):
    originals = {name: fetch(name).read_bytes() for name in SOURCES}
    assert main(["data", str(tmp_path)]) == 0
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == originals
    (tmp_path / "basque.csv").write_text("edited")
    assert main(["data", str(tmp_path)]) == 1
    assert "SHA-256" in capsys.readouterr().out
    assert (tmp_path / "basque.csv").read_text() == "edited"


def test_make_run_folds_each_solution():
    page = to_html(nbformat.read(NBS / "chapters" / "basque.ipynb", as_version=4), "basque")
    folds = BeautifulSoup(page, "html.parser").select("details")
    assert [len(fold.select(".jp-Cell")) for fold in folds] == [2, 2, 2]
