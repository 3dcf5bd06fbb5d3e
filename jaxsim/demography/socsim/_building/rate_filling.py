"""From a segment's rate blocks to a monthly hazard for every cell, in SOCSIM's filling order."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from jaxsim.demography._birth_spacing import raised_by_parity
from jaxsim.demography._shared.columns import COHABITING, MARRIED, MAX_MONTHS, SINGLE, STATUSES
from jaxsim.demography.socsim._reading.settings import MAX_PARITY, RateBlock, Segment

KINDS = ("birth", "death", "marriage", "divorce", "transit")
_UNSET = -1


@dataclass(frozen=True)
class Filled:
    """One kind of event in one segment.

    Attributes:
        curves: [curves, months of the clock] hazards per month. The last month stands for all
            later ones.
        curve: [group, sex, status, parity or destination] each cell's row of `curves`.
        by_duration: whether each cell's clock is a duration.
        factor: each cell's multiplier.
        written: the cells that have rates of their own, as group, sex, status and the last axis.
        source: each cell's place in `written`, or -1 if it has no rates.
        periods: their first months. With them, the last axis of `curve` is the period.
    """

    curves: NDArray[np.float64]
    curve: NDArray[np.int32]
    by_duration: NDArray[np.bool_]
    factor: NDArray[np.float64]
    written: tuple[tuple[int, ...], ...]
    source: NDArray[np.int32]
    periods: NDArray[np.float64] | None = None

    @property
    def at_risk(self) -> NDArray[np.bool_]:
        """Whether each cell's hazard is ever above 0."""
        return np.take(self.curves.any(axis=1), self.curve) & (self.factor > 0)


def by_month(bounds: list[int], values: list[float], after: float) -> NDArray[np.float64]:
    """A block's value in each month of its clock."""
    return np.repeat([*values, after], np.diff([0, *bounds, MAX_MONTHS + 1]))


def fill(segment: Segment, kind: str, groups: int) -> Filled:
    """Every cell of births, deaths, marriages, divorces or transits."""
    depth = {"birth": MAX_PARITY + 1, "transit": groups}.get(kind, 1)
    curve = np.full((groups, 2, len(STATUSES), depth), _UNSET, np.int32)
    by_duration, factor = np.full(curve.shape, kind == "divorce"), np.ones(curve.shape)

    def place(cell: tuple[int, ...]) -> tuple[int, ...]:
        return cell[0] - 1, cell[1], cell[2], cell[3] - (kind == "transit")

    # Curve 0 is no hazard at all, though even then life ends.
    zero = by_month([MAX_MONTHS - 1], [0.0], np.inf if kind == "death" else 0.0)
    curves = {zero.tobytes(): (0, zero)}
    written, origin = _written(segment, kind), curve.copy()
    if kind == "death":  # these get their curves for each seed
        written |= {(*who, s, 0): zero for who in segment.lee_carter for s in range(len(STATUSES))}
    for index, (cell, hazards) in enumerate(written.items()):
        origin[place(cell)] = index
        curve[place(cell)] = curves.setdefault(hazards.tobytes(), (len(curves), hazards))[0]
    for named in segment.by_duration:
        if named[0] == kind and max(named[1], named[4]) <= groups:
            by_duration[place(named[1:])] = True
    for (event, group, sex, status, _), value in segment.factors.items():
        if event == kind and group <= groups:
            factor[group - 1, sex, status] = value

    def copy(target: tuple[int, ...], source: tuple[int, ...]) -> None:
        missing = curve[target] == _UNSET
        by_duration[target] |= missing & by_duration[source]
        curve[target] = np.where(missing, curve[source], curve[target])
        origin[target] = np.where(missing, origin[source], origin[target])

    if kind != "transit":
        zeroed = {"birth": [MARRIED], "marriage": [MARRIED, COHABITING], "divorce": [MARRIED]}
        first = curve[0, :, :, 0]
        for status in (SINGLE, *zeroed.get(kind, [])):
            first[:, status] = np.maximum(first[:, status], 0)
        for sex, status in product(range(2), range(1, len(STATUSES))):
            copy((0, sex, status, 0), (0, sex, status - 1, 0))
        for sex, status, parity in product(range(2), range(len(STATUSES)), range(1, depth)):
            copy((0, sex, status, parity), (0, sex, status, parity - 1))
        for group in range(1, groups):
            copy((group,), (group - 1,))
    stacked = np.stack([hazards for _, hazards in curves.values()])
    return Filled(stacked, np.maximum(curve, 0), by_duration, factor, tuple(written), origin)


def _written(segment: Segment, kind: str) -> dict[tuple[int, ...], NDArray[np.float64]]:
    blocks = {cell[1:]: block for cell, block in segment.blocks.items() if cell[0] == kind}
    if kind == "birth":
        return _births(blocks, segment.settings.bint)
    hazards: dict[tuple[int, ...], NDArray[np.float64]] = {}
    for (group, sex, status, extra), block in blocks.items():
        monthly = by_month(block.bounds, block.values, 1.0 if kind == "death" else 0.0)
        if kind == "transit" and extra == group and monthly.any():
            raise block.header.error("the move is to its own group", "Name another destination")
        with np.errstate(divide="ignore"):
            hazards[group, sex, status, extra] = np.abs(np.log1p(-monthly))
    return hazards


def _births(
    blocks: dict[tuple[int, int, int, int], RateBlock], interval: int
) -> dict[tuple[int, ...], NDArray[np.float64]]:
    hazards: dict[tuple[int, ...], NDArray[np.float64]] = {}
    for (*women, parity), block in blocks.items():
        if parity and (*women, parity - 1) not in blocks:
            cause = f"parity {parity} is given for this group and status, but not {parity - 1}"
            raise block.header.error(cause, f"Add a block for parity {parity - 1}")
    for (*women, parity), block in blocks.items():
        if parity == 0:
            own = [b for cell, b in sorted(blocks.items()) if list(cell[:3]) == women]
            given = [by_month(b.bounds, b.values, 0.0) for b in own]
            raised = raised_by_parity(given, interval, block.header.place)[: MAX_PARITY + 1]
            hazards |= {(*women, p): rates for p, rates in enumerate(raised)}
    return hazards
