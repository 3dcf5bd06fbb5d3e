"""Routes of infection through a whole population, or through large strata of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Column, Context, InputError, Model, Probability, Rate, Rows
from jaxsim.core._column import Columns, code_of, listed
from jaxsim.core._likelihood import alike, unscored
from jaxsim.core._node import Node
from jaxsim.core._rates import single_hazard
from jaxsim.core._strata import Strata
from jaxsim.core._units import number, unit_days
from jaxsim.plugins import Globals, Regions

Scale = str | Sequence[str]


class Route(Node):
    """A way in which people meet. It sorts them into pools, numbered from 1, and turns how many
    are infectious in each into the hazard of those in it."""

    static: ClassVar[tuple[str, ...]] = ("name", "_scale")
    _counts_people: ClassVar[bool] = False  # it needs to know how many are in each pool
    _in_chunks: ClassVar[bool] = False  # its pools are few, and the same in any part of the people

    def _setup(self, name: str, rate: Rate | Probability, scale: Scale) -> None:
        self.name, self._scale = name, listed(scale)
        self._rate = single_hazard(rate, f"{type(self).__name__}(rate=)")  # per day
        self._ratios: Any = None  # of nearby models' rates to its own, for a score function

    def _scored(self, others: Sequence[Route]) -> Route:
        if not (self._rate and alike(self, [other.replace(_rate=self._rate) for other in others])):
            raise unscored(f"route '{self.name}'")
        return self.replace(_ratios=np.array([other._rate for other in others]) / self._rate)

    def _bound(self, model: Model) -> Route:
        for name in self._scale:
            model._plugin("globals", Globals, f"route '{self.name}'")._property(name)
        return self

    def _reads(self) -> Sequence[str]:
        return ()

    def _tables(self) -> Mapping[str, Sequence[Column]]:
        return {}

    def _prepare(self, tables: Mapping[str, Columns]) -> None:
        """Check its starting tables."""

    def _places(self) -> int:
        """How many pools a person can be in; 0 if everyone shares one, numbered 0."""
        return 0

    def _size(self, capacity: Mapping[str, int]) -> int:
        """The number of pools, 0 included."""
        return 1

    def _pools(self, people: Rows) -> list[Array]:
        """Each of people's pools, or 0."""
        return []

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        """[pools] per day, from the infectious and all the people in each, or everyone if it
        does not count them. It is fixed for a step."""
        raise NotImplementedError

    def _weight(self, ctx: Context) -> Any:
        """What multiplies the hazard, in all pools or in each. Read again after every plan."""
        return 1.0

    def _own_hazard(self, ctx: Context, pool: Array) -> Any:
        """The hazard that a case puts on its own pool, where that is too much to ignore."""
        return 0.0


class Mixing(Route):
    """Everyone mixes alike: the hazard is `rate` times the share who are infectious.

    Args:
        name: its label in the output `infections`, and for policies.
        scale: global properties that multiply it.
    """

    _in_chunks = True

    def __init__(self, rate: Rate, *, name: str = "mixing", scale: Scale = ()) -> None:
        self._setup(name, rate, scale)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return self._rate * infectious / jnp.maximum(present, 1)


class Outside(Route):
    """Infection from outside the population, at `rate` for each susceptible. See `Mixing`."""

    _in_chunks = True

    def __init__(
        self, rate: Rate | Probability, *, name: str = "outside", scale: Scale = ()
    ) -> None:
        self._setup(name, rate, scale)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return self._rate * jnp.ones_like(infectious)


