"""Who is whose kin, and how many are alive, in a run or in any SOCSIM result."""

from jaxsim.demography.kin._counts import (
    census,
    kin_by_age,
    kinlessness,
    living_kin,
    orphanhood,
    relatives,
)
from jaxsim.demography.kin._genealogy import Genealogy

__all__ = [
    "Genealogy",
    "census",
    "kin_by_age",
    "kinlessness",
    "living_kin",
    "orphanhood",
    "relatives",
]
