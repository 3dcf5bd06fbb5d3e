"""A fitted model's predictions beside observations, above all those that it was not fitted to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from calibration._outcomes.panels import Check
from calibration._problem.arrays import Floats, Values
from calibration._problem.clock import Clock
from calibration._problem.evaluator import seeds_of
from calibration._problem.labels import refusal
from calibration._problem.losses import LIKELIHOODS, replicated
from calibration._problem.run_settings import layout_of
from calibration._problem.target_matrix import Aligned
from calibration._problem.targets import Target
from calibration._support.diagnosis import listing
from calibration._support.result_files import Tabled
from jaxsim.core import Duration, InputError, SimulationError
from jaxsim.core._runner_interface import as_one_job
from jaxsim.io.files import staged_file
from jaxsim.kit.inputs import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from calibration._outcomes.fit import Fit
    from calibration._outcomes.posterior import Posterior

_UNSEEN = 2**30  # past the fresh seeds on which a fit is judged


@dataclass(frozen=True, repr=False)
class Validation(Tabled):
    """A model's predictions beside the observations. It is returned by `validate`.

    Attributes:
        level: the probability that each predictive band covers.
        failed: the number of runs that gave no result and were left out.
    """

    _DIGITS = 3

    level: float
    failed: int
    _checks: Sequence[Check]
    _source: Fit | Posterior | None

    @property
    def _percent(self) -> str:
        return f"{100 * self.level:g}%"

    def rows(self, target: str) -> pd.DataFrame:
        """The prediction for each observation of one target.

        Args:
            target: the target's name.

        Returns:
            A DataFrame with the target's labels, the `observed` value, the predicted `mean`, and
            the limits `low` and `high` of the band, all in the data's unit.
        """
        check = self._named(target)
        return pd.concat([check.labels, check.rows], axis=1)

    def _named(self, target: str) -> Check:
        for check in self._checks:
            if check.name == target:
                return check
        raise refusal("Validation", "target", target, [check.name for check in self._checks])

    def summary(self) -> pd.DataFrame:
        """Measure how well each target is predicted.

        Returns:
            A DataFrame with a row for each target. `held_out` says whether it was left out of the
            fit, `rows` counts its observations, `inside` is the share of them within the band, and
            `width` is the band's mean width. `relative_width`, `bias` (predicted minus observed)
            and `error` (the mean absolute error) are shares of the mean absolute observation.
        """
        found = {}
        for check in self._checks:
            seen, mean, low, high = check.rows.to_numpy().T
            size, width = abs(seen).mean() or np.nan, (high - low).mean()
            inside = ((low <= seen) & (seen <= high)).mean() if width else np.nan
            gaps = (mean - seen).mean() / size, abs(mean - seen).mean() / size
            found[check.name] = check.held_out, seen.size, inside, width, width / size, *gaps
        columns = ["held_out", "rows", "inside", "width", "relative_width", "bias", "error"]
        return pd.DataFrame(list(found.values()), pd.Index(found, name="target"), columns)

    def _words(self) -> tuple[str, Sequence[str]]:
        left = [f"{self.failed} runs failed, and were left out."] if self.failed else []
        return f"Validation, with {self._percent} predictive bands", left

    def plot(self, *targets: str) -> Figure:
        """Plot the observations over the mean prediction and its band.

        Args:
            *targets: names of the targets to draw. By default, all of them.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot import predictions

        checks = [self._named(target) for target in targets] or self._checks
        notes = [f"The model's mean, in its {self._percent} predictive band."]
        if flat := [c.name for c in checks if np.allclose(c.rows["low"], c.rows["high"], 1e-12, 0)]:
            notes.append(f"With no chance or likelihood, there is no band for {listing(flat)}.")
        if self._source and self._source._IS_ONE_POINT:
            notes.append("A fit leaves out the uncertainty of its parameters.")
        panels = [panel for check in checks for panel in check.panels()]
        return predictions(panels, " ".join([*notes, *self._words()[1]]))

    def save(self, path: str | PathLike[str], title: str = "Validation", note: str = "") -> None:
        """Write a report as one HTML page, which contains its plots and needs no network.

        Args:
            path: the file to write.
            title: the page's title. By default, "Validation".
            note: text to show on the page. By default, none.
        """
        from calibration._outcomes.html_report import page

        with staged_file(path) as file:
            file.write_text(page(self, title, note), encoding="utf-8")


