"""How far observations are from what is expected; and, for a likelihood, how they scatter."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from calibration._problem.arrays import libraries

Loss = Literal["squared", "relative", "normal", "poisson", "negative binomial", "binomial"]
COUNTS = ("poisson", "negative binomial", "binomial")
LIKELIHOODS = ("normal", *COUNTS)
_TINY = 1e-12  # in place of a mean of 0, so that an optimiser still sees a slope
_POISSON = 1e-8  # a dispersion below this is lost to rounding


def losses(loss: str, seen: Any, mean: Any, scatter: Any, size: Any) -> Any:
    """Each row's; for a likelihood, minus its logarithm. `scatter` is the sd or dispersion."""
    xp, special = libraries(seen, mean, scatter)
    if loss in ("squared", "relative"):
        return ((mean - seen) / (seen if loss == "relative" else 1)) ** 2
    if loss == "normal":
        return ((mean - seen) / scatter) ** 2 / 2 + xp.log(scatter * (2 * np.pi) ** 0.5)
    gamma, mean = special.gammaln, xp.where(mean < -1e-6, np.nan, xp.maximum(mean, _TINY))
    if loss == "poisson":
        return mean - seen * xp.log(mean) + gamma(seen + 1)
    if loss == "binomial":
        chance = xp.where(mean > size * (1 + 1e-9), np.nan, xp.minimum(mean / size, 1 - _TINY))
        ways = gamma(size + 1) - gamma(seen + 1) - gamma(size - seen + 1)
        return -ways - seen * xp.log(chance) - (size - seen) * xp.log1p(-chance)
    shape = 1 / xp.maximum(scatter, _POISSON)
    ways = gamma(seen + shape) - gamma(shape) - gamma(seen + 1)
    return -ways + shape * xp.log1p(mean / shape) + seen * xp.log1p(shape / mean)


def spread_of(loss: str, seen: Any, mean: Any, scatter: Any, size: Any) -> Any:
    """The gap that the loss treats as one unit: for a likelihood, its standard deviation."""
    if loss not in COUNTS:
        return {"squared": 1.0, "relative": abs(seen), "normal": scatter}[loss] + 0 * seen
    extra = {"poisson": 0, "binomial": -1 / size, "negative binomial": scatter}[loss]
    return np.maximum(mean + extra * mean**2, 0.25) ** 0.5


def replicated(loss: str, chance: np.random.Generator, mean: Any, scatter: Any, size: Any) -> Any:
    """Observations as the likelihood would scatter them; without one, the mean itself."""
    if loss not in COUNTS:
        return chance.normal(mean, scatter) if loss == "normal" else mean
    known, mean = np.isfinite(mean), np.nan_to_num(mean).clip(0, 1e15)
    if loss == "binomial":
        drawn = chance.binomial(size.astype(np.int64), (mean / size).clip(0, 1))
        return np.where(known, drawn, np.nan)
    if loss == "negative binomial":
        scatter = np.maximum(scatter, _POISSON)
        mean = chance.gamma(1 / scatter, mean * scatter).clip(0, 1e15)
    return np.where(known, chance.poisson(mean), np.nan)
