"""What is believed of a parameter before the targets are seen."""

from __future__ import annotations

import math
from typing import Any, Literal

import jax.scipy.stats
from scipy import stats

from calibration._problem.arrays import libraries
from jaxsim.core import InputError
from jaxsim.kit.inputs import names_wrong_types, number, positive

Family = Literal["normal", "lognormal", "exponential", "gamma", "beta"]
_ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "exponential": ("mean",),
    "gamma": ("shape", "mean"),
    "beta": ("a", "b"),
}


class Prior:
    """A distribution, which its parameter's bounds cut. Without one, it is uniform between them.

    | family | numbers |
    |---|---|
    | normal | `mean`, `sd` |
    | lognormal | `median`; `sigma`, the sd of the logarithm |
    | exponential | `mean` |
    | gamma | `shape`, `mean` |
    | beta | `a`, `b` |

    >>> prior = Prior("normal", mean=2, sd=1)
    """

    @names_wrong_types
    def __init__(self, family: Family, **numbers: float) -> None:
        if family not in _ARGUMENTS:
            raise InputError("Prior", f"{family!r} is no family", f"Use {', '.join(_ARGUMENTS)}")
        if set(numbers) != set(_ARGUMENTS[family]):
            remedy = f"Give {' and '.join(_ARGUMENTS[family])}"
            raise InputError(f"Prior '{family}'", f"it has {sorted(numbers)}", remedy)
        self._text = f"{family}({', '.join(f'{n}={numbers[n]}' for n in _ARGUMENTS[family])})"
        checks: Any = {"mean": number} if family == "normal" else {}  # which may be 0 or less
        given = ((name, numbers[name]) for name in _ARGUMENTS[family])
        one, *rest = (checks.get(n, positive)(value, f"Prior({n}=)") for n, value in given)
        other, self._of_log = rest[0] if rest else 1.0, family == "lognormal"
        self._name, self._arguments = {
            "normal": ("norm", (one, other)),
            "lognormal": ("norm", (math.log(abs(one) or 1), other)),
            "exponential": ("gamma", (1.0, 0.0, one)),
            "gamma": ("gamma", (one, 0.0, other / (one or 1))),
            "beta": ("beta", (one, other)),
        }[family]
        self._frozen = getattr(stats, self._name)(*self._arguments)
        if self._of_log:
            self._frozen = stats.lognorm(other, scale=one)

    def __repr__(self) -> str:
        return self._text

    def _log_density(self, x: Any) -> Any:
        xp, _ = libraries(x)
        if xp is not jax.numpy:
            return self._frozen.logpdf(x)
        density = getattr(jax.scipy.stats, self._name).logpdf
        if self._of_log:
            return density(xp.log(x), *self._arguments) - xp.log(x)
        return density(x, *self._arguments)
