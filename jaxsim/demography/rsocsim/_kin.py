"""The ids of chosen people's kin, under rsocsim's names."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxsim.core import InputError
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.demography.kin._kinds import KINDS, Circle
from jaxsim.demography.kin._links import NOBODY, Ids, Links, Relation, relation, whole_columns
from jaxsim.kit.inputs import listed, names_wrong_types
from jaxsim.kit.people import refuse_rows

# Our kind: the extra that asks for it, if any, and rsocsim's names for all, women and men.
_NAMES = {
    "great_grandparents": ("", "ggparents", "ggmothers", "ggfathers"),
    "grandparents": ("", "gparents", "gmothers", "gfathers"),
    "great_aunts_uncles": ("gunclesaunts", "gunclesaunts", "gaunts", "guncles"),
    "parents": ("", "parents", "mother", "father"),
    "aunts_uncles": ("unclesaunts", "unclesaunts", "aunts", "uncles"),
    "siblings": ("", "siblings", "sisters", "brothers"),
    "cousins": ("firstcousins", "firstcousins", "firstcousinsfemale", "firstcousinsmale"),
    "children": ("", "children", "daughters", "sons"),
    "grandchildren": ("", "gchildren", "gdaughters", "gsons"),
    "niblings": ("niblings", "niblings", "nieces", "nephews"),
    "spouses": ("", "spouse"),
    "parents_in_law": ("inlaws", "parentsinlaw", "motherinlaw", "fatherinlaw"),
    "siblings_in_law": ("inlaws", "siblingsinlaw", "sistersinlaw", "brothersinlaw"),
}
_EXTRAS = list(dict.fromkeys(names[0] for names in _NAMES.values() if names[0]))


class KinLists(Mapping[int, NDArray[np.int64]]):
    """Each ego's kin of one type, as an array of ids. They are slices of one long array."""

    def __init__(self, egos: pd.Index[Any], kin: Relation, ids: NDArray[np.int64]) -> None:
        kin = kin.sorted_indices()
        self._egos, self._starts, self._kin = egos, kin.indptr, ids[kin.indices]

    def __getitem__(self, pid: int) -> NDArray[np.int64]:
        row = cast(int, self._egos.get_loc(pid))
        return self._kin[self._starts[row] : self._starts[row + 1]]

    def __iter__(self) -> Iterator[int]:
        return iter(self._egos.tolist())

    def __len__(self) -> int:
        return len(self._egos)

    def __repr__(self) -> str:
        return f"KinLists({self._kin.size:,} kin of {len(self):,} egos)"

    def to_frame(self) -> pd.DataFrame:
        """A row for each `ego` and relative, whose id is `pid`."""
        egos = np.repeat(self._egos.to_numpy(), np.diff(self._starts))
        return pd.DataFrame({"ego": egos, "pid": self._kin})


@names_wrong_types
def retrieve_kin(
    opop: pd.DataFrame,
    omar: pd.DataFrame,
    pid: ArrayLike,
    extra_kintypes: str | Iterable[str] | None = (),
    kin_by_sex: bool = False,
) -> dict[str, KinLists]:
    """Find the relatives of chosen people, whether dead or alive.

    Grandparents, great-grandparents, parents, siblings, the spouse, children and grandchildren are
    always found. Half relatives count, and a spouse is the partner in the latest union, even if it
    has ended.

    Args:
        opop, omar: the whole tables of people and unions, from `read_opop` and `read_omar`.
        pid: the ids of the people (the egos) whose relatives are wanted.
        extra_kintypes: any of "gunclesaunts", "unclesaunts", "firstcousins", "niblings" and
            "inlaws". By default, none.
        kin_by_sex: if true, also give the women and the men of each type, such as "sisters".

    Returns:
        A dict by type of kin. `kin[type][ego]` is an array of ids, which has each known relative
        once. `kin[type].to_frame()` has a row for each `ego` and relative (`pid`).

    An illustrative mother and her two children:

    >>> import pandas as pd
    >>> from jaxsim.demography import rsocsim as rs
    >>> opop = pd.DataFrame({"pid": [1, 2, 3], "fem": [1, 1, 0], "mom": [0, 1, 1]})
    >>> opop = opop.assign(pop=0, marid=0)
    >>> omar = pd.DataFrame(columns=["mid", "wpid", "hpid"], dtype=int)
    >>> rs.retrieve_kin(opop, omar, [2])["siblings"][2].tolist()
    [3]
    """
    extras = () if extra_kintypes is None else listed(extra_kintypes)
    if odd := [extra for extra in extras if extra not in _EXTRAS]:
        remedy = if_misspelt(odd[0], _EXTRAS, f"Use {', '.join(_EXTRAS)}; closer kin always come")
        raise InputError("extra_kintypes", f"{odd[0]!r} is not one of them", remedy)
    people = whole_columns(opop, "opop", ("pid", "fem", "mom", "pop", "marid"))
    links = Links(people, "opop", ("pid", "fem", "mom", "pop"))
    rows = pd.unique(links.ids.chosen(pid, "retrieve_kin(pid=)"))
    spouses = functools.cache(lambda: _latest(links, people["marid"], omar))
    circle = Circle(links, rows, spouses, spouse_as_in_law=True)
    egos, found = pd.Index(people["pid"][rows]), {}
    for both, (extra, *names) in _NAMES.items():
        if not extra or extra in extras:
            kinds = (both, KINDS[both].women, KINDS[both].men) if kin_by_sex else (both,)
            for name, kind in zip(names, kinds, strict=False):
                found[name] = KinLists(egos, circle[kind], people["pid"])
    return found


def _latest(links: Links, marid: NDArray[np.int64], omar: pd.DataFrame) -> Relation:
    """[people, people] the partner in each person's latest union, even if it has ended."""
    unions = whole_columns(omar, "omar", ("mid", "wpid", "hpid"))
    union = Ids(unions["mid"], "omar").follow(marid, "opop", "marid")
    everyone = np.arange(marid.size)
    wife, husband = (
        np.append(links.ids.follow(unions[name], "omar", name), NOBODY)[union]
        for name in ("wpid", "hpid")
    )
    foreign = (union != NOBODY) & (wife != everyone) & (husband != everyone)
    cause = "marid is {id}, a union of two other people"
    refuse_rows("opop", foreign, cause, "Give the opop and omar of the same run", id=marid)
    return relation(everyone, np.where(wife == everyone, husband, wife), (marid.size, marid.size))
