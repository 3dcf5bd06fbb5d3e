"""How a label that a user wrote is matched with those of a column or an axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

# The label for each way in which tables of data write it, in lower case.
SEX_WORDS = dict.fromkeys(("male", "males", "men", "man", "m"), "male")
SEX_WORDS |= dict.fromkeys(("female", "females", "women", "woman", "f"), "female")


def folded(label: Any) -> Any:
    """Text without letter case and outer blanks. Any other label stays as it is."""
    return label.strip().lower() if isinstance(label, str) else label


def position_of(label: Any, labels: Sequence[Any]) -> int | None:
    """Where a label stands among others, or None.

    Letter case is ignored, unless it is what tells some of them apart, as in "AA", "Aa" and "aa".
    """
    if isinstance(label, str) and isinstance(labels, tuple) and label in labels:
        return labels.index(label)
    alike = [place for place, known in enumerate(labels) if folded(known) == folded(label)]
    if len(alike) > 1 and isinstance(label, str):
        alike = [place for place in alike if labels[place].strip() == label.strip()]
    return alike[0] if alike else None
