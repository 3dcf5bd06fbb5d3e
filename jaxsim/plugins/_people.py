"""People's typed properties, and new people who have no mother in the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Column, Context, Duration, InputError, Model, Rows
from jaxsim.kit import Extension, Needs
from jaxsim.kit.arrays import in_batches, running_sum
from jaxsim.kit.inputs import (
    Values,
    by_label,
    caution,
    did_you_mean,
    names_wrong_types,
    refuse_repeats,
    text,
)
from jaxsim.kit.rates import entrant_identity
from jaxsim.kit.runs import must_use
from jaxsim.kit.time import OLDEST, YEAR
from jaxsim.plugins._properties import by_place
from jaxsim.plugins._shares import TabledShares, are_tabled

_UNSET = -1
_NO_SHARES = "someone's shares of '{}' are missing, or do not add up to 1. Correct its tables"
_COUNT = Column("count", least=0)


class Properties(Extension):
    """Add people columns whose values are checked whenever they are set, and can be drawn at
    random.

    Args:
        columns: a `Column` for each property.
        shares: for each labelled column, by name, the probability of each label. Anyone who starts
            or enters without a value draws one. Give a list in the labels' order, or a mapping by
            label. In a mapping, a probability may be a table, and one may be "rest". By default
            nothing is drawn.
        name: the component's name. By default "properties".

    One person in five is at high risk (an illustrative share):

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> risk = js.Column("risk", labels=("low", "high"))
    >>> properties = plugins.Properties(risk, shares={"risk": {"high": 0.2, "low": "rest"}})
    """

    static: ClassVar[tuple[str, ...]] = ("_columns",)
    _tabled: Mapping[str, TabledShares] = {}  # the shares that differ between people
    order = 0  # so that other components find the values in a newcomer's draft

    def __init__(
        self, *columns: Column, shares: Mapping[str, Any] | None = None, name: str = "properties"
    ) -> None:
        self.name = text(name, "Properties(name=)")
        is_table = hasattr(shares, "columns")  # with a column of shares for each people column
        given = dict(shares.items()) if shares is not None and is_table else shares
        self._own(columns, by_label(given, "Properties(shares=)"), "Properties")

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    @property
    def independent(self) -> bool:  # type: ignore[override]
        return not self.outputs()  # those of regions are no sums over people

    def _own(self, columns: Sequence[Column], shares: Mapping[str, Any], where: str) -> None:
        refuse_repeats([column.name for column in columns], where)
        labelled = {column.name: column for column in columns if column.labels}
        self._shares: dict[str, Any] = {}
        for name, given in shares.items():
            if name not in labelled:
                remedy = did_you_mean(name, labelled, "Declare it here, with labels")
                raise InputError(f"{where}(shares=)", f"'{name}' is no labelled column", remedy)
            at = f"{where}(shares=), '{name}'"
            if are_tabled(given):
                self._tabled = {**self._tabled, name: TabledShares(labelled[name], given, at)}
                continue
            self._shares[name] = by_place(labelled[name], Column(name, float, least=0), given, at)
            if not np.isclose(total := self._shares[name].sum(), 1, rtol=0, atol=1e-6):
                raise InputError(at, f"they add up to {total:g}", "Make them add up to 1")
        for column in columns:
            if column.default is not None and column.misfits(column.default):
                cause = f"its default, {column.default}, is not of its type"
                raise InputError(f"{where}, column '{column.name}'", cause, "Correct one of them")
        self._columns = tuple(
            replace(c, checked=True, default=_UNSET if c.name in shares else c.default)
            for c in columns
        )

    def columns(self) -> Sequence[Column]:
        return self._columns

    def _drawn(self, ctx: Context, people: Any) -> dict[str, Array]:
        return {n: ctx.draws(f"{n} shares", people, 0).choice(s) for n, s in self._shares.items()}

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        drawn = self._drawn(ctx, people).items()
        values = {name: jnp.where(people[name] == _UNSET, v, people[name]) for name, v in drawn}
        for name in self._in_turn:
            draws = ctx.draws(f"{name} shares", people, 0)
            time = jnp.fmin(people["death"], ctx.start)
            codes = self._tabled[name].drawn(people.changed(values), time, draws)
            values[name] = jnp.where(people[name] == _UNSET, codes, people[name])
        return values

    def init(self, ctx: Context) -> Context:
        """Stop the run if a founder's shares were not valid."""
        for name in self._in_turn:
            people = ctx.people.all()
            ctx = ctx.fail(
                people.alive & (people[name] < 0), _NO_SHARES.format(name), people["_id"]
            )
        return ctx

    @property
    def _in_turn(self) -> list[str]:
        """The columns whose shares are tables, each of which may go by those before it."""
        return [column.name for column in self._columns if column.name in self._tabled]

    def reads(self) -> Sequence[str]:
        """The columns that its shares go by."""
        return [name for shares in self._tabled.values() for name in shares.reads]

    def check_model(self, model: Model) -> None:
        later = [c for c in model.components if (c.order, c.name) > (self.order, self.name)]
        undrawn = {own.name for c in later for own in c.columns() if own.default == _UNSET}
        for turn, name in enumerate(self._in_turn):
            if late := set(self._tabled[name].reads) & {*undrawn, *self._in_turn[turn:]}:
                cause = f"they go by '{min(late)}', which is drawn after them"
                remedy = "Declare that column first, in the same Properties; or, for regions, give "
                remedy += "the Properties a `name` that comes after theirs in the alphabet"
                raise InputError(f"the shares of '{name}'", cause, remedy)

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        draft.update(self._drawn(ctx, draft) | draft)
        for name in (name for name in self._in_turn if name not in draft):
            shares, blank = self._tabled[name], ctx.people[jnp.zeros(wanted.shape, jnp.int32)]
            known: Any = {n: draft.get(n, ctx.people.column(n).default) for n in shares.reads}
            if lacking := [n for n, value in known.items() if value is None]:
                cause = f"they go by '{lacking[0]}', which a newcomer is not given"
                raise InputError(f"the shares of '{name}'", cause, "Give that column a default")
            draws = ctx.draws(f"{name} shares", draft, 0)
            draft[name] = shares.drawn(blank.changed(known), draft["_changed_at"], draws)
            ctx = ctx.fail(wanted & (draft[name] < 0), _NO_SHARES.format(name))
        return ctx


