"""Designs against exhaustive search."""

import pytest

import aggdid as ad


@pytest.mark.parametrize("count", range(1, 6))
def test_walmart_matches_exhaustive_search(walmart, reference, count):
    expected = reference["walmart"][str(count)]
    plan = ad.design(walmart, max_treated=count, fit_end="2011-12-30")
    assert plan.optimal and plan.gap == 0
    assert plan.treated.rename(str).to_dict() == pytest.approx(expected["treated"], abs=1e-6)
    assert plan.loss == pytest.approx(expected["objective"], abs=1e-9)
    result = plan.analyze(walmart, "2012-07-20")
    error = (result.band.effect**2).mean() ** 0.5 / walmart.outcomes[-15:].mean(axis=None)
    assert error == pytest.approx(expected["normalised_rmse"], abs=1e-6)
    assert result.half_width == pytest.approx(expected["interval_half_width_95"], abs=0.01)
