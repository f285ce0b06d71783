"""What the site does to a notebook loses nothing and breaks nothing."""

import pytest
from nbformat.v4 import new_code_cell, new_output

from tools.pages import documented_names, link_names, show_warnings_once, take_checks


@pytest.mark.parametrize(
    ("source", "code", "checks"),
    [
        ("x = 1\nassert x == 1\nx", "x = 1\nx", ["assert x == 1"]),
        ("for x in y:\n    assert x\n    f(x)", "for x in y:\n    f(x)", ["assert x"]),
        ("for x in y:\n    assert x", "for x in y:\n    assert x", []),
        ("assert f(\n    x\n)", "", ["assert f(\n    x\n)"]),
        ("np.testing.assert_equal(x, 1)", "", ["np.testing.assert_equal(x, 1)"]),
    ],
)
def test_asserts_are_taken_out_whole(source, code, checks):
    assert take_checks(source) == (code, checks)


@pytest.mark.parametrize(
    ("text", "linked"),
    [
        ("Use `ad.tdid`.", "Use [`ad.tdid`](../reference/functions.ipynb#ad.tdid)."),
        ("`ad.tdid(panel)`", "[`ad.tdid(panel)`](../reference/functions.ipynb#ad.tdid)"),
        ("[`ad.tdid`](tdid.ipynb)", None),
        ("## `ad.tdid`", None),
        ("`ad.nothing`", None),
    ],
)
def test_public_names_are_linked_once(text, linked):
    assert link_names(text, "chapters/tour.ipynb", documented_names()) == (linked or text)


def test_a_repeated_warning_is_counted():
    def warning(*lines):
        text = "".join(f"InferenceWarning: {line}\n" for line in lines)
        return new_code_cell(outputs=[new_output("stream", name="stderr", text=text)])

    cells = [warning("Drift of 1.7."), warning("Drift of 2.2.", "Too few.", "Drift of 1.7.")]
    show_warnings_once(cells)
    assert [cell.outputs[0].text for cell in cells] == [
        "InferenceWarning: Drift of 1.7.",
        "InferenceWarning: Too few.\n(2 warnings like those above.)",
    ]
