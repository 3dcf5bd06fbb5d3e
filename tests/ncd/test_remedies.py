"""Each faulty call is refused or warned of, and following the advice then works."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.core._run.segments import check_spans
from jaxsim.ncd import Change, Condition, Cost, RelativeRisk, RiskFactor, Tabulated, Utilities
from jaxsim.ncd._policy.reach import Intervention
from jaxsim.ncd._tables.compiled import numbers
from tests.ncd.burden.test_burden import AGES, series
from tests.ncd.making import SEXES, Alike, model_of, scenario_model, yearly
from tests.ncd.synthpop.test_survey import records

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SBP, DRUG = RiskFactor("sbp", ncd.Normal(130, 15)), RiskFactor("drug", ncd.Binary(0.2))
FALLING = RiskFactor("ldl", ncd.Normal(Tabulated([4, 3], year=[2020, 2030], fill="linear"), 1))
WORK = js.Column("work", labels=("exposed", "spared"))
BURDEN = ncd.Burden({"baseline": series(), "policy": series(ill=80)})
RECORDS = records(600).drop(columns="weight")


def checked(*parts, scenario=()):
    """Everything that precedes a run from 2020 to 2024, of ages 50 to 59."""
    model = js.Model(ncd.Lifecourse((50, 59)), *parts, step=js.years(1), columns=[WORK])
    model = scenario_model(model, {"policy": scenario}, "policy")
    for part in model.components_of(Intervention):
        part._check_use(model, range(2020, 2025))
    check_spans([(model, 5)], 2020 * 365.25)
    return model


def disease(*risks, **options):
    return ncd.ChronicDisease("chd", yearly(0.01), risks=risks, **options)


def slope(rr, step, ideal, **options):
    risk = RelativeRisk("sbp", rr, form="log_linear", step=step, ideal=ideal, **options)
    return checked(SBP, disease(risk))


def by_level(exposure, form, levels):
    risk = RelativeRisk(exposure, Tabulated([2] * len(levels), level=levels), form=form)
    return checked(SBP, disease(risk))


def policy(*interventions):
    return checked(SBP, DRUG, FALLING, disease(), scenario=interventions)


def counts(**axes):
    axes = {"sex": SEXES, "age": range(50, 60)} | axes
    return ncd.Population(Tabulated(np.ones([len(own) for own in axes.values()]), **axes))


def without_deaths():
    return ncd.Burden(series().assign(disease_deaths=lambda own: 0 * own["disease_deaths"]))


BY_WORK = Tabulated([2, 1], level=["exposed", "spared"])
BY_SMOKING = Tabulated([120, 122, 125], smoking=["never", "former", "current"])
YEARS_OLD = ncd.Derived("years_old", lambda lives: lives.age, [])
STAGES = [ncd.Stage("mild", yearly(0.1), prevalent_share=1), ncd.Stage("severe")]
FATAL = [ncd.Subtype("only", 1, fatality=yearly(0.1))]
SEVERAL = Tabulated([1, 2], age=[50, 55])

# A function, the value that is at fault, what is said of it, and the value that is advised.
REFUSED = [
    (lambda y: policy(Change("sbp", add=-3, start=y)), 2030, "2030 is after.*2020-2024", 2024),
    (lambda y: policy(Change("sbp", add=-3, end=y)), 5, "5 is before.*calendar year", 2020),
    (lambda a: policy(Change("sbp", add=-3, ages=a)), (70, 80), "nobody.*Widen", (59, 80)),
    (lambda a: policy(Change("sbp", add=-3, ages=a)), range(50, 55), r"\(40, 74\)", (50, 54)),
    (lambda y: policy(ncd.HeldAt(y)), 2024, "no year after 2024", 2023),
    (lambda f: policy(ncd.HeldAt(2020, f)), ["sbp"], "none of them has a trend", ["ldl"]),
    (lambda o: policy(Change("drug", **o)), {"to": 0.5}, "`coverage`", {"to": 1, "coverage": 0.5}),
    (lambda e: Change("sbp", at_least=e[0], at_most=e[1]), (150, 110), "Swap", (110, 150)),
    (lambda t: policy(Change("ldl", add=-1, among=t)), {"sbp": "< 14"}, "nobody", {"sbp": "< 140"}),
    (lambda t: policy(Change("ldl", add=-1, among=t)), {"sex": True}, "male", {"sex": "female"}),
    (lambda t: policy(Change("ldl", add=-1, among=t)), {"drug": 2}, "never be 2", {"drug": True}),
    (lambda t: policy(Change("ldl", add=-1, among=t)), {"drug": []}, "no test", {"drug": [1]}),
    (
        lambda o: policy(Change("sbp", add=-1, **o)),
        {"among": {"age": (55, 59)}},
        "'55-59' for a range",
        {"among": {"age": "55-59"}},
    ),
    (
        lambda name: checked(YEARS_OLD, disease(RelativeRisk(name, 2, above=55))),
        "age",
        r"Derived\('years_old', lambda lives: lives.age, \[\]\)",
        "years_old",
    ),
    (lambda t: checked(SBP, Condition("htn", {"sbp": t})), ">= 1400", "40 to 220", ">= 140"),
    (lambda t: checked(DRUG, Condition("on", {"drug": t})), "> 1", "nobody can have", "> 0"),
    (lambda x: checked(SBP, disease(RelativeRisk("sbp", 2, above=x))), 1400, "above", 140),
    (lambda o: checked(SBP, disease(RelativeRisk("sbp", 2, **o))), {}, "`above`", {"above": 140}),
    (lambda e: checked(SBP, ncd.Banded("grade", "sbp", e)), [14, 16], "same unit", [140, 160]),
    (lambda ci: RelativeRisk("sbp", 2, ci=ci), (1.5, 2.7), "just one", 2.7),
    (lambda low: ncd.BoxCox(5.5, 0.1, low=low), 20, "hardly any", 2),
    (
        lambda d: checked(SBP, DRUG, ncd.Treated("t", "sbp", d, lowers_by=9)),
        "sbp",
        "Binary",
        "drug",
    ),
    (lambda s: ncd.Medication("drug", yearly(0.1), share=s), None, "share", 0.2),
    (lambda e: ncd.OtherDeaths(yearly(0.1), all_causes=e), "no", "True or False", False),
    (lambda n: counts(**{n: [2020, 2021]}), "Year", "would be summed", "year"),
    (
        lambda d: ncd.OtherDeaths(ncd.Uncertain(yearly(0.5), 0, 3, distribution=d)),
        "beta",
        "'uniform'",
        "uniform",
    ),
    (lambda y: BURDEN.costs([Cost("chd", 1, start=y)]), 2030, "last year, 2022", 2022),
    (lambda d: BURDEN.costs([Cost(d, 1)]), "cdh", "'chd'", "chd"),
    (lambda s: BURDEN.costs([Cost(each=1, scenario=s)]), "polcy", "'policy'", "policy"),
    (lambda per: without_deaths().costs([Cost("chd", 1, per=per)]), "death", "die of", "new case"),
    (lambda c: BURDEN.costs(c), [2000], "list of Cost", iter([Cost("chd", 2000)])),
    (lambda x: BURDEN.qalys(Utilities(0.9, {"chd": x})), 0.8, "subtract `base`", -0.1),
    (lambda y: BURDEN.qalys(Utilities(), discount=0.03, base_year=y), 2030, "nothing would", 2020),
    (
        lambda w: BURDEN.cost_effectiveness(Utilities(), Cost(each=1), w),
        np.nan,
        "0 or more",
        [0, 9],
    ),
    (lambda p: ncd.interval(BURDEN.total("deaths"), p), [5, 950], "0 to 100", [5, 95]),
    (lambda r: ncd.Burden(r), [series()], "'baseline'", {"baseline": series()}),
    (lambda w: ncd.SurveyFactors(RECORDS, ["ill"], weight=w), "weight", "weight=None", None),
    (lambda m: ncd.ipf(m), pd.DataFrame({"age": [50], "n": [1]}), "no list", [SEVERAL]),
]
WARNED = [
    (lambda r: ncd.ChronicDisease("ihd", yearly(r)), 450, "'ihd'.*450 a year.*100,000", 450e-5),
    (lambda p: ncd.ChronicDisease("ihd", js.Probability(0.02, per=p)), "day", "period", "year"),
    (lambda r: ncd.OtherDeaths(yearly(r, age=[50, 100])), [2, 3], "age=50", [0.002, 3]),
    (lambda r: disease(fatality=yearly(r)), 30, "fatality.*per cent", 0.3),
    (lambda r: ncd.Stage("mild", yearly(r)), 30, "progression", 0.3),
    (lambda r: ncd.Smoking(0.3, quit=yearly(r)), 5, "quit", 0.05),
    (lambda r: ncd.Medication("drug", yearly(r), share=0), 5, "start", 0.05),
    (lambda x: slope(0.9, 10, 0, limits=x), None, r"'sbp' is above.*limits=\(0, 20\)", (0, 20)),
    (lambda x: slope(1.5, 10, 400, limits=x), None, r"'sbp' is below.*\(1, 20\)", (1, 20)),
    (lambda x: by_level("sbp", "dose", x), [14, 18], "far from all of its levels", [140, 180]),
    (
        lambda x: by_level("work", "category", x),
        ["exposed", "spared", "heavy"],
        "'heavy' has no effect",
        ["exposed", "spared"],
    ),
    (lambda step: slope(1.8, step, 115), 1, "held at 20.*`step`", 20),
    (
        lambda o: checked(disease(RelativeRisk("work", **o))),
        {"rr": 2},
        "true for all but 'exposed'.*form='category'",
        {"rr": BY_WORK, "form": "category"},
    ),
    (
        lambda o: checked(ncd.Smoking(0.3), RiskFactor("sbp", ncd.Normal(o[0], 9), effects=o[1])),
        (120, {"smoking": 5}),
        "2 for current.*table vary by 'smoking'",
        (BY_SMOKING, None),
    ),
    (lambda t: checked(SBP, Condition("htn", {"sbp": t})), ">= 14", "everyone passes", ">= 140"),
    (lambda y: checked(SBP, Change("sbp", add=-3, start=y)), 2030, "2030 is after", 2024),
    (lambda x: Change("sbp", multiply=x), -0.1, "write 0.9", 0.9),
    (lambda x: ncd.Prevention("chd", incidence=x), 70, "such as 0.7", 0.7),
    (lambda s: ncd.BoxCox(135, s), 18, "Divide", 18 / 135),
    (lambda t: ncd.BoxCox(135, 0.1, tau=t, family="power"), None, "`tau`", 1.5),
    (lambda p: RiskFactor("x", ncd.Normal(0, 1), lasting=0.5, persistence=p), 1, "below 1", 0.9),
    (lambda o: ncd.Treated("t", "sbp", "drug", **o), {}, "`lowers_by`", {"lowers_by": 9}),
    (lambda p: disease(stages=STAGES, prevalence=p), None, "without prevalence", 0.1),
    (lambda f: disease(subtypes=FATAL, fatality=f), yearly(0.2), "has its own", None),
    (lambda r: counts(region=r), ["North", "Total"], "totals", ["North", "South"]),
    (lambda a: counts(age=a), [50, 51, 999], "age=999", [50, 51]),
    (
        lambda y: checked(RiskFactor("x", ncd.Binary(Tabulated([0, 1], year=y, fill="linear")))),
        [0, 10],
        "for 0-10, and the run for 2020-2024",
        [2020, 2030],
    ),
    (lambda x: BURDEN.qalys(Utilities(x)), 90, "not per cent", 0.9),
    (lambda x: BURDEN.qalys(Utilities(), discount=x), 1, "0.03 for 3%", 0.01),
    (lambda p: ncd.interval(BURDEN.total("deaths"), p), [0.025, 0.975], "2.5, 97.5", [2.5, 97.5]),
    (
        lambda n: ncd.Burden(dict.fromkeys(n, series())),
        ["a", "baseline"],
        "first",
        ["baseline", "a"],
    ),
    (
        lambda p: ncd.Burden(series(), population=p),
        1e6,
        "every sex gets the whole",
        Tabulated(np.ones((2, AGES.size)), sex=SEXES, age=AGES),
    ),
]


@pytest.mark.parametrize(
    ("kind", "call", "faulty", "text", "advised"),
    [(InputError, *row) for row in REFUSED] + [(UserWarning, *row) for row in WARNED],
    ids=[row[2] for row in REFUSED + WARNED],
)
def test_advice_works(kind, call, faulty, text, advised):
    with pytest.raises(kind, match=text):
        call(faulty)
    call(advised)


def test_a_limit_that_only_a_scenario_reaches_is_let_pass():
    checked(SBP, Condition("crisis", {"sbp": ">= 250"}), scenario=Change("sbp", add=100))


def followed(use, table):
    """What `use` gives once the table has every filling rule that it advises."""
    for _ in range(3):
        try:
            return use(table)
        except InputError as error:
            [(axis, rule)] = re.findall(r"fill=\{'(\w+)': '(\w+)'\}", str(error))
            table = Tabulated(table, fill={axis: rule})
    raise AssertionError("the advice does not end")


def at_each_age(table):
    """[ages] a woman's value in 2022."""
    own = numbers(table, "table")
    own.check(model_of(), range(50, 60), range(2020, 2025))
    return [own.of(Alike(1, age, 1, 2022)).item() for age in range(50, 60)]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (SEVERAL, [1] * 5 + [2] * 5),
        (Tabulated([1], age=[45]), [1] * 10),
        (Tabulated([1, 2, 3, 4], age=[50, 51, 52, 55]), [1, 2, 3, 3, 3] + [4] * 5),
        (Tabulated(range(8), age=range(51, 59)), [0, *range(8), 7]),
        (Tabulated([[1, 2], [6, 7]], year=[2020, 2025], age=[50, 55]), [3] * 5 + [4] * 5),
        (Tabulated([[1, 2]], sex=["male"], age=[50, 55]), [1] * 5 + [2] * 5),
    ],
)
def test_the_advised_filling_shifts_no_band(table, expected):
    assert followed(at_each_age, table) == expected


