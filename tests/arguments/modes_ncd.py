"""Chronic disease. Runs are of a few hundred people for three years."""

import functools
import shutil
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import jaxsim as js
from jaxsim import ncd
from jaxsim.ncd import RelativeRisk, Tabulated
from jaxsim.ncd._tables.tabulated import dense
from tests.arguments.modes import Change, Mode, Refused, Same, Warned, run
from tests.ncd.burden.test_burden import AGES, series
from tests.ncd.inputs.test_gbd import export, written
from tests.ncd.making import SEXES, quantiles, yearly
from tests.ncd.synthpop.test_survey import records
from tests.support import shared

PACKAGES = ("jaxsim.ncd",)
RECORDS = (ncd.Lives, ncd.Quality)

PEOPLE = {"age": np.repeat([50.5, 51.5], 200), "sex": np.arange(400) % 2}
COURSE = ncd.Lifecourse((50, 51), sample=32)
X = ncd.RiskFactor("x", ncd.Normal(Tabulated([5, 7], year=[2000, 2004], fill="linear"), 2))
Y = ncd.RiskFactor("y", ncd.Normal(Tabulated([4, 5], year=[2000, 2004], fill="linear"), 2))
DRUG, OTHER_DRUG = (ncd.RiskFactor(name, ncd.Binary(0.5)) for name in ("drug", "pill"))
FIRST = ncd.ChronicDisease("first", yearly(0.3))
HIGH, LOW = yearly(0.6), yearly(0.2)
FLAG = RelativeRisk("drug", 4)
STAGES = [ncd.Stage("mild", HIGH, prevalent_share=1), ncd.Stage("severe")]
SUBTYPES = [ncd.Subtype("one", 0.5), ncd.Subtype("two", 0.5)]
_FILES = tempfile.TemporaryDirectory()


def simulated(*parts, people=PEOPLE):
    course = [] if any(isinstance(part, ncd.Lifecourse) for part in parts) else [COURSE]
    model = js.Model(*course, *parts, step=js.years(1))
    return run(model, people, js.years(3), start=2000)


def beside(*others, **options):
    return lambda part: simulated(*others, part, **options)


def values_of(margin):
    return lambda: [quantiles(margin, [0.02, 0.3, 0.6, 0.98], year=year) for year in (2000, 2010)]


def as_risk(risk, *others):
    """Its effect on the summed chances of onset."""
    disease = ncd.ChronicDisease("ill", LOW, incidence_of="unexposed", risks=[*others, risk])
    return simulated(X, Y, DRUG, OTHER_DRUG, disease, ncd.Scaling())


def csvy(name, rr, levels=()):
    rows = [f"50-51,men,{f'{k},' * bool(levels)}{rr + k},{rr + k + 1}" for k in levels or [0]]
    head = "---\nxps_name: x\noutcome: ill\nlag: 0\ndistribution: lognormal\n---\n"
    columns = f"agegroup,sex,{'dose,' * bool(levels)}rr,ci_rr\n"
    (path := Path(_FILES.name, f"{name}.csvy")).write_text(head + columns + "\n".join(rows))
    return path


def burden(**options):
    ill = xr.DataArray(AGES + 0.0, {"age": AGES})
    return ncd.Burden({"baseline": series(ill=ill), "policy": series(ill=ill / 2)}, **options)


def by_level(*values, level=(2, 8)):
    return Tabulated(values, level=list(level))


def relative_risk(name, base, use=as_risk, **changes):
    """In a mode in which all that belongs to other forms is refused."""
    usual = {
        "exposure": "y",
        "form": Refused("linear"),
        "lag": 1,
        "unless": {"pill": True},
        "distribution": Change("normal", {"ci": changes.get("ci")}),
        "file": Refused(csvy("any", 2)),
        "fill": Refused("nearest"),
        "levels": Refused({1: "a"}),
        "above": Refused(3),
        "step": Refused(2),
        "ideal": Refused(2),
        "limits": Refused((0, 9)),
        "of": Refused("y"),
    }
    return Mode(RelativeRisk, name, use, {"exposure": "x"} | base, usual | changes)


