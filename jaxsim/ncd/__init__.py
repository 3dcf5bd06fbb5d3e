"""Chronic disease: risk factors, diseases, policies and their burden."""

from jaxsim.ncd._age_period_cohort import AgePeriodCohort
from jaxsim.ncd._burden import Burden
from jaxsim.ncd._categories import Binary, Counts, Ordered
from jaxsim.ncd._compare import compare
from jaxsim.ncd._disease import ChronicDisease, OtherDeaths
from jaxsim.ncd._economics import Cost, Utilities
from jaxsim.ncd._factors import Banded, Derived, RiskFactor
from jaxsim.ncd._histories import Histories
from jaxsim.ncd._illness import AnyOf, Condition
from jaxsim.ncd._impactncd import ImpactNCD
from jaxsim.ncd._interventions import Change, HeldAt, Prevention, Scaling
from jaxsim.ncd._ipf import ipf, whole_people
from jaxsim.ncd._kinds import CureMixture, Stage, Subtype
from jaxsim.ncd._lifecourse import Lifecourse
from jaxsim.ncd._lives import Lives
from jaxsim.ncd._margins import BoxCox, Margin, Normal, Percentiles
from jaxsim.ncd._medication import Medication, Treated
from jaxsim.ncd._population import Population
from jaxsim.ncd._quality import Quality, cross_validate, quality
from jaxsim.ncd._ranks import Copula
from jaxsim.ncd._relative_risk import IdealLevel, RelativeRisk
from jaxsim.ncd._smoking import Smoking
from jaxsim.ncd._summaries import difference, interval
from jaxsim.ncd._survey import SurveyFactors
from jaxsim.ncd._survival import Survival
from jaxsim.ncd._tabulated import Tabulated
from jaxsim.ncd._uncertain import Uncertain

__all__ = [
    "AgePeriodCohort",
    "AnyOf",
    "Banded",
    "Binary",
    "BoxCox",
    "Burden",
    "Change",
    "ChronicDisease",
    "Condition",
    "Copula",
    "Cost",
    "Counts",
    "CureMixture",
    "Derived",
    "HeldAt",
    "Histories",
    "IdealLevel",
    "ImpactNCD",
    "Lifecourse",
    "Lives",
    "Margin",
    "Medication",
    "Normal",
    "Ordered",
    "OtherDeaths",
    "Percentiles",
    "Population",
    "Prevention",
    "Quality",
    "RelativeRisk",
    "RiskFactor",
    "Scaling",
    "Smoking",
    "Stage",
    "Subtype",
    "SurveyFactors",
    "Survival",
    "Tabulated",
    "Treated",
    "Uncertain",
    "Utilities",
    "compare",
    "cross_validate",
    "difference",
    "interval",
    "ipf",
    "quality",
    "whole_people",
]
