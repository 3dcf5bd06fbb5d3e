"""An outbreak in a town with households and schools, under three responses."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim import epidemic as ep
from jaxsim.core import Gamma, Lookup, Model, Rate, Threshold, days, simulate
from jaxsim.data import _japan
from jaxsim.io import combine
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demos import epidemic_figure
from jaxsim.plugins import AgeGroups, Groups, Resource, Supply

PEOPLE, DAYS, SEEDS = 50_000, 240, 5
# What is left of transmission in schools once 500 are infectious, and doses a day from day 20.
SCENARIOS = {"no action": (1.0, 0), "schools close": (0.0, 0), "vaccination": (1.0, 400)}
_NOTE = (
    "Ages: Japan in 2020, UN World Population Prospects 2024, CC BY 3.0 IGO.\n"
    "Illustrative: the disease, households, schools and responses are those of no real outbreak."
)


def town_model(school: float, doses: int) -> Model:
    """Scenarios differ only in numbers, so they compile once and share their random draws."""
    ages = AgeGroups([0, 18, 65])
    fatality = Lookup([0.0001, 0.002, 0.03], age_group=ages.labels)
    disease = ep.Disease(
        ep.Transition("E", "I", Gamma(3, days(3))),
        ep.Transition("I", {"R": "rest", "dead": fatality}, Gamma(2, days(5))),
        infection={"S": "E"},
        infectious="I",
    )
    spread = ep.Transmission(
        ep.InGroups("household", Rate(0.08, per="day")),
        ep.InGroups("school", Rate(0.3, per="day"), dilution=1),
        ep.Mixing(Rate(0.22, per="day"), name="community"),
    )
    wave = Threshold("prevalence", state="I", at_least=500)
    return Model(
        ages,
        Groups("household"),
        Groups("school"),
        disease,
        spread,
        ep.InitialCases(50),
        ep.Policy("closure", start=wave, lasts=days(60), scales={"school": school}),
        Resource("doses", 0),
        Supply("doses", doses, at=days(20), every=days(1)),
        ep.Vaccination(
            0.8, resource="doses", priority=Lookup([3, 2, 1], age_group=ages.labels), delay=days(10)
        ),
        step=days(1),
        unit="day",
    )


def _town() -> pd.DataFrame:
    """Each household has at least one adult, and a school takes about 300 children."""
    random, people = np.random.default_rng(0), _japan.people(2020, PEOPLE)[["age"]]
    homes, heads = PEOPLE * 2 // 5, random.permutation(np.flatnonzero(people["age"] >= 18))
    household = random.integers(1, homes + 1, PEOPLE)
    household[heads[:homes]] = np.arange(1, homes + 1)
    pupil = people["age"].between(6, 18, "left")
    return people.assign(household=household, school=(household % (pupil.sum() // 300) + 1) * pupil)


def run_demo(out: Path, seed: int) -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    check_writable(out)
    town, seeds = _town(), range(seed, seed + SEEDS)
    models = [town_model(*settings) for settings in SCENARIOS.values()]
    runs = [combine(simulate(model, town, days(DAYS), seed=s) for s in seeds) for model in models]
    series = xr.concat(runs, xr.DataArray(list(SCENARIOS), dims="scenario", name="scenario"))
    title = f"An outbreak in a town of {PEOPLE:,}: mean and range of {SEEDS} runs"
    with staged(out) as scratch:
        series.assign_attrs(description=_NOTE).to_netcdf(scratch / "epidemic.nc", engine="h5netcdf")
        epidemic_figure(title, _NOTE, series).savefig(scratch / "epidemic.png", dpi=120)
    header = f"{'':14}{'infected':>22}{'peak infectious':>22}{'deaths':>18}"
    lines = [f"{title} (seeds {seed}-{seeds[-1]})", "", header]
    for name in SCENARIOS:
        one = series.sel(scenario=name)
        infected = one["infections"].sum(["time", "route"])
        peak = one["prevalence"].sel(state="I").max("time")
        deaths = one["disease_deaths"].sum("time")
        lines.append(f"{name:14}{_spread(infected):>22}{_spread(peak):>22}{_spread(deaths):>18}")
    return "\n".join([*lines, "", _NOTE, f"Wrote epidemic.png and epidemic.nc in {out}"])


def _spread(values: xr.DataArray) -> str:
    return f"{float(values.mean()):.0f} ({int(values.min())}-{int(values.max())})"
