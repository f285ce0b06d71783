"""Make README.md and its figures from the saved cells of nbs/index.ipynb."""

import re
from pathlib import Path

import nbformat
from nbconvert import MarkdownExporter

from tools.notebooks import NBS, ROOT


def readme_files() -> dict[Path, bytes]:
    """The content that README.md and each of its figures should have."""
    notebook = nbformat.read(NBS / "index.ipynb", as_version=4)
    notebook.metadata["language_info"] = {"name": "python"}
    notebook.cells = [cell for cell in notebook.cells if not cell.source.startswith("#| hide")]
    text, resources = MarkdownExporter().from_notebook_node(
        notebook, {"unique_key": "readme", "output_files_dir": "nbs/images"}
    )
    text = re.sub(r"\]\(([\w/-]+\.ipynb)\)", r"](nbs/\1)", text)
    text = re.sub(r"\n\s*\n", "\n\n", text).replace("![png]", "![The example's figure]")
    header = "<!-- Generated from nbs/index.ipynb by `make refresh`. -->\n\n"
    figures = {ROOT / name: content for name, content in resources["outputs"].items()}
    return {ROOT / "README.md": f"{header}{text.strip()}\n".encode(), **figures}


def write_readme() -> None:
    for old in (NBS / "images").glob("readme_*"):
        old.unlink()
    for path, content in readme_files().items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
