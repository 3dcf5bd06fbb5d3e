"""Checks of a disease's graph. States are codes, and `labels` names them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from jaxsim.core import InputError
from jaxsim.kit.inputs import did_you_mean

Edges = Sequence[tuple[int, int]]


def reachable(states: Collection[int], edges: Edges) -> set[int]:
    reached = set(states)
    for _ in edges:
        reached |= {new for old, new in edges if old in reached}
    return reached


def check_reachable(where: str, labels: Sequence[str], edges: Edges) -> None:
    reached = reachable({0}, edges)
    if unreached := set(range(len(labels))) - reached:
        state = labels[min(unreached)]
        listing = f"If people are put in it otherwise, list all the `states`, {labels[0]} first"
        remedy = did_you_mean(state, [labels[k] for k in reached], listing)
        raise InputError(where, f"nothing leads to '{state}'", remedy)


def check_roles(
    where: str,
    labels: Sequence[str],
    edges: Edges,
    infected_from: Collection[int],
    susceptible: Collection[int],
    infectious: Collection[int],
    fatal: Collection[int],
) -> None:
    living = {0, *infectious, *(old for old, _ in edges)}
    wrong = {
        "is susceptible and infectious at once": set(infected_from) & set(infectious),
        "has a susceptibility but no entry in `infection`": set(susceptible) - set(infected_from),
        "is fatal, yet people start in it, leave it or infect from it": set(fatal) & living,
    }
    for cause, states in wrong.items():
        if states:
            remedy = "Correct it, or split the state"
            raise InputError(where, f"'{labels[min(states)]}' {cause}", remedy)
