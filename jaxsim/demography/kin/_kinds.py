"""The kinds of kin, as products of sparse matrices. Half relatives count, and nobody twice."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.demography.kin._links import NOBODY, Links, Relation, relation
from jaxsim.kit.inputs import listed

Rows = NDArray[np.intp]


class KinKind(NamedTuple):
    """Names for the women and the men, the generations of record that all of them need, how they
    are found, and whether they change as unions begin and end."""

    women: str
    men: str
    depth: int
    find: Callable[[Circle], Relation]
    by_union: bool = False


def _siblings_in_law(of: Circle) -> Relation:
    spouses_siblings = of.down("parents_in_law") > of["spouses"]
    found = (of["siblings"] + spouses_siblings) @ of.spouses() + spouses_siblings
    return found if of.spouse_as_in_law else found > of["spouses"]


def _full_siblings(of: Circle) -> Relation:
    def share_both(ego: Rows, kin: Rows) -> NDArray[np.bool_]:
        mother, father = of.links.mother, of.links.father
        is_known = (mother[ego] != NOBODY) & (father[ego] != NOBODY)
        return is_known & (mother[ego] == mother[kin]) & (father[ego] == father[kin])

    return of.only(of["siblings"], share_both)


# A widow keeps her late husband, but he is no stepfather to a child born after his death.
def _step_parents(of: Circle) -> Relation:
    found = (of["parents"] @ of.spouses()) > of["parents"]
    return of.only(found, lambda ego, kin: of.death[kin] > of.birth[ego])


def _step_children(of: Circle) -> Relation:
    found = of.down("spouses") > of["children"]
    return of.only(found, lambda ego, kin: of.death[ego] > of.birth[kin])


def _step_siblings(of: Circle) -> Relation:
    return of.down("step_parents") > of["siblings"] + of["egos"]


# Between sets, `a > b` is those in a and not in b.
KINDS = {
    "parents": KinKind("mothers", "fathers", 1, lambda of: of.up("egos")),
    "grandparents": KinKind("grandmothers", "grandfathers", 2, lambda of: of.up("parents")),
    "great_grandparents": KinKind(
        "great_grandmothers", "great_grandfathers", 3, lambda of: of.up("grandparents")
    ),
    "children": KinKind("daughters", "sons", 1, lambda of: of.down("egos")),
    "grandchildren": KinKind("granddaughters", "grandsons", 1, lambda of: of.down("children")),
    "great_grandchildren": KinKind(
        "great_granddaughters", "great_grandsons", 1, lambda of: of.down("grandchildren")
    ),
    "siblings": KinKind("sisters", "brothers", 2, lambda of: of.down("parents") > of["egos"]),
    "niblings": KinKind("nieces", "nephews", 2, lambda of: of.down("siblings")),
    "aunts_uncles": KinKind(
        "aunts", "uncles", 3, lambda of: of.down("grandparents") > of["parents"]
    ),
    "cousins": KinKind("female_cousins", "male_cousins", 3, lambda of: of.down("aunts_uncles")),
    "great_aunts_uncles": KinKind(
        "great_aunts",
        "great_uncles",
        4,
        lambda of: of.down("great_grandparents") > of["grandparents"],
    ),
    "full_siblings": KinKind("full_sisters", "full_brothers", 2, _full_siblings),
    "half_siblings": KinKind(
        "half_sisters", "half_brothers", 2, lambda of: of["siblings"] > of["full_siblings"]
    ),
    "spouses": KinKind("wives", "husbands", 1, lambda of: of["egos"] @ of.spouses(), True),
    "parents_in_law": KinKind(
        "mothers_in_law", "fathers_in_law", 2, lambda of: of.up("spouses"), True
    ),
    "siblings_in_law": KinKind("sisters_in_law", "brothers_in_law", 3, _siblings_in_law, True),
    "children_in_law": KinKind(
        "daughters_in_law", "sons_in_law", 1, lambda of: of["children"] @ of.spouses(), True
    ),
    "step_parents": KinKind("step_mothers", "step_fathers", 1, _step_parents, True),
    "step_children": KinKind("step_daughters", "step_sons", 2, _step_children, True),
    "step_siblings": KinKind("step_sisters", "step_brothers", 2, _step_siblings, True),
}
# Those that need the record of one's spouses too, less one generation.
THROUGH_SPOUSES = ("parents_in_law", "siblings_in_law", "step_children")
# Every name, with the kind that it is or is a part of.
WITHIN = {name: both for both, kind in KINDS.items() for name in (both, kind.women, kind.men)}


def checked_kinds(kinds: str | Iterable[str], where: str) -> list[str]:
    names = list(dict.fromkeys(listed(kinds)))
    if not names:
        raise InputError(where, "no kind of kin is named", "Name one, such as 'children'")
    if unknown := [name for name in names if name not in WITHIN]:
        remedy = if_misspelt(unknown[0], WITHIN, f"Use {', '.join(KINDS)}")
        raise InputError(where, f"{unknown[0]!r} is not a kind of kin", remedy)
    return names


class Circle:
    """The kin, dead or alive, of the people in the rows `egos`: `circle[kind]` is [egos, people].

    Args:
        spouses: gives the [people, people] relation, if a kind needs it.
        dates: [people] of birth and of death, if step-kin are wanted.
        spouse_as_in_law: as in rsocsim, one's own spouse is a sibling-in-law if also a sibling's.
    """

    def __init__(
        self,
        links: Links,
        egos: NDArray[np.intp],
        spouses: Callable[[], Relation],
        *,
        dates: tuple[Any, Any] = (None, None),
        spouse_as_in_law: bool = False,
    ) -> None:
        self.links, self._egos, self.spouse_as_in_law = links, egos, spouse_as_in_law
        self.birth, self.death = dates
        self.spouses: Callable[[], Relation] = spouses
        self._found = {"egos": relation(np.arange(egos.size), egos, (egos.size, links.size))}

    def __getitem__(self, name: str) -> Relation:
        if name not in self._found:
            kind = KINDS[WITHIN[name]]
            if name in KINDS:
                found = kind.find(self)
            else:
                found = self[WITHIN[name]].copy()
                found.data = self.links.female[found.indices] == (name == kind.women)
                found.eliminate_zeros()
            self._found[name] = found
        return self._found[name]

    def only(self, found: Relation, holds: Callable[[Rows, Rows], NDArray[np.bool_]]) -> Relation:
        """The pairs for which a function of the ego's and the relative's rows holds."""
        found = found.copy()
        found.data = holds(np.repeat(self._egos, np.diff(found.indptr)), found.indices)
        found.eliminate_zeros()
        return found

    def up(self, name: str) -> Relation:
        return self[name] @ self.links.parents

    def down(self, name: str) -> Relation:
        return self[name] @ self.links.children
