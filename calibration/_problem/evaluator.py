"""Running a problem's model at many points and seeds, in the quickest way that it allows."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibration._problem.arrays import Floats
from calibration._problem.compiled_run import Readings, Stepper
from calibration._problem.run_settings import RunSettings, Source, read
from jaxsim.core import InputError, Model, Result, SimulationError
from jaxsim.core._compiler.executables import kept
from jaxsim.core._compiler.program import current_job, state_of
from jaxsim.core._compiler.signature import code_in
from jaxsim.core._compiler.user_code import Snapshot
from jaxsim.core._hook_checks.returned_values import explained
from jaxsim.core._model.extension import is_declared
from jaxsim.core._parallel.workers import Workers, checked_client
from jaxsim.core._state.state import seed_words
from jaxsim.core._step.likelihood_ratio import LOG_RATIO
from jaxsim.kit.coupling import stacked
from jaxsim.kit.runs import Simulations, fault_text

_LANES, _CELLS = 512, 2**16  # at most, in one call: runs, and the cells of their outputs
_ROUNDS = 100  # batches in a study, roughly
_NEVER_TRACED: tuple[Any, Any] = (None, None)  # the last job that traced, and its code's state
MAX_SEED = 2**21
_FRESH = 2**40  # seeds from here on are kept for judging a result
_APART = 2**41  # between the seeds of two fits


def seeds_of(seed: int, first: int, count: int, *, fresh: bool = False) -> Any:
    return seed * _APART + fresh * _FRESH + first + np.arange(count)


class Engine:
    """A model of counts runs side by side under `vmap`, and is made inside the compiled function
    where its constructors allow. Any other runs as in a batch.

    Args:
        build: from a vector of parameters to the model.
        sums: what to read from a run: each output, its [rows, cells] weights, and its labels in a
            first run if the model does not declare it.
        client: a Dask client, whose workers then make the runs.
        code: the user's functions that compiled ones may call, other than the model's own.

    Attributes:
        faults: why runs failed, with how many did.
        programs: compiled functions that others keep here, so that they compile once.
    """

    def __init__(
        self,
        build: Callable[[Any], Model],
        start: Floats,
        run: RunSettings,
        sums: Sequence[tuple[Source, Any, Any]],
        client: Any = None,
        code: Sequence[Any] = (),
    ) -> None:
        self.client = checked_client(client)
        self.build, self.start, self.run, self._sums = build, start, run, sums
        self.model = build(start)
        self.setup = run.checked(self.model)
        self._reports = len(run.steps(self.model))
        self.size = sum(weights.shape[0] for _, weights, _ in sums)
        self.declared = all(like is None for *_, like in sums)
        self.of_counts = self.declared and self.setup.storage.empty
        self.faults: Counter[str] = Counter()
        self.programs: dict[Any, Any] = {}
        self._code, self._traced_from = code, _NEVER_TRACED
        self._begun: set[Any] = set()
        self._simulations = Simulations(**vars(run))
        self._workers: Workers | None = None
        self._expected = self._planned = 0  # runs in a batch
        cells = sum(
            np.prod([len(v) for v in o.coords.values()]) for o in self.model.outputs.values()
        )
        self._most, self._lanes = int(np.clip(_CELLS // cells, 1, _LANES)), 0

    def __getstate__(self) -> dict[str, Any]:
        """For a Dask worker, which compiles for itself."""
        own = dict.fromkeys(["client", "_workers"])
        return vars(self) | own | {"programs": {}, "_traced_from": _NEVER_TRACED}

    def _workers_for(self, runs: int) -> Workers:
        """For batches of so many runs. A much larger one may be quicker in another way, which is
        then kept to, as each way compiles."""
        if self._workers is None or (runs > 2 * self._planned and not self._simulations.lanes):
            self._planned = runs = max(runs, self._expected, 2)
            self._workers = self._simulations.workers(
                self, self.client, self.model, runs, varied=True, rounds=_ROUNDS
            )
        return self._workers

    @functools.cached_property
    def readings(self) -> Readings:
        sums = [(str(name), weights) for name, weights, _ in self._sums]
        return Readings(self.model, sums, self.run.steps(self.model))

    @functools.cached_property
    def untraceable(self) -> str | None:
        """Why the model cannot be made from values that JAX traces, if it cannot."""
        if not self.of_counts:
            return "it has people, or a target is a function"
        try:
            with jax.enable_x64(True):
                jax.eval_shape(
                    lambda x: self.run.setup(self.build(x), 0).first_context().step, self.start
                )
        except (TypeError, ValueError, IndexError) as error:
            reason = error.where if isinstance(error, InputError) else "a constructor"
            return f"{reason} needs a plain number"
        return None

    @functools.cached_property
    def stochastic(self) -> bool:
        parts = self.model.components
        if not self.setup.storage.empty or any(getattr(c, "stochastic", False) for c in parts):
            return True
        if all(map(is_declared, parts)) and all(needs.deterministic for needs in self.model.needs):
            return False
        runs = self.sums(np.tile(self.start, (8, 1)), np.arange(8))
        return not np.allclose(runs, runs[0], 1e-12, 0, equal_nan=True)

    def commonest_fault(self) -> str:
        if not self.faults:
            return "an output or the loss was not finite"
        [(fault, _)] = self.faults.most_common(1)
        return fault.rstrip(".")

    def words(self, seeds: Any) -> Any:
        """[seeds, 2] as `simulate` has them."""
        unique, place = np.unique(seeds, return_inverse=True)
        return np.array([seed_words(seed, self.setup.start) for seed in unique.tolist()])[place]

    def pure(self, model: Model, words: Array) -> tuple[Array, Array]:
        """A model of counts' sums, then any log likelihood ratios; and its fault."""
        ctx = self.run.setup(model, 0).first_context()
        sums, ctx = Stepper(model, ctx, self.readings).run(words)
        return jnp.append(sums, ctx.tallies.get(LOG_RATIO, jnp.zeros(0))), ctx.fault

    def smooth_sums(self, x: Array) -> Array:
        """Those of a model without chance, at a point that JAX traces."""
        return self.pure(self.build(x), self.words([0])[0])[0]

    def jitted(self, key: Any, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function that was first given under this key, compiled, and returning NumPy."""
        self._forget_if_changed()
        if (program := self.programs.get(key)) is None:
            program = self.programs.setdefault(key, kept(function))

        def call(*arguments: Any) -> Any:
            with jax.enable_x64(True), explained():
                return jax.device_get(program(*arguments))

        return call

    def _forget_if_changed(self) -> None:
        """At the start of each study, drop what was traced from code that has changed since."""
        job, before = self._traced_from
        if job != current_job():
            snapshot = Snapshot([*self._code, *code_in(jax.tree.structure(self.model))])
            self._traced_from = current_job(), state_of(snapshot)
            if before != self._traced_from[1]:
                self.programs.clear()
                snapshot.clear_traces()

    def sums(self, points: Floats, seeds: Any) -> Floats:
        """[runs, sums] for a point and a seed each; NaN where a run failed."""
        if self.untraceable is None:
            return self._in_lanes(Engine._at_points, lambda own: points[own], seeds)
        unique, place = np.unique(points, axis=0, return_inverse=True)
        models = [self._built(x) for x in unique]
        return self.sums_of([models[k] for k in place.ravel()], seeds)

    def sums_of(self, models: Sequence[Model | InputError], seeds: Any) -> Floats:
        """As `sums`, for models that have been made, with any log likelihood ratios after them."""
        made = [model for model in models if isinstance(model, Model)]
        good = np.array([isinstance(model, Model) for model in models])
        self.faults.update(str(model) for model in models if not isinstance(model, Model))
        if not made:
            return np.full((good.size, self.size), np.nan)
        if (
            self.of_counts
            and len({jax.tree.structure(m) for m in {id(m): m for m in made}.values()}) == 1
        ):
            found = self._in_lanes(
                Engine._of_models, lambda own: stacked([made[k] for k in own]), seeds[good]
            )
        else:
            workers, tasks = self._workers_for(len(made)), list(zip(made, seeds[good], strict=True))
            runs = self._simulations.map(workers, Engine._simulated, tasks)
            found = np.array([sums for sums, _ in runs])
            self.faults.update(fault for _, fault in runs if fault)
        everything = np.full((good.size, found.shape[1]), np.nan)
        everything[good] = found
        return everything

    def _built(self, x: Floats) -> Model | InputError:
        try:
            return self.build(x)
        except InputError as error:
            return error

    def _at_points(self, block: tuple[Floats, Any]) -> Any:
        batch = self.jitted("points", jax.vmap(lambda x, w: self.pure(self.build(x), w)))
        return _with_faults(*batch(*block))

    def _of_models(self, block: tuple[Model, Any]) -> Any:
        return _with_faults(*self.jitted("models", jax.vmap(self.pure))(*block))

    def _in_lanes(self, work: Any, inputs: Callable[[Any], Any], seeds: Any) -> Floats:
        # The first batch sets the width for good, as another would compile again.
        self.expect(len(seeds))
        count, words, width = len(seeds), self.words(seeds), self._lanes
        padded = math.ceil(count / width) * width  # with the last run, again
        places = np.minimum(np.arange(padded), count - 1).reshape(-1, width)
        # The first goes alone, so that it is compiled once; the rest a few at a time.
        first = int(self.client is None and work not in self._begun)
        self._begun.add(work)
        workers = self._workers_for(count)
        groups = np.split(places, range(first, len(places), 8 * workers.count))
        blocks = [
            block
            for group in groups
            for block in workers.map(work, [(inputs(own), words[own]) for own in group])
        ]
        self.faults.update(filter(None, [fault for _, own in blocks for fault in own][:count]))
        return np.concatenate([sums for sums, _ in blocks])[:count]

    def expect(self, runs: int) -> None:
        """Say how many runs most batches will have, before the first."""
        if not self._lanes:
            self._expected = runs
            calls = math.ceil(runs / self._most)
            self._lanes = math.ceil(runs / calls)

    def _simulated(self, tasks: Sequence[tuple[Model, int]]) -> list[tuple[Floats, str]]:
        return self._simulations.read(tasks, lambda k, result: self._read(tasks[k][0], result))

    def _read(self, model: Model, result: Result | SimulationError) -> tuple[Floats, str]:
        """A run's sums, and any fault."""
        if isinstance(result, SimulationError):
            ratios = model.outputs.get(LOG_RATIO)
            others = len(ratios.coords["other"]) if ratios else 0
            return np.full(self.size + others, np.nan), str(result)
        sums = [weights @ self._cells(result, source, like) for source, weights, like in self._sums]
        cut_short = result._dates.size < self._reports
        stopped = cut_short and any(like is None for *_, like in self._sums)
        fault = "the run was stopped before its end" if stopped else ""
        if LOG_RATIO in result._variables:
            *_, by_report = result._variables[LOG_RATIO]
            sums.append(by_report[-1])
        return np.concatenate(sums), fault

    def _cells(self, result: Result, source: Source, like: Any) -> Floats:
        if like is not None:
            return (
                read(result, source, "target")
                .reindex_like(like)
                .transpose(*like.dims)
                .to_numpy()
                .ravel()
            )
        _, output, _, values = result._variables[str(source)]
        if len(values) < self._reports:
            return np.full(self._reports * values[0].size, np.nan)
        return (np.diff(values, axis=0, prepend=0) if output.tally else values).ravel()


def _with_faults(sums: Floats, faults: Any) -> tuple[Floats, list[str]]:
    """With each lane's fault as text, which only the process that traced it knows."""
    return sums, [fault_text(fault) if fault else "" for fault in faults.tolist()]
