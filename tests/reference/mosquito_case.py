"""Run one of MicroMoB's reference cases: python tests/reference/mosquito_case.py CASE.json

It prints what jaxsim gives for the case's `inputs`, in the shape of its `expected`.
"""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import mosquito as mq

REPLICATES = 400
CLOCKS = ("day", "day_of_year")


def varying(value, place):
    """A parameter of the case's format, with named axes."""
    if isinstance(value, list):
        return xr.DataArray(value, dims=place)
    if not isinstance(value, dict):
        return value
    clock = value["by"].removeprefix("place").removeprefix("_")
    dims = [place] * value["by"].startswith("place") + [clock] * bool(clock)
    return xr.DataArray(value["values"], dims=dims)


def arguments(block, place, **names):
    return {name: varying(block[key], place) for key, name in names.items() if key in block}


def daily(block, place, kind=js.Rate, **names):
    return {name: kind(v, per="day") for name, v in arguments(block, place, **names).items()}


def turned(block, **names):
    """Matrices that the case gives as [to][from]."""
    return {name: np.transpose(block[key]) for key, name in names.items() if key in block}


def aquatic(block, **shared):
    if block["model"] == "trace":
        return mq.AquaticTrace(varying(block["lambda"], "habitat"), **shared)
    names = {"K": "capacity", "surv": "daily_survival", "molt": "daily_molt_chance", "L": "larvae"}
    return mq.BevertonHolt(**arguments(block, "habitat", **names), **shared)


def adult(block, days, **shared):
    if block["model"] == "trace":
        return mq.AdultTrace(varying(block["oviposit"], "habitat"))
    eip = varying(block["eip"], "patch")
    for clock in set(CLOCKS) & set(getattr(eip, "dims", ())):
        # MicroMoB spreads the starting cohorts over the longest period within the run.
        eip = eip.isel({clock: np.arange(days) % eip.sizes[clock]}).rename({clock: "day"})
    if block["model"] == "RM":
        names = {"p": "daily_survival", "q": "human_fraction", "nu": "eggs_per_meal"}
        return mq.RossMacdonald(
            incubation_days=eip,
            dispersal=block.get("psi"),
            **turned(block, N="egg_placement"),
            **daily(block, "patch", f="feeding"),
            **arguments(block, "patch", M="adults", Y="infected", Z="infectious", **names),
            **shared,
        )
    return mq.BehaviouralStates(
        incubation_days=eip,
        uninfected=block["M"],
        infected=block["Y"],
        **daily(block, "patch", fx="most_feeding"),
        **arguments(block, "patch", pB="daily_survival", sf="saturation"),
        **arguments(block, "habitat", pQ="daily_survival_laying", psiQ="daily_laying_chance"),
        **arguments(block, "habitat", nu="eggs_per_meal"),
        **turned(block, Psi_bb="after_failing_to_feed", Psi_bq="after_feeding"),
        **turned(block, Psi_qb="after_laying", Psi_qq="after_failing_to_lay"),
        **shared,
    )


def human(block, **shared):
    kind = block["model"]
    shared |= arguments(block, "stratum", wf="biting_weight", b="infection_chance")
    shared |= arguments(
        block, "stratum", c="infectiousness", sigma="clearance_power", rho="treated"
    )
    shared |= {"time_at_risk": block.get("theta")}
    unit = js.Probability if kind == "SIP" else js.Rate
    shared |= daily(block, "stratum", unit, r="recovery", gamma="recovery", eta="waning")
    if kind == "SIS":
        return mq.HumanSIS(block["H"], infected=block["X"], **shared)
    if kind == "MOI":
        return mq.HumanMOI(
            carrying=np.transpose(block["MOI"]), rungs=max(64, len(block["MOI"])), **shared
        )
    counts = np.transpose(block[kind])
    if kind == "SIR":
        return mq.HumanSIR(counts.sum(0), infected=counts[1], recovered=counts[2], **shared)
    return mq.HumanSIP(counts.sum(0), infected=counts[1], protected=counts[2], **shared)


