"""Bands of age or duration, as tables and people write them."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from jaxsim.core._base.units import MONTH, YEAR

_LONGEST = 60  # characters
_DAYS = {"y": YEAR, "m": MONTH, "w": 7.0, "d": 1.0}
_UNIT = r"(years?|yrs?|y|months?|mos?|m|weeks?|wks?|w|days?|d)"
_LENGTH = rf"(\d+(?:\.\d+)?) ?{_UNIT}?"
_NOISE = re.compile(r"^(?:aged?|ages)[ _]?|^[xy](?=\d)| (?:old|of age)\b")
_FORMS = {
    "one": re.compile(_LENGTH),
    "both": re.compile(rf"{_LENGTH} ?(?:-+|to|_) ?{_LENGTH}"),
    "up to": re.compile(rf"{_LENGTH} ?(?:-|to) ?(?:<|under) ?{_LENGTH}"),
    "interval": re.compile(rf"\[{_LENGTH}, ?{_LENGTH}\)"),
    "from": re.compile(
        rf"(?:>= ?{_LENGTH}|\[{_LENGTH}, ?inf[)\]]|"
        rf"{_LENGTH} ?(?:\+|plus|(?:and|or|&) (?:over|above|older|more|up)) ?{_UNIT}?)"
    ),
    "below": re.compile(rf"(?:<|under|less than|below) ?{_LENGTH}"),
}


class WrittenBand(NamedTuple):
    """All in years.

    Attributes:
        last: the number that a range such as "5-9" ends with; NaN for any other band.
        units: those of its first and its last number.
    """

    first: float
    end: float
    last: float = math.nan
    units: tuple[float, float] = (1.0, 1.0)


def band_of(label: Any) -> tuple[float, float] | None:
    """The bounds of a band in years: the first that it holds, and the first that it does not.

    Ages are completed years, so "50-54" ends at 55 and "7" at 8. Anything that is no band gives
    None; so does "> 80", which some mean to hold 80 and some do not.

    >>> [band_of(label) for label in ("50-54 years", "80+", "<1", "6-11 months")]
    [(50.0, 55.0), (80.0, inf), (0.0, 1.0), (0.5, 1.0)]
    """
    band = written_band(label)
    return None if band is None else (band.first, band.end)


def written_band(label: Any) -> WrittenBand | None:
    """As `band_of`, with how it was written."""
    if getattr(label, "closed", None) == "left":  # a pandas Interval
        return WrittenBand(float(label.left), float(label.right))
    if not isinstance(label, str) or len(label) > _LONGEST:
        return None
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(label.lower().split()))
    text = _NOISE.sub("", text.replace("\u2265", ">="))
    for form, pattern in _FORMS.items():
        if match := pattern.fullmatch(text):
            band = _bounds(form, [word for word in match.groups() if word])
            return band if band.first < band.end else None
    return None


def _bounds(form: str, words: list[str]) -> WrittenBand:
    counts = [float(word) for word in words if word[0].isdigit()]
    units = [_DAYS[word[0]] for word in words if word[0].isalpha()] or [YEAR]
    # In "6-11 months" one unit serves both ends.
    first, last = counts[0] * units[0] / YEAR, counts[-1] * units[-1] / YEAR
    end = math.inf if form == "from" else last
    if form in ("one", "both") and counts[-1].is_integer():
        end = (counts[-1] + 1) * units[-1] / YEAR
    written = last if form == "both" else math.nan, (units[0] / YEAR, units[-1] / YEAR)
    return WrittenBand(0.0 if form == "below" else first, end, *written)
