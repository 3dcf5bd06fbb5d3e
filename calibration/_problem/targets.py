"""What a model is fitted to."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from calibration._problem.labels import keyed
from calibration._problem.losses import COUNTS, Loss
from calibration._problem.parameters import Parameter
from jaxsim.core import Duration, InputError, Result
from jaxsim.io.files import first_text, read_table, shown, split_sheet
from jaxsim.kit.inputs import (
    did_you_mean,
    names_wrong_types,
    number,
    positive,
    real_array,
    snapshot,
)
from jaxsim.kit.time import in_days

MAX_ROWS = 1_000_000
ByLabel = pd.Series | xr.DataArray


class Target:
    """Observations of a model's output, and the loss that compares the model with them.

    Each row's labels must match those of the output. A row with an empty value is left out.

    Args:
        output: the name of an output, or a function that takes a `Result` and returns a DataArray.
        data: a DataFrame or file with a column for each axis and one of observations; a DataArray;
            or one number. Time is a column named `time`, `date` or `year`. Without one, events are
            counted over the whole run and other outputs are read at its end.
        value: the column of observations. By default, the last column that is not a time, an age or
            a sex.
        select: for each axis of the output that the data lack, the label to take, or several labels
            or "all" to sum over. By default the data must have every axis.
        per: an output to divide by, such as "population". By default, none.
        over: the length of time that each row covers. Events are summed over it, and other outputs
            are averaged. By default, events are summed over the report, day or year that the row
            names.
        ending: if true, a row's date is the last day of the time that it covers. By default it is
            the first.
        summed: a length of time, such as `days(7)`. Both the data and the output are added up into
            blocks of this length, from the first row. By default rows are compared one by one.
        gaps: "skip", the default, leaves out empty values. "zero" reads empty values and absent
            dates as 0.
        ages: how to read ages that skip some of the model's: as "single" ages, or as the starts of
            "bands", of which the last is open. Without it, such ages are an error.
        loss: "squared" (the default) or "relative" error; or the negative log likelihood of a
            "normal", "poisson", "negative binomial" or "binomial" distribution.
        sd: the standard deviation, in the data's unit, which the normal loss needs and has no
            default for. It is a number, the name of a column, a `Parameter` to fit, or a Series or
            DataArray that is matched with the rows by label.
        dispersion: given as for `sd`, for the negative binomial loss. The variance at a mean m is m
            + dispersion m².
        size: a multiplier of the output, such as a binomial's number of trials, the person-years
            behind a count, or 100 for data in per cent. It is given as for `sd`, but cannot be
            fitted. The default is 1, except that the binomial loss needs it.
        reporting: the share of the output that is observed, as a number or a `Parameter` to fit. By
            default, 1.
        weight: a multiplier of this target's loss. By default, 1.
        name: its name in results. By default, that of the output or function.

    Illustrative weekly case counts, which are an unknown share of all infections:

    >>> import calibration as cal
    >>> import jaxsim as js
    >>> import pandas as pd
    >>> weeks = pd.DataFrame({"date": ["2024-01-01", "2024-01-08"], "cases": [23, 71]})
    >>> share = cal.Parameter("share", 0, 1)
    >>> cases = cal.Target("infections", weeks, over=js.days(7), loss="poisson", reporting=share)
    """

    @names_wrong_types
    def __init__(
        self,
        output: str | Callable[[Result], xr.DataArray],
        data: Path | PathLike[str] | pd.DataFrame | xr.DataArray | float | str,
        *,
        value: str | None = None,
        select: Mapping[str, Any] | None = None,
        per: str | None = None,
        over: Duration | None = None,
        ending: bool = False,
        summed: Duration | None = None,
        gaps: Literal["skip", "zero"] = "skip",
        ages: Literal["bands", "single"] | None = None,
        loss: Loss = "squared",
        sd: float | str | Parameter | ByLabel | None = None,
        dispersion: float | str | Parameter | ByLabel | None = None,
        size: float | str | ByLabel | None = None,
        reporting: float | Parameter = 1.0,
        weight: float = 1.0,
        name: str | None = None,
    ) -> None:
        if not (isinstance(output, str) or callable(output)):
            raise InputError("Target(output=)", "it is no output", "Give a name, or a function")
        if not (isinstance(per, str | None) or callable(per)):
            remedy = "Name an output. To multiply, use `size`"
            raise InputError("Target(per=)", f"it is {per!r}", remedy)
        own = output if isinstance(output, str) else getattr(output, "__name__", "function")
        self.name = str(name or (own if own is output else own.strip("<>")))
        where = self._where = f"target '{self.name}'"
        choices: Any = {"loss": (loss, get_args(Loss)), "gaps": (gaps, ("skip", "zero"))}
        choices["ages"] = ages or "bands", ("bands", "single")
        for argument, (given, known) in choices.items():
            if given not in known:
                raise InputError(where, f"`{argument}` is {given!r}", f"Use {', '.join(known)}")
        scatters = ("sd", sd, "normal"), ("dispersion", dispersion, "negative binomial")
        for argument, given_, owner in scatters:
            if (given_ is None) == (loss == owner):
                cause = f"`{argument}` and loss='{owner}' need each other"
                raise InputError(where, cause, "Give both, or neither")
        if loss == "binomial" and size is None:
            raise InputError(where, "a binomial needs its trials", "Give `size`")
        self._output, self._per, self._select = output, per, snapshot(dict(select or {}))
        self._loss, self._ending, self._gaps, self._ages = loss, bool(ending), gaps, ages
        self._over, self._summed = (
            None if span is None else in_days(span, where, least=1e-6) for span in (over, summed)
        )
        self._weight = positive(weight, f"{where}, weight")
        if not isinstance(reporting, Parameter):
            positive(number(reporting, f"{where}, reporting", 0, 1), f"{where}, reporting")
        self._reporting = reporting
        scatter = dispersion if sd is None else sd
        self._scatter = scatter if isinstance(scatter, Parameter) else None
        self.source_files = [split_sheet(data)[0]] if isinstance(data, str | PathLike) else []
        self._read(data, value, {"_scatter": None if self._scatter else scatter, "_size": size})

    @property
    def _parameters(self) -> list[Parameter]:
        return [each for each in (self._scatter, self._reporting) if isinstance(each, Parameter)]

    def _read(self, data: Any, value: str | None, further: Mapping[str, Any]) -> None:
        named = [name for name in (value, *further.values()) if isinstance(name, str)]
        frame, self._place = _frame(data, named, self._where)
        # What a `sel` leaves behind, such as the time: a label if the output has that axis.
        left = {str(n): c.values[()] for n, c in getattr(data, "coords", {}).items() if not c.ndim}
        self._incidental = [name for name in left if name not in frame]
        frame = frame.assign(**{n: left[n] for n in self._incidental})[[*self._incidental, *frame]]
        if absent := [name for name in named if name not in frame]:
            remedy = did_you_mean(absent[0], frame.columns, f"Use {', '.join(frame.columns)}")
            raise InputError(self._where, f"its data have no column '{absent[0]}'", remedy)
        others = [name for name in frame.columns if name not in named]
        others.sort(key=lambda name: name.lower() not in ("date", "time", "year", "age", "sex"))
        if not (0 < len(frame) <= MAX_ROWS and (value or others)):
            cause = f"it has {len(frame):,} rows, or no column of values"
            raise InputError(self._where, cause, f"Give from 1 to {MAX_ROWS:,} observations")
        self._value_named, value = value is not None, value or others.pop()
        rows = pd.DataFrame({"_seen": self._numbers(frame, value)})
        for key, given in further.items():
            if isinstance(given, str):
                rows[key] = self._numbers(frame, given)
            elif isinstance(given, ByLabel):
                rows[key] = self._by_label(given, data, frame[others], self._word(key))
            else:
                where = f"{self._where}, {self._word(key)}"
                if np.ndim(given):
                    remedy = "Name a column of the data, or give a Series with their labels"
                    raise InputError(where, "its values have no labels", remedy)
                rows[key] = positive(1 if given is None else given, where)
        seen = rows["_seen"] = rows["_seen"].fillna(0) if self._gaps == "zero" else rows["_seen"]
        self._check(rows, self._place)
        if seen.isna().all():
            raise InputError(self._where, f"its column '{value}' is empty", "Give observations")
        self._labels, self._rows = frame[others], rows

    def _word(self, key: str) -> str:
        """The argument behind a column of the rows."""
        return "size" if key == "_size" else "sd" if self._loss == "normal" else "dispersion"

    def _by_label(self, given: Any, data: Any, labels: pd.DataFrame, argument: str) -> Any:
        where, index = f"{self._where}, {argument}", getattr(data, "index", None)
        is_column = isinstance(given, pd.Series) and isinstance(index, pd.Index)
        if is_column and given.index.equals(index):
            return real_array(given, where)
        if is_column and None in given.index.names and given.index.is_unique:
            return real_array(given.reindex(index), where)  # of one table, sorted otherwise
        return matched(given, labels, where)

    def _check(self, rows: pd.DataFrame, place: Callable[[Any], str]) -> None:
        seen, size = rows["_seen"], rows["_size"]
        is_scaled = (rows.iloc[:, 1:] > 0).all(axis=1)
        exceeds = ((seen > size) | (size % 1 > 0)) & (self._loss == "binomial")
        faults = {
            "its sd, dispersion or size is missing or not above 0": ~is_scaled,
            "it is no count": ((seen < 0) | (seen % 1 > 0)) & (self._loss in COUNTS),
            "it is more than its trials, or those are no count": exceeds,
            "it is 0, and has no relative error": (seen == 0) & (self._loss == "relative"),
        }
        for cause, bad in faults.items():
            if (found := np.flatnonzero(bad & seen.notna())).size:
                raise InputError(place(found[0]), cause, "Correct it, or choose another loss")

    def _numbers(self, frame: pd.DataFrame, column: str) -> pd.Series[float]:
        given = frame[column].replace("", np.nan)
        numbers = pd.to_numeric(given, errors="coerce").astype(float)
        if (bad := given.notna() & (~np.isfinite(numbers) | (given.dtype.kind in "mM"))).any():
            # One cell of text makes a file's whole column text, decimal commas and all.
            text = first_text(given.dropna())
            row = bad.argmax() if text is None else given.dropna().index[text]
            remedy = "Give a number, or name the column as `value`"
            raise InputError(self._place(row), f"{column} is {shown(str(given[row]))}", remedy)
        return numbers


def matched(given: Any, labels: pd.DataFrame, where: str) -> Any:
    """[rows] the value of a Series or DataArray at each row's labels; NaN where it has none."""
    own, _ = _frame(given, [], where)
    values, columns = own.pop("value"), {str(name).casefold(): name for name in labels}
    keys: tuple[list[Any], list[Any]] = [], []
    for axis in own:
        if (column := columns.get(str(axis).casefold())) is None:
            remedy = f"Give it by {' or '.join(map(str, labels)) or 'no axis'}"
            raise InputError(where, f"it goes by {axis}, and the data do not", remedy)
        sides = own[axis], labels[column]
        if any(side.dtype.kind == "M" for side in sides):
            sides = tuple(side.astype(str) for side in sides)  # type: ignore[assignment]
        key = keyed(sides[0].unique().tolist(), str(axis).casefold())
        for found, side in zip(keys, sides, strict=True):
            found.append(side.map(key))
    if not keys[0]:
        return np.full(len(labels), real_array(values, where)[0])
    theirs, wanted = map(pd.MultiIndex.from_arrays, keys)
    if not theirs.is_unique:
        raise InputError(where, "two of its values have the same labels", "Keep one")
    return pd.Series(real_array(values, where), theirs).reindex(wanted).to_numpy()


