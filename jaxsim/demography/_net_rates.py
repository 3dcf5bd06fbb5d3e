"""Death rates without the causes that other components account for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.rates import AGE, Grid, as_grid
from jaxsim.kit.tables import AnyRate
from jaxsim.kit.time import YEAR

_WHERE = "Mortality(net_of=)"
_ROUNDING = 1e-12


def net(whole: Any, causes: Sequence[AnyRate]) -> Grid:
    """A table's hazards less those of some causes, on the bands and periods of them all."""
    parts = [as_grid(cause, _WHERE) for cause in causes]
    if not isinstance(whole, Grid) or any((grid.clocks != AGE).any() for grid in (whole, *parts)):
        raise InputError(_WHERE, "it needs tables by age", "Give each as a Rate with an `age` axis")
    edges = np.unique(np.concatenate([grid.edges for grid in (whole, *parts)]))
    periods = whole.periods
    for own in (part.periods for part in parts if part.periods is not None):
        both = own if periods is None else np.union1d(periods, own)
        periods = both[both >= max(own[0], -np.inf if periods is None else periods[0])]
    total = _laid_out(whole, whole, periods, edges)
    left = total - sum(_laid_out(part, whole, periods, edges) for part in parts)
    if (excess := np.argwhere(~(left >= -_ROUNDING * total))).size:
        cause = f"from age {edges[excess[0, -1]] / YEAR:g} the causes take more than all deaths"
        raise InputError(_WHERE, cause, "Check that their rates are per person, not per 100,000")
    hazards = np.maximum(left, 0)
    dated = any(grid.dated for grid in (whole, *parts))
    return replace(whole, periods=periods, edges=edges, hazards=hazards, dated=dated)


def _laid_out(grid: Grid, whole: Grid, periods: Any, edges: Any) -> NDArray[np.float64]:
    """[*axes, periods, bands] with the axes of `whole`, of length 1 where the grid lacks one."""
    for name, labels in grid.axes.items():
        if whole.axes.get(name) != labels:
            cause = f"the rates of all causes do not have the same axis '{name}'"
            raise InputError(_WHERE, cause, "Give them that axis, with the same labels")
    hazards = grid.hazards[..., np.searchsorted(grid.edges, edges, "right") - 1]
    if periods is not None:
        starts = [-np.inf] if grid.periods is None else grid.periods
        hazards = hazards[..., np.searchsorted(starts, periods, "right") - 1, :]
    order = [list(grid.axes).index(name) for name in whole.axes if name in grid.axes]
    shape = [len(grid.axes.get(name, [None])) for name in whole.axes]
    return hazards.transpose(*order, -2, -1).reshape(*shape, *hazards.shape[-2:])
