"""Every form of `among` and of a moment, in every public class that takes one."""

import datetime
import inspect

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import core, days, demography, ncd, plugins, years
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim.core._base.pytree import are_equal
from tests.mosquito.making import ross

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PUBLIC = {
    getattr(package, name)
    for package in (js, core, demography, ep, mq, ncd, plugins)
    for name in package.__all__
}
TIMES = ("start", "end", "at")


def keywords(kind):
    """Those of its arguments that choose people or take a moment."""
    given = inspect.signature(kind).parameters
    is_moment = ("When", "Trigger", "At").__contains__
    moments = (n for n in given if any(map(is_moment, str(given[n].annotation).split())))
    return {*moments, *given.keys() & {"among"}}


def taking(*names):
    classes = (kind for kind in PUBLIC if inspect.isclass(kind) and issubclass(kind, js.kit.Made))
    return sorted((kind for kind in classes if keywords(kind) & set(names)), key=str)


def yearly(rate):
    return js.Rate(rate, per="year")


def epidemic(*parts):
    usual = ep.SIR(recovery=yearly(0.5)), ep.Transmission(ep.Mixing(yearly(0.7)))
    columns = [js.Column("sbp", float), js.kit.people.SEX]
    return js.Model(*usual, plugins.Resource("kits", 50), *parts, step=years(1), columns=columns)


def malaria(*parts, humans=None):
    humans = humans or mq.Individuals(prevalence=0.5)
    columns = [js.Column("sbp", float), js.kit.people.SEX]
    usual = mq.Landscape(["a", "b"]), mq.AquaticTrace(50), ross(), mq.Bloodmeal(), humans
    return js.Model(*usual, *parts, step=days(1), unit="day", columns=columns)


def falciparum(*parts):
    return malaria(*parts, mq.Travel(js.Rate(0.1, per="day")), humans=mq.Falciparum())


def chronic(*parts):
    trend = ncd.Tabulated([130, 150], year=[2020, 2030], fill="linear")
    sbp, risk = (
        ncd.RiskFactor("sbp", ncd.Normal(trend, 15)),
        ncd.RelativeRisk("sbp", 1.5, above=140),
    )
    disease = ncd.ChronicDisease("chd", yearly(0.1), risks=[risk])
    return js.Model(ncd.Lifecourse((30, 99), sample=32), sbp, disease, *parts, step=years(1))


# By class: the model that it goes into, and its other arguments.
USES = {
    ep.Vaccination: (epidemic, [0.5], {}),
    ep.Treatment: (epidemic, [], {"among": {"state": "I"}, "effects": {"I->R": 2}}),
    ep.Testing: (epidemic, [yearly(1)], {}),
    ep.InitialCases: (epidemic, [20], {}),
    ep.ImportedCases: (epidemic, [3], {}),
    ep.Policy: (epidemic, ["brake"], {"lasts": years(0.5), "scales": {"mixing": 0.5}}),
    ep.ContactTracing: (epidemic, [{"state": "R"}, 0.5], {"lasts": years(1)}),
    ep.Partnerships: (epidemic, [yearly(0.5), years(2)], {}),
    plugins.Allocation: (epidemic, ["kits"], {}),
    plugins.Supply: (epidemic, ["kits", 5], {}),
    plugins.Count: (epidemic, ["count"], {}),
    plugins.Total: (epidemic, ["total", "sbp"], {}),
    plugins.EventRate: (
        epidemic,
        ["rate", core.Changed],
        {"per": "year", "match": {"name": "state"}},
    ),
    plugins.Partition: (epidemic, ["part"], {}),
    mq.BedNets: (malaria, [0.5], {"retention": days(30)}),
    mq.IndoorSpraying: (malaria, [0.5], {"killed": 0.5, "decay": days(30), "indoors": 1}),
    mq.LarvalControl: (malaria, [0.5], {"lasts": days(1)}),
    mq.MassTreatment: (malaria, [0.5], {}),
    mq.Survey: (malaria, [0.5], {}),
    mq.Chemoprevention: (falciparum, [0.5], {"at": days(1), "cycles": 1, "among": None}),
    mq.CaseTreatment: (falciparum, [0.5], {}),
    mq.Vaccine: (falciparum, [0.5], {"coverage": 0.5, "among": None}),
    ncd.Change: (chronic, ["sbp"], {"add": -10}),
    ncd.Prevention: (chronic, ["chd"], {"incidence": 0.5}),
    ncd.HeldAt: (chronic, [], {}),
    ncd.Cost: (None, ["chd", 10], {}),
}
DAILY = malaria, falciparum
PLACES = {mq.BedNets: "patch", mq.IndoorSpraying: "patch", mq.LarvalControl: "habitat"}


