"""The loss's shape about a point, from the slopes of what the targets expect (Gauss-Newton)."""

from __future__ import annotations

import numpy as np

from calibration._problem.arrays import Floats
from calibration._problem.losses import COUNTS, LIKELIHOODS, spread_of
from calibration._problem.problem import Problem
from calibration._support.gradients import chained


def mean_of(problem: Problem, sums: Floats) -> Floats:
    """[sums] from [runs, sums]. A count that no run has had is taken as half of one in all: at 0,
    its likelihood would swamp every other row's."""
    mean = sums.mean(0)
    if problem._engine.stochastic:
        for target, own in problem._split(mean):
            if target.target._loss in COUNTS:
                own[own == 0] = 0.5 / len(sums)
    return mean


def scaled_slopes(problem: Problem, u: Floats, mean: Floats, slopes: Floats) -> Floats:
    """[elements, ..., rows] those of what the targets expect, in units whose squares add up to the
    loss's curvature; from the sums' mean and their [elements, ..., sums] slopes."""
    values, units = problem._space.values(problem._space.natural(u)), []
    for (each, own), seen in zip(problem._split(mean), problem._seen, strict=True):
        loss, weight = each.target._loss, each.target._weight
        spread = spread_of(loss, seen, each.expected(own, values), each.scatter(values), each.size)
        units.append(spread / (weight * (1 if loss in LIKELIHOODS else 2)) ** 0.5)
    return chained(problem, problem._expected, u, mean, slopes) / np.concatenate(units)


def damped_step(
    problem: Problem, u: Floats, gradient: Floats, scaled: Floats, radius: float
) -> Floats:
    """[elements] what to take off `u`: Newton's step near the optimum, and never longer than the
    radius (Levenberg-Marquardt). An element that is pressed against its bound stays there."""
    low, high = problem._space.box
    free = ~(((u <= low) & (gradient > 0)) | ((u >= high) & (gradient < 0)))
    step, damping = np.zeros(u.size), np.linalg.norm(gradient[free]) / radius
    if damping:
        # By the singular values, so that many elements with few rows cost little.
        directions, values, _ = np.linalg.svd(scaled[free], full_matrices=False)
        along = directions.T @ gradient[free]
        beside = gradient[free] - directions @ along
        step[free] = directions @ (along / (values**2 + damping)) + beside / damping
    return step
