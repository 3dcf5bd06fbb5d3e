"""IMPACTncd-Japan's risk factors, from a folder's exposure tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import Component, InputError
from jaxsim.kit.inputs import SEX_WORDS
from jaxsim.kit.people import SEX
from jaxsim.ncd._diseases.csvy import read_csv
from jaxsim.ncd._exposures.categorical import Binary, Counts, Ordered
from jaxsim.ncd._exposures.continuous import BoxCox
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._exposures.risk_factor import Banded, RiskFactor
from jaxsim.ncd._exposures.smoking import Smoking
from jaxsim.ncd._impactncd.folder import Folder
from jaxsim.ncd._impactncd.stand_ins import stand_in
from jaxsim.ncd._tables.tabulated import CELLS, Tabulated

_BINARY = ("p_current_smoker", "p_former_if_not_current", "p_med_ht", "p_med_hl", "p_med_dm")
_BOX_COX = ("mu", "sigma", "nu", "tau")
# Each one's file, family and bounds.
CONTINUOUS: dict[str, Any] = {
    "bmi": ("exposure_bmi.csv", "t", 14, 70),
    "hba1c": ("exposure_hba1c.csv", "t", 0.04, 18),
    "ldlc": ("exposure_ldl.csv", "t", 15, 350),
    "sbp": ("exposure_sbp.csv", "power", 75, 250),
}
_RANKS = {"smoking_act": "smoking", "smoking_ex": "smoking_former"}
_HEAVIEST = {50: 0.40, 60: 0.85, 80: 1.0}  # the cumulative shares of the top class of smokers
_DECAY = 0.0015  # of the original's rank correlation in a year, at a jumpiness of 1


def risk_factors(folder: Folder, jumpiness: float) -> Iterator[Component]:
    walk = math.exp(-_DECAY * jumpiness**2)
    diet = folder.rows(file := "exposure_fruit_veg.csv", _BOX_COX[:3])
    mean, spread, zeros = folder.columns(file, diet, _BOX_COX[:3])
    yield RiskFactor("fruit_vege", Counts(mean, spread, zeros=zeros), persistence=walk)
    shares = folder.rows(file := "exposure_binary.csv", _BINARY)
    current, former = folder.columns(file, shares, _BINARY[:2])
    yield Smoking(current, former, cigarettes=_cigarettes(folder))
    treated = _in_years(shares, 0, np.where(shares["age"] >= 70, 2030, np.inf))
    for name, share in zip(_BINARY[2:], folder.columns(file, treated, _BINARY[2:]), strict=True):
        yield RiskFactor(name.removeprefix("p_"), Binary(share))
    yield RiskFactor("pa_days", _active_days(folder), persistence=walk)
    yield Banded("pa_3cat", "pa_days", [2, 5], [1, 2, 3])
    for name, (file, family, low, high) in CONTINUOUS.items():
        if name != "bmi" and not folder.has(file):
            yield stand_in(name, low, high, walk)
            continue
        rows = folder.rows(file, _BOX_COX)
        axes = [column for column in rows.columns if column not in _BOX_COX]
        mu, sigma, nu, tau = folder.columns(file, rows, _BOX_COX, axes, bmi="nearest")
        margin = BoxCox(mu, sigma, nu, tau, family=family, low=low, high=high)
        yield RiskFactor(name, margin, persistence=walk)
    yield _copula(folder)


def _cigarettes(folder: Folder) -> Ordered:
    rows = folder.rows(file := "exposure_cigarettes.csv", [f"pa{k}" for k in range(8)])
    top = 1 - rows["pa7"]
    rows = rows.assign(pa8=1 - top * (1 - _HEAVIEST[50]), pa9=1 - top * (1 - _HEAVIEST[60]))
    return Ordered(_cuts(folder, file, rows, 10), [*range(5, 45, 5), *_HEAVIEST])


def _active_days(folder: Folder) -> Ordered:
    rows = folder.rows(file := "exposure_active_days.csv", [f"pa{k}" for k in range(7)])
    male, age = rows["sex"].str.lower().map(SEX_WORDS) == SEX.labels[0], rows["age"]
    earliest = np.where(male, np.where(age >= 50, 2010, 0), np.where(age >= 70, 2015, 0))
    rows = _in_years(rows, earliest, np.where(age >= 70, 2025, np.inf))
    return Ordered(_cuts(folder, file, rows, 7))


def _in_years(rows: pd.DataFrame, earliest: Any, latest: Any) -> pd.DataFrame:
    """Outside these years, which differ by row, each cell takes its values from the nearer. The
    original does that where its fitted trends at old ages run away."""
    wanted = rows["year"].clip(earliest, latest).clip(rows["year"].min(), rows["year"].max())
    cells = rows[list(CELLS)].assign(wanted=wanted)
    return cells.merge(rows.rename(columns={"year": "wanted"}), "left", ["wanted", "sex", "age"])


def _cuts(folder: Folder, file: str, rows: pd.DataFrame, count: int) -> Tabulated:
    levels = {f"pa{k}": k for k in range(count)}
    long = rows.melt(list(CELLS), list(levels), "level", "share")
    return folder.table(file, long.assign(level=long["level"].map(levels)))


def _copula(folder: Folder) -> Copula:
    folder.files.append(path := folder.tables / "exposure_correlation.csv")
    frame = read_csv(path, {"rank": str}).frame.set_index("rank")
    if any(kind.kind not in "fi" for kind in frame.dtypes):
        raise InputError(path, "a correlation is no number", "Correct it")
    frame = frame.rename(index=_rank, columns=_rank).astype(float)
    # The original's smokers have the low ranks, and ours the high.
    flipped = list(_RANKS.values())
    frame.loc[frame.index.isin(flipped)] *= -1
    frame.loc[:, frame.columns.isin(flipped)] *= -1
    try:
        return Copula(frame)
    except InputError as error:
        raise InputError(f"{path}, {error.where}", error.cause, error.remedy) from None


def _rank(name: str) -> str:
    plain = name.lower().removesuffix("_r")
    return _RANKS.get(plain, plain)
