"""The best values of a problem's parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from calibration._optimise import optimisers
from calibration._optimise.scale_problem import by_scaling
from calibration._optimise.trials import Enough, Trials
from calibration._outcomes.validation import of_solution
from calibration._problem.arrays import Floats
from calibration._problem.evaluator import MAX_SEED, seeds_of
from calibration._problem.losses import COUNTS
from calibration._problem.problem import Problem
from calibration._support import diagnosis, result_files
from calibration._support.gradients import BIAS, STEP, Estimator, checked_estimator
from calibration._support.journal import Store, journal_of
from calibration._support.saved_results import Stored
from jaxsim.core import InputError, Model, SimulationError
from jaxsim.core._runner_interface import as_one_job
from jaxsim.kit.inputs import caution, names_wrong_types, number, positive, whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from optax import GradientTransformation

Method = Literal["cma-es", "nelder-mead", "lbfgs", "optax", "scaling"]
FIT_FORMAT = 1
_JUDGED = 4  # times the runs at a point, on fresh seeds


@dataclass(frozen=True, repr=False)
class Fit(result_files.Tabled):
    """The best values of a problem's parameters. It is returned by `fit` and `Fit.open`.

    Attributes:
        problem: the `Problem` that was fitted.
        method: the name of the search method.
        values: a Dataset with the fitted value of each parameter.
        loss: the loss at those values. For a stochastic model it is measured on seeds that the
            search did not use.
        history: a Dataset by `step`, with the best point tried, its `loss`, and the number of
            `runs` so far.
        runs, failed: the number of runs that the search made, and the number that gave no result.
        notes: the warnings that were given.
        seed: the seed of the search, or -1 if it was read from a file that does not record one.
    """

    _LOW_AND_HIGH = "Low and high are the bounds of the search, not an interval."
    _IS_ONE_POINT = True

    problem: Problem
    method: str
    values: xr.Dataset
    loss: float
    history: xr.Dataset
    runs: int
    failed: int
    notes: list[str]
    seed: int

    @classmethod
    def open(cls, path: str | PathLike[str], problem: Problem | str | PathLike[str]) -> Fit:
        """Read a fit that `save` or `jaxsim calibrate` wrote, without running the model.

        Args:
            path: the NetCDF file.
            problem: the problem that was fitted, or the path of its study file. It supplies the
                model, since the file holds no code. Any other problem is refused.

        Returns:
            The `Fit`.
        """
        stored = Stored(path, problem, "fit", FIT_FORMAT)
        values = stored.problem._space.dataset(stored.vectors(stored.group(None)))
        return cls(stored.problem, values=values, history=stored.group("history"), **stored.facts)

    @property
    def model(self) -> Model:
        """The model with the fitted values."""
        return self.problem.model_at(self.values)

    def summary(self) -> pd.DataFrame:
        """The fitted values as a table.

        Returns:
            A DataFrame with a row for each fitted number, and the columns `value`, `start`, `low`
            and `high`. The last two are the bounds of the search, not a confidence interval.
        """
        space = self.problem._space
        columns = {"value": space.vector(self.values), "start": space.start}
        columns |= {"low": space.low, "high": space.high}
        return pd.DataFrame(columns, pd.Index(space.labels, name="parameter"))

    def _words(self) -> tuple[str, Sequence[str]]:
        heading = f"Fit by {self.method}: loss {self.loss:.6g} after {self.runs:,} runs"
        return heading, [self._LOW_AND_HIGH, *self.notes]

    def plot(self, *targets: str, level: float = 0.9, runs: int | None = None) -> Figure:
        """Plot the observations over the fitted model's predictions.

        This runs the model, as `validate` does. The bands leave out the uncertainty of the
        parameters.

        Args:
            *targets: names of the targets to draw. By default, all of them.
            level: the probability that each predictive band covers. By default, 0.9.
            runs: as for `validate`.

        Returns:
            A Matplotlib figure.
        """
        return of_solution(self, runs, number(level, "level", 0.01, 0.999)).plot(*targets)

    def _some(self, count: int) -> Floats:
        return np.tile(self.problem._space.vector(self.values), (count, 1))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the values to a NetCDF file, with the groups `history` and `observed_data`.

        Args:
            path: the file to write.
        """
        facts = {name: getattr(self, name) for name in ("method", "loss", "runs", "failed", "seed")}
        facts |= {"jaxsim_fit_format": FIT_FORMAT, "notes": "\n".join(self.notes)}
        seen = result_files.observed(self.problem)
        groups = {"history": self.history, "observed_data": seen}
        result_files.write_groups(path, self.problem, facts, self.values, **groups)


