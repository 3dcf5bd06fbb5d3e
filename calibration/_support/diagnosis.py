"""What to doubt in a fit: that it has converged, parameters on a bound, and those that the targets
do not identify."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from calibration._problem.arrays import Floats
from calibration._problem.losses import LIKELIHOODS
from calibration._problem.problem import Problem
from calibration._support.curvature import damped_step, mean_of, scaled_slopes
from calibration._support.gradients import chained, slopes
from jaxsim.kit.runs import some

_NAMED = 8
_FLAT = 1e-9  # of the greatest curvature
_NEAR, _NEAR_WITH_NOISE = 1e-3, 0.03  # to a bound, on the search scale
_MOST = 500  # elements; beyond, the check would cost more than the fit
_RADII = (0.1, 0.5, 10.0)  # of the steps that are tried from a result, on the search scale
_GROUPS = 16  # of seeds, for the error of a difference in the loss
# What makes another point clearly better: a distance on the search scale, and a gain in the log
# likelihood or, for other losses, as a share.
_APART, _LIKELIER, _LOWER = 0.01, 2.0, 0.05


def listing(labels: Iterable[str]) -> str:
    return some(labels, _NAMED)


def on_bounds(problem: Problem, u: Floats) -> Iterator[str]:
    space = problem._space
    x, near = space.natural(u), _NEAR_WITH_NOISE if problem._engine.stochastic else _NEAR
    sides = zip(("lower", "upper"), space.box, (space.low, space.high), strict=True)
    for side, edge, bound in sides:
        # On a log or logit scale a bound is infinitely far, and is only ever approached.
        approached = np.isfinite(bound) & (abs(x - bound) < 1e-4 * abs(space.start - bound))
        reached = (abs(u - edge) < near) | approached
        if reached.any():
            names = listing(np.compress(reached, space.labels))
            yield f"On the {side} bound: {names}. The best value may lie beyond it."


class Surroundings:
    """Paired differences about a result, on seeds of its own.

    Attributes:
        unknown: why they could not be taken, if they could not.
    """

    def __init__(self, problem: Problem, u: Floats, seeds: Any) -> None:
        self.problem, self.u, self.unknown = problem, u, ""
        if u.size > _MOST:
            self.unknown = f"With over {_MOST} parameters, {{}} was not checked."
            return
        step = 0.1 if problem._engine.stochastic else 1e-4
        sums, self.slopes = slopes(problem, u, "differences", seeds, step)  # [runs, elements, sums]
        self.mean = mean_of(problem, sums)
        self.scaled = scaled_slopes(problem, u, self.mean, self.slopes.swapaxes(0, 1))
        if not np.isfinite(self.scaled).all():
            self.unknown = "Runs fail beside the result, so {} was not checked."


def unconverged(
    near: Surroundings, loss_of: Callable[[Floats, Floats], Any], seeds: Any
) -> Iterator[str]:
    """A point nearby whose loss is clearly lower, on seeds that had no part in finding it."""
    problem, space, u = near.problem, near.problem._space, near.u
    if near.unknown:
        return
    gradient = chained(problem, loss_of, u, near.mean, near.slopes.mean(0))
    if not np.isfinite(gradient).all():
        return
    steps = [damped_step(problem, u, gradient, near.scaled.mean(1), each) for each in _RADII]
    points = np.array([u, *((u - step).clip(*space.box) for step in steps)])
    x, groups = space.natural(points), min(len(seeds), _GROUPS)
    runs, group = problem._runs(x, seeds), np.arange(len(seeds)) % groups

    def losses(chosen: Any) -> Floats:
        pairs = zip(runs, x, strict=True)
        return np.array([loss_of(mean_of(problem, sums[chosen]), own) for sums, own in pairs])

    found, error = losses(group >= 0), np.zeros(len(points))
    if groups > 1:  # by the jackknife
        without = np.array([losses(group != k) for k in range(groups)])
        error = (without - without[:, :1]).std(0) * (groups - 1) ** 0.5
    is_likelihood = all(each.target._loss in LIKELIHOODS for each in problem._targets)
    least = np.maximum(_LIKELIER if is_likelihood else _LOWER * abs(found[0]), 3 * error)
    better = (found[0] - found > least) & (abs(points - u).max(1) > _APART)
    if better.any():
        best = np.where(better, found, np.inf).argmin()
        moved = np.argsort(-abs(points[best] - u))
        values = listing(f"{space.labels[k]} = {x[best, k]:.4g}" for k in moved)
        yield (
            f"It has not converged: the loss falls from {found[0]:.4g} to {found[best]:.4g} at "
            f"{values}. Go on with `start`, or give more `steps`."
        )


def unidentified(near: Surroundings, *, also: str = "") -> Iterator[str]:
    """Directions along which nothing that the targets see changes, beyond the runs' own noise.

    Args:
        also: what else has gone unchecked, if this does.
    """
    problem, space, noisy = near.problem, near.problem._space, near.problem._engine.stochastic
    if near.unknown:
        yield near.unknown.format(f"whether {also}the targets identify it")
        return
    scatters = {t.target._scatter.name for t in problem._targets if t.target._scatter}
    seen = np.array([n not in scatters for n, free in space.free.items() for _ in free.labels])
    each, count = near.scaled[seen], len(near.slopes)
    slope = each.mean(1)
    gaps = (each - slope[:, None]).reshape(len(each), -1)
    noise = gaps @ gaps.T / max(count * (count - 1), 1)
    curvatures, directions = np.linalg.eigh(slope @ slope.T)
    noise_along = np.einsum("ik,ij,jk->k", directions, noise, directions)
    floor = np.maximum(_FLAT * curvatures[-1], 4 * noise_along)
    share = (directions[:, curvatures <= floor] ** 2).sum(1)
    if share.any():
        names = listing(np.compress(share > 0.1 * share.max(), np.compress(seen, space.labels)))
        beyond = ", beyond the runs' noise" if noisy else ""
        yield f"The targets do not identify {names}: other values fit as well{beyond}."
