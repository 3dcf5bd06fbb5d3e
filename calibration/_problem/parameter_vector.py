"""All of a problem's parameters as one vector, and the scales on which it is explored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from calibration._problem.arrays import Floats, Values, libraries
from calibration._problem.labels import refusal
from calibration._problem.parameters import Free, quantile, spread
from jaxsim.core import InputError

_FAR = 100.0


class Space:
    """Vectors are [..., elements]. `x` is in the parameters' own units. `u` is for optimisers:
    transformed, 0 at the start, with 1 a wide step. `z` is for samplers, and has no bounds."""

    def __init__(self, free: Sequence[Free]) -> None:
        self.free = {each.given.name: each for each in free}
        if len(self.free) < len(free) or not free:
            cause = "there is none, or two have one name"
            raise InputError("Problem(parameters=)", cause, "Give each a `name` of its own")
        sizes = [each.like.size for each in free]
        ends = np.cumsum(sizes).tolist()
        self.slices = dict(zip(self.free, map(slice, [0, *ends], ends), strict=False))
        self.labels = [label for each in free for label in each.labels]
        self.start = np.concatenate([each.like.to_numpy().ravel() for each in free])
        self.low = np.concatenate([each.low for each in free])
        self.high = np.concatenate([each.high for each in free])
        kinds = np.repeat([each.transform for each in free], sizes)
        self._log, self._logit = kinds == "log", kinds == "logit"
        self._below, self._above = np.isfinite(self.low), np.isfinite(self.high)
        # Finite stand-ins, since a gradient goes through both branches of a choice.
        self._floor = np.where(self._below, self.low, 0)
        self._ceiling = np.where(self._above, self.high, self._floor + 1)
        self._origin, low, high = map(self._transformed, (self.start, self.low, self.high))
        usual = np.where(kinds == "linear", np.where(self.start == 0, 1, abs(self.start)), 1)
        self._width = np.where(np.isfinite(high - low), (high - low) / 4, usual)
        self._width = np.where(self._log, np.minimum(self._width, 1), self._width)
        self.box = self._finite((np.array([low, high]) - self._origin) / self._width)

    def _transformed(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (x - self._floor) / (self._ceiling - self._floor)
            return np.select([self._log, self._logit], [np.log(x), special.logit(share)], x)

    def _finite(self, u: Floats) -> Floats:
        """On a log or logit scale a bound may be infinitely far, and is only approached."""
        return np.where(self._log | self._logit, u.clip(-_FAR, _FAR), u)

    def searched(self, x: Floats) -> Floats:
        return self._finite((self._transformed(x) - self._origin) / self._width)

    def natural(self, u: Any) -> Any:
        xp, functions = libraries(u)
        t = self._origin + self._width * u
        between = self._floor + (self._ceiling - self._floor) * functions.expit(t)
        grown = xp.exp(xp.minimum(t * self._log, 700))
        x = xp.where(self._log, grown, xp.where(self._logit, between, t))
        return xp.where(x < self.low, self._floor, xp.where(x > self.high, self._ceiling, x))

    def unbounded(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            above, below = np.log(x - self._floor), np.log(self._ceiling - x)
        z = np.where(self._below, above, 0) - np.where(self._above, below, 0)
        z = np.nan_to_num(z, posinf=15, neginf=-15)  # for a start on a bound
        return np.where(self._below | self._above, z, (x - self.start) / self._width)

    def bounded(self, z: Any) -> tuple[Any, Any]:
        """`x`, and the log of the prior density of `z` up to a constant."""
        xp, functions = libraries(z)
        both, sign = self._below & self._above, np.where(self._below, 1, -1)
        power = xp.minimum(sign * z * (self._below ^ self._above), 700)
        beyond = np.where(self._below, self._floor, self._ceiling) + sign * xp.exp(power)
        between = self._floor + (self._ceiling - self._floor) * functions.expit(z)
        x = xp.where(self._below | self._above, beyond, self.start + self._width * z)
        x = xp.where(both, between, x)
        stretch = xp.where(both, -xp.logaddexp(0, z) - xp.logaddexp(0, -z), power)
        return x, stretch.sum(-1) + self.log_prior(x)

    def log_prior(self, x: Any) -> Any:
        priors = ((each.given._prior, self.slices[name]) for name, each in self.free.items())
        return sum(prior.log_density(x[..., own]).sum(-1) for prior, own in priors if prior)

    def quantiles(self, shares: Floats) -> Floats:
        """Of the priors, at shares that broadcast to [..., elements]."""
        parts, shares = [], np.broadcast_to(shares, (*shares.shape[:-1], self.start.size))
        for name, each in self.free.items():
            if each.given._prior is None and not np.isfinite(each.high - each.low).all():
                raise InputError(each.given._where, "it has no prior", "Give one, or both bounds")
            own = shares[..., self.slices[name]]
            parts.append(quantile(each.given._prior, each.low, each.high, own))
        return np.concatenate(parts, -1)

    def values(self, x: Any) -> Values:
        """By name, from one vector."""
        return {n: x[self.slices[n]].reshape(each.like.shape)[()] for n, each in self.free.items()}

    def vector(self, values: Mapping[Any, Any] | None) -> Floats:
        """From values by name. Those not given are at their start."""
        if values is not None and not hasattr(values, "items"):
            remedy = f"Give them by name, as in {{'{next(iter(self.free))}': value}}"
            raise InputError("values", "they have no names", remedy)
        x = self.start.copy()
        for name, given in ({} if values is None else values).items():
            if name not in self.free:
                raise refusal("values", "parameter", name, list(self.free))
            each = self.free[name]
            if isinstance(given, xr.DataArray):
                given = given.rename({d: d.removeprefix(f"{name} ") for d in map(str, given.dims)})
            x[self.slices[name]] = spread(given, each.like, each.given._where)
        if not (inside := (self.low <= x) & (x <= self.high)).all():
            k = inside.argmin()
            cause = f"{x[k]:g} is not from {self.low[k]:g} to {self.high[k]:g}"
            raise InputError(f"parameter '{self.labels[k]}'", cause, "Give a value within bounds")
        return x

    def dataset(self, x: Floats, *dims: str) -> xr.Dataset:
        """By name. An axis whose labels differ from an earlier one's gets its parameter's name."""
        found = xr.Dataset()
        for name, each in self.free.items():
            like = each.like
            shared = (axis for axis in like.dims if axis in found.dims)
            clashes = (axis for axis in shared if not np.array_equal(like[axis], found[axis]))
            like = like.rename({axis: f"{name} {axis}" for axis in clashes})
            values = x[..., self.slices[name]].reshape(x.shape[:-1] + like.shape)
            found[name] = xr.DataArray(values, like.coords, [*dims, *like.dims])
        return found.assign_coords({dim: np.arange(found.sizes[dim]) for dim in dims})
