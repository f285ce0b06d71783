"""Dress a copy of a notebook for reading on the site."""

import ast
import posixpath
import re
import textwrap

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from aggdid._handout import places
from tools.notebooks import NBS, fold_solutions

REFERENCE = "reference/functions.ipynb"
IMPORTS = re.compile(r"#\| export(\n((from |import |if TYPE_CHECKING| |\)).*)?)+")
CAPTION = re.compile(r"\*(?P<words>[^*\n][^\n]*)\*(\n|\Z)")
NAME = re.compile(
    r"""(?mx)
    ^```[\s\S]*?^``` | ^\#.* | \[[^\]]*\]\(     # Skip code blocks, headings and links,
    | `(?P<name> ad(\.\w+)+ ) (\([^`]*\))? `   # and take a public name, or a call of one.
    """
)


def has_figure(cell: NotebookNode) -> bool:
    return any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))


def mark_captions(cells: list[NotebookNode]) -> None:
    """Set apart the paragraph in italics that follows a figure."""
    for figure, cell in zip(cells, cells[1:], strict=False):
        caption = CAPTION.match(cell.source)
        if has_figure(figure) and caption:
            rest = cell.source[caption.end() :]
            cell.source = f"::: {{.caption}}\n{caption['words']}\n:::\n{rest}"


def documented_names() -> set[str]:
    """The anchors of the reference page."""
    return set(re.findall(r'id=\\"(ad\.[\w.]+)\\"', (NBS / REFERENCE).read_text("utf-8")))


def link_names(text: str, page: str, names: set[str]) -> str:
    """Prose in which each public name leads to its entry in the reference."""
    reference = posixpath.relpath(f"/{REFERENCE}", posixpath.dirname(f"/{page}"))

    def link(match: re.Match[str]) -> str:
        if match["name"] in names:
            return f"[{match[0]}]({reference}#{match['name']})"
        return match[0]

    return NAME.sub(link, text)


def is_check(statement: ast.stmt) -> bool:
    is_numpy_check = ast.unparse(statement).startswith("np.testing.assert")
    return isinstance(statement, ast.Assert) or is_numpy_check


def take_checks(source: str) -> tuple[str, list[str]]:
    """The code without its asserts, and the asserts. A block that holds nothing else keeps them."""
    checks = []
    tree = ast.parse(source)
    for block in ast.walk(tree):
        if isinstance(block, ast.Module | ast.For | ast.With):
            found = list(filter(is_check, block.body))
            if block is tree or len(found) < len(block.body):
                checks += found

    lines = source.splitlines()
    taken = []
    for check in sorted(checks, key=lambda check: check.lineno, reverse=True):
        span = slice(check.lineno - 1, check.end_lineno)
        taken.insert(0, textwrap.dedent("\n".join(lines[span])))
        del lines[span]
    return "\n".join(lines).strip("\n"), taken


def fold_checks(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Move each cell's asserts into a fold, which follows its output and any caption."""
    folded = []
    fold = ""
    for cell in cells:
        if fold and cell.source.startswith("::: {.caption}"):
            cell.source = cell.source.replace("\n:::\n", f"\n:::\n\n{fold}\n", 1)
        elif fold:
            folded.append(new_markdown_cell(fold))
        fold = ""
        if cell.cell_type == "code" and not cell.source.startswith("#|"):
            cell.source, checks = take_checks(cell.source)
            if checks:
                title = "1 check" if len(checks) == 1 else f"{len(checks)} checks"
                fold = details(title, "\n".join(checks))
        if cell.source:
            folded.append(cell)
    return [*folded, new_markdown_cell(fold)] if fold else folded


def details(title: str, code: str) -> str:
    """Markdown for a small fold that holds code."""
    return f'<details class="aside-code"><summary>{title}</summary>\n\n```python\n{code}\n```\n\n</details>'


def show_exports(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The code is the lesson, so show what nbdev would hide. Its imports are folded."""
    shown = []
    for cell in cells:
        only_imports = IMPORTS.fullmatch(cell.source)
        cell.source = cell.source.removeprefix("#| export\n")
        if not only_imports:
            shown.append(cell)
        elif "__future__" not in cell.source:
            shown.append(new_markdown_cell(details("The module's imports", cell.source)))
    return shown


def show_warnings_once(cells: list[NotebookNode]) -> None:
    """Keep a page's first warning of each kind, and count the rest. Their numbers may differ."""
    seen = set()
    streams = [output for cell in cells for output in cell.get("outputs", [])]
    for stream in (output for output in streams if output.get("name") == "stderr"):
        lines = stream.text.splitlines()
        kept = []
        for line in lines:
            kind = re.sub(r"[-\d.,]+", "", line)
            if kind not in seen or "Warning: " not in line:
                kept.append(line)
            seen.add(kind)
        repeats = len(lines) - len(kept)
        if repeats == 1:
            kept.append("(A warning like one above.)")
        elif repeats:
            kept.append(f"({repeats} warnings like those above.)")
        stream.text = "\n".join(kept)


def dress(notebook: NotebookNode, page: str, names: set[str]) -> None:
    """Make every change. `page` is the notebook's path under nbs/."""
    opening = new_markdown_cell('::: {.callout-tip collapse="true" title="Solution"}')
    fold_solutions(notebook, opening, new_markdown_cell(":::"))
    mark_captions(notebook.cells)
    show_warnings_once(notebook.cells)
    for cell in notebook.cells[1:]:  # The first is the title.
        if cell.cell_type == "markdown":
            cell.source = link_names(cell.source, page, names)
    if page in places():  # In the workshop, the asserts are the examples.
        notebook.cells = fold_checks(notebook.cells)
    notebook.cells = show_exports(notebook.cells)
