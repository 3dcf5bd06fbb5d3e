"""Mosquitoes, people and control in two patches, for a few days."""

import numpy as np

import jaxsim as js
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim import plugins
from tests.arguments.modes import Change, Mode, Refused, Warned, run
from tests.mosquito.making import MOVES, daily, larvae, ross
from tests.support import ROOT

PACKAGES = ("jaxsim.mosquito",)
# `Humans` is abstract, and its arguments are tried in each of its models.
RECORDS = (mq.Bites, mq.Feeding, mq.Residents, mq.Humans)
D = js.days
ADULTS = {"adults": {"patch": [90_000, 30_000]}, "infected": 9000, "infectious": 3000}
LARVAE = {"capacity": 90_000, "daily_survival": 0.9, "daily_molt_chance": 0.1, "larvae": 9000}
SEARCHING = {"daily_survival": 0.9, "daily_survival_laying": 0.93, "daily_laying_chance": 0.8}
SEARCHING |= {"incubation_days": 2, "most_feeding": daily(0.7), "saturation": 1e-4}
SEARCHING |= {"uninfected": [9000, 3000, 5000, 1000], "infected": 500}
USUAL = {
    mq.Landscape: mq.Landscape(2),
    mq.Aquatic: mq.BevertonHolt(**LARVAE),
    mq.Adults: ross(**ADULTS),
    mq.Humans: mq.HumanSIS([20_000, 10_000], infected=5000),
    (mq.Bloodmeal, mq.Forcing): mq.Bloodmeal(),
}


def among(*others, people=0):
    """Its place in the usual model, where it and the `others` replace those of their slots."""

    def use(part):
        own = [part, *others]
        if species := getattr(part, "species", None):
            renamed = larvae(species=species), ross(**ADULTS, species=species)
            slots = mq.Aquatic, mq.Adults
            own += [new for new, k in zip(renamed, slots, strict=True) if not isinstance(part, k)]
        own += [p for kind, p in USUAL.items() if not any(isinstance(o, kind) for o in own)]
        return run(js.Model(*own, step=D(1), unit="day"), people, D(8))

    return use


def both(kind, base, changes):
    """With chance and without."""
    return [
        Mode(kind, name, among(), base | {"stochastic": on}, changes | {"stochastic": not on})
        for name, on in (("deterministic", False), ("stochastic", True))
    ]