def _frame(data: Any, named: list[str], where: str) -> tuple[pd.DataFrame, Callable[[Any], str]]:
    """The data as a table, and what names a row of it."""
    if isinstance(data, str | PathLike):
        types = dict.fromkeys(named, float) | {"date": str}
        table = read_table(data, spellings=named, types=types)
        return table.frame, table.place_of
    if isinstance(data, Real):
        data = xr.DataArray(data)
    if isinstance(data, xr.DataArray):
        if bare := [axis for axis in data.dims if axis not in data.coords]:
            raise InputError(where, f"its axis '{bare[0]}' has no labels", "Give it coordinates")
        data = data.to_series() if data.ndim else pd.DataFrame({"value": [data.item()]})
    if isinstance(data, xr.Dataset):
        data = data.to_dataframe()
    if isinstance(data, pd.Series):
        if None in data.index.names and not isinstance(data.index, pd.DatetimeIndex):
            raise InputError(where, "the Series' index has no name", "Name it, such as 'time'")
        data = data.to_frame("value")
    if not isinstance(data, pd.DataFrame):
        remedy = "Give a DataFrame, a DataArray, a file or a number"
        raise InputError(where, f"its data are a {type(data).__name__}", remedy)
    if isinstance(data.index, pd.DatetimeIndex) and data.index.name is None:
        is_dated = {"time", "date", "year"} & {str(name).casefold() for name in data}
        if not is_dated and "M" not in (dtype.kind for dtype in data.dtypes):
            data = data.rename_axis("date")
    frame = data.reset_index(drop=None in data.index.names).rename(columns=str)
    return frame, lambda row: f"{where}, row {row}"
