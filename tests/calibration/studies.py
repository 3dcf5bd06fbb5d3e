"""The fits that the tests check and the benchmark times. Parameters that are not fitted, and
have no source here, are illustrative."""

import numpy as np
import pandas as pd
import xarray as xr

import calibration as cal
import jaxsim as js
from calibration import Parameter, Prior, Problem, Target
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from tests.ncd.making import loaded
from tests.support import shared


def daily(rate):
    return js.Rate(rate, per="day")


def sir(rate=2.0, recovery=0.4, start=(762, 1), step=0.25, stochastic=False):
    counts = dict(zip("SI", start, strict=True))
    part = ep.Compartments(ep.SIR(daily(recovery)), daily(rate), counts, stochastic=stochastic)
    return js.Model(part, step=js.days(step), unit="day")


def school(model, **loss):
    """The priors are those of Grinsztajn, Semenova, Margossian and Riou."""
    parameters = [
        Parameter("Compartments.rate", prior=Prior("normal", mean=2, sd=1), name="beta"),
        Parameter("SIR.recovery", prior=Prior("normal", mean=0.4, sd=0.5), name="gamma"),
    ]
    file = shared("agents/data/boarding_school_1978.csv")
    in_bed = Target("prevalence", file, value="in_bed", select={"state": "I"}, **loss)
    return Problem(model, parameters, in_bed, duration=js.days(14), start_date="1978-01-21")


def school_deterministic():
    dispersion = Parameter("dispersion", prior=Prior("exponential", mean=0.2))
    return school(sir(), loss="negative binomial", dispersion=dispersion)


def school_stochastic():
    return school(sir(step=0.05, stochastic=True), loss="negative binomial", dispersion=0.1)


AGES = [18, 22, 26, 30, 35, 40]
SCHEDULE = xr.DataArray([0.04, 0.1, 0.15, 0.12, 0.07], {"age": AGES[:-1]})


def first_marriages(result):
    return dm.first_marriage_rates(result, AGES)


def marriage(size=30_000):
    """Both sexes search, so a woman also marries by being chosen, and her own rate of searching
    is not her rate of marriage."""
    rates = [[0.01, 0.03, 0.04, 0.04, 0.03, 0.02], [*SCHEDULE.values, 0.02]]
    searching = js.Rate(rates, per="year", sex=["male", "female"], age=AGES)
    model = js.Model(dm.Unions(searching), step=js.months(1))
    people = {"age": np.linspace(8, 38, size), "sex": np.arange(size) % 2}
    factors = Parameter("Unions.marriage", by="age", select={"age": AGES[:-1]})
    target = Target(first_marriages, SCHEDULE, loss="relative")
    return Problem(model, factors, target, people=people, duration=js.years(10))


def patches(count=100, days=360):
    """A ring of seasonal patches, seen monthly; and its true capacities."""
    season = 1 + 0.6 * np.sin(2 * np.pi * np.arange(365) / 365)
    truth = 1000 * np.exp(np.random.default_rng(0).normal(0, 0.4, count))
    moves = 0.98 * np.eye(count) + 0.01 * sum(np.roll(np.eye(count), k, 1) for k in (-1, 1))

    def model(capacity):
        seasonal = xr.DataArray(np.outer(capacity, season), dims=["habitat", "day_of_year"])
        return js.Model(
            mq.Landscape(count),
            mq.BevertonHolt(seasonal, daily_survival=0.9, daily_molt_chance=0.1, larvae=500),
            mq.RossMacdonald(daily_survival=0.9, incubation_days=10, dispersal=moves, adults=900),
            mq.HumanSIS(1000, infected=150, recovery=daily(0.02)),
            mq.Bloodmeal(),
            step=js.days(1),
            unit="day",
        )

    run = {"duration": js.days(days), "report_every": js.days(30)}
    seen = js.simulate(model(truth), 0, **run).series["human_prevalence"][1:]
    factors = Parameter("BevertonHolt.capacity", by="habitat", name="capacity")
    start = model(np.full(count, 1000.0))
    return Problem(start, factors, Target("human_prevalence", seen), **run), truth / 1000