def test_the_advised_filling_neither_copies_counts_nor_shifts_a_costs_bands():
    rows = pd.DataFrame({"sex": SEXES * 2, "age": [50, 50, 55, 55], "people": [10, 10, 5, 5]})
    model = followed(lambda table: checked(ncd.Population(table)), rows)
    assert model.plugin("population")._by_cell([2020])[0, 0].values.tolist() == [2] * 5 + [1] * 5
    bands = xr.DataArray([1, 3], {"age": [30, 65]})
    found = followed(lambda table: BURDEN.costs([Cost(each=table)], "age", band=35), bands)
    np.testing.assert_allclose(found[0, 0, 0], np.array([1, 3]) * 35 * 2 * 3 * 1000)


@pytest.mark.parametrize(
    "make",
    [
        lambda: at_each_age(Tabulated([1, 2], age=[55, 60])),
        lambda: at_each_age(Tabulated([1, 2], age=[55, 60], fill="previous")),
        lambda: checked(counts(age=range(50, 58))),
        lambda: checked(counts(sex=["male"])),
    ],
)
def test_no_filling_is_advised_where_it_would_invent_a_band_or_people(make):
    with pytest.raises(InputError, match="missing") as said:
        make()
    assert "fill" not in str(said.value)


def test_the_nearest_age_is_warned_of_for_bands_and_not_for_their_midpoints():
    with pytest.raises(UserWarning, match=r"gives age 54 the value of 55.*'previous'"):
        at_each_age(Tabulated(SEVERAL, fill="nearest"))
    assert at_each_age(Tabulated([1, 2], age=[52, 57], fill="nearest")) == [1] * 5 + [2] * 5
