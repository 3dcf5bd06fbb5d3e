"""A stop-smoking programme, against five chronic diseases in Japan's population."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from jaxsim import ncd
from jaxsim.cli._demo_ncd_model import japan_model
from jaxsim.io._files.atomic import check_writable, staged
from jaxsim.plot._demos import ncd_figure

PEOPLE, YEARS, START, DRAWS, QUITTING = 50_000, (2020, 2049), 2025, 10, 0.3
POLICY, DISCOUNT, WILLINGNESS = "stop smoking", 0.02, 5e6
DISEASES = ["chd", "stroke", "t2dm", "copd", "lung_cancer"]
_NOTE = (
    "Population and all-cause deaths: UN World Population Prospects 2024, CC BY 3.0 IGO.\n"
    "Illustrative: every risk factor, relative risk, disease rate, utility and cost."
)


def run_demo(out: Path, seed: int) -> str:
    """Simulate, write the results and a figure into `out`, and return a summary."""
    check_writable(out)
    policy = ncd.Change(
        "smoking", to="former", among={"smoking": "current"}, coverage=QUITTING, start=START
    )
    burden = ncd.compare(japan_model(), PEOPLE, YEARS, {POLICY: policy}, draws=DRAWS, seed=seed)
    burden.counts.attrs["description"] = _NOTE
    losses = dict(zip(DISEASES, (-0.07, -0.2, -0.05, -0.05, -0.2), strict=True))
    yen = dict(zip(DISEASES, (2.5e5, 5e5, 2e5, 1e5, 2e6), strict=True))
    costs = [ncd.Cost(name, each) for name, each in yen.items()]
    costs.append(ncd.Cost(each=2000, scenario=POLICY, start=START))
    worth = ncd.Utilities(0.9, losses)
    value = burden.cost_effectiveness(worth, costs, WILLINGNESS, discount=DISCOUNT, base_year=START)
    title = f"Japan, ages 30 and over: {QUITTING:.0%} of smokers stop from {START}"
    prevented = burden.prevented("new_cases", cumulative=True)
    prevented = prevented.sel(disease=DISEASES, scenario=POLICY)
    with staged(out) as scratch:
        burden.save(scratch / "ncd.nc")
        smoking = burden.rate("exposure_sums").sel(exposure="smoking.current")
        cancers = [str(d) for d in burden.counts["disease"].values if d.startswith("lung_cancer.")]
        each = [burden.survival(cancer, ()) for cancer in cancers]
        survival = xr.concat(each, xr.Variable("disease", cancers))
        figure = ncd_figure(title, _NOTE, smoking, prevented, survival.sel(scenario="baseline"))
        figure.savefig(scratch / "ncd.png", dpi=120)
    first = burden.total("new_cases").sel(scenario="baseline", year=YEARS[0])
    lines = [
        f"{title}. {PEOPLE:,} people",
        f"Median and 95% range of {DRAWS} draws from seed {seed}",
        "",
        f"{'':13}{f'new cases in {YEARS[0]}':>32}{f'prevented by {YEARS[1]}':>38}",
        *(
            f"{name:13}{_spread(first.sel(disease=name)):>32}"
            f"{_spread(prevented.sel(disease=name, year=YEARS[1])):>38}"
            for name in DISEASES
        ),
        "A negative number is more cases: people who live longer have more years at risk.",
        "",
    ]
    last = {"scenario": POLICY, "year": YEARS[1], "sex": "male"}
    for name, healthy in (("life", False), ("healthy life", True)):
        gained = ncd.difference(burden.life_expectancy(healthy=healthy)).sel(last)
        measure = f"{name} expectancy of men aged 30 in {YEARS[1]}"
        lines.append(f"Gain in {measure}: {_spread(gained, '.2f')}")
    lines.append(f"QALYs gained, discounted at {DISCOUNT:.0%}: {_spread(value['qalys'])}")
    lines.append(f"Net cost in billion yen: {_spread(value['costs'] / 1e9, ',.0f')}")
    return "\n".join([*lines, "", _NOTE, f"Wrote ncd.png and ncd.nc in {out}"])


def _spread(values: xr.DataArray, form: str = "") -> str:
    found = ncd.interval(values, (50, 2.5, 97.5)).values.ravel()
    middle, low, high = (f"{v:{form}}" if form else f"{round(v, -3) + 0:,.0f}" for v in found)
    return f"{middle} ({low} to {high})"
