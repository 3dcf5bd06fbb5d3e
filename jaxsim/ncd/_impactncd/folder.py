"""The tables of a folder in IMPACTncd's layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError, Tabulated
from jaxsim.io.files import in_any_format
from jaxsim.kit.tables import Fill, cells_from, tabulated
from jaxsim.ncd._diseases.csvy import read_columns
from jaxsim.ncd._tables.tabulated import CELLS, dense

DESIGN = "sim_design.yaml"
_RATES = ("mu", "mu_lower", "mu_upper")  # per head, in the tables of diseases


class Folder:
    """Reads each file once.

    Attributes:
        tables: the folder that holds the design and the tables.
        files: those read so far, the design first.
    """

    def __init__(self, given: Path, fill: Fill) -> None:
        found = [given / DESIGN] if (given / DESIGN).exists() else sorted(given.glob(f"*/{DESIGN}"))
        if len(found) != 1:
            cause = f"it and its folders hold {len(found)} files named {DESIGN}"
            raise InputError(given, cause, "Give the folder that holds the one to use")
        self.tables, self.files = found[0].parent, found
        self._fill = dict(fill) if isinstance(fill, Mapping) else {"year": fill, "age": fill}
        if unknown := [axis for axis in self._fill if axis not in CELLS]:
            cause = f"the tables have no axis {unknown[0]!r}"
            raise InputError("fill", cause, "Use year, age or sex")
        self._read: dict[str, pd.DataFrame] = {}

    def path(self, file: str) -> Path:
        """That of a CSV file, or of a workbook or Parquet file that stands in for it."""
        return in_any_format(self.tables / file)

    def has(self, file: str) -> bool:
        return self.path(file).exists()

    def rows(
        self,
        file: str,
        columns: Sequence[str],
        axes: Sequence[str] = CELLS,
        disease: str | None = None,
    ) -> pd.DataFrame:
        """A file's rows, or those of one disease. `columns` must hold numbers."""
        path, keys = self.path(file), axes if disease is None else [*axes, "disease"]
        if file not in self._read:
            types = {key: str if key in ("sex", "disease") else float for key in (*keys, *columns)}
            table = read_columns(path, types)
            for key in keys:
                if types[key] is float and (bad := np.flatnonzero(table.frame[key] % 1 != 0)).size:
                    cause = f"its {key} is no whole number"
                    raise InputError(table.place_of(bad[0]), cause, "Correct it")
            for name in columns:
                is_share = name.startswith(("p_", "pa")) or (name in _RATES and "shape1" in columns)
                values, top = table.frame[name].to_numpy(), 1 if is_share else np.inf
                bad = np.flatnonzero((values < 0) | (values > top))
                if bad.size and name != "nu":  # a power may be negative
                    remedy = "Give a share of people, from 0 to 1" if is_share else "Give 0 or more"
                    cause = f"{name} is {values[bad[0]]:g}"
                    raise InputError(table.place_of(bad[0]), cause, remedy)
            self._read[file] = table.frame
            self.files.append(path)
        frame = self._read[file]
        if disease is not None:
            frame = frame[frame["disease"].str.lower() == disease]
        if frame.empty:
            cause = f"it has no row for {disease}" if disease else "it has no row"
            raise InputError(path, cause, "Add them")
        return frame

    def table(self, name: str, values: pd.DataFrame | xr.DataArray, **rules: Any) -> Tabulated:
        """Values under the user's filling rule and any further ones. Errors call them by `name`,
        which starts with their file's."""
        axes = values.dims if isinstance(values, xr.DataArray) else list(values.columns)[:-1]
        cells = cells_from(values, name, fill=self.rules(axes, **rules))
        return tabulated(replace(cells, exact=True, source=str(self.tables / name)))

    def columns(
        self,
        file: str,
        rows: pd.DataFrame,
        columns: Sequence[str],
        axes: Sequence[str] = CELLS,
        **rules: Any,
    ) -> list[Tabulated]:
        return [self.table(f"{file}, {name}", rows[[*axes, name]], **rules) for name in columns]

    def array(self, name: str, rows: pd.DataFrame, column: str) -> xr.DataArray:
        """A column by year, sex and age."""
        return dense(self.table(name, rows[[*CELLS, column]]), name).array

    def rules(self, axes: Sequence[Any], **further: Any) -> dict[str, Any]:
        """The filling rules of these axes."""
        rules = self._fill | further
        return {axis: rule for axis, rule in rules.items() if rule and axis in axes}
