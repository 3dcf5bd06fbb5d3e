"""The people table: its shared columns, its starting rows, and ways to go through it."""

from jaxsim.core._base.column import SEX, Columns, PlannedColumn, time_column
from jaxsim.core._base.errors import RowError, refuse_rows
from jaxsim.core._builtin.ages import age_groups
from jaxsim.core._builtin.among import Among, ColumnTest, Selection
from jaxsim.core._builtin.strata import Strata, place_among, recounted
from jaxsim.core._model.attribution import credited, followers_of, restarted
from jaxsim.core._model.model import IDENTITY
from jaxsim.core._model.output import OutputKind, usual_kinds
from jaxsim.core._run.capacity import snug_capacity
from jaxsim.core._run.starting_tables import ids_of, is_alive, load_tables, refuse, rows_of
from jaxsim.core._state.people import for_distinct
from jaxsim.core._state.plans import add_for_people
from jaxsim.core._step.competing_risks import next_date
from jaxsim.core._tables.cause_of_death import (
    AGED_OUT,
    CAUSE,
    EMIGRATION,
    NOT_DEATHS,
    UNSTATED,
    CausesByName,
    causes_of_death,
)
from jaxsim.kit._full_scan import Stretch, over_everyone, write_dense
from jaxsim.kit._multiplier import Factor, Factors, Multiplier, ServiceOrder, check_factor

# Columns
__all__ = ["AGED_OUT", "CAUSE", "EMIGRATION", "IDENTITY", "NOT_DEATHS", "SEX", "UNSTATED"]
__all__ += ["CausesByName", "PlannedColumn", "causes_of_death", "time_column"]
# Starting tables, on the host
__all__ += ["Columns", "RowError", "ids_of", "is_alive", "load_tables", "refuse", "refuse_rows"]
__all__ += ["rows_of", "snug_capacity"]
# Strata, and multipliers that differ between people
__all__ += ["Among", "Factor", "Factors", "Multiplier", "ServiceOrder", "Strata", "check_factor"]
__all__ += ["ColumnTest", "Selection", "age_groups", "place_among", "recounted"]
# Outputs that can be split and weighted
__all__ += ["OutputKind", "credited", "followers_of", "restarted", "usual_kinds"]
# In a step
__all__ += ["Stretch", "add_for_people", "for_distinct", "next_date", "over_everyone"]
__all__ += ["write_dense"]
