"""Hazards that depend on who a person is: the link between rates and people's columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import SAME_DATE
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._kernels.arrays import last_true, padded, take
from jaxsim.core._model.work_lists import LAPSE
from jaxsim.core._rates.axis import Axis, stratum_of
from jaxsim.core._rates.distributions import (
    Exponential,
    Gamma,
    Gompertz,
    Hazard,
    LogNormal,
    Weibull,
)
from jaxsim.core._rates.grid import AGE, CALENDAR, DURATION
from jaxsim.core._rates.piecewise import Curves
from jaxsim.core._tables.table import Rows


class Schedule(Node):
    """A hazard for every person, from which a risk draws dates. It is returned by `schedule`.

    Attributes:
        where: what error messages call the rates.
        axes: an `Axis` for each column that the hazard varies by.
        clocks: those of `AGE`, `DURATION` and `CALENDAR` that any stratum's hazard runs on.
    """

    is_scored: ClassVar[bool] = False  # a score function follows its waiting times
    static = ("where", "axes", "clocks")
    where: str  # names the schedule in errors
    axes: tuple[Axis, ...]
    clocks: frozenset[int]  # those that any stratum runs on

    @property
    def reads(self) -> tuple[str, ...]:
        """The people columns that it varies by."""
        return tuple(axis.name for axis in self.axes)

    def next_event(
        self,
        people: Rows,
        now: Array,
        exposure: Array,
        *,
        since: Array | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, Array]:
        """Find the date of each person's next event, in the form that a `Risk`'s `draw` returns.

        Args:
            people: rows of people.
            now: [people] the dates from which they are at risk, in days.
            exposure: [people] exponential draws with mean 1, divided by any multiplier of the
                hazard.
            since: [people] the dates, in days, from which a duration counts. By default, birth.
            fixed: optional positions, by name, on axes that are not people columns.

        Returns:
            Two arrays [people]. The first is the date in days: infinity for never, and NaN if the
            table does not cover the person. The second is the outcome: 0 for the event, or `LAPSE`
            if the rates change on that date and the wait must be drawn again.
        """
        raise NotImplementedError

    def _met(self, people: Rows, now: Array, until: Array, since: Any) -> tuple[Array, Array]:
        """The hazard's integral between two dates in one period, and the hazard at the second."""
        raise NotImplementedError

    def _support(self) -> Any:
        """The parameters that say when events can happen, as against how likely they are."""
        return self

    def without_duration(self) -> Schedule:
        """Refuse rates by duration, for a risk that has no event from which to count one.

        Returns:
            The same schedule.
        """
        if DURATION in self.clocks:
            remedy = "Give rates by age or year"
            raise InputError(self.where, "it has no duration to run on", remedy)
        return self


class Parametric(Schedule):
    def __init__(self, hazard: Hazard, where: str, clock: int) -> None:
        self.hazard, self.where, self.axes, self.clocks = hazard, where, (), frozenset([clock])

    def next_event(
        self,
        people: Rows,
        now: Array,
        exposure: Array,
        *,
        since: Array | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, Array]:
        origin = self._origin(people, now, since)
        time = origin + self.hazard.event_at(now - origin, exposure)
        return jnp.where(exposure >= 0, time, jnp.nan), jnp.zeros_like(people.index)

    def _origin(self, people: Rows, now: Array, since: Array | None) -> Array:
        if since is None or AGE in self.clocks:
            since = now if isinstance(self.hazard, Exponential) and "birth" not in people else None
        return people["birth"] if since is None else since

    def _met(self, people: Rows, now: Array, until: Array, since: Any) -> tuple[Array, Array]:
        origin, integral = self._origin(people, now, since), self.hazard.cumulative
        total, hazard = jax.jvp(integral, (until - origin,), (jnp.ones_like(until),))
        return total - integral(now - origin), hazard

    def _support(self) -> Any:
        is_smooth = type(self.hazard) in (Exponential, Weibull, Gompertz, Gamma, LogNormal)
        return () if is_smooth else self


