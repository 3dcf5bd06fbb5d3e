"""A joint table from its margins, and whole people from a table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.kit.inputs import names_wrong_types, number, positive, whole
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._tables.tabulated import Dense, dense, spelt_alike


def _counts(given: Any, where: str) -> Dense:
    table = dense(given, where, counts=0).within(0)
    array = table.array
    if table.ends.get("age") == (False, True):  # shared out, with a last 0 for all who are older
        array = array.isel(age=slice(-1))
    for axis in array.dims:  # the gaps between bands' first ages are no cells
        array = array.dropna(axis, how="all")
    table = table.having(array)
    table.refuse(np.isnan(array.to_numpy()), "the cell is missing", "Add it, if only as 0")
    return table


@names_wrong_types
def ipf(
    margins: Sequence[Numbers],
    initial: Numbers | None = None,
    *,
    tolerance: float = 1e-9,
    rounds: int = 1000,
) -> xr.DataArray:
    """Fit a joint table to its margins, by iterative proportional fitting.

    The result keeps the odds ratios and the zeros of the seed table. Margins that contradict each
    other, or those zeros, are an error.

    Args:
        margins: a list of tables of counts, each by some of the axes.
        initial: the seed table, such as a survey's weighted counts. The default is all ones.
        tolerance: the largest relative error allowed in any cell of a margin. The default is 1e-9.
        rounds: the most iterations to try. The default is 1,000.

    Returns:
        Counts by all the axes of the margins and the seed.

    >>> import xarray as xr
    >>> from jaxsim import ncd
    >>> by_sex = xr.DataArray([40, 60], {"sex": ["male", "female"]})
    >>> by_area = xr.DataArray([75, 25], {"area": ["urban", "rural"]})
    >>> round(ncd.ipf([by_sex, by_area]).sel(sex="female", area="rural").item())
    15
    """
    number(positive(tolerance, "ipf(tolerance=)"), "ipf(tolerance=)", 0, 0.5)
    if hasattr(margins, "keys") or hasattr(margins, "dims"):
        raise InputError("ipf(margins=)", "it is no list", "Write [one_table, another]")
    tables = [_counts(margin, f"ipf, margin {k}") for k, margin in enumerate(margins, 1)]
    if not tables or not all(table.ends for table in tables):
        raise InputError("ipf", "a margin has no axis, or there is none", "Give tables of counts")
    start = [] if initial is None else [_counts(initial, "ipf, initial")]
    alike = spelt_alike([*tables, *start])
    tables, start = alike[: len(tables)], alike[len(tables) :]
    for one, other in itertools.combinations(alike, 2):
        for axis in one.ends.keys() & other.ends.keys():
            if odd := set(one.array[axis].values) ^ set(other.array[axis].values):
                cause = f"only one of it and {other.where} has {axis}={next(iter(odd))}"
                raise InputError(one.where, cause, "Give both the same labels")
    for one, other in itertools.combinations(tables, 2):
        _refuse_disagreement(one, other, tolerance)
    arrays = xr.broadcast(*(table.array for table in (*start, *tables)))
    fitted = (arrays[0] if start else xr.ones_like(arrays[0])).copy()
    values = fitted.values
    sums = [tuple(k for k, dim in enumerate(fitted.dims) if dim not in t.ends) for t in tables]
    tables = [t.having(t.array.transpose(*(d for d in fitted.dims if d in t.ends))) for t in tables]
    targets = [np.expand_dims(t.array.values, axes) for t, axes in zip(tables, sums, strict=True)]
    for _ in range(whole(rounds, "ipf(rounds=)", 1) + 1):
        worst = 0.0
        for table, target, axes in zip(tables, targets, sums, strict=True):
            reached = values.sum(axes, keepdims=True)
            empty = ((reached == 0) & (target > 0)).squeeze(axes)
            cause = "it has people, but the seed or another margin allows none"
            table.refuse(empty, cause, "Give the seed a small count there")
            scale = np.divide(target, reached, out=np.ones_like(target), where=reached > 0)
            worst = max(worst, abs(scale - 1).max())
            values *= scale
        if worst < tolerance:
            return fitted.rename("count")
    cause = f"after {rounds:,} rounds a margin is still {worst:.2g} off, as a share"
    raise InputError("ipf", cause, "Check that one table can have all the margins, and those zeros")


def _refuse_disagreement(one: Dense, other: Dense, tolerance: float) -> None:
    shared = [axis for axis in one.ends if axis in other.ends]
    sums = [t.array.sum([d for d in t.ends if d not in shared]) for t in (one, other)]
    sums = [each.transpose(*shared) for each in sums]
    first, second = (each.to_numpy() for each in xr.align(*sums))
    if (apart := abs(first - second) > tolerance * np.maximum(first, second)).any():
        cause = f"it adds up to {first[apart][0]:.10g} and {other.where} to {second[apart][0]:.10g}"
        one.having(sums[0]).refuse(apart, cause, "Scale one to the other")


@names_wrong_types
def whole_people(counts: Numbers, size: int | None = None, *, seed: int = 0) -> pd.DataFrame:
    """Turn a table of counts into a row for each person.

    Each cell gets the whole part of its scaled count, and one more person with a probability equal
    to the remainder.

    Args:
        counts: a table of counts, such as `ipf` returns.
        size: how many people to make. The default is the table's total, rounded.
        seed: the seed of the random rounding. The default is 0.

    Returns:
        A DataFrame with a column for each axis of the table.

    >>> import xarray as xr
    >>> from jaxsim import ncd
    >>> counts = xr.DataArray([400, 600], {"area": ["rural", "urban"]})
    >>> ncd.whole_people(counts, 10)["area"].value_counts().to_dict()
    {'urban': 6, 'rural': 4}
    """
    table = _counts(counts, "whole_people").array
    if not table.ndim or not table.sum() > 0:
        raise InputError("whole_people", "the table holds nobody", "Give counts by some axes")
    total = float(table.sum())
    size = round(total) if size is None else whole(size, "whole_people(size=)", 0, 2**30)
    chance = np.random.default_rng(whole(seed, "seed"))
    order = chance.permutation(table.size)
    through = np.cumsum(table.to_numpy().ravel()[order])
    sizes = np.diff(np.floor(through / through[-1] * size + chance.random()), prepend=0).astype(int)
    places = np.unravel_index(np.sort(np.repeat(order, sizes)), table.shape)
    columns = zip(table.dims, places, strict=True)
    return pd.DataFrame({axis: table[axis].to_numpy()[place] for axis, place in columns})
