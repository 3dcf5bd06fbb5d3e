"""The strategies that are best at some willingness to pay."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

FRONTIER, DOMINATED, EXTENDED = "frontier", "dominated", "extendedly dominated"


def decision_table(names: Sequence[str], costs: Any, gains: Any) -> pd.DataFrame:
    """In order of cost. Increments are over the last strategy before each that is on the frontier.

    Args:
        gains: health, of which more is better.
    """
    order = np.lexsort((-gains, costs))
    status, hull = dict.fromkeys(order, DOMINATED), list[Any]()

    def ratio(cheaper: int, dearer: int) -> float:
        return float((costs[dearer] - costs[cheaper]) / (gains[dearer] - gains[cheaper]))

    for own in order:
        if hull and gains[own] <= gains[hull[-1]]:
            continue
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], own):
            status[hull.pop()] = EXTENDED
        hull.append(own)
        status[own] = FRONTIER
    steps = np.full((len(order), 3), np.nan)
    for cheaper, own in itertools.pairwise(hull):
        steps[own] = costs[own] - costs[cheaper], gains[own] - gains[cheaper], ratio(cheaper, own)
    columns = ["incremental_cost", "incremental_effect", "icer"]
    table = pd.DataFrame(steps, pd.Index(names, name="scenario"), columns).iloc[order]
    return table.assign(status=[status[own] for own in order])
