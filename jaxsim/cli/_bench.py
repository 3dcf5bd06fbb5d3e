"""`jaxsim bench`: a small model of each field, checked and timed on this machine's device.

Every parameter is illustrative, and chosen so that the answer has a closed form.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq

from jaxsim import batch, demography, epidemic, mosquito, ncd
from jaxsim.cli._info import described
from jaxsim.core import Duration, InputError, Model, Probability, Rate, days, months, years

_ERRORS = 5  # standard errors by which a mean may miss


class Case(NamedTuple):
    """A model with one number whose mean is known.

    Attributes:
        answer: from a batch to each run's number.
        spread: that number's standard deviation.
    """

    model: Model
    people: Any
    duration: Duration
    answer: Callable[[batch.Batch], Any]
    expected: float
    spread: float


def _binomial(size: int, chance: float) -> tuple[float, float]:
    return size * chance, math.sqrt(size * chance * (1 - chance))


def _survivors(size: int) -> Case:
    model = Model(demography.Mortality(Rate(0.05, per="year")), step=months(1))
    people, law = {"age": np.zeros(size)}, _binomial(size, math.exp(-1))
    return Case(model, people, years(20), lambda runs: runs["population"][:, -1], *law)


def _outbreak(size: int) -> Case:
    """SIR with a reproduction number of 2, from 2% of people."""
    first = size // 50
    parts = (
        epidemic.SIR(Rate(0.1, per="day")),
        epidemic.Transmission(epidemic.Mixing(Rate(0.2, per="day"))),
        epidemic.InitialCases(first),
    )
    spared = brentq(lambda s: s - (1 - first / size) * math.exp(-2 * (1 - s)), 0, 0.5)
    spread = math.sqrt(size * spared * (1 - spared) * (1 + 4 * spared)) / (1 - 2 * spared)
    model = Model(*parts, step=days(1), unit="day")

    def answer(runs: batch.Batch) -> Any:
        return runs["prevalence"].sel(state="S")[:, -1]

    return Case(model, size, days(400), answer, size * spared, spread)


def _adults(size: int) -> Case:
    """A Poisson number emerge each day and a tenth die, so the adults too are Poisson."""
    patches = 10
    parts = (
        mosquito.Landscape(patches),
        mosquito.AquaticTrace(size / patches / 10, stochastic=True),
        mosquito.RossMacdonald(daily_survival=0.9, incubation_days=10, stochastic=True),
    )
    model = Model(*parts, step=days(1), unit="day")

    def answer(runs: batch.Batch) -> Any:
        return runs["adults"][:, -1].sum("patch")

    return Case(model, 0, days(730), answer, size, math.sqrt(size))


def _cases(size: int) -> Case:
    disease = ncd.ChronicDisease("disease", Probability(0.02, per="year"))
    model = Model(ncd.Lifecourse((30, 69)), disease, step=years(1))
    people = {"age": np.linspace(30, 49, size), "sex": np.arange(size) % 2}

    def answer(runs: batch.Batch) -> Any:
        return runs["new_cases"].sum(["time", "disease", "sex", "age"])

    return Case(model, people, years(20), answer, *_binomial(size, 1 - 0.98**20))


_CASES = {"demography": _survivors, "epidemic": _outbreak, "mosquito": _adults, "ncd": _cases}


def run_bench(fields: Sequence[str] | None, size: int, runs: int) -> bool:
    """Print a row for each field and method. Returns whether every check passed."""
    for field in set(fields or ()) - _CASES.keys():
        raise InputError("--field", f"there is no {field!r}", f"Use {', '.join(_CASES)}")
    print(described(), f"{size:,} people or mosquitoes, {runs} seeds\n", sep="\n\n")
    print("field       where          compile s  s a run        mean   closed form  check")
    passed = True
    for field in fields or _CASES:
        case, first = _CASES[field](size), None
        for where, options in _ways(case).items():
            answers, compiling, seconds = _timed(case, runs, options)
            first = answers if first is None else first
            right = abs(answers.mean() - case.expected) <= _ERRORS * case.spread / math.sqrt(runs)
            alike = "" if np.array_equal(answers, first) else ", but not the first row's runs"
            numbers = f"{compiling:9.1f}{seconds:9.3f}{answers.mean():12,.1f}{case.expected:14,.1f}"
            print(
                f"{field:12}{where:15}{numbers}  {'ok' + alike if right else 'WRONG'}", flush=True
            )
            passed &= bool(right)
    print("\nEvery check passed." if passed else "\nA check failed: do not rely on this device.")
    return passed


def _ways(case: Case) -> dict[str, dict[str, Any]]:
    backend = jax.default_backend()
    ways: dict[str, dict[str, Any]] = {f"{backend}, in turn": {"method": "sequence"}}
    if backend != "cpu" or case.model._has_no_people:  # on a CPU, people are far slower so
        ways[f"{backend}, vmap"] = {"method": "vmap"}
    if backend != "cpu":
        ways["cpu, in turn"] = {"method": "sequence", "devices": jax.devices("cpu")}
    return ways


def _timed(case: Case, runs: int, options: dict[str, Any]) -> tuple[Any, float, float]:
    """Each run's answer, the seconds of compiling, and those of a run."""
    given: dict[str, Any] = {**options, "seeds": range(1, runs + 1), "progress": False}
    seconds = []
    for _ in range(2):
        clock = time.perf_counter()
        found = batch.run(
            case.model, case.people, case.duration, report_every=case.duration, **given
        )
        seconds.append(time.perf_counter() - clock)
    return case.answer(found).to_numpy(), max(seconds[0] - seconds[1], 0), seconds[1] / runs
