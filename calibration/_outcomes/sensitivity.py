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
from jaxsim.core._base.extras import extra
from jaxsim.core._compiler.program import as_part_of
from jaxsim.kit.inputs import caution, names_wrong_types, whole

SENSITIVITY_FORMAT = 1
# Our names for SALib's.
_INDICES = {
    "sobol": {
        "first_order": "S1",
        "first_order_error": "S1_conf",
        "total": "ST",
        "total_error": "ST_conf",
    },
    "morris": {"mean_size": "mu_star", "mean_size_error": "mu_star_conf"},
}
_BATCH, _RUNS = 256, 8
_TAIL = 0.005  # of a prior, left out at each end where Morris's grid would reach infinity


@names_wrong_types
@as_part_of()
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
    """How the mean of what each target expects, and the loss, vary over the priors or bounds.

    By `output` and `parameter`, Sobol gives the shares of variance `first_order` and `total`; and
    Morris the `mean_size` of an effect over a parameter's range. NAME_error is half a 95% interval.

    Args:
        samples: it takes as many points for each parameter, and once or twice more.
        runs: at each point of a model with chance, on common random numbers.
    """
    if method not in _INDICES:
        raise InputError("sensitivity", f"{method!r} is no method", "Use sobol or morris")
    space, engine, seed = problem._space, problem._engine, whole(seed, "seed", 0, MAX_SEED)
    if runs not in (1, _RUNS) and not engine.stochastic:
        caution("sensitivity", "`runs` has no effect, as the model has no chance", "Leave it out")
    cube = {
        "num_vars": len(space.labels),
        "names": space.labels,
        "bounds": [[0, 1]] * len(space.labels),
    }
    options: dict[str, Any] = {"seed": seed + 1} | (
        {"calc_second_order": False} if method == "sobol" else {}
    )
    shares = extra(f"SALib.sample.{method}").sample(cube, whole(samples, "samples", 4), **options)
    points = space.quantiles(
        shares.clip(*((_TAIL, 1 - _TAIL) if method == "morris" else (1e-9, 1 - 1e-9)))
    )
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
    keys, design = _INDICES[method], [shares] if method == "morris" else []
    found = [
        analyse(cube, *design, each, **options)
        if np.ptp(each)
        else dict.fromkeys(keys.values(), np.zeros(len(space.labels)))
        for each in values.T
    ]
    return xr.Dataset(
        {
            name: (("output", "parameter"), np.array([own[key] for own in found]))
            for name, key in keys.items()
        },
        {"output": [*(t.target.name for t in problem._targets), "loss"], "parameter": space.labels},
        {"method": method, "jaxsim_sensitivity_format": SENSITIVITY_FORMAT},
    )
