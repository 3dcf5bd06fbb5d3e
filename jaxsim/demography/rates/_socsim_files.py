"""Rates written as SOCSIM's rate files, with a .sup file that runs them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxsim.core import Duration, InputError, Probability, Rate
from jaxsim.demography._shared.columns import MAX_MONTHS
from jaxsim.demography._shared.plausibility import checked
from jaxsim.io.files import check_writable, staged
from jaxsim.kit.inputs import listed, names_wrong_types, whole
from jaxsim.kit.people import SEX
from jaxsim.kit.rates import AGE, Grid, with_period
from jaxsim.kit.time import MONTH, SLACK, YEAR, in_days

# Rates for all women need no marriage rates: a single mother marries when she gives birth.
MARRY_AT_BIRTH = ("marriage_queues 1", "marriage_eval distribution", "marriage_after_childbirth 1")


@names_wrong_types
def write_socsim(
    folder: str | PathLike[str],
    deaths: Rate | Probability,
    births: Rate | Probability,
    years: tuple[int, int],
    *,
    run_in: Duration | None = None,
    name: str = "socsim",
    input_file: str = "presim",
) -> Path:
    """Write death and birth rates as SOCSIM's rate files, with a supervisory file that runs them.

    Args:
        folder: the project's folder. The rate files go in its folder `rates`.
        deaths: by `age`, and by `sex` and `year` if they vary.
        births: by `age`, ending in a band of 0, and by `year` if they vary.
        years: the first and last calendar year to simulate.
        run_in: a time on the first year's rates before it begins, in whole months. By default there
            is none.
        name: the stem of the supervisory file. The default is "socsim".
        input_file: the stem of the starting population, as `create_initial_population` writes. The
            default is "presim".

    Returns:
        The path of the supervisory file.

    >>> import jaxsim as js
    >>> from jaxsim.demography import rates
    >>> japan = rates.Country("Japan")
    >>> given = [js.Rate(own, per="year") for own in (japan.death_rates(50), japan.birth_rates(50))]
    >>> rates.write_socsim("japan", *given, years=(2000, 2020)).name
    'socsim.sup'
    """
    first, last = span_of(years, "write_socsim(years=)")
    name, stem = plain_name(name, "write_socsim(name=)"), plain_name(input_file, "input_file")
    lead = 0 if run_in is None else in_days(run_in, "write_socsim(run_in=)", least=0) / MONTH
    files, used = {}, []
    for kind, rates, where in (("fert", births, "births"), ("mort", deaths, "deaths")):
        grid = checked_grid(rates, kind, f"write_socsim({where}=)")
        periods = _periods(grid, first, last, f"write_socsim({where}=)")
        names = {}
        for period, place in zip(*np.unique(periods, return_index=True), strict=True):
            names[period] = f"{name}_{kind}_{first + place}.txt"
            title = f"{name}: {where} from {first + place}"
            files[names[period]] = rate_file(grid, kind, period, title).encode()
        used.append([f"rates/{names[period]}" for period in periods])
    yearly = list(zip(*used, strict=True))
    segments = [(12 * len(list(same)), included) for included, same in groupby(yearly)]
    if lead:
        segments.insert(0, (whole(round(lead, 6), "write_socsim(run_in=), in months"), yearly[0]))
    # With `hetfert 1` the birth interval holds back the most fertile, and rates fall short.
    settings = (f"input_file {stem}", "bint 9", "hetfert 0", *MARRY_AT_BIRTH)
    text = supervisory(f"{name}: ends with December {last}", settings, segments)
    return save(Path(folder).expanduser(), f"{name}.sup", text, files)


def span_of(years: Sequence[int], where: str) -> tuple[int, int]:
    if np.shape(years) != (2,):
        raise InputError(where, f"{years!r} is not a pair", "Give the first year and the last")
    earlier, later = listed(years)
    first = whole(earlier, where, 0, 9999)
    return first, whole(later, where, first, 9999)


def plain_name(name: str, where: str) -> str:
    """A name that is one word of a .sup file, and leads out of no folder."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]{0,99}", name):
        remedy = "Use letters, digits, dots, hyphens and underscores"
        raise InputError(where, f"{name!r} cannot be part of a file's name", remedy)
    return name


