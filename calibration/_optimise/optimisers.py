"""The libraries' optimisers, driven through `Trials`. Each returns its point, and whether it
settled there."""

from __future__ import annotations

import functools
from typing import Any

import jax
import numpy as np
from scipy import optimize

from calibration._optimise.trials import Trials
from calibration._problem.arrays import Floats

Found = tuple[Floats, bool]
_CLOSE = 1e-5  # on the search scale


def population_for(size: int) -> int:
    """CMA-ES's usual generation."""
    return 4 + int(3 * np.log(size))


def _averaged(path: list[Floats]) -> Found:
    """With noise, the luckiest point is not the best: the last quarter's mean is."""
    quarter = max(len(path) // 4, 1)
    last, before = np.mean(path[-quarter:], 0), np.mean(path[-2 * quarter :][:quarter], 0)
    return last, len(path) >= 8 and abs(last - before).max() < 0.1


def cma_es(trials: Trials, start: Floats, steps: int, population: int) -> Found:
    from cmaes import CMA

    noisy, (low, high) = trials.problem._engine.stochastic, trials.problem._space.box
    # The library needs two dimensions, so a single parameter gets an idle one.
    idle = (0, start.size == 1)
    search = CMA(np.pad(start, idle), 0.5, seed=trials.seed % 2**32, population_size=population)
    means = []
    for turn in range(steps):
        asked = np.array([search.ask() for _ in range(population)])
        points = asked[:, : start.size].clip(low, high)
        losses = trials.losses(points, turn * noisy)
        # Only the order counts. A point outside is judged on the bound, and falls behind by its
        # distance, so that an optimum there is reached.
        ranks = np.unique(losses, return_inverse=True)[1]
        outside = np.linalg.norm(asked[:, : start.size] - points, axis=1)
        behind = outside / max(np.std(asked, 0).mean(), 1e-300)
        ranks = ranks + behind + population * np.isinf(losses)
        search.tell(list(zip(asked, ranks, strict=True)))
        means.append(search.mean[: start.size].clip(low, high))
        if np.ptp(asked[:, : start.size], axis=0).max() < _CLOSE or search.should_stop():
            return means[-1] if noisy else trials.best, True
    return _averaged(means) if noisy else (trials.best, False)


def nelder_mead(trials: Trials, start: Floats, steps: int) -> Found:
    box = trials.problem._space.box
    towards = np.where(start + 0.3 <= box[1], 0.3, -0.3)
    options: dict[str, Any] = {"maxfev": steps, "adaptive": start.size > 2}
    options |= {"xatol": _CLOSE if trials.runs == 1 else 1e-3, "fatol": np.inf}
    options["initial_simplex"] = np.vstack([start, start + np.diag(towards)])

    def loss(u: Floats) -> float:
        return trials.losses(u[None])[0]

    with np.errstate(invalid="ignore"):
        ended = optimize.minimize(loss, start, method="Nelder-Mead", bounds=box.T, options=options)
    return trials.best, bool(ended.success)


def lbfgs(trials: Trials, start: Floats, steps: int) -> Found:
    first: list[float] = []

    def scaled(u: Floats) -> tuple[float, Floats]:
        loss, slope = trials.slope(u)
        # Its first step is as long as the gradient, and it stops at an infinite loss.
        first[:] = first or [loss, max(float(np.linalg.norm(slope)), 1e-300) * 3]
        return (loss if loss < np.inf else first[0] + first[1]) / first[1], slope / first[1]

    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-15, "gtol": 1e-10, "maxcor": 30}
    settings: Any = {"bounds": trials.problem._space.box.T, "options": options}
    ended = optimize.minimize(scaled, start, jac=True, method="L-BFGS-B", **settings)
    # Its line search also gives up where rounding hides any gain, which is no fault.
    is_blocked = ended.status and np.isinf([loss for loss, _ in trials.history[-10:]]).any()
    return trials.best, ended.status != 1 and not is_blocked


def by_optax(trials: Trials, start: Floats, steps: int, optimiser: Any) -> Found:
    import optax

    optimiser = optimiser or optax.adam(optax.cosine_decay_schedule(0.1, steps), b2=0.95)
    optimiser, noisy = optax.with_extra_args_support(optimiser), trials.problem._engine.stochastic

    @jax.jit
    def moved(u: Any, loss: Any, slope: Any, state: Any) -> Any:
        value_fn = functools.partial(trials.exact_loss, seen=trials.problem._seen)
        change, state = optimiser.update(slope, state, u, value=loss, grad=slope, value_fn=value_fn)
        return u + change, state

    path, u = [], start
    with jax.enable_x64(True):
        state = jax.tree.map(np.asarray, jax.jit(optimiser.init)(start))
        for turn in range(steps):
            loss, slope = trials.slope(u, turn * noisy)
            if loss < np.inf:
                path.append(u)
                u, state = jax.tree.map(np.asarray, moved(u, np.float64(loss), slope, state))
                u = np.where(np.isfinite(u), u, path[-1]).clip(*trials.problem._space.box)
            elif path:
                u = (u + path[-1]) / 2
            else:
                break
    if noisy and path:
        return _averaged(path)
    return trials.best, bool(path) and abs(path[-1] - path[len(path) * 9 // 10]).max() < 0.02
