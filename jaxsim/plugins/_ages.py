"""Age groups as a column that is always current."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxsim.core import Column, Duration, InputError
from jaxsim.core._builtin.ages import age_groups
from jaxsim.core._model.bands import Bands
from jaxsim.kit.inputs import text
from jaxsim.kit.time import YEAR


class AgeGroups(Bands):
    """Add a people column of age groups, which changes on each person's exact birthday.

    Use the column like any other labelled column: in reports, partitions and contact matrices.

    Args:
        bounds: the lower bound of each group, rising from 0, as numbers of years or as durations
            such as `months(6)`. The last group has no upper bound.
        name: the name of the component and of its column. By default "age_group".

    Attributes:
        labels: the groups' labels, in order.

    >>> from jaxsim import plugins
    >>> plugins.AgeGroups([0, 18, 65]).labels
    ('0-17', '18-64', '65+')
    """

    static = ("labels",)

    def __init__(self, bounds: Sequence[float | Duration], *, name: str = "age_group") -> None:
        where, name = "AgeGroups(bounds=)", text(name, "AgeGroups(name=)")
        groups = age_groups(list(bounds), where)
        lows, highs = ([band[end] for band in groups.values()] for end in (0, 1))
        if [*lows, np.inf] != [0, *highs]:
            remedy = "List each group's lower bound in order, with 0 first"
            raise InputError(where, "they do not rise from 0", remedy)
        super().__init__(name, np.array(lows[1:]) * YEAR)
        self.labels = tuple(groups)

    def columns(self) -> Sequence[Column]:
        return [Column(self.name, labels=self.labels, default=-1, checked=True)]
