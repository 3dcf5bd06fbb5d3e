"""Any output of people, by their columns and age."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.column import Bounds, listed
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.units import SAME_DATE, YEAR
from jaxsim.core._base.user_arrays import real_array
from jaxsim.core._builtin.ages import age_groups, ages_reached
from jaxsim.core._builtin.strata import MAX_STRATA, By, Strata
from jaxsim.core._kernels.arrays import add_in, take
from jaxsim.core._model.attribution import (
    Follower,
    credited,
    kinds_of,
    owner_of,
    parts_of,
    restarted,
)
from jaxsim.core._model.extension import Needs
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Amount, Output, OutputKind, Recent
from jaxsim.core._state.context import Context
from jaxsim.core._tables.table import Rows

DURATION = "duration"
_CLASSES = {"plain": Output, "amount": Amount, "recent": Recent}


class Split(Follower):
    """A component that breaks down another output by people's columns, age or time in a state.

    It adds one output, with the original's axes and one more for each entry of `by`, and it changes
    nothing else in the run. It sums to the original, less anyone outside the listed values or
    bands. An event is counted by what the person was when it happened, and a birth by the mother.

    Args:
        output: the name of an output that counts people or their events, such as "deaths".
        by: the name of a column with labels or of True and False; a list of such names; or a dict
            from columns to the values to keep, with None for all of them. For "age", "duration" and
            a column of real numbers, give the lower bounds of bands, of which the last is open.
            "duration" is the time in the present state, as of a disease. It and "age" are in years,
            and also take bands such as "15-49".
        name: the name of the added output. By default it is made from the others, as in
            "deaths_by_sex_age".

    >>> import jaxsim as js
    >>> js.Split("deaths", by={"sex": None, "age": [0, 15, 65]}).name
    'deaths_by_sex_age'
    """

    static = ("_output", "_by", "_strata", "_bands", "_source", "_age_axis", "_since")
    not_in_metadata = ("_bounds", "_strata", "_bands", "_source")
    independent = True
    order = 2000
    _since: str | None = None  # the column of dates from which its "duration" counts

    def __init__(self, output: str, by: By, *, name: str | None = None) -> None:
        given = dict(by) if isinstance(by, Mapping) else dict.fromkeys(listed(by))
        if not (given and all(isinstance(word, str) and word for word in (output, *given))):
            remedy = "Give an output's name and columns, as in Split('deaths', by='sex')"
            raise InputError("Split", "it does not say what to split, or by what", remedy)
        if not isinstance(name, str | None):
            raise InputError("Split(name=)", f"it is {name!r}", "Give text")
        self.name, self._output = name or "_".join([output, "by", *given]), output
        self._by = tuple((n, None if own is None else listed(own)) for n, own in given.items())
        self._age_axis = "age"
        self._strata: tuple[Strata | None, ...] = ()  # for each axis; None where it has bands
        self._bands: tuple[Bounds | None, ...] = ()
        self._bounds: list[Any] = []  # the same as arrays, so that new ones compile nothing
        # The class, description, units, axes and `tally` of the output that it splits.
        self._source: tuple[Any, ...] = ("plain", "", "", (), False)

    def _at(self, column: str) -> str:
        return f"Split '{self.name}', by '{column}'"

    def engine_needs(self) -> Needs:
        return Needs(events="rare", deterministic=True, sees="nothing")

    def reads(self) -> Sequence[str]:
        return ["birth" if name == "age" else name for name, _ in self._by if name != DURATION]

    def follow(self, model: Model) -> Self:
        source = self._source_in(model)
        strata: list[Any] = []
        bands: list[Any] = []
        since, durations = None, None
        for name, values in self._by:
            if name in source.coords:
                cause = f"'{self._output}' has an axis '{name}' already"
                raise InputError(self._at(name), cause, "Leave that out of `by`")
            if name == DURATION and (since := self._since_in(model)):
                groups = age_groups(list(values or ()), self._at(name))
                strata.append(None)
                bands.append(Bounds(groups))
                durations = np.array(list(groups.values())) * YEAR
                continue
            is_banded = name != "age" and model.column(name, self._at(name)).dtype is float
            own = Strata.of(f"Split '{self.name}'", {name: values}) if not is_banded else None
            strata.append(own and own.bound(model))
            bands.append(self._checked_bounds(model, name, values) if is_banded else None)
        kind = next((k for k, own in _CLASSES.items() if type(source) is own), "plain")
        axes = tuple((axis, tuple(labels)) for axis, labels in source.coords.items())
        ages = [own.coords["age"] for own in strata if own and "age" in own.coords]
        others = (own.coords for name, own in model.outputs.items() if name != self.name)
        clashes = ages and any(tuple(own.get("age", ages[0])) != ages[0] for own in others)
        split = self.replace(
            _age_axis=f"age_{self.name}" if clashes else "age",
            _strata=tuple(strata),
            _bands=tuple(bands),
            _bounds=[
                durations if since and name == DURATION else np.array(own or (), np.float64)
                for (name, _), own in zip(self._by, bands, strict=True)
            ],
            _source=(kind, source.description, source.units, axes, source.tally),
        )
        split = split.replace(_since=since) if since else split
        if (cells := math.prod(split._shape)) > MAX_STRATA:
            cause = f"it has {cells:,} cells and the limit is {MAX_STRATA:,}"
            raise InputError(f"Split '{self.name}'", cause, "Use fewer columns or values")
        return split

    def _since_in(self, model: Model) -> str | None:
        """None if the model has a column called "duration", which is then meant."""
        if any(column.name == DURATION for column in model.layout[0][1]):
            return None
        owner = owner_of(model, self._output)
        own = [c.since for c in (owner.columns() if owner else model.layout[0][1]) if c.since]
        own = own or [column.since for column in model.layout[0][1] if column.since]
        if len(own) != 1:
            cause = f"the model has {len(own)} states whose time it could be"
            raise InputError(self._at(DURATION), cause, "Split an output of a disease's own")
        return own[0]

    def _source_in(self, model: Model) -> Output:
        where, name = f"Split '{self.name}'", self._output
        others = tuple(each for each in model.components if not isinstance(each, Follower))
        if model.replace(components=others)._has_no_people:
            cause = "the model has counts and no people, so there are no columns to split by"
            raise InputError(where, cause, "Use the output's own axes, or model individuals")
        if name == "population":
            return Output("people alive")
        owner = owner_of(model, name)
        if owner is None:
            remedy = did_you_mean(name, model.outputs, f"Use {', '.join(model.outputs)}")
            raise InputError(where, f"the model has no output {name!r}", remedy)
        if isinstance(owner, Split):
            raise InputError(where, f"'{name}' is a split", "Give one Split all of the columns")
        if kinds_of(owner).get(name) != "by person" or name not in owner.outputs():
            remedy = (
                "Split a count of people or of their events, and divide for a share. For a report, "
                "give it `by`; for a level of your own, use plugins.Count or plugins.Total"
            )
            raise InputError(where, f"'{name}' cannot be traced to single people", remedy)
        return owner.outputs()[name]

    def _checked_bounds(self, model: Model, name: str, values: Any) -> Bounds:
        where = self._at(name)
        if model.column(name).is_time:
            raise InputError(where, "it holds dates", "Split by a column of labels or amounts")
        bounds = real_array(values or (), where)
        if not (bounds.size and np.isfinite(bounds).all() and np.all(np.diff(bounds) > 0)):
            remedy = f"List the lower bound of each band in order, as in {{'{name}': [0, 25, 30]}}"
            raise InputError(where, "it has no rising bounds", remedy)
        return Bounds((bounds if (bounds % 1).any() else bounds.astype(np.int64)).tolist())

    @property
    def _axes(self) -> dict[str, Sequence[Any]]:
        """Those that it adds."""
        each = zip(self._by, self._strata, self._bands, strict=False)  # none, until it is bound
        axes = {
            name: strata.coords[name] if strata else bands or ()
            for (name, _), strata, bands in each
        }
        return {self._age_axis if name == "age" else name: own for name, own in axes.items()}

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.outputs()[self.name].coords.values()))

    def outputs(self) -> Mapping[str, Output]:
        kind, description, units, axes, tally = self._source
        return {self.name: _CLASSES[kind](description, units, dict(axes) | self._axes, tally)}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {self.name: "by person"}

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(math.prod(self._shape))

    def _refined(self, people: Rows, cell: Array, time: Array) -> Array:
        """People's flat cells here, from those in the output that it splits."""
        for k, (name, labels) in enumerate(self._axes.items()):
            if name == DURATION and self._since:
                days = jnp.maximum(time - people[self._since], 0)[:, None] + SAME_DATE
                inside = (days >= self._bounds[k][:, 0]) & (days < self._bounds[k][:, 1])
                place = jnp.where(inside.any(1), inside.argmax(1), -1).astype(jnp.int32)
            elif (strata := self._strata[k]) is None:
                value = people[name]
                place = jnp.searchsorted(self._bounds[k], value, "right", method="scan_unrolled")
                place = jnp.where(jnp.isnan(value), -1, place - 1)
            elif name == self._age_axis:
                # Not by a column of bands, whose events could change a seed's numbers.
                reached = ages_reached(people, strata.bounds, None, time)
                place = take(np.array(strata.groups, np.int32), reached)
            else:
                place = strata.cell(people, dead=True)
            cell = jnp.where((cell >= 0) & (place >= 0), cell * len(labels) + place, -1)
        return cell

    def follows(self, output: str) -> bool:
        return output == self._output

    def credit(
        self, ctx: Context, output: str, people: Rows, amounts: Array, cell: Array
    ) -> Context:
        cell = self._refined(people, cell, jnp.maximum(ctx.time, people["_changed_at"]))
        ctx = ctx.with_state(self.name, add_in(ctx.states[self.name], cell, amounts))
        return credited(ctx, self.name, people, amounts, cell)

    def restart(self, ctx: Context, output: str) -> Context:
        blank = jnp.zeros_like(ctx.states[self.name])
        return restarted(ctx.with_state(self.name, blank), self.name)

    def person_parts(
        self, ctx: Context, output: str, people: Rows
    ) -> tuple[Array, ArrayLike] | None:
        parts = parts_of(ctx, self._output, people)
        return parts and (self._refined(people, parts[0], ctx.time), parts[1])

    def report(self, ctx: Context) -> Mapping[str, Array]:
        totals, (kind, *_, tally) = ctx.states[self.name], self._source
        is_whole = tally and kind != "amount"
        if parts := self.person_parts(ctx, self.name, ctx.people.all()):
            totals, is_whole = add_in(totals, *parts), isinstance(parts[1], int)
        return {self.name: totals.reshape(self._shape).astype(jnp.int64 if is_whole else float)}
