"""The textbook graphs. Each period is given as in `Transition`."""

from __future__ import annotations

from jaxsim.epidemic._diseases.disease import DEFAULT, Disease
from jaxsim.epidemic._diseases.transition import Dwell, Transition


class SIR(Disease):
    """A disease with the states susceptible (S), infectious (I) and recovered (R).

    Immunity lasts for life. See `Disease` for the columns and outputs.

    Args:
        recovery: the infectious period: a `Rate`, a fixed duration such as `days(5)`, or a
            distribution such as `Gamma`. See `after` in `Transition`.
        name: the disease's name, as for `Disease`. By default "state".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> flu = ep.SIR(recovery=js.Rate(0.2, per="day"))
    """

    def __init__(self, recovery: Dwell, *, name: str = DEFAULT) -> None:
        recovers = Transition("I", "R", recovery)
        super().__init__(recovers, infection={"S": "I"}, infectious="I", name=name)


class SEIR(Disease):
    """A disease with the states susceptible (S), exposed (E), infectious (I) and recovered (R).

    The exposed are infected but not yet infectious. Immunity lasts for life. See `Disease` for the
    columns and outputs.

    Args:
        onset: the latent period, from infection to becoming infectious: a `Rate`, a fixed duration
            such as `days(8)`, or a distribution such as `Gamma`. See `after` in `Transition`.
        recovery: the infectious period, in any of the same forms.
        name: the disease's name, as for `Disease`. By default "state".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> measles = ep.SEIR(onset=js.Gamma(4, js.days(8)), recovery=js.days(5))
    """

    def __init__(self, onset: Dwell, recovery: Dwell, *, name: str = DEFAULT) -> None:
        steps = Transition("E", "I", onset), Transition("I", "R", recovery)
        super().__init__(*steps, infection={"S": "E"}, infectious="I", name=name)


class SIRS(Disease):
    """A disease with the states susceptible (S), infectious (I) and recovered (R), in which the
    recovered lose their immunity and become susceptible again.

    See `Disease` for the columns and outputs.

    Args:
        recovery: the infectious period: a `Rate`, a fixed duration such as `days(5)`, or a
            distribution such as `Gamma`. See `after` in `Transition`.
        waning: the duration of immunity, in any of the same forms.
        name: the disease's name, as for `Disease`. By default "state".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> cold = ep.SIRS(recovery=js.days(5), waning=js.Rate(1, per="year"))
    """

    def __init__(self, recovery: Dwell, waning: Dwell, *, name: str = DEFAULT) -> None:
        steps = Transition("I", "R", recovery), Transition("R", "S", waning)
        super().__init__(*steps, infection={"S": "I"}, infectious="I", name=name)
