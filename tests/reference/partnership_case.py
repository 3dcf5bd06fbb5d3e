"""SIS in monogamous pairs of one sex: python partnership_case.py FORM END BETA CURE

The yearly rates are a single person's of entering a pair, a pair's of ending, that of transmission
within a pair, and that of cure. It prints the prevalence at the steady state.
"""

import json
import math
import sys

import jaxsim as js
from jaxsim import epidemic as ep

PEOPLE = 50_000
PER_STEP = 0.1  # the quickest rate, times the step
SETTLED = 40  # years at least, and as many of the time that an infection takes to pass on or end


def prevalence(form, end, beta, cure, *, people=PEOPLE, seed=1):
    formation, ending, spread, recovery = (js.Rate(r, per="year") for r in (form, end, beta, cure))
    model = js.Model(
        ep.Disease(ep.Transition("I", "S", recovery), infection={"S": "I"}, infectious="I"),
        ep.Partnerships(formation, ending, opposite_sexes=False, initial=form / (form + end)),
        ep.Transmission(ep.InPartnerships("partnerships", spread)),
        ep.InitialCases(share=0.5),
        step=js.years(1 / math.ceil(max(form, end, beta, cure) / PER_STEP)),
    )
    slowest = min(rate for rate in (form, end, cure, 1) if rate > 0)
    years = js.years(math.ceil(SETTLED / slowest))
    series = js.simulate(model, people, years, report_every=js.years(1), seed=seed).series
    ill = series["prevalence"].sel(state="I")
    return float(ill[ill.size // 2 :].mean()) / people


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    print(json.dumps({"prevalence": prevalence(*map(float, sys.argv[1:]))}))