def checked_grid(rates: Rate | Probability, kind: str, where: str) -> Grid:
    grid: Grid = checked(with_period(rates, where), "death" if kind == "mort" else "birth", where)
    allowed = {"sex"} if kind == "mort" else set()
    if grid.axes.keys() - allowed or (grid.clocks != AGE).any():
        remedy = f"Give them by age, and at most also by {' and '.join(['year', *allowed])}"
        raise InputError(where, "these rates have other axes than SOCSIM's files get", remedy)
    if set(grid.axes.get("sex", SEX.labels)) != set(SEX.labels):
        raise InputError(where, f"its sexes are {grid.axes['sex']}", "Give male and female")
    months = grid.edges / MONTH
    if np.abs(months - np.rint(months)).max() > 1e-6 or months[-1] >= MAX_MONTHS:
        cause = "a band begins within a month, or past 200 years"
        raise InputError(where, cause, "Give ages in years, at whole months")
    if kind == "mort" and grid.first_band > 0:
        raise InputError(where, "it has no rate from age 0", "Add a row for age 0, if only of 0")
    if kind == "fert" and (grid.hazards[..., -1].any() or np.isinf(grid.hazards).any()):
        cause = "its last age band is open and not 0, or a birth is certain"
        raise InputError(where, cause, "Give finite rates, and 0 from where childbearing ends")
    return grid


def _periods(grid: Grid, first: int, last: int, where: str) -> NDArray[np.intp]:
    """[years] the period that each year is in."""
    starts = np.array([first]) if grid.periods is None else grid.periods / YEAR
    if np.abs(starts - np.rint(starts)).max() > 1e-6:
        raise InputError(where, "a period begins within a year", "Begin each with a whole year")
    if starts[0] > first + SLACK:
        raise InputError(where, f"it begins in {starts[0]:g}, after {first}", "Start no earlier")
    return np.searchsorted(np.rint(starts), np.arange(first, last + 1), "right") - 1


def rate_file(grid: Grid, kind: str, period: int, title: str) -> str:
    """One period's blocks. SOCSIM fills the other statuses and parities from these."""
    monthly = grid.hazards[..., period, :] * MONTH
    if kind == "fert":
        unit = "births per woman per month"
        blocks = {f"birth 1 F {status} 0": monthly for status in ("single", "married")}
    else:
        unit, sexes = "probabilities of dying in a month", grid.axes.get("sex")
        by_sex = {sex: monthly[sexes.index(sex)] if sexes else monthly for sex in SEX.labels}
        blocks = {f"death 1 {sex[0].upper()} single": -np.expm1(-by_sex[sex]) for sex in by_sex}
    ends = [*np.rint(grid.edges[1:] / MONTH).astype(int), MAX_MONTHS]
    lines = [f"* {title}", f"* {unit}, up to the age in years and months"]
    for header, values in blocks.items():
        bands = zip(ends, values, strict=True)
        lines += ["", header, *(f"{end // 12} {end % 12} {value:.12g}" for end, value in bands)]
    return "\n".join(lines) + "\n"


def supervisory(
    title: str, settings: Iterable[str], segments: Sequence[tuple[int, Iterable[str]]]
) -> str:
    """A .sup file whose segments each have their months and the files that they include."""
    lines = [f"* {title}", f"segments {len(segments)}", *settings]
    for months, included in segments:
        lines += ["", f"duration {months}", *(f"include {file}" for file in included), "run"]
    return "\n".join(lines) + "\n"


def save(folder: Path, name: str, text: str, rates: Mapping[str, bytes]) -> Path:
    """Write a .sup file after its rate files, so that it never names one that is not there."""
    check_writable(folder / "rates")
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder) as top, staged(folder / "rates") as below:
        (top / name).write_bytes(text.encode())
        for file, content in rates.items():
            (below / file).write_bytes(content)
    return folder / name
