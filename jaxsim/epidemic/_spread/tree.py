"""What a log of infections says of generations and reproduction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import Duration, InputError, Result
from jaxsim.epidemic._diseases.disease import DEFAULT, named
from jaxsim.kit.inputs import Frame, names_wrong_types, text
from jaxsim.kit.time import MONTH, in_days, unit_days

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_FIELDS = ("time", "person", "source")
_MOST_PERIODS = 1_000_000


class TransmissionTree:
    """Who infected whom in one run, with generation intervals and numbers of secondary cases.

    Args:
        log: the `Result` of a model with an `InfectionLog`, or one run's log as a table.
        disease: the disease whose log is taken from a result. By default "state".
        unit: the unit of a table's dates, such as "day", if they are numbers. By default it is
            taken from the result.

    Attributes:
        cases: the log as a DataFrame in order of time, with four more columns. `parent` is the row
            of the source's own infection, or -1 if that is not in the log. `generation` is 0 for
            cases without a parent, 1 for those whom they infected, and so on. `interval` is the
            generation interval: the days since the parent's infection. `offspring` is the number of
            people whom the case infected.

    >>> import pandas as pd
    >>> from jaxsim import epidemic as ep
    >>> log = pd.DataFrame({"time": [0, 4, 6, 9], "person": [1, 2, 3, 4], "source": [0, 1, 1, 2]})
    >>> tree = ep.TransmissionTree(log, unit="day")
    >>> tree.cases["offspring"].tolist(), float(tree.cases["interval"].mean())
    ([2, 1, 0, 0], 5.0)
    """

    @names_wrong_types
    def __init__(
        self, log: Result | Frame, *, disease: str = DEFAULT, unit: str | None = None
    ) -> None:
        import pandas as pd

        name, end = named(text(disease, "TransmissionTree(disease=)"), "infection_log"), None
        if isinstance(log, Result):
            if name not in log.tables:
                remedy = (
                    f"Add InfectionLog({'' if disease == DEFAULT else repr(disease)}) to its model"
                )
                raise InputError("TransmissionTree(disease=)", f"the run has no '{name}'", remedy)
            if unit not in (None, log.metadata["unit"]):
                raise InputError("TransmissionTree(unit=)", "a result has its own", "Leave it out")
            unit, end, log = log.metadata["unit"], log.series["time"].values[-1], log.table(name)
        elif disease != DEFAULT:
            raise InputError("TransmissionTree(disease=)", "a table is of one", "Leave it out")
        try:
            cases = pd.DataFrame(log).reset_index(drop=True)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            remedy = "Give a result, or its log as a DataFrame"
            raise InputError("TransmissionTree(log=)", "it is no table", remedy) from None
        _check(cases)
        self.cases = cases.sort_values("time", kind="stable", ignore_index=True)
        times = self.cases["time"].to_numpy()
        if times.dtype.kind == "M":
            self._day: Any = np.timedelta64(86_400, "s")
        elif unit is None:
            raise InputError("TransmissionTree(unit=)", "the dates are numbers", "Give the model's")
        else:
            self._day = 1 / unit_days(unit, "TransmissionTree(unit=)")
        self._end = times[-1:] if end is None else end
        parent = _parents(*(self.cases[field].to_numpy() for field in ("person", "source")))
        self.cases = self.cases.assign(
            parent=parent,
            generation=_generations(parent),
            interval=np.where(parent >= 0, (times - times[parent]) / self._day, np.nan),
            offspring=np.bincount(parent[parent >= 0], minlength=parent.size),
        )

    def __repr__(self) -> str:
        deepest = self.cases["generation"].to_numpy().max(initial=-1) + 1
        return f"TransmissionTree: {len(self.cases):,} infections in {deepest:,} generations"

    @names_wrong_types
    def reproduction_number(self, every: Duration) -> xr.Dataset:
        """The case reproduction number, by the period in which the cases were infected.

        Args:
            every: the length of each period, such as `weeks(1)`. The first period starts at the
                first infection.

        Returns:
            A Dataset along `time`, the start of each period. `cases` is the number infected in the
            period, and `R` is the mean number whom they infected. `seen` estimates, from the
            generation intervals, the share of their secondary cases that came before the end of the
            run. `R` is too low where `seen` is much below 1.
        """
        import xarray as xr

        length = in_days(every, "reproduction_number(every=)", least=1e-6)
        times = self.cases["time"].to_numpy()
        turns = (times[-1:] - times[:1]) / self._day / length
        if turns.max(initial=0) >= _MOST_PERIODS:
            cause = f"it makes over {_MOST_PERIODS:,} periods"
            raise InputError("reproduction_number(every=)", cause, "Give a longer one")
        starts = self._starts(times[:1], length, np.arange(turns.max(initial=-2) + 2))
        period = np.searchsorted(starts, times, "right") - 1
        intervals = np.sort(self.cases["interval"].dropna().to_numpy())
        seen = np.searchsorted(intervals, (self._end - times) / self._day, "right")
        cases = np.bincount(period)

        def mean(values: Any) -> Any:
            return np.bincount(period, values) / np.where(cases, cases, np.nan)

        about = {
            "cases": (cases, "infections in the period"),
            "R": (mean(self.cases["offspring"]), "their mean offspring"),
            "seen": (mean(seen / (intervals.size or np.nan)), "share of offspring before the end"),
        }
        variables = {n: ("time", own, {"long_name": words}) for n, (own, words) in about.items()}
        return xr.Dataset(variables, {"time": starts[: cases.size]})

    def _starts(self, first: Any, days: float, turns: Any) -> Any:
        """Those of the periods. On the calendar, whole months are its own."""
        import pandas as pd

        if first.dtype.kind != "M" or not first.size or not (days / MONTH).is_integer():
            return first + turns * days * self._day
        later = (pd.DateOffset(months=int(turn * days / MONTH)) for turn in turns)
        return np.array([pd.Timestamp(first[0]) + each for each in later], first.dtype)


def _check(cases: pd.DataFrame) -> None:
    where = "TransmissionTree(log=)"
    if missing := [field for field in _FIELDS if field not in cases]:
        raise InputError(where, f"it has no column '{missing[0]}'", "Give an InfectionLog's table")
    for field in _FIELDS:
        if cases[field].dtype.kind not in "iufM" or cases[field].isna().any():
            remedy = "Give dates as numbers or datetimes, and ids as numbers, with 0 for no source"
            raise InputError(where, f"a '{field}' is missing, or is text", remedy)
    for axis in ("scenario", "draw", "seed"):
        if axis in cases and cases[axis].nunique() > 1:
            raise InputError(where, f"it has several runs, by '{axis}'", "Give the rows of one")


def _parents(person: Any, source: Any) -> Any:
    """[rows] the source's latest row before each; or -1."""
    ids, rows = np.unique(np.append(person, source), return_inverse=True)[1], np.arange(person.size)
    own, sought = (each * rows.size + rows for each in (ids[: rows.size], ids[rows.size :]))
    order = np.argsort(own)
    found = order[np.searchsorted(own[order], sought) - 1]
    return np.where((person[found] == source) & (found < rows), found, -1)


def _generations(parent: Any) -> Any:
    """[rows] how many ancestors each has. The reach doubles at each turn."""
    depth, above = (parent >= 0).astype(np.int64), parent
    while (above >= 0).any():
        depth, above = depth + (above >= 0) * depth[above], np.where(above >= 0, above[above], -1)
    return depth
