"""What a table must not silently become: a number for everyone, or counts that are copied."""

import numpy as np
import pandas as pd
import pytest

import calibration as cal
import jaxsim as js
from jaxsim import InputError, Lookup, Rate, days, ncd
from jaxsim import demography as dm
from jaxsim import epidemic as ep
from jaxsim import mosquito as mq
from jaxsim.core._compiler import executables
from jaxsim.core._rates.grid import as_grid
from jaxsim.io.parameters import settings_at, with_values

SEXES = ["male", "female"]
SEX = js.Column("sex", labels=SEXES)
PEOPLE = {"age": [30, 70] * 50, "sex": SEXES * 50}


def outbreak(spread=0.4, recovery=0.2, coverage=0.5, efficacy=0.8, susceptibility=0.9):
    routes = ep.Transmission(ep.Mixing(Rate(spread, per="day")), susceptibility=susceptibility)
    parts = ep.SIR(Rate(recovery, per="day")), routes, ep.InitialCases(5)
    return js.Model(
        *parts, ep.Vaccination(efficacy, coverage=coverage), step=days(1), columns=[SEX]
    )


@pytest.mark.slow
def test_tables_that_do_not_vary_run_the_very_code_of_their_numbers():
    plain = js.simulate(outbreak(), PEOPLE, days(20), start=2021).series
    codes = set(executables._CODES)
    tabled = outbreak(
        {"day_of_year": {1: 0.4, 100: 0.4}},
        {"date": {"2020-01-01": 0.2, "2021-01-05": 0.2}},
        {"sex": dict.fromkeys(SEXES, 0.5)},
        Lookup([0.8, 0.8], duration=[0, 1]),
        Lookup(np.full((2, 2), 0.9), age=[0, 65], year=[2020, 2021]),
    )
    assert js.simulate(tabled, PEOPLE, days(20), start=2021).series.equals(plain)
    assert set(executables._CODES) == codes


@pytest.mark.parametrize(
    ("coverage", "message"),
    [
        ({"sex": {"female": 1}}, "'male' is missing"),
        ({"gender": {"male": 1, "female": 1}}, "'gender', which nothing declares"),
        ({"date": {"2025-06-01": 1, "2025-09-01": 1}}, "first date is after the run's start"),
    ],
)
def test_a_table_of_one_value_must_still_cover_everyone_from_the_start(coverage, message):
    with pytest.raises(InputError, match=message):
        js.simulate(outbreak(coverage=coverage), PEOPLE, days(5), start="2025-01-01")


def test_so_must_a_mosquito_models():
    bites = mq.Forcing(eir=Rate({"date": {"2025-06-01": 0.1}}, per="day"))
    model = js.Model(mq.Landscape(), mq.HumanSIS(100), bites, step=days(1))
    with pytest.raises(InputError, match="first date is after the run's start"):
        js.simulate(model, 0, days(5), start="2025-01-01")


COUNTS = pd.DataFrame({"sex": SEXES * 2, "age": np.repeat(["0-39", "40-79"], 2), "n": 100})
UNEVEN = pd.concat([COUNTS[:3], COUNTS[3:].assign(age="40-59"), COUNTS[3:].assign(age="60-79")])


@pytest.mark.parametrize(
    "take",
    [
        dm.AgeStructure,
        ncd.Population,
        lambda table: js.Weights(counts=table),
        lambda table: dm.Immigration(Rate(table, per="year")),
    ],
)
def test_counts_are_never_copied(take):
    take(COUNTS)
    for table in (UNEVEN, COUNTS[1:]):
        with pytest.raises(InputError, match=r"stratum has this band|overlap"):
            take(table)
    if take is not ncd.Population:  # which shares labelled bands out, whatever the rule
        with pytest.raises(InputError, match="would copy its counts"):
            take(js.Tabulated(COUNTS, fill="linear"))


