"""The families of distributions, from their parameters or from a mean and 95% limits.

SciPy is imported only when one is made.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import number, positive

Floats = NDArray[np.float64]
Family = Literal["beta", "gamma", "lognormal", "normal", "uniform", "exponential", "dirichlet"]
FAMILIES = get_args(Family)
LIMITS = (0.025, 0.975)
WIDTH = 2 * 1.959964  # of a normal's 95% interval, in standard deviations


def _beta(mean: Any, sd: Any) -> tuple[Any, Any]:
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


def _lognormal(mean: Any, sigma: Any) -> tuple[Any, ...]:
    return sigma, 0.0, mean * np.exp(-(sigma**2) / 2)


# By family: SciPy's name, and each set of parameters as a function that gives SciPy's own.
_FORMS: dict[str, tuple[str, list[Callable[..., tuple[Any, ...]]]]] = {
    "normal": ("norm", [lambda mean, sd: (mean, sd)]),
    "lognormal": (
        "lognorm",
        [
            lambda median, sigma: (sigma, 0.0, median),
            lambda mean, sd: _lognormal(mean, math.sqrt(math.log1p((sd / mean) ** 2))),
        ],
    ),
    "exponential": ("gamma", [lambda mean: (1.0, 0.0, mean)]),
    "gamma": (
        "gamma",
        [
            lambda shape, mean: (shape, 0.0, mean / shape),
            lambda shape, scale: (shape, 0.0, scale),
            lambda shape, rate: (shape, 0.0, 1 / rate),
            lambda mean, sd: ((mean / sd) ** 2, 0.0, sd**2 / mean),
        ],
    ),
    "beta": ("beta", [lambda a, b: (a, b), _beta]),
    "uniform": ("uniform", []),
}


def frozen(family: str, arguments: tuple[Any, ...]) -> Any:
    from scipy import stats

    return getattr(stats, _FORMS[family][0])(*arguments)


def is_frozen(value: object) -> bool:
    """Whether it is one of SciPy's distributions with its parameters, such as `stats.gamma(2)`."""
    return all(hasattr(type(value), name) for name in ("ppf", "support")) and hasattr(value, "dist")


def from_parameters(family: str, numbers: Mapping[str, Any], owner: str) -> Any:
    """A frozen distribution."""
    forms = {tuple(inspect.signature(form).parameters): form for form in _FORMS[family][1]}
    names = next((own for own in forms if set(own) == set(numbers)), None)
    if names is None:
        ways = [" and ".join(own) for own in forms]
        if owner == "Uncertain" and family != "exponential":
            ways.append("lower and upper" if family == "uniform" else "a mean with lower and upper")
        cause = f"it has {sorted(numbers)}"
        raise InputError(f"{owner} '{family}'", cause, f"Give {'; or '.join(ways)}")
    checks: Any = {"mean": number} if family == "normal" else {}  # which may be 0 or less
    arguments = forms[names](
        *(checks.get(n, positive)(numbers[n], f"{owner}({n}=)") for n in names)
    )
    if family == "beta" and min(arguments) <= 0:
        remedy = "Give a mean below 1, and an sd below sqrt(mean * (1 - mean))"
        raise InputError(f"{owner} 'beta'", "none has this mean and sd", remedy)
    return frozen(family, arguments)


def from_limits(family: str, mean: Floats, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """[cells] for each of SciPy's parameters, which is NaN where no such distribution fits.

    The mean is matched. So is the ratio of the limits, by a gamma or a log-normal; a normal or a
    beta has the sd of a normal whose interval is as wide. A uniform lies between the limits.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if family == "uniform":
            return lower, upper - lower
        if family == "normal":
            return mean, (upper - lower) / WIDTH
        if family == "beta":
            a, b = _beta(mean, (upper - lower) / WIDTH)
            return np.where((a > 0) & (b > 0) & (lower >= 0), a, np.nan), b
        span = np.where(lower > 0, np.log(upper / lower), np.nan)
        if family == "lognormal":
            return _lognormal(mean, span / WIDTH)
        spans, shapes = _gamma_spans()
        shape = np.exp(np.interp(np.log(span), spans, shapes, right=np.nan))
        return shape, 0 * shape, mean / shape


@functools.cache
def _gamma_spans() -> tuple[Floats, Floats]:
    """Rising values of log(log(upper / lower)), with the log of the gamma's shape at each."""
    from scipy import special

    shapes = np.geomspace(1e12, 0.02, 8000)
    lower, upper = (special.gammaincinv(shapes, share) for share in LIMITS)
    return np.log(np.log(upper / lower)), np.log(shapes)


def dirichlet_rows(counts: Floats, rows: NDArray[np.intp], uniforms: Floats) -> Floats:
    """[cells] shares that sum to 1 in each row, from [2, cells] uniform numbers.

    Each is a gamma variate over its row's sum. In logs, as that of a small count would round to 0.
    """
    from scipy import special

    with np.errstate(divide="ignore"):
        logs = np.log(special.gammaincinv(counts + 1, uniforms[0])) + np.log(uniforms[1]) / counts
    largest = np.full(rows.max() + 1, -np.inf)
    np.maximum.at(largest, rows, logs)
    sizes = np.exp(logs - largest[rows])
    return sizes / np.bincount(rows, sizes)[rows]


@dataclass(frozen=True)
class Density:
    """The distribution of one number, for use as a prior. It is returned by `Uncertain.density`.

    Attributes:
        frozen: the SciPy distribution.
        text: its description.
        scale: a factor that multiplies the SciPy distribution's values, such as 7 from weeks to
            days.
    """

    frozen: Any
    text: str
    scale: float = 1.0

    def __repr__(self) -> str:
        return self.text if self.scale == 1 else f"{self.scale:g} x {self.text}"

    def support(self) -> tuple[float, float]:
        """Find the range of possible values.

        Returns:
            The least and the greatest value, either of which may be infinite.
        """
        low, high = self.frozen.support()
        return low * self.scale, high * self.scale

    def cdf(self, x: Any) -> Any:
        """The cumulative distribution function.

        Args:
            x: one or more values.

        Returns:
            The probability of a value no greater than each.
        """
        return self.frozen.cdf(x / self.scale)

    def ppf(self, share: Any) -> Any:
        """The quantile function, which is the inverse of `cdf`.

        Args:
            share: one or more probabilities.

        Returns:
            The quantile at each.
        """
        return self.frozen.ppf(share) * self.scale

    def log_density(self, x: Any) -> Any:
        """The logarithm of the probability density.

        Args:
            x: values, as a NumPy array or a JAX array, which may be traced.

        Returns:
            The log density at each, in the same kind of array.
        """
        own = self._in_jax if isinstance(x, jax.Array) else self.frozen.logpdf
        return own(x) if self.scale == 1 else own(x / self.scale) - math.log(self.scale)

    def _in_jax(self, x: Any) -> Any:
        from jax.scipy import stats

        dist, args = self.frozen.dist, self.frozen.args
        names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | self.frozen.kwds
        if dist.name == "lognorm":
            logs = jax.numpy.log(x - given["loc"])
            return stats.norm.logpdf(logs, math.log(given["scale"]), given["s"]) - logs
        if not hasattr(getattr(stats, dist.name, None), "logpdf"):
            remedy = "Use one of the named families, or a method that needs no gradient"
            raise InputError(f"the prior {self}", "JAX has no density for it", remedy)
        return getattr(stats, dist.name).logpdf(x, *(given[name] for name in names))
