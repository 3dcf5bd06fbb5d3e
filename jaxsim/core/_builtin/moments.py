"""Points in time, as users give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import Date, Duration, in_days, number, unit_days
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._model.outlook import Outlook

When = Duration | Date


class Moments(Node):
    """Points in time, each counted from the run's start or given as a date."""

    def __init__(self, moments: When | Sequence[When], where: str) -> None:
        given = [moments] if isinstance(moments, Mapping) else listed(moments)
        for moment in given or [moments]:
            if isinstance(moment, Threshold):
                remedy = "Only a Policy waits for a Threshold. A service can run `during` one"
                raise InputError(where, "a Threshold is not a moment", remedy)
            if not isinstance(moment, When):
                remedy = "Write days(n) for n days after the start, or Date(x) in the model's unit"
                raise InputError(where, f"{moment!r} is not a moment", remedy)
        self.dated = np.array([isinstance(moment, Date) for moment in given])
        self.values = np.array(
            [
                number(m.date, where) if isinstance(m, Date) else in_days(m, where, least=0)
                for m in given
            ]
        )

    def days(self, start: Any, unit: str) -> Array:
        """[moments] the dates, in days."""
        return jnp.where(self.dated, self.values * unit_days(unit, "unit"), start + self.values)

    def within(self, run: Outlook) -> NDArray[np.float64]:
        """As `days`, on the host."""
        dates = self.values * unit_days(run.unit, "unit")
        return np.where(self.dated, dates, run.start + self.values)
