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
from jaxsim.demography.kin._spans import bereavement, kin_years

__all__ = ["Genealogy", "bereavement", "census", "kin_by_age", "kin_years", "kinlessness"]
__all__ += ["living_kin", "orphanhood", "relatives"]
