"""The published tables."""

import warnings

import pytest

import aggdid as ad


@pytest.mark.parametrize(
    ("table", "numbers"),
    [("Table 6.1", 64), ("Table 6.2", 1), ("Chernozhukov", 18), ("Abadie and Zhao, Table 1", 25)],
)
def test_published_numbers_agree(table, numbers):
    with warnings.catch_warnings(record=True) as left_out:
        rows = ad.replicate(table)
    if rows.empty:
        pytest.skip(str(left_out[0].message))
    assert len(rows) == numbers
    # Exact minimax strata beat the heuristic ones behind the printed STR column.
    tighter = rows.quantity.str.match("STR, [2-5]")
    assert rows.agrees[~tighter].all()
    assert (rows.computed < rows.published)[tighter].all()
