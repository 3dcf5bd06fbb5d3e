"""When things happen to a run: moments, regular schedules, and thresholds on its outputs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.reprs import some
from jaxsim.core._base.units import SAME_DATE, SLACK, Date, Duration, in_days, number, unit_days
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._model.output import Amount, Reach
from jaxsim.core._state.context import Context
from jaxsim.core._state.read_outputs import places_of

When = Duration | Date


class Moments(Node):
    """Points in time, each counted from the run's start or given as a date."""

    def __init__(self, moments: When | Sequence[When], where: str) -> None:
        given = [moments] if isinstance(moments, Mapping) else listed(moments)
        for moment in given or [moments]:
            if isinstance(moment, Threshold):
                remedy = "Only a Policy waits for a Threshold. A service can run `during` one"
                raise InputError(where, "a Threshold is not a moment", remedy)
            if not isinstance(moment, When):
                remedy = "Write days(n) for n days after the start, or Date(x) in the model's unit"
                raise InputError(where, f"{moment!r} is not a moment", remedy)
        self.dated = np.array([isinstance(moment, Date) for moment in given])
        self.values = np.array(
            [
                number(m.date, where) if isinstance(m, Date) else in_days(m, where, least=0)
                for m in given
            ]
        )

    def days(self, start: Any, unit: str) -> Array:
        """[moments] the dates, in days."""
        return jnp.where(self.dated, self.values * unit_days(unit, "unit"), start + self.values)

    def within(self, run: Outlook) -> NDArray[np.float64]:
        """As `days`, on the host."""
        dates = self.values * unit_days(run.unit, "unit")
        return np.where(self.dated, dates, run.start + self.values)


