"""What the `calibration` package needs of the runner, beyond the public API.

Calibration compiles a run into functions of its own, and makes thousands of runs that share their
workers. That takes more of the engine than a component does, and this is the one private module
that it may import. It is not frozen: the two packages are released together, and change together.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.calendar import Calendar, date_text
from jaxsim.core._base.extras import extra
from jaxsim.core._compiler.executables import kept
from jaxsim.core._compiler.program import as_part_of, current_job, state_of
from jaxsim.core._compiler.signature import code_in
from jaxsim.core._compiler.user_code import Snapshot
from jaxsim.core._hook_checks.returned_values import explained
from jaxsim.core._model.extension import is_declared
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Output
from jaxsim.core._parallel.workers import Workers, checked_client
from jaxsim.core._run.dates import Start, start_in_unit
from jaxsim.core._run.metadata import described
from jaxsim.core._run.periods import SHORT_STEP, Periods, is_whole, nearest_step
from jaxsim.core._run.result import Result
from jaxsim.core._run.segments import check_spans
from jaxsim.core._run.setup import Setup
from jaxsim.core._simulate_many import Simulations
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import seed_words
from jaxsim.core._step.likelihood_ratio import LOG_RATIO, with_likelihoods
from jaxsim.core._step.start import begin_first

# A run inside the caller's own compiled function
__all__ = ["KeptPrograms", "StartingPoint", "as_one_job", "begin_run", "is_deterministic"]
# Many whole runs, and what is read from each
__all__ += ["WorkerPool", "log_ratios", "provenance", "recorded", "time_axis", "with_likelihoods"]
# The clock of a run
__all__ += ["SHORT_STEP", "Calendar", "Periods", "date_text", "is_whole", "nearest_step"]
# The optional libraries, which the two packages install as one
__all__ += ["extra"]

F = TypeVar("F", bound=Callable[..., Any])
_ROUNDS = 100  # batches in a study, roughly


def as_one_job(function: F) -> F:
    """Decorate a study, so that the user's code is looked at once for all of its runs."""
    return as_part_of()(function)


class StartingPoint:
    """The inputs of a run of so many steps, checked as `simulate` would.

    Attributes:
        date: the first, in days.
        of_counts: the model has no people, so its runs can go under `vmap`.
    """

    def __init__(
        self, model: Model, people: Any, tables: Mapping[str, Any] | None, start: Start, steps: int
    ) -> None:
        self._given = people, tables, start
        setup = Setup([model], *self._given, 0)
        check_spans([(model, steps)], setup.start)
        self.date, self.of_counts = setup.start, setup.storage.empty

    def context(self, model: Model) -> Context:
        """For a like model, which JAX may be tracing. It still needs a seed and `begin_run`."""
        return Setup([model], *self._given, 0).first_context()

    def seed_words(self, seeds: Any) -> NDArray[np.uint32]:
        """[seeds, 2] each context's `seed`, as `simulate` has it."""
        unique, place = np.unique(seeds, return_inverse=True)
        return np.array([seed_words(seed, self.date) for seed in unique.tolist()])[place]


def begin_run(model: Model, ctx: Context) -> Context:
    """What `init` does to a filled context, as a pure function."""
    return begin_first(model, ctx)[0]


def is_deterministic(model: Model) -> bool:
    """Whether every component declares that it draws no random numbers."""
    return all(map(is_declared, model.components)) and all(n.deterministic for n in model.needs)


class KeptPrograms:
    """Compiled functions of a model, which are traced again only if the user's code changes.

    Args:
        code: the user's functions that they may call, other than the model's own.
    """

    def __init__(self, model: Model, code: Sequence[Any]) -> None:
        self._model, self._code = model, code
        self._programs: dict[Any, Any] = {}
        self._job: object = None  # the last that traced
        self._state: object = None  # of the code then

    def __reduce__(self) -> tuple[Any, ...]:
        """A Dask worker compiles for itself."""
        return KeptPrograms, (self._model, self._code)

    def jitted(self, key: Any, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function that was first given under this key, compiled, and returning NumPy."""
        self._forget_if_changed()
        if (program := self._programs.get(key)) is None:
            program = self._programs.setdefault(key, kept(function))

        def call(*arguments: Any) -> Any:
            with jax.enable_x64(True), explained():
                return jax.device_get(program(*arguments))

        return call

    def _forget_if_changed(self) -> None:
        """At the start of each job, drop what was traced from code that has changed since."""
        job, before = self._job, self._state
        if job != current_job():
            snapshot = Snapshot([*self._code, *code_in(jax.tree.structure(self._model))])
            self._job, self._state = current_job(), state_of(snapshot)
            if before != self._state:
                self._programs.clear()
                snapshot.clear_traces()


class WorkerPool:
    """The workers of a study, which it keeps from one batch of runs to the next.

    Args:
        client: a Dask client, or None for this machine.
    """

    def __init__(self, simulations: Simulations, client: Any) -> None:
        self.simulations, self.client = simulations, checked_client(client)
        self._workers: Workers | None = None
        self.expected = self._planned = 0  # runs in a batch

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None, "_workers": None}

    def workers(self, shared: Any, model: Model, runs: int) -> Workers:
        """For batches of so many runs. A much larger one may be quicker in another way, which is
        then kept to, as each way compiles."""
        if self._workers is None or (runs > 2 * self._planned and not self.simulations.lanes):
            self._planned = runs = max(runs, self.expected, 2)
            self._workers = self.simulations.workers(
                shared, self.client, model, runs, varied=True, rounds=_ROUNDS
            )
        return self._workers


def recorded(result: Result, name: str) -> tuple[str, Output, NDArray[Any], NDArray[Any]]:
    """A variable's axis of time, declaration, dates and values, without the cost of `series`.
    A tally's values are totals since the start."""
    return result._variables[name]


def time_axis(result: Result, dates: NDArray[Any]) -> NDArray[Any]:
    """The labels that `recorded` dates have in the result's `series`."""
    return result._axis(dates)


def log_ratios(model: Model, end: Context | Result | None) -> Any:
    """[others] those that a model from `with_likelihoods` has at the end of a run, and NaN for a
    run that had no end. Any other model has none."""
    if isinstance(end, Context):
        return end.tallies.get(LOG_RATIO, np.zeros(0))
    if end is not None:
        return recorded(end, LOG_RATIO)[3][-1] if LOG_RATIO in end._variables else np.zeros(0)
    ratios = model.outputs.get(LOG_RATIO)
    return np.full(len(ratios.coords["other"]) if ratios else 0, np.nan)


def provenance(model: Model, start: Start) -> dict[str, Any]:
    """What a result's metadata would say of the model and the machine, whatever the run."""
    about = described([model], 0, np.zeros(1) + start_in_unit(model, start), "")
    names = ("start", "unit", "step_days", "jaxsim_version", "jax_version", "device", "components")
    return {name: about[name] for name in (*names, "start_date") if name in about}
