"""Compare what a notebook shows now with what is saved in it."""

import base64
import html
import io
import math
import re
from collections.abc import Iterator

import numpy as np
from nbformat import NotebookNode
from PIL import Image

NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[+-]?\d+)?)")
SAME_NUMBER = 1e-6  # Relatively; processors add their sums in different orders.
ROUNDING_ERROR = 1e-9  # Numbers this small count as zero.
VISIBLE = 32  # A change of colour, out of 255, that the eye would notice
STRAY_PIXELS = 2e-4  # The share of a figure that may differ, as on the edge of a line


def shown(cell: NotebookNode) -> list[str | Image.Image]:
    """A cell's outputs, each as text or as a picture."""
    outputs: list[str | Image.Image] = []
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if output.get("name") == "stderr":  # Libraries write here too, as when building a cache.
            outputs += re.findall(r"InferenceWarning: .*", output.text)
        elif "image/png" in data:
            outputs.append(Image.open(io.BytesIO(base64.b64decode(data["image/png"]))))
        elif "text/html" in data:
            words = re.sub(r"<style.*?</style>|<[^>]*>", " ", data["text/html"], flags=re.S)
            outputs.append(html.unescape(words))
        else:
            outputs.append(output.get("text") or data.get("text/markdown") or data["text/plain"])
    return outputs


def same_text(saved: str, fresh: str) -> bool:
    """Whether the words are the same, and the numbers the same but for rounding error."""
    saved_parts = NUMBER.split(saved)
    fresh_parts = NUMBER.split(fresh)
    saved_words = "".join(saved_parts[::2]).split()
    fresh_words = "".join(fresh_parts[::2]).split()
    if len(saved_parts) != len(fresh_parts) or "".join(saved_words) != "".join(fresh_words):
        return False
    return all(
        math.isclose(float(old), float(new), rel_tol=SAME_NUMBER, abs_tol=ROUNDING_ERROR)
        for old, new in zip(saved_parts[1::2], fresh_parts[1::2], strict=True)
    )


def same_picture(saved: Image.Image, fresh: Image.Image) -> bool:
    """Whether two figures look alike. Those drawn by different matplotlibs can't be compared."""
    if saved.info.get("Software") != fresh.info.get("Software"):
        return True
    if saved.size != fresh.size:
        return False
    change = np.abs(np.asarray(saved, dtype=int) - np.asarray(fresh, dtype=int)).max(axis=-1)
    return bool(np.mean(change > VISIBLE) <= STRAY_PIXELS)


def differences(saved: NotebookNode, fresh: NotebookNode) -> Iterator[str]:
    """A description of each output that is out of date."""
    for number, cells in enumerate(zip(saved.cells, fresh.cells, strict=True)):
        old_outputs, new_outputs = map(shown, cells)
        old_kinds = [type(output) for output in old_outputs]
        new_kinds = [type(output) for output in new_outputs]
        if old_kinds != new_kinds:
            yield f"Cell {number} has other outputs: {old_outputs} are now {new_outputs}"
            continue
        for old, new in zip(old_outputs, new_outputs, strict=True):
            if isinstance(old, str):
                if not same_text(old, new):
                    yield f"Cell {number} showed\n{old}\nand now shows\n{new}"
            elif not same_picture(old, new):
                yield f"Cell {number} draws another figure"
