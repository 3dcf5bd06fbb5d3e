"""Who infected whom."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.core._base.units import whole
from jaxsim.plot._style import PALETTE, Figure, finished, panels, plain

if TYPE_CHECKING:
    from jaxsim.epidemic import TransmissionTree

_MOST = 20_000


@names_wrong_types
def transmission_tree(tree: TransmissionTree, *, first: int = 200) -> Figure:
    """Plot who infected whom: each infection against time, joined to its source.

    Args:
        tree: an `epidemic.TransmissionTree`, made from a run that had an `InfectionLog`.
        first: how many of the earliest infections to draw, up to 20,000. By default 200.

    Returns:
        A matplotlib figure with a point for each infection, coloured by its route.

    >>> from jaxsim import epidemic, plot
    >>> def save_tree(result):
    ...     tree = epidemic.TransmissionTree(result)
    ...     plot.transmission_tree(tree, first=50).savefig("tree.png")
    """
    from jaxsim.epidemic import TransmissionTree

    if not isinstance(tree, TransmissionTree):
        remedy = "Give epidemic.TransmissionTree(result)"
        raise InputError("transmission_tree(tree=)", f"it is a {type(tree).__name__}", remedy)
    cases = tree.cases[: whole(first, "transmission_tree(first=)", 1, _MOST)]
    parent, times = cases["parent"].to_numpy(), cases["time"].to_numpy()
    level, child = _levels(parent), np.flatnonzero(parent >= 0)
    figure, [axes] = panels(1, height=4.6)
    lines: Any = {"color": "0.65", "linewidth": 0.6, "zorder": 1}
    axes.vlines(times[parent[child]], level[parent[child]], level[child], **lines)
    axes.hlines(level[child], times[parent[child]], times[child], **lines)
    routes = cases["route"].astype(str).to_numpy() if "route" in cases else np.full(len(cases), "")
    names = list(dict.fromkeys(routes))
    size = float(np.clip(3000 / max(len(cases), 1), 2, 24))
    marks = [
        axes.scatter(times[routes == name], level[routes == name], size, PALETTE[k % len(PALETTE)])
        for k, name in enumerate(names)
    ]
    if any(names):
        words = [plain(name, 24) for name in names]
        axes.legend(
            marks, words, title="route", loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    axes.set(xlabel="time of infection", yticks=[])
    axes.spines["left"].set_visible(False)
    if times.dtype.kind == "M":
        axes.tick_params("x", labelrotation=30)
    note = f"The first {len(cases):,} of {len(tree.cases):,} infections, joined to their sources."
    return finished(figure, "Who infected whom", note)


def _levels(parent: Any) -> Any:
    """[cases] each one's line, with its descendants next to it. The latest offspring come first,
    so that few lines cross."""
    sizes = np.ones(parent.size, np.int64)
    for case in reversed(np.flatnonzero(parent >= 0)):
        sizes[parent[case]] += sizes[case]
    level, free = np.zeros(parent.size, np.int64), np.append(sizes, sizes[parent < 0].sum())
    for case, source in enumerate(parent):
        free[source] -= sizes[case]
        level[case] = free[source] + (level[source] if source >= 0 else 0)
    return level
