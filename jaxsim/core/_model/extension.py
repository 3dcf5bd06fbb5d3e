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
    """A declaration of what an `Extension` does, so that the engine can leave out what is not
    needed.

    Each default is a promise. `Needs()` says that the component adds and removes nobody, sets only
    its own columns, and cannot tell in which order different people's events are applied.

    Args:
        adds, removes: whether it calls `Context.add`, or `Context.remove`. The default is False.
        writes: the names of other components' columns that it sets. By default, none.
        sees: "order" if what it does at one person's event depends on other people's events in the
            same step. "batches" if only its records can show how events were batched, as the order
            of a table's rows does. The default is "batches" for a component with tables, and
            otherwise "nothing".
        events: how often a person has its events: "rare" is a few times in a life, and "frequent"
            is every few days. It chooses the layout of the tables and the width of a batch. The
            default is "usual".
        searches: whether its events look for other people, such as partners. Ids then follow the
            order of birth, and batches are narrow. The default is False.
        people: the population to size batches for, if that is more than are alive at the start. The
            default is 0.
        counts: whether its `step` advances counts, such as compartments, by a whole step. It then
            needs no people, and a step cannot be stopped midway. The default is False.
        deterministic: True if it draws no random numbers. The default is False.
        scans: the columns that it often reads for everyone. Include "id" if it draws random numbers
            for everyone. By default, none.
        tracks: the columns whose changes are passed to its `track_change`, which also hears of
            people who enter or leave. With the default, None, that method is never called.
        scalable: the names that users can give to `Column(scales=)` to multiply its quantities. By
            default, none.
        watchable: the outputs that a `Risk` can watch. The component must call `Context.redraw`
            when one changes. By default, none.
        causes: whether the model must record everyone's cause of death. The default is False.
        logs: its tables that are results in themselves, each with the columns to sort it by. By
            default, none.
        other_tables: the columns of any starting tables that its `amend_tables` turns into the
            model's own, by table. By default, none.
        same_in_chunks: whether it has the same state and outputs in every chunk of a population
            that is split among cores. The default is False.
        exchanges: how many numbers it offers at once to be summed over such chunks. See
            `jaxsim.kit.coupling`. The default is 0.
        commutes: a function that says of another component whether the two components' methods can
            run in either order. Models that differ only in that order share their compiled code. By
            default, no such promise is made.

    >>> from jaxsim import kit
    >>> kit.Needs(removes=True, events="rare", scalable=["falls.rate"]).adds
    False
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
    """The base class of components that declare what they need, and so can be run more quickly.

    It adds `engine_needs` to the methods of `Component`, and a method for each further stage of a
    run. Every shipped component is one. An extension that defines `engine_needs`, or is in a
    registered package, is frozen once made: use `replace` to get a changed copy.

    >>> import jaxsim as js
    >>> from jaxsim import kit
    >>> class Frailty(kit.Extension):
    ...     def engine_needs(self):
    ...         return kit.Needs()
    ...
    ...     def columns(self):
    ...         return [js.Column("frailty", float, default=1)]
    ...
    ...     def founder_values(self, ctx, people):
    ...         return {"frailty": ctx.random("frailty", people).exponential()}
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
        """Declare what the component does.

        The engine relies on the declaration only if it covers all of the class's code. A subclass
        that overrides a method must define this again, or it is run with no short cuts. The answer
        must not depend on the value of a parameter.

        Returns:
            The declaration. By default, `Needs()`.
        """
        return Needs()

    # When a model is assembled.

    def bind_to(self, model: Model) -> Self:
        """Take what the component needs from the rest of the model, as the model is assembled.

        Args:
            model: the model, with its other components and their columns.

        Returns:
            A copy, made with `replace`, to use in the model. By default, the component itself.
        """
        return self

    def check_model(self, model: Model) -> None:
        """Raise `InputError` for a fault that can be seen only once every component is bound.

        Args:
            model: the assembled model.
        """

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        """Change any of the model's components once all are bound, as to start at an equilibrium.

        Args:
            model: the assembled model.

        Returns:
            All of the components to use in place of the model's, or None to change nothing.
        """
        return None

    def output_kinds(self) -> Mapping[str, OutputKind]:
        """Say which of its outputs grow with the population, so that `Weights` scales them.

        An output is "by person" if it can be traced to individuals: a tally that is given `who`, or
        a reported value that has `person_parts`. Such an output can also be `Split`. Any other that
        grows with the population is a "sum".

        Returns:
            The kind of each such output, by name. By default, tallies of people's events are "by
            person", and other outputs in units of people, events or person-time are a "sum".
        """
        return usual_kinds(self.outputs(), tallies=not self.engine_needs().counts)

    # Before a run. Dates are in days.

    def check_takeover(self, before: Self) -> None:
        """Raise `InputError` if it cannot continue from the previous segment of a run.

        Args:
            before: the component of the same name in that segment.
        """

    def check_dates(self, model: Model, start: float, end: float) -> None:
        """Raise `InputError` if its parameters, such as a table of rates, do not cover a run.

        Args:
            model: the model.
            start, end: the dates between which it is to run, in days.
        """

    def check_outlook(self, model: Model, run: Outlook) -> None:
        """Refuse, or warn of, settings that could never apply to this population and run.

        Args:
            model: the model.
            run: what is known of the run before it starts.
        """

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        """Give the values that an output can take, so that a `Threshold` beyond them is refused.

        Args:
            model: the model.
            output: the name of one of the component's outputs.
            places: for each axis of the output, the positions that are summed over.
            people: the most people who can ever be in the run. It may be infinity.

        Returns:
            The range of that sum, or None if it is not known, which is the default.
        """
        return None

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        """Change the starting tables with NumPy, before they are checked.

        Args:
            tables: by name, each table as a dict of columns, to be changed in place.
            count: the number of people, if they were given only as a number, and otherwise None.
                Their table is then empty, and the component can supply its columns.
            start: the run's first date, in days.
        """

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        """Suggest how many rows tables should have room for at the start.

        Args:
            used: the rows that each table starts with, by name.
            days: the length of the run in days, or 0 if it is not known.

        Returns:
            The rows, by table. A name that is not a table's is a size for the component's own
            `state`: see `Context.using`. By default, none.
        """
        return {}

    def fitted_state(self, model: Model, started: Context) -> Any:
        """Work out the component's starting state from the people, outside the compiled run.

        The result serves every seed. The trial start is made only for a model in which some class
        defines this method.

        Args:
            model: the model.
            started: a trial start of the run, with seed 0 and the state that `state` gave.

        Returns:
            The starting state, with the same structure as `state` returns.
        """
        raise NotImplementedError

    def for_chunk(self, chunk: Chunk) -> Self | None:
        """Adapt the component to one chunk of a large population that is split among cores.

        Args:
            chunk: which chunk it is, and the whole starting population.

        Returns:
            A copy for that chunk, or None if it needs everyone at once. By default, the component
            itself if it declares `same_in_chunks`, and otherwise None.
        """
        return self if self.engine_needs().same_in_chunks else None

    # In the compiled run.

    def prime_state(self, ctx: Context) -> Context:
        """Fill the component's own state from its parameters, before anything can use it.

        Copy parameters here, and not in `state`, if they are to be fitted.

        Args:
            ctx: the state of the run at its start.

        Returns:
            The context with the component's state filled.
        """
        return ctx

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        """Set columns of the starting population, before anything counts them.

        Args:
            ctx: the state of the run at its start.
            people: the rows of a batch of the starting population.

        Returns:
            By column name, one value for the whole batch or an array with a value for each row. By
            default, none.
        """
        return {}

    def takeover_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        """Set columns of the living at the start of each segment but the first.

        Unlike `begin`, it costs nothing in a run of one segment.

        Args:
            ctx: the state of the run.
            people: the rows of a batch of people.

        Returns:
            By column name, one value for the whole batch or an array with a value for each row. By
            default, none.
        """
        return {}

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        """Keep the component's counts up to date as people enter, change or leave.

        It is called ahead of any handler, if `Needs(tracks=)` is given. List there every column
        that it reads.

        Args:
            ctx: the state of the run.
            before: the rows of a batch of people before the change, or None if they are entering.
            after: their rows after the change. Those who have left are not `alive`.
            time: [batch] the date of each change, in days.

        Returns:
            The context with the component's state updated.
        """
        return ctx

    def may_yet_act(self, ctx: Context) -> ArrayLike:
        """Say whether the component may still cause an event, although none is due or planned.

        Args:
            ctx: the state of the run at the end of a step.

        Returns:
            A boolean scalar. True keeps a run with `until="idle"` going. By default, False.
        """
        return False

    def person_parts(
        self, ctx: Context, output: str, people: Rows
    ) -> tuple[Array, ArrayLike] | None:
        """Say what each person contributes to a reported output that is "by person".

        Args:
            ctx: the state of the run.
            output: the name of the output.
            people: the people's rows.

        Returns:
            Each living person's position in the flattened output, or -1 for none, and the amount
            that they add there. For a tally it returns None, which is the default.
        """
        return None

    def weighted_output(self, ctx: Context, output: str) -> Array:
        """Work out an output with each person counted `person_weight` times.

        Define it for a sum that `Weights` cannot trace to people through `person_parts`.

        Args:
            ctx: the state of the run.
            output: the name of the output.

        Returns:
            The weighted value, with as many cells as the output.
        """
        raise NotImplementedError

    # After the run, with NumPy.

    def final_outputs(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> Mapping[str, tuple[Output, Any, Any]]:
        """Add further variables to the result after the run, with NumPy.

        Args:
            ctx: the state of the run at its end.
            records: the recorded values of each output, by name, with time as the first axis.

        Returns:
            For each variable, by name: its `Output`, its own dates in days (or None for the usual
            dates of the reports), and its values at those dates. By default, none.
        """
        return {}


class Bundle(Extension):
    """The base class of a component that stands for several others, which take its place in a
    model.

    Attributes:
        components: those others. Set it in the constructor.
    """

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
