"""Individuals under a constant EIR: python tests/reference/malaria_case.py EIR TREATED

EIR is a year's infectious bites on an average adult, and TREATED the share of clinical cases who
are treated. It prints each band of malaria_equilibria.csv, as a mean over the years after a run-in.
Nobody has immunity at first, and the run-in is as long as the oldest band, so nothing here depends
on `Equilibrium`.
"""

import json
import sys

import jaxsim as js
from jaxsim import demography
from jaxsim import mosquito as mq

BANDS = {"0-5": (0, 5), "2-10": (2, 10), "5-15": (5, 15), "15-80": (15, 80)}
EDGES = [0, 2, 5, 10, 15, 80]
DEATHS = js.Rate(0.0001304631, per="day")
YEAR = 365


def model_of(eir, treated):
    by_age = (
        js.Split(output, {"age": EDGES}, name=name)
        for name, output in [
            ("people", "population"),
            ("positive", "microscopy_positive"),
            ("cases", "clinical_cases"),
            ("severe", "severe_cases"),
        ]
    )
    return js.Model(
        mq.Landscape(1),
        mq.Falciparum(treated=treated),
        mq.Forcing(eir=js.Rate(eir / YEAR, per="day")),
        demography.Mortality(DEATHS),
        demography.Replacement(),
        *by_age,
        step=js.days(1),
        unit="day",
    )


def settled(eir, treated, people=20_000, run_in=80, years=20):
    """By band: prevalence, and clinical and severe cases for a person in a year."""
    length, every = js.days(YEAR * (run_in + years)), js.days(YEAR / 5)
    result = js.simulate(model_of(eir, treated), people, length, seed=1, report_every=every)
    series, found = result.series.isel(time=slice(-5 * years, None)), {}
    for band, (first, last) in BANDS.items():
        own = series.isel(age=slice(EDGES.index(first), EDGES.index(last))).sum()
        found[band] = {
            "prevalence": float(own["positive"] / own["people"]),
            "clinical_per_year": float(5 * own["cases"] / own["people"]),
            "severe_per_1000_years": float(5000 * own["severe"] / own["people"]),
        }
    return found


if __name__ == "__main__":
    bands = settled(*map(float, sys.argv[1:3]))
    wanted = "prevalence", "clinical_per_year"
    print(json.dumps({band: {name: own[name] for name in wanted} for band, own in bands.items()}))
