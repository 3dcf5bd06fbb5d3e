"""Strata made of groups of people who live in patches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit import Made
from jaxsim.kit.inputs import Values, names_wrong_types, whole
from jaxsim.kit.rates import MAX_COUNT
from jaxsim.mosquito._inputs.aliases import FromTo
from jaxsim.mosquito._inputs.matrix import Matrix
from jaxsim.mosquito._inputs.named_arrays import Named, check_range, named
from jaxsim.mosquito._inputs.places import MAX_PLACES, Labels, OwnLabels, Places, axis_labels
from jaxsim.mosquito._inputs.varying import apportioned


@names_wrong_types
def even_split(total: int, parts: int) -> NDArray[np.int64]:
    """Divide a count into whole numbers that are as equal as possible.

    Args:
        total: the count to divide.
        parts: the number of parts.

    Returns:
        An array [parts] that adds up to `total`, with the larger numbers first.

    >>> from jaxsim import mosquito as mq
    >>> mq.even_split(10, 3).tolist()
    [4, 3, 3]
    """
    parts = whole(parts, "even_split(parts=)", 1, MAX_PLACES)
    each, extra = divmod(whole(total, "even_split(total=)", 0, MAX_COUNT), parts)
    return each + (np.arange(parts) < extra).astype(np.int64)


class Residency(Made):
    """Make a stratum for each group of people in each patch, such as the children of each village.

    The strata are ordered by group, and by patch within a group. Give either `counts`, or both
    `sizes` and `shares`.

    Args:
        counts: [patches, groups] the number of people. By default `sizes` and `shares` give it.
        sizes: [groups] the number of people in each group. Without it, give `counts`.
        shares: [patches, groups] the share of each group that lives in each patch. A group's shares
            sum to 1, and are rounded to whole people so that its size is kept. Without it, give
            `counts`.
        patches, groups: their names. By default they are the labels of the table's axes `patch` and
            `group`, or else numbers from 0.

    Attributes:
        patches, strata: the labels to give to `Landscape`. A stratum's label is "group, patch".
        size: a DataArray [stratum] of the number of people.
        home: [strata] the position of each stratum's patch.
        matrix: [patches, strata] 1 where a stratum lives, which sums values by stratum into
            patches.

    >>> from jaxsim import mosquito as mq
    >>> counts = [[450, 1470], [450, 630]]
    >>> homes = mq.Residency(counts, patches=["a", "b"], groups=["child", "adult"])
    >>> homes.strata
    ('child, a', 'child, b', 'adult, a', 'adult, b')
    """

    def __init__(
        self,
        counts: Values | None = None,
        *,
        sizes: Values | None = None,
        shares: Values | None = None,
        patches: Sequence[int | str] | None = None,
        groups: Sequence[int | str] | None = None,
    ) -> None:
        if not (counts is None) == (sizes is not None) == (shares is not None):
            remedy = "Give `counts`, or both `sizes` and `shares`"
            raise InputError("Residency", "it is unclear who lives where", remedy)
        where = f"Residency({'shares' if counts is None else 'counts'}=)"
        table, axes = _by_patch_and_group(shares if counts is None else counts, where)
        check_range(Named(table, axes), where, 0, 1 if counts is None else MAX_COUNT)
        self.patches = _labels(patches, axes["patch"], "patches")
        names = _labels(groups, axes["group"], "groups")
        if counts is None:
            table = _shared_out(sizes, table, names)
        self.strata = tuple(f"{group}, {patch}" for group in names for patch in self.patches)
        self.size = xr.DataArray(table.T.ravel(), {"stratum": list(self.strata)})
        self.home = np.tile(np.arange(len(self.patches)), len(names))

    @property
    def matrix(self) -> NDArray[np.float64]:
        """[patches, strata] 1 where a stratum lives. It sums values by stratum into patches."""
        return (np.arange(len(self.patches))[:, None] == self.home).astype(np.float64)

    def time_at_risk(self, by_home: FromTo = None) -> pd.Series:
        """Give each stratum the time at risk of its home patch.

        Args:
            by_home: [home patch, visited patch] the share of time at risk that is spent in each
                patch. By default everyone stays at home.

        Returns:
            A Series by stratum and patch of the shares that are not 0, to give to a human model as
            its `time_at_risk`.
        """
        matrix = Matrix(by_home, "Residency.time_at_risk", "patch", "patch")
        given = matrix._bound(Places(self.patches, (), ())).sparse
        firsts = np.arange(0, len(self.strata), len(self.patches))[:, None]
        strata = np.array(self.strata)[(firsts + given.rows).ravel()]
        patches = np.array(self.patches)[np.tile(given.columns, firsts.size)]
        index = pd.MultiIndex.from_arrays([strata, patches], names=["stratum", "patch"])
        return pd.Series(np.tile(given.shares, firsts.size), index)


def _by_patch_and_group(given: Any, where: str) -> tuple[Any, dict[str, Any]]:
    values, axes, _ = named(given, where)
    axes = axes or dict(zip(("patch", "group"), values.shape, strict=False))
    if values.ndim > 2 or sorted(axes) not in (["patch"], ["group", "patch"]):
        raise InputError(where, f"it has the axes {list(axes)}", "Give it by patch and group")
    values = values.T if next(iter(axes)) == "group" else values.reshape(len(values), -1)
    return values, {"patch": axes["patch"], "group": axes.get("group", 1)}


def _labels(given: Any, own: Labels | int, name: str) -> Labels:
    own = len(own) if isinstance(own, OwnLabels) and own.may_be_rows else own
    labels = axis_labels(own if given is None else given, f"Residency({name}=)")
    if given is not None and own not in (len(labels), labels):
        cause = "the table has its own labels, or another number of them"
        raise InputError(f"Residency({name}=)", cause, "Give one name for each, or leave it out")
    return labels


def _shared_out(sizes: Any, shares: NDArray[Any], groups: Labels) -> NDArray[np.float64]:
    where = "Residency(sizes=)"
    given = named(sizes, where)
    check_range(given, where, 0, MAX_COUNT, whole=True)
    values = np.ravel(given.values)
    labels = next(iter(given.axes.values()), values.size)
    places = Places((), (), groups).positions("stratum", labels, where)
    if given.values.ndim > 1 or places.size != len(groups):
        raise InputError(where, "it does not match the groups", "Give one size for each")
    sums = shares.sum(0)
    if (wrong := abs(sums - 1) > 1e-6).any():
        cause = f"those of group {groups[wrong.argmax()]!r} sum to {sums[wrong][0]:.9g}"
        raise InputError("Residency(shares=)", cause, "Make each group's sum to 1")
    values = values[np.argsort(places)]
    return apportioned((shares / sums * values).T, values).T
