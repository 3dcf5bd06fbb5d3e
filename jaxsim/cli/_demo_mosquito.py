"""Seasonal malaria in villages along a river, under three responses."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from jaxsim import mosquito as mq
from jaxsim.core import Model, days, simulate
from jaxsim.io import combine
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demos import mosquito_figure

VILLAGES, RESIDENTS, PREVALENCE, YEAR, YEARS, SEEDS = 12, 2000, 0.4, 365, 6, 10
# The coverage of nets handed out after two years, and of three rounds of a drug then.
SCENARIOS = {"no action": (0.0, 0.0), "nets": (0.4, 0.0), "nets and drug": (0.4, 0.8)}
_NOTE = (
    "Illustrative: the villages, seasons, mosquitoes and coverage are those of no real place.\n"
    "Biting and infection take MicroMoB's defaults, and new nets those of ramp.dts."
)


def _along_the_river(staying: float) -> np.ndarray:
    """[villages, villages] the rest go to a neighbour."""
    near = np.eye(VILLAGES, k=1) + np.eye(VILLAGES, k=-1)
    return staying * np.eye(VILLAGES) + (1 - staying) * near / near.sum(1, keepdims=True)


def river_model(nets: float, drug: float) -> Model:
    """Scenarios differ only in numbers, so they compile once and agree until they act."""
    rains = 1 + 0.7 * np.sin(2 * np.pi * np.arange(1, YEAR + 1) / YEAR)
    wetness = np.outer(np.linspace(1.6, 0.6, VILLAGES), rains)
    start = 2 * YEAR
    return Model(
        mq.Landscape(range(1, VILLAGES + 1)),
        mq.BevertonHolt(
            xr.DataArray(wetness, dims=["habitat", "day_of_year"]),
            daily_survival=0.9,
            daily_molt_chance=0.1,
            stochastic=True,
        ),
        mq.RossMacdonald(
            daily_survival=0.9,
            incubation_days=12,
            dispersal=_along_the_river(0.96),
            stochastic=True,
        ),
        mq.HumanSIS(RESIDENTS, time_at_risk=_along_the_river(0.9), stochastic=True),
        mq.Bloodmeal(),
        mq.Equilibrium(prevalence=PREVALENCE),
        mq.BedNets(nets, at=days(start), decay=days(2 * YEAR), retention=days(3 * YEAR)),
        mq.MassTreatment(drug, at=[days(start + 30 * turn) for turn in range(3)]),
        step=days(1),
        unit="day",
    )


def run_demo(out: Path, seed: int) -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    check_writable(out)
    seeds, models = range(seed, seed + SEEDS), [river_model(*s) for s in SCENARIOS.values()]
    span, gap = days(YEARS * YEAR), days(5)
    runs = [combine(simulate(m, 0, span, seed=s, report_every=gap) for s in seeds) for m in models]
    series = xr.concat(runs, xr.DataArray(list(SCENARIOS), dims="scenario", name="scenario"))
    title = f"Malaria in {VILLAGES} villages of {RESIDENTS:,}: median and 90% range of {SEEDS} runs"
    with staged(out) as scratch:
        series.assign_attrs(description=_NOTE).to_netcdf(scratch / "mosquito.nc", engine="h5netcdf")
        mosquito_figure(title, _NOTE, series).savefig(scratch / "mosquito.png", dpi=120)
    lines = [
        f"{title} (seeds {seed}-{seeds[-1]})",
        f"R0 at the yearly mean of mosquitoes, without control: {mq.r0(models[0]):.2f}",
        "",
        f"{'':15}{'infections in years 3-6':>28}{'lowest prevalence':>26}",
    ]
    for name in SCENARIOS:
        later = series.sel(scenario=name, time=slice(2 * YEAR + 1, None))
        infections = spread(later["human_infections"].sum(["time", "stratum"]), ",.0f")
        lowest = spread(later["human_prevalence"].mean("stratum").min("time"), ".1%")
        lines.append(f"{name:15}{infections:>28}{lowest:>26}")
    return "\n".join([*lines, "", _NOTE, f"Wrote mosquito.png and mosquito.nc in {out}"])


def spread(values: xr.DataArray, form: str) -> str:
    """The median and the 90% range."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"{middle:{form}} ({low:{form}}-{high:{form}})"
