"""The further hooks and declarations of a component that is part of a field."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.packages import outside_bases, overrides
from jaxsim.core._model.component import Component
from jaxsim.core._model.outlook import Chunk, Outlook
from jaxsim.core._model.output import Output, OutputKind, Reach, usual_kinds
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a component does, so that the engine can leave out whatever a model does not need.

    Each default is a promise. `Needs()` says that the component adds and removes nobody, sets only
    its own columns, and cannot tell in which order different people's events are applied.

    Args:
        adds, removes: it calls `Context.add`, or `Context.remove`.
        writes: the other components' columns that it sets.
        sees: "order" if what it does at one person's event depends on other people's events in the
            same step. "batches" if only its records can show how events were batched, as the
            order of a table's rows does; that is the default for a component with tables.
        events: how often they come: "rare" is a few times in a life, and "frequent" every few
            days. It chooses the layout of the tables and the width of a batch.
        searches: its events look for other people. Ids then follow the order of birth, and
            batches are narrow.
        people: how many to size batches for, if that is more than are alive at the start.
        counts: its `step` moves counts a whole step on, so it needs no people and a step cannot
            be stopped midway.
        deterministic: it draws no random numbers.
        scans: the columns that it often reads for everyone; with "id" if it draws for everyone.
        tracks: the columns whose changes `track_change` is told of; None if it follows nobody.
        scalable: the names by which a `Column` can scale its quantities.
        watchable: the outputs that a `Risk` can watch, whose changes it passes to `Context.redraw`.
        causes: the model is to record everyone's cause of death.
        logs: its tables that are results in themselves, each with the columns to sort it by.
        other_tables: starting tables that `amend_tables` turns into the model's own.
        same_in_chunks: in each chunk of the people, it has the same state and outputs.
        exchanges: in a chunk, how many numbers it offers at once. See `jaxsim.kit.coupling`.
        commutes: tells of another component whether their hooks can run in either order. Models
            that differ only in that order share their compiled code.
    """

    adds: bool = False
    removes: bool = False
    writes: Sequence[str] = ()
    sees: Literal["nothing", "batches", "order"] | None = None
    events: Literal["rare", "usual", "frequent"] = "usual"
    searches: bool = False
    people: int = 0
    counts: bool = False
    deterministic: bool = False
    scans: Sequence[str] = ()
    tracks: Sequence[str] | None = None
    scalable: Sequence[str] = ()
    watchable: Sequence[str] = ()
    causes: bool = False
    logs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    other_tables: Mapping[str, Sequence[Column]] = field(default_factory=dict)
    same_in_chunks: bool = False
    exchanges: int = 0
    commutes: Callable[[Component], bool] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in choices:
                raise InputError(f"Needs({name}=)", f"it is {given!r}", f"Use one of {choices}")
        for name in ("writes", "scans", "tracks", "scalable", "watchable"):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, (given,))


_CHOICES = {"sees": ("nothing", "batches", "order", None), "events": ("rare", "usual", "frequent")}


