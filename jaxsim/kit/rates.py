"""Rates as dense grids and schedules, and the keys of random streams."""

from jaxsim.core._base.hashed_text import hashed, words_for
from jaxsim.core._model.work_lists import LAPSE
from jaxsim.core._random.count_samplers import MAX_COUNT
from jaxsim.core._random.threefry import child_identity, entrant_identity
from jaxsim.core._rates.axis import Axis, stratum_of
from jaxsim.core._rates.distributions import Fixed
from jaxsim.core._rates.grid import AGE, CALENDAR, DURATION, Grid, as_grid
from jaxsim.core._rates.piecewise import Curves
from jaxsim.core._rates.rate import as_rate, with_period
from jaxsim.core._rates.schedule import Piecewise, Schedule
from jaxsim.core._rates.scheduling import Rates

# From what a user gave to a grid
__all__ = ["AGE", "CALENDAR", "DURATION", "Grid", "as_grid", "as_rate", "with_period"]
# From a grid to a date
__all__ += ["LAPSE", "Axis", "Curves", "Fixed", "Piecewise", "Rates", "Schedule", "stratum_of"]
# Random numbers
__all__ += ["MAX_COUNT", "child_identity", "entrant_identity", "hashed", "words_for"]
