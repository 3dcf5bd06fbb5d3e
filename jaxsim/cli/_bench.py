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
from jaxsim.core._compiler.xla import uses_command_buffers

_ERRORS = 5  # standard errors by which a mean may miss
_NO_CARD = "JAX found no GPU. On a machine with one, this ends with what to send to the authors."
_TO_SEND = """
The authors have run jaxsim on no card. Please send them, as an issue of the project, all of the
above, the first lines of `nvidia-smi`, and the output of these:

    jaxsim bench --size 10000 --runs 1024
    jaxsim bench --size 10000000 --runs 2 --field epidemic --field ncd
    JAXSIM_COMMAND_BUFFERS=on jaxsim bench"""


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
    if unknown := set(fields or ()) - _CASES.keys():
        raise InputError("--field", f"there is no {min(unknown)!r}", f"Use {', '.join(_CASES)}")
    buffers = "on" if uses_command_buffers() else "off"
    settings = f"{size:,} people or mosquitoes, {runs} seeds, command buffers {buffers}"
    print(described(), f"{settings}\n", sep="\n\n")
    print("field       where          compile s  s a run  peak MB        mean   closed form  check")
    passed = True
    for field in fields or _CASES:
        case, first = _CASES[field](size), None
        for where, options in _ways().items():
            found = _timed(case, runs, options)
            answers, first = found.answers, found.answers if first is None else first
            right = abs(answers.mean() - case.expected) <= _ERRORS * case.spread / math.sqrt(runs)
            alike = "" if np.array_equal(answers, first) else ", but not the first row's runs"
            verdict = "WRONG" if not right else "ok" + alike if found.repeats else "NOT REPEATED"
            costs = f"{found.compiling:9.1f}{found.seconds:9.3f}"
            numbers = f"{answers.mean():12,.1f}{case.expected:14,.1f}"
            print(f"{field:12}{where:15}{costs}{_peak(options):>9}{numbers}  {verdict}", flush=True)
            passed &= bool(right and found.repeats)
    print("\nEvery check passed." if passed else "\nA check failed: do not rely on this device.")
    print(_TO_SEND if jax.default_backend() != "cpu" else _NO_CARD)
    return passed


def _ways() -> dict[str, dict[str, Any]]:
    backend = jax.default_backend()
    ways: dict[str, dict[str, Any]] = {f"{backend}, in turn": {"method": "sequence"}}
    ways[f"{backend}, vmap"] = {"method": "vmap"}
    if backend != "cpu":
        ways["cpu, in turn"] = {"method": "sequence", "devices": jax.devices("cpu")}
    return ways


def _peak(options: dict[str, Any]) -> str:
    """The most that the device has held so far, if it says."""
    counts = options.get("devices", jax.local_devices())[0].memory_stats() or {}
    return f"{counts['peak_bytes_in_use'] / 1e6:,.0f}" if "peak_bytes_in_use" in counts else "-"


class _Timing(NamedTuple):
    answers: Any  # of each run
    repeats: bool  # the same batch again gave every output to the last bit
    compiling: float
    seconds: float  # of a run


def _timed(case: Case, runs: int, options: dict[str, Any]) -> _Timing:
    given: dict[str, Any] = {**options, "seeds": range(1, runs + 1), "progress": False}
    given["report_every"] = case.duration
    seconds, found = [], []
    for _ in range(2):
        clock = time.perf_counter()
        found.append(batch.run(case.model, case.people, case.duration, **given))
        seconds.append(time.perf_counter() - clock)
    answers, repeats = case.answer(found[1]).to_numpy(), found[0].series.equals(found[1].series)
    return _Timing(answers, repeats, max(seconds[0] - seconds[1], 0), seconds[1] / runs)
