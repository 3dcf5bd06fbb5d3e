"""A batch of people in one year, as risk factors and diseases see them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Column, Component, Context, Draws, InputError, Rows
from jaxsim.kit.arrays import take
from jaxsim.kit.people import IDENTITY
from jaxsim.kit.runs import watched, watching


class Lives:
    """A group of people in one calendar year, as a function of yours receives them.

    The model makes it, and passes it to the function of a `Derived` or a `Change`, and to
    `Margin.value`. `lives["bmi"]` is an array with a value for each person. That is this year's
    value once it has been computed, and last year's until then.

    Args:
        rows, seed: the people's rows and the run's seed, which the model supplies.
        year, age, first: see the attributes.
        acted_on: whether interventions apply to them, as they do by default.
        past: an optional function that gives a column's value some years ago.

    Attributes:
        age: [people] whole years on the year's first day, capped at the model's oldest age.
        sex: [people] 0 for male and 1 for female.
        year: the calendar year whose tables apply.
        first: whether this is the first year of their histories, so that there is no previous one.

    >>> from jaxsim import ncd
    >>> def older_smoker(lives):
    ...     return lives.has("smoking", "current") & (lives.age >= 60)
    >>> flag = ncd.Derived("older_smoker", older_smoker, ["smoking"])
    """

    def __init__(
        self,
        rows: Rows,
        seed: Array,
        year: Array,
        age: Array,
        *,
        first: bool | Array = False,
        acted_on: bool | Array = True,
        past: Callable[[str, Array], Array] | None = None,
    ) -> None:
        self._rows, self._seed, self._year, self._past = rows, seed, year, past
        self.year, self.first, self._acted_on = year, first, acted_on
        self.age, self.sex, *identity = lax.optimization_barrier(
            (age, rows["sex"], *(rows[word] for word in IDENTITY))
        )
        self._identity = tuple(identity)
        self._values: dict[str, Array] = {}
        self._faults: list[tuple[Array, str]] = []
        self._seen: tuple[Sequence[str], str] | None = None
        self._cell = self.age  # flat, of sex and age
        self._levels: dict[str, Any] = {}  # by part and hazard, [kinds, cells]
        self._ahead: Sequence[str] = ()  # conditions that are this year's while diseases are not
        # By disease: each kind's relative risk, the hazard of onset, and its moment in the year.
        self._risks: dict[str, list[Array]] = {}
        self._hazards: dict[str, Array] = {}
        self._onsets: dict[str, Array] = {}
        self._death_draws: dict[str, Array] = {}  # by disease; 0 for those who began without it

    def __getitem__(self, name: str) -> Array:
        if self._seen and name not in self._seen[0]:
            raise InputError(self._seen[1], f"the function uses '{name}'", "List it there")
        values = self._values[name] if name in self._values else self._rows[name]
        if watch := watching():
            watch.flow.note(values, column=self.column(name))
        return values

    def column(self, name: str) -> Column:
        """Look up how a column is declared.

        Args:
            name: the column's name.

        Returns:
            Its `Column`, which has its type and labels.
        """
        return self._rows.column(name)

    def has(self, name: str, label: str) -> Array:
        """Test who has a label in a column.

        Args:
            name: the column's name.
            label: one of its labels.

        Returns:
            [people] true or false.
        """
        return self[name] == self.column(name).code_of(label)

    def draws(self, stream: str, *, for_life: bool = False) -> Draws:
        """Random numbers that depend only on the seed, the stream, the person and the year.

        Args:
            stream: a name that keeps these numbers independent of all others.
            for_life: give each person the same numbers in every year. The default is False.

        Returns:
            `Draws`, whose methods, such as `uniform`, give a value for each person.
        """
        counter = -(2**31) if for_life else self._year
        return Draws(self._seed, stream, (self._identity[0], self._identity[1]), counter)

    def _set(self, name: str, values: Any) -> None:
        # The barrier keeps XLA from working the value out again for each of its uses.
        cast = self.column(name).cast(values, self.age.shape)
        self._values[name] = lax.optimization_barrier(cast)

    def _lagged(self, name: str, lag: Array | None) -> Array:
        """A column as it was `lag` years ago, in float32; with None, as it is."""
        if lag is None or self._past is None:
            return self[name].astype(jnp.float32)
        return self._past(name, lag)

    def _in_year(self, year: Array) -> Lives:
        """The same people and draws, with another year's tables."""
        lives = copy.copy(self)
        lives.year = year
        return lives

    def _at(self, places: Array) -> Lives:
        """Some of the batch, for their ages and draws alone."""
        lives = copy.copy(self)
        lives.age, *identity = (take(values, places) for values in (self.age, *self._identity))
        lives._identity = tuple(identity)
        return lives

    def _seeing(self, names: Sequence[str], where: str) -> Lives:
        """A view that refuses other columns, which might not have been worked out yet."""
        lives = copy.copy(self)
        lives._seen = names, where
        return lives

    def _given_to(self, function: Callable[[Lives], Any]) -> Any:
        """What a user's function makes of them, checked as a hook is."""
        result, faults = watched(function, (self,), None, known=[(self.sex, self.column("sex"))])
        for wrong, message in faults:
            self._refuse(wrong if wrong.shape == self.age.shape else wrong.any(), message)
        return result

    def _level(self, part: Component, hazard: str, kind: int = 0) -> Any:
        """Each person's level of a hazard, or 1 if it has none."""
        levels = self._levels[part.name]
        return take(levels[hazard][kind], self._cell) if hazard in levels else 1.0

    def _set_level(
        self, part: Component, hazard: str, levels: Sequence[Array], wanted: Any = True
    ) -> None:
        """Keep each kind's level for a batch that is all of one sex and age."""
        own, cell = self._levels[part.name], self._cell[0]
        new = jnp.where(wanted, jnp.stack(levels).astype(jnp.float32), own[hazard][:, cell])
        self._levels[part.name] = {**own, hazard: own[hazard].at[:, cell].set(new)}

    def _supposing(self, **values: Any) -> Lives:
        """A copy with other values, whose changes are its own."""
        lives = copy.copy(self)
        lives._values = dict(self._values)
        for name, value in values.items():
            lives._set(name, value)
        return lives

    def _refuse(self, wrong: Array, message: str) -> None:
        self._faults.append((wrong, message))

    def _raised(self, ctx: Context, among: Array) -> Context:
        """The context, stopped if any of these people met a fault."""
        ctx = ctx.fail_any(self._faults, among)
        self._faults.clear()
        return ctx
