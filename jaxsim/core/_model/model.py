"""Assembly of components into a model."""

from __future__ import annotations

import contextlib
import datetime
import inspect
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, overload
from weakref import WeakKeyDictionary

import jax
import numpy as np

from jaxsim.core._base.calendar import Calendar, OnCalendar, calendar_date, year_number
from jaxsim.core._base.column import Column, ScannedColumn, listed, time_column
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.packages import is_registered
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.reprs import Summarised, model_summary
from jaxsim.core._base.units import MONTH, YEAR, Duration, in_days, unit_days
from jaxsim.core._base.unknowns import central, distinct_uses, uses_in
from jaxsim.core._model.attribution import Follower
from jaxsim.core._model.bands import bands_named
from jaxsim.core._model.component import Component
from jaxsim.core._model.events import On
from jaxsim.core._model.extension import Bundle, Extension, Needs, is_declared
from jaxsim.core._model.keepers import Keeper, with_keepers
from jaxsim.core._model.method_checks import bound, check_methods, check_needs
from jaxsim.core._model.output import Output
from jaxsim.core._model.risk import Plan, Risk
from jaxsim.core._model.work_lists import MAX_RISKS, agenda_columns
from jaxsim.core._tables.cause_of_death import CAUSE, cause_column

C = TypeVar("C", bound=Component)

IDENTITY = ("_identity_low", "_identity_high")
_EVERYONE = (
    Column("_id"),
    *(Column(name) for name in IDENTITY),
    Column("_alive", bool, default=True),
    time_column("birth", required=True),
    time_column("death"),
)
# A run asks for them often. They are kept apart, as all that a model holds is part of its pytree.
_NEEDS: WeakKeyDictionary[Model, tuple[Any, list[Needs]]] = WeakKeyDictionary()
_RESERVED = ("id", "age", "next_event", "next_outcome")
_POPULATION = Output("people alive")


