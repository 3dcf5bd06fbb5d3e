"""Multipliers that differ between people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.column import Column, listed
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.labels import folded
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.user_arrays import is_series
from jaxsim.core._model.model import Model
from jaxsim.core._rates.cells import is_table
from jaxsim.core._rates.flat import simplest
from jaxsim.core._rates.lookup import Lookup
from jaxsim.core._rates.tabulated import Tabulated
from jaxsim.core._tables.table import Rows
from jaxsim.kit._varying import number_or_table

Factor = float | str | Lookup | Tabulated | Values  # text names a people column, or a table's file
Factors = Factor | Sequence[Factor]

# Labels whose codes, 0 and 1, are the factors that they stand for.
_SWITCHES = {("no", "yes"), ("off", "on"), ("false", "true"), ("closed", "open"), ("0", "1")}
_BY_PERSON = (
    "For a value by group, give a table with labels; for each person's own, the name of a column"
)


def check_factor(column: Column, where: str, remedy: str) -> None:
    """Raise `InputError` if a column holds labels, ids or dates, and so cannot be a multiplier.

    A pair of labels that stand for 0 and 1, such as ("no", "yes"), is allowed.

    Args:
        column: the declaration of the column or global property.
        where: what the error calls the argument.
        remedy: what the error tells the user to do.
    """
    coded = column.labels and tuple(map(folded, column.labels)) not in _SWITCHES
    if coded or column.link or column.is_time:
        kind = "labels" if coded else "ids" if column.link else "dates"
        raise InputError(where, f"'{column.name}' holds {kind}, which are no multipliers", remedy)


def _as_number(factors: Any) -> Any:
    """A Series of one unlabelled value stands for that."""
    is_bare = is_series(factors) and factors.size == 1 and factors.index.name is None
    return factors.iloc[0] if is_bare else factors


class Multiplier(Node):
    """A factor that differs between people, such as a relative risk.

    It is the product of the factors given and, once it is `bound`, of every column that declares
    with `Column(scales=)` that it scales this quantity.

    Args:
        factors: a number, a `Lookup` or other table, the name of a people column, or a list of
            these. None may be negative.
        where: what messages call the argument, such as "Falls(frailty=)".

    An illustrative factor of 2, times each person's value in the column `frailty`:

    >>> from jaxsim.kit.people import Multiplier
    >>> Multiplier([2.0, "frailty"], "Falls(frailty=)").reads
    ('frailty',)
    """

    static = ("named", "scaling")

    def __init__(self, factors: Factors, where: str) -> None:
        factors = _as_number(factors)
        is_one = is_table(factors) or not isinstance(factors, list | tuple)
        if is_one and not is_table(factors) and np.size(factors) > 1:
            raise InputError(where, "it is an array without labels", _BY_PERSON)
        given = [factors] if is_table(factors) else listed(factors)
        self.named = tuple(each for each in given if isinstance(each, str) and not is_table(each))
        self.scaling: tuple[str, ...] = ()
        self.lookups: list[Lookup] = []
        self.constant = 1.0
        for factor in (each for each in given if is_table(each) or not isinstance(each, str)):
            if not isinstance(factor, Lookup):
                own = number_or_table(factor, where)
            else:  # one by columns stays a table even if it is flat, so a seed keeps its numbers
                own = simplest(factor) if factor._clocks else factor
            if isinstance(own, Lookup):
                self.lookups.append(own)
            else:
                self.constant *= own
        if len(given) > 1 and not (self.named or any(map(is_table, given))):
            cause = f"the list's numbers are multiplied together, to {self.constant:g} for everyone"
            caution(where, cause, f"If that is meant, give the product. {_BY_PERSON}")

    def check(self, model: Model) -> None:
        """Raise `InputError` if a column that it names holds labels, ids or dates.

        Args:
            model: the model that has the columns.
        """
        for column in (c for c in model.layout[0][1] if c.name in self.named):
            remedy = "Give a column of numbers, or a Lookup with a number for each label"
            check_factor(column, "a multiplier", remedy)

    def bound(
        self, model: Model, *targets: str, since: str | None = None, at_moments: bool = False
    ) -> Multiplier:
        """Join the multiplier to a model. Call it from `Extension.bind_to`.

        Args:
            model: the model.
            targets: the names by which a column can scale it, as listed in `Needs(scalable=)`.
            since: the people column from whose last change a table's `duration` axis counts. By
                default, none.
            at_moments: True if it will only be read at a time that is passed to `of`, which is
                cheaper. By default, its `reads` change whenever its value does, so that a risk
                which lists them draws again.

        Returns:
            A copy that includes the columns which scale any of the targets.
        """
        self.check(model)
        scaling = [c for c in model.layout[0][1] if set(c.scales) & set(targets)]
        for column in scaling:
            check_factor(column, "Column(scales=)", "Give `scales` to a column of numbers")
        lookups = [
            each._unfollowed()._by_step(model) if at_moments else each._followed(since)
            for each in self.lookups
        ]
        return self.replace(scaling=tuple(column.name for column in scaling), lookups=lookups)

    @property
    def reads(self) -> tuple[str, ...]:
        """The names of the columns that it depends on, to list in a risk's `reads`."""
        looked_up = (name for lookup in self.lookups for name in lookup.reads)
        return (*self.named, *self.scaling, *looked_up)

    def bounds_along(self, axis: str) -> list[float]:
        """List the points on an axis of time at which its tables' values change.

        Args:
            axis: the name of the axis, such as "age".

        Returns:
            The points in days, table by table.
        """
        pairs = (
            pair for each in self.lookups for pair in zip(each._clocks, each._bounds, strict=True)
        )
        return [float(bound) for own, bounds in pairs if own == axis for bound in bounds]

    def of(self, people: Rows, time: ArrayLike | None = None, since: Array | None = None) -> Array:
        """Work out each person's multiplier.

        Args:
            people: the people's rows.
            time: the date in days, or one for each person. In a component's method it is by default
                the date of the event. It is not used once the multiplier is bound, unless with
                `at_moments=True`.
            since: [people] the dates from which a table's `duration` counts. It is optional without
                such an axis, or if `bound` was given `since` and not `at_moments`.

        Returns:
            [people] the product, which is NaN where any factor is negative or missing.
        """
        product = jnp.broadcast_to(self.constant, people.index.shape)
        for name in (*self.named, *self.scaling):
            product *= jnp.where(people[name] >= 0, people[name], jnp.nan)
        for lookup in self.lookups:
            product *= lookup.of(people, time, since)
        return product

    @property
    def largest(self) -> float:
        """The largest product of its numbers and tables. Columns are not included."""
        return float(self.constant * np.prod([each._extremes[1] for each in self.lookups]))


class ServiceOrder(Multiplier):
    """A score that sets the order in which people are served, with the lowest first.

    Read it with `of`, as for a `Multiplier`. A single column may hold any values, including
    negative ones such as dates of birth.

    Args:
        factors: the name of a people column, or a `Lookup`. A score that is the same for everyone
            is refused.
        where: what messages call the argument.
    """

    def __init__(self, factors: Factors, where: str) -> None:
        super().__init__(factors, where)
        if bool(self.reads) == (self.constant == 0):
            cause = "it is the same for everyone, so it puts nobody first"
            raise InputError(where, cause, "Give a Lookup or the name of a column, or leave it out")
        if len(self.named) + len(self.lookups) > 1:
            cause = "its parts are multiplied together, not compared in turn"
            caution(where, cause, "Give one Lookup by several columns, or one column")

    def of(self, people: Rows, time: ArrayLike | None = None, since: Array | None = None) -> Array:
        if len(self.named) == 1 and not self.lookups:  # it may be negative, as dates of birth are
            return self.constant * people[self.named[0]].astype(jnp.float64)
        return super().of(people, time, since)
