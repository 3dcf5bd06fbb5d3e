"""Ages as `among` and `by` take them: in completed years, or in completed units of their own."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.age_bands import band_of
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.units import OLDEST, SLACK, YEAR, as_duration, number
from jaxsim.core._base.user_arrays import in_years
from jaxsim.core._tables.table import Rows

Band = tuple[float, float]  # in years: the first age that it holds, and the first that it does not
SIGNS = (">=", "<=", "==", "!=", ">", "<")
_COMPARISON = re.compile(rf"\s*({'|'.join(SIGNS)})\s*(\S.*?)\s*")
_LONGEST = 200  # characters
_LENGTH = re.compile(r"\d+(\.\d+)? ?[a-zA-Z]*")
_FORMS = "Write an age such as '>= 65', '15-49', '65+' or '< 6 months', or a list of them"


def comparison(item: Any) -> tuple[str, Any] | None:
    """The sign and the limit of ">= 140" or (">=", 140). Anything else gives None."""
    if isinstance(item, str):
        text = item.replace("\u2265", ">=").replace("\u2264", "<=")
        match = _COMPARISON.fullmatch(text) if len(text) <= _LONGEST else None
        return (match[1], match[2]) if match else None
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
    return (item[0], item[1]) if is_pair and item[0] in SIGNS else None


def age_edges(items: Sequence[Any], where: str) -> list[float]:
    """The rising ages, in years, at which people begin to pass, cease to, begin again and so on."""
    if len(items) == 2 and all(map(_is_number, items)) and items[1] - items[0] > 1:
        low, high = (f"{age:g}" for age in items)
        remedy = f"Write '{low}-{high}' for a range, or ['{low}', '{high}'] for just those two"
        raise InputError(where, "two numbers could be two ages, or the ends of a range", remedy)
    tests = [_age_test(item, where) for item in items]
    wanted = [band for band, is_wanted in tests if is_wanted] or [(0.0, math.inf)]
    unwanted = [band for band, is_wanted in tests if not is_wanted]

    def passes(age: float) -> bool:
        inside = (any(low <= age < high for low, high in bands) for bands in (wanted, unwanted))
        return next(inside) and not next(inside)

    edges: list[float] = []
    for age in sorted({age for band in (*wanted, *unwanted) for age in band} - {math.inf}):
        if passes(age) != len(edges) % 2:
            edges.append(age)
    if not edges:
        raise InputError(where, "no age passes it", _FORMS)
    if edges[0] > OLDEST:
        caution(where, f"nobody reaches the age of {edges[0]:g}", "Give years, or name the unit")
    return edges


def _is_number(item: Any) -> bool:
    return isinstance(item, Real) and not isinstance(item, bool | np.timedelta64)


def _age_test(item: Any, where: str) -> tuple[Band, bool]:
    """A band, and whether those in it pass."""
    sign, limit = comparison(item) or ("==", item)
    first = after = None
    if (length := as_duration(limit)) is not None:
        first = after = number(length.days, where, 0) / YEAR
    elif _is_number(limit):
        first = number(limit, where, 0)
        after = first + first.is_integer()
    elif isinstance(limit, str) and _LENGTH.fullmatch(limit.strip()):
        first = (band_of(f"{limit.strip()}+") or [None])[0]
        after = (band_of(limit) or (first, first))[1]
    elif sign in ("==", "!="):
        first, after = band_of(limit) or (None, None)
    if first is None or after is None:
        raise InputError(where, f"{item!r:.60} is no age", _FORMS)
    if first == after and (sign in ("==", "!=") or (length and sign in (">", "<="))):
        cause = f"{item!r:.60} is an instant, and not a number of completed years, months or days"
        raise InputError(where, cause, "Use '<' or '>=', or a text such as '<= 6 months'")
    bands = {">=": (first, math.inf), ">": (after, math.inf), "<": (0.0, first), "<=": (0.0, after)}
    return bands.get(sign, (first, after)), sign != "!="


def age_groups(given: Sequence[Any], where: str) -> dict[str, Band]:
    """Read the groups of age that a user gave.

    Args:
        given: increasing lower bounds, in years or as lengths of time, of which the last starts an
            open group; or bands that do not overlap, such as "15-49".
        where: what error messages call the argument.

    Returns:
        For each group's label, the first age that is in it and the first that is not, in years.
    """
    if any(isinstance(each, str) for each in given):
        edges = [age_edges([each], where) for each in given]
        bands = [(own[0], own[1] if own[1:] else math.inf) for own in edges]
        pairs = itertools.pairwise(sorted(bands))
        if any(own[2:] for own in edges) or any(one[1] > other[0] for one, other in pairs):
            remedy = "Give bands such as '0-14' and '15-64', which hold both of their ends"
            raise InputError(where, "its bands overlap", remedy)
        return dict(zip(map(str, given), bands, strict=True))
    ages = [number(age, where, 0) for age in in_years(list(given), where, dates=False).tolist()]
    if not ages or not np.all(np.diff(ages) > 0):
        remedy = "List each group's lower bound in order, such as [0, 15, 65]"
        raise InputError(where, "they do not rise from one to the next", remedy)
    if ages[-1] > OLDEST:
        remedy = "Give lower bounds in years, or as days(n) or months(n). The last group is open"
        caution(where, f"nobody reaches the age of {ages[-1]:g}", remedy)
    whole = all(age.is_integer() for age in ages)
    closed = {f"{low:g}-{high - whole:g}": (low, high) for low, high in itertools.pairwise(ages)}
    return closed | {f"{ages[-1]:g}+": (ages[-1], math.inf)}


def ages_reached(people: Rows, bounds: Any, column: str | None, now: Any = math.inf) -> Array:
    """How many of these bounds, in days, each has reached: by the `band_column` that keeps count,
    or else `now`. The archive has no such column, and its dead are as old as they were at death."""
    if column is not None and column in people:
        return people[column]
    age = jnp.fmin(now, people["death"]) - people["birth"] + SLACK * YEAR
    return sum((age >= bound for bound in bounds), jnp.zeros_like(people.index))
