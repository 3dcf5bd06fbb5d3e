"""Who is whose kin, and how many are alive: in a run, a batch or a SOCSIM result, or as expected
from rates alone."""

from jaxsim.demography.kin._expected import expected_kin
from jaxsim.demography.kin._genealogy import Genealogy
from jaxsim.demography.kin._means import (
    census,
    kin_by_age,
    kinlessness,
    orphanhood,
    sandwich_generation,
)
from jaxsim.demography.kin._people import kin_pairs, living_kin, relatives
from jaxsim.demography.kin._runs import intervals
from jaxsim.demography.kin._spans import bereavement, kin_lost, kin_years

__all__ = ["Genealogy", "bereavement", "census", "expected_kin", "intervals", "kin_by_age"]
__all__ += ["kin_lost", "kin_pairs", "kin_years", "kinlessness", "living_kin", "orphanhood"]
__all__ += ["relatives", "sandwich_generation"]
