"""Derivatives of expected outputs, for models whose events come by chance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.evaluator import MAX_SEED, seeds_of
from calibration._problem.problem import Problem
from jaxsim.core import InputError, SimulationError
from jaxsim.core._runner_interface import as_one_job, with_likelihoods
from jaxsim.kit.inputs import caution, names_wrong_types, positive, whole

Estimator = Literal["exact", "score", "differences"]
BIAS = {
    "exact": "none",
    "score": "none",
    "differences": "of the order of the step squared; or of the step, at a bound",
}
_NUDGE = 1e-5  # of a wide step: for derivatives of what is smooth
RUNS, STEP = 1000, 0.05


def checked_estimator(problem: Problem, method: str) -> None:
    engine = problem._engine
    if method not in BIAS:
        raise InputError("gradient", f"{method!r} is no estimator", f"Use {', '.join(BIAS)}")
    if method == "exact" and engine.stochastic:
        cause = "the model's events come by chance, and autodiff through them gives 0"
        remedy = "Use 'score' or 'differences', or a gradient-free method"
        raise InputError("gradient", cause, remedy)
    if method == "exact" and engine.untraceable:
        cause = f"the model cannot be differentiated: {engine.untraceable}"
        raise InputError("gradient", cause, "Use 'differences', or a gradient-free method")
    if method == "score" and not engine.stochastic:
        raise InputError("gradient", "a model without chance has no score function", "Use 'exact'")


def _around(problem: Problem, u: Floats, step: Any) -> tuple[Floats, Floats]:
    """[elements, 2, elements] points a step to either side, within bounds; and their gaps."""
    space, moves = problem._space, np.eye(u.size)[:, None] * np.array([[1], [-1]]) * step
    sides = (u + moves).clip(*space.box)
    return space.natural(sides), np.diagonal(sides[:, 0] - sides[:, 1])


def slopes(
    problem: Problem, u: Floats, method: str, seeds: Any, step: float
) -> tuple[Floats, Floats]:
    """Each run's sums, and [runs, elements, sums] its estimate of their mean's slope in `u`."""
    engine, own, x = problem._engine, problem._in_model, problem._space.natural(u)
    sides, apart = _around(problem, u, _NUDGE if method == "score" else step)
    sides, apart = sides[own].reshape(-1, u.size), apart[own]
    found = np.zeros((len(seeds), u.size, engine.size))
    if method == "differences":
        runs = problem._runs(np.vstack([x, sides]), seeds)
        found[:, own] = ((runs[1::2] - runs[2::2]) / apart[:, None, None]).swapaxes(0, 1)
        return runs[0], found
    model = engine.build(x)
    end = engine.origin.date + engine.run.steps(model)[-1] * float(model.step)
    scored = with_likelihoods(model, [engine.build(side) for side in sides], end)
    sums, ratios = np.split(engine.sums_of([scored] * len(seeds), seeds), [engine.size], -1)
    scores = (ratios[:, ::2] - ratios[:, 1::2]) / apart
    # Less the mean of the other runs, which lowers the variance and adds no bias.
    centred = (sums - sums.mean(0)) * len(seeds) / (len(seeds) - 1)
    found[:, own] = scores[:, :, None] * centred[:, None]
    return sums, found


def chained(
    problem: Problem, function: Callable[..., Any], u: Floats, sums: Floats, found: Floats
) -> Floats:
    """[elements, ...] the slope of a smooth `function(sums, x)`, from those of the sums."""
    sides, apart = _around(problem, u, _NUDGE)
    each = []
    for (up, down), slope, gap in zip(sides, found, apart, strict=True):
        move = slope * gap / 2
        each.append((function(sums + move, up) - function(sums - move, down)) / gap)
    return np.array(each)


@names_wrong_types
@as_one_job
def gradient(
    problem: Problem,
    method: Estimator = "exact",
    *,
    values: Mapping[Any, Any] | None = None,
    runs: int = RUNS,
    step: float = STEP,
    seed: int = 0,
) -> xr.Dataset:
    """The derivative of each expected observation with respect to each parameter.

    Args:
        problem: the model, parameters and targets.
        method: "exact" (the default) is automatic differentiation, for a deterministic model.
            "score" is the score-function (likelihood-ratio) estimator, for the rates of random
            events. "differences" takes central finite differences on common random numbers, for any
            model.
        values: the point at which to differentiate, by parameter name. By default, the starting
            values.
        runs: the number of runs of a stochastic model at each point. By default, 1,000.
        step: for "differences", the step to each side on the scale of the search. On a log scale it
            is at most about this share of the value. By default, 0.05.
        seed: the seed from which the runs' seeds follow. By default, 0.

    Returns:
        A Dataset with `derivative` and `standard_error` by `parameter` and `row` of the targets, in
        the data's unit per unit of the parameter. The coordinate `target` names each row's target,
        and the attribute `bias` describes the estimator's bias.

    >>> import calibration as cal
    >>> def slopes(problem):
    ...     return cal.gradient(problem, "differences", runs=200)["derivative"].to_pandas()
    """
    checked_estimator(problem, method)
    space, engine = problem._space, problem._engine
    if runs != RUNS and not engine.stochastic:
        caution("gradient", "`runs` has no effect, as the model has no chance", "Leave it out")
    if step != STEP and method != "differences":
        caution("gradient", "`step` is only for differences", "Leave it out")
    u = space.searched(x := space.vector(values))
    engine.build(x)
    if method == "exact":

        def expected(x: Any) -> Any:
            parts, values = problem._split(engine.smooth_sums(x)), space.values(x)
            return jax.numpy.concatenate([target.expected(own, values) for target, own in parts])

        each = engine.programs.jitted("jacobian", jax.jacfwd(expected))(x).T[:, None]
    else:
        seed = whole(seed, "seed", 0, MAX_SEED)
        seeds = seeds_of(seed, 0, whole(runs, "runs", 2) if engine.stochastic else 1)
        sums, found = slopes(problem, u, method, seeds, positive(step, "step"))
        each = chained(problem, problem._expected, u, sums.mean(0), found.swapaxes(0, 1))
        sides, apart = _around(problem, u, _NUDGE if method == "score" else step)
        near, close = _around(problem, u, _NUDGE)
        # A difference is over the distance between its two points, not along the tangent.
        stretch = np.where(
            problem._in_model,
            np.diagonal(sides[:, 0] - sides[:, 1]) / apart,
            np.diagonal(near[:, 0] - near[:, 1]) / close,
        )
        each = each / stretch[:, None, None]
    if not np.isfinite(each).all():
        raise SimulationError(f"a run failed, so there is no gradient: {engine.commonest_fault()}")
    error = each.std(1) / max(each.shape[1] - 1, 1) ** 0.5
    names = [name for t in problem._targets for name in [t.target.name] * t.seen.size]
    axes = ("parameter", "row")
    return xr.Dataset(
        {"derivative": (axes, each.mean(1)), "standard_error": (axes, error)},
        {"parameter": space.labels, "target": ("row", names)},
        {"method": method, "bias": BIAS[method]},
    )
