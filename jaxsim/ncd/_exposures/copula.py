"""Each person's lasting place in the distribution of each risk factor."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core import Column, InputError, Model
from jaxsim.kit import Node
from jaxsim.kit.inputs import did_you_mean, number
from jaxsim.ncd._part import YearlyPart, own_column
from jaxsim.ncd._tables.compiled import singles, tables_in
from jaxsim.ncd._tables.float32 import normal32
from jaxsim.ncd._tables.lives import Lives


def normal_correlation(of_ranks: Any) -> Any:
    """The correlation of two normal scores whose ranks have this one."""
    return 2 * np.sin(np.pi * np.asarray(of_ranks) / 6)


class Rank(Node):
    """An autoregressive normal score, so that ranks stay uniform however long they walk."""

    static = ("name", "_walks", "_lasts")

    def __init__(self, name: str, persistence: float = 1.0, lasting: float = 0.0) -> None:
        self.name, where = name, f"risk factor '{name}'"
        self._walks = number(persistence, f"{where}, persistence", 0, 1) < 1
        self._lasts = number(lasting, f"{where}, lasting", 0, 1) > 0 and self._walks
        kept = float(normal_correlation(persistence))
        self._step = singles([kept, math.sqrt(max(1 - kept**2, 0))])
        self._parts = singles(np.sqrt([lasting, 1 - lasting]))

    @property
    def column(self) -> Column:
        return own_column(f"_rank.{self.name}")

    @property
    def steadiness(self) -> tuple[float, ...]:
        return (not self._walks, float(self._parts[0]), float(self._step[0]))

    def advanced(self, lives: Lives) -> Array:
        """This year's score, independent of the other ranks'."""
        name = self.column.name
        if self._walks:
            shock = normal32(lives.draws(name))
            walked = self._step[0] * lives[name] + self._step[1] * shock
            lives._set(name, jnp.where(lives.first, shock, walked))
        elif lives.first is not False:
            lives._set(name, normal32(lives.draws(name, for_life=True)))
        if not self._lasts:
            return lives[name]
        own = normal32(lives.draws(name, for_life=True))
        return self._parts[0] * own + self._parts[1] * lives[name]


class Factor(YearlyPart):
    """What is worked out for everyone each year, ahead of the diseases."""

    _runs_in = True
    _ranks: Sequence[Rank] = ()

    def columns(self) -> Sequence[Column]:
        return [*self._shown(), *(rank.column for rank in self._ranks)]

    def _shown(self) -> Sequence[Column]:
        """Its columns that outputs sum: by default one of numbers, under its name."""
        return [own_column(self.name)]

    def _changeable(self) -> Sequence[str]:
        """The columns that it hands to policies."""
        return [column.name for column in self._shown()]

    def _may_trend(self) -> bool:
        """Whether holding it at a year could change it."""
        return any(table.has("year") or table.has("born") for table in tables_in(vars(self)))

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        """Hand this year's values to `put(name, values)`, which lets policies change them."""
        raise NotImplementedError


class Copula(YearlyPart):
    """Correlates the ranks of risk factors, by a Gaussian copula that holds in every year.

    A rank is a person's place in the factor's own distribution, given their age, sex and any
    factors that it depends on. The copula does not change those distributions.

    Args:
        correlations: a square DataFrame with the factors' names on both sides, or a dict of pairs,
            in which those left out are uncorrelated. `Smoking` has the ranks `smoking` and
            `smoking_former`.
        of: "ranks", the default, if they are Spearman's correlations; or "scores" if they are
            Pearson's correlations of the normal scores.

    >>> from jaxsim import ncd
    >>> copula = ncd.Copula({"bmi": {"sbp": 0.2, "smoking": -0.1}})
    """

    static = ("_names", "_order")

    def __init__(
        self,
        correlations: pd.DataFrame | Mapping[str, Mapping[str, float]],
        *,
        of: Literal["ranks", "scores"] = "ranks",
    ) -> None:
        if of not in ("ranks", "scores"):
            raise InputError("Copula(of=)", f"it is {of!r}", "Use ranks or scores")
        self.name = "copula"
        self._names, matrix = _square(correlations)
        self._matrix = normal_correlation(matrix) if of == "ranks" else matrix
        np.fill_diagonal(self._matrix, 1)
        if np.linalg.eigvalsh(self._matrix)[0] < 1e-8:
            cause = "no variables can have all of these correlations at once"
            raise InputError("Copula", cause, "Weaken the strongest, or check their signs")
        self._order: tuple[str, ...] = ()
        self._mixing = self._matrix

    def bind_to(self, model: Model) -> Copula:
        ranks = {rank.name: rank for part in model.components_of(Factor) for rank in part._ranks}
        if unknown := [name for name in self._names if name not in ranks]:
            remedy = did_you_mean(unknown[0], ranks, "Add that risk factor, or leave it out here")
            raise InputError("Copula", f"no risk factor has a rank '{unknown[0]}'", remedy)
        # The steadiest come first, so that no rank inherits a quicker one's walk.
        order = sorted(self._names, key=lambda name: ranks[name].steadiness, reverse=True)
        places = [self._names.index(name) for name in order]
        mixing = np.linalg.cholesky(self._matrix[np.ix_(places, places)])
        return self.replace(_order=tuple(order), _mixing=mixing.astype(np.float32))

    def _mixed(self, scores: Mapping[str, Array]) -> dict[str, Array]:
        stacked = jnp.stack([scores[name] for name in self._order])
        mixed = lax.optimization_barrier(jnp.matmul(self._mixing, stacked, precision="highest"))
        return {**scores, **dict(zip(self._order, mixed, strict=True))}


def _square(given: Any) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    try:
        if isinstance(given, Mapping):
            frame = pd.DataFrame(dict(given), dtype=float)
            names = list(dict.fromkeys([*frame.columns, *frame.index]))
            frame = frame.reindex(index=names, columns=names)
            frame = frame.fillna(frame.T).fillna(pd.DataFrame(np.eye(len(names)), names, names))
        else:
            frame = given.set_index(given.columns[0]) if given.shape[1] > len(given) else given
            frame = frame.loc[list(frame.columns)] if len(frame) == frame.shape[1] else frame
        matrix = frame.to_numpy(np.float64, copy=True)
    except (AttributeError, KeyError, TypeError, ValueError):
        matrix = np.zeros((0, 1))
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        remedy = "Give numbers, with the same names for the rows and the columns"
        raise InputError("Copula", "it is not a square table of correlations", remedy)
    labels = tuple(map(str, frame.columns))
    good = (abs(matrix) <= 1) & (abs(matrix - matrix.T) < 1e-6)
    if (wrong := ~good | np.diag(abs(np.diag(matrix) - 1) > 1e-6)).any():
        i, j = np.argwhere(wrong)[0]
        remedy = "Give values from -1 to 1, alike on both sides of a diagonal of 1"
        raise InputError(f"Copula at {labels[i]}, {labels[j]}", f"it is {matrix[i, j]:g}", remedy)
    return labels, matrix
