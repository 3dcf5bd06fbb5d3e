"""Arguments that may be a table in any form: reading them, and looking them up in a step."""

from jaxsim.core._rates.cells import MAX_CELLS, Cells, Fill, cell_name, cells_from, is_table
from jaxsim.core._rates.filling import (
    SEASON,
    check_counts,
    check_shared_bands,
    completed,
    filled,
    laid_out,
    rule_along,
    rule_for,
    split_at,
    time_axes_of,
)
from jaxsim.core._rates.rate import daily_hazards
from jaxsim.core._rates.strata_labels import strata_of
from jaxsim.core._rates.tabulated import tabulated
from jaxsim.kit._varying import (
    AnyRate,
    Numbers,
    at_dates,
    by_step,
    columns_read,
    extremes_of,
    hazard_or_table,
    in_this_step,
    is_always,
    is_for_everyone,
    looked_up,
    number_or_table,
)

# An argument that is a number or a table
__all__ = ["AnyRate", "Numbers", "columns_read", "extremes_of", "hazard_or_table", "is_table"]
__all__ += ["is_always", "is_for_everyone", "number_or_table"]
# In a step
__all__ += ["at_dates", "by_step", "in_this_step", "looked_up"]
# For a field that lays tables out in its own way
__all__ += [
    "MAX_CELLS",
    "SEASON",
    "Cells",
    "Fill",
    "cell_name",
    "cells_from",
    "check_counts",
    "check_shared_bands",
    "completed",
]
__all__ += [
    "daily_hazards",
    "filled",
    "laid_out",
    "rule_along",
    "rule_for",
    "split_at",
    "strata_of",
]
__all__ += ["tabulated", "time_axes_of"]
