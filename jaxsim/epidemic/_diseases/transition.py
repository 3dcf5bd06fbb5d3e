"""One way out of a disease state."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import (
    Draws,
    Duration,
    Exponential,
    Hazard,
    InputError,
    Lookup,
    Model,
    Probability,
    Rate,
    Rows,
    schedule,
)
from jaxsim.kit import Node
from jaxsim.kit.inputs import by_label, caution, is_traced, text
from jaxsim.kit.people import Factor, Factors, Multiplier
from jaxsim.kit.rates import LAPSE, Fixed, Schedule, as_rate
from jaxsim.kit.tables import AnyRate, cells_from, hazard_or_table, time_axes_of
from jaxsim.kit.time import OLDEST

Dwell = AnyRate | Hazard | Duration
_ROUNDING = 1e-6
_MOST_CELLS = 100_000
_ACUTE = 0.03  # per day: at such a rate, nobody lasts a year
_LENGTHS: Any = (Duration, datetime.timedelta, np.timedelta64)


def waiting(after: Dwell, where: str) -> Schedule:
    """A schedule on the time since some event, from any way of giving a waiting time."""
    steady = _for_everyone(after := as_rate(after), where)
    # A table by year stays one even if it is flat, so that a seed keeps its numbers.
    if isinstance(steady, float) and "year" not in after.cell_labels:
        after = Rate(steady, per="day")
    if isinstance(after, _LENGTHS):
        after = Fixed(after, where)
    elif isinstance(after, Rate | Probability) and not after.cell_labels:
        after = Exponential(after) if isinstance(after, Rate) or after.cell_values[0] < 1 else after
    waits = schedule(after, where, clock="duration")
    if isinstance(after, Rate | Probability) and after.per == "day":
        bounds = np.asarray(after.cell_labels.get("duration", ()), float)
        later = bounds[bounds > 0]
        if later.size and later.min() >= 1 and after.per_day().max() >= _ACUTE:
            cause = "its rates are of days, but numbers on the axis `duration` are years"
            caution(where, cause, "For days, write duration=[days(0), days(3), ...]")
    if isinstance(after, Rate | Probability):
        for axis, ends in cells_from(after, where).ends.items():
            if axis != "year" and (top := np.nanmax(ends)) < min(OLDEST, 100):
                cause = f"its last band of {axis} ends at {top:g} years, after which it is 0"
                caution(where, cause, f"Add a row for '{top:g}+', if only of 0")
    return waits


def drawn_date(after: Schedule, people: Rows, now: Array, since: Array, draws: Draws) -> Array:
    """When each one's wait is over, at the rates of their present columns. It is NaN if the table
    lacks them."""

    def turn(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, time, waits = carry
        date, outcome = after.next_event(people, time, draws.exponential(index), since=since)
        # At the end of a period of the rates, the wait goes on from there.
        return (
            index + 1,
            jnp.where(waits, date, time),
            waits & (outcome == LAPSE) & (date < jnp.inf),
        )

    first = jnp.int32(0), jnp.broadcast_to(now, people.index.shape), people.index > 0
    return lax.while_loop(lambda carry: carry[2].any(), turn, first)[1]


def _for_everyone(after: Any, where: str) -> float | Lookup | None:
    """The hazard per day, of a table of finite rates whose every axis is of the calendar."""
    axes = set(getattr(after := as_rate(after), "cell_labels", ()))
    if not axes or axes - (set(time_axes_of(cells_from(after, where))) - {"age", "duration"}):
        return None
    is_finite = is_traced(after.cell_values) or not np.isinf(after.per_day()).any()
    return hazard_or_table(after, where) if is_finite else None


def _as_hazards(after: Any, where: str) -> float | Lookup | None:
    """The hazard per day, of any table that counts in strata could follow."""
    after = as_rate(after)
    if "duration" in getattr(after, "cell_labels", ["duration"]) or not after.cell_labels:
        return None
    with suppress(InputError):  # as for one of several clocks
        return hazard_or_table(after, where) if after.cell_values.size <= _MOST_CELLS else None
    return None


def stands_for_people(component: object) -> bool:
    """Whether it has the model's people run as counts."""
    return getattr(component, "_population", None) is not None


