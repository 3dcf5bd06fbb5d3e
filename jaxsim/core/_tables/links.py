"""The people that a link points to, whether they are alive or not."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxsim.core._tables.table import Rows


class LinkedRows(Rows):
    """The living as they are now, and the dead as they were on leaving. `index` holds slots, so
    it is 0 for the dead as well as for nobody."""

    __slots__ = ("_archived",)

    def __init__(self, living: Rows, archived: Rows) -> None:
        super().__init__(living._table, living.index, living._blocks)
        self._archived = archived

    def _stored(self, name: str) -> Array:
        now = super()._stored(name)
        if name != "_id" and name not in self._archived:
            return now
        then = self._archived.index if name == "_id" else self._archived[name]
        return jnp.where(self._rows > 0, now, then)

    @property
    def _exists(self) -> Array:
        return (self.index > 0) | (self._archived.index > 0)

    def only(self, kept: Array) -> Rows:
        rows = super().only(kept)
        assert isinstance(rows, LinkedRows)
        rows._archived = self._archived.only(kept)
        return rows