class Model(Node, Summarised):
    """A set of components that act on the same people, with one time step.

    A model holds no population and no state. Run it with `simulate` or `jaxsim.batch.run`. Every
    model has the people columns `birth` and `death` and the output `population`, and its components
    add others. Print a model to see them.

    Args:
        components: the processes and reports, such as `Mortality` and `Census`, as separate
            arguments in any order. Each needs a name of its own.
        step: the length of a time step, such as `days(1)` or `months(1)`.
        unit: the unit of dates in inputs and results: "day", "week", "month" or "year", which is
            the default. Ages are in years whatever the unit.
        whole_steps: round the time of every event down to the start of its step, as SOCSIM does
            with months. By default, events keep their exact times within a step.
        columns: a `Column` for each people column that no component declares, such as a trait that
            rates vary by. None by default.
        closed: promise that the components which you wrote never add or remove anyone. The run then
            keeps no archive of the dead and no spare rows, which take over half of its memory.
            False by default.

    Attributes:
        components: the components in the order in which they act, with any that the model added for
            its own bookkeeping.
        step: the length of a step, as a number of days.
        unit, whole_steps: as they were given.

    Deaths at illustrative rates that differ by smoking:

    >>> import jaxsim as js
    >>> from jaxsim.demography import Mortality
    >>> smoking = js.Column("smoking", labels=["never", "current"], default="never")
    >>> rates = js.Rate([0.01, 0.025], per="year", smoking=["never", "current"])
    >>> model = js.Model(Mortality(rates), step=js.months(1), columns=[smoking])
    >>> list(model.outputs)
    ['population', 'deaths']
    """

    static = ("unit", "whole_steps", "layout", "archived", "_risk_names", "_given", "_promised")
    _calendar: Calendar | None = None  # only a `dated` one has this among its leaves

    def __init__(
        self,
        *components: Component,
        step: Duration,
        unit: str = "year",
        whole_steps: bool = False,
        columns: Sequence[Column] = (),
        closed: bool = False,
    ) -> None:
        unit_days(unit, "Model(unit=)")
        self.unit, self.whole_steps = unit, bool(whole_steps)
        self._given, self._promised = listed(columns), bool(closed)
        if not all(isinstance(column, Column) for column in self._given):
            raise InputError("Model(columns=)", "one is not a Column", "Write [Column('name')]")
        self.step: Any = np.float64(in_days(step, "Model(step=)", least=1e-6))
        self._assemble(components)

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        return model_summary(self)

    def _assemble(self, components: Iterable[Component]) -> None:
        given = (c for c in components if not isinstance(c, Keeper))
        parts = (c.components if isinstance(c, Bundle) else [c] for c in given)
        calendar = self.calendar
        named = [_with_array_leaves(component, calendar) for some in parts for component in some]
        _refuse_namesakes(named)
        check_methods(named)
        self.components = tuple(sorted(named, key=lambda c: (c.order, c.name)))
        # Twice, as components first learn each other's columns and may then add their own.
        self._lay_out()
        self._bind_components()
        self._add_keepers()
        self._add_bands()
        self._lay_out()
        for follower in reversed(self.components_of(Follower)):  # `Weights` is first, so goes last
            known = _with_array_leaves(follower.follow(self))
            self.components = tuple(known if c is follower else c for c in self.components)
        outputs = (name for component in self.components for name in component.outputs())
        _refuse_repeats("output", ["population", *outputs])
        if len({c.couples for c in named} - {None}) > 1:
            raise InputError("Model", "two components couple people", "Keep one of them")
        self._check_names()
        for component in self.components:
            component.check(float(self.step))
        for extension in self._extensions:
            if (changed := extension.revise_model(self)) is not None:
                return self._assemble(changed)

    def _bind_components(self) -> None:
        """One that is refused tries again, as it may need a column that another adds on binding."""
        done = {}
        for component in self.components:
            with contextlib.suppress(InputError):
                done[component.name] = _with_array_leaves(bound(component, self))
        self.components = tuple(done.get(c.name, c) for c in self.components)
        if len(done) < len(self.components):
            self._lay_out()
            self.components = tuple(
                c if c.name in done else _with_array_leaves(bound(c, self)) for c in self.components
            )

    def _add_keepers(self) -> None:
        """Parts that need the same thing name the same keeper, and so share it."""
        found = {c.name: c for component in self.components for c in with_keepers(component)}
        self.components = tuple(
            _with_array_leaves(bound(c, self)) if isinstance(c, Keeper) else c
            for c in found.values()
        )

    def _add_bands(self) -> None:
        """Add the keeper of each `band_column` that is read, and drop those that no longer are."""
        own = [c for c in self.components if not bands_named(c.name)]
        read = {name for c in own for name in c.reads()}
        read |= {name for c in own for risk in c.risks() for name in risk.reads}
        for needs in (c.engine_needs() for c in own if isinstance(c, Extension)):
            read |= {*(needs.tracks or ()), *needs.scans}
        for keeper in filter(None, map(bands_named, read)):
            own.append(bound(_with_array_leaves(keeper, self.calendar), self))
        self.components = tuple(sorted(own, key=lambda c: (c.order, c.name)))

    def _lay_out(self) -> None:
        declared = ((n, tuple(cs)) for c in self.components for n, cs in c.tables().items())
        tables = list(dict.fromkeys(declared))  # those who declare one alike share it
        risks = [risk for component in self.components for risk in component.risks()]
        risks.sort(key=lambda risk: (risk.priority, isinstance(risk, Plan), risk.name))
        self._risk_names = tuple(risk.name for risk in risks)
        _refuse_repeats("risk", self._risk_names)
        _refuse_repeats("table", ["people", "archive", *(name for name, _ in tables)])
        if len(self.risks) > MAX_RISKS:
            cause = f"it has {len(self.risks)} risks and the limit is {MAX_RISKS}"
            raise InputError("Model", cause, "Merge related risks into one with several outcomes")
        people = self._people_columns(self._given)
        self.archived = tuple(c.name for c in people if not c.name.startswith("_"))
        self.archived += IDENTITY
        archive = [Column("_slot", default=0), *(c for c in people if c.name in self.archived)]
        self.layout = (("people", tuple(people)), ("archive", tuple(archive)), *tables)

    def _check_names(self) -> None:
        """Refuse names that point at nothing, and so would silently have no effect."""
        for c in self.components:
            for name in (*c.reads(), *(name for risk in c.risks() for name in risk.reads)):
                self.column(name, f"component '{c.name}'")
        for table, columns in self.layout:
            for column in columns:
                self._check_column(table, column)
        for component, _, on in self._subscriptions:
            on._check(self, f"component '{component}'")
        for extension, needs in zip(self._extensions, self.needs, strict=True):
            extension.check_model(self)
            check_needs(extension, needs, self)
        outputs = self.outputs
        axes = {"time", *(axis for output in outputs.values() for axis in output.coords)}
        if both := outputs.keys() & axes:
            cause = f"'{min(both)}' names both an output and an axis"
            raise InputError("Model", cause, "Rename one")
        scalable = [name for needs in self.needs for name in needs.scalable]
        for column in self.layout[0][1]:
            _refuse_unknown(f"column '{column.name}'", "scales", column.scales, scalable)
        watchable = ["start", *(name for needs in self.needs for name in needs.watchable)]
        for risk in self.risks:
            _refuse_unknown(f"risk '{risk.name}'", "watches", risk.watches, watchable)

    def _check_column(self, table: str, column: Column) -> None:
        where, own = f"column '{column.name}'", dict(self.layout)
        _refuse_unknown(where, "has a link to", filter(None, [column.link]), [*own, "slots"])
        if column.since and table == "people":
            dates = [other.name for other in own[table] if other.is_time]
            if column.since not in dates:
                remedy = f"Declare Column({column.since!r}, float, default=np.nan, is_time=True)"
                raise InputError(where, "its `since` names no column of dates", remedy)

    def with_components(self, *components: Component) -> Model:
        """Make a copy of the model with further components.

        Args:
            components: the components to add, as separate arguments.

        Returns:
            The larger `Model`. The original is unchanged.

        >>> import jaxsim as js
        >>> model = js.Model(step=js.years(1))
        >>> list(model.with_components(js.Census("by_age", age=[0, 65])).outputs)
        ['population', 'by_age']
        """
        model = self.replace()
        if hasattr(model, "_edited"):  # so that a draw can make it again, with these too
            (given, settings), edits = model._edited
            model._edited = ((*given, *components), settings), edits
        if uses := [*uses_in(model), *uses_in(components)]:
            model._uses = distinct_uses(uses)
        model._assemble([*self.components, *central(components)])
        return model

    @property
    def dated(self) -> bool:
        """Whether the model has been placed on the calendar, for a run that starts on a calendar
        date. Only then can code inside a step use `calendar`.
        """
        return self._calendar is not None

    @property
    def calendar(self) -> Calendar:
        """The `Calendar` that divides the model's time into years.

        Unless the model is `dated`, a year has 365 days if the unit is the day or the week, and
        otherwise 365.25. With a step of whole months, every month is a twelfth of a year.
        """
        if self._calendar is not None:
            return self._calendar
        unit = unit_days(self.unit, "unit")
        if float(self.step / MONTH).is_integer():
            return Calendar("months", unit=unit)
        return Calendar("even", 365 if self.unit in ("day", "week") else YEAR, unit=unit)

    def starting_on(self, date: str | datetime.date | np.datetime64) -> Model:
        """Place the model on the calendar, for use with `init` and `step`.

        `simulate` and batches do this themselves.

        Args:
            date: the calendar date on which the run starts, such as "2025-03-01".

        Returns:
            A copy of the model whose dates and seasons are placed for a run from that date.
        """
        if (day := calendar_date(date)) is None:
            raise InputError("starting_on", f"{date!r} is not a date", "Write it as '2025-03-01'")
        year = year_number(day)
        kind: Any = "months" if self.calendar.kind == "months" else "real"
        model = self.replace()
        model._calendar = Calendar(kind, first=year, unit=unit_days(self.unit, "unit"))
        model._assemble(self.components)
        return model

    @property
    def risks(self) -> list[Risk]:
        """Every component's risks, in the order that decides between events at the same time."""
        risks = {risk.name: risk for component in self.components for risk in component.risks()}
        return [risks[name] for name in self._risk_names]

    @property
    def outputs(self) -> dict[str, Output]:
        """The declaration of each variable in a result's `series`, by name."""
        own = {name: output for c in self.components for name, output in c.outputs().items()}
        outputs = {"population": _POPULATION, **own}
        for follower in self.components_of(Follower):
            outputs = {name: follower.described(name, each) for name, each in outputs.items()}
        return outputs

    @property
    def _extensions(self) -> list[Extension]:
        return self.components_of(Extension)

    @property
    def _fitting(self) -> list[Extension]:
        """Those whose starting state is fitted to the people."""
        return [c for c in self._extensions if type(c).fitted_state is not Extension.fitted_state]

    @property
    def _subscriptions(self) -> list[tuple[str, int, On]]:
        """Each with its component's name and its position there."""
        found = []
        for component in self.components:
            own = component.handlers()
            if isinstance(own, Mapping):
                own = [On(kind, handle, immediate=True) for kind, handle in own.items()]
            found += [(component.name, position, on) for position, on in enumerate(own)]
        return found

    @property
    def needs(self) -> list[Needs]:
        """What each `Extension` among the components has declared that it needs of the engine."""
        if (known := _NEEDS.get(self)) is None or known[0] is not self.components:
            known = _NEEDS[self] = self.components, [c.engine_needs() for c in self._extensions]
        return list(known[1])

    @property
    def grows(self) -> bool:
        """Whether people may be added during a run."""
        is_known = self._promised or all(map(is_declared, self.components))
        return not is_known or any(needs.adds for needs in self.needs)

    def may_write(self, column: str) -> bool:
        """Say whether any component may set a column that another component owns.

        Args:
            column: the name of a people column.

        Returns:
            True if a component declares that it sets the column, or if the model has a component
            that does not declare what it sets.
        """
        is_known = all(map(is_declared, self.components))
        return not is_known or any(column in needs.writes for needs in self.needs)

    @property
    def _has_no_people(self) -> bool:
        """Whether it is a model of counts, with no use for the people table."""
        uses = any(c.columns() or c.reads() or c.risks() for c in self.components)
        return not uses and any(needs.counts for needs in self.needs)

    @property
    def _searches(self) -> bool:
        return any(needs.searches for needs in self.needs)

    @property
    def _mixed(self) -> bool:
        """Whether a search, with its narrow batches, runs beside frequent events."""
        return self._searches and any(needs.events == "frequent" for needs in self.needs)

    @property
    def _keeps_causes(self) -> bool:
        return any(needs.causes for needs in self.needs)

    @property
    def _closed(self) -> bool:
        return not self.grows and not any(needs.removes for needs in self.needs)

    def column(self, name: str, where: str = "Model") -> Column:
        """Find the declaration of a people column. An unknown name raises `InputError`.

        Args:
            name: the column's name. "age" is refused, since ages are worked out from `birth`.
            where: what an error message calls the code that asked. By default, "Model".

        Returns:
            The `Column`, with its type, default and labels.
        """
        columns = {column.name: column for column in self.layout[0][1]}
        if name == "age":
            remedy = (
                "Add plugins.AgeGroups, and name its column 'age_group'. In your own code read "
                "rows.age, and list 'birth' in `reads`"
            )
            raise InputError(where, "age is no column, as it changes all the time", remedy)
        if name not in columns and (keeper := bands_named(name)):  # it is yet to be added
            return keeper.columns()[0]
        if name not in columns:
            add = "Add the component that owns it, or declare it in Model(columns=)"
            if re.search(r"\b(ages?|years?|periods?|gender)\b", str(name).replace("_", " ")):
                add += (
                    ". If it is a table's age, year or sex, rename it with that table's `columns`, "
                    f"as in {{{name!r}: 'age', ...}}"
                )
            remedy = did_you_mean(str(name), (known for known in columns if known[0] != "_"), add)
            raise InputError(where, f"it reads column {name!r}, which nothing declares", remedy)
        return columns[name]

    def names_of(self, kind: type[Component]) -> list[str]:
        """List the names of the components of one class.

        Args:
            kind: a class of component. Its subclasses count too.

        Returns:
            The names, in the order in which the components act.
        """
        return [component.name for component in self.components_of(kind)]

    def components_of(self, kind: type[C]) -> list[C]:
        """List the components of one class.

        Args:
            kind: a class of component. Its subclasses count too.

        Returns:
            The model's own copies of those components, in the order in which they act.
        """
        return [component for component in self.components if isinstance(component, kind)]

    @overload
    def plugin(self, name: str) -> Any: ...
    @overload
    def plugin(self, name: str, kind: type[C], where: str) -> C: ...
    def plugin(self, name: str, kind: type = Component, where: str = "plugin") -> Any:
        """Find a component by its name. An unknown name raises `InputError`.

        Args:
            name: the component's name.
            kind: the class that it must have. By default, any component.
            where: what an error message calls the code that asked. By default, "plugin".

        Returns:
            The model's own copy of the component.
        """
        known = {c.name: c for c in self.components if isinstance(c, kind)}
        if name not in known:
            remedy = did_you_mean(str(name), known, "Add it to the model")
            raise InputError(where, f"the model has no {kind.__name__} named {name!r}", remedy)
        return known[name]

    def _people_columns(self, given: Sequence[Column]) -> list[Column]:
        engine = [*_EVERYONE, *agenda_columns(self.risks)]
        declared = [("the engine", engine), ("Model(columns=)", list(given))]
        declared += [(f"component '{c.name}'", list(c.columns())) for c in self.components]
        owners: dict[str, tuple[str, Column]] = {}
        for owner, own in declared:
            for column in own:
                if column.name in _RESERVED:
                    raise InputError(owner, f"the name '{column.name}' is reserved", "Rename it")
                first, same = owners.setdefault(column.name, (owner, column))
                if same != column:
                    cause = f"it declares column '{column.name}' differently from {first}"
                    raise InputError(owner, cause, "Rename one, or declare both alike")
        columns = {name: column for name, (_, column) in owners.items()}
        if self._keeps_causes:
            columns[CAUSE] = cause_column(name for c in self.components for name in c.causes())
        for name in columns.keys() & self._scanned():
            if type(columns[name]) is Column:
                columns[name] = ScannedColumn(**vars(columns[name]))
        return list(columns.values())

    def _scanned(self) -> set[str]:
        """The columns that are often read for everyone, and the engine's that go with them."""
        declared = {name for needs in self.needs for name in needs.scans}
        columns = declared - {"id"}
        if self._searches:  # every column is then in the rows
            draws = bool(columns)
        else:
            others = (type(c) for c in self.components if not is_declared(c))
            draws = "id" in declared or any(kind.step is not Component.step for kind in others)
        return columns | ({"_alive", *IDENTITY} if draws else {"_alive"} if columns else set())


