"""Infection between people in continuous time: progression, transmission and interventions."""

from jaxsim.epidemic._counts.compartments import Compartments
from jaxsim.epidemic._counts.reproduction import r0, rate_for_r0
from jaxsim.epidemic._diseases.cases import ImportedCases, InitialCases
from jaxsim.epidemic._diseases.disease import Disease, Infected
from jaxsim.epidemic._diseases.standard import SEIR, SIR, SIRS
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._policy import Policy
from jaxsim.epidemic._routes.birth import MotherToChild
from jaxsim.epidemic._routes.contacts import InGroups, InPartnerships, Network
from jaxsim.epidemic._routes.mixing import ContactMatrix, InRegions, Mixing, Outside
from jaxsim.epidemic._routes.partnerships import Partnerships
from jaxsim.epidemic._routes.travel import Gravity, Radiation
from jaxsim.epidemic._routes.vectors import ByVectors
from jaxsim.epidemic._services.called import ContactTracing, MaternalImmunity
from jaxsim.epidemic._services.interventions import Testing, Treatment, Vaccination
from jaxsim.epidemic._spread.immunity import Immunity
from jaxsim.epidemic._spread.log import InfectionLog
from jaxsim.epidemic._spread.transmission import Transmission
from jaxsim.epidemic._spread.tree import TransmissionTree
from jaxsim.kit import register_package

register_package(__name__)

# Diseases
__all__ = ["SEIR", "SIR", "SIRS", "Disease", "Immunity", "Infected", "Transition"]
__all__ += ["ImportedCases", "InitialCases"]
# Routes
__all__ += ["ContactMatrix", "InGroups", "InPartnerships", "InRegions", "Mixing", "MotherToChild"]
__all__ += [
    "ByVectors",
    "Gravity",
    "Network",
    "Outside",
    "Partnerships",
    "Radiation",
    "Transmission",
]
# Who infected whom
__all__ += ["InfectionLog", "TransmissionTree"]
# Interventions
__all__ += ["ContactTracing", "MaternalImmunity", "Policy", "Testing", "Treatment", "Vaccination"]
# Counts
__all__ += ["Compartments", "r0", "rate_for_r0"]
