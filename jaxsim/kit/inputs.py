"""Checking a constructor's arguments, with errors that name the place, cause and remedy."""

from jaxsim.core._base.argument_types import Frame, Values, names_wrong_types
from jaxsim.core._base.column import distinct_labels, listed
from jaxsim.core._base.errors import caution, did_you_mean
from jaxsim.core._base.labels import SEX_WORDS, folded, position_of
from jaxsim.core._base.units import number, positive, whole
from jaxsim.core._base.user_arrays import (
    aligned,
    is_series,
    named_levels,
    plain_array,
    real_array,
    snapshot,
)
from jaxsim.core._rates.cells import is_traced
from jaxsim.core._uncertainty.families import Density
from jaxsim.core._uncertainty.sampling import for_each_draw, names_of, numbers_in
from jaxsim.kit._by_label import by_code, by_label, has_labels, ordered_labels, refuse_repeats, text

# Messages
__all__ = ["caution", "did_you_mean", "names_wrong_types"]
# Numbers and names
__all__ += ["SEX_WORDS", "distinct_labels", "folded", "listed", "number", "ordered_labels"]
__all__ += ["position_of", "positive", "refuse_repeats", "text", "whole"]
# Arrays, and values by label
__all__ += ["Frame", "Values"]
__all__ += ["aligned", "by_code", "by_label", "has_labels", "is_series", "is_traced"]
__all__ += ["named_levels", "plain_array", "real_array", "snapshot"]
# Uncertain numbers
__all__ += ["Density", "for_each_draw", "names_of", "numbers_in"]
