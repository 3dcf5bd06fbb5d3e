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
    """A tuple of labels for causes of death that are the names of components, in order of name.

    It may also hold ways of leaving other than death. A step takes the labels' codes from the
    components as data, so renaming a component does not compile the model again.

    Args:
        iterable: the labels.
    """

    __slots__ = ()

    def anonymous(self) -> CausesByName:
        """Hide the components' names, so that looking one up is an error and never a wrong code.

        Returns:
            The labels, with "#1", "#2" and so on in place of the names.
        """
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
    """Pick out the causes of death from the labels of the `cause_of_death` column.

    Args:
        labels: the column's labels.

    Returns:
        The labels other than "none", "aged out" and "emigration". Their codes run from 1.
    """
    return [label for label in labels if label not in ("none", *NOT_DEATHS)]
