"""BlackJAX's No-U-Turn sampler, a chunk of draws at a time."""

from __future__ import annotations

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from calibration._optimise.trials import differentiated
from calibration._problem.problem import Problem
from calibration._sample.settings import (
    CHUNK,
    Drawn,
    SamplerSettings,
    check_started,
    need_likelihood,
    scattered_starts,
)
from calibration._support.gradients import checked_estimator
from calibration._support.journal import Journal
from jaxsim.core import InputError
from jaxsim.core._runner_interface import extra
from jaxsim.kit.coupling import stacked

_DENSE = 30  # up to so many elements, the mass matrix learns their correlations
_TUNED = ("step_size", "inverse_mass_matrix")


def check_nuts(problem: Problem) -> None:
    need_likelihood(problem, "NUTS")
    try:
        checked_estimator(problem, "exact")
    except InputError as error:
        raise InputError("sample", error.cause, "Use method='particles' or 'abc'") from None
    extra("blackjax")


def nuts(problem: Problem, journal: Journal, settings: SamplerSettings) -> Drawn:
    blackjax, engine, space = extra("blackjax"), problem._engine, problem._space

    def density_given(seen: Any) -> Any:
        def density(z: Any) -> Any:
            x, log_prior = space.bounded(z)
            sums = engine.smooth_sums(x)
            value = log_prior - problem._loss_of(sums, x, seen)
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        return density

    def key(place: Any) -> Any:
        return jax.random.fold_in(jax.random.fold_in(jax.random.key(place[0]), place[1]), place[2])

    def tune(z: Any, place: Any, seen: Any) -> dict[str, Any]:
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            density_given(seen),
            is_mass_matrix_diagonal=z.size > _DENSE,
            initial_step_size=0.05,
            target_acceptance_rate=0.85,
        )
        (state, tuned), notes = adaptation.run(key(place), z, settings.warmup)
        last = {"z": state.position[None], "lp": state.logdensity[None]}
        last |= {"slope": state.logdensity_grad, **{name: tuned[name] for name in _TUNED}}
        return last | {"runs": notes.info.num_integration_steps.sum()}

    def draw(last: Any, tuned: Any, place: Any, seen: Any) -> dict[str, Any]:
        kernel = blackjax.nuts(density_given(seen), **tuned)

        def turn(state: Any, key: Any) -> Any:
            state, info = kernel.step(key, state)
            found = {"z": state.position, "lp": state.logdensity, "diverging": info.is_divergent}
            left, right = info.trajectory_leftmost_state, info.trajectory_rightmost_state
            failed = ~jnp.isfinite(left.logdensity + right.logdensity)
            found |= {"energy": info.energy, "acceptance_rate": info.acceptance_rate}
            return state, found | {"n_steps": info.num_integration_steps, "failed": failed}

        first = blackjax.mcmc.hmc.HMCState(*last)
        state, found = jax.lax.scan(turn, first, jax.random.split(key(place), CHUNK))
        return found | {"slope": state.logdensity_grad}

    tuning = engine.programs.jitted(("tune", settings.warmup), tune)
    drawing = engine.programs.jitted("draw", draw)
    chains, runs = [], 0
    for chain, z in enumerate(scattered_starts(problem, settings)):
        place = np.array([settings.seed, chain, 0])
        work = functools.partial(differentiated, tuning, z, place, problem._seen)
        found = journal.step(z, work, settings.warmup)
        check_started(found["lp"])
        tuned, runs = {name: found[name] for name in _TUNED}, runs + found["runs"]
        chunks = []
        for chunk in range(1, math.ceil(settings.draws / CHUNK) + 1):
            place = np.array([settings.seed, chain, chunk])
            last = found["z"][-1], np.array(found["lp"][-1]), found["slope"]
            work = functools.partial(drawing, last, tuned, place, problem._seen)
            found = journal.step(last[0], work, CHUNK)
            chunks.append({name: values for name, values in found.items() if name != "slope"})
        chains.append(jax.tree.map(lambda *parts: np.concatenate(parts)[: settings.draws], *chunks))
    statistics = stacked(chains)
    x, failed = space.bounded(statistics.pop("z"))[0], int(statistics.pop("failed").sum())
    notes = []
    if diverged := int(statistics["diverging"].sum()):
        cause = f"{diverged} transitions diverged, so the draws may be biased"
        notes.append(f"{cause}. Narrow the priors.")
    return Drawn(x, statistics, int(runs + statistics["n_steps"].sum()), failed, notes)