def made(kind, **given):
    _, args, usual = USES[kind]
    return kind(*args, **usual | given)


def test_no_class_is_left_out():
    assert set(taking("among", *TIMES)) == set(USES)


@pytest.mark.parametrize("kind", USES, ids=lambda kind: kind.__name__)
def test_each_keyword_is_taken_or_refused_with_a_remedy(kind):
    names = {"among", "start", "end", "every", "at", "coverage"}
    assert set(kind.not_taken) & names == names - set(inspect.signature(kind).parameters)
    for name, remedy in kind.not_taken.items():
        with pytest.raises(js.InputError, match=name) as refusal:
            made(kind, **{name: 1})
        assert refusal.value.remedy == remedy


# The first of each is the plain form.
OF_PEOPLE = {
    "age": [
        [">= 65", "> 64", "65+", "65 and over", ["65-79", "80+"], (">=", years(65)), "!= 0-64"],
        ["0-64", "< 65", "<= 64", "under 65", range(65), "<= 779 months", "[0, 65)", "!= 65+"],
        ["40-49", "40 to 49 years", ["40-44", "45-49"], np.arange(40, 50), ["< 50", "!= 0-39"]],
    ],
    "sex": [["female", ["female"], "Female", "== female", "!= male", np.array(["female"])]],
    "sbp": [[">= 140", ">=140.0", (">=", 140), [">=", 140], "\u2265 140", "140+"]],
}


@pytest.mark.parametrize("kind", taking("among"), ids=lambda kind: kind.__name__)
def test_every_form_of_among_gives_the_plain_forms_model(kind):
    """Models with the same structure and leaves run the same program on the same numbers."""
    places = {PLACES.get(kind, "stratum"): [["b", ["b"], "!= a", "== B"]]}
    forms = places if kind in PLACES else OF_PEOPLE | (places if USES[kind][0] in DAILY else {})
    when = {"at": days(1)} if USES[kind][0] is malaria else {}
    seen = []
    for name, groups in forms.items():
        for plain, *others in groups:
            models = [USES[kind][0](made(kind, among={name: f}, **when)) for f in (plain, *others)]
            for form, model in zip(others, models[1:], strict=True):
                assert are_equal(model, models[0]), (name, form)
            assert not any(are_equal(models[0], other) for other in seen)
            seen.append(models[0])


def in_years(year):
    day = f"{year}-01-01"
    return [js.Date(year), year, years(year - 2020), day, *as_objects(day)]


def in_days(count):
    day = f"2020-01-{count + 1:02d}"
    return [days(count), datetime.timedelta(count), js.weeks(count / 7), day, *as_objects(day)]


def as_objects(day):
    return datetime.date.fromisoformat(day), np.datetime64(day), pd.Timestamp(day), js.Date(day)


RANDOM = np.random.default_rng(1)
PEOPLE = {"age": RANDOM.uniform(30, 90, 600), "sex": RANDOM.integers(0, 2, 600)}
RUNS = {  # the people, the length, the start, and how moments and intervals are given
    epidemic: (PEOPLE | {"sbp": RANDOM.normal(130, 15, 600)}, years(9), 2020),
    malaria: (PEOPLE | {"sbp": np.zeros(600), "home": ["a", "b"] * 300}, days(9), "2020-01-01"),
    chronic: (PEOPLE, years(9), 2020),
}
RUNS[falciparum] = RUNS[malaria]


def timed(field, at, start, end):
    """A model with every class of a field that takes a moment, and the result of its run."""
    given = {"at": at, "start": start, "end": end, "year": start}
    given["every"] = days(2) if field in DAILY else years(2)
    kinds = [kind for kind in taking(*TIMES) if USES[kind][0] is field]
    own = [
        {n: given[n] for n in inspect.signature(kind).parameters if n in given} for kind in kinds
    ]
    model = field(*(made(kind, **times) for kind, times in zip(kinds, own, strict=True)))
    people, duration, first = RUNS[field]
    return js.simulate(model, people, duration, start=first, seed=1).series


