"""What the samplers share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from calibration._problem.arrays import Floats
from calibration._problem.losses import LIKELIHOODS
from calibration._problem.problem import Problem
from jaxsim.core import InputError, SimulationError

CHUNK = 100  # draws between records


@dataclass(frozen=True)
class SamplerSettings:
    draws: int
    seed: int
    start: Floats
    chains: int = 1
    warmup: int = 0
    particles: int = 0
    generations: int = 0


@dataclass(frozen=True)
class Drawn:
    """What a sampler returns.

    Attributes:
        x: [chains, draws, elements]
        statistics: each [chains, draws].
        notes, remarks: doubts, which are warned of; and what holds for any use of the method.
    """

    x: Floats
    statistics: dict[str, Floats]
    runs: int
    failed: int
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def need_likelihood(problem: Problem, method: str | None) -> bool:
    """Whether every target has one. It is an error for a `method` that they do not."""
    lacking = [each.target for each in problem._targets if each.target._loss not in LIKELIHOODS]
    if lacking and method:
        cause = f"the {lacking[0]._loss} loss is no likelihood, which {method} needs"
        raise InputError(lacking[0]._where, cause, f"Use {', '.join(LIKELIHOODS)}; or method='abc'")
    return not lacking


def scattered_starts(problem: Problem, settings: SamplerSettings) -> Floats:
    """[chains, elements] on the unbounded scale."""
    middle, chance = problem._space.unbounded(settings.start), np.random.default_rng(settings.seed)
    return middle + chance.uniform(-0.1, 0.1, (settings.chains, middle.size))


def check_started(log_densities: Floats) -> None:
    """Refuse chains that have found no point with any density."""
    if not np.isfinite(log_densities).all():
        cause = "the model fails, or the data are impossible, where a chain starts"
        raise SimulationError(f"{cause}. Give `start`.")
