"""Mosquito-borne transmission: aquatic, adult and human models, the bloodmeal, and control."""

from jaxsim.kit import register_package
from jaxsim.mosquito._analysis.equilibrium import Equilibrium
from jaxsim.mosquito._analysis.metrics import r0, vectorial_capacity
from jaxsim.mosquito._carried.hosts import DiseaseHosts
from jaxsim.mosquito._control.drugs import Drug
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._control.vector_control import IndoorSpraying, LarvalControl, SprayContact
from jaxsim.mosquito._day.bloodmeal import Bloodmeal, Forcing, SimpleBloodmeal
from jaxsim.mosquito._day.landscape import Landscape
from jaxsim.mosquito._day.mass_treatment import Chemoprevention, MassTreatment
from jaxsim.mosquito._day.on_people import Survey, Travel, UnevenExposure
from jaxsim.mosquito._day.traces import AdultTrace, AquaticTrace, OtherHostTrace, VisitorTrace
from jaxsim.mosquito._humans.compartments import HumanSIP, HumanSIR, HumanSIS
from jaxsim.mosquito._humans.individuals import Individuals
from jaxsim.mosquito._humans.superinfection import HumanMOI
from jaxsim.mosquito._inputs.rainfall import seasons_from_rainfall
from jaxsim.mosquito._inputs.residency import Residency, even_split
from jaxsim.mosquito._inputs.varying import Varying
from jaxsim.mosquito._malaria.case_treatment import CaseTreatment
from jaxsim.mosquito._malaria.falciparum import Falciparum
from jaxsim.mosquito._malaria.vaccine import Vaccine
from jaxsim.mosquito._micromob.model import MicroMoB
from jaxsim.mosquito._mosquitoes.behaviour import BehaviouralStates
from jaxsim.mosquito._mosquitoes.larvae import BevertonHolt
from jaxsim.mosquito._mosquitoes.ross_macdonald import RossMacdonald
from jaxsim.mosquito._slots.interfaces import (
    Adults,
    Aquatic,
    Bites,
    Feeding,
    Humans,
    OtherHosts,
    Residents,
    Visitors,
)

register_package(__name__)

__all__ = ["AdultTrace", "Adults", "Aquatic", "AquaticTrace", "BedNets", "BehaviouralStates"]
__all__ += ["BevertonHolt", "Bites", "Bloodmeal", "Equilibrium", "Feeding", "Forcing", "HumanMOI"]
__all__ += ["HumanSIP", "HumanSIR", "HumanSIS", "Humans", "Individuals", "IndoorSpraying"]
__all__ += ["Landscape", "LarvalControl", "MassTreatment", "MicroMoB", "OtherHostTrace"]
__all__ += ["OtherHosts", "Residency", "Residents", "RossMacdonald", "SimpleBloodmeal"]
__all__ += ["SprayContact", "Survey", "Travel", "UnevenExposure", "Varying", "VisitorTrace"]
__all__ += ["Visitors", "even_split", "r0", "vectorial_capacity"]
__all__ += ["DiseaseHosts", "seasons_from_rainfall"]
# Malaria
__all__ += ["CaseTreatment", "Chemoprevention", "Drug", "Falciparum", "Vaccine"]