def disease(name, base, **changes):
    usual = {
        "name": "another",
        "incidence": HIGH,
        "incidence_of": "population",
        "prevalence": 0.4,
        "prior_years": Change(ncd.Normal(2, 0), {"cured_after": js.years(4)}),
        "risks": [RelativeRisk("drug", 9)],
        "fatality": HIGH,
        "mortality": yearly(0.02),
        "first_year": HIGH,
        "risks_on_fatality": True,
        "fatality_risks": [FLAG],
        "cured_after": js.years(1),
        "recurs": Change(True, {"cured_after": js.years(1)}),
        "requires": "first",
        "diagnosis": HIGH,
        "weight": 2,
        "remission": HIGH,
    }
    common = {"name": "ill", "incidence": LOW, "prevalence": 0.3, "risks": [FLAG], "fatality": LOW}
    return Mode(ncd.ChronicDisease, name, beside(DRUG, FIRST), common | base, usual | changes)


def within(argument, *others):
    def use(kind):
        ill = ncd.ChronicDisease("ill", HIGH, prevalence=0.4, **{argument: [kind, *others]})
        return simulated(DRUG, ill)

    return use


def as_subtype(kind):
    new, carried = (1 - float(np.mean(t.values)) for t in (kind.share, kind.prevalent_share))
    return within("subtypes", ncd.Subtype("rest", new, prevalent_share=carried))(kind)


def as_stage(kind):
    rest = 1 - float(np.mean(kind.prevalent_share.values))
    return within("stages", ncd.Stage("last", prevalent_share=rest))(kind)


class Japan:
    """The path of a copy of the Japanese tables, with so many people and no stand-ins. It is made
    only when it is used."""

    def __init__(self, people):
        self.people = people

    def __fspath__(self):
        folder = Path(_FILES.name, f"japan {self.people}")
        if not folder.exists():
            shutil.copytree(shared("ncd/data"), folder, copy_function=shutil.copyfile)
            for name, mu in (("sbp", 130), ("ldl", 120), ("hba1c", 5.5)):
                text = f"year,sex,age,mu,sigma,nu,tau\n2001,men,30,{mu},0.1,0,2\n"
                (folder / "japan" / f"exposure_{name}.csv").write_text(text)
            rows = pd.read_csv(path := folder / "japan" / "population.csv")
            rows.assign(population=self.people).drop(100).to_csv(path, index=False)
        return str(folder)


class Export:
    """The path of a GBD export with so many times the incidence, likewise."""

    def __init__(self, times):
        self.times = times

    def __fspath__(self):
        return str(written(export(self.times), Path(_FILES.name), f"gbd {self.times}.csv"))


WHO = {
    "start": 2001,
    "end": 2001,
    "every": js.years(2),
    "at": 2001,
    "ages": (50, 50),
    "among": {"drug": True},
    "coverage": 0.5,
    "name": Change("another", {"coverage": 0.5}),
}
SMOKERS = {
    "current": 0.5,
    "former": 0.5,
    "cigarettes": 20,
    "start": HIGH,
    "quit": HIGH,
    "relapse": HIGH,
    "start_age": 30,
}
COSTED = {"disease": None, "per": "death", "scenario": "policy", "start": 2021, "name": "another"}
COSTED |= {"end": 2020, "every": js.years(2), "at": 2021}
CELLS = {"sex": SEXES, "age": [50, 51]}
TREATABLE = ncd.ChronicDisease(
    "ill", LOW, prevalence=0.3, stages=STAGES, fatality=LOW, diagnosis=LOW, remission=LOW
)
SLOPE = {"rr": 1.5, "form": "log_linear", "step": 1, "ideal": 4}
ROWS = pd.DataFrame({"age": [50, 52], "one": [1, 2], "two": [3, 4]})
SURVEY = records(1500).assign(even=1.0, grade=lambda rows: np.where(rows["ill"], "high", "low"))