def _with_array_leaves(component: Component, calendar: Calendar | None = None) -> Component:
    """A named copy whose parameters are arrays, since a Python number's type is weak in JAX, and
    whose dates are placed on the calendar."""
    if not isinstance(component, Component):
        cause = f"{component!r} is not a component"
        raise InputError("Model", cause, "Pass instances of Component, as separate arguments")
    name = getattr(component, "name", type(component).__name__.lower())

    def is_dated(part: Any) -> bool:
        return calendar is not None and isinstance(part, OnCalendar)

    def as_array(path: Any, leaf: Any) -> Any:
        if is_dated(leaf):
            return jax.tree_util.tree_map_with_path(as_array, leaf.on(calendar))
        array = leaf if isinstance(leaf, jax.Array) else np.array(leaf)
        if array.dtype.kind not in "biuf":
            where = f"component '{name}', attribute {jax.tree_util.keystr(path)}"
            raise InputError(where, "it is not a number", "List its name in the class's `static`")
        return array

    copy = jax.tree_util.tree_map_with_path(as_array, component, is_leaf=is_dated)
    vars(copy)["name"] = name
    return copy


def _refuse_namesakes(components: Sequence[Component]) -> None:
    uses = Counter(component.name for component in components)
    if twice := [component for component in components if uses[component.name] > 1]:
        kind = type(twice[0])
        if "name" in inspect.signature(kind).parameters:
            remedy = "Give one another `name`"
        elif is_registered(kind):
            remedy = f"Put all that they are given into one {kind.__name__}"
        else:
            remedy = "Set another `self.name` in each"
        raise InputError("Model", f"the component name '{twice[0].name}' is used twice", remedy)


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError("Model", f"the {kind} name '{name}' is used twice", "Rename one")


def _refuse_unknown(where: str, verb: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            remedy = did_you_mean(name, known, f"Use one of: {', '.join(known) or 'none so far'}")
            raise InputError(where, f"it {verb} '{name}', which the model does not have", remedy)
