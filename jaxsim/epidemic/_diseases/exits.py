"""When people would leave their disease state, by each of its exits."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Draws, Gamma, Rows
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.kit.rates import DURATION, Fixed, Schedule

Dates = tuple[Array, Array]  # as `Risk.draw` returns them


class _Exit(NamedTuple):
    """One transition, for a batch of people.

    Attributes:
        here: [people] who is in the state that it leaves.
        multiplier: [people] of its hazard.
        place: among that state's exits, as only those need random numbers of their own.
    """

    after: Schedule
    here: Array
    multiplier: Array
    place: Any


def exit_dates(
    transitions: Sequence[Transition],
    disease: str,
    people: Rows,
    now: Array,
    since: Array,
    draws: Draws,
) -> list[Dates]:
    """By transition, each person's date and outcome. They mean nothing outside its state."""
    exits, earlier = [], Counter[int]()
    for transition in transitions:
        here = people.has(disease, transition.source)
        source = people.column(disease).code_of(transition.source)
        multiplier = transition._multiplier.of(people.only(here))
        exits.append(_Exit(transition._after, here, multiplier, earlier[source]))
        earlier[source] += 1
    dates = functools.partial(_dates, people, now, since, draws)
    # Each gamma distribution is some fifty kernels, so several take turns with the same ones.
    gammas = {k: each for k, each in enumerate(exits) if _is_plain_gamma(each.after)}
    found = {}
    if len(gammas) > 1:
        found = dict(zip(gammas, _in_turn(dates, list(gammas.values()), now), strict=True))
    return [found[k] if k in found else dates(each) for k, each in enumerate(exits)]


def _is_plain_gamma(after: Schedule) -> bool:
    is_gamma = type(getattr(after, "hazard", None)) is Gamma
    return is_gamma and after.clocks == {DURATION} and not after.is_scored


def _in_turn(dates: Callable[[_Exit], Dates], exits: list[_Exit], now: Array) -> list[Dates]:
    """`dates` of each of these exits, which differ only in their numbers, by one loop."""
    structure: Any = jax.tree.structure(exits[0])
    numbers = list(zip(*map(jax.tree.leaves, exits), strict=True))  # [leaves][exits]

    def turn(k: Array, found: list[Array]) -> list[Array]:
        own = (lax.select_n(k, *map(jnp.asarray, options)) for options in numbers)
        date, _ = dates(structure.unflatten(own))
        return [jnp.where(k == j, date, old) for j, old in enumerate(found)]

    found = lax.fori_loop(np.int32(0), np.int32(len(exits)), turn, [now] * len(exits))
    return [(date, jnp.zeros(date.shape, jnp.int32)) for date in found]


def _dates(people: Rows, now: Array, since: Array, draws: Draws, way: _Exit) -> Dates:
    people, hazard = people.only(way.here), getattr(way.after, "hazard", None)
    never = jnp.full(now.shape, jnp.inf), jnp.zeros_like(people.index)

    def inverted() -> Dates:
        exposure = draws.exponential(way.place) / way.multiplier
        return way.after.next_event(people, now, exposure, since=since)

    if isinstance(hazard, Fixed) or way.after.is_scored:
        return inverted()
    whole = (people.index > 0) & (now == since) & (way.multiplier == 1) & isinstance(hazard, Gamma)
    date, outcome = lax.cond(jnp.any((people.index > 0) & ~whole), inverted, lambda: never)
    if isinstance(hazard, Gamma):
        first = 1000 * (way.place + 1)
        dwell = lax.cond(whole.any(), lambda: hazard.sample_wait(draws, first), lambda: now)
        date = jnp.where(whole, since + dwell, date)
    return date, outcome
