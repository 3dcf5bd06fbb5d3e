"""Measures of every run in a batch, and their intervals."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxsim.core import InputError
from jaxsim.demography.kin._genealogy import as_genealogy
from jaxsim.demography.kin._saved import RunKey
from jaxsim.kit.inputs import did_you_mean, names_wrong_types, number

P = ParamSpec("P")
Measured = TypeVar("Measured", xr.Dataset, xr.DataArray, pd.DataFrame)
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# Where one run has a label that another lacks, as a cause of death, the other has none of these.
_COUNTS = ("people", "losses", "bereaved", "deaths")


def for_each_run(measure: Callable[P, Measured]) -> Callable[P, Measured]:
    """Let a function of one run's genealogy, its first argument, take that of a batch."""

    @functools.wraps(measure)
    def over_runs(*args: Any, **keywords: Any) -> Measured:
        if not args and "genealogy" in keywords:
            args = (keywords.pop("genealogy"),)
        if not args:
            return measure(*args, **keywords)
        genealogy, rest = as_genealogy(args[0], measure.__name__), args[1:]
        own: Any = measure
        if not genealogy._runs:
            return own(genealogy, *rest, **keywords)
        return _joined({key: own(run, *rest, **keywords) for key, run in genealogy._runs.items()})

    return over_runs


def _joined(parts: dict[RunKey, Any]) -> Any:
    """With the runs' labels as the first axes, or the first columns."""
    labels = pd.DataFrame([dict(key) for key in parts])
    axes, values = list(labels), list(parts.values())
    if isinstance(values[0], pd.DataFrame):
        keys = list(labels.itertuples(index=False))
        return pd.concat(values, keys=keys, names=axes).reset_index(axes).reset_index(drop=True)
    first = values[0]
    zeros: Any = np.nan
    if "person" not in first.dims:
        zeros = dict.fromkeys(_COUNTS, 0) if isinstance(first, xr.Dataset) else np.nan
        zeros = 0 if getattr(first, "name", None) == "people" else zeros
    how: Any = {"join": "outer", "fill_value": zeros, "coords": "different", "compat": "equals"}
    joined = xr.concat(values, "run", **how)
    joined = joined.assign_coords({axis: ("run", labels[axis].tolist()) for axis in axes})
    if len(axes) == 1:
        return joined.swap_dims(run=axes[0])
    joined = joined.set_index(run=axes).unstack("run")
    return joined.reindex({axis: labels[axis].unique().tolist() for axis in axes}).transpose(
        *axes, ...
    )


@names_wrong_types
def intervals(
    measure: Labelled,
    level: float = 0.95,
    *,
    of: Literal["mean", "runs"] | None = None,
    against: str | None = None,
) -> Labelled:
    """The mean of a measure over a batch's draws and seeds, with an interval.

    Relatives share their kin, so one run's people are not independent and give no sound interval
    by themselves. A run that has no value for a cell is left out of that cell.

    Args:
        measure: what a function of this package gave for a batch, or anything worked out from it.
        level: the interval's coverage. The default is 0.95.
        of: "mean" for a confidence interval of the mean, by Student's t, which narrows as runs are
            added; or "runs" for the central range of the runs themselves. The default is "runs" if
            the batch has draws of uncertain numbers, and otherwise "mean".
        against: a scenario to take from each other one, for the same draw and seed. By default
            nothing is taken off.

    Returns:
        The measure with the axis `statistic`, of "mean", "lower" and "upper", in place of `draw`
        and `seed`.

    >>> shares = xr.DataArray([0.10, 0.12, 0.11], {"seed": [1, 2, 3]})
    >>> intervals(shares).round(3).values
    array([0.11 , 0.085, 0.135])
    """
    tail = (1 - number(level, "intervals(level=)", 1e-6, 1 - 1e-9)) / 2
    if not isinstance(measure, xr.Dataset | xr.DataArray):
        remedy = "Sum a table up by its `seed` first, and give that as a DataArray"
        raise InputError("intervals", f"it was given a {type(measure).__name__}", remedy)
    over = [axis for axis in ("draw", "seed") if axis in measure.dims]
    if np.prod([measure.sizes[axis] for axis in over]) < 2:
        remedy = (
            "Measure a batch of several seeds, as from batch.run(..., seeds='1-10', keep='people')"
        )
        raise InputError("intervals", "it has fewer than two runs", remedy)
    if "person" in measure.dims:
        remedy = "Take each run's mean or sum over `person` first"
        raise InputError("intervals", "an id is another person in each run", remedy)
    has_draws = measure.sizes.get("draw", 1) > 1
    if (of := of or ("runs" if has_draws else "mean")) not in ("mean", "runs"):
        raise InputError("intervals(of=)", f"it is {of!r}", "Write 'mean' or 'runs'")
    values = measure.astype(float) if against is None else _less(measure.astype(float), against)
    mean = values.mean(over)
    bounds: list[Any]
    if of == "runs":
        bounds = [values.quantile(q, over).drop_vars("quantile") for q in (tail, 1 - tail)]
    else:
        # A draw's seeds share its numbers, so the draws are what is independent.
        axis = "draw" if has_draws else "seed"
        units = values.mean([other for other in over if other != axis])
        runs = units.count(axis).where(lambda counts: counts > 1)
        spread = np.sqrt(((units - units.mean(axis)) ** 2).sum(axis) / (runs - 1) / runs)
        reach = spread * xr.apply_ufunc(special.stdtrit, runs - 1, 1 - tail)
        bounds = [mean - reach, mean + reach]
    parts: Any = [mean, *bounds]
    summary = xr.concat(parts, pd.Index(["mean", "lower", "upper"], name="statistic"))
    about = "confidence interval of the mean" if of == "mean" else "central range of the runs"
    return summary.transpose(..., "statistic").assign_attrs(
        measure.attrs, interval=f"{100 * level:g}% {about}"
    )


def _less(values: Labelled, scenario: str) -> Labelled:
    known = values["scenario"].values.tolist() if "scenario" in values.dims else []
    if scenario not in known or len(known) < 2:
        remedy = did_you_mean(str(scenario), known, "Name one of a batch's several scenarios")
        raise InputError("intervals(against=)", f"there is no {scenario!r} to compare", remedy)
    return values.drop_sel(scenario=scenario) - values.sel(scenario=scenario, drop=True)
