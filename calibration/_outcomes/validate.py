"""`validate`, for a fit, a posterior or runs that are done."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from calibration._outcomes.fit import Fit
from calibration._outcomes.posterior import Posterior
from calibration._outcomes.validation import Validation, of_runs, of_solution
from calibration._problem.evaluator import MAX_SEED
from calibration._problem.problem import all_of
from calibration._problem.targets import Target
from jaxsim.core import Duration, InputError
from jaxsim.core._runner_interface import as_one_job
from jaxsim.kit.inputs import caution, names_wrong_types, number, whole


@names_wrong_types
@as_one_job
def validate(
    source: Fit | Posterior | xr.Dataset,
    held_out: Target | Sequence[Target] = (),
    *,
    duration: Duration | None = None,
    runs: int | None = None,
    level: float = 0.9,
    seed: int = 0,
) -> Validation:
    """Predict the fitted targets and the held-out ones, on fresh seeds. A band holds the model's
    chance, a likelihood's scatter and a posterior's uncertainty, as far as there are any.

    Args:
        source: a fit or a posterior; or runs that are done, as variables over `draw` or `seed`.
        duration: of the runs, if the held-out targets come later than the fitted ones.
        runs: by default 1,000 for a model of counts, and 40 for one of people.
    """
    has_later = held_out or isinstance(source, xr.Dataset)
    later = all_of(held_out, Target, "held_out") if has_later else []
    number(level, "level", 0.01, 0.999)
    seed = whole(seed, "seed", 0, MAX_SEED)
    if isinstance(source, xr.Dataset):
        if duration is not None or runs is not None:
            cause = "`duration` and `runs` have no effect on runs that are done"
            caution("validate", cause, "Leave them out")
        return of_runs(source, later, level, seed)
    if duration and not later:
        cause = "`duration` is for held-out targets"
        raise InputError("validate", cause, "Give some, or leave it out")
    return of_solution(source, runs, level, seed, later, duration)
