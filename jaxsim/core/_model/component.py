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
        """The people columns it needs. Components may share one by declaring it alike."""
        return ()

    def reads(self) -> Sequence[str]:
        """People columns that it uses and another component must declare."""
        return ()

    def tables(self) -> Mapping[str, Sequence[Column]]:
        """Further tables that it appends to. Components may share one by declaring it alike."""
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
