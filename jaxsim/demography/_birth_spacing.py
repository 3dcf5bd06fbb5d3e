"""Birth rates raised to make up for the months after a birth in which none can follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.rates import AGE, Grid
from jaxsim.kit.time import MONTH, SLACK

Monthly = NDArray[np.float64]  # [..., months of age] births per month

UNCOMPENSATED = "With compensate=False the rates hold only outside the interval, so fewer are born"


def raised(rates: Monthly, earlier: Monthly, interval: int, where: object) -> Monthly:
    """Divide `rates` by the share of women who had no birth, at the `earlier` rates, lately."""
    births = np.cumsum(-np.expm1(-earlier), axis=-1)
    months = rates.shape[-1]
    before = np.concatenate([np.zeros((*births.shape[:-1], interval + 1)), births], axis=-1)
    at_risk = 1 - (before[..., interval : interval + months] - before[..., :months])
    if (too_high := np.argwhere((at_risk <= 0) & (rates > 0))).size:
        age = too_high[0, -1] // 12
        cause = f"birth rates near age {age} are too high for births {interval} months apart"
        remedy = "Check that they are per woman, not per 1,000, and their unit of time"
        raise InputError(where, cause, remedy)
    return np.divide(rates, at_risk, out=np.zeros_like(rates), where=rates > 0)


def raised_by_parity(rates: list[Monthly], interval: int, where: object) -> list[Monthly]:
    """Raise rates for parities 0, 1, ... With several, one more serves all higher parities."""
    if len(rates) == 1:
        return [raised(rates[0], rates[0], interval, where)]
    pairs = zip([*rates[1:], rates[-1]], rates, strict=True)
    return [rates[0], *(raised(own, below, interval, where) for own, below in pairs)]


def compensated(grid: Grid, interval: float, where: str) -> Grid:
    """A grid of birth rates by age, in monthly bands, raised for an interval in days."""
    months, bounds = interval / MONTH, grid.edges / MONTH
    off_month = np.abs(np.append(bounds, months) % 1 - 0.5) < 0.5 - 1e-6
    if off_month[-1]:
        cause = f"making up for `min_interval` needs whole months, and it is {months:.4g}"
        raise InputError(where, cause, f"Give min_interval=months({round(months)})")
    if (grid.clocks != AGE).any() or grid.edges.size == 1 or off_month.any():
        cause = "making up for `min_interval` needs rates by age, in bands of whole months"
        remedy = f"Give such rates, with the ages in a column named 'age'. {UNCOMPENSATED}"
        raise InputError(where, cause, remedy)
    ages = np.arange(round(bounds[-1]) + 1)
    monthly = grid.hazards[..., np.searchsorted(bounds, ages + SLACK, "right") - 1] * MONTH
    grid = replace(grid, edges=ages * MONTH)
    if "parity" not in grid.axes:
        return replace(grid, hazards=raised(monthly, monthly, round(months), where) / MONTH)
    axis = list(grid.axes).index("parity")
    parities = raised_by_parity(list(np.moveaxis(monthly, axis, 0)), round(months), where)
    hazards = np.stack(parities, axis)
    axes = {**grid.axes, "parity": tuple(range(len(parities)))}
    clocks = np.full(hazards.shape[:-2], AGE, np.int32)
    return replace(grid, axes=axes, clocks=clocks, hazards=hazards / MONTH)
