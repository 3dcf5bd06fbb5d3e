"""A `Vaccination` among counts: a further axis of the cells, and moves along it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Exponential, InputError, Lookup, Model
from jaxsim.epidemic._counts.cells import Layout
from jaxsim.epidemic._diseases.disease import Disease
from jaxsim.epidemic._policy import Policy
from jaxsim.epidemic._services.interventions import Vaccination
from jaxsim.epidemic._services.status import STATUSES
from jaxsim.kit import Node
from jaxsim.kit.people import Multiplier
from jaxsim.kit.rates import Schedule
from jaxsim.kit.time import SAME_DATE
from jaxsim.plugins import AgeGroups

# Each place on the axis, with the status that people there have.
_PLACES = {"new": "no", "declined": "declined", "willing": "no", "over": "over"}
_PLACES |= {"to work": "given", "to fail": "given", "works": "active", "failed": "active"}


class Doses(Node):
    """Attributes:
    places: those of `_PLACES` that it needs. Everyone starts in the first.
    """

    keeps_arguments = False
    static = ("places",)

    def __init__(self, vaccine: Vaccination, model: Model, layout: Layout) -> None:
        _check(vaccine, model)
        takes = vaccine._takes
        takes = Multiplier(takes, "Vaccination(takes=)") if isinstance(takes, Lookup) else takes
        self.vaccine: Any = layout.ready(vaccine.replace(_takes=takes), model)
        places = ["new", "declined", "works", "failed"]
        places += ["to work", "to fail"] * isinstance(vaccine._delay, Schedule)
        if isinstance(vaccine._lasts, Schedule):
            places += ["willing" if vaccine._repeats else "over"]
        self.places = tuple(places)

    @property
    def axis(self) -> str:
        return f"_{self.vaccine.name} place"

    def statuses(self, layout: Layout) -> Any:
        """[cells]"""
        codes = np.array([STATUSES.index(_PLACES[place]) for place in self.places], np.int32)
        return codes[layout.along(self.axis)]

    def derived(self, layout: Layout) -> dict[str, Callable[[Any], Any]]:
        """Its people columns, for `CellRows`."""
        works = layout.along(self.axis) == self.places.index("works")

        def effect(given: Any, rows: Any) -> Array:
            return jnp.where(works, _value(given, rows), 1.0)

        own = self.vaccine
        effects = {own._effect(k): functools.partial(effect, v) for k, v in own._effects.items()}
        return {**effects, own.name: lambda rows: jnp.asarray(self.statuses(layout))}

    def moved(
        self, ctx: Context, layout: Layout, counts: Array, rows: list[Any], half: int
    ) -> tuple[Array, Array]:
        """[stages, cells] the counts after the first or second half of a step; and [cells] the
        doses given. `rows` are those of each stage, or None for the dead."""
        vaccine, axis = self.vaccine, layout.position(self.axis) + 1

        def by_place(values: Array) -> dict[str, Array]:
            parts = jnp.moveaxis(values.reshape(-1, *layout.shape), axis, 0)
            return dict(zip(self.places, parts, strict=True))

        def joined(parts: dict[str, Array]) -> Array:
            return jnp.stack([parts[place] for place in self.places], axis).reshape(counts.shape)

        def each(value: Callable[[Any], Any]) -> dict[str, Array]:
            values = (0.0 if own is None else value(own) for own in rows)
            return by_place(jnp.stack([jnp.broadcast_to(v, (layout.size,)) for v in values]))

        held, days = by_place(counts), ctx.model.step / 2
        eligible = each(lambda own: vaccine._among.passes(own, own.time))
        accept, takes = (
            each(functools.partial(_value, v)) for v in (vaccine._coverage, vaccine._takes)
        )
        if half:  # the halves mirror each other, which makes the step of the second order
            held = self._timed(held, days)
        comes, doses = self._comes(ctx, half), dict.fromkeys(self.places, 0 * held["new"])
        for place in (place for place in ("new", "willing") if place in held):
            come = held[place] * comes * eligible[place]
            decides = place == "new" or vaccine._each_time
            doses[place] = given = come * (
                jnp.where(eligible[place], accept[place], 0) if decides else 1
            )
            work = given * jnp.where(eligible[place], takes[place], 0)
            stays = vaccine._each_time and vaccine._timetable.in_rounds
            held[place] -= given if stays else come
            held["declined"] += 0 if stays else come - given
            held["to work" if "to work" in held else "works"] += work
            held["to fail" if "to fail" in held else "failed"] += given - work
        return joined(held if half else self._timed(held, days)), joined(doses).sum(0)

    def _timed(self, held: dict[str, Array], days: Array) -> dict[str, Array]:
        """After so many days of `delay` and `lasts`."""
        delay, lasts, done = self.vaccine._delay, self.vaccine._lasts, self.places[-1]
        moves = [("to work", "works", delay), ("to fail", "failed", delay)]
        for old, new, wait in (*moves, ("works", done, lasts), ("failed", done, lasts)):
            if isinstance(wait, Schedule):
                gone = held[old] * -jnp.expm1(-wait.hazard.rate * days)  # type: ignore[attr-defined]
                held = held | {old: held[old] - gone, new: held[new] + gone}
        return held

    def _comes(self, ctx: Context, half: int) -> Any:
        """The share of the eligible who come for it in half a step. What happens at once does so at
        the nearest start of a step."""
        vaccine, step = self.vaccine, ctx.model.step
        dates, during = vaccine._timetable.dates_in(ctx), jnp.float64(1)
        for name in vaccine._during:
            during *= ctx.states[name]["share"]
        if isinstance(hazard := vaccine._after.hazard, Exponential):
            first, last = ctx.time + half * step / 2, ctx.time + (half + 1) * step / 2
            days = jnp.maximum(jnp.minimum(last, dates.end) - jnp.maximum(first, dates.opens), 0)
            return -jnp.expm1(-hazard.rate * days * during)
        if half:
            return 0.0
        first, last = ctx.time - step / 2 + SAME_DATE, ctx.time + step / 2 + SAME_DATE
        if vaccine._timetable.in_rounds:
            first = jnp.where(ctx.step == 0, ctx.time - SAME_DATE, first)
            return 1.0 * ((dates.first_from(first) < last) & (during >= 0.5))
        return 1.0 * ((dates.opens < last) & (dates.end >= first) & (during >= 0.5))


def _value(given: Any, rows: Any) -> Any:
    return given.of(rows, rows.time) if isinstance(given, Multiplier) else given


def _check(vaccine: Vaccination, model: Model) -> None:
    def refuse(argument: str, cause: str, remedy: str) -> None:
        where = f"Vaccination '{vaccine.name}', {argument}"
        raise InputError(where, f"Compartments {cause}", f"{remedy}; or simulate people")

    if vaccine._resource is not None:
        refuse("resource", "has no stock", "Give `after` as the Rate at which people are reached")
    if vaccine._follows is not None:
        refuse("follows", "has no dates of doses", f"Give among={{'{vaccine._follows}': 'active'}}")
    waits = {"after": vaccine._after, "delay": vaccine._delay, "lasts": vaccine._lasts}
    for argument, wait in waits.items():
        is_none = (
            vaccine._fixed_wait == 0
            if argument == "after"
            else not isinstance(wait, Schedule) and wait in (0, np.inf)
        )
        if not (is_none or isinstance(getattr(wait, "hazard", None), Exponential)):
            refuse(argument, "holds no dates", "Give one Rate")
    if vaccine._timetable.in_rounds and vaccine._fixed_wait is None:
        refuse("after", "gives a round at once", "Leave it out, or give `start` and `end`")
    if not set(vaccine._during) <= set(model.names_of(Policy)):
        refuse("during", "has no global properties", "Name a Policy")
    coverage = vaccine._coverage
    if isinstance(coverage, Multiplier) and not vaccine._each_time:
        changing = {
            name for kind in (AgeGroups, Disease, Vaccination) for name in model.names_of(kind)
        }
        clocks = ("age", "year", "date", "day_of_year")
        if any(map(coverage.bounds_along, clocks)) or changing & set(coverage.reads):
            cause = (
                "cannot tell who of those that declined would accept once their coverage changes"
            )
            remedy = (
                "Give acceptance='episode', or a Vaccination with one coverage for each `among`"
            )
            refuse("coverage", cause, remedy)
