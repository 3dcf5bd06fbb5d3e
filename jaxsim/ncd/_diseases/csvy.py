"""Tables of named columns, and the .csvy files of relative risks."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import InputError
from jaxsim.io.files import FileTable, at_line, lines_in, read_table, real, shown
from jaxsim.kit.inputs import SEX_WORDS, did_you_mean

MAX_CSVY_BYTES = 8 * 2**20
_OLDEST = 130
_FENCE = re.compile(r'#?\s*"?---"?[\s,;]*')
_KEY = re.compile(r"(?:# ?)?(xps_name|outcome|lag|distribution)\s*:(.*)", re.IGNORECASE)
_AGES = re.compile(r"<\s*(\d{1,3})|(\d{1,3})\s*(?:[-\u2013]\s*(\d{1,3})|(\+))?")


def read_columns(path: Path, needed: Mapping[str, type], below: int = 0) -> FileTable:
    """A table that has these columns, of `str` or `float`, under the file's first `below` lines."""
    table = read_table(path, types=needed, below=below)
    for name in needed:
        if name not in table.frame:
            remedy = did_you_mean(name, table.names, "Add it")
            remedy = remedy.replace("If you meant", "If it is").replace("write that", "rename that")
            raise InputError(table.source, f"it has no column '{name}'", remedy)
    if "sex" in needed:
        sexes = table.frame["sex"]
        if (unknown := ~sexes.str.lower().isin(SEX_WORDS)).any():
            cause = f"its sex is {shown(str(sexes[unknown].iloc[0]))}"
            raise InputError(table.place_of(int(unknown.argmax())), cause, "Use male and female")
    return table


@dataclass(frozen=True)
class RiskFile:
    """A .csvy file.

    Attributes:
        rows: `age` in single years, `sex`, perhaps a level, `rr` and `ci_rr`.
        level: the name of that further column.
        path: the file, without any sheet's name.
    """

    exposure: str
    outcome: str
    lag: int
    distribution: str
    rows: pd.DataFrame
    level: str | None
    path: Path

    def values(self, column: str) -> pd.DataFrame:
        """The axes, and then `rr` or `ci_rr`."""
        return self.rows[["age", "sex", *filter(None, [self.level]), column]]


def read_csvy(path: Path) -> RiskFile:
    """Four plain keys are taken from the header. The rest, R code included, is never parsed."""
    lines = lines_in(path, MAX_CSVY_BYTES)
    fences = [k for k, line in enumerate(lines) if _FENCE.fullmatch(line)][:2]
    if len(fences) < 2:
        remedy = "Put xps_name, outcome, lag and distribution between two lines of ---"
        raise InputError(path, "it has no header", remedy)
    header: dict[str, tuple[str, str]] = {}
    for k in range(fences[0] + 1, fences[1]):
        if match := _KEY.fullmatch(lines[k]):
            key, value = match[1].lower(), re.sub(r"\s#.*", "", match[2]).strip(" \t,;'\"")
            if key in header:
                raise InputError(at_line(path, k + 1), f"'{key}' is given twice", "Keep one")
            header[key] = value, at_line(path, k + 1)
    for key in ("xps_name", "outcome", "lag", "distribution"):
        if not header.get(key, [""])[0]:
            raise InputError(path, f"its header has no '{key}'", f"Add a line `{key}: ...`")
    lag, distribution = real(header["lag"][0].removesuffix("L")), header["distribution"][0].lower()
    if lag is None or not (0 <= lag <= _OLDEST and lag.is_integer()):
        raise InputError(header["lag"][1], f"lag is {shown(header['lag'][0])}", "Give whole years")
    if distribution not in ("lognormal", "normal"):
        cause = f"distribution is {shown(distribution)}"
        raise InputError(header["distribution"][1], cause, "Use lognormal or normal")
    needed = {"agegroup": str, "sex": str, "rr": float, "ci_rr": float}
    body = read_columns(path, needed, below=fences[1] + 1)
    others = [str(name) for name in body.frame if name not in needed]
    if len(others) > 1 or "age" in others:
        cause = f"it has the further columns {shown(', '.join(others))}"
        raise InputError(path, cause, "Keep at most one, of levels")
    if (wrong := np.flatnonzero(~(body.frame[["rr", "ci_rr"]] >= 0).all(axis=1))).size:
        cause = "rr or ci_rr is missing or negative"
        raise InputError(body.place_of(wrong[0]), cause, "Correct it")
    ages: Any = [_ages(word, body, row) for row, word in enumerate(body.frame["agegroup"])]
    rows = body.frame.drop(columns="agegroup").assign(age=ages).explode("age")
    level = others[0] if others else None
    if (clashes := rows.index[rows.duplicated(["age", "sex", *others]) & ~rows.duplicated()]).size:
        cause = "its cell is given twice, with different values"
        raise InputError(body.place_of(clashes[0]), cause, "Keep one row")
    exposure, outcome = header["xps_name"][0], header["outcome"][0]
    return RiskFile(exposure, outcome, int(lag), distribution, rows, level, body.path)


def _ages(word: str, table: FileTable, row: int) -> list[int]:
    ages: list[int] = []
    if match := _AGES.fullmatch(word):
        under, first, last, open_ended = match.groups()
        end = int(under) - 1 if under else _OLDEST if open_ended else int(last or first)
        ages = list(range(int(first or 0), min(end, _OLDEST) + 1))
    if not ages:
        remedy = "Write <1, 01-04 or 90+. A spreadsheet may have made a date of it"
        raise InputError(table.place_of(row), f"{shown(word)} is no age group", remedy)
    return ages
