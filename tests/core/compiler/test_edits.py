"""Names, labels, bounds, table lengths and nearby sizes are data: same code, right answer."""

import itertools
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import demography, ncd, plugins
from jaxsim.core._base.hashed_text import hashed
from jaxsim.core._compiler import aliases, executables, notice
from jaxsim.core._compiler.passes import simplify

YEARS = 5


def run(
    name="frailty", places=("Ayr", "Bute"), ages=(0, 40), bands=2, years=2, size=600, **options
):
    """People of one place die at 0.2 a year until the age of 1,000, and the others never."""
    shape = (2, years, bands)
    axes = {
        "region": list(places),
        "year": 50 * np.arange(years),
        "age": 1000 * np.arange(bands) ** 2,
    }
    hazards = np.zeros(shape)
    hazards[0, :, 0] = 0.2
    model = js.Model(
        plugins.Regions(list(places)),
        demography.Mortality(js.Rate(hazards, per="year", **axes), name=name),
        js.Census("alive", region=list(places), age=ages),
        step=js.years(1),
    )
    people = {"age": np.linspace(0, 80, size), "region": np.resize(places, size)}
    return js.simulate(model, people, js.years(YEARS), **options)


EDITS = {
    "a name": {"name": "misfortune"},
    "labels": {"places": ("Argyll and Bute", "Zetland")},
    "a bound": {"ages": (0, 17.5)},
    "bands": {"bands": 7},
    "years": {"years": 5},
    "the size": {"size": 3000},
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_traces_nothing_and_gives_the_closed_form(edit, compilations):
    run(bands=3)
    compilations.clear()
    given = {"name": "frailty", "places": ("Ayr", "Bute"), "ages": (0, 40), "size": 600} | edit
    series = run(**{"bands": 3} | edit).series
    assert not compilations
    alive, half = series["alive"], given["size"] // 2
    assert tuple(alive["age"].values) == given["ages"]
    assert alive[0].sum("region")[0] == (np.linspace(0, 80, 2 * half) < given["ages"][1]).sum()
    frail, hardy = (int(alive[-1].sel(region=place).sum()) for place in given["places"])
    assert hardy == half == frail + series[f"{given['name']}_deaths"].sum()
    survival = np.exp(-0.2 * YEARS)
    assert abs(frail - half * survival) < 4 * (half * survival * (1 - survival)) ** 0.5


@pytest.mark.parametrize("name", ["misfortune", "Old age", "since", "deaths", "Ayr", "zq1q", "a"])
def test_any_name_gives_the_numbers_of_a_step_traced_with_it(name, monkeypatch):
    found = run(name, bands=3)
    monkeypatch.setattr(aliases.Aliases, "_choose", mock.Mock())
    executables.forget()
    expected = run(name, bands=3)
    executables.forget()
    xr.testing.assert_equal(found.series, expected.series)
    assert found.people.equals(expected.people)


def chronic(name, *others, until=None):
    """A disease that kills ten times as many as all else."""
    model = js.Model(
        ncd.Lifecourse(ages=(60, 61), oldest="leave"),
        ncd.RiskFactor("sbp", ncd.Normal(135, 18)),
        ncd.ChronicDisease(
            name, js.Rate(0, per="year"), prevalence=1, fatality=js.Rate(0.3, per="year")
        ),
        ncd.OtherDeaths(js.Rate(0.03, per="year")),
        ncd.Scaling(),
        *others,
        step=js.years(1),
    )
    people = {"age": np.full(2000, 60.5), "sex": np.arange(2000) % 2}
    return js.simulate(model, people, js.years(2), until=until)


@pytest.mark.parametrize("name", ["renamed", "stroke"])
def test_a_disease_may_change_places_with_the_other_causes(name, compilations):
    chronic("chd")
    compilations.clear()
    result = chronic(name)
    assert not compilations
    dying = 2000 * -np.expm1(-2 * 0.33)
    for cause, share in ((name, 10 / 11), ("other", 1 / 11)):
        deaths, expected = (
            float(result.series[output].sel(cause=cause).sum())
            for output in ("cause_deaths", "expected_deaths")
        )
        assert deaths == (result.people["cause_of_death"] == cause).sum()
        assert abs(deaths - dying * share) < 4 * (dying * share) ** 0.5
        assert expected == pytest.approx(dying * share, rel=0.03)
    assert result.series["disease_deaths"].sum() == result.series["cause_deaths"].loc[:, name].sum()
    assert (result.people["cause_of_death"] != "none").all()  # the rest have aged out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("others", "until"),
    [
        ([plugins.CausesOfDeath()], None),
        ([plugins.EventLog("log", js.core.Left, columns=["cause_of_death"])], None),
        ([], js.Threshold("cause_deaths", at_least=200, cause="stroke")),
    ],
    ids=["a shared column", "a log", "a threshold by cause"],
)
def test_a_renamed_disease_gives_the_numbers_of_a_step_traced_with_it(others, until, monkeypatch):
    found = chronic("stroke", *others, until=until)
    monkeypatch.setattr(aliases.Aliases, "_choose", mock.Mock())
    executables.forget()
    expected = chronic("stroke", *others, until=until)
    executables.forget()
    xr.testing.assert_equal(found.series, expected.series)
    assert all(found.table(name).equals(expected.table(name)) for name in found.tables)


def test_a_log_of_chronic_deaths_has_their_causes():
    result = chronic("stroke", plugins.EventLog("log", js.core.Left, columns=["cause_of_death"]))
    logged = result.table("log").set_index("person")["cause_of_death"].to_dict()
    assert logged == result.people.set_index("id")["cause_of_death"].to_dict()


def test_texts_that_happen_to_share_a_code_are_refused():
    seen = {}
    for text in map(str, itertools.count()):
        if (other := seen.setdefault(hashed(text)[0] >> 2, text)) != text:
            break
    with pytest.raises(js.InputError, match=f"'{other}' and '{text}' have the same code"):
        simplify.text_tables([other, "between", text])


def test_a_fault_has_the_real_name(compilations):
    for name in ("frailty", "misfortune"):
        with pytest.raises(js.SimulationError, match=f"risk '{name}' has no rate"):
            run(name, bands=3, start=-1)


def test_a_thousand_people_do_not_pay_for_large_tables():
    assert run(bands=3, size=1000).capacity["people"] < 4096


def test_it_says_what_differed_on_request(monkeypatch, capsys):
    monkeypatch.setenv("JAXSIM_CACHE", "off")
    executables.forget()
    run(bands=3)
    monkeypatch.setenv("JAXSIM_EXPLAIN", "1")
    run(bands=3, size=700)
    assert capsys.readouterr().err == ""
    run(bands=3, ages=(0, 40, 60))
    said = capsys.readouterr().err
    assert "Tracing the step" in said and "['alive'].ages was (0, 40) and is (0, 40, 60)" in said


@pytest.mark.parametrize(
    ("interactive", "progress", "told"),
    [(True, None, 1), (False, None, 0), (True, False, 0), (False, True, 1)],
)
def test_a_long_wait_is_announced_once(interactive, progress, told, monkeypatch, capsys):
    monkeypatch.setenv("JAXSIM_CACHE", "off")
    monkeypatch.setattr(notice, "is_interactive", lambda: interactive)
    monkeypatch.setattr(notice, "_PATIENCE", 0.0)
    monkeypatch.setattr(notice, "_wait", notice._Wait())
    executables.forget()
    model = js.Model(js.Census("all"), step=js.years(1))
    for expected in (told, 0):
        js.simulate(model, 7, js.years(1), progress=progress)
        assert capsys.readouterr().err.count("Compiling") == expected
