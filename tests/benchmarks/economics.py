"""A probabilistic analysis of Sick-Sicker beside vectorised NumPy, in one process and taking turns:
1,000 draws of 5,000 people for 75 cycles, with mortality by age. Both value two strategies."""

import time
import tracemalloc

import numpy as np

import jaxsim as js
from jaxsim import batch
from jaxsim import economics as ec
from tests.benchmarks.timing import Cost, Row, peak_megabytes, typical

DRAWS, PEOPLE, CYCLES, AGE, DISCOUNT = 1000, 5000, 75, 25, 0.03
AGES = np.arange(AGE, AGE + CYCLES)
DYING = 1e-4 * np.exp(0.085 * AGES - 1)  # an illustrative yearly rate
COSTS, UTILITIES = np.array([2000, 4000, 15_000, 0.0]), np.array([1, 0.75, 0.5, 0])
TREATED = np.array([0, 1, 1, 0]), np.array([0, 0.2, 0, 0])  # who pays, and the further utility


def with_jaxsim(seed, draws=DRAWS, exact=False):
    """[cost and QALYs, strategies] the means of the draws."""
    onset, recovery = (js.Uncertain("beta", a=a, b=b) for a, b in [(30, 170), (60, 60)])
    price = js.Uncertain("gamma", shape=73.5, scale=163.3)

    def dying(ratio):
        return js.Rate(ratio * DYING, per="year", age=AGES)

    moves = {
        "H": {"S1": onset, "dead": dying(1)},
        "S1": {"H": recovery, "S2": 0.105, "dead": dying(3)},
        "S2": {"dead": dying(10)},
    }
    course = ec.StateTransitions(moves, cycle=js.years(1), given_survival=True, age=AGE)
    valuation = ec.Valuation(
        ec.StateCost("prevalence", {"H": 2000, "S1": 4000, "S2": 15_000}),
        ec.StateCost("prevalence", {"S1": price, "S2": price}, scenario="treatment"),
        ec.Utility("prevalence", {"H": 1, "S1": {"baseline": 0.75, "treatment": 0.95}, "S2": 0.5}),
        strategies="treatment",
        discount_costs=DISCOUNT,
        discount_effects=DISCOUNT,
        half_cycle=False,
        per_person=True,
    )
    model = js.Model(ec.Cohort(course) if exact else course, step=js.years(1))
    people, seeds = 0 if exact else PEOPLE, [1 + seed * draws]
    runs = batch.run(model, people, js.years(CYCLES), draws=draws, seeds=seeds, progress=False)
    return valuation.of(runs).outcomes().mean("draw").to_dataarray().values


def with_numpy(seed):
    """Each cycle draws everyone's next state at once, from the rows of its cumulated matrix."""
    random, totals = np.random.default_rng(seed), np.zeros((2, 2))
    worth, deaths = (
        (1 + DISCOUNT) ** -np.arange(CYCLES + 1.0),
        -np.expm1(-np.outer(DYING, [1, 3, 10, np.inf])),
    )
    for _ in range(DRAWS):
        onset, recovery, price = (
            random.beta(30, 170),
            random.beta(60, 60),
            random.gamma(73.5, 163.3),
        )
        living = [[1 - onset, onset, 0], [recovery, 0.895 - recovery, 0.105], [0, 0, 1], [0, 0, 0]]
        thresholds = np.cumsum((1 - deaths)[..., None] * living, -1)  # whoever passes all has died
        state, trace = np.zeros(PEOPLE, np.intp), np.zeros((CYCLES + 1, 4))
        trace[0, 0] = PEOPLE
        for cycle in range(CYCLES):
            state = (random.random(PEOPLE)[:, None] >= thresholds[cycle][state]).sum(1)
            trace[cycle + 1] = np.bincount(state, minlength=4)
        years = worth @ trace / PEOPLE
        totals += [
            [years @ COSTS, years @ (COSTS + price * TREATED[0])],
            [years @ UTILITIES, years @ (UTILITIES + TREATED[1])],
        ]
    return totals / DRAWS


def timed(function, *arguments, **given):
    wall, cpu = time.perf_counter(), time.process_time()
    answer = function(*arguments, **given)
    return Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes()), answer


def kilobytes_a_draw():
    """What the peak of Python's and NumPy's memory in this process grows by."""
    peaks = []
    for draws in (250, 1250):
        tracemalloc.start()
        with_jaxsim(0, draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return (peaks[1] - peaks[0]) / 1e6


def run(scratch):
    first = timed(with_jaxsim, 0)[0]
    with_jaxsim(0, exact=True)
    rounds = [
        (timed(with_jaxsim, seed), timed(with_numpy, seed), timed(with_jaxsim, seed, exact=True))
        for seed in (1, 2, 3)
    ]
    (ours, peer, exact), answers = (
        [summary([turn[side][part] for turn in rounds]) for side in range(3)]
        for part, summary in enumerate([typical, lambda own: np.mean(own, 0)])
    )
    print(f"Memory grows by {kilobytes_a_draw():.0f} kB a draw.")
    rows = [
        Row("psa_people", "numpy", ours, peer.wall, "3 times", first_s=first.wall),
        Row("psa_cohort", "none", exact, None, ""),
    ]
    # The standard error of a mean of 3,000 draws is about 0.2%.
    agree = all(np.allclose(own, answers[1], rtol=0.012) for own in answers)
    return rows, [] if agree else [f"The costs and QALYs differ: {answers}"]
