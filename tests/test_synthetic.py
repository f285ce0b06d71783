"""Synthetic controls against the R package scinference."""

import pandas as pd
import pytest

import aggdid as ad


def test_point_fit_matches_scinference(case, reference):
    name, study = case
    expected, fit = reference["scinference"][name]["sc_fit"], ad.synth(*study)
    assert fit.att == pytest.approx(expected["att"], rel=1e-7)
    assert fit.weights.to_dict() == pytest.approx(expected["weights"], abs=1e-7)
    assert (fit.effects.loc[: study[2] - 1] ** 2).sum() == pytest.approx(expected["ssr"], rel=1e-7)
    assert (fit.se, fit.pvalue, fit.ci, fit.warnings) == (None, None, None, ())


@pytest.mark.parametrize("method", ["sc", "did"])
@pytest.mark.parametrize("folds", [2, 3])
def test_crossfit_matches_scinference(case, reference, method, folds):
    name, study = case
    fit = ad.crossfit(*study, method=method, folds=folds, level=0.9)
    expected = reference["scinference"][name][f"ttest_{method}_K{folds}"]
    assert [fit.att, fit.se, *fit.ci] == pytest.approx(list(expected.values()), abs=1e-6)


@pytest.mark.parametrize("method", ["sc", "classo", "did"])
def test_detrending_equals_detrending_by_hand(prop99, method):
    table = prop99.outcomes
    flat = ad.Panel.from_wide(table.sub(table.drop(columns="California").mean(axis=1), axis=0))
    ours = ad.crossfit(prop99, "California", 1989, method=method, detrend=True)
    pd.testing.assert_series_equal(
        ours.effects, ad.crossfit(flat, "California", 1989, method=method).effects
    )
    rebuilt = table[ours.weights.index] @ ours.weights + ours.intercept
    assert rebuilt.tolist() == pytest.approx(ours.counterfactual.tolist())