HUMANS = {"infected": 900, "recovery": daily(0.1), "infection_chance": 0.2, "infectiousness": 0.5}
HUMANS |= {"time_at_risk": MOVES}
WEIGHT = Change({"stratum": [1, 3]}, {"time_at_risk": MOVES})
COUNTED = HUMANS | {"size": 30_000, "biting_weight": WEIGHT}
TOWN = {"size": 20_000, "infected": 5000}
PEOPLE = {"age": np.arange(3000) % 40, "home": np.arange(3000) % 2}
HOLDERS = PEOPLE | {"nets": np.arange(3000) // 2 % 2}
ROUNDS = {"at": D(1), "every": D(2), "end": D(6)}
LATER = {"at": D(2), "every": D(3), "end": D(4), "start": D(2), "among": {"patch": 1}}
NETS = {"repelled": 0.2, "killed": 0.1, "in_bed": 0.5, "decay": D(2), **LATER}
NETS |= {"repelled_when_old": 0.1, "name": Refused(5), "resistance": 0.5}
NETS |= {"correlation": Refused(0.5), "replaces": Refused(True)}
INDIVIDUALS = {name: value for name, value in HUMANS.items() if name != "infected"}


FALCIPARUM = among(mq.Falciparum(), people=PEOPLE)
PERSONAL = LATER | {"among": {"age": "<9"}, "correlation": 0.9, "name": "other"}


def carried(hosts, route):
    disease = ep.SIR(D(2)), ep.Transmission(route), plugins.Globals(half=0.5)
    return among(*disease, people=PEOPLE)(hosts)


def treating(drug):
    """For long enough that the treated are bitten, after the parasite's two delays."""
    usual = [part for kind, part in USUAL.items() if kind is not mq.Humans]
    model = js.Model(*usual, mq.Falciparum(), mq.CaseTreatment(1, drug=drug), step=D(1))
    return run(model, PEOPLE, D(60))


def held(nets):
    residents, column = mq.Individuals(prevalence=0.3), js.Column("nets")
    usual = [part for kind, part in USUAL.items() if kind is not mq.Humans]
    return run(js.Model(*usual, residents, nets, step=D(1), columns=[column]), HOLDERS, D(8))


def two_species(control):
    kinds = [p for s in "ab" for p in (larvae(**LARVAE, species=s), ross(**ADULTS, species=s))]
    others = mq.Landscape(2), USUAL[mq.Humans], mq.Bloodmeal()
    return run(js.Model(control, *kinds, *others, step=D(1), unit="day"), 0, D(8))


def alone(part):
    return run(js.Model(mq.Landscape(2), part, larvae(species=part.species), step=D(1)), 0, D(3))


def landscape(places):
    return run(js.Model(places, mq.AquaticTrace(1), mq.Forcing(), *ONE_PATCH, step=D(1)), 0, D(1))


def files(read):
    return run(js.Model(read, step=D(1), unit="day"), 0, D(read.days))


def varying(values):
    class Own(mq.AquaticTrace):
        def __init__(self):
            super().__init__(0)
            self._emergence = values

    return run(js.Model(mq.Landscape(2), Own(), step=D(1)), 0, D(1))


ONE_PATCH = (mq.HumanSIS(1), ross())
DATA = ROOT / "tests" / "arguments" / "micromob"

MODES = [
    Mode(mq.Landscape, "plain", landscape, {}, {"patches": ["a"], "habitats": ["b"], "strata": 2}),
    *both(mq.AquaticTrace, {"daily_emergence": 900}, {"daily_emergence": 90, "species": "a"}),
    *both(
        mq.BevertonHolt,
        LARVAE,
        {"capacity": 900, "daily_survival": 0.5, "daily_molt_chance": 0.3}
        | {"larvae": 90, "species": "a"},
    ),
    Mode(mq.AdultTrace, "plain", alone, {"daily_eggs": 9}, {"daily_eggs": 5, "species": "a"}),
    *both(
        mq.RossMacdonald,
        ADULTS | {"daily_survival": 0.9, "incubation_days": 3},
        {"daily_survival": 0.8, "incubation_days": 4, "feeding": daily(0.2), "human_fraction": 0.5}
        | {"eggs_per_meal": 5, "adults": 50_000, "infected": 5000, "infectious": 90, "species": "a"}
        | dict.fromkeys(("dispersal", "egg_placement", "emergence"), MOVES),
    ),
    *both(
        mq.BehaviouralStates,
        SEARCHING,
        {"daily_survival": 0.8, "daily_survival_laying": 0.8, "daily_laying_chance": 0.5}
        | {"incubation_days": 4, "most_feeding": daily(0.3), "saturation": 1, "eggs_per_meal": 5}
        | dict.fromkeys(("after_feeding", "after_failing_to_feed"), MOVES)
        | dict.fromkeys(("after_laying", "after_failing_to_lay"), MOVES)
        | {"uninfected": 900, "infected": 90, "species": "a"},
    ),
    *both(mq.HumanSIS, TOWN, COUNTED),
    *both(mq.HumanSIR, TOWN, COUNTED | {"recovered": 900}),
    *both(mq.HumanSIP, TOWN, COUNTED | {"protected": 900, "treated": 0.5, "waning": daily(0.5)}),
    *both(
        mq.HumanMOI,
        TOWN | {"recovery": daily(0.2), "rungs": 12},
        COUNTED | {"carrying": Refused([[1, 1]] * 2), "clearance_power": 3, "rungs": 13},
    ),
    Mode(
        mq.HumanMOI,
        "carrying",
        among(),
        {"carrying": [[9000, 900, 90]] * 2, "rungs": 12},
        COUNTED
        | {"size": Refused(9), "infected": Refused(9), "carrying": [[9000, 90, 900]] * 2}
        | {"clearance_power": 3, "rungs": 13, "stochastic": True},
    ),
    Mode(
        mq.Individuals,
        "plain",
        among(people=PEOPLE),
        {"prevalence": 0.3, "recovery": daily(0.2), "biting_by_age": {0: 1, 5: 1}},
        INDIVIDUALS
        | {"home": Refused("birth"), "biting_by_age": {0: 0.1, 20: 1}, "prevalence": 0.1}
        | {"biting_weight": js.Lookup(home={0: 1, 1: 0}), "immune": True, "treated": 0.5}
        | {"waning": Change(daily(0.5), {"immune": True})},
    ),
    Mode(
        mq.VisitorTrace,
        "plain",
        among(),
        {"availability": 9000},
        {"availability": 900, "infectiousness": 0.5},
    ),
    Mode(
        mq.OtherHostTrace,
        "beside adults that choose",
        among(mq.BehaviouralStates(**SEARCHING)),
        {"availability": 9000},
        {"availability": 900},
    ),
    Mode(mq.Forcing, "plain", among(), {}, {"kappa": 0.1, "eir": daily(0.1)}),
    Mode(
        mq.Equilibrium,
        "prevalence",
        among(),
        {"prevalence": 0.3},
        {"prevalence": 0.5, "eir": Refused(daily(0.1))},
    ),
    Mode(
        mq.Equilibrium,
        "eir",
        among(),
        {"eir": daily(0.1)},
        {"prevalence": Refused(0.5), "eir": daily(0.2)},
    ),
    Mode(
        mq.BedNets,
        "in rounds",
        two_species,
        {"coverage": 0.5, "decay": D(5), "retention": D(9), **ROUNDS},
        NETS | {"coverage": 0.2, "retention": D(3), "reach": 1, "species": "a"},
    ),
    Mode(
        mq.BedNets,
        "lasting",
        two_species,
        {"coverage": {"stratum": [0.5, 0.2]}},
        NETS
        | {"coverage": 0.2, "repelled_when_old": Warned(0.1), "every": Warned(D(2))}
        | {"decay": Change(D(2), {"at": D(0)}), "retention": Change(D(2), {"at": D(0)})}
        | {"end": Refused(D(4)), "reach": Refused(1), "species": "a"},
    ),
    Mode(
        mq.BedNets,
        "held by people",
        held,
        {"coverage": "nets", "decay": D(5), **ROUNDS},
        NETS
        | {"coverage": 0.2, "retention": Refused(D(3)), "reach": Refused(1)}
        | {"species": Refused("a"), "among": Refused({"patch": 1})},
    ),
    Mode(
        mq.IndoorSpraying,
        "in rounds",
        two_species,
        {"coverage": 0.5, "killed": 0.5, "decay": D(5), **ROUNDS},
        {"coverage": 0.2, "killed": 0.2, "repelled": 0.2, "decay": D(2), "indoors": 0.5, **LATER}
        | {"reach": 1, "species": "a"},
    ),
    Mode(
        mq.IndoorSpraying,
        "lasting",
        two_species,
        {"coverage": 0.5, "killed": 0.5},
        {"coverage": 0.2, "killed": 0.2, "repelled": 0.2, "indoors": 0.5, "at": D(2)}
        | {"decay": Change(D(2), {"at": D(0)}), "every": Warned(D(2)), "end": Refused(D(4))}
        | {"reach": Refused(1), "species": "a", "start": D(2), "among": {"patch": 1}},
    ),
    Mode(mq.SprayContact, "plain", two_species, {"contact": 0.5}, {"contact": 0.2, "species": "a"}),
    Mode(
        mq.LarvalControl,
        "plain",
        two_species,
        {"factor": 0.5},
        {"factor": 0.2, "species": "a", "name": Refused(5), "coverage": 0.5, "lasts": D(2)}
        | {"among": {"habitat": 1}, "start": D(2), "end": D(4)}
        | {"every": Change(D(3), {"lasts": D(1)}), "at": Change(D(3), {"lasts": D(1)})},
    ),
    Mode(
        mq.MassTreatment,
        "plain",
        among(),
        {"coverage": 0.5, **ROUNDS},
        {"coverage": 0.2, "efficacy": 0.5, "name": Refused(5), **LATER}
        | {"drug": Refused("AL"), "correlation": Refused(0.5)},
    ),
    Mode(
        mq.Falciparum,
        "plain",
        among(people=PEOPLE),
        {"treated": 0.5},
        {"treated": 0.2, "drug": "AL", "parameters": {"b0": 0.3}, "time_at_risk": MOVES}
        | {"biting_weight": js.Lookup(home={0: 1, 1: 0}), "home": Refused("birth")},
    ),
    Mode(
        mq.Drug,
        "plain",
        treating,
        {"efficacy": 0.9, "protection": D(2)},
        {"efficacy": 0.5, "protection": D(4), "infectiousness": 0.9},
    ),
    Mode(
        mq.CaseTreatment,
        "plain",
        FALCIPARUM,
        {"coverage": 0.5},
        {"coverage": 0.2, "drug": "SP-AQ", "among": {"age": "<9"}, "start": D(2), "end": D(4)}
        | {"name": "other"},
    ),
    Mode(
        mq.MassTreatment,
        "of falciparum",
        FALCIPARUM,
        {"coverage": 0.5, "drug": "AL", **ROUNDS},
        {"coverage": 0.2, "efficacy": 0.5, "drug": "SP-AQ", **PERSONAL},
    ),
    Mode(
        mq.Chemoprevention,
        "plain",
        FALCIPARUM,
        {"coverage": 0.5, "at": D(1), "every": D(4), "cycles": 2, "gap": D(1)},
        {"coverage": 0.2, "efficacy": 0.5, "drug": "AL", "cycles": 3, "gap": D(2), **PERSONAL},
    ),
    Mode(
        mq.Vaccine,
        "in rounds",
        FALCIPARUM,
        {"efficacy": 0.8, "coverage": 0.5, "gap": D(1), "boosters": D(2), **ROUNDS},
        {"efficacy": 0.4, "coverage": 0.2, "half_life": D(2), "booster_efficacy": 0.3, "doses": 2}
        | {"gap": D(2), "completion": 0.5, "boosters": D(3), "booster_coverage": 0.5, **PERSONAL},
    ),
    Mode(
        mq.BedNets,
        "each one person's",
        FALCIPARUM,
        {"coverage": 0.5, "decay": D(5), "retention": D(9), **ROUNDS},
        NETS
        | {"coverage": 0.2, "retention": D(3), "reach": 1, **PERSONAL}
        | {"species": Refused("a"), "replaces": Refused(False)},
    ),
    Mode(
        mq.DiseaseHosts,
        "plain",
        lambda hosts: carried(hosts, ep.ByVectors(0.5, 0.5)),
        {},
        {"biting_weight": js.Lookup(home={0: 1, 1: 0}), "home": Refused("birth")}
        | {"time_at_risk": MOVES},
    ),
    Mode(
        mq.Survey,
        "plain",
        among(),
        {"tested": 0.5, **ROUNDS},
        {"tested": 0.2, "sensitivity": 0.5, "specificity": 0.5, "name": "other", **LATER},
    ),
    Mode(mq.UnevenExposure, "plain", among(), {"size": 0.5}, {"size": 0.1}),
    Mode(
        mq.Travel,
        "plain",
        among(),
        {"time_away": 0.1, "eir_away": daily(1)},
        {"imported": daily(0.1), "time_away": 0.2, "eir_away": daily(2)},
    ),
    Mode(
        mq.Varying,
        "plain",
        varying,
        {"values": {"habitat": [0.5, 2]}, "where": "Own(values, by, low, high, whole)"}
        | {"by": "habitat"},
        {"values": 1, "where": Refused("where", {"high": 1}), "by": Refused("patch")}
        | {"low": Refused(1), "high": Refused(1), "whole": Refused(True)},
    ),
    Mode(
        mq.Residency,
        "counts",
        lambda homes: lambda: homes.size,
        {"counts": [[1], [2]]},
        {"counts": [[1], [3]], "sizes": Refused([3]), "shares": Refused([[1], [0]])}
        | {"patches": ["a", "b"], "groups": ["c"]},
    ),
    Mode(
        mq.Residency,
        "shares",
        lambda homes: lambda: homes.size,
        {"sizes": [4], "shares": [[0.5], [0.5]]},
        {"counts": Refused([[1], [3]]), "sizes": [6], "shares": [[1], [0]]}
        | {"patches": ["a", "b"], "groups": ["c"]},
    ),
    Mode(
        mq.MicroMoB,
        "plain",
        files,
        {"files": (DATA / "few.json",), "days": 2, "patches": 2, "vectors": {"lambda": "place"}},
        {"files": (DATA / "many.json",), "days": 3, "patches": Refused(0)}
        | {"vectors": {"lambda": "day"}},
    ),
]
