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
from jaxsim.core._runner_interface import (
    KeptPrograms,
    WorkerPool,
    is_deterministic,
    log_ratios,
    recorded,
)
from jaxsim.kit.coupling import stacked
from jaxsim.kit.runs import Simulations, fault_text
from jaxsim.kit.time import for_start

_LANES, _CELLS = 512, 2**16  # at most, in one call: runs, and the cells of their outputs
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
        self.pool = WorkerPool(Simulations(**vars(run)), client)
        self._made, self.start, self.run, self._sums = build, start, run, sums
        self.model = self.build(start)
        self.origin, self.programs = run.checked(self.model), KeptPrograms(self.model, code)
        self._reports = len(run.steps(self.model))
        self.size = sum(weights.shape[0] for _, weights, _ in sums)
        self.declared = all(like is None for *_, like in sums)
        self.of_counts = self.declared and self.origin.of_counts
        self.faults: Counter[str] = Counter()
        self._begun: set[Any] = set()
        outputs = self.model.outputs.values()
        cells = sum(math.prod(map(len, output.coords.values())) for output in outputs)
        self._most, self._lanes = int(np.clip(_CELLS // cells, 1, _LANES)), 0

    def build(self, x: Any) -> Model:
        """The model at a point, ready for the run's start."""
        return for_start(self._made(x), self.run.start)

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
                jax.eval_shape(lambda x: self.origin.context(self.build(x)).step, self.start)
        except (TypeError, ValueError, IndexError) as error:
            reason = error.where if isinstance(error, InputError) else "a constructor"
            return f"{reason} needs a plain number"
        return None

    @functools.cached_property
    def stochastic(self) -> bool:
        parts = self.model.components
        if not self.origin.of_counts or any(getattr(c, "stochastic", False) for c in parts):
            return True
        if is_deterministic(self.model):
            return False
        runs = self.sums(np.tile(self.start, (8, 1)), np.arange(8))
        return not np.allclose(runs, runs[0], 1e-12, 0, equal_nan=True)

    def commonest_fault(self) -> str:
        if not self.faults:
            return "an output or the loss was not finite"
        [(fault, _)] = self.faults.most_common(1)
        return fault.rstrip(".")

    def pure(self, model: Model, words: Array) -> tuple[Array, Array]:
        """A model of counts' sums, then any log likelihood ratios; and its fault."""
        sums, ctx = Stepper(model, self.origin.context(model), self.readings).run(words)
        return jnp.append(sums, log_ratios(model, ctx)), ctx.fault

    def smooth_sums(self, x: Array) -> Array:
        """Those of a model without chance, at a point that JAX traces."""
        return self.pure(self.build(x), self.origin.seed_words([0])[0])[0]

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
        distinct = {id(model): model for model in made}.values()
        if self.of_counts and len(set(map(jax.tree.structure, distinct))) == 1:
            found = self._in_lanes(
                Engine._of_models, lambda own: stacked([made[k] for k in own]), seeds[good]
            )
        else:
            workers = self.pool.workers(self, self.model, len(made))
            tasks = list(zip(made, seeds[good], strict=True))
            runs = self.pool.simulations.map(workers, Engine._simulated, tasks)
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
        batch = self.programs.jitted("points", jax.vmap(lambda x, w: self.pure(self.build(x), w)))
        return _with_faults(*batch(*block))

    def _of_models(self, block: tuple[Model, Any]) -> Any:
        return _with_faults(*self.programs.jitted("models", jax.vmap(self.pure))(*block))

    def _in_lanes(self, work: Any, inputs: Callable[[Any], Any], seeds: Any) -> Floats:
        # The first batch sets the width for good, as another would compile again.
        self.expect(len(seeds))
        count, words, width = len(seeds), self.origin.seed_words(seeds), self._lanes
        padded = math.ceil(count / width) * width  # with the last run, again
        places = np.minimum(np.arange(padded), count - 1).reshape(-1, width)
        # The first goes alone, so that it is compiled once; the rest a few at a time.
        first = int(self.pool.client is None and work not in self._begun)
        self._begun.add(work)
        workers = self.pool.workers(self, self.model, count)
        groups = np.split(places, range(first, len(places), 8 * workers.count))
        blocks = []
        for group in groups:
            blocks += workers.map(work, [(inputs(own), words[own]) for own in group])
        self.faults.update(filter(None, [fault for _, own in blocks for fault in own][:count]))
        return np.concatenate([sums for sums, _ in blocks])[:count]

    def expect(self, runs: int) -> None:
        """Say how many runs most batches will have, before the first."""
        if not self._lanes:
            self.pool.expected = runs
            calls = math.ceil(runs / self._most)
            self._lanes = math.ceil(runs / calls)

    def _simulated(self, tasks: Sequence[tuple[Model, int]]) -> list[tuple[Floats, str]]:
        return self.pool.simulations.read(tasks, lambda k, result: self._read(tasks[k][0], result))

    def _read(self, model: Model, result: Result | SimulationError) -> tuple[Floats, str]:
        """A run's sums, and any fault."""
        if isinstance(result, SimulationError):
            return np.append(np.full(self.size, np.nan), log_ratios(model, None)), str(result)
        sums = [weights @ self._cells(result, source, like) for source, weights, like in self._sums]
        cut_short = len(recorded(result, "population")[2]) < self._reports
        stopped = cut_short and any(like is None for *_, like in self._sums)
        fault = "the run was stopped before its end" if stopped else ""
        return np.concatenate([*sums, log_ratios(model, result)]), fault

    def _cells(self, result: Result, source: Source, like: Any) -> Floats:
        if like is not None:
            values = read(result, source, "target").reindex_like(like)
            return values.transpose(*like.dims).to_numpy().ravel()
        _, output, _, reports = recorded(result, str(source))
        if len(reports) < self._reports:
            return np.full(self._reports * reports[0].size, np.nan)
        return (np.diff(reports, axis=0, prepend=0) if output.tally else reports).ravel()


def _with_faults(sums: Floats, faults: Any) -> tuple[Floats, list[str]]:
    """With each lane's fault as text, which only the process that traced it knows."""
    return sums, [fault_text(fault) if fault else "" for fault in faults.tolist()]
