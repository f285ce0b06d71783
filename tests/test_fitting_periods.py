"""Designs on a subset of the periods, and with importances for the predictors."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import aggdid as ad

CHOSEN = [1963, 1964, 1970, 1971, 1972, 1980, 1981, 1985]


def assert_same_design(plan, expected):
    pd.testing.assert_series_equal(plan.treated, expected.treated)
    pd.testing.assert_series_equal(plan.control, expected.control)
    assert plan.loss == pytest.approx(expected.loss)


def test_a_subset_is_a_design_on_those_periods_alone(wide):
    plan = ad.design(ad.Panel.from_wide(wide), 2, fit_periods=reversed(CHOSEN))
    alone = ad.design(ad.Panel.from_wide(wide.loc[CHOSEN]), 2, fit_end=1985)
    assert_same_design(plan, alone)
    assert plan.fit_periods == CHOSEN
    assert "8 periods from 1963 to 1985" in plan.summary()
    assert plan.balance(ad.Panel.from_wide(wide)).index.tolist() == list(map(str, CHOSEN))


def test_an_importance_is_as_many_copies_of_the_predictor(wide):
    copies = wide.loc[[1961, 1961, 1961, 1963, 1964, 1965, 1966]].reset_index(drop=True)
    expected = ad.design(ad.Panel.from_wide(copies), 2, fit_end=6)
    panel = ad.Panel.from_wide(wide)
    for given in [[3, 0, 1, 1, 1, 1], {1961: 3, 1962: 0}, pd.Series({1962: 0, 1961: 3})]:
        assert_same_design(ad.design(panel, 2, fit_end=1966, predictor_weights=given), expected)


def test_a_covariate_and_a_whole_year_can_be_named(walmart):
    options = {"fit_periods": ["2010", "2011-06"], "covariates": "CPI"}
    plan = ad.design(walmart, 1, **options, predictor_weights={"CPI": 50, "2011": 2})
    assert plan.settings["predictor_weights"] == [1] * 48 + [2] * 4 + [50]


@pytest.mark.parametrize(
    ("blank", "periods"),
    [("after", [1986, 1987]), ("others", [1979, 1982, 1983, 1984, 1986, 1987])],
)
def test_the_blank_periods_give_the_pvalue_of_brute_force(wide, blank, periods):
    short = wide.loc[1979:1990]
    panel = ad.Panel.from_wide(short)
    plan = ad.design(panel, 2, fit_periods=[1980, 1981, 1985], blank=blank)
    gaps = short[plan.treated.index] @ plan.treated - short[plan.control.index] @ plan.control
    sizes = gaps[[*periods, 1988, 1989, 1990]].abs().tolist()
    sums = np.array([sum(choice) for choice in combinations(sizes, 3)])

    result = plan.analyze(panel, 1988)
    assert result.pvalue == pytest.approx(np.mean(sums >= sum(sizes[-3:])))
    assert len(result.plot().patches) == (3 if blank == "others" else 1)
    frontier = ad.design_frontier(panel, 2, fit_periods=[1980, 1981, 1985], blank=blank, start=1988)
    assert frontier.to_frame().blank_rmse[2] == pytest.approx(np.sqrt(np.mean(gaps[periods] ** 2)))


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({"fit_end": 1985}, 1),
        ({"fit_periods": range(1961, 1986)}, 1),
        ({"fit_periods": CHOSEN}, 2),
        ({"fit_periods": CHOSEN, "blank": "others"}, 2),
        ({"fit_end": 1985, "predictor_weights": {1985: 10}}, 2),
    ],
)
def test_a_saved_design_keeps_its_periods_and_importances(wide, tmp_path, options, version):
    panel = ad.Panel.from_wide(wide)
    plan = ad.design(panel, 2, **options)
    plan.save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == version

    restored = ad.load_design(tmp_path / "plan.json")
    assert (restored.settings, restored.fit_periods) == (plan.settings, plan.fit_periods)
    expected = plan.analyze(panel, 2011, bias_correction=True)
    result = restored.analyze(panel, 2011, bias_correction=True)
    assert result.summary() == expected.summary()
    assert not any("changed" in doubt for doubt in result.warnings)
    assert result.backtest().trials > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either fit_end or fit_periods"),
        ({"fit_end": 1970, "fit_periods": [1970]}, "either fit_end or fit_periods"),
        ({"fit_periods": []}, "is empty"),
        ({"fit_periods": [1970, 1900]}, "1900"),
        ({"fit_periods": np.arange(60) < 20}, "not True or False"),
        ({"fit_end": 1970, "blank": "before"}, "blank must be one of"),
        ({"fit_end": 1970, "predictor_weights": [1, 2]}, "each of the 10 fitting periods"),
        ({"fit_end": 1970, "predictor_weights": {1990: 2}}, "not a fitting period"),
        ({"fit_end": 1970, "predictor_weights": {1970: -1}}, "at least 0"),
        ({"fit_end": 1970, "budget": ""}, "budget must be"),
    ],
)
def test_unusable_periods_and_importances_are_refused(wide, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.design(ad.Panel.from_wide(wide), 2, **options)