class People(Extension):
    """Let your own component add people who have no mother in the model, such as recruits.

    Each newcomer's random numbers are determined by this component's name and by their order of
    arrival.

    Args:
        name: the component's name, by which `ctx.plugin` finds it. By default "people".

    Ten people aged 18 arrive in every step (illustrative numbers):

    >>> import jaxsim as js
    >>> from jaxsim import core, plugins
    >>> class Recruitment(core.Component):
    ...     def step(self, ctx):
    ...         return ctx.plugin("recruits").add_many(ctx, 10, ctx.time, age=18)
    >>> model = js.Model(plugins.People("recruits"), Recruitment(), step=js.years(1))
    """

    def __init__(self, name: str = "people") -> None:
        self.name = text(name, "People(name=)")

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True)

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.int64(0)

    @must_use
    @names_wrong_types
    def add(
        self,
        ctx: Context,
        wanted: ArrayLike,
        time: ArrayLike,
        *,
        age: Values | Duration | None = None,
        **values: Values,
    ) -> tuple[Context, Array]:
        """Add people, who may differ from one another.

        Args:
            ctx: the run's context.
            wanted: a Boolean mask, which adds one person for each True.
            time: the date of entry in days: one for all the people, or one for each.
            age: their age at entry, in years or as a duration. By default they are newborn, unless
                `values` gives their `birth`.
            values: their other columns by name: one value for all, or one for each.

        Returns:
            The updated context, and the newcomers' slots, with 0 where `wanted` is False.
        """
        wanted = jnp.atleast_1d(jnp.asarray(wanted))
        if wanted.dtype != bool:
            remedy = "Write wanted > 0; or, for a number of people, use `add_many`"
            raise InputError("People.add", "`wanted` is not a mask of True and False", remedy)
        if age is not None and "birth" in values:
            raise InputError("People.add", "it has both `age` and `birth`", "Keep one")
        number = ctx.states[self.name] + running_sum(wanted)
        identity = entrant_identity(f"people {self.name}", number)
        ctx, time = ctx.with_state(self.name, number[-1]), jnp.float64(time)
        columns: dict[str, Any] = values
        if age is not None:
            age = age.days / YEAR if isinstance(age, Duration) else age
            if isinstance(age, Real) and float(age) > OLDEST:
                caution("People.add(age=)", f"nobody is {age:g} years old", "Give the age in years")
            age = jnp.asarray(age)
            ctx = ctx.fail(wanted & ~(age >= 0), "a new person's age is not 0 or more")
            columns["birth"] = time - age * YEAR
        return ctx.add(wanted, time, identity, **columns)

    @must_use
    @names_wrong_types
    def add_many(
        self, ctx: Context, count: ArrayLike, time: ArrayLike, **values: Values
    ) -> Context:
        """Add a number of people who are given the same values.

        Args:
            ctx: the run's context.
            count: how many to add. It must be a whole number, and may be 0.
            time: the date of entry, in days.
            values: their `age` in years and any other columns, each as a single value.

        Returns:
            The updated context.
        """
        given: dict[str, Any] = {"count": count, **values}
        for name, value in given.items():
            if np.size(value) > 1:
                remedy = "Give one value. For people who differ, use `add` with a mask"
                raise InputError(f"People.add_many({name}=)", "it is several values", remedy)
        count = jnp.asarray(count).reshape(())
        message = "`add_many` was given a count that is not a whole number from 0. Round it"
        ctx = ctx.fail(wrong := _COUNT.misfits(count), message)

        def batch(ctx: Context, position: Array) -> Context:
            return self.add(ctx, position < count, time, **values)[0]

        return in_batches(jnp.where(wrong, 0, count), ctx.width, batch, ctx)
