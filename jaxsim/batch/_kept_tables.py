"""The runs' people and events, as one table each with the run's labels in front."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.batch._design import AXES, RUN_SEED
from jaxsim.batch._run_store import Memory
from jaxsim.batch._worker_job import DATES
from jaxsim.core._base.extras import extra

FORMATS = ("csv", "parquet")
# Earlier versions of pandas lose the last digit unless asked not to.
_EXACT: Any = {"float_precision": "round_trip"}
if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1):
    _EXACT = {}
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def frames(
    manifest: Mapping[str, Any], store: Memory, whole: Any, name: str
) -> Iterator[pd.DataFrame]:
    """Each whole replicate's rows, in the batch's order, with the columns that any of them has."""
    shape, labels = tuple(manifest["shape"]), dict(manifest["labels"])
    runs = np.flatnonzero(np.broadcast_to(whole[..., None], shape)).tolist()
    firsts = {np.unravel_index(run, shape)[0]: run for run in reversed(runs)}
    forms = [_frame(store, run, name) for run in sorted(firsts.values())]
    like = pd.concat([form.head(1) for form in forms if form is not None] or [pd.DataFrame()])
    drawn = {label: values for label, _, values, *_ in manifest["drawn"]}
    for run in runs:
        if (frame := _frame(store, run, name)) is not None:
            where = dict(zip((*AXES, "chunk"), np.unravel_index(run, shape), strict=True))
            keys = {axis: own[where[axis]] for axis, own in labels.items()}
            if RUN_SEED in drawn:
                keys["seed"] = drawn[RUN_SEED][where["draw"], where["seed"]]
            keys |= {"chunk": where["chunk"]} if shape[-1] > 1 else {}
            own = frame.reindex(columns=like.columns)
            numbers = {n: kind for n, kind in like.dtypes.items() if kind.kind in "fM"}
            texts = dict.fromkeys(_text_columns(like), "string")
            own = own.astype(numbers | texts)
            yield pd.concat([pd.DataFrame(keys, own.index), own], axis=1)


def _frame(store: Memory, run: int, name: str) -> pd.DataFrame | None:
    columns = dict(store.tables(run)).get(name)
    if columns is None:
        return None
    return pd.DataFrame({name: _cells(labels, values) for name, labels, values in columns})


def _cells(labels: Any, values: Any) -> Any:
    if labels == DATES:
        return values.astype("M8[s]")
    # The code -1, for no label, picks the last.
    return np.array([*labels, ""], object)[values] if labels else values


def write_table(path: Path, parts: Iterator[pd.DataFrame]) -> dict[str, list[str]]:
    """Write the parts as one CSV or Parquet file, and return the columns of "text" and "dates"."""
    writer, texts, dates = None, [], []
    path.touch()
    for position, frame in enumerate(parts):
        texts = _text_columns(frame)
        dates = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        if path.suffix == ".csv":
            safe = frame.assign(**{name: _as_text(frame[name]) for name in texts})
            safe = safe.assign(**{name: _as_iso(frame[name]) for name in dates})
            header = [] if position else list(_as_text(frame.columns.to_series()))
            safe.to_csv(path, mode="a", header=header or False, index=False, lineterminator="\n")
            continue
        typed = frame.astype(dict.fromkeys(texts, "string"))
        table = extra("pyarrow").Table.from_pandas(typed, preserve_index=False)
        writer = writer or extra("pyarrow.parquet").ParquetWriter(path, table.schema)
        writer.write_table(table.cast(writer.schema))
    if writer:
        writer.close()
    return {"text": texts} | ({"dates": dates} if dates else {})


def read_table(path: Path, texts: list[str], dates: Sequence[str] = ()) -> pd.DataFrame:
    if not path.stat().st_size:
        return pd.DataFrame()
    if path.suffix != ".csv":
        frame = extra("pyarrow.parquet").read_table(path).to_pandas()
        return as_categories(frame.astype(dict.fromkeys(dates, "M8[s]")))
    names = [name.removeprefix("'") for name in pd.read_csv(path, nrows=0).columns]
    blanks = {name: [""] for name in names if name not in (*texts, *dates)}
    cells: Any = {"dtype": dict.fromkeys([*texts, *dates], str), "keep_default_na": False, **_EXACT}
    frame = pd.read_csv(path, header=0, names=names, na_values=blanks, **cells)
    frame = frame.assign(**{n: np.array(frame[n].tolist(), "M8[s]") for n in dates})
    return as_categories(frame.assign(**{n: frame[n].str.removeprefix("'") for n in texts}))


def as_categories(frame: pd.DataFrame) -> pd.DataFrame:
    texts = _text_columns(frame)
    labels = {name: frame[name].replace("", None).astype(object) for name in texts}
    return frame.assign(**{name: own.astype("category") for name, own in labels.items()})


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "biufM"]


def _as_iso(dates: pd.Series[Any]) -> Any:
    """In one form for every row, and empty for never."""
    return np.where(dates.isna(), "", np.datetime_as_string(dates.to_numpy(), "s"))


def _as_text(values: pd.Series[Any]) -> pd.Series[Any]:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    text = values.fillna("").astype(str)
    return text.mask(text.str.startswith(_FORMULA), "'" + text)