class Timetable(Node):
    """The moments `at`; or one `every` so often, from `at` (or the start) up to `end`."""

    def __init__(
        self, where: str, at: When | Sequence[When] | None, every: Duration | None, end: When | None
    ) -> None:
        self.at = Moments(Duration(0.0) if at is None else at, f"{where}(at=)")
        self.every = None if every is None else in_days(every, f"{where}(every=)", least=1e-6)
        self.end = None if end is None else Moments([end], f"{where}(end=)")
        if every is not None and self.at.values.size > 1:
            cause = "it has both `every` and several moments"
            raise InputError(where, cause, "Give only the first")
        if self.end is None:
            return
        if every is None and self.at.values.size == 1:
            remedy = "Give `every` to repeat it up to then, or leave out `end`"
            raise InputError(f"{where}(end=)", "it acts only once, so nothing ends", remedy)
        if (self.at.dated == self.end.dated).all():
            _check_order(where, self.at.values, self.end.values[0])

    def check_within(self, run: Outlook, where: str) -> None:
        """Refuse or warn if none of its moments is in a run."""
        dates = self.at.within(run)
        end = math.inf if self.end is None else self.end.within(run)[0]
        _check_order(where, dates, end)
        if self.every is not None:  # those on either side of the segment's start
            turns = max((run.first - dates[0]) // self.every, 0)
            dates = dates[0] + self.every * np.array([0, turns, turns + 1])
        dates = dates[dates <= end + SAME_DATE]
        coming = dates[dates >= run.first - SAME_DATE]
        nearest = coming.min() if coming.size else dates.max() if self.every is None else end
        run.check_overlap(where, nearest, nearest)

    def next(self, ctx: Context, *, after: bool) -> Array:
        """The first date from now on, or `after` now; infinity if there is none."""
        slack = SLACK * ctx.model.step
        least = ctx.time + (2 * slack if after else -slack)
        dates = self.at.days(ctx.start, ctx.model.unit)
        if self.every is not None:
            dates += self.every * jnp.maximum(jnp.ceil((least - dates) / self.every), 0)
        end = jnp.inf if self.end is None else self.end.days(ctx.start, ctx.model.unit)[0]
        return jnp.where((dates >= least) & (dates <= end + slack), dates, jnp.inf).min()

    def latest(self, ctx: Context) -> Array:
        """The last date before this step ends; minus infinity if there is none."""
        slack = SLACK * ctx.model.step
        most, dates = ctx._step_end - slack, self.at.days(ctx.start, ctx.model.unit)
        if self.end is not None:
            most = jnp.minimum(most, self.end.days(ctx.start, ctx.model.unit)[0] + slack)
        if self.every is not None:
            dates += self.every * jnp.maximum(jnp.floor((most - dates) / self.every), 0)
        return jnp.where(dates <= most, dates, -jnp.inf).max()

    def in_step(self, ctx: Context) -> Array:
        """Whether one of them falls in this step."""
        return self.latest(ctx) >= ctx.time - SLACK * ctx.model.step

    def now(self, ctx: Context) -> Array:
        """[moments] which of them it is now. All, if they are regular."""
        near = abs(self.at.days(ctx.start, ctx.model.unit) - ctx.time) <= 2 * SLACK * ctx.model.step
        return near | (self.every is not None)


def _check_order(where: str, dates: NDArray[Any], end: float) -> None:
    if end < dates.min() - SAME_DATE:
        remedy = "Give a later `end`. As days(n) it counts from the start of the run, not from `at`"
        raise InputError(where, "its `end` is before its first moment", remedy)


class Threshold(Node):
    """A condition on an output's current value; for a tally, on its total since the start.

    A tally never falls, so it needs `at_least`. Bounds are in the output's own units: for a count
    of people they are numbers of people, not shares.

    Args:
        at_least, below: the bounds that the value must be within. Give one or both.
        cell: the labels to sum over, on any of the output's axes.

    >>> crowded = Threshold("pyramid", sex="female", age=[15, 20], at_least=1000)
    """

    static = ("output", "cell")

    def __init__(
        self,
        output: str,
        *,
        at_least: float | None = None,
        below: float | None = None,
        **cell: Values,
    ) -> None:
        self.output, self.cell = output, tuple((axis, listed(v)) for axis, v in cell.items())
        self.at_least = -np.inf if at_least is None else number(at_least, "Threshold(at_least=)")
        self.below = np.inf if below is None else number(below, "Threshold(below=)")
        if (at_least is None and below is None) or self.at_least >= self.below:
            cause = "it would hold always, or never"
            remedy = (
                "Give `at_least` or `below`. With both, it holds from the first up to the second"
            )
            raise InputError(f"Threshold('{output}')", cause, remedy)
        if empty := [axis for axis, labels in self.cell if not labels]:
            raise InputError(f"Threshold({empty[0]}=)", "it has no label", "Give one or more")

    def is_total(self, model: Model) -> bool:
        """Whether it reads a tally's total since the start."""
        return model.outputs[self.output].tally

    def check(self, model: Model, where: str, *, starts: bool = False) -> None:
        """Refuse a condition that cannot be meant in this model.

        Args:
            starts: it starts something, for which 0 may be one of a range of values tried.
        """
        reach, bounds = self._reach(model, math.inf), (self.at_least, self.below)
        at = f"{where}, Threshold('{self.output}')"
        if self.is_total(model) and self.at_least <= 0 and self.below < math.inf:
            cause = "it reads the running total since the start, which never falls `below` a bound"
            levels = some([f"'{name}'" for name, o in model.outputs.items() if not o.tally])
            raise InputError(at, cause, f"Use an output that can fall ({levels}), or a set time")
        if reach is None:
            return
        if self.below <= 0:
            remedy = "For none at all, write below=1"
            raise InputError(at, f"the output is never below {self.below:g}", remedy)
        if self.at_least <= 0 and self.below == math.inf:
            cause = f"the output is always at least {self.at_least:g}"
            remedy = "Give a higher bound, or a moment such as days(0)"
            if not starts:
                raise InputError(at, cause, remedy)
            caution(at, cause, remedy)
        for bound in (bound for bound in bounds if reach.whole and 0 < bound < 1):
            cause = f"{bound:g} looks like a share, but the output is a count"
            remedy = "Multiply it by the number of people. For any or none, write 1"
            if bound == self.at_least:
                raise InputError(at, cause, remedy)
            caution(at, cause, remedy)

    def check_reach(self, model: Model, where: str, people: float) -> None:
        """Refuse a bound that is out of reach for so many people."""
        most = (self._reach(model, people) or Reach()).most
        always = self.at_least <= 0 and most + 1 < self.below < math.inf
        if self.at_least > most or always:
            how = "always" if always else "never"
            cause = f"it would {how} hold, as the output is at most {most:,.0f} in this run"
            remedy = "Give a bound for the number of people who are simulated"
            raise InputError(f"{where}, Threshold('{self.output}')", cause, remedy)

    def _reach(self, model: Model, people: float) -> Reach | None:
        places = places_of(model, self.output, dict(self.cell))
        if self.output == "population":
            if model._closed:
                cause = "nothing in the model adds or removes people"
                raise InputError("Threshold('population')", cause, "Use an output that changes")
            return Reach(people)
        for owner in (c for c in model._extensions if self.output in c.outputs()):
            if (own := owner.output_limit(model, self.output, places, people)) is not None:
                return own
        output = model.outputs[self.output]
        counted = output.units in ("people", "events", "units") and not isinstance(output, Amount)
        return Reach() if output.tally and counted else None

    def holds(self, ctx: Context) -> Array:
        """Whether it is met now."""
        value = ctx.value(self.output, **dict(self.cell))
        return (value >= self.at_least) & (value < self.below)
