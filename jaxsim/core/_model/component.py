"""What a component can declare and do."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.column import Column, Columns
from jaxsim.core._base.pytree import Made, Node
from jaxsim.core._base.reprs import call, component_html
from jaxsim.core._model.events import Event, On
from jaxsim.core._model.output import Output
from jaxsim.core._model.risk import Risk
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context

Handler = Callable[["Context", Any], "Context"]


class Component(Node):
    """The base class of the parts of a model, each of which covers one process, such as mortality.

    Subclass it and override only the methods that you need, since each does nothing by default. The
    methods from `columns` to `outputs` declare what the component adds to the model. `check` and
    `prepare` are called before the run. The rest are traced by JAX and compiled, so they must use
    `jax.numpy`, and must keep anything that is to last in a column or in `state`, never on `self`.
    Dates and lengths of time are in days.

    Numbers and arrays kept as attributes are parameters, and can be changed without compiling
    again. List any other attribute, such as text or a function, in the class's `static`.

    Attributes:
        name: its name in the model. By default, the name of its class in lower case.
        static: the names of the attributes that are not parameters.
        order: the components' methods are called from the lowest `order` up, and then by name,
            whatever the order in which they were given to the model. The default is 100.
        couples: the name of a column that holds the slot of another person, such as a spouse, whose
            events must stay in time order with one's own. By default, none.
        independent: a promise that what the component does to a person depends on nobody else, and
            that its outputs are sums over people. It lets a large population be split into chunks
            that run on separate cores. The default is False.

    In this example, at each step, every smoker quits with an illustrative probability.

    >>> import jaxsim as js
    >>> from jaxsim import core
    >>> class Quitting(core.Component):
    ...     def __init__(self, probability):
    ...         self.probability = probability
    ...
    ...     def columns(self):
    ...         return [js.Column("smoking", labels=("never", "current", "former"))]
    ...
    ...     def outputs(self):
    ...         return {"quits": core.Output("people who stopped smoking", tally=True)}
    ...
    ...     def step(self, ctx):
    ...         people = ctx.people.all()
    ...         lucky = ctx.random("quitting", people).uniform() < self.probability
    ...         quits = people.alive & people.has("smoking", "current") & lucky
    ...         return ctx.update(quits, ctx.time, smoking="former").tally("quits", quits)
    >>> model = js.Model(Quitting(0.05), step=js.years(1))
    >>> "quits" in model.outputs
    True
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

    def __setattr__(self, name: str, value: object) -> None:
        if self._is_finished(name):
            self._note_edit(self, {name: value})
        super().__setattr__(name, value)

    def _is_finished(self, setting: str) -> bool:
        """Whether setting an attribute would change it after its construction."""
        if hasattr(self, "_building") or setting in Made.__slots__ or not self.keeps_arguments:
            return False
        return setting in vars(self) or not dataclasses.is_dataclass(self)

    def __repr__(self) -> str:
        return call(self)

    def _repr_html_(self) -> str:
        return component_html(self)

    def columns(self) -> Sequence[Column]:
        """Declare the columns of the people table that the component needs.

        Several components can share a column by declaring it in the same way.

        Returns:
            A `Column` for each. By default, none.
        """
        return ()

    def reads(self) -> Sequence[str]:
        """Name the columns of the people table that it uses but another component must declare.

        Returns:
            The names of the columns. By default, none.
        """
        return ()

    def tables(self) -> Mapping[str, Sequence[Column]]:
        """Declare further tables to which the component appends rows, such as a log of events.

        Several components can share a table by declaring it in the same way.

        Returns:
            The columns of each table, by the table's name. By default, none.
        """
        return {}

    def state(self, capacity: Mapping[str, int]) -> Any:
        """Give the starting value of whatever the component keeps that is not about one person.

        During the run, read it as `ctx.states[self.name]` and replace it with `ctx.with_state`. Its
        shapes and types cannot change.

        Args:
            capacity: the number of rows that each table has room for, by the table's name. Use it
                to size an array that has an entry for each row.

        Returns:
            A NumPy array, or a dict or tuple of them. By default, None.
        """
        return None

    def risks(self) -> Sequence[Risk]:
        """Declare the kinds of event for which each person holds a date.

        Returns:
            A `Risk` for each kind whose date is drawn at random, and a `Plan` for each whose date
            is set with `Context.plan`. By default, none.
        """
        return ()

    def causes(self) -> Sequence[str]:
        """Declare the causes of death that the component passes to `Context.remove`.

        Returns:
            The names of the causes. By default, none.
        """
        return ()

    def handlers(self) -> Sequence[On] | Mapping[type[Event], Handler]:
        """Subscribe to events, such as people entering the population or a column changing.

        Returns:
            A list of `On` subscriptions, or a dict from types of event to functions
            `(ctx, event) -> ctx`. Those in a dict run at once, as with `On(..., immediate=True)`.
            By default, none.
        """
        return {}

    def outputs(self) -> Mapping[str, Output]:
        """Declare the variables that the component adds to the result's time series.

        Returns:
            An `Output` for each, by the variable's name. By default, none.
        """
        return {}

    def check(self, step: float) -> None:
        """Raise `InputError` if the component cannot work with the model's time step.

        Args:
            step: the length of the step, in days.
        """

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        """Check the starting tables before the run, and add any columns that follow from them.

        This method is not compiled, so it can use NumPy.

        Args:
            tables: by name, each table as a dict of NumPy columns, to be changed in place. Row 0
                stands for nobody, and the user's rows follow in the order given. Links hold row
                numbers.
        """

    def init(self, ctx: Context) -> Context:
        """Act once, before the first step, for example to make the first plans.

        Args:
            ctx: the state of the run at its start.

        Returns:
            The context with the component's changes.
        """
        return ctx

    def begin(self, people: Rows) -> Mapping[str, ArrayLike]:
        """Set columns of the living at the start of every segment of the run, including the first.

        Args:
            people: the rows of a batch of people.

        Returns:
            By column name, one value for the whole batch or an array with a value for each row. By
            default, none.
        """
        return {}

    def step(self, ctx: Context) -> Context:
        """Act at the start of every time step, before any of the step's events.

        Args:
            ctx: the state of the run. `ctx.time` is the date on which the step starts, in days.

        Returns:
            The context with the component's changes.
        """
        return ctx

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Set or amend the columns of people who are about to be added, such as newborns.

        Args:
            ctx: the state of the run.
            wanted: [batch] True at each place where a person is being added.
            draft: the entrants' values so far, by column name. Assign to it in place, with one
                value for all or a [batch] array.

        Returns:
            The context, with any changes to the component's own state.
        """
        return ctx

    def review(self, ctx: Context, people: Rows) -> Context:
        """Bring the component's own state up to date for people who entered, changed or left.

        It is called before those people draw the dates of their events again.

        Args:
            ctx: the state of the run.
            people: the rows of a batch of such people. `people.alive` is False for those who left,
                and at unused places.

        Returns:
            The context with the component's changes.
        """
        return ctx

    def report(self, ctx: Context) -> Mapping[str, Array]:
        """Give the current value of each of the component's outputs that is not a tally.

        Args:
            ctx: the state of the run.

        Returns:
            By output name, an array with an axis for each of the output's `coords`, or a scalar if
            it has none.
        """
        return {}
