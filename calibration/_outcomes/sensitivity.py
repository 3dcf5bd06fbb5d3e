"""Which parameters matter, by SALib."""

from __future__ import annotations

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from calibration._problem.evaluator import MAX_SEED, seeds_of
from calibration._problem.problem import Problem
from calibration._support.journal import Store, journal_of
from jaxsim.core import InputError, SimulationError
from jaxsim.core._runner_interface import as_one_job, extra
from jaxsim.kit.inputs import caution, names_wrong_types, whole

SENSITIVITY_FORMAT = 1
# Our names for SALib's. Each has an error too, which SALib names NAME_conf.
_INDICES = {"sobol": {"first_order": "S1", "total": "ST"}, "morris": {"mean_size": "mu_star"}}
_BATCH, _RUNS = 256, 8
_TAIL = 0.005  # of a prior, left out at each end where Morris's grid would reach infinity


@names_wrong_types
@as_one_job
def sensitivity(
    problem: Problem,
    method: Literal["sobol", "morris"] = "sobol",
    *,
    samples: int = 256,
    runs: int = _RUNS,
    seed: int = 0,
    journal: Store = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Global sensitivity analysis: which parameters matter most to the targets and the loss.

    All parameters vary together over their priors, or uniformly between their bounds. The
    quantities analysed are the loss and, for each target, its prediction averaged over its rows. It
    needs the `bayes` extra.

    Args:
        problem: the model, parameters and targets.
        method: "sobol" (the default) for Sobol's indices, or "morris" for Morris's screening.
        samples: the base sample size, by default 256. With n fitted numbers, Sobol's method
            evaluates (n + 2) times as many points, and Morris's (n + 1) times.
        runs: the number of runs of a stochastic model at each point, on common random numbers. By
            default, 8.
        seed: the seed of the design and the runs. By default, 0.
        journal, progress: as for `fit`.

    Returns:
        A Dataset by `output` and `parameter`. Sobol's method gives the shares of variance
        `first_order` and `total`. Morris's gives `mean_size`, the mean absolute effect (μ*) over a
        parameter's range. For each, `NAME_error` is half the width of its 95% confidence interval.

    >>> import calibration as cal
    >>> def ranked_parameters(problem):
    ...     indices = cal.sensitivity(problem, "sobol", samples=512)
    ...     return indices["total"].sel(output="loss").to_series().sort_values(ascending=False)
    """
    if method not in _INDICES:
        raise InputError("sensitivity", f"{method!r} is no method", "Use sobol or morris")
    space, engine, seed = problem._space, problem._engine, whole(seed, "seed", 0, MAX_SEED)
    if runs not in (1, _RUNS) and not engine.stochastic:
        caution("sensitivity", "`runs` has no effect, as the model has no chance", "Leave it out")
    size = len(space.labels)
    cube = {"num_vars": size, "names": space.labels, "bounds": [[0, 1]] * size}
    options: dict[str, Any] = {"seed": seed + 1}
    if method == "sobol":
        options["calc_second_order"] = False
    shares = extra(f"SALib.sample.{method}").sample(cube, whole(samples, "samples", 4), **options)
    tail = _TAIL if method == "morris" else 1e-9
    points = space.quantiles(shares.clip(tail, 1 - tail))
    problem._check_range(points, "sensitivity")
    seeds = seeds_of(seed, 0, whole(runs, "runs", 1) if engine.stochastic else 1)

    def outputs(points: Any) -> dict[str, Any]:
        found = []
        for x, sums in zip(points, problem._runs(points, seeds).mean(1), strict=True):
            means = (t.expected(own, space.values(x)).mean() for t, own in problem._split(sums))
            found.append([*means, problem._loss_of(sums, x)])
        return {"outputs": found}

    engine.expect(min(len(points), _BATCH) * len(seeds))
    settings = {"method": method, "samples": samples, "runs": len(seeds), "seed": seed}
    with journal_of(problem, journal, settings, len(points), progress) as record:
        batches = np.split(points, range(_BATCH, len(points), _BATCH))
        steps = (record.step(own, functools.partial(outputs, own), len(own)) for own in batches)
        values = np.concatenate([step["outputs"] for step in steps])
    if failed := int((~np.isfinite(values).all(1)).sum()):
        cause = f"{failed:,} of {len(points):,} points failed: {engine.commonest_fault()}"
        raise SimulationError(f"{cause}. The design needs them all, so narrow the bounds.")
    analyse = extra(f"SALib.analyze.{method}").analyze
    keys, design = dict[str, str](), [shares] if method == "morris" else []
    for name, theirs in _INDICES[method].items():
        keys |= {name: theirs, f"{name}_error": f"{theirs}_conf"}
    no_effect = dict.fromkeys(keys.values(), np.zeros(size))
    found = [analyse(cube, *design, v, **options) if np.ptp(v) else no_effect for v in values.T]
    axes = ("output", "parameter")
    return xr.Dataset(
        {name: (axes, np.array([own[key] for own in found])) for name, key in keys.items()},
        {"output": [*(t.target.name for t in problem._targets), "loss"], "parameter": space.labels},
        {"method": method, "jaxsim_sensitivity_format": SENSITIVITY_FORMAT},
    )
