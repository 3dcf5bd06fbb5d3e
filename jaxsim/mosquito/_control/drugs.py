"""Antimalarial drugs."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsim.core import Duration, Exponential, Hazard, InputError, Probability, Rate, Weibull
from jaxsim.kit import Node
from jaxsim.kit.inputs import did_you_mean, folded, number
from jaxsim.kit.rates import Fixed
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import PersonalChance

# Efficacy, infectiousness, and the shape and scale in days of a Weibull time of protection. They
# are malariasimulation 3.0.0's, which has the first two from Okell et al. (2014).
_PUBLISHED = {
    "AL": (0.95, 0.05094, 11.3, 10.6),
    "DHA-PQ": (0.95, 0.09434, 4.4, 28.1),
    "SP-AQ": (0.9, 0.32, 4.3, 38.1),
}


class Drug(Node):
    """An antimalarial drug for `Falciparum`, which clears an infection and then protects for a
    time.

    Wherever a drug is asked for, you can instead name a published one: "AL"
    (artemether-lumefantrine), "DHA-PQ" (dihydroartemisinin-piperaquine) or "SP-AQ"
    (sulfadoxine-pyrimethamine with amodiaquine).

    Args:
        efficacy: the probability that a dose works. It can vary by stratum, the calendar, age and
            people's columns. A dose that fails does nothing.
        protection: the time after a dose in which no bite infects: a duration, a rate of losing
            protection, or a distribution such as `Weibull`.
        infectiousness: a treated person's infectiousness until the parasites are cleared, as a
            share of what it was before. The default is 0.32.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> failing = mq.Drug({"year": {2020: 0.9, 2030: 0.7}}, js.Weibull(4.3, js.days(38.1)))
    """

    def __init__(
        self,
        efficacy: PerPlaceAndDay,
        protection: Duration | Rate | Probability | Hazard,
        *,
        infectiousness: float = 0.32,
    ) -> None:
        self._efficacy = PersonalChance(efficacy, "Drug(efficacy=)")
        self._infectiousness = number(infectiousness, "Drug(infectiousness=)", 0, 1)
        if isinstance(protection, Rate | Probability):
            protection = Exponential(protection)
        self._protection: Any = protection
        if not isinstance(protection, Hazard):
            self._protection = Fixed(protection, "Drug(protection=)")

    def _days(self, exposure: Array) -> Array:
        """The times of protection, from exponential numbers."""
        return self._protection.event_at(0 * exposure, exposure)

    def _typical_days(self) -> Any:
        """Equally likely times of protection, on the host."""
        with jax.enable_x64(True):
            return np.asarray(jax.jit(Drug._days)(self, -np.log((np.arange(256) + 0.5) / 256)))


def drug_of(given: Drug | str, where: str) -> Drug:
    if isinstance(given, Drug):
        return given
    known = {folded(name): own for name, own in _PUBLISHED.items()}
    if not isinstance(given, str) or folded(given) not in known:
        otherwise = f"Give {', '.join(_PUBLISHED)} or a Drug(efficacy, protection)"
        raise InputError(
            where,
            f"there is no drug {given!r:.60}",
            did_you_mean(str(given), _PUBLISHED, otherwise),
        )
    efficacy, infectiousness, shape, scale = known[folded(given)]
    return Drug(efficacy, Weibull(shape, Duration(scale)), infectiousness=infectiousness)