def model_of(inputs):
    shared, meal = {"stochastic": inputs["stochastic"]}, inputs["bloodmeal"]
    sizes = {"habitats": inputs["habitats"] or None, "strata": inputs["strata"] or None}
    makers = {
        "aquatic": lambda block: aquatic(block, **shared),
        "adult": lambda block: adult(block, inputs["days"], **shared),
        "human": lambda block: human(block, **shared),
        "observation": lambda block: mq.Survey(
            **arguments(block, "stratum", testprop="tested", sens="sensitivity", spec="specificity")
        ),
    }
    if meal == "full":
        makers["visitors"] = lambda block: mq.VisitorTrace(
            **arguments(block, "patch", Wd="availability", xd="infectiousness")
        )
        makers["other_hosts"] = lambda block: mq.OtherHostTrace(varying(block.get("O", 0), "patch"))
    parts = [make(inputs[key]) for key, make in makers.items() if key in inputs]
    if meal == "none":
        given = inputs.get("forcing", {})
        parts.append(
            mq.Forcing(
                **arguments(given, "patch", kappa="kappa"), **daily(given, "stratum", EIR="eir")
            )
        )
    else:
        parts.append(mq.Bloodmeal() if meal == "full" else mq.SimpleBloodmeal())
    return js.Model(mq.Landscape(inputs["patches"], **sizes), *parts, step=js.days(1), unit="day")


def in_their_names(inputs, series):
    """The series that MicroMoB records for such a case, as [days, places]."""
    adults, humans = (inputs.get(key, {}).get("model") for key in ("adult", "human"))
    names = {}
    if inputs["bloodmeal"] != "none":
        names |= {"EIR": "eir", "kappa": "kappa"}
        names |= {"f": "feeding_rate", "q": "human_fraction"} if adults == "BQ" else {}
    names |= {"L": "larvae", "A": "emergents"} if "larvae" in series else {}
    names |= (
        {"M": "adults", "Y": "infected_adults", "Z": "infectious_adults"}
        if "adults" in series
        else {}
    )
    found = {theirs: series[ours].values for theirs, ours in names.items()}
    if adults == "BQ":
        found["M"] = found["M"] - found["Y"]
    if humans == "SIS":
        found["X"] = series["humans"].values[..., 1]
    elif humans == "MOI":
        found |= {f"MOI{m}": series["carrying"].values[..., m] for m in range(6)}
        found["mean_MOI"] = series["mean_moi"].values
    elif humans:
        found |= dict(zip(humans, np.moveaxis(series["humans"].values, -1, 0), strict=True))
    if humans == "SIP":
        found["incidence"] = series["human_incidence"].values
    if "survey" in series:
        cells = np.moveaxis(series["survey"].values.reshape(*series["survey"].shape[:2], 4), -1, 0)
        found |= dict(zip(("true_pos", "false_neg", "false_pos", "true_neg"), cells, strict=True))
    return found


def outcome(inputs, days):
    model = model_of(inputs)

    def run(seed):
        series = js.simulate(model, 0, js.days(inputs["days"]), seed=seed).series
        return {name: values[days] for name, values in in_their_names(inputs, series).items()}

    if not inputs["stochastic"]:
        return {"days": days, "series": {name: v.tolist() for name, v in run(1).items()}}
    runs = [run(seed) for seed in range(1, REPLICATES + 1)]
    stacked = {name: np.stack([each[name] for each in runs]) for name in runs[0]}
    return {
        "days": days,
        "n": REPLICATES,
        "mean": {name: values.mean(0).tolist() for name, values in stacked.items()},
        "sd": {name: values.std(0, ddof=1).tolist() for name, values in stacked.items()},
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    case = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps(outcome(case["inputs"], case["expected"]["days"])))
