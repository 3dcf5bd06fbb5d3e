"""What sets apart the events of scenarios that are not paired."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxsim.core import Component, Model
from jaxsim.kit import Extension
from jaxsim.ncd._part import DRIVER


class OwnLuck(Extension):
    """In a scenario, it gives onsets and deaths the random numbers of this `place` among them.

    It only sets a number of the `Lifecourse` and is gone, so the scenarios still share a step.
    """

    def __init__(self, place: int) -> None:
        self._place = np.uint32(place)

    def revise_model(self, model: Model) -> Sequence[Component]:
        others = (part for part in model.components if part is not self)
        return [part.replace(_luck=self._place) if part.name == DRIVER else part for part in others]
