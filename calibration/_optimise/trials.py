"""The points that an optimiser tries: their losses, their record, and the best of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.evaluator import seeds_of
from calibration._problem.problem import Problem
from calibration._support.curvature import damped_step, mean_of, scaled_slopes
from calibration._support.gradients import chained, slopes
from calibration._support.journal import Journal
from jaxsim.core import InputError

_RADIUS = 0.5  # of a damped Newton step, on the search scale


class Enough(Exception):
    """The loss that was asked for is reached."""


@dataclass
class Trials:
    """Points are on the search scale.

    Attributes:
        runs: at each point, on common random numbers.
        preconditioned: an estimated gradient is turned into a damped Newton step.
        made, failed: runs so far.
    """

    problem: Problem
    journal: Journal
    seed: int
    runs: int
    estimator: str
    step: float
    priors: bool
    enough: float
    preconditioned: bool
    made: int = 0
    failed: int = 0
    points: list[Floats] = field(default_factory=list)
    history: list[tuple[float, int]] = field(default_factory=list)

    @property
    def best(self) -> Floats:
        return self.points[int(np.argmin([loss for loss, _ in self.history]))]

    def _seeds(self, turn: int) -> Any:
        return seeds_of(self.seed, turn * self.runs, self.runs)

    def penalty(self, x: Any) -> Any:
        """What the priors add to the loss."""
        return -self.problem._space.log_prior(x) if self.priors else 0.0

    def loss_of(self, sums: Floats, x: Floats) -> Any:
        """What is minimised, at one point in the parameters' own units."""
        return self.problem._loss_of(sums, x) + self.penalty(x)

    def _noted(self, points: Floats, found: dict[str, Any], runs: int) -> Floats:
        losses = np.where(np.isfinite(found["losses"]), found["losses"], np.inf)
        self.made, self.failed = self.made + runs, self.failed + int(found["failed"])
        self.points.append(np.array(points[losses.argmin()]))
        self.history.append((float(losses.min()), self.made))
        news = f"loss {losses.min():.6g}, {self.failed} failed"
        self.journal.bar.set_postfix_str(news, refresh=False)
        if losses.min() <= self.enough:
            raise Enough
        return losses

    def losses(self, points: Floats, turn: int = 0) -> Floats:
        """Infinity where a run failed. Each `turn` has its own seeds."""

        def work() -> dict[str, Any]:
            x = self.problem._space.natural(points)
            losses, failed = self.problem._losses(x, self._seeds(turn))
            return {"losses": losses + self.penalty(x), "failed": failed}

        return self._noted(points, self.journal.step(points, work), len(points) * self.runs)

    def expected(self, u: Floats, turn: int) -> Floats:
        """[rows of every target], each from the runs that have it."""

        def work() -> dict[str, Any]:
            x = self.problem._space.natural(u)
            runs = self.problem._runs(x[None], self._seeds(turn))[0]
            known = np.isfinite(runs)
            with np.errstate(invalid="ignore"):
                sums = np.where(known, runs, 0).sum(0) / known.sum(0)
            found = {"losses": [self.problem._loss_of(sums, x)], "failed": (~known.any(1)).sum()}
            return found | {"expected": self.problem._expected(sums, x)}

        self._noted(u[None], found := self.journal.step(u, work), self.runs)
        return found["expected"]

    def exact_loss(self, u: Any, seen: Any = None) -> Any:
        """As JAX traces it."""
        if self.estimator != "exact":
            cause = "its line search needs an exact loss"
            raise InputError("optimiser", cause, "Use Adam or the like")
        engine, x = self.problem._engine, self.problem._space.natural(u)
        sums = engine.smooth_sums(x)
        return self.problem._loss_of(sums, x, seen) + self.penalty(x)

    def slope(self, u: Floats, turn: int = 0) -> tuple[float, Floats]:
        """The loss and its gradient; infinity and zeros if either failed."""

        def work() -> dict[str, Any]:
            is_exact = self.estimator == "exact"
            loss, slope, failed = self._exact(u) if is_exact else self._estimated(u, turn)
            failed = max(failed, not np.isfinite(np.append(slope, loss)).all())
            return {"losses": [np.nan if failed else loss], "slope": slope, "failed": int(failed)}

        found, sides = self.journal.step(u, work), 2 * int(self.problem._in_model.sum())
        points = 1 + sides if self.estimator == "differences" else 1
        [loss] = self._noted(u[None], found, self.runs * points)
        return loss, found["slope"] if np.isfinite(loss) else 0 * u

    def _exact(self, u: Floats) -> tuple[Any, ...]:
        programs = self.problem._engine.programs
        both = programs.jitted(("slope", self.priors), jax.value_and_grad(self.exact_loss))
        return *differentiated(both, u, self.problem._seen), 0

    def _estimated(self, u: Floats, turn: int) -> tuple[Any, ...]:
        problem, seeds = self.problem, self._seeds(turn)
        # Each half's slopes meet the other's gaps, or their noise would pull the same way.
        halves = [
            slopes(problem, u, self.estimator, own, self.step)
            for own in np.array_split(seeds, min(2, self.runs))
        ]
        each = [
            chained(problem, self.loss_of, u, mean_of(problem, sums), found.mean(0))
            for (sums, _), (_, found) in zip(halves, halves[::-1], strict=True)
        ]
        sums, found = map(np.concatenate, zip(*halves, strict=True))
        mean, slope = mean_of(problem, sums), np.mean(each, 0)
        if self.preconditioned and np.isfinite(slope).all():
            scaled = scaled_slopes(problem, u, mean, found.mean(0))
            slope = damped_step(problem, u, slope, np.nan_to_num(scaled), _RADIUS)
        failed = (~np.isfinite(sums).all(-1)).sum()
        return self.loss_of(mean, problem._space.natural(u)), slope, failed

    def dataset(self) -> xr.Dataset:
        """By `step`: its best point, that point's `loss`, and the `runs` so far."""
        space, (losses, made) = self.problem._space, np.array(self.history).T
        found = space.dataset(space.natural(np.array(self.points)), "step")
        losses = np.where(losses < np.inf, losses, np.nan)
        return found.assign_coords(loss=("step", losses), runs=("step", made.astype(int)))


def differentiated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that takes a gradient through a run."""
    try:
        return function(*arguments)
    except ValueError as error:
        if "Reverse-mode differentiation" not in str(error):
            raise
        cause = "the model's step holds a loop, such as for plans, which has no gradient"
        remedy = "Use 'differences', or a gradient-free method"
        raise InputError("gradient", cause, remedy) from None
