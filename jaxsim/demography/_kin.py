"""Counts of living kin, from a result's people table."""

from __future__ import annotations

import numpy as np
import pandas as pd


def living_kin(people: pd.DataFrame, date: float) -> pd.DataFrame:
    """For everyone alive at `date`: their age, and their living mother, children and grandchildren.

    Kin who are linked only through births before the run are unknown, and not counted.
    """
    alive = np.append((people["birth"] <= date) & ~(people["death"] <= date), False)
    # An unknown parent is row -1, the extra one at the end.
    ids = pd.Index(people["id"])
    mother, father = (
        np.append(ids.get_indexer(pd.Index(people[n])), -1) for n in ("mother", "father")
    )

    def summed_by_parent(counts: np.ndarray) -> np.ndarray:
        rows = (parent[parent >= 0] for parent in (mother, father))
        weights = (counts[parent >= 0] for parent in (mother, father))
        return np.sum(
            [np.bincount(r, w, alive.size) for r, w in zip(rows, weights, strict=True)], axis=0
        )

    children = summed_by_parent(alive.astype(float))
    kin = {
        "mother": alive[mother],
        "children": children,
        "grandchildren": summed_by_parent(children),
    }
    counts = pd.DataFrame(
        {name: values[:-1].astype(int) for name, values in kin.items()}, people.index
    )
    return counts.assign(age=date - people["birth"], sex=people["sex"])[alive[:-1]]
