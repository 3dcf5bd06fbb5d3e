"""The one column in which every component that removes people says why."""

from __future__ import annotations

from collections.abc import Iterable

from jaxsim.core._base.column import Column, distinct_labels

CAUSE = "cause_of_death"
UNSTATED = "unstated"  # of a removal that names no cause
AGED_OUT = "aged out"
EMIGRATION = "emigration"
NOT_DEATHS = (AGED_OUT, EMIGRATION)


class CausesByName(tuple[str, ...]):
    """Labels that name components, in the order of those names, and perhaps ways of not dying.

    A step takes their codes from the components, as data, so that a new name compiles nothing.
    """

    __slots__ = ()

    def anonymous(self) -> CausesByName:
        """With numbers for the names, so that to look one up is an error and never a wrong code."""
        fixed = ("none", *NOT_DEATHS)
        return CausesByName(label if label in fixed else f"#{k}" for k, label in enumerate(self))


def cause_column(causes: Iterable[str]) -> Column:
    """Its labels are "none", for the living; the causes of death; then other ways of leaving."""
    named = sorted(set(causes) - {UNSTATED})
    distinct_labels(["none", UNSTATED, *named], "the causes of death, with 'none' and 'unstated'")
    deaths = [cause for cause in named if cause not in NOT_DEATHS]
    others = [cause for cause in named if cause in NOT_DEATHS]
    return Column(CAUSE, labels=("none", *deaths, UNSTATED, *others), default=0)


def causes_of_death(labels: Iterable[str]) -> list[str]:
    """Those of the column's labels that are deaths. Their codes run from 1."""
    return [label for label in labels if label not in ("none", *NOT_DEATHS)]
