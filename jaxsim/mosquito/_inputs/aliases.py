"""The types of the components' arguments."""

from typing import TYPE_CHECKING, TypeAlias

from jaxsim.kit.inputs import Values
from jaxsim.kit.tables import Numbers

# One number for all places, or a value for each patch, habitat or stratum.
PerPlace = Values
# The same, or a table that is also by time: see `Varying`.
PerPlaceAndDay = Numbers
# Shares from each place to others: rows, a table of pairs or a sparse matrix; None to stay.
if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

    FromTo: TypeAlias = Values | sparray | spmatrix | None
else:
    FromTo = Values | None  # all that a model file can hold