@names_wrong_types
@as_one_job
def fit(
    problem: Problem,
    method: Method | None = None,
    *,
    steps: int | None = None,
    runs: int | None = None,
    gradient: Estimator | None = None,
    optimiser: GradientTransformation | None = None,
    population: int | None = None,
    step: float | None = None,
    priors: bool = False,
    start: Mapping[Any, Any] | None = None,
    enough: float | None = None,
    seed: int = 0,
    journal: Store = None,
    progress: bool | None = None,
) -> Fit:
    """Find the values of the parameters that minimise the loss of the model's mean output.

    The search is local. It warns if it has not converged, if a parameter ends on a bound, or if the
    targets do not identify a parameter.

    Args:
        problem: the model, parameters and targets.
        method: "lbfgs", "optax", "cma-es", "nelder-mead" or "scaling". By default it is "optax" if
            you give an `optimiser`, or a `gradient` for a stochastic model; "lbfgs" for a
            deterministic model that has a gradient; and otherwise "cma-es".
        steps: the most generations, evaluations, updates or rounds. The default is 2,000 for
            "lbfgs", 500 for each fitted number for "nelder-mead", 300 for each for "cma-es", 1,000
            for "optax" and 60 for "scaling". For a stochastic model the last three are 60 in all,
            150 and 12.
        runs: the number of runs of a stochastic model at each point, on common random numbers. The
            default is 8; but 200 with the "score" gradient, 20 with "differences" and 1 for
            "scaling".
        gradient: the estimator of the gradient for "lbfgs" or "optax": "exact" (the default),
            "score" or "differences". See the function `gradient`.
        optimiser: an optax optimiser. The default is Adam, with a learning rate that falls from
            0.1. For a stochastic model, the default follows damped Gauss-Newton steps, whereas your
            own is given the gradient itself.
        population: the number of points in each generation of CMA-ES. By default, 4 + 3 ln(n)
            rounded down, for n fitted numbers, and at least 6.
        step: the step of "differences", as for the function `gradient`. By default it is 0.05 for a
            stochastic model, and otherwise 1e-5.
        priors: if true, subtract the log prior from the loss, so that the result is a posterior
            mode. By default priors are not used.
        start: starting values by name, such as an earlier fit's `values`. By default, the
            problem's.
        enough: stop as soon as a point has a loss this low. By default there is no such limit.
        seed: the seed of the search, from which its runs' seeds follow. By default, 0.
        journal: a file in which to record each step. If the same call has already written to it,
            the fit continues from there. By default nothing is recorded.
        progress: whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns:
        A `Fit`, with the values, the loss and the fitted model.

    A search is local, so this function tries a `Problem` from several illustrative starts:

    >>> import calibration as cal
    >>> def best_fit(problem):
    ...     fits = [cal.fit(problem, start={"Mixing.rate": rate}) for rate in (0.2, 0.5, 1.0)]
    ...     return min(fits, key=lambda fit: fit.loss)
    """
    space, engine = problem._space, problem._engine
    if method is None:
        is_smooth = not (engine.stochastic or engine.untraceable)
        by_gradient = optimiser is not None or (gradient is not None and engine.stochastic)
        method = "optax" if by_gradient else "lbfgs" if is_smooth or gradient else "cma-es"
    given = {"optimiser": optimiser, "population": population, "step": step, "gradient": gradient}
    estimator = _checked(problem, method, given)
    if priors and method == "scaling":
        raise InputError("fit", "`priors` has no use with scaling", "Leave it out")
    if priors and not any(each.given._prior for each in space.free.values()):
        caution("fit", "`priors` has no effect, as no parameter has one", "Give a `prior`")
    if runs not in (None, 1) and not engine.stochastic:
        caution("fit", "`runs` has no effect, as the model has no chance", "Leave it out")
    first, noisy = space.searched(space.vector(start)), engine.stochastic
    if population is None:
        population = optimisers.population_for(max(first.size, 2))
    population = whole(population, "population", 4)
    usual = {"cma-es": 60 if noisy else 300 * first.size, "nelder-mead": 500 * first.size}
    usual |= {"lbfgs": 2000, "optax": 150 if noisy else 1000, "scaling": 12 if noisy else 60}
    steps = whole(usual[method] if steps is None else steps, "steps", 1)
    usual_runs = {"score": 200, "differences": 20}.get(estimator, 1 if method == "scaling" else 8)
    fewest = 4 if estimator == "score" else 1
    runs = whole(usual_runs if runs is None else runs, "runs", fewest) if noisy else 1
    step = positive((STEP if noisy else 1e-5) if step is None else step, "step")
    seed = whole(seed, "seed", 0, MAX_SEED)
    engine.expect(runs * {"cma-es": population, "optax": 2, "lbfgs": 2}.get(method, 1))
    settings: dict[str, Any] = {"method": method, "runs": runs, "gradient": estimator}
    settings |= {"seed": seed, "priors": priors, "population": population, "step": step}
    goal, is_newton = -math.inf if enough is None else enough, noisy and optimiser is None
    with journal_of(problem, journal, settings, steps, progress) as record:
        trials = Trials(problem, record, seed, runs, estimator, step, priors, goal, is_newton)
        search: Any = {
            "cma-es": functools.partial(optimisers.cma_es, population=population),
            "nelder-mead": optimisers.nelder_mead,
            "lbfgs": optimisers.lbfgs,
            "optax": functools.partial(optimisers.by_optax, optimiser=optimiser),
            "scaling": by_scaling,
        }[method]
        u, settled = None, True
        with suppress(Enough):
            u, settled = search(trials, first, steps)
    u, is_enough = trials.best if u is None else u, u is None
    notes = result_files.failures(problem, trials.failed, trials.made)
    fresh = seeds_of(seed, 0, _JUDGED * min(runs, 50) if noisy else 1, fresh=True)
    loss = _judged(problem, space.natural(u), fresh, trials)
    if not settled:
        taken = len(trials.history)
        notes.append(f"It had not settled after {taken:,} steps. Give more, or go on with `start`.")
    if estimator and noisy:
        notes += _biases(problem, estimator)
    notes += diagnosis.on_bounds(problem, u)
    if method != "scaling":
        others = seeds_of(seed, fresh.size, max(fresh.size // 2, 4) if noisy else 1, fresh=True)
        near = diagnosis.Surroundings(problem, u, others)
        if settled and not is_enough:
            notes += diagnosis.unconverged(near, trials.loss_of, fresh)
        notes += diagnosis.unidentified(near, also="it has converged and ")
    values, notes = space.dataset(space.natural(u)), result_files.warned(notes)
    history = trials.dataset()
    return Fit(problem, method, values, loss, history, trials.made, trials.failed, notes, seed)


def _checked(problem: Problem, method: str, given: Mapping[str, Any]) -> str:
    """The estimator of the gradient, or "" for a method that has none."""
    if method not in get_args(Method):
        raise InputError("fit", f"{method!r} is no method", f"Use {', '.join(get_args(Method))}")
    estimator = (given["gradient"] or "exact") if method in ("lbfgs", "optax") else ""
    uses = {"gradient": estimator, "optimiser": method == "optax", "population": method == "cma-es"}
    for name, value in given.items():
        if value is not None and not uses.get(name, estimator == "differences"):
            cause = f"`{name}` has no use with {method} {estimator}".strip()
            raise InputError("fit", cause, "Leave it out")
    if estimator:
        checked_estimator(problem, estimator)
    if method == "lbfgs" and problem._engine.stochastic:
        raise InputError("fit", "L-BFGS cannot follow a noisy gradient", "Use optax or cma-es")
    return estimator


def _biases(problem: Problem, estimator: str) -> Iterator[str]:
    """Those of a gradient that is estimated from runs with chance."""
    if estimator == "differences":
        yield f"Paired differences have a bias {BIAS[estimator]}."
    if any(each.target._loss in COUNTS or each.target._per for each in problem._targets):
        yield "A count's likelihood or a ratio gives the gradient a bias of the order of 1 / runs."


def _judged(problem: Problem, x: Any, seeds: Any, trials: Trials) -> float:
    problem._check_range(x, "fit")
    [loss], failed = problem._losses(x[None], seeds)
    if failed:
        counts = f"{failed} of {len(seeds)} runs failed there, and {trials.failed:,} on the way"
        fault = problem._engine.commonest_fault()
        raise SimulationError(f"the fit has no result: {counts}: {fault}.")
    return float(loss + trials.penalty(x))
