"""Illustrative distributions of blood pressure, LDL and HbA1c, for a folder that has none."""

from __future__ import annotations

import numpy as np

from jaxsim.kit.people import SEX
from jaxsim.ncd._exposures.continuous import BoxCox
from jaxsim.ncd._exposures.risk_factor import RiskFactor
from jaxsim.ncd._tables.tabulated import Tabulated

NOTE = "illustrative stand-ins, not Japanese data"

# Men, then women: illustrative medians at ages 30, 50, 70 and 90 in 2001, in mmHg.
_PRESSURE = np.array([[121, 133, 143, 146], [110, 128, 142, 147]])
# Ogata et al., Lancet Reg Health West Pac 2025;60:101623: the fall from 2001 to 2019.
_FALL = np.array([6.8, 7.2])


def stand_in(name: str, low: float, high: float, persistence: float) -> RiskFactor:
    """`sbp`, `ldlc` or `hba1c`. Only blood pressure has a trend: straight from 1995 to 2019."""
    effects = {"sbp": {"bmi": (1.0, 23.0)}, "ldlc": {"bmi": (1.5, 23.0)}}.get(name)
    if name == "sbp":
        years = np.array([1995, 2019])
        medians = _PRESSURE - np.multiply.outer((years - 2001) / 18, _FALL)[..., None]
        ages = [30, 50, 70, 90]
        by_cell = Tabulated(medians, year=years, sex=SEX.labels, age=ages, fill="linear")
        margin = BoxCox(by_cell, 0.12, low=low, high=high)
    elif name == "ldlc":
        margin = BoxCox(118.0, 0.25, 0.5, low=low, high=high)
    else:
        levels = [[5.2, 5.7], [7.0, 7.0]]
        median = Tabulated(levels, med_dm=[0, 1], age=[30, 70], fill={"age": "linear"})
        spread = Tabulated([0.05, 0.12], med_dm=[0, 1])
        margin = BoxCox(median, spread, -1.0, 4.0, low=low, high=high)
    return RiskFactor(name, margin, persistence=persistence, effects=effects)
