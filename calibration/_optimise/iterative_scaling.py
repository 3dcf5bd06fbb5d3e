"""Iterative scaling of whole schedules to target rates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from jaxsim.core import InputError, SimulationError
from jaxsim.core._runner_interface import as_one_job
from jaxsim.kit.inputs import names_wrong_types, whole
from jaxsim.kit.runs import Summarised, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Schedules = Mapping[str, xr.DataArray]
_WIDEST_STEP, SETTLED = 4.0, 0.15


@dataclass(frozen=True, repr=False)
class Scaled(Summarised):
    """The factors that bring schedules to their targets. It is returned by `scale_iteratively`.

    Attributes:
        factors: by target name, a DataArray with the multiplier of each cell.
        errors: by `round` and `target`, the sum of the absolute errors as a share of the target's
            sum.
    """

    factors: dict[str, xr.DataArray]
    errors: xr.DataArray

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        rows = {}
        for name, own in self.factors.items():
            first, last = self.errors.sel(target=name).values[[0, -1]]
            span = f"{counted(own.size, 'factor')} from {own.min():.3g} to {own.max():.3g}"
            rows[name] = f"{span}; the error went from {first:.1%} to {last:.1%}"
        return f"{type(self).__name__}: {counted(self.errors.sizes['round'], 'round')}", rows

    def plot(self) -> Figure:
        """Plot each target's error in each round.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot import scaling_errors

        return scaling_errors(self.errors)


@names_wrong_types
@as_one_job
def scale_iteratively(
    run: Callable[[Schedules, int], Schedules], targets: Schedules, *, rounds: int = 10
) -> Scaled:
    """Repeatedly multiply each cell's factor by the ratio of its target to a run's outcome.

    This suits schedules in which each outcome depends mostly on its own cell's factor. Factors
    start at 1. The second half of the rounds take ever shorter steps, which averages out the noise
    of the runs. It warns if an error is still above 15% in the last round.

    Args:
        run: a function of the factors, by name, and of the round's number, for use as a seed. It
            returns the outcomes, with the targets' names and axes. A cell whose outcome is NaN
            keeps its factor in that round.
        targets: by name, DataArrays of values of 0 or more.
        rounds: the number of times to call `run`. By default, 10.

    Returns:
        A `Scaled`, with the factors and the error in each round.

    In this illustration, a formula stands in for a simulation:

    >>> import calibration as cal
    >>> import xarray as xr
    >>> wanted = xr.DataArray([0.02, 0.05], {"age": [60, 70]})
    >>> def run(factors, seed):
    ...     return {"deaths": 0.025 * factors["deaths"]}
    >>> cal.scale_iteratively(run, {"deaths": wanted}).factors["deaths"].values.round(2).tolist()
    [0.8, 2.0]
    """
    for name, target in targets.items():
        if not (np.isfinite(target) & (target >= 0)).all() or not target.sum() > 0:
            cause = "a cell is missing or negative, or all are 0"
            raise InputError(f"target '{name}'", cause, "Give values of 0 or more")
    factors = {name: xr.ones_like(target, float) for name, target in targets.items()}
    errors = np.zeros((whole(rounds, "rounds", 1), len(targets)))
    for turn in range(rounds):
        achieved, pace = run(factors, turn), 1 / max(turn - rounds // 2 + 1, 1)
        for place, (name, target) in enumerate(targets.items()):
            reached = _on(target, achieved.get(name), name)
            compared = target.where(reached.notnull())
            errors[turn, place] = abs(reached - target).sum() / compared.sum()
            # Linear in what is achieved, so that noise leaves its mean on the target.
            excess = (1 + pace * (reached / target - 1)).fillna(1)
            factors[name] = factors[name] / excess.clip(1 / _WIDEST_STEP, _WIDEST_STEP)
    for name in np.compress(errors[-1] > SETTLED, list(targets)):
        cause = f"'{name}' was still over {SETTLED:.0%} off in the last round"
        warnings.warn(f"{cause}. Give more rounds or people, or check the target.", stacklevel=4)
    return Scaled(factors, xr.DataArray(errors, {"round": range(rounds), "target": list(targets)}))


def _on(target: xr.DataArray, reached: xr.DataArray | None, name: str) -> xr.DataArray:
    where = f"target '{name}'"
    if reached is None or set(reached.dims) != set(target.dims):
        raise InputError(where, "the run gives nothing with its name and axes", "Make them agree")
    for axis in target.dims:
        if (absent := np.setdiff1d(target[axis], reached[axis])).size:
            cause = f"the run has no {axis}={absent[0]}"
            raise InputError(where, cause, "Drop it, or run that far")
    reached = reached.sel({axis: target[axis] for axis in target.dims})
    if not (reached > 0).any():
        raise SimulationError(f"the run achieved none of {where}, so scaling cannot reach it.")
    return reached
