"""Find and execute the project's notebooks."""

import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

ROOT = Path(__file__).resolve().parent.parent
NBS = ROOT / "nbs"


class MissingData(Exception):
    """A notebook needs a data file that can't be had."""


def all_notebooks() -> list[Path]:
    return sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook in a new kernel and return it with its outputs. The file isn't changed."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=900,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    )
    try:
        with tempfile.TemporaryDirectory() as sockets:
            if os.name == "posix":  # Private sockets, where the default opens unencrypted ports.
                client.config.KernelManager.update(transport="ipc", ip=f"{sockets}/kernel")
            client.execute()
    except CellExecutionError as error:
        if error.ename == "DataUnavailableError":
            raise MissingData(error.evalue) from None
        raise
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_without_location(out) for out in cell.outputs if not _is_progress(out)]
    return notebook


def _is_progress(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and "%|" in output.text and "Warning" not in output.text


def _without_location(output: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Drop the temporary file name and source line that Python prints around a warning."""
    if output.get("name") == "stderr":
        output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    return output