class _Stratified(Route):
    """The hazard in stratum a is the rate times the sum over b of matrix[a, b] I[b] / N[b]."""

    static: ClassVar[tuple[str, ...]] = ("_strata", "_labels")
    _counts_people = _in_chunks = True

    def _mix(self, by: Sequence[str], matrix: Any, where: str) -> None:
        self._strata, self._labels = Strata.of(f"route '{self.name}'", by), None
        self._matrix: Any = None
        if matrix is not None:
            self._labels, self._matrix = _as_matrix(matrix, where)

    def _bound(self, model: Model) -> Route:
        strata, matrix = self._strata.bound(model), self._matrix
        name, labels = list(strata.coords.items())[-1]
        if matrix is not None and matrix.shape != (len(labels),) * 2:
            remedy = f"Give a row and a column for each of {', '.join(map(str, labels))}"
            raise InputError(strata.where, f"its matrix has the shape {matrix.shape}", remedy)
        for axis, given in enumerate(self._labels or ()):
            codes = [code_of(model._column(name), label) for label in given]
            if len(set(codes)) < len(codes):
                raise InputError(strata.where, "its matrix repeats a label", "Give each once")
            matrix = np.take(matrix, np.argsort(codes), axis)
        return super()._bound(model).replace(_strata=strata, _labels=None, _matrix=matrix)

    def _reads(self) -> Sequence[str]:
        return self._strata.reads

    def _places(self) -> int:
        return 1

    def _size(self, capacity: Mapping[str, int]) -> int:
        return self._strata.size + 1

    def _pools(self, people: Rows) -> list[Array]:
        return [self._strata.cell(people) + 1]

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        share = (infectious / jnp.maximum(present, 1))[1:].reshape(self._strata.shape)
        share = jnp.where(present[1:].reshape(share.shape) > 0, share, 0)
        met = share if self._matrix is None else jnp.sum(share[..., None, :] * self._matrix, -1)
        return jnp.pad(self._rate * met.ravel(), (1, 0))


class ContactMatrix(_Stratified):
    """Mixing by age, or by any labelled column. See `Mixing` for `name` and `scale`.

    Args:
        contacts: row a, column b is how many contacts one person in a has with people in b. An
            array in the column's order, or a DataFrame labelled by its index or first column.
        per: the period that they are counted in.
        chance: that a contact with an infectious person infects.
        within: a labelled column, such as "region", whose values mix apart.
    """

    def __init__(
        self,
        contacts: Any,
        *,
        per: str,
        chance: float,
        by: str = "age_group",
        within: str | None = None,
        name: str = "contacts",
        scale: Scale = (),
    ) -> None:
        unit_days(per, "ContactMatrix(per=)")
        self._setup(name, Rate(number(chance, "ContactMatrix(chance=)", 0, 1), per=per), scale)
        self._mix([by] if within is None else [within, by], contacts, "ContactMatrix(contacts=)")


class InRegions(_Stratified):
    """`Mixing` within each region.

    Args:
        travel: row a, column b is the share of contacts that people of a have with people of b,
            given as a `ContactMatrix` is. By default all are at home.
        weight: a property of the regions that multiplies their residents' hazard.
    """

    static: ClassVar[tuple[str, ...]] = ("_weighted",)

    def __init__(
        self,
        rate: Rate,
        *,
        travel: Any = None,
        weight: str | None = None,
        by: str = "region",
        name: str = "regions",
        scale: Scale = (),
    ) -> None:
        self._setup(name, rate, scale)
        self._mix([by], travel, "InRegions(travel=)")
        self._weighted = weight
        if travel is not None and not np.allclose(self._matrix.sum(1), 1, rtol=0, atol=1e-6):
            remedy = "Give shares, with a row for each region of residence"
            raise InputError("InRegions(travel=)", "a row does not add up to 1", remedy)

    def _bound(self, model: Model) -> Route:
        if self._weighted:
            model._plugin(self._reads()[0], Regions, self._strata.where)._property(self._weighted)
        return super()._bound(model)

    def _weight(self, ctx: Context) -> Any:
        if self._weighted is None:
            return 1.0
        return jnp.pad(ctx.plugin(self._reads()[0]).get(ctx, self._weighted), (1, 0))


def _as_matrix(given: Any, where: str) -> tuple[Any, NDArray[np.float64]]:
    """The labels of the rows and columns, if it has any, and the values."""
    labels = None
    if hasattr(given, "dims") and len(given.coords) == 2:
        given = given.to_pandas()
    if hasattr(given, "columns"):
        if given.shape[1] == given.shape[0] + 1:
            given = given.set_index(given.columns[0])
        columns = tuple(map(str, given.columns))
        numbered = [list(axis) == list(range(len(axis))) for axis in given.axes]
        rows = columns if numbered[0] else tuple(map(str, given.index))
        labels = None if all(numbered) else (rows, rows if numbered[1] else columns)
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 2 or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError(where, "it is not a square of numbers", "Give numbers of 0 or more")
    return labels, values
