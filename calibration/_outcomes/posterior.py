"""Draws of a problem's parameters, given its targets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.evaluator import MAX_SEED, seeds_of
from calibration._problem.labels import refusal
from calibration._problem.problem import Problem
from calibration._sample.abc import abc_smc, check_abc
from calibration._sample.nuts import check_nuts, nuts
from calibration._sample.particle_mcmc import check_particles, particle_mcmc
from calibration._sample.settings import Drawn, SamplerSettings, need_likelihood
from calibration._support import result_files
from calibration._support.diagnosis import Surroundings, listing, unidentified
from calibration._support.journal import Store, journal_of
from calibration._support.saved_results import Stored
from jaxsim.core import InputError, Model
from jaxsim.core._runner_interface import as_one_job, extra
from jaxsim.kit.inputs import names_wrong_types, number, whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sampler = Literal["nuts", "particles", "abc"]
POSTERIOR_FORMAT = 1
_MIXED, _FEWEST = 1.05, 100


@dataclass(frozen=True, repr=False)
class Posterior(result_files.Tabled):
    """Draws from the posterior distribution. It is returned by `sample` and `Posterior.open`.

    Attributes:
        problem: the `Problem` that was sampled.
        method: the name of the sampler.
        draws: a Dataset with each parameter over `chain` and `draw`. All draws have equal weight.
        statistics: a Dataset of the sampler's diagnostics, such as `diverging` or `distance`.
        runs, failed: the number of evaluations of the model, and the number that gave no result.
        notes: the warnings that were given and, for ABC, how approximate the result is.
        seed: the seed of the sampler, or -1 if it was read from a file that does not record one.
    """

    _LOW_AND_HIGH = "Low and high hold the central 95% of the draws."
    _IS_ONE_POINT = False

    problem: Problem
    method: str
    draws: xr.Dataset
    statistics: xr.Dataset
    runs: int
    failed: int
    notes: list[str]
    seed: int
    _x: Floats  # [chains, draws, elements]
    _mixing: Mapping[str, Floats]

    @classmethod
    def open(cls, path: str | PathLike[str], problem: Problem | str | PathLike[str]) -> Posterior:
        """Read a posterior that `save` or `jaxsim calibrate` wrote, without running the model.

        Args:
            path, problem: as for `Fit.open`.

        Returns:
            The `Posterior`.
        """
        stored = Stored(path, problem, "posterior", POSTERIOR_FORMAT)
        x = stored.vectors(draws := stored.group("posterior"), "chain", "draw")
        mixing = {} if stored.facts["method"] == "abc" else _mixing(x)
        own: dict[str, Any] = {"draws": draws, "statistics": stored.group("sample_stats")}
        return cls(stored.problem, **own, **stored.facts, _x=x, _mixing=mixing)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the draws of each fitted number.

        Args:
            level: the probability that the central credible interval covers. By default, 0.95.

        Returns:
            A DataFrame with a row for each fitted number, and the columns `mean`, `sd`, `low`,
            `median` and `high`. Except for ABC, it also has the effective sample size `ess` and the
            split R-hat `r_hat`.
        """
        number(level, "level", 0.01, 1)
        x = self._x.reshape(-1, self._x.shape[-1])
        low, median, high = np.quantile(x, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
        columns = {"mean": x.mean(0), "sd": x.std(0), "low": low, "median": median, "high": high}
        rows = pd.Index(self.problem._space.labels, name="parameter")
        return pd.DataFrame({**columns, **self._mixing}, rows)

    def _words(self) -> tuple[str, Sequence[str]]:
        chains, draws, _ = self._x.shape
        heading = f"Posterior by {self.method}: {chains} x {draws:,} draws, with 95% intervals"
        return heading, self.notes

    def plot(self, *parameters: str, level: float = 0.95) -> Figure:
        """Plot each parameter's posterior and central interval over its prior.

        A table is drawn as an interval for each cell. To plot predictions, use
        `validate(posterior).plot()`.

        Args:
            *parameters: names of the parameters to draw. By default, all of them.
            level: the probability that each interval covers. By default, 0.95.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot import marginals

        number(level, "level", 0.01, 1)
        space, x = self.problem._space, self._x.reshape(-1, self._x.shape[-1])
        shares, draws, priors = np.linspace(1e-4, 1 - 1e-4, 2001), {}, {}
        quantiles = space.quantiles(shares[:, None])
        for name in parameters or space.free:
            if name not in space.free:
                raise refusal("plot", "parameter", name, list(space.free))
            own = space.slices[name]
            cells = [label.removeprefix(name).strip(" []") for label in space.labels[own]]
            draws[name] = pd.DataFrame(x[:, own], columns=cells)
            draws[name].attrs["units"] = self.problem._unit_of(name)
            priors[name] = pd.Series(quantiles[:, own.start], shares)
        return marginals(draws, priors, level)

    def _some(self, count: int) -> Floats:
        x = self._x.reshape(-1, self._x.shape[-1])
        return x[((np.arange(whole(count, "count", 1)) + 0.5) * len(x) / count).astype(int)]

    def models(self, count: int, model: Model | None = None) -> Iterator[Model]:
        """Models whose parameters are draws from the posterior, for running scenarios.

        Args:
            count: the number of models. Their draws are evenly spaced through the chains, and are
                the same in each call with this count.
            model: another model, such as one with a policy, in which to set the draws. By default
                the problem's own model is used.

        Returns:
            An iterator of `count` models.
        """
        return (self.problem._build(x, model) for x in self._some(count))

    def _groups(self) -> dict[str, xr.Dataset]:
        seen = result_files.observed(self.problem)
        return {"posterior": self.draws, "sample_stats": self.statistics, "observed_data": seen}

    def to_arviz(self) -> Any:
        """Convert the posterior for ArviZ, which needs the `bayes` extra.

        Returns:
            An `InferenceData`, or from ArviZ 1 a `DataTree`, with the groups `posterior`,
            `sample_stats` and `observed_data`.
        """
        arviz = extra("arviz")
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**self._groups())
        return xr.DataTree.from_dict(self._groups())

    def save(self, path: str | PathLike[str]) -> None:
        """Write a NetCDF file, which `Posterior.open` and `arviz.from_netcdf` read.

        Args:
            path: the file to write.
        """
        facts = {name: getattr(self, name) for name in ("method", "runs", "failed", "seed")}
        facts |= {"jaxsim_posterior_format": POSTERIOR_FORMAT, "notes": "\n".join(self.notes)}
        result_files.write_groups(path, self.problem, facts, xr.Dataset(), **self._groups())


def usual_sampler(problem: Problem) -> Sampler:
    engine = problem._engine
    if not (engine.of_counts and need_likelihood(problem, None)):
        return "abc"
    return "particles" if engine.stochastic or engine.untraceable else "nuts"


@names_wrong_types
@as_one_job
def sample(
    problem: Problem,
    method: Sampler | None = None,
    *,
    draws: int = 1000,
    chains: int | None = None,
    warmup: int | None = None,
    particles: int | None = None,
    generations: int | None = None,
    start: Mapping[Any, Any] | None = None,
    seed: int = 0,
    journal: Store = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior distribution of a problem's parameters.

    Every parameter needs a prior, or both bounds. "nuts" and "particles" need the `bayes` extra.

    Args:
        problem: the model, parameters and targets.
        method: "nuts" is the No-U-Turn sampler, which needs a likelihood and an exact gradient.
            "particles" is particle marginal Metropolis-Hastings, which needs only a likelihood.
            "abc" is approximate Bayesian computation, which needs neither. The default is the first
            of these that is possible, but always "abc" for a model of people.
        draws: the number of draws in each chain, or for "abc" in all. By default, 1,000.
        chains: the number of chains, except for "abc". By default, 4.
        warmup: the steps of tuning before each chain's draws, at least 100. By default, 500.
        particles: the number of particles in the filter. Choose it so that `log_likelihood` has a
            standard deviation below 1. By default, 200, or 1 for a deterministic model.
        generations: the most generations of "abc". Each takes the median distance of the one before
            as its tolerance. By default, 10.
        start: values by name, such as a fit's `values`, near which the chains begin. By default,
            the problem's starting values. It is not for "abc".
        seed: the seed of the sampler. By default, 0.
        journal, progress: as for `fit`.

    Returns:
        A `Posterior`.

    This function starts the chains of a `Problem` at its best fit:

    >>> import calibration as cal
    >>> def credible_intervals(problem):
    ...     posterior = cal.sample(problem, "nuts", start=cal.fit(problem).values)
    ...     return posterior.summary()[["low", "high"]]
    """
    engine, space = problem._engine, problem._space
    method = method or usual_sampler(problem)
    if method not in get_args(Sampler):
        remedy = f"Use {', '.join(get_args(Sampler))}"
        raise InputError("sample", f"{method!r} is no method", remedy)
    given = {"chains": chains, "warmup": warmup, "particles": particles, "generations": generations}
    usual = {"generations": 10} if method == "abc" else {"chains": 4, "warmup": 500}
    usual |= {"particles": 200 if engine.stochastic else 1} if method == "particles" else {}
    for name, value in (given | {"start": start if method == "abc" else None}).items():
        if value is not None and name not in usual:
            raise InputError("sample", f"`{name}` has no use with {method}", "Leave it out")
    chosen = {name: usual[name] if given[name] is None else given[name] for name in usual}
    counts = {n: whole(value, n, 100 if n == "warmup" else 1) for n, value in chosen.items()}
    prior = space.quantiles(np.linspace(0.0005, 0.9995, 1000)[:, None])
    count, checked_seed = whole(draws, "draws", 20), whole(seed, "seed", 0, MAX_SEED)
    settings = SamplerSettings(count, checked_seed, space.vector(start), **counts)
    {"nuts": check_nuts, "particles": check_particles, "abc": check_abc}[method](problem)
    sampler = {"nuts": nuts, "particles": particle_mcmc, "abc": abc_smc}[method]
    total = settings.generations or settings.chains * (settings.warmup + settings.draws)
    described = {"method": method, "seed": seed, "draws": draws, **counts}
    if method == "abc":
        engine.expect(settings.draws)
    with journal_of(problem, journal, described, total, progress) as record:
        drawn = sampler(problem, record, settings)
    problem._check_range(drawn.x, "sample")
    mixing = {} if method == "abc" else _mixing(drawn.x)
    notes = [*result_files.failures(problem, drawn.failed, drawn.runs), *drawn.notes]
    notes += _doubts(problem, drawn, mixing, prior)
    middle = np.median(drawn.x, (0, 1))
    fresh = seeds_of(seed, 0, 16 if engine.stochastic else 1, fresh=True)
    notes += unidentified(Surroundings(problem, space.searched(middle), fresh))
    statistics = xr.Dataset({name: (("chain", "draw"), v) for name, v in drawn.statistics.items()})
    values = space.dataset(drawn.x, "chain", "draw")
    statistics = statistics.assign_coords(chain=values["chain"], draw=values["draw"])
    notes = [*drawn.remarks, *result_files.warned(notes)]
    facts = drawn.runs, drawn.failed, notes, settings.seed
    return Posterior(problem, method, values, statistics, *facts, drawn.x, mixing)


def _mixing(x: Floats) -> dict[str, Floats]:
    diagnostics, half = extra("blackjax.diagnostics"), x.shape[1] // 2
    halves = np.concatenate([x[:, :half], x[:, -half:]])  # so that a drift within a chain shows
    measures = {"ess": diagnostics.effective_sample_size}
    measures["r_hat"] = diagnostics.potential_scale_reduction
    with jax.enable_x64(True):
        return {name: np.array(jax.jit(f)(halves)).reshape(-1) for name, f in measures.items()}


def _doubts(
    problem: Problem, drawn: Drawn, mixing: Mapping[str, Floats], prior: Floats
) -> Iterator[str]:
    space, x = problem._space, drawn.x.reshape(-1, drawn.x.shape[-1])
    if mixing and (poor := ~((mixing["r_hat"] < _MIXED) & (mixing["ess"] > _FEWEST))).any():
        names = listing(np.compress(poor, space.labels))
        yield f"The chains have not mixed for {names}. Run them longer."
    after, before = (np.quantile(own, [0.1, 0.25, 0.5, 0.75, 0.9], axis=0) for own in (x, prior))
    moved = abs(after - before).max(0) / (before[-1] - before[0])
    if (idle := moved < 0.1).any():
        names = listing(np.compress(idle, space.labels))
        yield f"The posterior is about the prior for {names}."
    reach = (after[-1] - after[0]) / 10
    piled = [(abs(x - bound) < reach).mean(0) > 0.2 for bound in (space.low, space.high)]
    if (pressed := np.logical_or(*piled) & ~idle).any():
        yield f"The posterior presses on a bound of {listing(np.compress(pressed, space.labels))}."
