"""What is fitted."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibration._problem.arrays import Floats, libraries
from calibration._problem.labels import keyed, refusal
from jaxsim.core import Duration, InputError, Uncertain
from jaxsim.io.parameters import Setting
from jaxsim.kit.inputs import (
    Density,
    Values,
    aligned,
    caution,
    is_series,
    listed,
    names_wrong_types,
    snapshot,
)

Transform = Literal["linear", "log", "logit"]
MAX_ELEMENTS = 100_000


class Parameter:
    """A number or a table to be fitted.

    Its values, bounds and prior are in the unit in which the model was given it, except that a
    length of time is in days.

    Args:
        path: where the number is in the model, such as "Mixing.rate". `paths` lists them. Inside a
            `Target`, or where the problem's model is a function, it is only a name.
        low, high: bounds, as numbers, arrays of the parameter's shape, or values by label. By
            default it is bounded only by its prior and by the range that the model allows, such as
            0 or more for a rate. Those limits also narrow any bounds that you give.
        start: where the search starts. By default it is the model's value or, where there is none,
            the prior's median.
        prior: a `Prior` or an `Uncertain`, which is truncated at the bounds. By default it is the
            model's own distribution if the path leads to an `Uncertain`, and otherwise uniform
            between the bounds.
        transform: the scale on which optimisers search: "linear", "log", or "logit" of the position
            between the bounds. By default it is "log" for a parameter that cannot be negative and
            starts above 0, and otherwise "linear".
        by: axes of the table. One multiplying factor, which starts at 1, is fitted for each
            combination of their labels, and `()` fits one factor for the whole table. By default
            the values themselves are fitted.
        select: by axis, the labels of the cells to fit. By default, all cells.
        name: its name in results. By default, the path.

    With illustrative numbers, one rate and then a factor on men's death rates at each age:

    >>> import calibration as cal
    >>> rate = cal.Parameter("Mixing.rate", high=1.5, prior=cal.Prior("normal", mean=0.5, sd=0.2))
    >>> men = cal.Parameter("Mortality.rates", by="age", select={"sex": "male"}, name="men")
    """

    @names_wrong_types
    def __init__(
        self,
        path: str,
        low: float | Sequence[float] | None = None,
        high: float | Sequence[float] | None = None,
        *,
        start: Values | None = None,
        prior: Uncertain | Duration | None = None,
        transform: Transform | None = None,
        by: str | Sequence[str] | None = None,
        select: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self.path, self.name = str(path), str(name or path)
        self._where = f"parameter '{self.name}'"
        if not self.name or "/" in self.name or self.name in ("chain", "draw"):
            raise InputError(self._where, "a result file cannot hold that name", "Give a `name`")
        if transform not in (None, "linear", "log", "logit"):
            cause = f"{transform!r} is no transform"
            raise InputError(self._where, cause, "Use linear, log or logit")
        density = prior.density() if prior is not None and hasattr(prior, "density") else None
        if prior is not None and density is None:
            remedy = (
                "Give the distribution of one number, such as Uncertain('normal', mean=2, sd=1)"
            )
            raise InputError(self._where, "its prior is no Prior or such Uncertain", remedy)
        self._low: Any = snapshot(low)
        self._high: Any = snapshot(high)
        self._start = snapshot(start)
        self._prior: Density | None = density
        self._transform, self._select = transform, snapshot(dict(select or {}))
        self._by = None if by is None else listed(by)


@dataclass(frozen=True)
class Free:
    """A parameter's elements.

    Attributes:
        like: its starting values, with their axes.
        low, high: [elements]
        element: [cells of its slot] the element that sets or multiplies each, or -1.
    """

    given: Parameter
    like: xr.DataArray
    low: Floats
    high: Floats
    transform: str
    element: NDArray[np.intp] | None

    @property
    def labels(self) -> list[str]:
        """A name for each element."""
        cells = itertools.product(*(self.like[axis].values for axis in self.like.dims))
        name = self.given.name
        return [f"{name}[{', '.join(map(str, cell))}]" if cell else name for cell in cells]

    def applied(self, cells: Any, value: Any) -> Any:
        """Its slot's cells, at this value."""
        assert self.element is not None
        xp, _ = libraries(cells, value)
        new = xp.ravel(value)[self.element.clip(0)]
        return xp.where(self.element < 0, cells, new if self.given._by is None else cells * new)


