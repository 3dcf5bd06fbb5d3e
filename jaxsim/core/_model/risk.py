"""The kinds of event for which people hold a date."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError
from jaxsim.core._model.events import Due

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context


@dataclass(frozen=True)
class Risk:
    """A kind of event whose date is drawn at random for each person. List it in `Component.risks`.

    A model's risks compete: each person holds one date for each, and the earliest happens first. A
    person draws the date at the start of the run or on entering, again after each of these events,
    and again whenever something in `reads` or `watches` changes.

    Args:
        name: its name, which also names its stream of random numbers.
        draw: a function `(people, now, draws) -> time`, given a batch of `Rows`, the [batch] dates
            from which they are at risk, and their `Draws`. It returns a date in days for each, not
            a waiting time. Infinity means never, and NaN stops the run with an error. If the event
            has several causes, return `(time, outcome)`, and `fire` gets the outcome.
        fire: a function `(ctx, due) -> ctx` that applies a batch of these events, given as a `Due`.
        reads: the names of the columns that `draw` depends on. A person draws again when one of
            theirs changes. By default, none.
        priority: of events at the same time, the one with the lowest priority comes first, and ties
            go by name. The default is 100.
        watches: the names of global properties that `draw` takes as keyword arguments. Everyone
            draws again when one changes. "start" gives the run's first date. By default, none.

    In this example the sick recover after an exponential time, with an illustrative mean of 7 days.

    >>> import jax.numpy as jnp
    >>> from jaxsim import core
    >>> def draw(people, now, draws):
    ...     date = now + 7 * draws.exponential()
    ...     return jnp.where(people.has("health", "sick"), date, jnp.inf)
    >>> def recover(ctx, due):
    ...     return ctx.update(due.who, due.time, health="well")
    >>> recovery = core.Risk("recovery", draw, recover, reads=["health"])
    """

    name: str
    draw: Callable[..., Any]
    fire: Callable[[Context, Due], Context]
    reads: Sequence[str] = ()
    priority: int = 100
    watches: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not isinstance(self.priority, Real):
            remedy = "Give text for its `name`, and a number for its `priority`"
            raise InputError(f"risk {self.name!r}", "an argument is of the wrong type", remedy)
        for names in ("reads", "watches"):
            if not isinstance(getattr(self, names), list | tuple):
                object.__setattr__(self, names, listed(getattr(self, names)))
        if not all(isinstance(name, str) for name in (*self.reads, *self.watches)):
            raise InputError(f"risk '{self.name}'", "it reads or watches no name", "Give text")


class Plan(Risk):
    """A kind of event whose date is set for each person with `Context.plan`, instead of drawn.

    List it in `Component.risks`. A person holds at most one plan of each name, so planning again
    replaces the earlier date.

    Args:
        name: the name to give to `Context.plan`.
        fire: a function `(ctx, due) -> ctx` that applies a batch of these events, given as a `Due`.
        priority: of events at the same time, the one with the lowest priority comes first. The
            default is 100.

    In this example people are discharged an illustrative 5 days after they are admitted.

    >>> from jaxsim import core
    >>> def admit(ctx, due):
    ...     ctx = ctx.update(due.who, due.time, place="hospital")
    ...     return ctx.plan("discharge", due.time + 5, who=due.who)
    >>> def go_home(ctx, due):
    ...     return ctx.update(due.who, due.time, place="home")
    >>> discharge = core.Plan("discharge", go_home)
    """

    def __init__(
        self, name: str, fire: Callable[[Context, Due], Context], *, priority: int = 100
    ) -> None:
        super().__init__(name, lambda: None, fire, (), priority)


@dataclass(frozen=True)
class Shift(Risk):
    """A `Risk` whose event only sets columns of the people to whom it happens.

    The engine can apply such events more quickly than others.

    Args:
        name, draw, fire, reads, priority, watches: as for `Risk`.
        change: a function `(ctx, people, due) -> (ctx, values)` that has the effect of `fire`, but
            returns the columns' values by name instead of writing them. The engine may use it in
            place of `fire`, unless a component subscribes to one of the events in `raises`.
        raises: the events that `fire` emits, as pairs of a type and a name. By default, none.
    """

    change: Callable[..., Any] = field(kw_only=True)
    raises: Sequence[tuple[type, str]] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Exposure(Shift):
    """A `Risk` whose hazard comes from other people, as the force of infection does.

    Its component keeps each person's date up to date itself, with `jaxsim.kit.coupling`.

    Args:
        name, fire, reads, priority, watches: as for `Risk`.
        draw: a function `(ctx, people, stale) -> (ctx, values)`, which is called whenever people
            are reviewed after a change. `stale` is True for those whose date is out of date, and
            `values` holds the columns to write, by name.
        change, raises: as for `Shift`.
        couple: a function `(ctx) -> ctx` that recomputes the hazards that people pose to each
            other. It is called whenever the clock is about to advance.
    """

    couple: Callable[[Context], Context] = field(kw_only=True)
