"""Figures of results."""

from jaxsim.plot._demography import kin_over_life, pyramid, rates_against
from jaxsim.plot._family import family_tree
from jaxsim.plot._places import patches
from jaxsim.plot._sensitivity import sensitivity
from jaxsim.plot._series import series

__all__ = [
    "family_tree",
    "kin_over_life",
    "patches",
    "pyramid",
    "rates_against",
    "sensitivity",
    "series",
]
