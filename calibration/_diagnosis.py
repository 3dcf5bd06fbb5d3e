"""What to doubt in a fit: parameters on a bound, and those that the targets do not identify."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from calibration._arrays import Floats
from calibration._gradients import chained, slopes
from calibration._losses import spread_of
from calibration._problem import Problem
from jaxsim.core._display import some

_NAMED = 8
_FLAT = 1e-9  # of the greatest curvature
_NEAR, _NEAR_WITH_NOISE = 1e-3, 0.03  # to a bound, on the search scale
_MOST = 500  # elements; beyond, the check would cost more than the fit


def listing(labels: Iterable[str]) -> str:
    return some(labels, _NAMED)


def on_bounds(problem: Problem, u: Floats) -> Iterator[str]:
    space = problem._space
    x, near = space.natural(u), _NEAR_WITH_NOISE if problem._engine.stochastic else _NEAR
    for side, edge, bound in zip(
        ("lower", "upper"), space.box, (space.low, space.high), strict=True
    ):
        # On a log or logit scale a bound is infinitely far, and is only ever approached.
        reached = (abs(u - edge) < near) | (
            np.isfinite(bound) & (abs(x - bound) < 1e-4 * abs(space.start - bound))
        )
        if reached.any():
            names = listing(np.compress(reached, space.labels))
            yield f"On the {side} bound: {names}. The best value may lie beyond it."


def unidentified(problem: Problem, u: Floats, seeds: Any) -> Iterator[str]:
    """Directions along which nothing that the targets see changes, beyond the runs' own noise."""
    space, noisy = problem._space, problem._engine.stochastic
    if u.size > _MOST:
        yield f"With over {_MOST} parameters, whether the targets identify them was not checked."
        return
    sums, found = slopes(problem, u, "differences", seeds, 0.1 if noisy else 1e-4)
    mean, x = sums.mean(0), space.natural(u)
    values = space.values(x)
    units = [
        spread_of(t.target._loss, seen, t.expected(own, values), t.scatter(values), t.size)
        / t.target._weight**0.5
        for (t, own), seen in zip(problem._split(mean), problem._seen, strict=True)
    ]
    each = chained(problem, problem._expected, u, mean, found.swapaxes(0, 1)) / np.concatenate(
        units
    )
    if not np.isfinite(each).all():
        yield "Runs fail beside the result, so whether the targets identify it was not checked."
        return
    scatters = {t.target._scatter.name for t in problem._targets if t.target._scatter}
    seen = np.array(
        [name not in scatters for name, free in space.free.items() for _ in free.labels]
    )
    each, count = each[seen], len(seeds)
    slope = each.mean(1)
    gaps = (each - slope[:, None]).reshape(len(each), -1)
    noise = gaps @ gaps.T / max(count * (count - 1), 1)
    curvatures, directions = np.linalg.eigh(slope @ slope.T)
    floor = np.maximum(
        _FLAT * curvatures[-1], 4 * np.einsum("ik,ij,jk->k", directions, noise, directions)
    )
    share = (directions[:, curvatures <= floor] ** 2).sum(1)
    if share.any():
        names = listing(np.compress(share > 0.1 * share.max(), np.compress(seen, space.labels)))
        beyond = ", beyond the runs' noise" if noisy else ""
        yield f"The targets do not identify {names}: other values fit as well{beyond}."
