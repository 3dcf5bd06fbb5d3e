"""A target's rows beside their predictions, and how they are laid out in a figure's panels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from calibration._problem.labels import band
from calibration._problem.target_times import as_dates

_MOST_PANELS = 12
_ALONG = ("date", "time", "year", "duration", "age")


@dataclass(frozen=True)
class Check:
    """One target's rows: their labels; `observed`, and the predicted `mean`, `low` and `high`."""

    name: str
    held_out: bool
    labels: pd.DataFrame
    rows: pd.DataFrame
    scatter: str
    is_sized: bool
    units: str = ""
    unit_of_time: str = ""

    @property
    def heading(self) -> str:
        return f"{self.name} ({'held out' if self.held_out else 'fitted'})"

    def panels(self) -> Iterator[pd.DataFrame]:
        """Its rows as `plot.predictions` takes them: along one axis, and apart by any others."""
        labels = self.labels
        if not labels.shape[1]:
            yield self._panel(self.rows.set_axis(pd.Index([""], name="")))
            return
        varied = [column for column in labels if labels[column].nunique() > 1] or list(labels)
        along = str(min(varied, key=lambda c: (*_ALONG, str(c).lower()).index(str(c).lower())))
        others = [column for column in varied if column != along]
        groups = list(labels.groupby(others, sort=False)) if others else [((), labels)]
        if len(groups) > _MOST_PANELS:
            yield self._panel(self.rows.rename_axis(None))
            return
        scale = {"time": self.unit_of_time, "age": "age, years"}.get(along) or along
        for at, own in groups:
            rows = self.rows.loc[own.index].set_axis(pd.Index(_positions(own[along]), name=scale))
            yield self._panel(rows, ", ".join(f"{c} {v}" for c, v in zip(others, at, strict=True)))

    def _panel(self, rows: pd.DataFrame, subtitle: str = "") -> pd.DataFrame:
        measure = f"{self.name} ({self.units})" if self.units else self.name
        rows.attrs = {"title": self.heading, "subtitle": subtitle, "measure": measure}
        return rows


def _positions(labels: pd.Series[Any]) -> Any:
    """Where labels lie on a scale; or their text, if they are only names or there is only one."""
    starts = labels.map(lambda label: (band(label) or [None])[0])
    for found in (as_dates(labels), pd.to_numeric(labels, errors="coerce"), starts):
        if len(labels) > 1 and found.notna().all():
            return found.to_numpy()
    return labels.astype(str).to_numpy()
