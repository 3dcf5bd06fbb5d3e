"""The epidemic package, and `Threshold`. Most tries differ only in numbers, and compile once."""

import numpy as np

import jaxsim as js
from jaxsim import Threshold, days, plugins
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim.mosquito import DiseaseHosts
from tests.arguments.modes import Change, Mode, Refused, run
from tests.arguments.modes_mosquito import carried
from tests.epidemic.running import daily

PACKAGES = ("jaxsim.epidemic",)
RECORDS = (ep.Infected,)

SIZE, RATE = 300, daily(0.2)
ROW = np.arange(SIZE)
PEOPLE = {"state": (ROW % 7 == 0) * 1, "risk": ROW % 2, "ward": ROW // 100 % 2}
COLUMNS = [js.Column(name, labels=("a", "b"), default="a") for name in ("risk", "ward")]
SIR, MIXING, BY_RISK = (
    ep.SIR(RATE),
    ep.Transmission(ep.Mixing(RATE)),
    js.Lookup(risk={"a": 2, "b": 1}),
)
HALF, ILL = plugins.Globals(half=0.5, shut=False), {"state": "I"}


def beside(*others, people=PEOPLE, **options):
    def use(part):
        model = js.Model(part, *others, step=days(1), unit="day", columns=COLUMNS)
        return run(model, people, days(12), **options)

    return use


def routed(*others, **options):
    return lambda route: beside(SIR, HALF, *others, **options)(ep.Transmission(route))


def spreading(disease):
    own = ep.Transmission(ep.Mixing(RATE), disease=disease.name)
    people = {"risk": PEOPLE["risk"], "ward": PEOPLE["ward"]}
    return beside(own, ep.InitialCases(40, disease=disease.name), people=people)(disease)


def counted(part):
    return run(js.Model(part, step=days(1), unit="day"), 0, days(5))


def leaving(transition):
    states = ["S", "I", "R", "Q"]
    return beside()(ep.Disease(transition, infection={"S": "I"}, infectious="I", states=states))


def ending(threshold):
    return beside(SIR, until=threshold)(MIXING)


def above(count):
    return Threshold("prevalence", **ILL, at_least=count)


ROUTE = {"rate": daily(0.4), "name": "other", "scale": "half"}
REGIONS = plugins.Regions(["x", "y"], shares=[0.5, 0.5], crowding=[1, 3])
HOMES = plugins.Groups("home", js.Column("open", float, default=0.5)), plugins.Groups("school")
HOUSED = PEOPLE | {"home": ROW // 4 + 1, "school": ROW // 30 + 1}
EDGES = {name: {"source": ROW[1:], "target": ROW[1:] + 1} for name in ("edges", "other")}
SEEDING = {"state": "R", "among": {"risk": "a"}, "disease": Refused(["state", "other"])}
COUNTS = {"disease": SIR, "rate": RATE, "initial": {"S": 900, "I": 100}}
COUNTED = {"disease": ep.SIR(daily(0.4)), "rate": daily(0.4), "initial": {"S": 800, "I": 200}}
POLICY = {"name": "other", "lasts": days(2), "delay": days(2), "scales": {"mixing": 0.5}}
POLICY |= {"sets": {"half": 1}}
BRIEF = {"lasts": days(1)}
POLICY |= {"every": Change(days(3), BRIEF), "at": Change([days(3), days(8)], BRIEF)}
CARE = {"after": daily(0.5), "start": days(3), "during": "shut", "coverage": 0.5, "name": "other"}
CARE |= {"end": Change(days(1), {"after": RATE}), "at": days(2)}
CARE |= {"every": Change(days(3), {"repeats": True, "lasts": days(1)})}
CARE |= {"acceptance": Change("episode", {"coverage": 0.5, "every": days(2)})}
CARE |= {"delay": days(2), "lasts": days(1), "disease": Refused(["state", "other"])}
CARE |= {"among": {"state": ["S", "I"], "risk": "a"}, "effects": {"I->R": 5}}
SERVICES = {
    ep.Vaccination: (
        {"efficacy": 0.8, "effects": {"I->R": 1}},
        {"efficacy": 0.3, "takes": 0.3, "repeats": Change(True, {"lasts": days(1)})}
        | {"follows": Refused("vaccination")},
    ),
    ep.Treatment: (
        {"among": ILL, "effects": {"I->R": 0.2}},
        {"repeats": Change(True, {"lasts": days(1)})},
    ),
    ep.Testing: (
        {"after": RATE, "effects": {"I->R": 0.2}},
        {"sensitivity": 0.3, "specificity": 0.5, "detects": "S", "repeats": False},
    ),
}
STOCK = plugins.Resource("stock", 10), plugins.Supply("stock", 10, every=days(1))
SERVED = beside(SIR, MIXING, HALF, *STOCK)

TOWNS = {"region": ["x", "y", "z"], "population": [1, 2, 4], "x": [0, 1, 3], "y": [0, 0, 0]}
TRAVEL = {"places": TOWNS | {"x": [0, 5, 1]}, "away": 0.3, "distances": 3 - np.eye(3)[::-1]}
SIS = ep.Disease(ep.Transition("I", "S", daily(1)), infection={"S": "I"}, infectious="I")
STRAINS = SIS, ep.SIR(RATE, name="b"), ep.Transmission(ep.Outside(daily(1)))
STRAINS += (ep.Transmission(ep.Outside(RATE), disease="b"),)
ADULTS = PEOPLE | {"age": np.full(SIZE, 20), "sex": ROW // 2 % 2, "state": ROW % 3}
BIRTHS = dm.Fertility(js.Rate([0, 0.1, 0], per="day", age=[0, 20, 20.1]))
PAIRS = [ep.Partnerships(RATE, days(5), name=name) for name in ("steady", "casual")]
LOG = {"time": [0, 1], "person": [1, 2], "source": [0, 1]}

MODES = [
    Mode(
        ep.Gravity,
        "plain",
        lambda own: lambda: own.shares,
        {"places": TOWNS, "away": 0.1},
        TRAVEL | {"size_power": 2, "distance_power": 1},
    ),
    Mode(
        ep.Radiation,
        "plain",
        lambda own: lambda: own.shares,
        {"places": TOWNS, "away": 0.1},
        TRAVEL,
    ),
    Mode(
        ep.Immunity,
        "plain",
        beside(*STRAINS),
        {"diseases": ["state", "b"], "own": 0.4},
        {"diseases": "state", "own": 0.9, "cross": 0.9, "half_life": days(1), "adds_up": True}
        | {"coinfection": False, "name": Change("other", {"adds_up": True})},
    ),
    Mode(
        ep.Partnerships,
        "plain",
        beside(SIR, BIRTHS, people=ADULTS),
        {"formation": RATE, "duration": days(5)},
        {"formation": daily(0.1), "duration": days(2), "among": {"risk": "a"}, "concurrency": 0.5}
        | {"opposite_sexes": False, "most": Change(2, {"concurrency": 1}), "mixing": {"risk": 9}}
        | {"initial": 0.9, "history": True, "name": "other"},
    ),
    Mode(
        ep.InPartnerships,
        "plain",
        routed(*PAIRS, people=ADULTS),
        {"partnerships": "steady", "rate": RATE},
        ROUTE | {"partnerships": "casual"},
    ),
    Mode(
        ep.MotherToChild,
        "plain",
        routed(BIRTHS, people=ADULTS),
        {"chance": 0.2},
        {"chance": 0.9, "name": "other"},
    ),
    Mode(
        ep.MaternalImmunity,
        "plain",
        beside(SIR, MIXING, BIRTHS, people=ADULTS),
        {"lasts": days(9)},
        {
            "lasts": days(2),
            "efficacy": 0.1,
            "mothers": ILL,
            "disease": Refused("other"),
            "name": "other",
        },
    ),
    Mode(
        ep.InfectionLog,
        "plain",
        beside(SIR, MIXING),
        {},
        {"disease": Refused("other"), "columns": "risk"},
    ),
    Mode(
        ep.TransmissionTree,
        "table",
        lambda tree: lambda: tree.cases,
        {"log": LOG, "unit": "day"},
        {"log": LOG | {"source": [0, 0]}, "unit": "week", "disease": Refused("other")},
    ),
    Mode(
        ep.ContactTracing,
        "plain",
        beside(SIR, MIXING),
        {"index": {"state": "R"}, "chance": 0.9, "lasts": days(9)},
        {"index": ILL, "chance": 0.2, "lasts": days(1), "delay": days(2), "backward": False}
        | {"effects": {"I->R": 5}, "among": {"risk": "a"}, "start": days(5), "end": days(5)}
        | {"disease": Refused("other"), "name": "other"},
    ),
    Mode(
        ep.Compartments,
        "beside people's components",
        lambda part: run(js.Model(part, SIR, MIXING, ep.InitialCases(5), step=days(1)), 0, days(5)),
        {"population": 1000},
        {"population": 50, "stochastic": Refused(True)}
        | {k: Refused(v) for k, v in COUNTS.items()},
    ),
    Mode(ep.SIR, "plain", spreading, {"recovery": RATE}, {"recovery": daily(1), "name": "flu"}),
    Mode(
        ep.SEIR,
        "plain",
        spreading,
        {"onset": RATE, "recovery": RATE},
        {"onset": daily(1), "recovery": daily(1), "name": "flu"},
    ),
    Mode(
        ep.SIRS,
        "plain",
        spreading,
        {"recovery": RATE, "waning": RATE},
        {"recovery": daily(1), "waning": daily(1), "name": "flu"},
    ),
    Mode(
        ep.Disease,
        "plain",
        spreading,
        {
            "transitions": (ep.Transition("I", "R", RATE),),
            "infection": {"S": "I"},
            "infectious": "I",
        },
        {
            "transitions": (ep.Transition("I", "R", daily(1)),),
            "infection": {"S": "I", "R": "I"},
            "infectious": {"I": 3},
            "susceptibility": {"S": 3},
            "fatal": "R",
            "states": ["S", "R", "I"],
            "name": "flu",
        },
    ),
    *(
        Mode(
            ep.Transition,
            name,
            leaving,
            {"source": "I", "to": "R", "after": after},
            {"source": "S", "to": {"R": 0.5, "Q": 0.5}, "after": other, "multiplier": multiplier},
        )
        for name, after, other, multiplier in [
            ("rate", RATE, daily(1), 3),
            ("distribution", js.Gamma(2, days(5)), js.Gamma(2, days(2)), 3),
            ("fixed", days(5), days(2), Refused(3)),
        ]
    ),
    *(
        Mode(
            ep.Transmission,
            type(route).__name__,
            beside(SIR),
            {"routes": (route,)},
            {
                "routes": (type(route)(daily(0.4)),),
                "disease": Refused("other"),
                "susceptibility": 3,
                "infectiousness": infectiousness,
            },
        )
        for route, infectiousness in [(ep.Mixing(RATE), 3), (ep.Outside(RATE), Refused(3))]
    ),
    Mode(ep.Mixing, "plain", routed(), {"rate": RATE}, ROUTE),
    Mode(
        ep.ByVectors,
        "plain",
        lambda route: carried(DiseaseHosts(), route),
        {"infection_chance": 0.5, "infectiousness": 0.5},
        {"infection_chance": 0.1, "infectiousness": 0.1, "name": "other", "scale": "half"},
    ),
    Mode(ep.Outside, "plain", routed(), {"rate": RATE}, ROUTE),
    Mode(
        ep.ContactMatrix,
        "plain",
        routed(),
        {"contacts": [[4, 1], [1, 2]], "per": "day", "chance": 0.1, "by": "risk"},
        {"contacts": [[1, 1], [1, 9]], "per": "week", "chance": 0.2, "by": "ward"}
        | {"within": "ward", "name": "other", "scale": "half"},
    ),
    Mode(
        ep.InRegions,
        "plain",
        routed(REGIONS),
        {"rate": RATE},
        ROUTE | {"travel": [[0, 1], [1, 0]], "weight": "crowding", "by": "ward"},
    ),
    Mode(
        ep.InGroups,
        "plain",
        routed(*HOMES, people=HOUSED),
        {"groups": "home", "rate": RATE},
        ROUTE | {"groups": "school", "dilution": 1, "weight": "open"},
    ),
    Mode(
        ep.Network,
        "plain",
        lambda route: routed(tables={route.name: EDGES["edges"]})(route),
        {"rate": RATE},
        ROUTE | {"directed": True},
    ),
    *(
        Mode(
            ep.InitialCases,
            name,
            beside(SIR),
            base,
            SEEDING | {"name": "other"} | changes,
        )
        for name, base, changes in [
            ("cases", {"cases": 9}, {"cases": 20, "share": Refused(0.1)}),
            ("share", {"share": 0.1}, {"cases": Refused(20), "share": 0.2}),
        ]
    ),
    *(
        Mode(
            ep.ImportedCases,
            name,
            beside(SIR),
            {"cases": 3} | base,
            SEEDING
            | {
                "cases": 9,
                "at": days(2),
                "every": days(3),
                "end": end,
                "name": "other",
                "start": days(1),
            },
        )
        for name, base, end in [
            ("once", {}, Refused(days(5))),
            ("regular", {"every": days(2)}, days(5)),
        ]
    ),
    *(
        Mode(
            ep.Compartments,
            "stochastic" if chance else "equations",
            counted,
            COUNTS | {"stochastic": chance},
            COUNTED | {"stochastic": not chance, "population": Refused(1000)},
        )
        for chance in (False, True)
    ),
    Mode(
        ep.Policy,
        "dated",
        beside(SIR, MIXING, HALF),
        {"name": "brake", "start": days(2), "scales": {"mixing": 0.1}},
        POLICY | {"start": days(4), "end": days(5), "repeats": Refused(True)},
    ),
    Mode(
        ep.Policy,
        "triggered",
        beside(SIR, MIXING, HALF),
        {"name": "brake", "start": above(5), "scales": {"mixing": 0.1}},
        POLICY
        | {"start": above(200), "end": days(5), "repeats": Change(True, {"lasts": days(1.5)})},
    ),
    *(
        Mode(
            kind,
            "unlimited",
            SERVED,
            base,
            CARE | own | {"resource": "stock", "priority": Refused(BY_RISK)},
        )
        for kind, (base, own) in SERVICES.items()
    ),
    *(
        Mode(
            kind,
            "rationed",
            SERVED,
            base | {"resource": "stock"},
            CARE | own | {"resource": None, "priority": BY_RISK},
        )
        for kind, (base, own) in SERVICES.items()
    ),
    Mode(
        Threshold,
        "count",
        ending,
        {"output": "prevalence", "at_least": 30, "cell": {"state": "R"}},
        {
            "output": Change("entries", {"cell": ILL}),
            "at_least": 60,
            "below": 30.5,
            "cell": ILL,
            "over": Refused(days(2)),
        },
    ),
    Mode(
        Threshold,
        "total",
        ending,
        {"output": "infections", "at_least": 30},
        {
            "output": "entries",
            "at_least": 10,
            "over": days(1),
            "below": Refused(10, {"at_least": None}),
            "cell": Change({"state": "R"}, {"output": "entries"}),
        },
    ),
]
