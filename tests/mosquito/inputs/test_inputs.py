"""Every form of a parameter means the same, and a wrong one is refused by name."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import jaxsim as js
from jaxsim import mosquito as mq
from jaxsim.mosquito._inputs.sparse import Sparse
from tests.mosquito.making import (
    MOVES,
    VISITS,
    assert_mean,
    daily,
    larvae,
    model,
    replicates,
    ross,
    run,
)

NAMES = ["river", "hill"]
VALUES = xr.DataArray([[1.0, 2, 3], [4, 5, 6]], {"habitat": NAMES, "day": [1, 2, 3]})


def emergents(values, days=3, unit="day", **options):
    made = js.Model(mq.Landscape(NAMES), mq.AquaticTrace(values), step=js.days(1), unit=unit)
    return run(made, days, **options)["emergents"].values[1:].T.tolist()


@pytest.mark.parametrize(
    "values",
    [
        VALUES,
        VALUES.T[::-1, ::-1],
        VALUES.drop_vars(["habitat", "day"]),
        VALUES.assign_coords(habitat=["River ", "HILL"]).to_series(),
        VALUES.to_dataframe("value").reset_index()[::-1],
        {"habitat, day": VALUES.values.tolist()},
    ],
)
def test_the_forms_of_a_varying_parameter(values):
    assert emergents(values) == VALUES.values.tolist()


def test_days_follow_the_date():
    season = {"day_of_year": np.arange(1, 366)}
    assert emergents(season, start=363)[0] == [364, 365, 1]
    assert emergents(season, start=2020, unit="year")[0] == [1, 2, 3]
    assert emergents(season, start=2020.5, unit="year")[0] == [183, 184, 185]
    assert emergents(VALUES, 2, start=1) == [[2, 3], [5, 6]]
    with pytest.raises(js.InputError, match=r"daily_emergence=\): it has days 1 to 3, .* 2 to 4"):
        emergents(VALUES, start=1)
    with pytest.raises(js.SimulationError, match=r"day 3: .*daily_emergence=\) has no value"):
        emergents(VALUES, 9, until=js.days(5))


@pytest.mark.parametrize(("until", "days"), [(0, 0), (2, 2), (1.5, 2)])
def test_a_run_that_ends_early_has_the_days_that_it_says(until, days):
    series = run(model(mq.AquaticTrace({"day": [1, 2, 3]})), 3, until=js.days(until))
    assert (
        series["emergents"].values[:, 0].tolist()
        == series["time"].values.tolist()
        == [*range(days + 1)]
    )


def test_rates_vary_as_other_parameters_do():
    rates = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], dims=["day", "patch"])
    for given_as in (rates, rates[:, ::-1].assign_coords(patch=NAMES[::-1])):
        adults = ross(feeding=js.Rate(7 * given_as, per="week"), human_fraction=given_as)
        series = run(model(adults, mq.Forcing(), patches=NAMES), 2)
        np.testing.assert_allclose(series["feeding_rate"][1:], rates)
        np.testing.assert_allclose(series["human_fraction"][1:], rates)


LABELLED = xr.DataArray(MOVES, {"from_patch": NAMES, "to_patch": NAMES})


@pytest.mark.parametrize(
    "moves",
    [
        MOVES,
        sparse.csr_array(MOVES),
        LABELLED.T[::-1],
        LABELLED.rename(from_patch="from", to_patch="to").to_series(),
    ],
)
def test_the_forms_of_a_matrix(moves):
    made = model(ross(adults=[100, 10], daily_survival=1, dispersal=moves), patches=NAMES)
    np.testing.assert_allclose(run(made, 1)["adults"][1], [93, 17])


REFUSED = [
    (lambda: ross(daily_survival=1.01), r"RossMacdonald\(daily_survival=\): it is 1.01"),
    (
        lambda: ross(human_fraction={"patch": {"river": 0.5, "hill": 2}}),
        "human_fraction=.*2 at patch hill",
    ),
    (lambda: ross(daily_survival=np.nan), "daily_survival=.*nan"),
    (lambda: ross(daily_survival="0.9"), "daily_survival=.*other than numbers"),
    (lambda: ross(daily_survival=js.Probability(0.9, per="day")), "daily_survival=.*plain numbers"),
    (lambda: ross(feeding=0.3), "feeding=.*rates or probabilities"),
    (lambda: ross(daily_survival=VALUES / 9), "daily_survival=.*axis 'habitat'"),
    (lambda: ross(daily_survival={"days": [0.9]}), "daily_survival=.*meant 'day'"),
    (lambda: ross(feeding=daily([0.3], age=[0])), "feeding=.*axis 'age'"),
    (lambda: larvae({"day_of_year": [1] * 366}), "capacity=.*366 entries"),
    (lambda: larvae({"day": {0: 1, 1: 1}}), "capacity=.*from 1"),
    (lambda: larvae({"day": {1: 1, 3: 1}}), "capacity=.*without a gap"),
    (lambda: larvae({"from_day": [1, 2]}), "capacity=.*not labelled"),
    (lambda: larvae({"day, day_of_year": [[1]]}), "capacity=.*at once"),
    (lambda: larvae({"habitat": [1, 2, 3]}), "capacity=.*3 entries by habitat"),
    (lambda: larvae({"habitat": {"river": 1, "hil": 1}}), "capacity=.*meant 'hill'"),
    (lambda: larvae({"habitat": {"river": 1}}), "capacity=.*no value for habitat 'hill'"),
    (lambda: larvae(VALUES.to_series()[:-1]), "capacity=.*missing"),
    (lambda: larvae(np.inf), "capacity=.*inf"),
    (lambda: larvae(larvae=2.5, stochastic=True), "larvae=.*whole number"),
    (lambda: larvae(stochastic="no"), "stochastic=.*True or False"),
    (lambda: ross(adults=5, infected=[5, 6]), "infected=.*above `adults` at patch entry 2"),
    (lambda: mq.HumanSIR(10, infected=6, recovered=6), "recovered=.*left of `size`"),
    (lambda: ross(dispersal=[[0.9, 0.1], [0.3, 0.6]]), "dispersal=.*patch 'hill' sums to 0.9"),
    (lambda: ross(dispersal=np.transpose(MOVES)), "dispersal=.*transpose"),
    (lambda: ross(dispersal=[[1.1, -0.1], [0, 1]]), "dispersal=.*holds 1.1"),
    (lambda: ross(dispersal=[[1, 0], [0, 0]]), "dispersal=.*sums to 0"),
    (lambda: ross(dispersal=VISITS), "dispersal=.*3 entries by patch"),
    (lambda: ross(dispersal=xr.DataArray(MOVES)), "dispersal=.*'from_patch' and 'to_patch'"),
    (lambda: ross(dispersal=pd.DataFrame({"from": [0, 0], "to": [1, 1], "share": 0.5})), "twice"),
    (lambda: mq.HumanSIS(5, time_at_risk=[0.5, 0.5]), "time_at_risk=.*row for each stratum"),
    (lambda: (ross(), mq.HumanSIS(5)), "nothing joins"),
    (lambda: (ross(), mq.HumanSIS(5), mq.VisitorTrace(), mq.SimpleBloodmeal()), "would ignore"),
    (lambda: (mq.AdultTrace(1), mq.HumanSIS(5), mq.Bloodmeal()), "adults that bite"),
    (lambda: (ross(species="a"), larvae(species="b")), "species alike"),
    (lambda: (mq.HumanSIS(5), mq.Forcing(kappa=0.1)), "kappa=.*nothing in the model"),
    (lambda: mq.MassTreatment(0.5), "no round"),
    (lambda: mq.BedNets(0.5, decay=js.days(9)), "unclear since when"),
    (lambda: mq.Individuals(immune="false"), "immune=.*True or False"),
    (lambda: mq.HumanSIS({"river": 1, "hill": 2}), "size=.*'stratum': values"),
    (lambda: mq.Survey(0.1), "no humans"),
    (lambda: mq.Individuals(biting_by_age={5: 1}), "biting_by_age=.*every age"),
]


@pytest.mark.parametrize(("make", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_names_its_parameter(make, message):
    with pytest.raises(js.InputError, match=message):
        parts = make()
        model(*(parts if isinstance(parts, tuple) else [parts]), patches=NAMES)


def test_a_model_needs_a_landscape_and_days():
    with pytest.raises(js.InputError, match="no landscape"):
        js.Model(ross(), step=js.days(1))
    with pytest.raises(js.InputError, match=r"step=days\(1\)"):
        js.Model(mq.Landscape(), step=js.days(2))
    with pytest.raises(js.InputError, match=r"emergence=.*no default"):
        model(ross(), patches=2, habitats=3)


def test_labels_keep_places_together_in_any_order():
    homes = mq.Residency([[10], [30]], patches=NAMES)
    nine = {"patch": {"river": 9, "hill": 0}}
    adults = ross(adults=nine, infected=nine, infectious=nine)
    humans = mq.HumanSIS(homes.size, time_at_risk=homes.time_at_risk())
    parts = adults, humans, mq.Bloodmeal(), mq.AquaticTrace({"habitat": {"river": 0, "hill": 5}})
    day = run(model(*parts, patches=NAMES[::-1], habitats=NAMES, strata=homes.strata), 1).isel(
        time=1
    )
    assert day["adults"].sel(patch="hill") == 5
    np.testing.assert_allclose(day["eir"].sel(stratum=["0, river", "0, hill"]), [0.27 * 9 / 10, 0])


def test_residency():
    homes = mq.Residency(
        xr.DataArray([[1, 2, 3], [4, 5, 6]], {"group": ["a", "b"], "patch": [7, 8, 9]})
    )
    assert homes.size.values.tolist() == [1, 2, 3, 4, 5, 6] and homes.strata[3] == "b, 7"
    np.testing.assert_array_equal(homes.matrix, np.hstack([np.eye(3)] * 2))
    visits = np.array([[0.5, 0.5, 0], [0, 1, 0], [0.2, 0.3, 0.5]])
    np.testing.assert_array_equal(
        homes.time_at_risk(visits).unstack(fill_value=0), homes.matrix.T @ visits
    )


@given(st.integers(0, 10**12), st.lists(st.integers(0, 99), min_size=1, max_size=9).filter(any))
def test_splits_keep_their_total(total, weights):
    shares = np.divide(weights, sum(weights))
    size = mq.Residency(sizes=[total], shares=shares).size.values
    assert (
        size.sum() == total
        and (abs(size - total * shares) < 1).all()
        and not size[shares == 0].any()
    )
    even = mq.even_split(total, len(weights))
    assert even.sum() == total and even[0] - even[-1] <= 1 and (np.diff(even) <= 0).all()


def patterned(pattern, size=40):
    random = np.random.default_rng(1)
    matrix = np.eye(size) + np.eye(size, k=1) * random.random(size)
    matrix[0] += (pattern == "hub") * random.random(size)
    matrix[:, 0] += (pattern == "hub") * random.random(size)
    matrix += (pattern == "dense") * random.random((size, size))
    return matrix / matrix.sum(1, keepdims=True)


@pytest.mark.parametrize("pattern", ["chain", "hub", "dense"])
def test_a_matrix_of_any_pattern_multiplies_rightly_and_holds_only_its_non_zeros(pattern, x64):
    matrix, amounts = patterned(pattern), np.arange(120.0).reshape(40, 3)
    held = Sparse(*np.nonzero(matrix), matrix[matrix > 0], matrix.shape)
    found = jax.jit(lambda m: (m.flow(amounts), m.flow(amounts[:, 0]), m.mean(amounts[:, 0])))(held)
    for values, expected in zip(
        found, (matrix.T @ amounts, amounts[:, 0] @ matrix, matrix @ amounts[:, 0]), strict=True
    ):
        np.testing.assert_allclose(values, expected, rtol=1e-13)
    if pattern != "dense":
        large = patterned(pattern, 2000)
        held = Sparse(*np.nonzero(large), large[large > 0], large.shape)
        assert sum(leaf.size for leaf in jax.tree.leaves(held)) < 30 * np.count_nonzero(large)


@pytest.mark.slow
def test_random_moves_from_a_hub_are_multinomial():
    matrix, start = patterned("hub", 13), np.arange(13) % 3 * 40 + 500 * (np.arange(13) == 0)
    found = replicates(
        model(ross(adults=start, dispersal=matrix, stochastic=True), patches=13), 1, 4000
    )["adults"]
    chances = 0.9 * matrix
    assert_mean(found, start @ chances)
    covariance = np.diag(start @ chances) - chances.T @ (start[:, None] * chances)
    spread = np.sqrt((np.outer(*[covariance.diagonal()] * 2) + covariance**2) / 4000)
    assert (abs(np.cov(found.T) - covariance) < 4.5 * spread).all()
