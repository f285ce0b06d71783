"""Rerun notebooks, save them clean with their new outputs, and rewrite the README."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbdev.clean import nbdev_clean

from tools.notebooks import all_notebooks, execute
from tools.readme import write_readme


def refresh(path: Path) -> None:
    nbformat.write(execute(path), path)
    nbdev_clean.__wrapped__(str(path))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(refresh, [Path(name).resolve() for name in sys.argv[1:]] or all_notebooks()))
    write_readme()
