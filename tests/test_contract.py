"""What every shipped component promises. A new one fails here until it joins a model below."""

import importlib
import inspect
import pkgutil
import re

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim import core, demography, economics, epidemic, kit, mosquito, ncd, plugins
from jaxsim.core._base.device import shaped_for
from jaxsim.core._base.pytree import Node
from jaxsim.core._run.setup import Setup
from jaxsim.core._step.start import begin_first
from tests.compiler import compiler
from tests.lanes import assert_same_run, in_lanes

SIZE, STEPS = 600, 8
PEOPLE = {"age": np.linspace(0, 70, SIZE), "sex": np.arange(SIZE) % 2}


def kinship(x):
    """Each maker takes a number that moves every one of its parameters."""
    yearly = lambda rate, **axes: js.Rate(np.multiply(rate, x), per="year", **axes)  # noqa: E731
    parts = (
        demography.Mortality(js.Gompertz(yearly(0.01), 0.05 * x)),
        demography.Fertility(
            yearly([1, 0], age=[15, 45]), fmult=demography.InheritedFertility(0.2 * x)
        ),
        demography.Unions(
            yearly([0, 2], age=[0, 15]), yearly(0.5), cohabitation=demography.Cohabitation(0.3 * x)
        ),
        demography.RandomFathers(min_age=js.years(15 * x)),
        demography.Moves(yearly([[1]], group=[1], to=[2])),
        demography.GroupInheritance("from_father"),
        demography.Immigration(yearly([[90, 0], [90, 0]], sex=["male", "female"], age=[9, 50])),
        demography.Emigration(yearly(0.1)),
        demography.AgeStructure([[x, 1], [1, 1]], sex=["male", "female"], age=[0, 40]),
        demography.Households(leaving_age=js.years(18 * x)),
        plugins.CausesOfDeath(),
        js.Census("pyramid", age=[0, 20]),
        js.Split("deaths", {"sex": None, "age": [0, 20]}),
        js.Weights(counts=js.Lookup([1e6 * x, 1e6], sex=["male", "female"])),
    )
    return js.Model(*parts, step=js.months(1)), PEOPLE, {}


def migration(x):
    net = js.Tabulated(
        np.multiply([[-60, 90, 0]] * 2, x), sex=["male", "female"], age=["0-17", "18-49", "50+"]
    )
    births = js.Rate([x, 0], per="year", age=[15, 45])
    parts = (
        demography.NetMigration(net, per="year", every=js.months(2 * x)),
        demography.Fertility(births),
        demography.RandomFathers(rates=births),
    )
    return js.Model(*parts, step=js.months(1)), PEOPLE, {}


