"""IMPACTncd-Japan's risk factors, from a folder's exposure tables. Where it has none for blood
pressure, LDL or HbA1c, an illustrative distribution stands in.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.core import Component, InputError, Tabulated
from jaxsim.kit.inputs import SEX_WORDS
from jaxsim.kit.people import SEX
from jaxsim.ncd._diseases.csvy import read_columns
from jaxsim.ncd._exposures.categorical import Binary, Counts, Ordered
from jaxsim.ncd._exposures.continuous import BoxCox
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._exposures.risk_factor import Banded, RiskFactor
from jaxsim.ncd._exposures.smoking import Smoking
from jaxsim.ncd._impactncd.folder import Folder
from jaxsim.ncd._tables.tabulated import CELLS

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
NOTE = "illustrative stand-ins, not Japanese data"

# Men, then women: illustrative medians at ages 30, 50, 70 and 90 in 2001, in mmHg.
_PRESSURE = np.array([[121, 133, 143, 146], [110, 128, 142, 147]])
# Ogata et al., Lancet Reg Health West Pac 2025;60:101623: the fall from 2001 to 2019.
_FALL = np.array([6.8, 7.2])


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
    folder.files.append(path := folder.path("exposure_correlation.csv"))
    frame = read_columns(path, {"rank": str}).frame.set_index("rank")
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


def stand_in(name: str, low: float, high: float, persistence: float) -> RiskFactor:
    """`sbp`, `ldlc` or `hba1c`. Only blood pressure has a trend: straight from 1995 to 2019."""
    effects = {"sbp": {"bmi": (1.0, 23.0)}, "ldlc": {"bmi": (1.5, 23.0)}}.get(name)
    if name == "sbp":
        years = np.array([1995, 2019])
        medians = _PRESSURE - np.multiply.outer((years - 2001) / 18, _FALL)[..., None]
        ages = [30, 50, 70, 90]
        by_cell = Tabulated(medians, year=years, sex=SEX.labels, age=ages, fill="linear")
        margin = BoxCox(by_cell, 0.12, low=low, high=high)
    elif name == "ldlc":
        margin = BoxCox(118.0, 0.25, 0.5, low=low, high=high)
    else:
        levels = [[5.2, 5.7], [7.0, 7.0]]
        median = Tabulated(levels, med_dm=[0, 1], age=[30, 70], fill={"age": "linear"})
        spread = Tabulated([0.05, 0.12], med_dm=[0, 1])
        margin = BoxCox(median, spread, -1.0, 4.0, low=low, high=high)
    return RiskFactor(name, margin, persistence=persistence, effects=effects)
