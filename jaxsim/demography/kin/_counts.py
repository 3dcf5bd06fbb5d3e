"""Finding and counting everyone's kin, and telling whose are all on record."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxsim.demography._shared.plausibility import USUAL_LIMITS
from jaxsim.demography.kin._genealogy import Genealogy
from jaxsim.demography.kin._kinds import KINDS, THROUGH_SPOUSES, WITHIN, Circle, checked_kinds
from jaxsim.demography.kin._links import NOBODY, Relation
from jaxsim.kit.inputs import caution
from jaxsim.kit.time import SLACK

Kinds = str | Iterable[str]

BLOOD = (
    *("parents", "grandparents", "siblings", "children", "grandchildren"),
    *("aunts_uncles", "cousins", "niblings"),
)
_EGOS_AT_ONCE = 2**16
_FEW_FATHERLESS = 0.05


def countable(genealogy: Genealogy, kinds: Kinds, where: str) -> list[str]:
    """The kinds' names, with a warning if many of the links that they need are unknown."""
    names, links = checked_kinds(kinds, f"{where}(kinds=)"), genealogy._links
    unknown = links.father[(links.mother != NOBODY) & np.isinf(genealogy._immigrated)] == NOBODY
    needed = any(name != "mothers" and WITHIN[name] != "spouses" for name in names)
    if needed and unknown.sum() > _FEW_FATHERLESS * unknown.size:
        cause = f"{unknown.mean():.0%} of births have no known father, whose kin are not counted"
        remedy = (
            f"Add RandomFathers({USUAL_LIMITS}) to the model, or `random_father 1` to a .sup file "
            "that has `marriage_eval preference`"
        )
        caution(where, cause, remedy)
    return names


def relations(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> Iterator[tuple[slice, int, Relation]]:
    """Parts of `egos`, places in `names`, and those kin. All at once could take gigabytes."""
    spouses = functools.cache(lambda: genealogy._spouses(date))
    for first in range(0, egos.size, _EGOS_AT_ONCE):
        part = slice(first, first + _EGOS_AT_ONCE)
        circle = circle_of(genealogy, egos[part], spouses)
        yield from ((part, column, circle[name]) for column, name in enumerate(names))


def living(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> NDArray[np.int32]:
    """[2, egos, kinds] kin in the population at a date, and kin who have emigrated by then."""
    states = genealogy._present(date), genealogy._emigrated <= date + SLACK
    counts = np.zeros((2, egos.size, len(names)), np.int32)
    for part, column, kin in relations(genealogy, date, egos, names):
        for place, state in enumerate(states):
            if state.any():
                counts[place, part, column] = counted(kin, state[kin.indices])
    return counts


def counted(kin: Relation, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """[egos] how many of each row's entries are `chosen`."""
    return np.diff(np.append(0, np.cumsum(chosen))[kin.indptr])


def circle_of(
    genealogy: Genealogy, egos: NDArray[np.intp], spouses: Callable[[], Relation]
) -> Circle:
    return Circle(genealogy._links, egos, spouses, dates=(genealogy._birth, genealogy._death))


def on_record(
    genealogy: Genealogy,
    date: float,
    egos: NDArray[np.intp],
    names: Sequence[str],
    *,
    but_for_founders: bool = False,
) -> NDArray[np.bool_]:
    """[egos, kinds] whether all such kin are on record, or would be after a longer run-in."""
    depth = genealogy._depths[but_for_founders]
    needed = np.array([KINDS[WITHIN[name]].depth for name in names])
    complete: NDArray[np.bool_] = depth[egos, None] >= needed
    if "mothers" in names:  # she may be on record where the father is not
        is_founder = np.isinf(genealogy._immigrated[egos]) & but_for_founders
        is_known = genealogy._links.mother[egos] != NOBODY
        complete[:, list(names).index("mothers")] = is_known | is_founder
    if in_laws := [column for column, name in enumerate(names) if WITHIN[name] in THROUGH_SPOUSES]:
        spouses = genealogy._spouses(date)[egos]
        for column in in_laws:
            complete[:, column] &= (
                counted(spouses, depth[spouses.indices] < needed[column] - 1) == 0
            )
    return complete
