"""Dates that a run rounded down to the start of their step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Result
from jaxsim.kit.time import unit_days

Dates = NDArray[np.float64]
_SAME = 1e-6  # steps


def centring(result: Result) -> Callable[[Dates], Dates]:
    """What moves a run's rounded dates to the middle of their step, where they fell on average.

    It leaves exact dates alone: all those of most runs, and any that a starting table gave.
    """
    run = result.metadata
    if not run["whole_steps"]:
        return lambda dates: dates
    step = run["step_days"] / unit_days(run["unit"], "unit")

    return lambda dates: centred_in_steps(dates, run["start"], step)


def centred_in_steps(dates: Dates, start: float, step: float) -> Dates:
    """With those that begin a step moved to its middle."""
    steps = np.asarray((dates - start) / step)
    with np.errstate(invalid="ignore"):
        begins_a_step = np.abs(steps - np.rint(steps)) < _SAME
    return dates + step / 2 * begins_a_step
