"""Synthetic controls against the fastest peers, one large fit, and the time to import."""

import statistics

import numpy as np

import aggdid as ad
from benchmarks.harness import fresh_process, peer, race
from benchmarks.timing import median_seconds

LARGE = """
import numpy as np, pandas as pd, aggdid as ad
ad.synth(ad.datasets.prop99(), "California", 1989, method="msc")
rng = np.random.default_rng(0)
values = rng.normal(size=(1010, 10)) @ rng.normal(size=(10, 3001)) + rng.normal(size=(1010, 3001))
panel = ad.Panel.from_wide(pd.DataFrame(values))
"""


def ours(job, answer):
    seconds, fit = median_seconds(job)
    return seconds, answer(fit)


def theirs(job, panel, treated, start):
    return peer(job, panel.outcomes, panel.units.get_loc(treated), panel.periods.get_loc(start))


def run():
    basque = ad.datasets.basque(), "Basque Country (Pais Vasco)", 1970
    prop99 = ad.datasets.prop99(), "California", 1989

    # panelkit's iterations stop near the optimum, 0.002 packs away on Proposition 99.
    for name, study, tolerance in [("Basque", basque, 1e-6), ("Proposition 99", prop99, 5e-3)]:
        fit = ours(lambda study=study: ad.synth(*study), lambda fit: [fit.att])
        yield race(
            f"One SC fit, {name}", "panelkit", fit, theirs("panelkit_sc", *study), 2, tolerance
        )

    fit = ours(lambda: ad.sdid(*prop99), lambda fit: [fit.att, np.std(fit.placebo_effects)])
    yield race(
        "Synthetic DiD, 38 placebos", "panelkit", fit, theirs("panelkit_sdid", *prop99), 3, 1e-4
    )

    sdid_seconds, _ = fit
    seconds, _ = median_seconds(lambda: ad.estimate(*prop99))
    yield {
        "job": "ad.estimate, 38 placebos",
        "against": "our ad.sdid",
        "seconds": seconds,
        "their_seconds": sdid_seconds,
        "ratio": sdid_seconds / seconds,
        "target": 0.05,
    }

    fit = ours(lambda: ad.crossfit(*basque, level=0.9), lambda fit: [fit.att, *fit.ci])
    for name, job in [("scinference", "scinference_ttest"), ("mlsynth VanillaSC", "mlsynth_ttest")]:
        yield race("Cross-fitted t-test, Basque", name, fit, theirs(job, *basque), 10, 5e-3)

    fit = ours(
        lambda: ad.synth(*basque, method="msc", inference="subsampling", draws=500),
        lambda fit: [fit.att],
    )
    yield race(
        "MSC, 500 subsamples, Basque",
        "mlsynth TSSC",
        fit,
        theirs("mlsynth_tssc", *basque),
        100,
        1e-4,
    )

    for job, name in [("One SC fit", "synth"), ("ad.estimate", "estimate")]:
        seconds, megabytes = fresh_process(LARGE, f"ad.{name}(panel, 0, 1000)")
        yield {
            "job": f"{job}, 3,000 donors and 1,000 periods",
            "seconds": seconds,
            "megabytes": megabytes,
        }

    times = [
        [fresh_process("", f"import {name}")[0] for name in ("aggdid", "pandas")] for _ in range(11)
    ]
    for name, column in zip(("aggdid", "pandas"), zip(*times, strict=True), strict=True):
        yield {"job": f"import {name}", "seconds": statistics.median(column)}
