"""How a label that a user wrote is matched with those of a column or an axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

# The label for each way in which tables of data write it, in lower case.
SEX_WORDS = dict.fromkeys(("male", "males", "men", "man", "m"), "male")
SEX_WORDS |= dict.fromkeys(("female", "females", "women", "woman", "f"), "female")


def folded(label: Any) -> Any:
    """Put a label in the form in which labels are compared.

    Args:
        label: a label of any type.

    Returns:
        Text in lower case, without spaces at either end. Any other label is returned unchanged.
    """
    return label.strip().lower() if isinstance(label, str) else label


def position_of(label: Any, labels: Sequence[Any]) -> int | None:
    """Find a label in a list of labels.

    Letter case is ignored, unless it tells some of them apart, as in "AA", "Aa" and "aa".

    Args:
        label: the label to find.
        labels: the labels to search.

    Returns:
        Its position, counted from 0, or None if it is not there.
    """
    if isinstance(label, str) and isinstance(labels, tuple) and label in labels:
        return labels.index(label)
    alike = [place for place, known in enumerate(labels) if folded(known) == folded(label)]
    if len(alike) > 1 and isinstance(label, str):
        alike = [place for place in alike if labels[place].strip() == label.strip()]
    return alike[0] if alike else None
