"""How many units each objective can prove optimal within a minute."""

import aggdid as ad
from benchmarks.designs import markets, objectives
from benchmarks.timing import once_seconds

LADDERS = {5: [60, 120, 210, 330, 500, 750], None: [20, 24, 28, 32, 40, 60, 120, 240]}


def run():
    ad.design(markets(5), fit_end=103)  # Compile first.
    for most, ladder in LADDERS.items():
        for name in objectives(0):
            row = {"job": name, "max_treated": most or "no limit"}
            for units in ladder:
                panel, options = markets(units), objectives(units)[name]
                seconds, plan = once_seconds(
                    lambda p=panel, m=most, o=options: ad.design(p, m, fit_end=103, **o)
                )
                if not plan.optimal:
                    row["unproven_units"] = units
                    break
                row |= {"proven_units": units, "seconds": seconds}
            yield row
