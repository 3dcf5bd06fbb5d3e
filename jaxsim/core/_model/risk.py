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
    """One kind of event in the race for each person's next event.

    Args:
        name: also names its random stream.
        draw: `(people, now, draws) -> time`, or `(time, outcome)` if it has several causes.
            Times are dates in days: infinity is "never", and NaN stops the run with an error.
        fire: `(context, due) -> context`, applying a batch of these events.
        reads: the columns that `draw` depends on. A change to one draws the time again.
        priority: of events at the same time, the lowest comes first; then by name.
        watches: global properties that `draw` takes as keywords. A change to one draws every
            time again. "start" gives the run's first date.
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
    """A kind of event whose date is set with `Context.plan`, not drawn. List it in `risks`.

    A person holds at most one of each kind. The arguments are those of `Risk`.
    """

    def __init__(
        self, name: str, fire: Callable[[Context, Due], Context], *, priority: int = 100
    ) -> None:
        super().__init__(name, lambda: None, fire, (), priority)


@dataclass(frozen=True)
class Shift(Risk):
    """A risk whose event only sets its own people's columns, which the engine does more quickly.

    Args:
        change: `(context, people, due) -> (context, values)`. It stands in for `fire` unless
            someone listens to one of the events in `raises`.
        raises: the types and names of the events that `fire` raises.
    """

    change: Callable[..., Any] = field(kw_only=True)
    raises: Sequence[tuple[type, str]] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Exposure(Shift):
    """A risk whose hazard comes from other people, so that its component keeps the date.

    At each review, `draw(context, people, stale)` returns the context and values of columns.

    Args:
        couple: `(context) -> context`, to refresh what people do to each other whenever the
            clock is about to advance. See `jaxsim.kit.coupling`.
    """

    couple: Callable[[Context], Context] = field(kw_only=True)
