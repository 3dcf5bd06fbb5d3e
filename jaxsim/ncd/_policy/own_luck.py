"""What sets apart the events of scenarios that are not paired."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxsim.kit import Extension


class OwnLuck(Extension):
    """In a scenario, it gives onsets and deaths the random numbers of this `place` among them."""

    independent = True

    def __init__(self, place: int) -> None:
        self.name, self._place, self._on = "own luck", np.uint32(place), np.True_

    def _behind_switch(self, scenario: str, position: int, on: bool) -> OwnLuck:
        """As for an intervention, so that the scenarios still share one compiled step."""
        return self.replace(name=f"{scenario} {position:03d}", _on=np.array(on))

    @property
    def key(self) -> Any:
        """What is mixed into the seed: 0 when it is switched off."""
        return self._place * self._on
