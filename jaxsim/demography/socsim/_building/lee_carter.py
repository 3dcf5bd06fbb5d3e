"""Death rates that follow a Lee-Carter model: yearly q = exp(a + b k + epsilon)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Draws
from jaxsim.demography._shared.columns import MAX_MONTHS
from jaxsim.demography.socsim._building.rate_filling import Filled, by_month
from jaxsim.demography.socsim._reading.settings import SEXES, LeeCarter, Segment
from jaxsim.kit.rates import hashed

Reals = NDArray[np.float64]
_MAX_TABLES = 40_000  # of up to 2,400 bands each


class Paths:
    """The values of k in each year of each segment, for one seed.

    With no seed nothing is random, which is enough to check the files.
    """

    def __init__(self, segments: Sequence[Segment], first_month: int, seed: int | None) -> None:
        self._segments = segments
        self._firsts = first_month + np.cumsum([0, *(s.duration for s in segments)])
        keys = [(n, *who) for n, segment in enumerate(segments) for who in segment.lee_carter]
        self._years = max((-(-segments[key[0]].duration // 12) for key in keys), default=0) or 1
        # Tables of epsilon can change in another month of the year than k does.
        self._periods = self._years * (1 + any(s.epsilon_start for s in segments))
        most = len(segments) * max(len(s.lee_carter) for s in segments) * self._periods
        if most > _MAX_TABLES:
            cause = f"Lee-Carter rates would need {most:,} life tables, over {_MAX_TABLES:,}"
            header = segments[keys[0][0]].lee_carter[keys[0][1:]].header
            raise header.error(cause, "Use fewer years or groups, or segments of equal length")
        shocks, self._luck = np.zeros((len(keys), self._years)), np.zeros(len(segments))
        if keys and seed is not None:
            run = hashed(f"seed {seed} from {first_month}")
            years, numbers = np.arange(self._years), np.arange(len(segments))
            with jax.enable_x64(True):
                drawn = _drawn(run, np.array(keys), years, numbers)
            shocks, self._luck = map(np.asarray, drawn)
        self._k = {
            key: _path(segments[key[0]].lee_carter[key[1:]], own)
            for key, own in zip(keys, shocks, strict=True)
        }

    def described(self) -> list[str]:
        """A line for each path."""
        return [
            f"k by year, segment {n + 1}, group {group} {SEXES[sex]}: "
            + " ".join(f"{k:.6g}" for k in path[: -(-self._segments[n].duration // 12)])
            for (n, group, sex), path in self._k.items()
        ]

    def applied(self, filled: list[Filled]) -> list[Filled]:
        """Each segment's deaths, with a curve for each period where Lee-Carter rates hold."""
        return [self._applied(n, own) for n, own in enumerate(filled)] if self._k else filled

    def _applied(self, number: int, filled: Filled) -> Filled:
        segment = self._segments[number]
        months, table = np.arange(self._years * 12 if segment.lee_carter else 1), np.zeros(1, int)
        if segment.epsilon_start:
            cycle, fixed = 12 * (max(key[2] for key in segment.epsilons) + 1), segment.epsilon_start
            start = int(self._luck[number] * cycle) if fixed[0] is None else fixed[0]
            table = (start + months) % cycle // 12
        table = np.broadcast_to(table, months.shape)
        firsts = np.flatnonzero((months % 12 == 0) | (table != np.roll(table, 1)))
        padded = np.pad(firsts, (0, self._periods - firsts.size), "edge")
        curves, curve = [filled.curves], np.repeat(filled.curve, self._periods, axis=-1)
        for who, own in segment.lee_carter.items():
            a, b = (own.tables[name] for name in ("lc_ax", "lc_bx"))
            log_q = by_month(b.bounds, b.values, 0.0) * self._k[(number, *who)][padded // 12, None]
            log_q += by_month(a.bounds, a.values, 0.0) + _epsilons(segment, *who, table[padded])
            log_q[:, min(a.bounds[-1], MAX_MONTHS - 1) :] = 0
            users = [k for k, cell in enumerate(filled.written) if cell[:2] == who]
            first = sum(map(len, curves))
            curve[np.isin(filled.source[..., 0], users)] = first + np.arange(self._periods)
            with np.errstate(divide="ignore"):
                curves.append(np.abs(np.log1p(-np.exp(np.minimum(log_q, 0)))) / 12)
        periods = np.full(self._periods, np.inf)
        periods[: firsts.size] = self._firsts[number] + firsts
        return replace(filled, curves=np.concatenate(curves), curve=curve, periods=periods)


@jax.jit
def _drawn(run: Any, keys: Any, years: Any, segments: Any) -> tuple[Any, Any]:
    """[paths, years] normal shocks, and [segments] uniform numbers."""
    walks = Draws(run, "lee-carter", (keys[:, 0], 2 * keys[:, 1] + keys[:, 2]), 0)
    starts = Draws(run, "lee-carter epsilon", (segments, 0 * segments), 0)
    return walks.normal(years[:, None]).T, starts.uniform()


def _path(own: LeeCarter, shocks: Reals) -> Reals:
    if listed := own.tables.get("lc_k_start_list"):
        given = np.array(listed.values[listed.bounds.index(own.first_year or 0) :])
        drift = (given[-1] - given[0]) / (given.size - 1)
        return np.append(given, given[-1] + drift * np.arange(1, shocks.size))[: shocks.size]
    steps = own.walk["lc_k_mean"] + own.walk["lc_k_std_dev"] * shocks[1:]
    return own.walk["lc_k_val"] + np.append(0, np.cumsum(steps))


def _epsilons(segment: Segment, group: int, sex: int, tables: NDArray[Any]) -> Reals | float:
    """[periods, months of age], from the nearest group at or below this one that has any."""
    owners = [g for g, s, _ in segment.epsilons if s == sex and g <= group]
    if not (segment.epsilon_start and owners):
        return 0.0
    blocks = (segment.epsilons[max(owners), sex, int(table)] for table in tables)
    return np.stack([by_month(block.bounds, block.values, 0.0) for block in blocks])
