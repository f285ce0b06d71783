"""T-DiD against R's lm and sandwich."""

import pytest

import aggdid as ad

WINDOWS = {
    "1990-1992": (1989, 1993),
    "1990": (1989, 1991),
    "1991": (1990, 1992),
    "1992": (1991, 1993),
}


@pytest.mark.parametrize("layout", ["default", "as_published"])
@pytest.mark.parametrize("scale", ["log", "level"])
@pytest.mark.parametrize("window", WINDOWS)
def test_benin_matches_r(benin, reference, layout, scale, window):
    expected, (pre_end, start) = reference["benin_togo"][layout][scale][window], WINDOWS[window]
    panel = benin.log() if scale == "log" else benin
    errors = {
        "newey-west": expected["newey_west"]["se"],
        0: expected["bartlett_se_by_lag"]["0"],
        2: expected["bartlett_se_by_lag"]["2"],
        "andrews": expected["andrews"]["se"],
    }
    for hac, se in errors.items():
        fit = ad.tdid(
            panel,
            "Benin",
            start,
            controls=["Togo"],
            pre_end=pre_end,
            lags=1,
            hac=hac,
            as_published=layout != "default",
        )
        assert fit.coefficients["estimate"].tolist() == pytest.approx(
            list(expected["coef"].values()), rel=1e-8
        )
        assert fit.coefficients["se"].tolist() == pytest.approx(list(se.values()), rel=1e-8)
        assert (fit.att, fit.se) == pytest.approx((expected["coef"]["att"], se["att"]), rel=1e-8)
    assert fit.pvalue == pytest.approx(expected["andrews"]["att_p_normal"], rel=1e-8)
    assert len(fit.effects.loc[:pre_end]) == expected["n_pre"]
    assert len(fit.effects.loc[start:]) == expected["n_post"]
    assert fit.effects.loc[start:].mean() == pytest.approx(fit.att)
