"""The one column in which every component that removes people says why."""

from __future__ import annotations

from collections.abc import Iterable

from jaxsim.core._column import Column, distinct_labels

CAUSE = "cause_of_death"
UNSTATED = "unstated"  # of a removal that names no cause
AGED_OUT, EMIGRATION = "aged out", "emigration"
NOT_DEATHS = (AGED_OUT, EMIGRATION)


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
