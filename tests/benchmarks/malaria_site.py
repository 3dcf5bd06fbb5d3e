"""A site that malariasimulation can run too. Its numbers are that package's defaults for gambiae.

As a script it serves seeds, as malaria_peer.R does, for the settings in a JSON file.
"""

import json
import sys
from pathlib import Path

import numpy as np

SITE = {
    "people": 20_000, "years": 6, "eir": 20, "treated": 0.4, "biting_groups": 10,
    "net_days": [], "net_coverage": 0.6, "killed": 0.387, "repelled": 0.563,
    "repelled_when_old": 0.24, "decay": 964, "retention": 1825,
    "drug_days": [], "drug_coverage": 0.9,
}  # fmt: skip
CAMPAIGNS = {
    "none": {},
    "nets": {"net_days": [730]},
    "chemoprevention": {"drug_days": [365 * y + 30 * k for y in range(2, 6) for k in range(4)]},
}
# By microscopy at ages 2 to 10; under five, for each person of any age; and on an average adult.
MEASURES = ("prevalence", "cases", "eir")
# The spec's, for individuals against the mean equations: in prevalence, and as a share of the rest.
TOLERANCES = 0.025, 0.12


def misses(ours, peers):
    """[measures, years] where means differ by more than that. The peer's first year is left out:
    it starts 0.03 above the prevalence at which it settles."""
    allowed = np.vstack([np.full(peers.shape[1], TOLERANCES[0]), TOLERANCES[1] * peers[1:]])
    return (abs(ours - peers) > allowed)[:, 1:]


def model_of(site):
    import jaxsim as js
    from jaxsim import demography
    from jaxsim import mosquito as mq

    parts = [
        mq.Landscape(1),
        # The peer's larvae have other equations. These respond to fewer eggs about as much.
        mq.BevertonHolt(1, daily_survival=0.9, daily_molt_chance=0.1),
        mq.RossMacdonald(
            daily_survival=np.exp(-0.132),
            incubation_days=10,
            feeding=js.Rate(1 / 3, per="day"),
            human_fraction=0.92,
            eggs_per_meal=3 * 21.2,
        ),
        mq.Bloodmeal(),
        mq.Falciparum(treated=site["treated"], drug="AL"),
        mq.Equilibrium(eir=js.Rate(site["eir"] / 365, per="day")),
        demography.Mortality(js.Rate(1 / 7665, per="day")),
        demography.Replacement(),
    ]
    if site["net_days"]:
        chances = {name: site[name] for name in ("killed", "repelled", "repelled_when_old")}
        fading = {name: js.days(site[name]) for name in ("decay", "retention")}
        rounds = [js.days(day) for day in site["net_days"]]
        parts.append(mq.BedNets(site["net_coverage"], in_bed=0.85, at=rounds, **chances, **fading))
    if site["drug_days"]:
        first = js.days(site["drug_days"][0])
        parts.append(
            mq.Chemoprevention(site["drug_coverage"], at=first, every=js.days(365), gap=js.days(30))
        )
    return js.Model(*parts, step=js.days(1), unit="day")


def simulated(model, site, seed):
    import jaxsim as js

    days, every = js.days(365 * site["years"]), js.days(5)
    return js.simulate(model, site["people"], days, seed=seed, report_every=every, progress=False)


def measures(result):
    """[measures, years]"""
    series, people = result.series.isel(time=slice(1, None)), result.series["population"].values[0]
    names = "prevalence_2_10", "clinical_cases_under_5", "infectious_bites"
    prevalence, cases, bites = (series[name].values.reshape(-1, 73) for name in names)
    return np.array([prevalence.mean(1), cases.sum(1) / people, bites.sum(1)])


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from tests.benchmarks.timing import serve_seeds

    settings = json.loads(Path(sys.argv[1]).read_text())
    serve_seeds(
        lambda seed: lambda: simulated(model_of(settings), settings, seed),
        lambda result: measures(result).ravel().tolist(),
    )