@pytest.mark.slow
@pytest.mark.parametrize(
    "field",
    [pytest.param(field, marks=[pytest.mark.exhaustive] * (field is falciparum)) for field in RUNS],
)
def test_every_form_of_a_moment_gives_the_plain_forms_numbers(field):
    def forms(count):
        return in_days(count) if field in DAILY else in_years(2020 + count)

    plain, *others = (
        timed(field, *moments) for moments in zip(*map(forms, (1, 2, 6)), strict=True)
    )
    assert all(plain.equals(other) for other in others)
    for counts in ((2, 2, 6), (1, 4, 6), (1, 2, 7)):
        assert not plain.equals(timed(field, *(forms(count)[0] for count in counts)))


@pytest.mark.slow
def test_ages_and_rounds_are_the_same_people_and_years_as_elsewhere():
    """A chronic-disease change, a condition, a count and a cost, against the people table."""
    born = ncd.RiskFactor("mark", ncd.Normal(0, 1e-6))
    enough = js.Threshold("new_cases", over=years(1), at_least=1)
    rounds = {"start": enough, "every": years(3), "end": 2025}
    model = chronic(
        born,
        ncd.Change("mark", to=1, among={"age": "> 64"}, **rounds),
        ncd.Condition("marked", {"mark": "0.5 to <2"}, lasts=False),
        ncd.Condition("young", {"age": "<= 64"}, lasts=False),
    )
    series = js.simulate(model, PEOPLE, years(9), start=2020, seed=1).series
    cases = series["case_years"].sum(["sex", "age"]).isel(time=slice(1, None))
    old = [int((PEOPLE["age"] + year >= 65).sum()) for year in range(9)]
    assert list(cases.sel(disease="young")) == [600 - count for count in old]
    assert list(cases.sel(disease="marked")) == [old[k] * (k in (1, 4)) for k in range(9)]


@pytest.mark.slow
def test_a_cost_is_borne_in_its_years_in_every_form():
    burden = ncd.compare(chronic(), PEOPLE, (2020, 2028))

    def costs(**when):
        amounts = burden.costs(ncd.Cost(None, 1, **when))
        return amounts.sum([axis for axis in amounts.dims if axis != "year"]).values

    for start, end in zip(in_years(2022), in_years(2027), strict=True):
        assert list(np.flatnonzero(costs(start=start, end=end, every=years(2)))) == [2, 4, 6]
    assert list(np.flatnonzero(costs(at=[2021, years(5)]))) == [1, 5]


@pytest.mark.slow
def test_mosquito_rounds_wait_for_a_threshold_and_reach_only_the_chosen():
    surveyed = js.Threshold("survey", over=days(2), at_least=1)
    among = {"age": "< 50", "home": "!= a"}
    model = malaria(
        mq.Survey(1.0, among=among, start=days(3)),
        mq.Survey(1.0, among={"age": "50+", "stratum": "b"}, name="rest"),
        mq.MassTreatment(1.0, among=among, start=surveyed),
        mq.LarvalControl(0.2, coverage=0.5, among={"habitat": "a"}, start=surveyed, end=days(7)),
    )
    people = RUNS[malaria][0]
    series = js.simulate(model, people, days(9), seed=1).series
    ages = PEOPLE["age"][1::2, None] + np.arange(9) / 365.25
    tests = series["survey"].sum(["truth", "result"])
    assert not tests.sel(stratum="a").any()
    assert list(tests.sel(stratum="b"))[1:] == list((ages < 50).sum(0) * (np.arange(9) >= 3))
    found = series[["survey", "rest"]].sel(stratum="b", truth="infected").sum("result")
    assert found["survey"][4] > 20
    assert found["survey"][5] == 0
    assert found["rest"][5] > 0.9 * found["rest"][4] > 20
    emerged = series["emergents"].isel(time=slice(1, None))
    np.testing.assert_allclose(emerged.sel(habitat="a"), [50] * 4 + [30] * 3 + [50] * 2)
    np.testing.assert_allclose(emerged.sel(habitat="b"), 50)
