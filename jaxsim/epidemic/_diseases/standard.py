"""The textbook graphs. Each period is given as in `Transition`."""

from __future__ import annotations

from jaxsim.epidemic._diseases.disease import DEFAULT, Disease
from jaxsim.epidemic._diseases.transition import Dwell, Transition


class SIR(Disease):
    """Susceptible, infectious, recovered for good."""

    def __init__(self, recovery: Dwell, *, name: str = DEFAULT) -> None:
        recovers = Transition("I", "R", recovery)
        super().__init__(recovers, infection={"S": "I"}, infectious="I", name=name)


class SEIR(Disease):
    """As `SIR`, with a latent state E that ends at `onset`."""

    def __init__(self, onset: Dwell, recovery: Dwell, *, name: str = DEFAULT) -> None:
        steps = Transition("E", "I", onset), Transition("I", "R", recovery)
        super().__init__(*steps, infection={"S": "E"}, infectious="I", name=name)


class SIRS(Disease):
    """As `SIR`, with immunity that ends at `waning`."""

    def __init__(self, recovery: Dwell, waning: Dwell, *, name: str = DEFAULT) -> None:
        steps = Transition("I", "R", recovery), Transition("R", "S", waning)
        super().__init__(*steps, infection={"S": "I"}, infectious="I", name=name)
