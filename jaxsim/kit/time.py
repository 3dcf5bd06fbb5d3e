"""Lengths of time in days, and the moments at which a component acts."""

from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.units import MONTH, OLDEST, SAME_DATE, SLACK, YEAR, in_days, unit_days
from jaxsim.core._base.user_arrays import in_years
from jaxsim.core._builtin.moments import Moments, When, later
from jaxsim.core._builtin.timetable import At, Timetable, Trigger
from jaxsim.core._run.dates import Start, for_start, start_date, start_in_days

__all__ = ["MONTH", "OLDEST", "SAME_DATE", "SLACK", "YEAR", "Moments", "Timetable", "When"]
__all__ += ["At", "Trigger", "calendar_date", "in_days", "in_years", "later", "unit_days"]
__all__ += ["Start", "for_start", "start_date", "start_in_days"]
