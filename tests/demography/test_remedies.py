"""Each message's advice works when it is followed, and then nothing more is said."""

import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim import demography as dm
from jaxsim import months, years
from jaxsim.data.wpp import _file
from jaxsim.demography import kin, rates, rsocsim
from jaxsim.demography._shared.plausibility import by_year_of_age, too_deadly
from jaxsim.demography.socsim import Study
from tests.support import REFERENCE, shared

pytestmark = pytest.mark.filterwarnings("error")
SEXES = ["male", "female"]
KOREA = rates.Country("South Korea")
DEATHS = KOREA.death_rates().sel(year=2020, drop=True)
BIRTHS = KOREA.birth_rates().sel(year=2000, drop=True)
OPOP = rsocsim.read_opop(fn=REFERENCE / "written_by_rsocsim/result.opop")
OMAR = rsocsim.read_omar(fn=REFERENCE / "written_by_rsocsim/result.omar")
LAST = int(OPOP[["dob", "dod"]].max().max())
FATHERS = {"limits": (years(-2), years(8))}


def yearly(values, **axes):
    return js.Rate(values, per="year", **axes)


def model(*parts, **options):
    return js.Model(*parts, **{"step": months(1)} | options)


def per(table):
    return lambda period: js.Rate(table, per=period)


def arrivals(number, oldest=0):
    return dm.Immigration(yearly([[number, oldest]] * 2, sex=SEXES, age=[20, 40]))


def housing(founders):
    arrivals(2000).prepare({"people": {"death": np.full(founders + 1, np.nan)}})


def lives(**options):
    return kin.Genealogy(OPOP, **options)


def fertility(**options):
    return dm.Fertility(yearly(BIRTHS), **options)


def by_sex(men, women):
    return yearly([men, women], sex=SEXES)


MOVES = yearly([[0.1]], group=[1], to=[2])
BY_STATUS = yearly([0.1] * 4, status=["single", "divorced", "widowed", "married"])
IN_MONTHS = DEATHS.assign_coords(age=DEATHS["age"] * 12)

