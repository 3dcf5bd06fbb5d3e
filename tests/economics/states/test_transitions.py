"""State transitions against matrix powers, and people against their cohort."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import jaxsim as js
from jaxsim import core, years
from jaxsim import economics as ec
from jaxsim import epidemic as ep
from tests.economics.making import YEAR, expected, model, sick_sicker, treatment
from tests.reference.state_model_case import outcomes
from tests.support import advice_test

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STATES = ["well", "ill", "dead"]
MATRIX = np.array([[0.85, 0.1, 0.05], [0.2, 0.5, 0.3], [0, 0, 1]])


def test_sick_sicker_as_a_cohort_is_exact():
    table = treatment().of(expected(sick_sicker(), 30)).table()
    assert table["cost"].round().tolist() == [75_976, 141_623]
    assert table["qalys"].round(3).tolist() == [15.839, 16.4]
    assert round(table["icer"]["treatment"]) == 116_901


def test_sick_sicker_among_people_is_within_sampling_error():
    runs = [js.simulate(model(sick_sicker()), 4000, years(30), seed=seed) for seed in range(12)]
    found = pd.DataFrame(
        [treatment().of(run).table().loc["treatment", ["cost", "qalys", "icer"]] for run in runs]
    ).astype(float)
    assert (abs(found.mean() - [141_623, 16.4, 116_901]) < 4 * found.sem()).all()
    assert (found.sem() < 0.01 * found.mean()).all()
    last = runs[0].series.isel(time=-1)
    assert (
        last["population"]
        == last["prevalence"].sum()
        == 4000 - runs[0].series["entries"].sel(state="dead").sum()
    )


@settings(max_examples=15, deadline=None)
@given(st.lists(st.floats(0.01, 1), min_size=9, max_size=9), st.floats(0, 0.1))
def test_any_matrix_gives_its_powers(weights, discount):
    matrix = np.reshape(weights, (3, 3)) / np.reshape(weights, (3, 3)).sum(1, keepdims=True)
    case = {"states": STATES, "cycles": 6, "discount_costs": discount, "discount_effects": 0}
    strategy = {"transitions": matrix.tolist(), "costs": [5, -2, 9], "utilities": [1, 0.5, 0]}
    trace = np.array([np.linalg.matrix_power(matrix, cycle)[0] for cycle in range(7)])
    exact = {
        "cost": trace @ [5, -2, 9] @ (1 + discount) ** -np.arange(7.0),
        "qalys": (trace @ [1, 0.5, 0]).sum(),
    }
    assert outcomes(case, strategy, people=0) == pytest.approx(exact)


def test_every_form_of_a_matrix_is_the_same(tmp_path):
    square = pd.DataFrame(MATRIX, STATES, STATES)
    long = square.rename_axis(index="from", columns="to").stack().rename("chance").reset_index()
    long.to_csv(tmp_path / "long.csv", index=False)
    square.to_csv(tmp_path / "square.csv", index_label="state")
    forms = [
        square[STATES[::-1]],
        long,
        long[long["from"] != long["to"]],
        tmp_path / "long.csv",
        tmp_path / "square.csv",
        xr.DataArray(MATRIX, {"from": STATES, "to": STATES}),
        square.to_dict("index"),
        {
            "well": {"ill": js.Probability(0.19, per="year"), "well": "rest", "dead": 0.05},
            "ill": {"well": 0.2, "dead": 0.3},
        },
    ]
    forms[-1]["well"]["ill"] = js.Probability(1 - 0.9 ** (1 / 12), per="month")
    for form in forms:
        found = expected(ec.StateTransitions(form, states=STATES, cycle=YEAR), 4).series[
            "prevalence"
        ]
        np.testing.assert_allclose(found[-1, :2], np.linalg.matrix_power(MATRIX, 4)[0, :2])


def test_rates_compete_and_moves_can_be_given_survival():
    rates = {"well": {"ill": js.Rate(0.3, per="year"), "dead": js.Rate(0.1, per="year")}, "ill": {}}
    moved = expected(ec.StateTransitions(rates, cycle=YEAR), 1).series["entries"][1]
    np.testing.assert_allclose(moved, np.array([0, 0.75, 0.25]) * (1 - np.exp(-0.4)))
    rates["well"]["ill"] = 0.5
    moved = expected(ec.StateTransitions(rates, cycle=YEAR, given_survival=True), 1).series[
        "entries"
    ][1]
    np.testing.assert_allclose(moved, [0, 0.5 * np.exp(-0.1), 1 - np.exp(-0.1)])


def varying(**given):
    moves = {
        "well": {"ill": {"sex": {"male": 0.3, "female": 0.1}}, "dead": {"age": {0: 0.01, 43: 0.1}}},
        "ill": {"well": {"duration": {0: 0.5, 1: 0.2, 2: 0}}, "dead": 0.1},
    }
    return ec.StateTransitions(moves, cycle=YEAR, **given)


def test_chances_by_age_time_in_the_state_and_column_against_tunnel_states():
    """The states are well, three years of illness, and dead."""
    population = js.Lookup([[1.0], [2.0]], sex=["male", "female"], age=[40])
    found = expected(varying(), 8, population, by={"sex": None, "duration": [0, 1, 2]}).series
    for sex, size, onset in [("male", 1, 0.3), ("female", 2, 0.1)]:
        counts = np.array([size, 0, 0, 0, 0.0])
        for age in range(40, 48):
            dying = 0.1 if age >= 43 else 0.01
            counts = counts @ [
                [1 - onset - dying, onset, 0, 0, dying],
                [0.5, 0, 0.4, 0, 0.1],
                [0.2, 0, 0, 0.7, 0.1],
                [0, 0, 0, 0.9, 0.1],
                [0, 0, 0, 0, 1],
            ]
        np.testing.assert_allclose(found["prevalence"].sel(sex=sex, state="ill")[-1], counts[1:4])
        assert found["entries"].sel(sex=sex, state="dead").sum() == pytest.approx(counts[4])


@pytest.mark.parametrize("step", [YEAR, pytest.param(js.months(6), marks=pytest.mark.slow)])
def test_people_follow_their_cohort_in_every_split(step):
    by, size = {"sex": None, "duration": [0, 1, 2], "age": [0, 44]}, 20_000
    shares = {"well": 0.8, "ill": 0.2}
    splits = (js.Split(output, by, name=f"own_{output}") for output in ("prevalence", "entries"))
    whole = model(varying(age=40, initial=shares), *splits, columns=[js.kit.people.SEX], step=step)
    found = js.simulate(
        whole, {"sex": np.arange(size) % 2}, years(8), seed=1, report_every=YEAR
    ).series
    halves = js.Lookup(sex={"male": size / 2, "female": size / 2})
    exact = expected(varying(age=40, initial=shares), 8, halves, by=by).series
    for output in ("prevalence", "entries"):
        gaps = found[f"own_{output}"].values - exact[output].values
        assert (abs(gaps) <= 4.5 * exact[output].values ** 0.5).all()


def test_a_cohort_has_a_gradient(x64):
    def well(chance):
        own = model(ec.Cohort(ec.StateTransitions({"well": {"dead": chance}}, cycle=YEAR)))
        end, _ = jax.lax.scan(
            lambda ctx, _: (core.step(own, ctx), None), core.init(own, 0), length=5
        )
        return core.report(own, end)["prevalence"][0]

    assert jax.jit(jax.grad(well))(0.1) == pytest.approx(-5 * 0.9**4)


@pytest.mark.slow
def test_a_disease_without_infection_is_a_model_in_continuous_time():
    rates = {("well", "ill"): 0.2, ("ill", "well"): 0.4, ("ill", "dead"): 0.1}
    disease = ep.Disease(
        *(ep.Transition(*pair, js.Rate(rate, per="year")) for pair, rate in rates.items())
    )
    values = (
        ec.Utility("prevalence", {"well": 1, "ill": 0.5}),
        ec.EventCost("entries", {"dead": 100}),
    )
    valuation = ec.Valuation(*values, discount_costs=0.03, discount_effects=0.03, per_person=True)
    generator, rate = np.array([[-0.2, 0.2], [0.4, -0.5]]), np.log(1.03)
    discounted = generator - rate * np.eye(2)
    stay = np.linalg.solve(discounted, linalg.expm(10 * discounted) - np.eye(2))[0]
    people = js.simulate(model(disease, step=js.months(1)), 40_000, years(10), seed=1)
    counts = js.simulate(
        model(ep.Compartments(population=1000), disease, step=js.months(1)), 0, years(10)
    )
    for runs, within in [(people, 0.03), (counts, 0.003)]:
        found = valuation.of(runs).outcomes()
        assert found["qalys"].item() == pytest.approx(stay @ [1, 0.5], rel=within / 3)
        assert found["cost"].item() == pytest.approx(stay[1] * 0.1 * 100, rel=within)


def test_chances_that_come_to_more_than_1_for_someone_stop_the_run():
    moves = {"well": {"ill": {"age": {0: 0.1, 42: 0.99}}, "dead": 0.1}, "ill": {}}
    with pytest.raises(js.SimulationError, match="more than 1"):
        expected(ec.StateTransitions(moves, cycle=YEAR, age=40), 5)


def course(moves=MATRIX, step=YEAR, **given):
    return model(ec.StateTransitions(moves, **{"cycle": YEAR, "states": STATES} | given), step=step)


def cohort(population):
    return ec.Cohort(varying(age=40), population)


test_each_message_names_a_remedy_that_works = advice_test(
    [
        (course, {"moves": MATRIX.T}, "'dead' is death", {"moves": MATRIX}),
        (course, {"moves": MATRIX * 0.99}, "add up to 0.99", {}),
        (course, {"moves": {"well": {"ill": 0.7, "dead": 0.6}}}, "add up to 1.3", {}),
        (course, {"moves": {"well": {"il": 0.7}}}, "'ill'", {"moves": {"well": {"ill": 0.7}}}),
        (course, {"moves": {"well": {"ill": 15}}}, "from 0 to 1", {}),
        (course, {"states": None}, "`states`", {}),
        (course, {"cycle": js.months(1)}, "steps", {"cycle": js.months(1), "step": js.months(1)}),
        (course, {"initial": {"well": 0.5}}, "make 1", {"initial": {"well": 0.5, "ill": 0.5}}),
        (cohort, {"population": 5}, "vary by 'sex'", {"population": {"sex": {"male": 5}}}),
    ],
    [
        (
            course,
            {"moves": {"well": {"D": 0.1}}, "states": None},
            "nobody leaves 'D'",
            {"moves": {"well": {"D": 0.1}}, "states": None, "fatal": "D"},
        )
    ],
)


def test_nobody_outlives_a_life_table():
    table = js.Probability({"age": {"50-59": 0.1, "60-69": 0.2}}, per="year")
    with pytest.raises(js.SimulationError, match="no value at this age"):
        expected(ec.StateTransitions({"well": {"dead": table}}, cycle=YEAR, age=68), 5)


def test_a_cohort_is_its_own_population():
    series = expected(ec.StateTransitions({"well": {"dead": 0.1}}, cycle=YEAR), 2, 50).series
    np.testing.assert_allclose(series["population"], [50, 45, 40.5])
    with pytest.raises(js.InputError, match="no part"):
        js.simulate(model(ec.Cohort(sick_sicker())), 1000, years(2))


def test_a_misspelt_state_is_one_that_nobody_reaches(tmp_path):
    (path := tmp_path / "moves.csv").write_text(
        "from,to,p\nwell,ill,0.2\nIll,dead,0.1\nwel,dead,0.1"
    )
    with pytest.warns(UserWarning, match="nobody starts in 'wel'"):
        series = expected(ec.StateTransitions(path, cycle=YEAR), 1).series
    assert sorted(series["state"].values) == ["dead", "ill", "wel", "well"]
