"""Components that many kinds of model share: properties, regions, groups, resources and reports."""

from jaxsim.plugins._ages import AgeGroups
from jaxsim.plugins._allocation import Allocation
from jaxsim.plugins._causes import CausesOfDeath
from jaxsim.plugins._counts import Count, Total
from jaxsim.plugins._event_rate import EventRate
from jaxsim.plugins._globals import Globals
from jaxsim.plugins._groups import GroupCreated, GroupRemoved, Groups, MembershipChanged
from jaxsim.plugins._log import EventLog
from jaxsim.plugins._partition import Partition
from jaxsim.plugins._people import People, Properties
from jaxsim.plugins._properties import PropertyChanged
from jaxsim.plugins._regions import Regions
from jaxsim.plugins._resources import Resource, StockChanged
from jaxsim.plugins._streams import RandomStream
from jaxsim.plugins._supply import Supply

__all__ = ["AgeGroups", "Allocation", "CausesOfDeath", "Count", "EventLog", "EventRate", "Globals"]
__all__ += ["GroupCreated", "GroupRemoved", "Groups", "MembershipChanged", "Partition", "People"]
__all__ += ["Properties", "PropertyChanged", "RandomStream", "Regions", "Resource", "StockChanged"]
__all__ += ["Supply", "Total"]