class Extension(Component):
    """A component that declares what it needs, and has a hook at each further stage of a run.

    Every shipped component is one. It is frozen once made: `replace` gives a changed copy.
    """

    _may_freeze = True

    def __setattr__(self, name: str, value: object) -> None:
        # A user's subclass that declares nothing can be changed, as a plain `Component` can.
        kind: type = type(self)
        outside = outside_bases(kind)
        is_frozen = not outside or any("engine_needs" in vars(base) for base in outside)
        if is_frozen and self._is_finished(name):
            raise FrozenInstanceError(f"{kind.__name__} is frozen. Use .replace({name}=...)")
        super().__setattr__(name, value)

    def engine_needs(self) -> Needs:
        """Its declaration. The engine relies on it only if it covers all of the class's code: a
        subclass that overrides a method must define this again, or is run with no short cuts."""
        return Needs()

    # When a model is assembled.

    def bind_to(self, model: Model) -> Self:
        """A copy that has taken what it needs from the other components and their columns."""
        return self

    def check_model(self, model: Model) -> None:
        """Refuse what can be seen only once every component is bound."""

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        """The components to use in place of the model's, if any must change once all are bound."""
        return None

    def output_kinds(self) -> Mapping[str, OutputKind]:
        """Its outputs that grow with the population, which `Weights` scales. One that is "by
        person" can also be `Split`: a tally that says `who`, or a level with `person_parts`. Any
        other is a "sum". By default, tallies are the first and levels in people the second."""
        return usual_kinds(self.outputs(), tallies=not self.engine_needs().counts)

    # Before a run. Dates are in days.

    def check_takeover(self, before: Self) -> None:
        """Refuse to take over, in a later segment, from this namesake in the one before."""

    def check_dates(self, model: Model, start: float, end: float) -> None:
        """Refuse to run between these dates, if its parameters do not reach so far."""

    def check_outlook(self, model: Model, run: Outlook) -> None:
        """Refuse, or warn of, settings that could never apply to this population and run."""

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        """What one of its outputs can be, summed over these positions on each axis, if there are
        never more than so many people. A `Threshold` beyond that is refused."""
        return None

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        """Change the starting tables before they are checked. If the people were given only as a
        `count`, their table is empty and it can supply columns."""

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        """Rows for tables, given those that each starts with and the run's length (0 if unknown).

        A name that is no table's is a size for its own `state`: see `Context.using`.
        """
        return {}

    def fitted_state(self, model: Model, started: Context) -> Any:
        """Its starting state, worked out on the host from the people, in the form of `state`.

        `started` is a trial start of the run, with seed 0 and its state as `state` gave it. The
        result serves every seed. Only a model in which a class defines this makes such a trial.
        """
        raise NotImplementedError

    def for_chunk(self, chunk: Chunk) -> Self | None:
        """Its copy for one chunk of a large population, or None if it needs everyone at once."""
        return self if self.engine_needs().same_in_chunks else None

    # In the compiled run.

    def prime_state(self, ctx: Context) -> Context:
        """Fill its own state from its parameters, before anything can use it."""
        return ctx

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        """Starting values of the founders' columns, which are set before anything counts them."""
        return {}

    def takeover_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        """As `begin`, but only as a later segment starts, so that it costs a plain run nothing."""
        return {}

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        """Follow people as they enter (with no `before`), change or leave, ahead of any handler."""
        return ctx

    def may_yet_act(self, ctx: Context) -> ArrayLike:
        """For `until="idle"`: whether it may cause something although nothing is due or planned."""
        return False

    def person_parts(
        self, ctx: Context, output: str, people: Rows
    ) -> tuple[Array, ArrayLike] | None:
        """For a level that is "by person": each living person's position in the flattened output,
        or -1, and what they add there. None for a tally."""
        return None

    def weighted_output(self, ctx: Context, output: str) -> Array:
        """An output with each person counted `person_weight` times, if it works that out itself."""
        raise NotImplementedError

    # After the run, with NumPy.

    def final_outputs(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> Mapping[str, tuple[Output, Any, Any]]:
        """Further variables of the result, from the final context and the outputs' records: each
        with its own dates (None for the usual ones) and its values."""
        return {}


class Bundle(Extension):
    """Stands for its `components`, which take its place in a model."""

    components: Sequence[Component]


def declares_its_code(kind: type) -> bool:
    """Whether a class's `engine_needs` was written with all of its code in view."""
    for base in outside_bases(kind):
        if "engine_needs" in vars(base):
            break
        if overrides(base, kind):
            return False
    return issubclass(kind, Extension)


def is_declared(component: Component) -> bool:
    """Whether its `Needs` can be relied on. They say nothing of a function that it was given."""
    functions = any(callable(v) and not isinstance(v, type) for v in vars(component).values())
    return declares_its_code(type(component)) and not functions
