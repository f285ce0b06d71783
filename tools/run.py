"""Execute the tour and the applications, write them as HTML, and print the replication table."""

import sys
import warnings
from pathlib import Path

from nbconvert import HTMLExporter
from nbformat import NotebookNode
from nbformat.v4 import new_raw_cell

import aggdid as ad
from tools.notebooks import NBS, MissingData, execute, fold_solutions

CHAPTERS = ["tour", "benin", "basque", "walmart"]


def to_html(notebook: NotebookNode, title: str) -> str:
    """A page with the solutions folded."""
    # nbconvert escapes or drops a lone tag, so words hold the places.
    tags = {"OPEN-SOLUTION": "<details><summary>Solution</summary>", "CLOSE-SOLUTION": "</details>"}
    fold_solutions(notebook, *map(new_raw_cell, tags))
    html, _ = HTMLExporter().from_notebook_node(notebook, {"metadata": {"name": title}})
    for word, tag in tags.items():
        html = html.replace(word, tag)
    return html


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    for name in CHAPTERS:
        page = folder / f"{name}.html"
        page.unlink(missing_ok=True)
        try:
            notebook = execute(NBS / "chapters" / f"{name}.ipynb")
        except MissingData as error:
            print(f"{name}: not run. {error}", flush=True)
            continue
        page.write_text(to_html(notebook, name), encoding="utf-8")
        print(f"{name}: wrote {page}", flush=True)

    try:
        with warnings.catch_warnings(record=True) as left_out:
            table = ad.replicate()
    except ad.DataUnavailableError as error:
        print(error)
        return 0
    for warning in left_out:
        print(warning.message)
    print(f"\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
    print(f"\n{table.agrees.sum()} of {len(table)} published numbers agree.")
    if not table.agrees.all():
        print("ad.replicate(explain=True) says what is known of each difference.")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "_run")))
