"""What a component can declare and do."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.reprs import call, component_html

if TYPE_CHECKING:
    from jaxsim.core._base.column import Column, Columns
    from jaxsim.core._builtin.timetable import Reach
    from jaxsim.core._model.events import Due, Event, On
    from jaxsim.core._model.model import Model
    from jaxsim.core._model.outlook import Outlook
    from jaxsim.core._state.context import Context
    from jaxsim.core._tables.table import Rows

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
    """A risk whose event only sets its own people's columns, unless someone listens to it.

    Attributes:
        change: `(context, people, due) -> (context, values)`; what `fire` does then.
        raises: the types and names of the events that `fire` raises.
    """

    change: Any = None
    raises: Sequence[tuple[type, str]] = ()


class Exposure(Shift):
    """A risk whose hazard comes from other people, so that its component keeps the date.

    At each review, `draw(context, people, stale)` returns the context and values of columns.
    """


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

    def __post_init__(self) -> None:
        axes = self.coords.values() if isinstance(self.coords, Mapping) else [None]
        if not all(hasattr(labels, "__len__") and not isinstance(labels, str) for labels in axes):
            cause = f"{self.coords!r} does not give each axis a list of labels"
            raise InputError("Output(coords=)", cause, "Write {'axis': ['a', 'b']}")


@dataclass(frozen=True)
class Amount(Output):
    """A tally of real amounts, which its component adds to itself."""


@dataclass(frozen=True)
class Recent(Output):
    """A value that is of the time just before its report, not of that moment."""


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
    # A promise that lets a batch split the people into chunks: what it does to a person depends on
    # nobody else, and its outputs are sums over people.
    independent: ClassVar[bool] = False

    def __repr__(self) -> str:
        return call(self)

    def _repr_html_(self) -> str:
        return component_html(self)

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
        """The events for which people hold waiting times or plans."""
        return ()

    def causes(self) -> Sequence[str]:
        """The causes of death that it names in `Context.remove`."""
        return ()

    def handlers(self) -> Sequence[On] | Mapping[type[Event], Handler]:
        """Its subscriptions to events. A mapping gives immediate handlers, by type."""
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


class Extension(Component):
    """A component of this package, which can reach further into the engine than a user's."""

    # What it needs of the engine, so that a model pays for no more than that.
    _adds: ClassVar[bool] = False
    _slow: ClassVar[bool] = False  # its events are about as rare as births
    _passes: ClassVar[bool] = False  # it draws for everyone in every step, or every year
    _pairs: ClassVar[bool] = False  # it needs ids in order of birth, and narrow batches
    _brisk: ClassVar[bool] = False  # its events can be far more frequent than births
    _keeps_causes: ClassVar[bool] = False  # it has the model record everyone's cause of death
    # Its `step` moves counts a whole step on: it needs no people, and cannot be stopped midway.
    _counts: ClassVar[bool] = False
    _is_log: ClassVar[bool] = False  # its tables are what the user asked it for
    _alike_in_chunks: ClassVar[bool] = False  # each chunk of people has the same state and outputs
    _files: Sequence[Path] = ()  # those that it was read from

    @property
    def _removes(self) -> bool:
        return False

    @property
    def _sees_batches(self) -> bool:
        """Whether what it records can show how events were split into batches, as the order of a
        table's rows does."""
        return bool(self.tables())

    def _keeps_step(self, model: Model, given: Collection[str]) -> bool:
        """Whether it works in chunks of the people that exchange sums at each step, although it is
        not `independent`. The founders have the `given` columns."""
        return self._alike_in_chunks

    def _exchanged(self, capacity: Mapping[str, int]) -> int:
        """As one of such chunks, how many numbers it offers at once: see `Exchange`."""
        return 0

    def _commutes(self, other: Component) -> bool:
        """Whether its hooks could as well run before this component's as after."""
        return False

    def _parts(self) -> Sequence[Component]:
        """The components that stand in its place in a model."""
        return (self,)

    def _bind(self, model: Model) -> Extension:
        """A copy that has checked, and taken what it needs from, the rest of the model."""
        return self

    def _verify(self, model: Model) -> None:
        """Check what can be known only once every component is bound."""

    def _rearranged(self, model: Model) -> Sequence[Component] | None:
        """The components with which to assemble the model once more, if it changes others."""
        return None

    def _follow(self, before: Any) -> None:
        """Refuse to take over, in a later segment, from this namesake of the one before."""

    def _cover(self, model: Model, start: float, end: float) -> None:
        """Refuse a run between these dates, in days, if its parameters do not reach so far."""

    def _foresee(self, model: Model, run: Outlook) -> None:
        """Refuse, or warn of, what could never apply in this run."""

    def _reach(self, model: Model, output: str, places: Any, people: float) -> Reach | None:
        """For a `Threshold`: what one of its outputs can be, summed over these places on each
        axis, if there are never more than so many people."""
        return None

    def _scalable(self) -> Sequence[str]:
        """The names by which columns can scale its quantities."""
        return ()

    def _scanned(self) -> Sequence[str]:
        """The people columns that it often reads for everyone."""
        return ()

    def _watchable(self) -> Sequence[str]:
        """The outputs whose changes it announces with `Context._redraw`."""
        return ()

    def _other_forms(self) -> dict[str, tuple[Column, ...]]:
        """Starting tables that it takes and turns into the model's own."""
        return {}

    def _founders(self, count: int, start: float) -> Columns:
        """Columns for people who are given only as a number, on a date in days."""
        return {}

    def _amend(self, given: dict[str, Columns]) -> None:
        """Reshape the user's starting tables before they are checked."""

    def _room(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        """Starting capacities, given each table's rows and the run's length (0 if unknown).

        A name that is no table's sizes the component's state: see `Context._needing`. The rows
        of people and of the archive are rounded up.
        """
        return {}

    def _prime(self, ctx: Context) -> Context:
        """Fill its own state from its parameters, before anything can use it."""
        return ctx

    def _arrived(self, time: Array, draft: dict[str, Any]) -> None:
        """As `enter`, before anyone's, for what depends on the date of entry."""

    def _found(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        """Starting values of the founders' columns, set before anything counts them."""
        return {}

    def _tracked(self) -> Sequence[str] | None:
        """The columns whose changes `_track` follows, or None if it follows nobody."""
        return None

    def _track(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        """Follow people as they enter (with no `before`), change or leave, ahead of any handler."""
        return ctx

    def _couple(self, ctx: Context) -> Context:
        """Refresh what people do to each other, whenever the clock is about to advance. It can
        set `_holding` instead, to be called again after the events of this very moment."""
        return ctx

    def _end_step(self, ctx: Context) -> Context:
        return ctx

    def _busy(self, ctx: Context) -> ArrayLike:
        """Whether it may yet cause something although nobody is due and nothing is planned."""
        return False

    def _present(self, tables: dict[str, Columns]) -> None:
        """Put its own final tables into the form that the user sees."""

    def _series(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> Mapping[str, tuple[Output, Any, Any]]:
        """Further variables, from the final context and the outputs' records: each with its own
        dates (None for the usual ones) and its values."""
        return {}
