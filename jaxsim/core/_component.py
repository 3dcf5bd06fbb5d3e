"""What a component can declare and do."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._node import Node

if TYPE_CHECKING:
    from jaxsim.core._context import Context
    from jaxsim.core._events import Due, Event
    from jaxsim.core._random import Draws
    from jaxsim.core._table import Column, Columns, Rows

Handler = Callable[["Context", Any], "Context"]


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
    """

    name: str
    draw: Callable[[Rows, Array, Draws], Array | tuple[Array, Array]]
    fire: Callable[[Context, Due], Context]
    reads: Sequence[str] = ()
    priority: int = 100


@dataclass(frozen=True)
class Output:
    """A variable of the result's time series.

    Args:
        description: becomes its `long_name`.
        units: becomes its `units`.
        coords: the labels along each of its axes other than time.
        tally: it counts calls of `Context.tally` since the report before, instead of being a
            value that `Component.report` returns.
    """

    description: str
    units: str = "people"
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    tally: bool = False


class Component(Node):
    """One concern of a model. Override what it needs; every method has a do-nothing default.

    Numbers and arrays kept as attributes are parameters: changing them compiles nothing.
    List any other attribute, such as text or a function, in the class's `static`.
    """

    static: ClassVar[tuple[str, ...]] = ("name",)
    name: str
    # Hooks run in this order, then by name, whatever the order given to the model.
    order: ClassVar[int] = 100
    # A column holding the slot of a person whose events must stay in time order with one's own.
    couples: ClassVar[str | None] = None

    def columns(self) -> Sequence[Column]:
        """The people columns it needs. Components may share one by declaring it alike."""
        return ()

    def reads(self) -> Sequence[str]:
        """People columns that it uses and another component must declare."""
        return ()

    def tables(self) -> Mapping[str, Sequence[Column]]:
        """Further tables that it appends to."""
        return {}

    def state(self, capacity: Mapping[str, int]) -> Any:
        """Its own starting state, as NumPy arrays. They may be sized by the tables' capacities."""
        return None

    def risks(self) -> Sequence[Risk]:
        """The events for which people hold waiting times."""
        return ()

    def handlers(self) -> Mapping[type[Event], Handler]:
        """What it does, at once, when events of a type are emitted."""
        return {}

    def outputs(self) -> Mapping[str, Output]:
        """Its variables in the result."""
        return {}

    def check(self, step: float) -> None:
        """Refuse a model whose step, in days, it cannot work with."""

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        """Check the starting tables and add the columns that follow from them, with NumPy.

        Rows are in the user's order after a row 0 for nobody, and links hold row numbers.
        """

    def init(self, ctx: Context) -> Context:
        """Act once, before the first step."""
        return ctx

    def begin(self, people: Rows) -> Mapping[str, ArrayLike]:
        """New values for the columns of the living at the start of every segment."""
        return {}

    def step(self, ctx: Context) -> Context:
        """Act at the start of every step."""
        return ctx

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Set or amend, in `draft`, the columns of people about to be added where `wanted`."""
        return ctx

    def review(self, ctx: Context, people: Rows) -> Context:
        """Bring its own state up to date for people who entered, changed or left."""
        return ctx

    def report(self, ctx: Context) -> Mapping[str, Array]:
        """The current values of its outputs that are not tallies."""
        return {}
