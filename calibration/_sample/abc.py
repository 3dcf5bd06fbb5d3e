"""Approximate Bayesian computation by sequential Monte Carlo (Beaumont et al. 2009)."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import linalg, special
from scipy.spatial import distance

from calibration._problem.arrays import Floats
from calibration._problem.evaluator import seeds_of
from calibration._problem.losses import LIKELIHOODS, replicated, spread_of
from calibration._problem.problem import Problem
from calibration._sample.settings import Drawn, SamplerSettings
from calibration._support.journal import Journal
from jaxsim.core import InputError, SimulationError

_BATCHES = 100  # in a generation: it ends the search if under 1 in so many runs is accepted


def _distances(problem: Problem, x: Floats, seeds: Any, chance: np.random.Generator) -> Floats:
    """From the data to one run at each point, observed as they were; NaN if it failed."""
    sums, total = problem._engine.sums(x, seeds), np.zeros(len(x))
    values = {name: x[:, own] for name, own in problem._space.slices.items()}
    for (each, own), seen in zip(problem._split(sums), problem._seen, strict=True):
        loss, scatter = each.target._loss, each.scatter(values)
        observed = replicated(loss, chance, each.expected(own, values), scatter, each.size)
        # One yardstick for all points, or a wide scatter would bring any of them near.
        usual = each.scatter(problem._space.values(problem._space.start))
        unit = spread_of(loss, seen, seen, usual, each.size)
        total += each.target._weight * (((observed - seen) / unit) ** 2).sum(-1)
    return total**0.5


def check_abc(problem: Problem) -> None:
    has_likelihood = any(each.target._loss in LIKELIHOODS for each in problem._targets)
    if not (problem._engine.stochastic or has_likelihood):
        cause = "neither the model nor the targets have any chance, so ABC would shrink to a point"
        raise InputError("sample", cause, "Give a target a likelihood, such as loss='poisson'")


def abc_smc(problem: Problem, journal: Journal, settings: SamplerSettings) -> Drawn:
    space, count, runs, failed = problem._space, settings.draws, 0, 0

    def tried(z: Floats, first: int) -> dict[str, Any]:
        noise = np.random.default_rng([settings.seed, first])
        seeds = seeds_of(settings.seed, first, count)
        return {"distances": _distances(problem, space.bounded(z)[0], seeds, noise)}

    chance, tolerance, reached = np.random.default_rng(settings.seed), np.inf, np.inf
    z, gaps, weights = np.zeros((0, 0)), np.zeros(0), np.zeros(0)
    for generation in range(settings.generations):
        if generation:
            spread = np.atleast_2d(np.cov(z.T, aweights=weights))
            moves = np.linalg.cholesky(spread + 1e-9 * np.diag(np.diag(spread)) + 1e-300)
        kept: list[Floats] = []
        while sum(map(len, kept)) < count and len(kept) < _BATCHES:
            if generation:
                parents = z[chance.choice(count, count, p=weights)]
                asked = parents + chance.normal(size=z.shape) @ moves.T
            else:
                asked = space.unbounded(space.quantiles(chance.random((count, space.start.size))))
            found = journal.step(asked, functools.partial(tried, asked, runs), 0)["distances"]
            runs, failed = runs + count, failed + int(np.isnan(found).sum())
            kept.append(np.column_stack([asked, found])[found <= tolerance])
        if len(accepted := np.concatenate(kept)[:count]) < count:
            if not generation:
                fault = problem._engine.commonest_fault()
                raise SimulationError(f"nearly every run failed: {fault}.")
            break
        logs = np.zeros(count)
        if generation:
            new = linalg.solve_triangular(moves, accepted[:, :-1].T, lower=True).T
            old = linalg.solve_triangular(moves, z.T, lower=True).T
            parts = np.array_split(new, 1 + count // 1000)
            near = (-distance.cdist(part, old, "sqeuclidean") / 2 for part in parts)
            proposed = np.concatenate([special.logsumexp(part, 1, weights) for part in near])
            logs = space.bounded(accepted[:, :-1])[1] - proposed
        z, gaps, weights = accepted[:, :-1], accepted[:, -1], special.softmax(logs)
        reached, tolerance = gaps.max(), np.quantile(gaps, 0.5, method="lower")
        if tolerance == reached:  # counts tie, and over half may be at the furthest distance
            tolerance = gaps[gaps < reached].max(initial=0)
        journal.bar.update()
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + chance.random()) / count)
    chosen = chance.permutation(chosen.clip(max=count - 1))
    # Two sets of observations about the same means differ by the root of 2 standard deviations.
    pairs = zip(problem._targets, problem._seen, strict=True)
    usual = np.sqrt(2 * sum(each.target._weight * np.size(seen) for each, seen in pairs))
    note = (
        f"ABC is approximate: it is the posterior given a distance of at most {reached:.4g}, and "
        f"is usually too wide. Its weights are worth {1 / (weights**2).sum():,.0f} draws."
    )
    if reached > usual:
        note += (
            f" Observation noise alone gives a distance of about {usual:.3g}, so more `generations`"
            " may narrow it much further."
        )
    x, distances = space.bounded(z[chosen])[0][None], {"distance": gaps[chosen][None]}
    return Drawn(x, distances, runs, failed, remarks=[note])
