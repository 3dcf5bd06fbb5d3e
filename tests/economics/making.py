"""Sick-Sicker (Krijkamp et al. 2018), and small models with illustrative numbers."""

import jaxsim as js
from jaxsim import economics as ec

YEAR = js.years(1)


def sick_sicker(falling_ill=0.15, **given):
    moves = {
        "H": {"S1": falling_ill, "dead": 0.005},
        "S1": {"H": 0.5, "S2": 0.105, "dead": 1 - 0.995**3},
        "S2": {"dead": 1 - 0.995**10},
    }
    return ec.StateTransitions(moves, cycle=YEAR, **given)


def treatment(price=12_000, treated=0.95, **given):
    return ec.Valuation(
        ec.StateCost("prevalence", {"H": 2000, "S1": 4000, "S2": 15_000}),
        ec.StateCost("prevalence", {"S1": price, "S2": price}, scenario="treatment"),
        ec.Utility(
            "prevalence", {"H": 1, "S1": {"baseline": 0.75, "treatment": treated}, "S2": 0.5}
        ),
        strategies="treatment",
        **{
            "discount_costs": 0.03,
            "discount_effects": 0.03,
            "half_cycle": False,
            "per_person": True,
        }
        | given,
    )


def model(*parts, **given):
    return js.Model(*parts, **{"step": YEAR} | given)


def expected(course, years, *cohort, **given):
    return js.simulate(model(ec.Cohort(course, *cohort, **given)), 0, js.years(years))
