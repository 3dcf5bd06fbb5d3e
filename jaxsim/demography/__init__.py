"""Births, deaths, unions and groups. `jaxsim.demography.socsim` runs SOCSIM's files on them."""

from jaxsim.demography._age_structure import AgeStructure
from jaxsim.demography._cohabitation import Cohabitation
from jaxsim.demography._fathers import RandomFathers
from jaxsim.demography._fertility import Fertility, InheritedFertility
from jaxsim.demography._groups import GroupInheritance, Moves
from jaxsim.demography._households import Households
from jaxsim.demography._migration import Emigration, Immigration
from jaxsim.demography._mortality import Mortality
from jaxsim.demography._nuptiality import first_marriage_rates
from jaxsim.demography._scoring import Distribution, Preference
from jaxsim.demography._unions import Unions

__all__ = [
    "AgeStructure",
    "Cohabitation",
    "Distribution",
    "Emigration",
    "Fertility",
    "GroupInheritance",
    "Households",
    "Immigration",
    "InheritedFertility",
    "Mortality",
    "Moves",
    "Preference",
    "RandomFathers",
    "Unions",
    "first_marriage_rates",
]
