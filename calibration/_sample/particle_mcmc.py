"""A bootstrap particle filter, and Metropolis-Hastings on its unbiased likelihood."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration._problem.arrays import Floats
from calibration._problem.compiled_run import Stepper
from calibration._problem.problem import Problem
from calibration._sample.settings import (
    CHUNK,
    Drawn,
    SamplerSettings,
    check_started,
    need_likelihood,
    scattered_starts,
)
from calibration._support.journal import Journal
from jaxsim.core import Context, InputError, Model, SimulationError
from jaxsim.core._runner_interface import as_one_job, extra
from jaxsim.kit.inputs import names_wrong_types, whole

_STUCK = 0.05  # a share of accepted moves below which the filter is likely too noisy


def _filtered(
    problem: Problem, model: Model, ctx: Context, x: Array, seen: Any, words: Array, offsets: Array
) -> Array:
    """Each place keeps its seed, so copies of a particle part at their next draw."""
    readings, count = problem._engine.readings, len(words)
    stepper, values = Stepper(model, ctx, readings), problem._space.values(x)
    known = [own.reshape(len(t.sums), -1).max(0) for t, own in problem._split(readings.complete)]

    def for_each(action: Callable[..., Any], *arguments: Any) -> Any:
        if problem._engine.of_counts:
            return jax.vmap(action)(*arguments)
        return lax.map(lambda own: action(*own), arguments)

    def weighed(particles: Any, leg: Any) -> tuple[Array, Array]:
        rows = zip(problem._split(particles[1]), seen, known, strict=True)
        loss = sum(
            jnp.where(at == leg, t.losses(own, values, data), 0).sum(-1)
            for (t, own), data, at in rows
        )
        is_sound: Any = jax.vmap(lambda state, seed: stepper.context(state, seed).sound)
        weights = jnp.where(is_sound(particles[0], words), -loss, jnp.nan)
        return jax.nn.softmax(weights), jax.nn.logsumexp(weights) - np.log(count)

    def turn(carry: Any, each: Any) -> Any:
        (particles, weights), (leg, offset, entries) = carry, each
        points = (np.arange(count) + offset) / count  # systematic resampling
        chosen = jnp.searchsorted(jnp.cumsum(weights), points).clip(max=count - 1)
        particles = jax.tree.map(lambda values: values[chosen], particles)
        particles = for_each(lambda own, seed: stepper.leg(own, entries, seed), particles, words)
        weights, gain = weighed(particles, leg)
        return (particles, weights), gain

    particles = for_each(stepper.first, words)
    weights, gain = weighed(particles, 0)
    legs = np.arange(1, len(offsets) + 1), offsets, [values[1:] for values in readings.legs]
    return gain + lax.scan(turn, (particles, weights), legs)[1].sum()


def _estimate(problem: Problem, x: Floats, particles: int, chance: np.random.Generator) -> float:
    """NaN if the model cannot be made there, or a particle failed."""
    engine = problem._engine
    words = chance.integers(2**32, size=(particles, 2), dtype=np.uint32)
    offsets = chance.random(len(engine.readings.legs[0]) - 1)
    filtered, jitted = functools.partial(_filtered, problem), engine.programs.jitted
    if engine.untraceable is None:

        def traced(x: Array, *rest: Any) -> Array:
            model = engine.build(x)
            return filtered(model, engine.origin.context(model), x, *rest)

        return float(jitted("filter", traced)(x, problem._seen, words, offsets))
    try:
        model = engine.build(x)
    except InputError as error:
        engine.faults[str(error)] += 1
        return np.nan
    with jax.enable_x64(True):
        ctx = engine.origin.context(model)
    return float(jitted("filter", filtered)(model, ctx, x, problem._seen, words, offsets))


def _check(problem: Problem) -> None:
    need_likelihood(problem, "a particle filter")
    if not problem._engine.declared:
        cause = "a target is read from a finished run, and a filter weighs runs as they go"
        raise InputError("particle filter", cause, "Name outputs of the model, or use method='abc'")


@names_wrong_types
@as_one_job
def log_likelihood(
    problem: Problem,
    values: Mapping[Any, Any] | None = None,
    *,
    particles: int = 1000,
    seed: int = 0,
) -> float:
    """Estimate the log likelihood of the targets with a bootstrap particle filter.

    Every target must name an output of the model, and have a likelihood as its loss.

    Args:
        problem: the model, parameters and targets.
        values: values by parameter name. By default, the starting values.
        particles: the number of particles. By default, 1,000.
        seed: the seed of the filter. By default, 0.

    Returns:
        The estimate. Its exponential is an unbiased estimate of the likelihood.

    For `sample`, choose enough particles to bring this standard deviation below 1:

    >>> import calibration as cal
    >>> import numpy as np
    >>> def noise(problem, count):
    ...     return np.std([cal.log_likelihood(problem, particles=count, seed=k) for k in range(20)])
    """
    _check(problem)
    x, chance = problem._space.vector(values or {}), np.random.default_rng(whole(seed, "seed"))
    problem._build(x)
    found = _estimate(problem, x, whole(particles, "particles", 1), chance)
    if np.isnan(found):
        cause = "a particle's run failed, or outgrew its tables"
        raise SimulationError(f"{cause}. Try `simulate` there.")
    return found


def check_particles(problem: Problem) -> None:
    _check(problem)
    extra("blackjax")  # for the diagnostics, which come last


def particle_mcmc(problem: Problem, journal: Journal, settings: SamplerSettings) -> Drawn:
    space, z = problem._space, scattered_starts(problem, settings)

    def density(z: Floats, chance: np.random.Generator) -> float:
        x, log_prior = space.bounded(z)
        return log_prior + _estimate(problem, x, settings.particles, chance)

    def walk(z: Floats, density_there: float, moves: Floats, *place: int) -> dict[str, Any]:
        chance, path, failed = np.random.default_rng([settings.seed, *place]), [], 0
        for _ in range(CHUNK):
            asked = z + moves @ chance.normal(size=z.size)
            new = density(asked, chance)
            accepted, failed = new > density_there - chance.exponential(), failed + np.isnan(new)
            # The estimate at the present point is kept, never drawn again: that makes it exact.
            z, density_there = (asked, new) if accepted else (z, density_there)
            path.append((z, density_there, accepted))
        points, densities, moved = zip(*path, strict=True)
        return {"z": points, "lp": densities, "accepted": moved, "failed": failed}

    tuning, chunks = math.ceil(settings.warmup / CHUNK), []
    lp, shape, reach = np.full(len(z), -np.inf), np.eye(z.shape[1]) * 0.1, 1.0
    for turn in range(tuning + math.ceil(settings.draws / CHUNK)):
        found = [
            journal.step(z[k], functools.partial(walk, z[k], lp[k], shape * reach, k, turn), CHUNK)
            for k in range(len(z))
        ]
        chunks.append({name: np.stack([own[name] for own in found]) for name in found[0]})
        z, lp = chunks[-1]["z"][:, -1], chunks[-1]["lp"][:, -1]
        check_started(lp)
        if turn < tuning:
            recent = np.concatenate([own["z"] for own in chunks[(turn + 1) // 2 :]], 1)
            gaps = (recent - recent.mean(1, keepdims=True)).reshape(-1, z.shape[1])
            spread = gaps.T @ gaps / len(gaps) * 2.38**2 / z.shape[1]
            shape = np.linalg.cholesky(0.97 * spread + 0.03 * shape @ shape.T)
            reach *= np.exp(np.clip(chunks[-1]["accepted"].mean() - 0.25, -0.3, 0.3))
    kept = {
        n: np.concatenate([own[n] for own in chunks[tuning:]], 1)[:, : settings.draws]
        for n in ("z", "lp", "accepted")
    }
    failed, rate = sum(int(own["failed"].sum()) for own in chunks), kept["accepted"].mean()
    notes = []
    if rate < _STUCK:
        notes.append(f"Only {rate:.1%} of moves were accepted. Give more `particles`.")
    return Drawn(space.bounded(kept.pop("z"))[0], kept, len(chunks) * CHUNK * len(z), failed, notes)