# The text, a call, what it is wrongly given, and what the text advises.
WARNED = [
    ("per 1,000", lambda k: dm.Mortality(yearly(DEATHS * k)), 1000, 1),
    ("per 1,000", lambda k: dm.Mortality(yearly(DEATHS * k)), 100, 1),
    ("per 100,000", lambda x: dm.Mortality(yearly([0, x], age=[0, 60])), 450, 450e-5),
    ("per 1,000", lambda x: dm.Mortality(yearly(x)), 8, 0.008),
    ("per='year'", lambda p: dm.Mortality(per(DEATHS)(p)), "month", "year"),
    ("per='year'", lambda p: dm.Mortality(js.Probability(DEATHS, per=p)), "day", "year"),
    ("per='year'", lambda p: dm.Mortality(js.Gompertz(per(5e-5)(p), 0.09)), "month", "year"),
    ("divide them by 12", lambda t: dm.Mortality(yearly(t)), IN_MONTHS, DEATHS),
    ("per 1,000", lambda k: dm.Fertility(yearly(BIRTHS * k)), 1000, 1),
    ("per='year'", lambda p: dm.Fertility(per(BIRTHS)(p)), "month", "year"),
    ("months", lambda a: dm.Fertility(yearly([0.1, 0], age=a)), [180, 540], [15, 45]),
    ("per 1,000", lambda x: dm.Unions(yearly([x, 0], age=[18, 50])), 60, 0.06),
    ("per='year'", lambda p: dm.Unions(js.Rate([0.15, 0], per=p, age=[18, 50])), "month", "year"),
    ("per 1,000", lambda x: dm.Unions(divorce=yearly(x)), 9, 0.009),
    ("`duration`", lambda d: dm.Unions(divorce=yearly([0.1, 0], duration=d)), [0, 120], [0, 10]),
    ("per 1,000", lambda x: dm.Moves(yearly([[x]], group=[1], to=[2])), 20, 0.02),
    ("counts by the people", lambda x: dm.Emigration(yearly(x)), 300, 0.003),
    ("multiply them by the people", arrivals, 0.002, 20),
    ("Scale", housing, 1000, 100_000),
    ("months", lambda a: dm.Cohabitation([0.7, 0.3], age=a), [0, 360], [0, 30]),
    (
        "Add a row of 0",
        lambda t: dm.AgeStructure([t[0]] * 2, sex=SEXES, age=t[1]),
        ([8, 2], [0, 65]),
        ([8, 2, 0], [0, 65, 95]),
    ),
    ("per 1,000", lambda k: rates.life_expectancy(DEATHS * k), 1000, 1),
    ("per 1,000", lambda k: rates.total_fertility(BIRTHS * k), 1000, 1),
    ("months", rates.life_table, IN_MONTHS, DEATHS),
    ("months", lambda a: kin.census(lives(), lives().end, a), [0, 216], [0, 18]),
    (r"limits=\(years\(-2\), years\(8\)\)", lambda o: dm.RandomFathers(**o), {}, FATHERS),
    ("Add Fertility", lambda more: model(dm.RandomFathers(**FATHERS), *more), [], [fertility()]),
    ("Add Fertility", lambda more: model(dm.GroupInheritance(2), *more), [], [fertility()]),
    (
        "Add Unions or RandomFathers",
        lambda more: model(fertility(), dm.GroupInheritance("from_father"), *more),
        [],
        [dm.RandomFathers(**FATHERS)],
    ),
    ("`min_interval`", lambda x: fertility(compensate=False, min_interval=x), None, months(9)),
    ("Leave them out", dm.Fertility, by_sex(0.1, 0.2), yearly([0.2], sex=["female"])),
    ("queues=1", lambda q: dm.Unions(at_childbirth=True, queues=q), 2, 1),
    ("queues=1", lambda q: dm.Unions(by_sex(0, 0.1), queues=q), 2, 1),
    ("queues=2", lambda q: dm.Unions(by_sex(0.2, 0.1), queues=q), 1, 2),
    ("women rates too", lambda x: dm.Unions(by_sex(0.1, x)), 0, 0.1),
    ("`marriage`", lambda m: dm.Unions(m, sample_size=5), None, yearly(0.1)),
    ("more `groups`", lambda g: dm.Unions(yearly(0.1), endogamy=0.9, groups=g), 1, 2),
    (
        "Widen",
        lambda top: dm.Preference(years(12), limits=(years(0), years(top))),
        10,
        20,
    ),
    (
        "exact=True",
        lambda exact: rsocsim.estimate_fertility_rates(OPOP, 2020, 1700, 2020, exact=exact),
        False,
        True,
    ),
    (
        "not as a year",
        lambda last: kin.Genealogy(pd.concat([OPOP, FOUNDERS]), last_month=last),
        LAST + 500,
        LAST,
    ),
]
FOUNDERS = OPOP.iloc[[0] * 1000].assign(pid=np.arange(1000) + 10**6, dod=0, mom=0, pop=0)
REFUSED = [
    ("age 0", lambda a: dm.Mortality(yearly([0, 0.1], age=a)), [20, 50], [0, 50]),
    (
        "not per 100,000",
        lambda x: dm.Mortality(yearly(DEATHS), net_of=yearly([0, x], age=[0, 60])),
        45,
        45e-5,
    ),
    ("row of 0", lambda x: dm.Fertility(yearly([0.1, x], age=[15, 45])), 0.1, 0),
    (r"min_interval=months\(9\)", lambda x: fertility(min_interval=x), js.days(270), months(9)),
    (
        "compensate=False .* fewer are born",
        lambda c: dm.Fertility(yearly(0.1), min_interval=months(9), compensate=c),
        True,
        False,
    ),
    ("InheritedFertility", lambda x: fertility(fmult=x), 0.3, dm.InheritedFertility()),
    ("Cohabitation", lambda x: dm.Unions(yearly(0.1), cohabitation=x), 0.3, dm.Cohabitation(0.3)),
    ("Cohabitation.*from 0 to 1", dm.Cohabitation, 30, 0.3),
    ("Pass `groups`", lambda g: dm.Unions(yearly(0.1), endogamy=0.9, groups=g), None, 2),
    ("min_husband_age", lambda x: dm.Unions(yearly(0.1), min_husband_age=x), 18, years(18)),
    ("smallest and the largest", lambda x: dm.RandomFathers(limits=x), years(8), FATHERS["limits"]),
    (
        r"polygamy=True and use Model\(whole_steps=True\)",
        lambda on: model(dm.Unions(BY_STATUS, polygamy=on), whole_steps=on),
        False,
        True,
    ),
    (r"step=months\(1\)", lambda s: model(dm.Unions(yearly(0.1)), step=s), years(1), months(1)),
    (
        r"Add Unions\(\)",
        lambda more: model(dm.Moves(MOVES, households=True), *more, whole_steps=True),
        [],
        [dm.Unions()],
    ),
    ("row of 0", lambda x: arrivals(10, x), 10, 0),
    (
        "'region'",
        lambda c: model(dm.Households(together=c), columns=[js.Column("region")]),
        "sex",
        "region",
    ),
    ("meant 'from_father'", dm.GroupInheritance, "from_fahter", "from_father"),
    ("meant 'Kenya'", rates.Country, "Kenia", "Kenya"),
    ("`final_year`", lambda y: kin.census(lives(final_year=y), 2000), None, 2020),
    ("Give `omar`", lambda o: kin.relatives(lives(omar=o), 900, "spouses"), None, OMAR),
    (
        r"opop\['pid'\]\[mask\]",
        lambda p: rsocsim.retrieve_kin(OPOP, OMAR, p),
        OPOP["dod"] == 0,
        OPOP["pid"][OPOP["dod"] == 0],
    ),
    ("at most 2021", lambda y: rsocsim.estimate_fertility_rates(OPOP, 2020, 2001, y), 2026, 2021),
    (
        "higher `ages`",
        lambda top: rates.total_fertility(
            rates.realised_birth_rates(lives(final_year=2020), [1990, 2020], [15, top])
        ),
        30,
        60,
    ),
    (
        "True or False",
        lambda x: Study(REFERENCE / "cases/parity_hetfert/case.sup", allow_execute=x),
        "no",
        False,
    ),
]


