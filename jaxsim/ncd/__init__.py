"""Chronic disease: risk factors, diseases, policies and their burden."""

from jaxsim.core import Tabulated, Uncertain
from jaxsim.kit import register_package
from jaxsim.ncd._burden.burden import Burden
from jaxsim.ncd._burden.compare import compare
from jaxsim.ncd._burden.economics import Cost, Utilities
from jaxsim.ncd._burden.scaling_problem import scaling_problem
from jaxsim.ncd._burden.summaries import difference, interval
from jaxsim.ncd._diseases.chronic import ChronicDisease, OtherDeaths
from jaxsim.ncd._diseases.condition import AnyOf, Condition
from jaxsim.ncd._diseases.relative_risk import IdealLevel, RelativeRisk
from jaxsim.ncd._diseases.stages import CureMixture, Stage, Subtype
from jaxsim.ncd._exposures.age_period_cohort import AgePeriodCohort
from jaxsim.ncd._exposures.categorical import Binary, Counts, Ordered
from jaxsim.ncd._exposures.continuous import BoxCox, Margin, Normal, Percentiles
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._exposures.medication import Medication, Treated
from jaxsim.ncd._exposures.risk_factor import Banded, Derived, RiskFactor
from jaxsim.ncd._exposures.smoking import Smoking
from jaxsim.ncd._impactncd.model import ImpactNCD
from jaxsim.ncd._inputs.consistency import consistency
from jaxsim.ncd._inputs.gbd import GBDDisease, read_gbd
from jaxsim.ncd._lifecourse.histories import Histories
from jaxsim.ncd._lifecourse.lifecourse import Lifecourse
from jaxsim.ncd._lifecourse.survival import Survival
from jaxsim.ncd._policy.interventions import Change, HeldAt, Prevention, Scaling
from jaxsim.ncd._synthpop.ipf import ipf, whole_people
from jaxsim.ncd._synthpop.population import Population
from jaxsim.ncd._synthpop.quality import Quality, cross_validate, quality
from jaxsim.ncd._synthpop.survey_fit import SurveyFactors
from jaxsim.ncd._tables.lives import Lives

register_package(__name__)

__all__ = ["AgePeriodCohort", "AnyOf", "Banded", "Binary", "BoxCox", "Burden", "Change"]
__all__ += ["ChronicDisease", "Condition", "Copula", "Cost", "Counts", "CureMixture", "Derived"]
__all__ += ["HeldAt", "Histories", "IdealLevel", "ImpactNCD", "Lifecourse", "Lives", "Margin"]
__all__ += ["Medication", "Normal", "Ordered", "OtherDeaths", "Percentiles", "Population"]
__all__ += ["Prevention", "Quality", "RelativeRisk", "RiskFactor", "Scaling", "Smoking", "Stage"]
__all__ += ["Subtype", "SurveyFactors", "Survival", "Tabulated", "Treated", "Uncertain"]
__all__ += ["Utilities", "compare", "cross_validate", "difference", "interval", "ipf", "quality"]
__all__ += ["GBDDisease", "consistency", "read_gbd", "scaling_problem", "whole_people"]
