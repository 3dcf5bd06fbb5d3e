"""The parameters of Griffin and colleagues' model of falciparum malaria, and its formulas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import InputError
from jaxsim.kit import Node
from jaxsim.kit.inputs import by_label, did_you_mean, number, positive

LONGEST_LAG = 30  # days
# The fitted values of Griffin et al. (2014), under the names of malariaEquilibrium 1.0.1; those of
# severe disease are as malariasimulation 3.0.0 has them. Times are days.
PUBLISHED = {
    "eta": 0.0001304631, "rho": 0.85, "a0": 2920.0, "s2": 1.67,
    "rA": 0.005, "rT": 0.2, "rD": 0.2, "rU": 0.009090909, "rP": 0.04, "dE": 12.0, "tl": 12.5,
    "cD": 0.068, "cT": 0.02176, "cU": 0.0062, "g_inf": 1.82, "aA": 0.757, "aU": 0.186,
    "d1": 0.161, "dd": 3650.0, "ID0": 1.58, "kd": 0.477, "ud": 9.45,
    "ad0": 7993.5, "fd0": 0.0071, "gd": 4.81,
    "b0": 0.59, "b1": 0.5, "db": 3650.0, "IB0": 43.9, "kb": 2.16, "ub": 7.2,
    "phi0": 0.792, "phi1": 0.00074, "dc": 10950.0, "IC0": 18.0, "kc": 2.37, "uc": 6.06,
    "PM": 0.774, "dm": 67.7,
    "theta0": 0.0749886, "theta1": 0.0001191, "dv": 10950.0, "IV0": 1.09629, "kv": 2.00048,
    "uv": 11.4321, "fv0": 0.141195, "av": 2493.41, "gammav": 2.91282,
    "PVM": 0.195768, "dvm": 76.8365,
}  # fmt: skip
# Those that may be 0, with their largest values. The others are above 0.
_FROM_ZERO = (
    dict.fromkeys(["rho", "cD", "cT", "cU", "d1", "fd0", "b0", "b1", "fv0", "PM", "PVM"], 1.0)
    | dict.fromkeys(["phi0", "phi1", "theta0", "theta1"], 1.0)
    | dict.fromkeys(["ub", "uc", "ud", "uv"], 3650.0)
    | {"dE": LONGEST_LAG, "tl": LONGEST_LAG, "s2": 5.0}
)
_DAILY_CHANCES = ("eta", "rA", "rT", "rD", "rU", "rP")
_OF_MOSQUITOES = {
    "tau": "incubation_days", "mu": "daily_survival", "f": "feeding", "Q0": "human_fraction",
}  # fmt: skip


def _checked(name: str, value: Any, where: str) -> float:
    if name in _OF_MOSQUITOES:
        remedy = f"Leave it out, and give the adult model its `{_OF_MOSQUITOES[name]}`"
        raise InputError(where, f"'{name}' is the mosquitoes'", remedy)
    if name not in PUBLISHED:
        remedy = did_you_mean(name, PUBLISHED, "Use the names of malariaEquilibrium, such as 'b0'")
        raise InputError(where, f"there is no parameter {name!r:.60}", remedy)
    where = f"{where}, {name}"
    if name in _FROM_ZERO:
        return number(value, where, 0, _FROM_ZERO[name])
    return number(positive(value, where), where, 0, 1 if name in _DAILY_CHANCES else 1e9)


def _maths(array: Any) -> Any:
    return jnp if isinstance(array, Array) else np


def _power(base: Any, exponent: Any) -> Any:
    """For a base from 0 up. XLA's own does not vectorise."""
    xp = _maths(base)
    return xp.exp(exponent * xp.log(xp.maximum(base, 1e-30)))


class MalariaParameters(Node):
    """The formulas serve people in a run and the steady state on the host. Ages are days."""

    keeps_arguments = False

    def __init__(self, given: Mapping[str, float] | None, where: str) -> None:
        own = {str(n): _checked(str(n), v, where) for n, v in by_label(given, where).items()}
        self.values: dict[str, Any] = PUBLISHED | own

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @property
    def single(self) -> Self:
        """In float32, in which a pass over everyone is twice as quick."""
        return self.replace(values={name: jnp.float32(v) for name, v in self.values.items()})

    def biting_by_age(self, age: Any) -> Any:
        return 1 - self["rho"] * _maths(age).exp(-age / self["a0"])

    def relative_biting(self, score: Any) -> Any:
        """From a standard normal score. Its mean is 1."""
        return _maths(score).exp(self["s2"] ** 0.5 * score - self["s2"] / 2)

    def _falling(self, floor: str, immunity: Any, half: str, shape: str, age: Any = 1) -> Any:
        """From 1 without immunity, down to a floor."""
        strength = age * _power(immunity / self[half], self[shape])
        return self[floor] + (1 - self[floor]) / (1 + strength)

    def _maturity(self, age: Any, newborn: str, half: str, shape: str) -> Any:
        """How much of its effect an immunity has at an age."""
        return 1 - (1 - self[newborn]) / (1 + _power(age / self[half], self[shape]))

    def infection_chance(self, immunity: Any) -> Any:
        """That an infectious bite infects."""
        return self["b0"] * self._falling("b1", immunity, "IB0", "kb")

    def clinical_chance(self, immunity: Any) -> Any:
        """That an infection is clinical, given one's own and the mother's immunity together."""
        return self["phi0"] * self._falling("phi1", immunity, "IC0", "kc")

    def severe_chance(self, immunity: Any, age: Any) -> Any:
        maturity = self._maturity(age, "fv0", "av", "gammav")
        return self["theta0"] * self._falling("theta1", immunity, "IV0", "kv", maturity)

    def detectability(self, immunity: Any, age: Any) -> Any:
        """The chance that microscopy finds an asymptomatic infection."""
        return self._falling("d1", immunity, "ID0", "kd", self._maturity(age, "fd0", "ad0", "gd"))

    def found_by_pcr(self, detectability: Any) -> tuple[Any, Any]:
        """The chances for an asymptomatic infection, and for a subpatent one."""
        return _power(detectability, self["aA"]), _power(detectability, self["aU"])

    def asymptomatic_infectiousness(self, detectability: Any) -> Any:
        return self["cU"] + (self["cD"] - self["cU"]) * _power(detectability, self["g_inf"])
