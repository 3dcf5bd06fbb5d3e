"""Weighted survey records, checked and coded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.inputs import (
    SEX_WORDS,
    did_you_mean,
    distinct_labels,
    named_levels,
    plain_array,
    position_of,
)
from jaxsim.kit.people import SEX, refuse_rows


@dataclass(frozen=True)
class Records:
    """A survey's rows, checked and coded.

    Attributes:
        values: by column, numbers or the codes of labels, with NaN where missing.
    """

    age: NDArray[np.int64]
    sex: NDArray[np.int64]
    weight: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]


def as_frame(records: Any) -> pd.DataFrame:
    """With any named index among its columns."""
    if not hasattr(records, "keys"):
        raise InputError("records", "it is not a table", "Give a DataFrame")
    frame = pd.DataFrame(records)
    return frame.reset_index(levels) if (levels := named_levels(frame)) else frame


def coded(
    records: Any, columns: Sequence[str], weight: str | None, labels: Mapping[str, Sequence[str]]
) -> Records:
    """The records that have any weight."""
    frame = as_frame(records)
    if len(set(columns)) < len(columns) or frame.columns.has_duplicates:
        raise InputError("records", "a column's name comes twice", "Keep one")
    for name in ("age", "sex", *filter(None, [weight]), *columns):
        if name not in frame:
            otherwise = "Add it, or give weight=None" if name == weight else "Add it"
            remedy = did_you_mean(str(name), map(str, frame.columns), otherwise)
            raise InputError("records", f"they have no column '{name}'", remedy)
    age = _numbers(frame, "age")
    weights = _numbers(frame, weight) if weight else np.ones(len(frame))
    refuse_rows("records", ~((age >= 0) & (age < 200)), "age is {v}", "Give years", v=age)
    refuse_rows("records", ~(weights >= 0), "its weight is {v}", "Give 0 or more", v=weights)
    sex = _codes(frame, "sex", {word: SEX.labels.index(own) for word, own in SEX_WORDS.items()})
    refuse_rows("records", np.isnan(sex), "it has no sex", "Give male or female")
    values, kept = {}, weights > 0
    for name in columns:
        where, codes = f"the labels of '{name}'", {}
        if name in labels:
            known = distinct_labels(plain_array(labels[name], where).ravel(), where)
            codes = {label: code for code, label in enumerate(known)}
        values[name] = (_codes(frame, name, codes) if codes else _numbers(frame, name))[kept]
    if not kept.any():
        raise InputError("records", "none has any weight", "Give some")
    return Records(age[kept].astype(np.int64), sex[kept].astype(np.int64), weights[kept], values)


def _words(column: pd.Series[Any]) -> pd.Series[str]:
    words = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    return words.where(~words.str.lower().isin(["na", "nan", "n/a", "#n/a"]), "")


def _numbers(frame: pd.DataFrame, name: str) -> NDArray[np.float64]:
    if frame[name].dtype.kind in "mM":
        raise InputError("records", f"'{name}' holds dates or lengths of time", "Give numbers")
    values: Any = np.array(pd.to_numeric(frame[name], errors="coerce").astype(float))
    bad = ~np.isfinite(values) & (_words(frame[name]) != "").to_numpy()
    remedy = "Give a number or, to SurveyFactors, the column's `labels` in rising order"
    refuse_rows("records", bad, f"{name} is '{{v}}'", remedy, v=frame[name].to_numpy())
    return values


def _codes(frame: pd.DataFrame, name: str, codes: Mapping[str, int]) -> NDArray[np.float64]:
    words = _words(frame[name])
    labels = list(codes)
    places = {word: position_of(word, labels) for word in words.unique()}
    known = {word: codes[labels[place]] for word, place in places.items() if place is not None}
    values: Any = words.map(known).to_numpy(np.float64, na_value=np.nan)
    bad = np.isnan(values) & (words != "").to_numpy()
    refuse_rows("records", bad, f"{name} is '{{v}}'", f"Use {', '.join(codes)}", v=words.to_numpy())
    return values
