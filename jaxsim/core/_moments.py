"""When things happen to a run: moments, regular schedules, and thresholds on its outputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._column import listed
from jaxsim.core._context import Context
from jaxsim.core._errors import InputError
from jaxsim.core._model import Model
from jaxsim.core._node import Node
from jaxsim.core._outputs import places_of
from jaxsim.core._units import SLACK, Date, Duration, in_days, number, unit_days

When = Duration | Date


class Moments(Node):
    """Points in time, each counted from the run's start or given as a date."""

    def __init__(self, moments: When | Sequence[When], where: str) -> None:
        given = listed(moments)
        for moment in given or [None]:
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


class Timetable(Node):
    """The moments `at`; or one `every` so often, from `at` (or the start) up to `end`."""

    def __init__(
        self, where: str, at: When | Sequence[When] | None, every: Duration | None, end: When | None
    ) -> None:
        self.at = Moments(Duration(0.0) if at is None else at, f"{where}(at=)")
        self.every = None if every is None else in_days(every, f"{where}(every=)", least=1e-6)
        self.end = None if end is None else Moments(end, f"{where}(end=)")
        if every is not None and self.at.values.size > 1:
            raise InputError(
                where, "it has both `every` and several moments", "Give only the first"
            )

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


class Threshold(Node):
    """A condition on an output's current value; for a tally, on its total since the start.

    Args:
        at_least, below: the bounds that the value must be within. Give one or both.
        cell: the labels to sum over, on any of the output's axes.

    >>> wave = Threshold("prevalence", state=["E", "I"], at_least=1000)
    """

    static = ("output", "cell")

    def __init__(
        self, output: str, *, at_least: float | None = None, below: float | None = None, **cell: Any
    ) -> None:
        self.output, self.cell = output, tuple((axis, listed(v)) for axis, v in cell.items())
        self.at_least = -np.inf if at_least is None else number(at_least, "Threshold(at_least=)")
        self.below = np.inf if below is None else number(below, "Threshold(below=)")
        if (at_least is None and below is None) or self.at_least >= self.below:
            cause = "it would hold always, or never"
            raise InputError(f"Threshold('{output}')", cause, "Give `at_least` or `below`")

    def _check(self, model: Model) -> None:
        places_of(model, self.output, dict(self.cell))

    def _holds(self, ctx: Context) -> Array:
        value = ctx.value(self.output, **dict(self.cell))
        return (value >= self.at_least) & (value < self.below)