def outbreak(x):
    daily, days = lambda rate: js.Rate(rate * x, per="day"), lambda count: js.days(count * x)
    disease = epidemic.Disease(
        epidemic.Transition("E", {"I": 0.5 * x, "S": "rest"}, js.Gamma(2 * x, days(1))),
        epidemic.Transition("I", "S", js.LogNormal(days(3), days(1))),
        epidemic.Transition(
            "I",
            "dead",
            js.Weibull(x, days(9)),
            multiplier=js.Lookup([1, x], sex=["male", "female"]),
        ),
        infection={"S": "E"},
        infectious={"I": x},
    )
    routes = (
        epidemic.Mixing(daily(0.2), scale="contact"),
        epidemic.Outside(daily(0.01)),
        epidemic.ContactMatrix([[x, 2], [2, 1]], per="day", chance=0.1 * x),
        epidemic.InRegions(daily(0.1), weight="crowding"),
        epidemic.InGroups("home", daily(0.1), dilution=0.5 * x),
        epidemic.Network(daily(0.1)),
    )
    parts = (
        disease,
        epidemic.Transmission(*routes, susceptibility=x),
        epidemic.InitialCases(round(50 * x)),
        epidemic.ImportedCases(round(10 * x), every=days(1.5)),
        epidemic.Policy(
            "brake",
            start=js.Threshold("infections", at_least=20 * x),
            lasts=days(2),
            sets={"contact": 0.5 * x},
        ),
        epidemic.Vaccination(0.5 * x, start=days(1), resource="doses"),
        plugins.AgeGroups([0, 20]),
        plugins.Globals(contact=x),
        plugins.Groups("home"),
        plugins.Regions(["a", "b"], shares=[x / 2, 1 - x / 2], crowding=[1, x]),
        plugins.Resource("doses", round(10 * x), by="region"),
        plugins.Supply("doses", round(20 * x), every=days(2)),
        plugins.Properties(js.Column("sex", labels=("male", "female"))),
    )
    edges = {"source": np.arange(1, SIZE), "target": np.arange(2, SIZE + 1)}
    return (
        js.Model(*parts, step=js.days(1)),
        {**PEOPLE, "home": np.arange(SIZE) // 3},
        {"edges": edges},
    )


def clinic(x):
    daily, days = js.Rate(0.3 * x, per="day"), js.days(x)
    parts = (
        epidemic.SIR(js.Quantiles([days, js.days(4)])),
        epidemic.SEIR(days, daily, name="flu"),
        epidemic.SIRS(daily, days, name="cold"),
        epidemic.InitialCases(share=0.5 * x),
        epidemic.Testing(daily, sensitivity=0.7 * x, lasts=days),
        epidemic.Treatment(among={"testing": "active"}, effects={"I->R": 2 * x}, resource="beds"),
        plugins.Resource("beds", round(20 * x), durable=True, cost=x),
        plugins.Count("count", "state", every=days),
        plugins.Total("tests", "testing_times", include="all"),
        plugins.EventRate("recovery", core.Changed, per="day", match={"name": "state", "new": "R"}),
        plugins.EventLog("log", plugins.StockChanged, match={"name": "beds"}),
        plugins.Partition("partition", "state"),
        plugins.Allocation("beds", among={"state": "R"}, every=days),
        plugins.People(),
        plugins.RandomStream("stream"),
    )
    return js.Model(*parts, step=js.days(1)), SIZE, {}


def couples(x):
    daily, days = js.Rate(0.3 * x, per="day"), js.days(2 * x)
    routes = (
        epidemic.InPartnerships("partnerships", daily),
        epidemic.ContactMatrix([[x, 2], [2, 1]], per="day", chance=0.1 * x, by="sex"),
        epidemic.MotherToChild(0.5 * x),
    )
    parts = (
        epidemic.SIRS(daily, days),
        epidemic.Transmission(*routes),
        epidemic.Partnerships(daily, days, concurrency=0.5 * x, initial=0.5 * x),
        epidemic.InitialCases(share=0.2 * x),
        epidemic.Immunity(own=0.8 * x, half_life=days),
        epidemic.InfectionLog(),
        epidemic.ContactTracing({"state": "R"}, 0.3 * x, lasts=days),
        epidemic.MaternalImmunity(days),
        demography.Fertility(js.Rate([0.1 * x, 0], per="day", age=[15, 45])),
    )
    return js.Model(*parts, step=js.days(1)), PEOPLE, {}


def counted(x):
    daily = js.Rate(0.3 * x, per="day")
    part = epidemic.Compartments(
        epidemic.SIR(daily), daily, {"S": 99, "I": round(10 * x)}, stochastic=True
    )
    return js.Model(part, step=js.days(1)), 0, {}


def _vectors(x, *parts, stochastic=False):
    moves = [[1 - 0.2 * x, 0.2 * x], [0.1, 0.9]]
    adults = mosquito.RossMacdonald(
        daily_survival=0.8 * x,
        incubation_days=round(5 * x),
        dispersal=moves,
        adults=round(900 * x),
        infected=90,
        infectious=50,
        species="a",
        stochastic=stochastic,
    )
    larvae = mosquito.BevertonHolt(
        {"from_day": {1: 500 * x, 4: 90}},
        daily_survival=0.8 * x,
        daily_molt_chance=0.1 * x,
        species="a",
    )
    return js.Model(mosquito.Landscape(2), larvae, adults, *parts, step=js.days(1))


def malaria(x):
    daily = js.Rate(0.3 * x, per="day")
    chances = dict.fromkeys(
        ["daily_survival", "daily_survival_laying", "daily_laying_chance"], 0.8 * x
    )
    parts = (
        mosquito.AquaticTrace(50 * x, species="b"),
        mosquito.BehaviouralStates(
            **chances, incubation_days=3, most_feeding=daily, saturation=x, species="b"
        ),
        mosquito.HumanSIP(500 * x, recovery=daily),
        mosquito.Bloodmeal(),
        mosquito.Equilibrium(prevalence=0.1 * x),
        mosquito.VisitorTrace(9 * x, 0.1 * x),
        mosquito.OtherHostTrace(50 * x),
        mosquito.BedNets(
            {"stratum": [0.5 * x, 0]}, in_bed=0.8 * x, decay=js.days(9 * x), at=js.days(x)
        ),
        mosquito.IndoorSpraying(0.5 * x, killed=0.5 * x, at=js.days(2 * x)),
        mosquito.SprayContact(0.1 * x),
        mosquito.LarvalControl(0.5 * x),
        mosquito.MassTreatment(0.5 * x, every=js.days(3 * x)),
        mosquito.Travel(js.Rate(0.001 * x, per="day")),
        mosquito.UnevenExposure(x),
    )
    return _vectors(x, *parts), 0, {}


def village(x):
    residents = mosquito.Individuals(biting_by_age={0: 0.5 * x, 9 * x: 1}, prevalence=0.3 * x)
    parts = residents, mosquito.SimpleBloodmeal(), mosquito.Survey(0.5 * x)
    return _vectors(x, *parts, stochastic=True), {"age": PEOPLE["age"], "home": PEOPLE["sex"]}, {}


def programmes(x):
    days = js.days(2 * x)
    parts = (
        mosquito.Falciparum(treated=0.4 * x, drug="AL", parameters={"b0": 0.5 * x}),
        mosquito.Bloodmeal(),
        mosquito.Equilibrium(prevalence=0.3 * x),
        mosquito.BedNets(0.5 * x, at=days, retention=days, correlation=0.5 * x),
        mosquito.CaseTreatment(0.6 * x, start=days),
        mosquito.Chemoprevention(0.5 * x, at=days, gap=days),
        mosquito.Vaccine("R21", coverage=0.5 * x, gap=days, among=None),
        demography.Mortality(js.Rate(0.01 * x, per="day")),
        demography.Replacement(),
    )
    return _vectors(x, *parts), SIZE, {}


def serotypes(x):
    parts = [mosquito.DiseaseHosts(biting_weight={"age": {0: x, 9: 2}}), mosquito.Bloodmeal()]
    for name in "pq":
        route = epidemic.ByVectors(0.5 * x, 0.5 * x)
        parts += [
            epidemic.SIR(js.days(3 * x), name=name),
            epidemic.Transmission(route, disease=name),
        ]
    return _vectors(x, *parts), {"age": PEOPLE["age"], "home": PEOPLE["sex"]}, {}


def chronic(x):
    yearly = js.Rate(0.1 * x, per="year")
    risk = ncd.RelativeRisk("sbp", 2 * x, ci=3, form="log_linear", step=20, ideal=110, lag=1)
    parts = (
        ncd.Lifecourse((30, 39), sample=32),
        ncd.Population(
            ncd.Tabulated(np.full((2, 10), x), sex=["male", "female"], age=range(30, 40))
        ),
        ncd.RiskFactor("untreated", ncd.Normal(130 * x, 15), persistence=0.9 * x),
        ncd.Smoking(0.3 * x),
        ncd.Copula({"untreated": {"smoking": 0.1 * x}}),
        ncd.Medication("drug", yearly, yearly),
        ncd.Treated("sbp", "untreated", "drug", lowers_by=9 * x),
        ncd.Derived("high", is_high, ["sbp"]),
        ncd.Banded("grade", "sbp", [140 * x]),
        ncd.Condition("htn", {"sbp": f">= {140 * x}"}),
        ncd.ChronicDisease("chd", yearly, risks=[risk], fatality=yearly),
        ncd.AnyOf("either", ["chd", "htn"]),
        ncd.OtherDeaths(yearly),
        ncd.Change("sbp", add=-x, start=2),
        ncd.HeldAt(round(10 * x)),
        ncd.Prevention("chd", fatality=0.5 * x),
        ncd.Scaling({"chd": x}),
        ncd.Survival(3),
        ncd.Histories(0.1 * x),
    )
    return js.Model(*parts, step=js.years(1)), SIZE, {}


def _course(x):
    moves = {"well": {"ill": {"age": {0: 0.1 * x, 40: 0.2}}}, "ill": {"dead": 0.3 * x}}
    return economics.StateTransitions(moves, cycle=js.days(1))


def cycles(x):
    return js.Model(_course(x), step=js.days(1)), {"age": PEOPLE["age"]}, {}


def cohort(x):
    return js.Model(economics.Cohort(_course(x), {"age": {30: x, 50: 2}}), step=js.days(1)), 0, {}


def is_high(lives):
    return lives["sbp"] > 150


def _forced(kind):
    def make(x):
        parts = mosquito.AdultTrace(x), mosquito.Forcing(eir=js.Rate(0.1 * x, per="day"))
        return js.Model(mosquito.Landscape(2), kind(90 * x), *parts, step=js.days(1)), 0, {}

    make.__name__ = kind.__name__
    return make


MAKERS = [kinship, outbreak, clinic, couples, counted, malaria, village, chronic]
MAKERS += [programmes, serotypes, cycles, cohort, migration]
MAKERS += map(_forced, (mosquito.HumanSIS, mosquito.HumanSIR, mosquito.HumanMOI))
_UNHURRIED = clinic, couples, programmes, serotypes, cycles, cohort, migration
each_model = pytest.mark.parametrize("make", MAKERS)


def kinds_in(value):
    if isinstance(value, Node):
        return {type(value)} | kinds_in(list(vars(value).values()))
    return set().union(*map(kinds_in, value)) if isinstance(value, list | tuple) else set()


def test_every_shipped_component_is_in_a_model():
    found = [m.name for m in pkgutil.iter_modules(js.__path__, "jaxsim.") if m.ispkg]
    public = [
        getattr(module, name)
        for module in map(importlib.import_module, found)
        for name in module.__all__
    ]
    parts = core.Component | epidemic.Mixing.__base__
    shipped = {kind for kind in public if isinstance(kind, type) and issubclass(kind, parts)}
    shipped = {kind for kind in shipped if not inspect.isabstract(kind)}
    # These are bases, or the components that they make take their place.
    absent = shipped - kinds_in([make(1.0)[0] for make in MAKERS])
    assert absent == {
        core.Component,
        *(kit.Bundle, kit.Extension, kit.Timed),
        mosquito.Equilibrium,
        mosquito.MicroMoB,
        ncd.GBDDisease,
        ncd.ImpactNCD,
        ncd.SurveyFactors,
    }


def start(make, x, seed):
    model, people, tables = make(x)
    return model, Setup([model], people, tables, 0, seed, capacity=2047).first_context()


@each_model
def test_a_new_seed_or_parameter_value_has_the_same_signature(make, x64):
    def signature(arguments):
        leaves, structure = jax.tree.flatten(arguments)
        return structure, [jax.typeof(leaf) for leaf in leaves]

    one, other = start(make, 1.0, 1), start(make, 1.1, 2)
    assert signature(one) == signature(other)
    assert not all(map(np.array_equal, jax.tree.leaves(one[0]), jax.tree.leaves(other[0])))


def history(model, ctx):
    def step(ctx, _):
        ctx = core.step(model, ctx)
        return ctx, core.report(model, ctx)

    ctx, reports = jax.lax.scan(step, ctx, length=STEPS)
    return reports, ctx.sound


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        # Kinship's copies are also counted among the everyday models.
        pytest.param(make, marks=[pytest.mark.exhaustive] * (make in (kinship, *_UNHURRIED)))
        for make in MAKERS
    ],
)
def test_the_pure_step_is_traced_once_and_copies_no_table(make, x64):
    traces = []

    def traced(model, ctx):
        traces.append(1)
        return history(model, ctx)

    with compiler(quick=False):
        single = core.jit(traced)
    started = core.jit(begin_first)
    runs = [start(make, 1.0, 1), start(make, 1.1, 2)]
    runs = [(model, started(model, ctx)[0]) for model, ctx in runs]
    alone = [single(*run) for run in runs]
    assert len(traces) == 1 and alone[0][1] and alone[1][1]
    # The tables are copied once, on the way in. A copy in a loop costs more than all the rest.
    loops = single.lower(*runs[0]).compile().as_text().split("\nENTRY")[0]
    assert not re.findall(r"\[2048,[1-9]\d*\]\S* copy\(", loops)
    assert not all(map(np.array_equal, *(jax.tree.leaves(run[0]) for run in alone)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "platform"),
    [
        *(
            pytest.param(
                make, "cpu", marks=[pytest.mark.exhaustive] * (make in (serotypes, migration))
            )
            for make in MAKERS
        ),
        *((make, "gpu") for make in (outbreak, village)),
        *(
            pytest.param(make, "gpu", marks=pytest.mark.exhaustive)
            for make in MAKERS
            if make not in (outbreak, village)
        ),
    ],
)
def test_a_lane_equals_its_run_alone(make, platform):
    """With other parameters in each lane, and in a GPU's form of the step too."""
    _, people, tables = make(1.0)
    runs = [(make(x)[0], seed) for x, seed in ((1.0, 1), (1.1, 2), (1.0, 3))]
    span = js.days(STEPS * float(runs[0][0].step))
    with shaped_for(platform):
        together = in_lanes(runs, people, span, tables=tables)
    for (model, seed), found in zip(runs, together, strict=True):
        assert_same_run(found, js.simulate(model, people, span, tables=tables, seed=seed))
