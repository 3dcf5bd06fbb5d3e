"""When things happen to a run: at some moments, or regularly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import SAME_DATE, SLACK, Duration, in_days
from jaxsim.core._builtin.moments import Moments, When
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._state.context import Context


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