def test_founders_are_those_of_the_month_in_which_the_run_starts():
    months = {"date": ["2021-01-01", "2021-02-01"], "sex": SEXES, "age": [0, 40]}
    counts = dm.AgeStructure([[[1, 1], [0, 0]], [[0, 0], [1, 1]]], **months)
    model, tables = js.Model(counts, step=js.months(1)).starting_on("2021-02-01"), {"people": {}}
    model.components[0].amend_tables(tables, 10, js.years(2021 + 1 / 12).days)
    assert set(tables["people"]["sex"]) == {"female"}


@pytest.mark.parametrize(
    ("bands", "edges"),
    [
        (["0-7 days", "7-14 days", "14-21 days"], [0, 7, 14, 21]),
        (["0-6 days", "7-13 days", "14-20 days"], [0, 7, 14, 21]),
        (["0-6 months", "6-12 months", "1+"], [0, 182.625, 365.25]),
        (["0-27 days", "1-11 months", "1+"], [0, 30.4375, 365.25]),
        (["0-2 days", "6-9 days", "10+ days"], None),
        (["0-7 days", "5-9 days", "10+ days"], None),
    ],
)
def test_short_bands_meet_or_are_refused(bands, edges):
    rate = Rate([3, 2, 1], per="day", duration=bands)
    if edges is None:
        with pytest.raises(InputError, match=r"missing|twice"):
            as_grid(rate, "rate")
    else:
        assert as_grid(rate, "rate").edges == pytest.approx(edges)


def test_a_path_leads_to_a_table_in_the_unit_that_it_was_given():
    deaths = dm.Mortality(Rate(8, per="year", out_of=1000))
    doses = ep.Vaccination(
        Lookup(age={"<65": 0.9, "65+": 0.6}), coverage={"age": {0: 0.1, 65: 0.7}}
    )
    model = js.Model(
        deaths,
        ep.SIR(days(5)),
        ep.Transmission(ep.Outside(Rate(0.1, per="day"))),
        doses,
        step=days(1),
    )
    found = settings_at(model, {name: name for name in ("rates", "efficacy", "coverage")})
    assert [each.values.tolist() for each in found.values()] == [[8], [0.9, 0.6], [0.1, 0.7]]
    halved = with_values(model, [(each, each.values / 2) for each in found.values()])
    assert halved.plugin("death").rates.curves.rates[0, 0] == pytest.approx(0.004 / 365.25)
    assert halved.plugin("vaccination")._coverage.largest == 0.35


def test_percentages_are_not_divided_twice(tmp_path):
    (path := tmp_path / "uptake.csv").write_text("age,uptake\n0,10%\n65,70%\n")
    assert Lookup(path)._extremes == (0.1, 0.7)
    with pytest.raises(InputError, match=r"0.05 already"):
        Lookup(path, out_of=100)


def test_limits_apply_to_every_column_of_a_wide_table_and_never_to_its_ages():
    wide = pd.DataFrame({"age": [40, 65], 2020: [0.3, 0.4], 2021: [0.5, 0.6]})
    high = js.Uncertain(wide, 0.1, 0.9, distribution="uniform").quantile(1 - 1e-12)
    assert high.to_numpy() == pytest.approx(np.array([[40, 0.9, 0.9], [65, 0.9, 0.9]]))
    long = wide[["age", 2020]]
    with pytest.raises(InputError, match="same labels"):
        js.Uncertain(long, long * 0.8, long * 1.2, distribution="gamma")


@pytest.mark.slow
def test_a_season_is_fitted_by_its_gradient_from_a_flat_start():
    def town(rates):
        season = Rate(rates, per="day", day_of_year=[1, 21])
        flu = ep.Compartments(ep.SIR(Rate(0.2, per="day")), season, {"S": 9990, "I": 10})
        return js.Model(flu, step=days(1), unit="day")

    seen = js.simulate(town([0.4, 0.25]), 0, days(40)).series["infections"][1:]
    parameter = cal.Parameter("Compartments.rate", 0.5, 2, by="day_of_year")
    problem = cal.Problem(
        town([0.3, 0.3]), parameter, cal.Target("infections", seen), duration=days(40)
    )
    [fitted] = cal.fit(problem).values.data_vars.values()
    assert fitted.values == pytest.approx([0.4 / 0.3, 0.25 / 0.3], rel=1e-3)