class Piecewise(Schedule):
    """A `Schedule` of piecewise-constant hazards by stratum.

    Args:
        where: what error messages call the rates.
        axes: an `Axis` for each column that defines the strata.
        curves: the hazards.
        curve: [*axes, periods] the row of `curves` that each stratum follows in each period.
        clock: [*axes] what each stratum's bands measure: `AGE`, `DURATION` or `CALENDAR`.
        clocks: the distinct clocks that the strata use.
        factor: [*axes] a multiplier of each stratum's hazard, 1 by default.
        periods: [periods] start dates in days. By default there is one period for all time.
        origin: the date, in days, at which a `CALENDAR` clock reads 0. By default, 0.
    """

    def __init__(
        self,
        where: str,
        axes: Sequence[Axis],
        curves: Curves,
        curve: NDArray[Any],
        clock: NDArray[Any],
        clocks: Collection[int],
        *,
        factor: NDArray[Any] | float = 1.0,
        periods: NDArray[np.float64] | None = None,
        origin: float = 0.0,
    ) -> None:
        self.where, self.axes, self.clocks = where, tuple(axes), frozenset(clocks)
        self.curves = curves
        self.curve = curve.reshape(clock.size, -1).astype(np.int32)
        self.clock = clock.ravel().astype(np.int32)
        self.factor = np.broadcast_to(np.float64(factor), clock.shape).ravel()
        self.periods = None
        if periods is not None:
            self.periods = padded(np.append(periods, np.inf), np.inf)
            spare = self.periods.size - self.curve.shape[1]
            self.curve = np.pad(self.curve, [(0, 0), (0, spare)], "edge")
            if len(curves.rates) == clock.size * periods.size:  # each period has its own
                self.curves = curves.with_rows(self.curve.size)
        self.origin = np.float64(origin)

    def _described(self) -> dict[str, Any]:
        if self.periods is None:
            return vars(self)
        used = np.max(np.sum(self.periods < np.inf, axis=-1))
        own = {"periods": self.periods[..., : used + 1], "curve": self.curve[..., :used]}
        return vars(self) | own

    def next_event(
        self,
        people: Rows,
        now: Array,
        exposure: Array,
        *,
        since: Array | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, Array]:
        stratum, period, origin, exempt, unknown = self._placed(people, now, since, fixed)
        curve, outcome = take(self.curve, stratum, period), jnp.zeros_like(people.index)
        unknown |= ~(exposure >= 0)
        exposure = exposure / take(self.factor, stratum)
        time = origin + self.curves.event_at(curve, now - origin, exposure)
        if self.periods is not None:
            # Hazards have no memory, so drawing again when the period ends is exact.
            ends = take(self.periods, period + 1)
            time, outcome = jnp.minimum(time, ends), jnp.where(time >= ends, LAPSE, outcome)
            if watch := watching():
                watch.may_lapse = True
        return jnp.where(unknown, jnp.nan, jnp.where(exempt, jnp.inf, time)), outcome

    def _met(self, people: Rows, now: Array, until: Array, since: Any) -> tuple[Array, Array]:
        stratum, period, origin, exempt, _ = self._placed(people, now, since, None)
        curve, factor = take(self.curve, stratum, period), take(self.factor, stratum) * ~exempt
        (_, before), (band, after) = (self.curves.reached(curve, t - origin) for t in (now, until))
        return factor * (after - before), factor * take(self.curves.rates, curve, band)

    def _support(self) -> Any:
        curves = self.curves
        possible = curves.edges, curves.certain_at, curves.rates > 0, self.factor > 0
        return self.replace(curves=possible, factor=None)

    def _placed(self, people: Rows, now: Array, since: Any, fixed: Any) -> tuple[Array, ...]:
        """Each one's stratum, period and clock's origin; and whether they are exempt or unknown."""
        stratum, exempt, unknown = stratum_of(self.axes, people, self.where, fixed)
        by_age = AGE in self.clocks and self.curves.edges.size > 1
        timed = by_age or (DURATION in self.clocks and since is None)
        origin = people["birth"] if timed or "birth" in people else now
        if since is not None and DURATION in self.clocks:
            origin = jnp.where(take(self.clock, stratum) == DURATION, since, origin)
        if CALENDAR in self.clocks:
            origin = jnp.broadcast_to(self.origin, now.shape)
            unknown |= now + SAME_DATE < origin
        period = jnp.zeros_like(stratum)
        if (starts := self.periods) is not None:
            period = last_true(lambda p: take(starts, p) <= now + SAME_DATE, starts.size, now.shape)
            unknown |= (now + SAME_DATE < starts[0]) | jnp.isnan(now)
        return stratum, period, origin, exempt, unknown
