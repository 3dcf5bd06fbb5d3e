"""How much a measure differs between ordered groups."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import xarray as xr

from jaxsim.core import InputError
from jaxsim.kit.inputs import caution, did_you_mean, names_wrong_types

Order = Sequence[str | float] | None
_MEANINGS = {
    "gap": "the last group less the first",
    "ratio": "the last group over the first",
    "slope_index": "slope index of inequality, from the first rank to the last",
    "relative_index": "slope index over the mean",
    "concentration_index": "concentration index, positive if the later groups have more",
}


@names_wrong_types
def inequality(
    values: xr.DataArray, by: str, people: xr.DataArray | None = None, *, order: Order = None
) -> xr.Dataset:
    """Measure absolute and relative inequality in any rate or mean, between ranked groups.

    Args:
        values: the rate or mean in each group. Any other axes are kept.
        by: the name of the groups' axis.
        people: the number of people in each group. By default the groups are of equal size, as
            quintiles are.
        order: all the groups in rank order, such as from the most deprived. The default is the
            axis's order.

    Returns:
        The `gap` and the `ratio` of the last group to the first. The `slope_index` of inequality,
        from a regression on the groups' midpoint ranks that is weighted by their sizes. The
        `relative_index`, which is the slope index over the mean. The `concentration_index`, which
        is positive if later groups have more.

    >>> import xarray as xr
    >>> from jaxsim import economics as ec
    >>> life = xr.DataArray([70.0, 74, 78, 82], {"income": [1, 2, 3, 4]})
    >>> float(ec.inequality(life, "income")["slope_index"])
    16.0
    """
    if values.sizes.get(by, 0) < 2:
        remedy = did_you_mean(by, map(str, values.dims), "Name an axis of two or more groups")
        raise InputError("inequality(by=)", f"the values have no groups by {by!r}", remedy)
    values = values.sel({by: _ranked(values[by].values.tolist(), order, by)})
    people = xr.ones_like(values[by], float) if people is None else people
    if (
        by not in people.dims
        or set(people[by].values) != set(values[by].values)
        or (people < 0).any()
    ):
        raise InputError("inequality(people=)", f"it is not a count for each {by}", "Give those")
    people = people.sel({by: values[by]})
    shares = people / people.sum(by)
    ranks = shares.cumsum(by) - shares / 2 - 0.5  # about their mean
    known = values.where(shares > 0, 0)
    mean = (known * shares).sum(by, skipna=False)
    covariance = (known * ranks * shares).sum(by, skipna=False)
    slope = covariance / (ranks**2 * shares).sum(by)
    first, last = (values.isel({by: end}, drop=True) for end in (0, -1))
    found = last - first, last / first, slope, slope / mean, 2 * covariance / mean
    pairs = zip(_MEANINGS.items(), found, strict=True)
    return xr.Dataset(
        {n: own.drop_attrs(deep=False).assign_attrs(long_name=w) for (n, w), own in pairs},
        attrs={"order": ", ".join(map(str, values[by].values))},
    )


def _ranked(groups: list[Any], order: Order, by: str) -> list[Any]:
    if order is not None:
        if Counter(order) != Counter(groups):
            remedy = f"List each of {', '.join(map(str, groups))} once"
            raise InputError("inequality(order=)", f"it is not the groups of '{by}'", remedy)
        return list(order)
    # Tables and files often sort their labels, and "high, low, middle" would reverse the result.
    are_words = all(isinstance(own, str) and not re.search(r"\d|^.$", own) for own in groups)
    if are_words and len(groups) > 2 and groups == sorted(groups):
        cause = f"the groups of '{by}' are ranked by the alphabet: {', '.join(groups)}"
        remedy = "Give `order`, or list them in order in the Column, Split or Lifecourse(by=)"
        caution("inequality", cause, remedy)
    return groups