def resolved(given: Parameter, slot: Setting | None) -> Free:
    """With the shape, bounds and start that follow from its place in the model, if it has one."""
    if (
        slot is not None
        and slot.uncertain is not None
        and not (given._prior or given._by is not None)
    ):
        given = copy.copy(given)
        given._prior = slot.prior
        if slot.prior is None and slot.unit != "quantile":
            cause = "the model's distribution there is not of one real number, and is not its prior"
            caution(
                given._where, cause, "Give a `prior`; or, for a table, end the path with .quantile"
            )
    where, prior, element = given._where, given._prior, None
    low, high = (-math.inf, math.inf) if prior is None else prior.support()
    if slot is not None:
        like, element = _elements(given, slot)
        own = (slot.low, slot.high) if given._by is None else (0, math.inf)
        low, high = max(low, own[0]), min(high, own[1])
    elif given._by is not None or given._select:
        raise InputError(where, "it is no table of the model's", "Leave out `by` and `select`")
    elif isinstance(given._start, xr.DataArray):
        like = given._start
    else:
        arrays = given._start, given._low, given._high
        shape = max(map(np.shape, arrays), key=len)
        dims = [f"{given.name}_{k}" for k in range(len(shape))]
        like = xr.DataArray(np.full(shape, np.nan), dims=dims)
        # The first with labels sets the order of the elements, which the others then follow.
        if labelled := [each for each in arrays if is_series(each) and each.shape == shape]:
            like.attrs["index"] = labelled[0].index
    if like.size > MAX_ELEMENTS:
        raise InputError(where, f"it has over {MAX_ELEMENTS:,} elements", "Fit factors, with `by`")
    lows = np.maximum(spread(low if given._low is None else given._low, like, where), low)
    highs = np.minimum(spread(high if given._high is None else given._high, like, where), high)
    if not (lows < highs).all():
        raise InputError(where, "its bounds leave it no room", "Give a `low` below its `high`")
    if prior is not None and (prior.cdf(highs) - prior.cdf(lows) < 1e-6).any():
        cause = f"its prior {prior} lies almost wholly outside its bounds"
        caution(where, cause, "Give both in the model's unit, which for a length of time is days")
    start = spread(like if given._start is None else given._start, like, where)
    if given._start is None and slot is None:
        start = quantile(prior, lows, highs, 0.5)
    if not (within := (lows <= start) & (start <= highs) & np.isfinite(start)).all():
        k = within.argmin()
        cause = f"it would start at {start[k]:g}, not from {lows[k]:g} to {highs[k]:g}"
        raise InputError(where, cause, "Give a `start` within its bounds")
    is_positive = (lows >= 0).all() and (start > 0).all()
    is_inside = np.isfinite(highs - lows).all() and ((lows < start) & (start < highs)).all()
    if {"log": not is_positive, "logit": not is_inside}.get(given._transform or ""):
        cause = f"its bounds and start do not allow a {given._transform} scale"
        raise InputError(where, cause, "Give log a low of 0 or more, and logit both; start inside")
    transform = given._transform or ("log" if is_positive else "linear")
    return Free(given, like.copy(data=start.reshape(like.shape)), lows, highs, transform, element)