class Transition(Node):
    """One way of leaving a state of a `Disease`.

    Transitions from the same state are competing risks: a time is drawn for each, and the earliest
    one happens.

    Args:
        source: the state that people leave.
        to: the state that they enter; or a dict of the share who go to each of several states. A
            share is a number, a table or the name of a people column, and one share may be "rest".
            The shares must add up to 1.
        after: the time spent in `source`. Give a fixed duration such as `days(5)`, a distribution
            such as `Gamma`, or a `Rate` or `Probability`, which may be a table. In a table, the
            axis `duration` is the time since entering `source`.
        multiplier: a hazard ratio: a number, a table, the name of a people column, or a list of
            these to multiply together. By default 1. A fixed duration cannot have one.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> onset = ep.Transition("E", "I", js.Gamma(3, js.days(4)))
    >>> outcome = ep.Transition("I", {"dead": 0.02, "R": "rest"}, js.Rate(0.2, per="day"))
    """

    static = ("source", "targets", "_fixed")
    _for_counts: Any = None  # the hazard per day, if it is a table that counts could follow

    def __init__(
        self,
        source: str,
        to: str | Mapping[str, Factor | Literal["rest"]],
        after: Dwell,
        *,
        multiplier: Factors = 1.0,
    ) -> None:
        source = text(source, "Transition(source=)")
        if isinstance(to, list | tuple) and all(isinstance(pair, tuple) for pair in to):
            to = dict(to)
        shares = {to: "rest"} if isinstance(to, str) else by_label(to, "Transition(to=)")
        self.source, self.targets, self._fixed = source, tuple(shares), isinstance(after, _LENGTHS)
        where = f"Transition '{self._name}'"
        self._after = waiting(after, f"{where}, after")
        if (table := _as_hazards(after, f"{where}, after")) is not None:
            self._for_counts = table
        self._multiplier = Multiplier(multiplier, f"{where}, multiplier")
        self._shares = [
            None if isinstance(share, str) and share == "rest" else Multiplier(share, where)
            for share in shares.values()
        ]
        self._scaling = [Multiplier(1.0, where) for _ in shares]
        known = self._given_shares
        total, rests = sum(share.constant for share in known), len(shares) - len(known)
        plain = not any(share.named or share.lookups for share in known)
        remedy = "Make them add up to 1, or add the state that the others go to, with 'rest'"
        if rests > 1:
            raise InputError(where, "several shares are 'rest'", "Give a number for all but one")
        if len(shares) == 1 and not plain:
            raise InputError(where, "its only branch has a share, but must take everyone", remedy)
        if plain and not (1 - rests - _ROUNDING <= total <= 1 + _ROUNDING):
            raise InputError(where, f"its shares add up to {total:g}", remedy)
        if self._fixed and (
            self._multiplier.named or self._multiplier.lookups or self._multiplier.constant != 1
        ):
            raise self._cannot_scale()

    @property
    def _name(self) -> str:
        return f"{self.source}->{'|'.join(map(str, self.targets))}"

    @property
    def _given_shares(self) -> list[Multiplier]:
        """All but "rest"."""
        return [share for share in self._shares if share is not None]

    @property
    def _scalable(self) -> list[str]:
        """Its own name scales its hazard and, if it branches, `source->target` scales a share."""
        branches = [f"{self.source}->{target}" for target in self.targets]
        return [self._name, *branches] if len(branches) > 1 else [self._name]

    def _cannot_scale(self) -> InputError:
        cause = "it takes a fixed time, which a multiplier of the hazard would not change"
        return InputError(f"Transition '{self._name}'", cause, "Give it a rate or a distribution")

    def _bound(self, model: Model, disease: str) -> Transition:
        own, *branches = (f"{disease}.{name}" for name in self._scalable)
        multiplier = self._multiplier.bound(model, own, since=disease)
        for share in self._given_shares:
            share.check(model)
        if self._fixed and multiplier.scaling:
            raise self._cannot_scale()
        parts = zip(self._scaling, branches, strict=False)
        scaling = [part.bound(model, name) for part, name in parts]
        bound = self.replace(_multiplier=multiplier, _scaling=scaling or self._scaling)
        if not any(map(stands_for_people, model.components)):
            vars(bound).pop("_for_counts", None)  # people have no use for it
        return bound

    @property
    def _timing_reads(self) -> tuple[str, ...]:
        return (*self._after.reads, *self._multiplier.reads)

    @property
    def _share_reads(self) -> list[str]:
        return [name for share in self._given_shares for name in share.reads]

    def _branch_shares(self, people: Rows, time: Array, since: Array) -> tuple[list[Array], Array]:
        """Each target's share, and whose shares do not add up to 1."""
        given = [None if share is None else share.of(people, time, since) for share in self._shares]
        nothing = jnp.zeros(people.index.shape)
        rest = 1 - sum((share for share in given if share is not None), nothing)
        fits = (rest >= -_ROUNDING) & ((rest <= _ROUNDING) | any(share is None for share in given))
        shares = [jnp.maximum(rest, 0) if share is None else share for share in given]
        # A scaled share is a relative risk, so the other targets make up the difference.
        scaled = {k: shares[k] * by.of(people) for k, by in enumerate(self._scaling) if by.scaling}
        others = sum((share for k, share in enumerate(shares) if k not in scaled), 0 * rest)
        left = jnp.maximum(1 - sum(scaled.values(), 0 * rest), 0) / jnp.where(others > 0, others, 1)
        shares = [scaled.get(k, share * left) for k, share in enumerate(shares)]
        return shares, ~(fits & (sum(shares, 0 * rest) > 0))