@pytest.mark.parametrize(("text", "call", "wrong", "right"), WARNED, ids=range(len(WARNED)))
def test_following_a_warnings_advice_ends_it(text, call, wrong, right):
    with pytest.warns(UserWarning, match=text):
        call(wrong)
    call(right)


@pytest.mark.parametrize(("text", "call", "wrong", "right"), REFUSED, ids=range(len(REFUSED)))
def test_following_an_errors_advice_works(text, call, wrong, right):
    with pytest.raises(js.InputError, match=text):
        call(wrong)
    call(right)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_fathers_that_the_kin_warning_advises_are_of_a_likely_age():
    people = pd.DataFrame({"age": np.linspace(0, 90, 6000), "sex": SEXES * 3000})
    births = dm.Fertility(yearly([0.2, 0], age=[20, 40]))
    alone = js.simulate(model(births), people, years(1), seed=1)
    with pytest.warns(UserWarning, match=r"RandomFathers\(limits=\(years\(-2\), years\(8\)\)\)"):
        kin.living_kin(kin.Genealogy(alone), 1)
    result = js.simulate(model(births, dm.RandomFathers(**FATHERS)), people, years(1), seed=1)
    kin.living_kin(kin.Genealogy(result), 1)
    table = result.people.set_index("id")
    born = table[table["mother"] > 0]
    gaps = table["birth"][born["mother"]].to_numpy() - table["birth"][born["father"]].to_numpy()
    assert abs(gaps.mean() - 3) < 4 * 10 / np.sqrt(12 * gaps.size)  # uniform from -2 to 8


def test_high_rates_that_are_real_get_no_warning():
    dm.Mortality(yearly([5, 0.1, 0.01, 1.2, 6], age=[0, 1 / 12, 1, 100, 109]))
    dm.Mortality(js.Probability([0.01, 1], per="year", age=[0, 70]))
    dm.Mortality(js.Rate([0, 0.1], per="day", stage=["well", "ill"]))
    dm.Mortality(yearly([0.01, 0.1, 0], age=[0, 70, 999]))
    dm.Mortality(js.Rate(DEATHS / 12, per="month"))
    dm.Fertility(yearly([[0.6, 0]] * 2, parity=[0, 1], age=[15, 45]))
    for name in ("Cambodia", "Mali", "Yemen", "Monaco"):
        dm.Mortality(yearly(rates.Country(name).death_rates(10)))
        dm.Fertility(yearly(rates.Country(name).birth_rates(10)))


@pytest.mark.slow
def test_the_uns_life_tables_pass_for_monthly_rates_only_once_divided_by_12():
    table = _file("deaths")
    ages = [name for name in table if name.isdigit()]
    curves = by_year_of_age(np.array(ages, int), table[ages].to_numpy())
    assert not any(map(too_deadly, curves))
    assert all(map(too_deadly, 12 * curves[table["year"] <= 2020]))


@pytest.mark.parametrize(
    ("call", "word"),
    [
        *(
            (rates.Country, name)
            for name in ("Somalia", "Swaziland", "Dominica", "Scotland", "SOM")
        ),
        *((lambda k: kin.relatives(lives(), 1, k), k) for k in ("godchildren", "second_cousins")),
        (lambda extra: rsocsim.retrieve_kin(OPOP, OMAR, 1, extra), "siblings"),
    ],
)
def test_another_real_thing_is_never_offered(call, word):
    with pytest.raises(js.InputError) as raised:
        call(word)
    assert "meant" not in str(raised.value)


@pytest.mark.slow
def test_no_place_of_the_uns_is_taken_for_another():
    for name in pd.read_csv(shared("wpp2024/data/UNlocations.txt"), sep="\t", usecols=[0])["name"]:
        try:
            rates.Country(name)
        except js.InputError as error:
            assert "jaxsim data" in str(error) and "meant" not in str(error)
