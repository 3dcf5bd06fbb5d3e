"""Against the output of rsocsim's own functions."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from jaxsim import InputError
from jaxsim.demography import rsocsim
from tests.demography.families import opop_of, rsocsims
from tests.support import REFERENCE

ANALYSIS = REFERENCE / "analysis"
CALLS = json.loads((ANALYSIS / "calls.json").read_text())


def bounds(labels):
    return [[float(word) for word in re.findall(r"[\d.e+]+", label)] for label in labels]


@pytest.mark.parametrize("name", [name for name in CALLS if name.endswith(".csv")])
def test_estimates_are_rsocsims_to_the_last_bit(name):
    found = getattr(rsocsim, CALLS[name]["function"])(rsocsims()[0], **CALLS[name]["arguments"])
    expected = pd.read_csv(ANALYSIS / name, dtype=object)
    expected["socsim"] = [float(word) for word in expected["socsim"]]  # pandas drops a last digit
    assert list(found) == list(expected) and bounds(found["year"]) == bounds(expected["year"])
    for column in list(expected)[1:]:
        np.testing.assert_array_equal(found[column].to_numpy(), expected[column].to_numpy())


@pytest.mark.parametrize("scattered", [False, True])
def test_kin_sets_are_rsocsims(scattered):
    (opop, omar), call = rsocsims(), dict(CALLS["kin.json"]["arguments"])
    scale = 7_000_000_001 if scattered else 1
    if scattered:
        opop, omar = opop.sample(frac=1, random_state=0), omar[::-1].copy()
        opop[["pid", "mom", "pop", "marid"]] *= scale
        omar[["mid", "wpid", "hpid"]] *= scale
    found = rsocsim.retrieve_kin(opop, omar, np.array(call.pop("pid")) * scale, **call)
    expected = json.loads((ANALYSIS / "kin.json").read_text())
    assert found.keys() == expected.keys()
    for kind, lists in expected.items():
        wanted = {int(e) * scale: sorted({k * scale for k in kin if k}) for e, kin in lists.items()}
        assert {ego: sorted(kin) for ego, kin in found[kind].items()} == wanted, kind


def test_kin_by_default_and_as_a_table():
    kin = rsocsim.retrieve_kin(*rsocsims(), [805, 1, 805])
    seven = {"ggparents", "gparents", "parents", "siblings", "spouse", "children", "gchildren"}
    assert set(kin) == seven and list(kin["siblings"]) == [805, 1] and 2 not in kin["siblings"]
    assert kin["siblings"].to_frame().to_numpy().tolist() == [[805, 756], [805, 761]]
    assert not rsocsim.retrieve_kin(*rsocsims(), [], None)["parents"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, m: (p, m, 9999), "nobody has the id 9999"),
        (lambda p, m: (p, m, 1.5), "not a whole number"),
        (lambda p, m: (p, m, 1, ["cousins"]), "Use .* firstcousins"),
        (lambda p, m: (p[p["dod"] == 0], m, 1367), "no such id"),
        (lambda p, m: (pd.concat([p, p]), m, 1), "repeated"),
        (lambda p, m: (p, m[:0], 1), "omar table has no such id"),
        (lambda p, m: (p, m.assign(mid=m["mid"].values[::-1]), 1), "two other people"),
        (lambda p, m: (p.assign(mom=p["pop"]), m, 1), "who is male"),
        (lambda p, m: (p.assign(mom=np.nan), m, 1), "mom is nan"),
        (lambda p, m: (m, p, 1), "no column 'pid'"),
    ],
)
def test_bad_requests_for_kin(change, message):
    with pytest.raises(InputError, match=message):
        rsocsim.retrieve_kin(*change(*rsocsims()))


def test_exact_estimates_use_completed_ages_and_years_lived():  # B17
    # Month 1212 is December 2000. She is 29 until July, and gives birth in March.
    people = opop_of(
        (1, 1, 847, 0, 0, 0), (2, 0, 1203, 1209, 1, 0), (3, 0, 9, 900, 0, 0), (4, 0, 1212, 0, 1, 0)
    )
    span = (2000, 2000, 2001, 1)
    exact = rsocsim.estimate_fertility_rates(people, *span, 29, 31, 1, exact=True)
    np.testing.assert_allclose(exact["socsim"], [1 / 0.5, 1 / 0.5])
    plain = rsocsim.estimate_fertility_rates(people, *span, 29, 31, 1)
    np.testing.assert_array_equal(plain["socsim"], [np.nan, 2])
    deaths = rsocsim.estimate_mortality_rates(people, *span, 5, 5, exact=True)
    assert deaths.iloc[0].tolist() == ["[2000,2001)", "male", "[0,1)", pytest.approx(12 / 7.5)]
    later = rsocsim.estimate_mortality_rates(people, 2001, *span[1:], 5, 5, last_month=1224)
    assert later["socsim"][0] == 1


def test_estimates_refuse_or_report_what_would_bias_them():
    opop = rsocsims()[0]
    with pytest.raises(InputError, match="after 2020 were not simulated"):
        rsocsim.estimate_fertility_rates(opop, 2020, 2000, 2025)
    with pytest.raises(InputError, match="no people"):
        rsocsim.estimate_fertility_rates(opop[:0], 2020, 2000, 2020)
    with pytest.warns(match="opop lacks the mother"):
        rsocsim.estimate_fertility_rates(opop[opop["dod"] == 0], 2020, 2000, 2020)


def test_a_run_that_outlasts_its_births_ends_with_its_last_death():  # B17
    people = opop_of((1, 1, 600, 0, 0, 0), (2, 0, 1176, 0, 1, 0), (3, 0, 600, 1200, 0, 0))
    span = (2000, 1998, 2001, 1, 100, 100)

    def years_with_deaths(**options):
        table = rsocsim.estimate_mortality_rates(people, *span, **options)
        return table.query("socsim > 0")["year"].tolist()

    with pytest.warns(match="24 months later"):
        assert years_with_deaths() == []
    assert years_with_deaths(exact=True) == years_with_deaths(last_month=1200) == ["[2000,2001)"]
    with pytest.raises(InputError, match="last_month"):
        years_with_deaths(last_month=1190)


def test_the_calendar():
    assert rsocsim.simulation_time_to_years(1230, 1200, 1950) == 1952.5
    assert rsocsim.asYr([1188, 1189, 1200], 1200, 2020).tolist() == [2019, 2020, 2020]
    assert rsocsim.jul(2019, 1200, 2020) == 1183
