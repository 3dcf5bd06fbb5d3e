"""Simulate a state-transition model: python tests/reference/state_model_case.py CASE.json

It prints each strategy's cost and QALYs per person. Everyone starts in the first state, and is
rewarded at cycles 0 to `cycles`, with no half-cycle correction.
"""

import json
import sys
from pathlib import Path

import jaxsim as js
from jaxsim import economics as ec

PEOPLE = 200_000


def outcomes(case, strategy, people=PEOPLE):
    """With no people, the exact expectation."""
    states = case["states"]
    # No state is death, as a case may give any of them a reward.
    course = ec.StateTransitions(
        strategy["transitions"], states=states, cycle=js.years(1), fatal=()
    )
    model = js.Model(course if people else ec.Cohort(course), step=js.years(1))
    valuation = ec.Valuation(
        ec.StateCost("prevalence", {"state": dict(zip(states, strategy["costs"], strict=True))}),
        ec.Utility("prevalence", {"state": dict(zip(states, strategy["utilities"], strict=True))}),
        discount_costs=case["discount_costs"],
        discount_effects=case["discount_effects"],
        half_cycle=False,
        per_person=True,
    )
    found = valuation.of(js.simulate(model, people, js.years(case["cycles"]), seed=1)).outcomes()
    return {name: found[name].item() for name in ("cost", "qalys")}


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps({name: outcomes(given, own) for name, own in given["strategies"].items()}))
