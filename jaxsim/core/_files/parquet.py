"""The cells of a Parquet file."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.extras import extra
from jaxsim.core._files.cells import MAX_COLUMNS, FileCells, word_for

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 100_000_000
MAX_UNPACKED_BYTES = 2**30


def is_parquet(data: bytes) -> bool:
    """Whether a file starts as Parquet does. A CSV file's first column may be named PAR1."""
    return data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and b"\0" in data[:200])


def parquet_cells(data: bytes, path: Path) -> FileCells:
    """A file's columns, after any index that pandas stored. Its rows are counted from 1."""
    try:
        arrow, parquet = extra("pyarrow"), extra("pyarrow.parquet")
    except InputError as error:
        cause = "a Parquet file needs pyarrow, which cannot be imported"
        raise InputError(path, cause, f"Save it as CSV, or install that. {error.remedy}") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        _check_size(file.metadata, path)
        frame = file.read().to_pandas()
        frame = frame.reset_index(drop=not _has_labels(frame), allow_duplicates=True)
        header = [word_for(name) for name in frame.columns]
        columns = [_words(column) for _, column in frame.items()]
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, TypeError, LookupError) as error:
        cause = f"it cannot be read as a table ({str(error)[:200]})"
        raise InputError(path, cause, "Write it again, with one plain value in each cell") from None
    if not header:
        raise InputError(path, "the file is empty", "Give named columns")
    if header[0] == "index" and "index" not in file.schema_arrow.names:
        header[0] = ""
    return FileCells(path, str(path), header, 0, columns, np.arange(len(frame)) + 1)


def _check_size(metadata: Any, path: Path) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    limits = {
        f"{MAX_COLUMNS:,} columns": metadata.num_columns > MAX_COLUMNS,
        f"{MAX_CELLS:,} cells": metadata.num_rows * metadata.num_columns > MAX_CELLS,
        f"{MAX_UNPACKED_BYTES // 2**20:,} MiB unpacked": (
            sum(group.total_byte_size for group in groups) > MAX_UNPACKED_BYTES
        ),
    }
    for limit, is_past in limits.items():
        if is_past:
            remedy = "Keep only the rows and columns that are needed"
            raise InputError(path, f"it is larger than the limit of {limit}", remedy)


def _has_labels(frame: pd.DataFrame) -> bool:
    """Whether the index is more than the numbers of rows, such as a filter leaves."""
    is_wide = all(str(name)[:1].isdigit() for name in frame.columns)
    return any(frame.index.names) or frame.index.dtype.kind not in "iu" or is_wide


def _words(column: pd.Series[Any]) -> NDArray[Any]:
    codes, distinct = column.factorize()
    # As NumPy's own scalars, so that a float32 of 0.1 is written 0.1.
    values: Any = np.asarray(distinct) if distinct.dtype.kind == "f" else distinct
    return np.array([*map(word_for, values), ""], object)[codes]