def zika():
    """Girardot's 102,225 people, by weeks. Two districts give the steep rise and the long tail,
    which one cannot."""

    def model(values):
        shares = values["share"] * np.array([1, -1]) + np.array([0, 1])
        adults = 102_225 * shares * values["mosquitoes"]
        chances = {"infection_chance": 0.5, "infectiousness": 0.5}
        return js.Model(
            mq.Landscape(2),
            mq.AquaticTrace({"habitat": 0.12 * adults}),
            mq.RossMacdonald(
                daily_survival=0.88, incubation_days=7, feeding=daily(0.5), adults=adults
            ),
            mq.HumanSIR(
                102_225 * shares,
                infected=shares * values["first cases"],
                recovery=daily(0.2),
                **chances,
            ),
            mq.Bloodmeal(),
            step=js.days(1),
            unit="day",
        )

    parameters = [
        Parameter("mosquitoes", start=[20, 4], prior=Prior("lognormal", median=8, sigma=1)),
        Parameter("share", prior=Prior("beta", a=3, b=3)),
        Parameter("first cases", high=1e4, prior=Prior("lognormal", median=20, sigma=2)),
    ]
    reported = Target(
        "human_infections",
        pd.read_csv(shared("micromob/data/zika_girardot_2015.csv")),
        select={"stratum": "all"},
        summed=js.days(7),
        gaps="zero",
        loss="negative binomial",
        dispersion=Parameter("dispersion", prior=Prior("exponential", mean=0.2)),
        reporting=Parameter("reporting", prior=Prior("beta", a=1, b=9)),
    )
    return Problem(model, parameters, reported, duration=js.days(112), start_date="2015-10-05")


def coverage(sets=100):
    """The share of 90% intervals that hold the truth, which is drawn from the prior."""
    medians = np.array([0.45, 0.2])
    parameters = [
        Parameter(path, prior=Prior("lognormal", median=median, sigma=0.15))
        for path, median in zip(("Compartments.rate", "SIR.recovery"), medians, strict=True)
    ]
    blank = pd.DataFrame({"time": range(2, 22, 2), "cases": 0})
    target = Target("infections", blank, over=js.days(2), loss="poisson", reporting=0.3)
    problem = Problem(sir(*medians, (960, 40), 1), parameters, target, duration=js.days(20))
    chance, covered = np.random.default_rng(0), []
    for seed in range(sets):
        truth = chance.lognormal(np.log(medians), 0.15)
        run = js.simulate(sir(*truth, (960, 40), 1), 0, js.days(20), report_every=js.days(2))
        seen = {"infections": chance.poisson(0.3 * run.series["infections"][1:])}
        found = cal.sample(problem.observing(seen), chains=2, warmup=200, draws=1000, seed=seed)
        table = found.summary(0.9)
        covered.append((table["low"] <= truth) & (truth <= table["high"]))
    return np.mean(covered, 0)


def japan(**given):
    """With the central parameters."""
    model = loaded(shared("ncd/data"), **given)
    vars(model.components[0])["_uncertainty"] = np.False_
    return model


def held_out(japan, burden, years=slice(2013, 2019)):
    """Cases and deaths by year, sex and ten years of age, against the tables'."""
    people = burden.total("person_years", ["year", "sex", "age"], band=1)[0].mean("draw")
    runs, targets = xr.Dataset(), []
    for name, axis, tables in (
        ("expected_cases", "disease", japan.incidence),
        ("expected_deaths", "cause", japan.mortality),
    ):
        found = burden.total(name, ["year", "sex", "age"]).isel(scenario=0, drop=True)
        for label, rates in tables.items():
            key = f"{label} {name.removeprefix('expected_')}"
            seen = (rates * people).coarsen(age=10, coord_func="min").sum().sel(year=years)
            runs[key] = found.sel({axis: label}, drop=True)
            targets.append(Target(key, seen))
    return cal.validate(runs, targets)
