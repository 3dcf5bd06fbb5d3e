"""Births, deaths, unions, migration, kin and SOCSIM's files."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import months, years
from jaxsim.demography import kin, rates, rsocsim
from jaxsim.demography._shared.columns import GROUP
from jaxsim.demography.socsim import Study
from tests.arguments.modes import Change, Mode, Refused, Warned, run
from tests.support import REFERENCE

PACKAGES = tuple(
    f"jaxsim.demography{part}" for part in ("", ".kin", ".rates", ".rsocsim", ".socsim")
)
RECORDS = ()

SEXES = ["male", "female"]
PEOPLE = pd.DataFrame({"age": np.linspace(0, 60, 400), "sex": SEXES * 200})
AGES = PEOPLE[["age"]]
GROUPED = PEOPLE.assign(group=[1, 1, 2, 2] * 100)


def yearly(values, **axes):
    return js.Rate(values, per="year", **axes)


BIRTHS, MORE_BIRTHS = (yearly([rate, 0], age=[15, 45]) for rate in (0.3, 0.4))
SEARCHES, LIMITS = yearly([0.5, 0], age=[15, 60]), (years(-2), years(8))
FERTILITY = dm.Fertility(BIRTHS)


def beside(*others, people=PEOPLE, steps=48, **options):
    def use(part):
        model = js.Model(part, *others, step=months(1), **options)
        return run(model, people, months(steps), capacity=2047)

    return use


def moving(rate):
    return yearly([[0, rate], [rate, 0]], group=[1, 2], to=[1, 2])


def arriving(number):
    return yearly([[number, 0]] * 2, sex=SEXES, age=[20, 40])


def net(number):
    return js.Tabulated([[number, -number, 0]] * 2, sex=SEXES, age=["20-29", "30-59", "60+"])


def matching():
    return beside(FERTILITY, people=GROUPED, whole_steps=True, columns=[GROUP])


def in_unions(name):
    return lambda part: matching()(dm.Unions(SEARCHES, queues=1, **{name: part}))


SEARCH = {
    "divorce": yearly(0.2),
    "scoring": dm.Preference(years(-3)),
    "sample_size": 2,
    "min_husband_age": years(30),
    "endogamy": Change(0.9, {"groups": 2}),
    "groups": Refused(None, {"endogamy": 0.9}),
    "cohabitation": dm.Cohabitation(0.5),
    "polygamy": True,
}

STEM = REFERENCE / "written_by_rsocsim" / "result"
OPOP, OMAR = rsocsim.read_opop(fn=f"{STEM}.opop"), rsocsim.read_omar(fn=f"{STEM}.omar")


SAVED = pd.DataFrame({"id": [1, 2], "sex": "female", "birth": [1960, 1990], "mother": [0, 1]})
SAVED["death"], NO_UNIONS = [2010, np.nan], pd.DataFrame()
OF_A_TABLE = {
    "unions": Refused(OMAR),
    "start": Refused(1),
    "end": Refused(2),
    "unit": Refused("day"),
}


def lives_of(lives):
    return lambda: [lives.end, kin.relatives(lives, OPOP["pid"], ["mothers", "spouses"])]


@functools.cache
def short_run(seed):
    return beside()(FERTILITY)(seed=seed)


class Lazy(dict):
    """Arguments that take a simulation or files to make, and so are made only when used."""

    def __getitem__(self, name):
        value = super().__getitem__(name)
        return value() if isinstance(value, functools.partial) else value

    def __iter__(self):  # so that ** goes through __getitem__
        return super().__iter__()


@functools.cache
def projects():
    """Two folders with the same files, but for the rates. The object keeps them until the end."""
    kept = tempfile.TemporaryDirectory()
    for name, level in (("a", 0.002), ("b", 0.004)):
        folder = Path(kept.name) / name
        rsocsim.create_initial_population(folder, 300)
        rates.write_socsim(folder, yearly(12 * level), BIRTHS, (2000, 2001))
    text = (folder / "socsim.sup").read_text()
    (folder / "shell.sup").write_text(text.replace("bint 9", "bint 9\nexecute true"))
    return kept


def in_project(name):
    return functools.partial(lambda: Path(projects().name) / name)


MODES = [
    Mode(
        dm.Mortality,
        "table",
        beside(people=AGES),
        {"rates": yearly(0.1)},
        {"rates": yearly(0.2), "net_of": yearly(0.05), "name": "other"},
    ),
    Mode(
        dm.Mortality,
        "hazard",
        beside(people=AGES),
        {"rates": js.Weibull(2, years(40))},
        {"rates": js.Weibull(2, years(30)), "net_of": Refused(yearly(0.01)), "name": "other"},
    ),
    Mode(
        dm.Fertility,
        "plain",
        beside(),
        {"rates": BIRTHS},
        {
            "rates": MORE_BIRTHS,
            "male_share": 0.3,
            "min_interval": months(12),
            "compensate": Warned(False),
            "fmult": dm.InheritedFertility(),
        },
    ),
    Mode(
        dm.Fertility,
        "spaced",
        beside(),
        {"rates": BIRTHS, "min_interval": months(12)},
        {
            "rates": MORE_BIRTHS,
            "male_share": 0.3,
            "min_interval": months(18),
            "compensate": False,
            "fmult": dm.InheritedFertility(),
        },
    ),
    *(
        Mode(
            dm.InheritedFertility,
            name,
            lambda fmult: beside()(dm.Fertility(BIRTHS, fmult=fmult)),
            {"applied": applied},
            {"alpha": 0.5, "beta": 0.5, "applied": not applied},
        )
        for name, applied in (("applied", True), ("only drawn", False))
    ),
    Mode(
        dm.RandomFathers,
        "plain",
        matching(),
        {"limits": LIMITS},
        {
            "rates": BIRTHS,
            "age_gap": (years(3), years(1)),
            "min_age": years(30),
            "limits": (years(0), years(20)),
            "endogamy": Change(0.9, {"groups": 2}),
            "groups": Refused(None, {"endogamy": 0.9}),
        },
    ),
    *(
        Mode(
            dm.Unions,
            f"{queues} queues",
            matching(),
            {"marriage": SEARCHES, "queues": queues},
            SEARCH | {"marriage": yearly(0.2), "queues": 3 - queues, "at_childbirth": True},
        )
        for queues in (1, 2)
    ),
    Mode(
        dm.Unions,
        "at childbirth",
        matching(),
        {"queues": 1, "at_childbirth": True},
        SEARCH
        | {
            "marriage": SEARCHES,
            "queues": Warned(2),
            "at_childbirth": False,
            "polygamy": Warned(True),
        },
    ),
    Mode(
        dm.Preference,
        "plain",
        in_unions("scoring"),
        {},
        {"peak": years(-3), "slope_ratio": 0.1, "limits": (years(2), years(4))},
    ),
    Mode(dm.Distribution, "plain", in_unions("scoring"), {}, {"mean": years(8), "sd": years(1)}),
    Mode(
        dm.Cohabitation,
        "array",
        in_unions("cohabitation"),
        {"shares": [0.9, 0.1], "axes": {"age": [0, 30]}},
        {"shares": [0.1, 0.9], "axes": {"age": [0, 50]}, "value": Warned("share")},
    ),
    Mode(
        dm.Moves,
        "plain",
        beside(FERTILITY, dm.Unions(SEARCHES, queues=1), people=GROUPED, whole_steps=True),
        {"rates": moving(0.1)},
        {"rates": moving(0.3), "households": True},
    ),
    Mode(
        dm.GroupInheritance,
        "plain",
        beside(FERTILITY, dm.RandomFathers(limits=LIMITS), people=GROUPED),
        {"rule": "from_mother"},
        {"rule": "from_father"},
    ),
    Mode(
        dm.Immigration,
        "plain",
        beside(),
        {"arrivals": arriving(5)},
        {"arrivals": arriving(9), "families": True},
    ),
    Mode(
        dm.NetMigration,
        "plain",
        beside(),
        {"net": net(3), "per": "year"},
        {"net": net(20), "per": "month", "every": months(3)},
    ),
    Mode(
        dm.CountryModel,
        "plain",
        lambda country: country.simulate,
        {"country": "Italy", "size": 500, "start": 2000, "end": 2003, "run_in": years(1)},
        Lazy(
            country="Peru",
            size=600,
            data=Refused("nowhere"),
            start=2001,
            end=2002,
            run_in=years(2),
            period=50,
            rates_until=Change(2000, {"end": 2030}),
            migration=Refused(True),
            unions=dm.Unions(SEARCHES, queues=1),
            seed=3,
        ),
    ),
    Mode(
        dm.Emigration, "plain", beside(people=AGES), {"rates": yearly(0.1)}, {"rates": yearly(0.2)}
    ),
    Mode(
        dm.AgeStructure,
        "array",
        beside(people=100, steps=1),
        {"counts": [[3, 2], [3, 1]], "axes": {"sex": SEXES, "age": [0, 40]}},
        {
            "counts": [[1, 2], [3, 1]],
            "axes": {"sex": SEXES[::-1], "age": [0, 40]},
            "value": Warned("count"),
        },
    ),
    Mode(
        dm.Households,
        "plain",
        beside(
            FERTILITY,
            dm.Unions(SEARCHES, queues=1),
            people=PEOPLE.assign(region=[1, 2, 3, 4] * 100),
            columns=[js.Column("region", default=1)],
        ),
        {},
        {"name": "home", "leaving_age": years(1), "every": years(3), "together": "region"},
    ),
    Mode(
        kin.Genealogy,
        "opop",
        lives_of,
        {"people": OPOP, "omar": OMAR},
        {
            "people": OPOP.assign(pop=0),
            "omar": OMAR.assign(rend=2, dend=OMAR["dstart"]),
            "final_year": 2020,
            "last_month": int(OPOP[["dob", "dod"]].max().max()) + 6,
            **OF_A_TABLE,
        },
    ),
    Mode(
        kin.Genealogy,
        "result",
        lambda lives: lambda: kin.census(lives, lives.end),
        Lazy(people=functools.partial(short_run, 1)),
        Lazy(
            people=functools.partial(short_run, 2),
            omar=Refused(OMAR),
            final_year=2020,
            last_month=Refused(1200),
            **OF_A_TABLE,
        ),
    ),
    Mode(
        kin.Genealogy,
        "table",
        lambda lives: lambda: [lives.start, lives.end, lives._unions is None, lives._birth],
        {"people": SAVED},
        {
            "people": SAVED.assign(birth=[1961, 1990]),
            "omar": NO_UNIONS,
            "final_year": Change(2030, {"unit": "month"}),
            "last_month": Refused(1200),
            "unions": NO_UNIONS,
            "start": 1980,
            "end": 2020,
            "unit": "month",
        },
    ),
    Mode(
        rates.Country,
        "plain",
        lambda c: c.birth_rates,
        {"name": "Mali"},
        {"name": "Peru", "data": Refused("nowhere")},
    ),
    Mode(
        Study,
        "plain",
        lambda study: study.simulate,
        Lazy(path=in_project("a/socsim.sup")),
        Lazy(
            path=in_project("b/socsim.sup"),
            root=in_project("b"),
            allow_execute=Refused(False, Lazy(path=in_project("b/shell.sup"))),
        ),
    ),
]
