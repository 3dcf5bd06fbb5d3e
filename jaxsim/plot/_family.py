"""One person's family tree."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.plot._style import COLOURS, Figure, finished

if TYPE_CHECKING:
    from jaxsim.demography.kin import Genealogy

_ROWS = ("grandparents", "parents", "siblings, spouses", "children", "grandchildren")
_WIDEST = 150  # people in a row
_KEY = (
    "Circles are women and squares men; the dead are hollow, and emigrants grey.\n"
    "The person is orange, and their partners green.\n"
    "Each has an id and years of life. Only these kin are drawn, so some have one parent shown."
)


@names_wrong_types
def family_tree(genealogy: Genealogy, person: int) -> Figure:
    """Plot one person's grandparents, parents, siblings, spouses, children and grandchildren.

    Args:
        genealogy: a `kin.Genealogy` of one run.
        person: the person's id.

    Returns:
        A matplotlib figure with a row for each generation, which can hold up to 150 people. Each
        person is marked with their id and their years of birth and death.

    >>> from jaxsim import plot
    >>> from jaxsim.demography import kin
    >>> def save_family(result, person):
    ...     plot.family_tree(kin.Genealogy(result), person).savefig("family.png")
    """
    from jaxsim.demography.kin import relatives
    from jaxsim.demography.kin._genealogy import checked
    from jaxsim.demography.kin._people import described

    genealogy = checked(genealogy, "family_tree")
    row = genealogy._links.ids.chosen([person], "family_tree(person=)")
    kinds = ["parents", "grandparents", "children", "grandchildren", "siblings"]
    if genealogy._unions is not None:
        kinds.append("spouses")
    if row.size != 1:
        raise InputError("family_tree(person=)", f"it has {row.size} ids", "Give one")
    kin = relatives(genealogy, genealogy._links.ids.values[row[0]], kinds)
    ego = described(genealogy, row).assign(kin="ego")
    family = pd.concat([ego, kin]).drop_duplicates("id").set_index("id").sort_values("birth")
    # A former partner is no spouse, but is drawn as a parent of the person's children.
    parents = np.unique(family.loc[family["kin"] == "children", ["mother", "father"]])
    others = genealogy._links.ids.chosen(np.setdiff1d(parents, [0, *family.index]), "family_tree")
    others_table = described(genealogy, others).assign(kin="spouses").set_index("id")
    family = pd.concat([family, others_table])
    rows = _rows(family, person)
    widest = max(map(len, rows))
    if widest > _WIDEST:
        cause = f"one generation has {widest:,} people, and {_WIDEST} can be drawn"
        raise InputError("family_tree", cause, "List them with `relatives`")
    places = {
        pid: ((place + 0.5) / len(ids), -level)
        for level, ids in enumerate(rows)
        for place, pid in enumerate(ids)
    }
    figure = Figure(figsize=(max(7.5, 2 + 0.55 * widest), 6.8), layout="constrained")
    axes = figure.add_subplot()
    _descents(axes, family, places)
    for pid, (x, y) in places.items():
        _person(axes, pid, family.loc[pid], x, y)  # type: ignore[arg-type]
    axes.set(xlim=(0, 1), ylim=(-4.5, 0.3), xticks=[])
    axes.set_yticks(range(0, -len(_ROWS), -1), _ROWS)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    return finished(figure, f"The family of person {person}", _KEY)


def _rows(family: pd.DataFrame, person: int) -> list[list[int]]:
    """Each generation's ids, from the left, in an order that crosses few lines."""

    def of(kind: str) -> list[int]:
        return family.index[family["kin"] == kind].tolist()

    def above(ids: Iterable[int], kind: str) -> list[int]:
        parents = family.loc[list(ids), ["mother", "father"]].to_numpy().ravel().tolist()
        return [pid for pid in dict.fromkeys([*parents, *of(kind)]) if pid in of(kind)]

    def below(ids: list[int], kind: str) -> list[int]:
        place = pd.Series(range(len(ids)), ids, dtype=float)
        own = family.loc[of(kind)]
        under = pd.concat([own[name].map(place) for name in ("mother", "father")], axis=1)
        return under.mean(axis=1).sort_values(kind="stable").index.tolist()

    parents = above([person], "parents")
    middle = [*below(parents, "siblings"), person, *of("spouses")]
    children = below(middle, "children")
    grandchildren = below(children, "grandchildren")
    return [above(parents, "grandparents"), parents, middle, children, grandchildren]


def _descents(axes: Axes, family: pd.DataFrame, places: dict[int, tuple[float, int]]) -> None:
    """Lines from each couple to one point, and from there to their children."""
    for couple, children in family.groupby(["mother", "father"]):
        parents = np.array([places[pid] for pid in couple if pid in places])
        if not parents.size:
            continue
        x, y = parents[:, 0].mean(), parents[:, 1].min() - 0.6
        ends = [(left, level - 0.46) for left, level in parents]
        for left, level in ends + [places[pid] for pid in children.index]:
            axes.plot([x, left], [y, level], color="0.6", lw=0.9, zorder=1)


def _person(axes: Axes, pid: int, life: pd.Series, x: float, y: int) -> None:
    colour = {"ego": COLOURS[1], "spouses": COLOURS[2]}.get(life["kin"], COLOURS[0])
    is_dead, marker = not np.isnan(life["death"]), "o" if life["sex"] == "female" else "s"
    fill, end = colour, ""
    if is_dead:
        fill, end = "white", f"{np.floor(life['death']):.0f}"
    elif not np.isnan(life["emigrated"]):
        fill, end = "0.75", f"left {np.floor(life['emigrated']):.0f}"
    axes.plot(x, y, marker, ms=13, mec=colour, mew=1.8, mfc=fill)
    years = f"{np.floor(life['birth']):.0f}\u2013\n{end}"
    axes.text(x, y - 0.12, f"{pid}\n{years}", ha="center", va="top", fontsize=8)