def spread(values: Any, like: xr.DataArray, where: str) -> Floats:
    """[elements] from a number, an array of the parameter's shape, or one with its labels."""
    if isinstance(values, pd.DataFrame) and like.ndim == 2 and like.coords:
        values = _of_frame(values, like, where)
    if is_series(values) and "index" in like.attrs:
        index = like.attrs["index"]
        values = aligned(values, {str(index.name or "index"): index.to_series()}, where)
    elif is_series(values) and values.index.name in like.dims and like.ndim > 1:
        values = values.to_xarray()
    elif is_series(values) and like.coords:
        values = aligned(values, {str(axis): like[axis].values for axis in like.dims}, where)
    if np.ma.is_masked(values):
        raise InputError(where, "a bound or value is masked", "Give a number for each")
    try:
        if isinstance(values, xr.DataArray):
            values = xr.align(values, like, join="right")[0]
            values = values.broadcast_like(like).transpose(*like.dims)
        return np.broadcast_to(np.asarray(values, float), like.shape).ravel()
    except (TypeError, ValueError):
        cause = f"a bound or value does not fit its axes {dict(like.sizes)}"
        remedy = "Give a plain number, in the model's unit or in days, or an array of that shape"
        raise InputError(where, cause, remedy) from None


def _of_frame(frame: pd.DataFrame, like: xr.DataArray, where: str) -> Any:
    """Rows by columns, in the order of their labels where they have any."""
    dims = [str(axis) for axis in like.dims]
    dims = dims[::-1] if frame.index.name == dims[1] or frame.columns.name == dims[0] else dims
    is_labelled = [own.name is not None or own.dtype.kind not in "iu" for own in frame.axes]
    coords = {d: own for d, own, has in zip(dims, frame.axes, is_labelled, strict=True) if has}
    array = xr.DataArray(frame.to_numpy(), {d: own.to_numpy() for d, own in coords.items()}, dims)
    return aligned(array, {str(axis): like[axis].values for axis in like.dims}, where)


def quantile(prior: Density | None, low: Floats, high: Floats, share: Any) -> Floats:
    """Of the prior as the bounds cut it; not finite if there is neither."""
    if prior is None:
        with np.errstate(invalid="ignore"):
            return low + share * (high - low)
    below, above = prior.cdf(low), prior.cdf(high)
    return np.clip(prior.ppf(below + share * (above - below)), low, high)


def _elements(given: Parameter, slot: Setting) -> tuple[xr.DataArray, NDArray[np.intp]]:
    where, chosen = given._where, np.ones(slot.values.size, bool)
    if unknown := {*given._select, *(given._by or ())} - slot.labels.keys():
        raise refusal(where, "axis", min(unknown, key=str), list(slot.labels))
    for axis, wanted in given._select.items():
        known, codes = pd.factorize(slot.labels[axis], use_na_sentinel=False)[::-1]
        key = keyed(list(known), axis)
        words = [key(label) for label in known]
        if absent := [label for label in listed(wanted) if key(label) not in words]:
            raise refusal(where, axis, absent[0], list(known))
        chosen &= np.isin(words, [key(label) for label in listed(wanted)])[codes]
    if not chosen.any():
        raise InputError(where, "no cell has all the labels of `select`", "Select fewer")
    single = [axis for axis, wanted in given._select.items() if np.ndim(wanted) == 0]
    axes = [axis for axis in slot.labels if axis not in single] if given._by is None else given._by
    found = {axis: pd.factorize(slot.labels[axis][chosen], use_na_sentinel=False) for axis in axes}
    coords = {axis: np.array(list(labels)) for axis, (_, labels) in found.items()}
    shape = tuple(map(len, coords.values()))
    own = np.ravel_multi_index([codes for codes, _ in found.values()], shape) if axes else [0]
    if np.unique(own).size < math.prod(shape):  # some combinations have no cell
        kept, own = np.unique(own, return_inverse=True)
        places = np.unravel_index(kept, shape)
        by_axis = [labels[k] for labels, k in zip(coords.values(), places, strict=True)]
        cells = [", ".join(map(str, cell)) for cell in zip(*by_axis, strict=True)]
        coords, shape = {f"{given.name}_cell": np.array(cells)}, kept.shape
    element, start = np.full(chosen.size, -1), np.ones(math.prod(shape))
    element[chosen] = own
    if given._by is None:
        start[element[chosen]] = slot.values[chosen]
    return xr.DataArray(start.reshape(shape), coords, list(coords)), element
