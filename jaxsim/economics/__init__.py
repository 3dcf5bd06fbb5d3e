"""Health economics for any model: state transitions, costs and health, and decisions."""

from jaxsim.economics._decisions.evaluation import Evaluation
from jaxsim.economics._decisions.inequality import inequality
from jaxsim.economics._states.cohort import Cohort
from jaxsim.economics._states.transitions import StateTransitions
from jaxsim.economics._values.one_way import one_way
from jaxsim.economics._values.valuation import Valuation
from jaxsim.economics._values.values import (
    Disability,
    EventCost,
    OneOffCost,
    StateCost,
    Utility,
    YearsLost,
)
from jaxsim.kit import register_package

register_package(__name__)

__all__ = ["Cohort", "StateTransitions"]
__all__ += ["Disability", "EventCost", "OneOffCost", "StateCost", "Utility", "YearsLost"]
__all__ += ["Evaluation", "Valuation", "inequality", "one_way"]