MODES = [
    Mode(ncd.Normal, "plain", values_of, {"mean": 5, "sd": 1}, {"mean": 6, "sd": 2}),
    *(
        Mode(
            ncd.BoxCox,
            name,
            values_of,
            {"mu": 25, "sigma": 0.2} | base,
            {"mu": 26, "sigma": 0.3, "nu": 1, "tau": 3, "family": family, "low": 20, "high": 30},
        )
        for name, base, family in (("normal", {}, Warned("power")), ("t", {"tau": 5}, "power"))
    ),
    Mode(ncd.Binary, "plain", values_of, {"share": 0.1}, {"share": 0.5}),
    Mode(
        ncd.Percentiles,
        "plain",
        values_of,
        {"values": Tabulated([1, 2], quantile=[0.1, 0.9])},
        {"values": Tabulated([1, 3], quantile=[0.1, 0.9])},
    ),
    Mode(
        ncd.Ordered,
        "plain",
        values_of,
        {"cumulative": by_level(0.1, 0.5)},
        {"cumulative": by_level(0.4, 0.5), "values": [1, 5, 9]},
    ),
    *(
        Mode(
            ncd.Counts,
            name,
            values_of,
            {"mean": mean, "dispersion": 1},
            {"mean": 1.5 * mean, "dispersion": 2, "zeros": 0.4, "family": "inverse gaussian"},
        )
        for name, mean in (("exact", 12), ("interpolated", 50))
    ),
    Mode(
        ncd.AgePeriodCohort,
        "plain",
        values_of,
        {"by_age": 25, "sd": 0.1, "origin": 2000, "drift": 0.01},
        {"by_age": 26, "sd": 0.2, "origin": 2005, "drift": 0, "by_period": 1, "by_cohort": 1},
    ),
    Mode(
        Tabulated,
        "array",
        lambda table: lambda: dense(table, "table").array,
        {"values": [1, 2], "axes": {"age": [50, 52]}},
        {
            "values": [1, 3],
            "fill": "linear",
            "value": Warned("one"),
            "axes": {"age": [50, 53]},
            "out_of": 10,
            "columns": Warned(["age"]),
            "across": Warned("sex"),
        },
    ),
    Mode(
        Tabulated,
        "rows",
        lambda table: lambda: dense(table, "table").array,
        {"values": ROWS},
        {
            "values": ROWS + 1,
            "fill": "linear",
            "value": "one",
            "axes": Refused({"sex": SEXES}),
            "out_of": 10,
            "columns": ["age", "one"],
            "across": "part",
        },
    ),
    Mode(
        ncd.CureMixture,
        "plain",
        lambda table: lambda: dense(table, "table", timed=True).array,
        {"cured": 0.3, "scale": js.years(2)},
        {"cured": 0.4, "scale": js.years(3), "shape": 2},
    ),
    *(
        Mode(
            ncd.Uncertain,
            name,
            lambda given: simulated(ncd.ChronicDisease("ill", given), ncd.Scaling()),
            {"values": LOW, "lower": 0.1, "upper": 0.4, "distribution": name},
            {
                "values": values,
                "lower": 0.15,
                "upper": 0.5,
                "distribution": other,
                "shapes": shapes,
                "name": Refused("a.b"),  # tests/batch/test_uncertain.py shows what a name does
                "numbers": Refused({"sd": 0.1}),
            },
        )
        for name, values, other, shapes in (
            ("beta", yearly(0.3), "uniform", (20, 80)),
            ("uniform", js.Probability(0.3, per="year"), "beta", Warned((20, 80))),
        )
    ),
    Mode(
        ncd.Lifecourse,
        "plain",
        beside(X, ncd.ChronicDisease("ill", LOW, risks=[RelativeRisk("x", **SLOPE, lag=2, ci=2)])),
        {"ages": (50, 53), "sample": 32},
        {
            "ages": (51, 53),
            "oldest": Change("leave", {"ages": (50, 51)}),
            "uncertainty": False,
            "max_lag": 5,
            "sample": 64,
            "by": {"x": [0, 5]},
        },
    ),
    *(
        Mode(
            ncd.Population,
            name,
            beside(people=people),
            {"counts": Tabulated([[1, 2], [3, 4]], **CELLS)},
            {"counts": Tabulated([[2, 2], [3, 4]], **CELLS), "entrants": False},
        )
        for name, people in (("number", 400), ("table", PEOPLE))
    ),
    *(
        Mode(
            ncd.RiskFactor,
            name,
            beside(X),
            {"name": "z", "distribution": margin, "persistence": 0.5},
            {
                "name": "another",
                "distribution": ncd.Normal(3, 1),
                "persistence": 0.9,
                "lasting": 0.5,
                "effects": {"x": (1, 5)},
            },
        )
        for name, margin in (("continuous", ncd.Normal(0, 1)), ("discrete", ncd.Binary(0.4)))
    ),
    Mode(
        ncd.Derived,
        "plain",
        beside(X, Y),
        {"name": "z", "function": lambda lives: lives["x"], "reads": ["x"]},
        {"name": "another", "function": lambda lives: -lives["x"], "reads": Refused(["y"])},
    ),
    Mode(
        ncd.Banded,
        "plain",
        beside(X, Y),
        {"name": "z", "of": "x", "edges": [5]},
        {"name": "another", "of": "y", "edges": [6], "values": ["low", "high"]},
    ),
    Mode(
        ncd.Copula,
        "plain",
        beside(X, Y),
        {"correlations": {"x": {"y": 0.5}}},
        {"correlations": {"x": {"y": 0.2}}, "of": "scores"},
    ),
    Mode(ncd.Smoking, "shares", beside(), {"current": 0.3, "former": 0.3}, SMOKERS),
    Mode(ncd.Smoking, "rates", beside(), {"current": 0.3, "former": 0.3, "quit": LOW}, SMOKERS),
    *(
        Mode(
            ncd.Medication,
            name,
            beside(X),
            {"name": "z", "start": LOW, "stop": LOW} | base,
            {"name": "another", "start": HIGH, "stop": HIGH, "effects": {"x": 0.2}, "share": 0.1},
        )
        for name, base in (("settled", {}), ("given", {"share": 0.3}))
    ),
    Mode(
        ncd.Treated,
        "plain",
        beside(X, Y, DRUG, OTHER_DRUG),
        {"name": "z", "untreated": "x", "drugs": "drug", "lowers_by": 1},
        {
            "name": "another",
            "untreated": "y",
            "drugs": ["drug", "pill"],
            "lowers_by": 2,
            "share": 0.2,
            "reference": Change(3, {"share": 0.2}),
            "adherence": 0.5,
        },
    ),
    Mode(
        ncd.SurveyFactors,
        "plain",
        lambda fitted: lambda: jax.tree.leaves(fitted.components),
        {"records": SURVEY, "columns": ["x", "ill"]},
        {
            "records": SURVEY[:900],
            "columns": ["x"],
            "weight": "even",
            "labels": Change(
                {"grade": ["high", "low"]},
                {"columns": ["x", "grade"], "labels": {"grade": ["low", "high"]}},
            ),
            "window": 5,
            "persistence": 0.9,
            "within": {"x": "ill"},
        },
    ),
    Mode(
        ncd.Condition,
        "plain",
        beside(ncd.RiskFactor("x", ncd.Normal(5, 2), persistence=0.3), DRUG),
        {"name": "z", "tests": {"x": ">= 5", "drug": True}},
        {
            "name": "another",
            "tests": {"x": ">= 6"},
            "needs": "all",
            "lasts": False,
            "diagnosis": LOW,
            "weight": 1,
        },
    ),
    Mode(
        ncd.AnyOf,
        "plain",
        beside(FIRST, ncd.ChronicDisease("second", LOW)),
        {"name": "z", "diseases": ["first", "second"]},
        {"name": "another", "diseases": ["first"], "weight": 1},
    ),
    disease("plain", {}, subtypes=SUBTYPES, stages=STAGES),
    disease("subtypes", {"subtypes": SUBTYPES}, subtypes=SUBTYPES[::-1], stages=Refused(STAGES)),
    disease(
        "stages",
        {"stages": STAGES},
        subtypes=Refused(SUBTYPES),
        stages=[ncd.Stage("mild", LOW, prevalent_share=1), STAGES[1]],
    ),
    Mode(
        ncd.Subtype,
        "plain",
        as_subtype,
        {"name": "one", "share": 0.5},
        {
            "name": "another",
            "share": 0.2,
            "risks": [FLAG],
            "fatality": HIGH,
            "first_year": HIGH,
            "prevalent_share": 0.1,
        },
    ),
    Mode(
        ncd.Stage,
        "plain",
        as_stage,
        {"name": "one", "progression": LOW},
        {"name": "another", "progression": HIGH, "fatality": HIGH, "prevalent_share": 0.5},
    ),
    Mode(
        ncd.OtherDeaths,
        "plain",
        beside(DRUG, ncd.ChronicDisease("ill", HIGH, fatality=LOW)),
        {"mortality": LOW},
        {"mortality": HIGH, "risks": [FLAG], "all_causes": True, "name": "another"},
    ),
    relative_risk("flag", {"rr": 2, "above": 5}, rr=3, ci=3, above=6),
    relative_risk("log_linear", SLOPE, rr=1.2, ci=1.7, step=2, ideal=5, limits=(0, 20)),
    relative_risk(
        "dose", {"rr": by_level(2, 3), "form": "dose"}, rr=by_level(2, 4), ci=by_level(3, 4)
    ),
    relative_risk(
        "category",
        {"exposure": "drug", "rr": by_level(1, 3, level=[0, 1]), "form": "category"},
        exposure="pill",
        lag=Change(1, {"exposure": "x", "rr": Tabulated([1, 3], level=[3, 8], fill="linear")}),
        rr=by_level(1, 4, level=[0, 1]),
        ci=by_level(1, 4, level=[0, 1]),
    ),
    relative_risk(
        "waning",
        {"rr": by_level(0.6, 0.2), "form": "waning", "of": "drug"},
        lambda risk: as_risk(risk, FLAG, RelativeRisk("pill", 2)),
        rr=by_level(0.5, 0.1),
        ci=by_level(0.7, 0.3),
        of="pill",
    ),
    relative_risk(
        "file",
        {"file": csvy("one", 2), "above": 5, "fill": {"sex": "nearest"}},
        rr=Refused(2),
        ci=Refused(3),
        file=csvy("other", 3),
        fill=Refused(None),
        levels=Warned({1: "a"}),
        distribution="normal",
        above=6,
    ),
    *(
        Mode(
            ncd.IdealLevel,
            name,
            lambda ideal: as_risk(RelativeRisk("x", **SLOPE | {"ideal": ideal})),
            base,
            {"sd": (1, 2)} | changes,
        )
        for name, base, changes in (
            ("between", {"between": (3, 4)}, {"between": (4, 5), "one_of": Refused([3])}),
            ("one_of", {"one_of": [3, 4]}, {"between": Refused((4, 5)), "one_of": [5, 6]}),
        )
    ),
    Mode(
        ncd.Change,
        "number",
        beside(X, Y, DRUG),
        {"factor": "x", "add": 1},
        {"factor": "y", "to": 3, "multiply": 2, "add": 2, "at_least": 5, "at_most": 6}
        | WHO
        | {"reads": Warned(["y"])},
    ),
    Mode(
        ncd.Change,
        "label",
        beside(ncd.Smoking(0.5), DRUG),
        {"factor": "smoking", "to": "current"},
        {"factor": Refused("smokes"), "to": "former", "reads": Warned(["drug"])}
        | dict.fromkeys(("multiply", "add", "at_least", "at_most"), Refused(1))
        | WHO,
    ),
    Mode(
        ncd.Prevention,
        "plain",
        beside(DRUG, FIRST, TREATABLE),
        {"disease": "ill", "incidence": 0.3},
        {
            "disease": "first",
            "incidence": 2,
            "fatality": 2,
            "progression": 2,
            "diagnosis": 2,
            "remission": 2,
        }
        | WHO,
    ),
    Mode(
        ncd.HeldAt,
        "plain",
        beside(X, Y),
        {"year": 2000},
        {
            "year": 2001,
            "end": 2001,
            "factors": ["x"],
            "name": Same("another", why="it tells two apart"),
        },
    ),
    Mode(
        ncd.Scaling,
        "plain",
        beside(TREATABLE),
        {"incidence": {"ill": 1}, "fatality": {"ill": 1}},
        {"incidence": {"ill": 2}, "fatality": {"ill": 2}},
    ),
    Mode(
        ncd.ImpactNCD,
        "plain",
        lambda japan: lambda: jax.tree.leaves(japan.components),
        {"folder": Japan(1000)},
        # With as many at each age, the oldest weigh too much for remission to close the gap.
        {"folder": Japan(2000), "fill": "linear", "consistent": Warned(True)},
    ),
    Mode(
        ncd.GBDDisease,
        "plain",
        beside(DRUG),
        {"name": "ill", "path": Export(1.5)},
        {
            "name": "another",
            "path": Export(20),
            "cause": Refused("Stroke"),
            "location": Refused("Elsewhere"),
            "solve": Change("incidence", {"path": Export(20)}),
            "risks": Change([RelativeRisk("drug", 9)], {"path": Export(20)}),
        },
    ),
    Mode(ncd.Survival, "plain", beside(FIRST), {"years": 2}, {"years": 3}),
    Mode(ncd.Histories, "plain", beside(X, Y), {}, {"share": 0.5, "columns": ["x"]}),
    Mode(
        ncd.Burden,
        "plain",
        lambda found: lambda: found.counts,
        {"runs": {"baseline": series().sel(age=slice(90))}},
        {
            "runs": {"baseline": series(0.2)},
            "population": Tabulated(np.full((2, AGES.size), 7), sex=SEXES, age=AGES),
            "standard": Tabulated([5, 1], age=[30, 90]),
            "oldest": Change("leave", {"standard": Tabulated([5, 1, 1], age=[30, 90, 95])}),
        },
    ),
    Mode(
        ncd.Utilities,
        "plain",
        lambda utilities: functools.partial(burden().qalys, utilities),
        {},
        {"base": 0.9, "diseases": {"chd": -0.1}},
    ),
    Mode(
        ncd.Cost,
        "each",
        lambda cost: lambda: burden().costs([cost]),
        {"disease": "chd", "each": 5},
        {"each": 6, "total": Refused(9), "year": Refused(2020), "shares": Refused(1)}
        | COSTED
        | {"band": Warned(5)},
    ),
    Mode(
        ncd.Cost,
        "total",
        lambda cost: lambda: burden().costs([cost], ["year", "age"], band=1),
        {"disease": "chd", "total": 1e6, "year": 2020, "shares": Tabulated(AGES**2, age=AGES)},
        {"each": Refused(6), "total": 9, "year": Refused(2030), "shares": None, "band": 5} | COSTED,
    ),
]
