"""Assembly of components into a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core._agenda import MAX_RISKS, agenda_columns
from jaxsim.core._component import Component, Output, Risk
from jaxsim.core._errors import InputError, did_you_mean
from jaxsim.core._node import Node
from jaxsim.core._table import Column, time_column
from jaxsim.core._units import Duration, in_days, unit_days

IDENTITY = ("_identity_low", "_identity_high")
_EVERYONE = (
    Column("_id"),
    *(Column(name) for name in IDENTITY),
    Column("_alive", bool, default=True),
    time_column("birth", required=True),
    time_column("death"),
)
_RESERVED = ("id", "age", "next_event", "next_outcome")
_POPULATION = Output("people alive")


class Model(Node):
    """Components on one clock.

    Args:
        components: in any order.
        step: the length of a step.
        unit: "day", "week", "month" or "year"; the unit of dates in inputs and results.
        whole_steps: round every event down to the start of its step, as SOCSIM does with
            months. By default events keep their exact times.
        columns: people columns that no component declares, such as a trait that rates vary by.
    """

    static = ("unit", "whole_steps", "layout", "archived")

    def __init__(
        self,
        *components: Component,
        step: Duration,
        unit: str = "year",
        whole_steps: bool = False,
        columns: Sequence[Column] = (),
    ) -> None:
        unit_days(unit, "Model(unit=)")
        self.unit, self.whole_steps = unit, bool(whole_steps)
        self.step: Any = np.float64(in_days(step, "Model(step=)", least=1e-6))
        named = [_with_array_leaves(component) for component in components]
        self.components = tuple(sorted(named, key=lambda c: (c.order, c.name)))
        _refuse_repeats("component", (c.name for c in named))
        _refuse_repeats("risk", (risk.name for risk in self.risks))
        _refuse_repeats("output", ["population", *(n for c in named for n in c.outputs())])
        _refuse_repeats("table", ["people", "archive", *(n for c in named for n in c.tables())])
        if len(self.risks) > MAX_RISKS:
            cause = f"it has {len(self.risks)} risks and the limit is {MAX_RISKS}"
            raise InputError("Model", cause, "Merge related risks into one with several outcomes")
        people = self._people_columns(columns)
        self.archived = tuple(c.name for c in people if not c.name.startswith("_"))
        self.archived += IDENTITY
        archive = [Column("_slot", default=0), *(c for c in people if c.name in self.archived)]
        tables = [(n, tuple(cs)) for c in self.components for n, cs in c.tables().items()]
        self.layout = (("people", tuple(people)), ("archive", tuple(archive)), *tables)
        if len({c.couples for c in named} - {None}) > 1:
            raise InputError("Model", "two components couple people", "Keep one of them")
        for component in self.components:
            component.check(float(self.step))

    @property
    def risks(self) -> list[Risk]:
        """Every component's risks, in the order that breaks ties."""
        risks = (risk for component in self.components for risk in component.risks())
        return sorted(risks, key=lambda risk: (risk.priority, risk.name))

    @property
    def outputs(self) -> dict[str, Output]:
        """The variables of the result's time series."""
        own = {name: output for c in self.components for name, output in c.outputs().items()}
        return {"population": _POPULATION, **own}

    def _people_columns(self, given: Sequence[Column]) -> list[Column]:
        engine = [*_EVERYONE, *agenda_columns([risk.name for risk in self.risks])]
        declared = [("the engine", engine), ("Model(columns=)", list(given))]
        declared += [(f"component '{c.name}'", list(c.columns())) for c in self.components]
        owners: dict[str, tuple[str, Column]] = {}
        for owner, columns in declared:
            for column in columns:
                if column.name in _RESERVED:
                    raise InputError(owner, f"the name '{column.name}' is reserved", "Rename it")
                first, same = owners.setdefault(column.name, (owner, column))
                if same != column:
                    cause = f"it declares column '{column.name}' differently from {first}"
                    raise InputError(owner, cause, "Rename one, or declare both alike")
        for component in self.components:
            for name in (*component.reads(), *(n for r in component.risks() for n in r.reads)):
                if name not in owners:
                    add = "Add the component that owns it, or declare it in Model(columns=)"
                    cause = f"it reads column '{name}', which nothing declares"
                    where = f"component '{component.name}'"
                    raise InputError(where, cause, did_you_mean(name, owners, add))
        return [column for _, column in owners.values()]


def _with_array_leaves(component: Component) -> Component:
    """A named copy whose parameters are arrays, since a Python number's type is weak in JAX."""
    if not isinstance(component, Component):
        cause = f"{component!r} is not a component"
        raise InputError("Model", cause, "Pass instances of Component, as separate arguments")
    name = getattr(component, "name", type(component).__name__.lower())

    def as_array(path: Any, leaf: Any) -> Any:
        array = leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)
        if array.dtype.kind not in "biuf":
            where = f"component '{name}', attribute {jax.tree_util.keystr(path)}"
            raise InputError(where, "it is not a number", "List its name in the class's `static`")
        return array

    copy = jax.tree_util.tree_map_with_path(as_array, component)
    copy.name = name
    return copy


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError("Model", f"the {kind} name '{name}' is used twice", "Rename one")
