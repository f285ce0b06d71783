"""Whatever the input, the parsers and `load_design` raise nothing but InputError."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import aggdid as ad
from aggdid.data._number_text import NumberStyle, parse_numbers
from aggdid.data._period_text import as_periods

quick = settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
only_input_errors = contextlib.suppress(ad.InputError)


def glued(*pieces):
    piece = st.sampled_from(pieces) | st.integers(0, 2300).map(str)
    return st.lists(piece, max_size=7).map("".join)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12)
period_like = glued(
    *"-/. :QWMT+Z", "Jan", "mars", "2020", "01", "12", "31", "00", "pm", "9" * 20, "٣"
)
number_like = glued(*"-+.,' ()eE$€%−", "000", "USD", "inf", "²", "９", "9" * 400)
SAVED = Path(__file__).with_name("design_version_1.json").read_text()


@quick
@given(
    st.lists(period_like, min_size=1, max_size=3)
    | st.lists(scalars | st.dates() | st.datetimes(), min_size=1, max_size=3),
    st.none() | st.booleans(),
)
def test_period_parser(labels, dayfirst):
    with only_input_errors:
        periods = as_periods(pd.Index(labels, dtype=object), dayfirst)
        assert len(periods) == len(labels)


@quick
@given(
    period_like | scalars,
    st.sampled_from(
        [range(3), pd.date_range("2020", periods=3), pd.period_range("2020Q1", periods=3)]
    ),
)
def test_naming_a_period(when, periods):
    panel = ad.Panel.from_wide(pd.DataFrame({"A": 1.0}, periods))
    with only_input_errors:
        assert len(panel.select(start=when).periods) <= 3


@quick
@given(
    st.lists(number_like | scalars | st.decimals(), max_size=4), st.sampled_from([None, ".", ","])
)
def test_number_parser(cells, decimal):
    with only_input_errors:
        values, bad = parse_numbers(np.array(cells, dtype=object), NumberStyle(decimal=decimal))
        assert np.isnan(values[bad]).all()


@quick
@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_formatted_numbers_read_back(cents, marks):
    texts = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert parse_numbers(texts).values.tolist() == [amount / 100 for amount in cents]


@quick
@given(
    st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2100").date()),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y.%m.%d"]),
)
def test_formatted_dates_read_back(first, form):
    dates = pd.date_range(first, periods=6, freq="7D")
    assert as_periods(dates.strftime(form)).tolist() == dates.tolist()


@quick
@given(
    st.binary(max_size=60) | glued(*',;\t\n"', "\n", "u,t,y\n", "A", "..").map(str.encode),
    st.sampled_from([(), ("u",), ("u", "t", "y")]),
)
def test_reader(tmp_path, content, names):
    (tmp_path / "a.csv").write_bytes(content)
    with only_input_errors:
        assert ad.read_panel(tmp_path / "a.csv", *names).outcomes.size


@quick
@given(st.data())
def test_load_design(tmp_path, data):
    content = node = json.loads(SAVED)
    while True:  # Walk to a random place, and put anything there.
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    keys = st.sampled_from(["date", "zone", "period", "frequency"])
    node[key] = data.draw(
        st.recursive(
            scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=4
        )
    )
    if data.draw(st.integers(0, 4)) == 0:
        del node[key]
    (tmp_path / "a.json").write_text(
        json.dumps(content)[: data.draw(st.sampled_from([None] * 9 + [200]))]
    )
    with only_input_errors:
        assert "Treated" in ad.load_design(tmp_path / "a.json").summary()