def of_runs(runs: xr.Dataset, targets: Sequence[Target], level: float, seed: int) -> Validation:
    """Targets beside runs that are done."""
    chance = np.random.default_rng(seed)
    checks = [_check(*_sums_in(runs, target), {}, True, level, chance) for target in targets]
    units = {str(name): str(v.attrs.get("units", "")) for name, v in runs.variables.items()}
    return Validation(level, 0, _with_units(checks, targets, units), None)


@as_one_job
def of_solution(
    source: Fit | Posterior,
    runs: int | None,
    level: float,
    seed: int = 0,
    later: Sequence[Target] = (),
    duration: Duration | None = None,
) -> Validation:
    """The fitted targets, and any held-out ones, beside runs on fresh seeds."""
    problem, space, chance = source.problem, source.problem._space, np.random.default_rng(seed)
    count = whole((1000 if problem._engine.of_counts else 40) if runs is None else runs, "runs", 2)
    x, failed, checks = source._some(count), 0, []
    distinct = 1 if source._IS_ONE_POINT and not problem._engine.stochastic else count
    all_of_them = [*(each.target for each in problem._targets), *later]
    if len({target.name for target in all_of_them}) < len(all_of_them):
        raise InputError("held_out", "two targets have one name", "Give each a `name` of its own")
    # Apart, since a longer run would move a fitted target that is read at the end.
    for own in (problem, *([problem._aimed_at(later, duration)] if later else [])):
        sums = own._engine.sums(x[:distinct], seeds_of(seed, _UNSEEN, distinct, fresh=True))
        sums = np.broadcast_to(sums, (count, sums.shape[1]))
        if not (sound := np.isfinite(sums).all(1)).any():
            raise SimulationError(f"every run failed: {own._engine.commonest_fault()}.")
        values = {name: x[sound][:, place] for name, place in space.slices.items()}
        failed += int((~sound).sum())
        checks += [
            _check(each, part, seen, values, own is not problem, level, chance)
            for (each, part), seen in zip(own._split(sums[sound]), own._seen, strict=True)
        ]
    model = problem._build(space.start)
    unit = "date" if problem._engine.model.dated else model.unit
    units = {name: output.units for name, output in model.outputs.items()} | {"time": unit}
    return Validation(level, failed, _with_units(checks, all_of_them, units), source)


def _with_units(
    checks: Sequence[Check], targets: Sequence[Target], units: Mapping[Any, str]
) -> list[Check]:
    """An output that is divided or multiplied by something else is no longer in its own unit."""
    found = []
    for check, target in zip(checks, targets, strict=True):
        own = "" if target._per or check.is_sized else units.get(target._output, "")
        own = "" if own == "1" else own
        found.append(replace(check, units=own, unit_of_time=units.get("time", "")))
    return found


def _sums_in(runs: xr.Dataset, target: Target) -> tuple[Aligned, Floats, Floats]:
    arrays = []
    if target._parameters or not isinstance(target._output, str):
        cause = "runs that are done have no parameters or Result"
        raise InputError(target._where, cause, "Name a variable, and give numbers")
    for name in filter(None, (target._output, target._per)):
        if name not in runs:
            raise refusal(target._where, "output", name, list(runs.data_vars))
        over = [axis for axis in ("draw", "seed") if axis in runs[name].dims]
        arrays.append(runs[name].stack(_run=over) if over else runs[name].expand_dims("_run"))
    layouts = [layout_of(array.isel(_run=0, drop=True), None) for array in arrays]
    each = Aligned(target, layouts, Clock("year", 0, None))
    cells = (a.transpose(..., "_run").to_numpy().reshape(-1, a.sizes["_run"]) for a in arrays)
    sums = np.concatenate([weights @ own for weights, own in zip(each.sums, cells, strict=True)]).T
    return each, sums, each.seen


def _check(
    each: Aligned,
    sums: Floats,
    seen: Floats,
    values: Values,
    held_out: bool,
    level: float,
    chance: Any,
) -> Check:
    mean, loss = each.expected(sums, values), each.target._loss
    if not np.isfinite(mean).all():
        cause = f"a run has no value for a row of {each.target._where}"
        raise SimulationError(f"{cause}. Drop that row.")
    observed = replicated(loss, chance, mean, each.scatter(values), each.size)
    low, high = np.quantile(observed, [(1 - level) / 2, (1 + level) / 2], axis=0)
    rows = pd.DataFrame({"observed": seen, "mean": mean.mean(0), "low": low, "high": high})
    scatter, is_sized = loss if loss in LIKELIHOODS else "", bool(np.any(each.size != 1))
    return Check(each.target.name, held_out, each.labels, rows, scatter, is_sized)
