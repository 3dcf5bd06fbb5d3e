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
    """Compare a model's predictions with the fitted targets and with data that were held out.

    The runs use seeds that the fit did not. Each predictive band includes the model's own
    randomness, the observation noise of a likelihood, and a posterior's uncertainty about the
    parameters, wherever these exist.

    Args:
        source: a `Fit`, a `Posterior`, or a Dataset of finished runs over `draw` or `seed`.
        held_out: one or more targets that were not fitted, with names of their own. By default,
            none. They are required with finished runs.
        duration: the length of the runs for held-out targets that come later than the fitted ones.
            By default, the problem's.
        runs: the number of runs. By default, 1,000 for a model of counts and 40 for a model of
            people.
        level: the probability that each predictive band covers. By default, 0.9.
        seed: the seed from which the runs' seeds and the observation noise follow. By default, 0.

    Returns:
        A `Validation`.

    Three illustrative finished runs, whose mean is a tenth above the observation:

    >>> import calibration as cal
    >>> import xarray as xr
    >>> runs = xr.Dataset({"deaths": ("seed", [90.0, 110.0, 130.0])})
    >>> checked = cal.validate(runs, cal.Target("deaths", 100))
    >>> round(float(checked.summary().loc["deaths", "bias"]), 2)
    0.1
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
