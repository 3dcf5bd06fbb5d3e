"""Travel between places, from their sizes and the distances between them."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.epidemic._routes.matrices import as_matrix, in_label_order
from jaxsim.io.files import read_table
from jaxsim.kit import Made
from jaxsim.kit.inputs import Frame, Values, number, real_array, refuse_repeats

if TYPE_CHECKING:
    import pandas as pd

Matrix = NDArray[np.float64]
_EARTH = 6371.0  # km, its mean radius
_MOST_PLACES = 5000
_COLUMNS = (
    "Give the columns `region` and `population`, and `x` and `y` or `latitude` and `longitude`"
)


class _BetweenPlaces(Made):
    def _read(self, places: Any, distances: Any, away: float) -> tuple[Matrix, Matrix]:
        """[places] their populations, and [places, places] their distances."""
        import pandas as pd

        kind = type(self).__name__
        self._away, where = number(away, f"{kind}(away=)", 0, 1), f"{kind}(places=)"
        if isinstance(places, str | os.PathLike):
            places = (table := read_table(places)).frame
            self.source_files = [table.path]
        try:
            frame = pd.DataFrame(places)
        except (TypeError, ValueError):
            raise InputError(where, "it is not a table", _COLUMNS) from None
        frame = frame.rename(columns=lambda name: str(name).strip().lower())
        if "population" not in frame:
            raise InputError(where, "it has no column `population`", _COLUMNS)
        if not 1 < len(frame) <= _MOST_PLACES:
            raise InputError(where, f"it has {len(frame):,} rows", f"Give 2 to {_MOST_PLACES:,}")
        texts = [name for name in frame if frame[name].dtype.kind not in "iuf"]
        named_by = "region" if "region" in frame else texts[0] if len(texts) == 1 else None
        if named_by is None and isinstance(frame.index, pd.RangeIndex):
            raise InputError(where, "it is unclear which column names the places", _COLUMNS)
        self._labels = [str(label) for label in (frame[named_by] if named_by else frame.index)]
        refuse_repeats(self._labels, where)
        sizes = real_array(frame["population"], f"{where}, population")
        self._refuse(~((sizes > 0) & (sizes < np.inf)), where, "its population is not above 0")
        if distances is None:
            apart = self._between(frame, where)
        else:
            where = f"{kind}(distances=)"
            labels, matrix = as_matrix(distances, where)
            apart = in_label_order(matrix, labels, "region", self._labels, where)
        apart = np.where(np.eye(sizes.size), np.inf, apart)
        self._refuse((apart == 0).any(1), where, "it is at no distance from another")
        return sizes, apart

    def _refuse(self, wrong: NDArray[np.bool_], where: str, cause: str) -> None:
        if wrong.any():
            place = f"{where} at '{self._labels[wrong.argmax()]}'"
            raise InputError(place, cause, "Correct it, or merge it with another place")

    def _between(self, frame: pd.DataFrame, where: str) -> Matrix:
        """In the unit of `x` and `y`, or in km along the globe."""
        pairs = [("x", "y"), ("latitude", "longitude")]
        if len(found := [pair for pair in pairs if set(pair) <= set(frame)]) != 1:
            cause = "it is unclear where the places are"
            raise InputError(where, cause, f"{_COLUMNS}; or give `distances`")
        one, other = (real_array(frame[name], f"{where}, {name}") for name in found[0])
        self._refuse(~np.isfinite(one + other), where, "its position is missing")
        if found[0] == ("x", "y"):
            return np.hypot(one[:, None] - one, other[:, None] - other)
        self._refuse(abs(one) > 90, where, "its latitude is not from -90 to 90")
        north, east = np.radians(one), np.radians(other)
        along, across = (np.sin((each[:, None] - each) / 2) ** 2 for each in (north, east))
        haversine = along + np.outer(np.cos(north), np.cos(north)) * across
        return 2 * _EARTH * np.arcsin(np.sqrt(np.minimum(haversine, 1)))

    @property
    def shares(self) -> pd.DataFrame:
        """The travel matrix, whose rows add up to 1.

        Row a, column b is the share of their contacts that the residents of a have in b.
        """
        import pandas as pd

        elsewhere = self._away * self._pull / self._pull.sum(1, keepdims=True)
        labels = pd.Index(self._labels, name="region")
        return pd.DataFrame(elsewhere + (1 - self._away) * np.eye(len(labels)), labels, labels)

    _pull: Matrix  # [from, to] to which the trips from each place are in proportion


class Gravity(_BetweenPlaces):
    """A travel matrix for `InRegions`, from the gravity model.

    Trips from a place are divided among the other places in proportion to
    `population ** size_power / distance ** distance_power`.

    Args:
        places: a table or its file, with a row for each of 2 to 5,000 places. Its columns are
            `region`, `population`, and either `x` and `y` or `latitude` and `longitude` in degrees.
        away: the share of each person's contacts that are outside their own place, from 0 to 1.
        size_power: the exponent of the destination's population. By default 1.
        distance_power: the exponent of the distance. By default 2.
        distances: a matrix of the distances between places, in any unit. By default they are worked
            out from the positions.

    >>> from jaxsim import epidemic as ep
    >>> towns = {"region": ["a", "b", "c"], "population": [1, 1, 8], "x": [0, 1, 2], "y": [0] * 3}
    >>> ep.Gravity(towns, away=0.3).shares.loc["a"].round(2).tolist()
    [0.7, 0.1, 0.2]
    """

    def __init__(
        self,
        places: Frame | str | os.PathLike[str],
        away: float,
        *,
        size_power: float = 1.0,
        distance_power: float = 2.0,
        distances: Values | None = None,
    ) -> None:
        sizes, apart = self._read(places, distances, away)
        attracts = (sizes / sizes.max()) ** number(size_power, "Gravity(size_power=)", 0, 10)
        nearness = apart.min(1, keepdims=True) / apart
        power = number(distance_power, "Gravity(distance_power=)", 0, 10)
        self._pull = np.where(nearness > 0, attracts * nearness**power, 0)


class Radiation(_BetweenPlaces):
    """A travel matrix for `InRegions`, from the radiation model.

    Trips from a place of m people go to a place of n people in proportion to
    `m n / ((m + s) (m + n + s))`, where s is the population of the other places that are nearer.
    Places that are equally far away count as one, and share its trips in proportion to their
    populations.

    Args:
        places, away, distances: as for `Gravity`.

    >>> from jaxsim import epidemic as ep
    >>> towns = {"region": ["a", "b", "c"], "population": [1, 1, 8], "x": [0, 1, 2], "y": [0] * 3}
    >>> ep.Radiation(towns, away=0.3).shares.loc["a"].round(2).tolist()
    [0.7, 0.17, 0.13]
    """

    def __init__(
        self,
        places: Frame | str | os.PathLike[str],
        away: float,
        *,
        distances: Values | None = None,
    ) -> None:
        sizes, apart = self._read(places, distances, away)
        self._pull = np.zeros_like(apart)
        for home, own in enumerate(apart):
            ring = np.unique(own, return_inverse=True)[1]
            within = np.append(0, np.cumsum(np.bincount(ring, sizes))) + sizes[home]
            self._pull[home] = (own < np.inf) * sizes / (within[ring] * within[ring + 1])
