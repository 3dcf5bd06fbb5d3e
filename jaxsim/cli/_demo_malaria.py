"""A seasonal site with falciparum malaria, under nets, chemoprevention and a vaccine."""

from __future__ import annotations

from pathlib import Path

from jaxsim import batch
from jaxsim import mosquito as mq
from jaxsim.cli._demo_mosquito import spread
from jaxsim.core import Model, Rate, days
from jaxsim.demography import Mortality, Replacement
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demos import malaria_figure

PEOPLE, PREVALENCE, YEAR, RUN_IN, YEARS, SEEDS = 10_000, 0.35, 365, 2, 3, 4
RAIN = [0, 0, 5, 20, 70, 110, 180, 230, 140, 35, 2, 0]  # millimetres in each month
SCENARIOS = {
    "nets": {"BedNets.coverage": 0.6},
    "chemoprevention": {"Chemoprevention.coverage": 0.8},
    "vaccine": {"Vaccine.coverage": 0.8},
}
_NOTE = (
    "Illustrative: the site, rain, mosquitoes, nets and coverage are those of no real place.\n"
    "People follow Griffin and colleagues' model; drugs and R21 are as in malariasimulation."
)


def site_model() -> Model:
    """Each programme has no coverage until a scenario gives it some."""
    start = RUN_IN * YEAR
    return Model(
        mq.Landscape(1),
        mq.AquaticTrace(mq.seasons_from_rainfall(RAIN)),
        mq.RossMacdonald(daily_survival=0.88, incubation_days=10),
        mq.Bloodmeal(),
        mq.Falciparum(treated=0.4, drug="AL"),
        mq.Equilibrium(prevalence=PREVALENCE),
        Mortality(Rate(1 / 21, per="year")),
        Replacement(),
        mq.BedNets(0, in_bed=0.85, at=days(start + 120), decay=days(950), retention=days(1100)),
        mq.Chemoprevention(0, at=days(start + 205), every=days(YEAR)),
        mq.Vaccine("R21", coverage=0, start=days(start)),
        step=days(1),
        unit="day",
    )


def run_demo(out: Path, seed: int) -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    check_writable(out)
    runs = batch.run(
        site_model(),
        PEOPLE,
        days((RUN_IN + YEARS) * YEAR),
        scenarios=SCENARIOS,
        seeds=range(seed, seed + SEEDS),
        run_in=days(RUN_IN * YEAR),
        report_every=days(5),
    )
    series = runs.series.sum("stratum", keep_attrs=True)
    later = series.sel(time=slice(RUN_IN * YEAR + 1, None))
    cases = later["clinical_cases_under_5"].sum("time")
    averted = 1 - cases / cases.sel(scenario="baseline")
    title = f"Malaria among {PEOPLE:,} people: median and 90% range of {SEEDS} runs"
    with staged(out) as scratch:
        runs.series.assign_attrs(description=_NOTE).to_netcdf(
            scratch / "malaria.nc", engine="h5netcdf"
        )
        malaria_figure(title, _NOTE, series, YEAR).savefig(scratch / "malaria.png", dpi=120)
    eir = later["infectious_bites"].sel(scenario="baseline").sum("time") / YEARS
    lines = [
        f"{title} (seeds {seed}-{seed + SEEDS - 1})",
        f"Infectious bites on an adult in a year, without a programme: {spread(eir, '.1f')}",
        "",
        f"{f'in {YEARS} years':16}{'cases under 5':>22}{'averted':>18}{'prevalence at 2-10':>22}",
    ]
    for name in ("baseline", *SCENARIOS):
        own = {"scenario": name}
        counts, share = spread(cases.sel(own), ",.0f"), spread(averted.sel(own), ".0%")
        found = spread(later["prevalence_2_10"].sel(own).mean("time"), ".0%")
        lines.append(f"{name:16}{counts:>22}{share if name in SCENARIOS else '':>18}{found:>22}")
    return "\n".join([*lines, "", _NOTE, f"Wrote malaria.png and malaria.nc in {out}"])
