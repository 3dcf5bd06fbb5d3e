"""What one word of a model file can mean. Each reader gives None for a word of another form."""

from __future__ import annotations

import math
import re
from decimal import Decimal

from jaxsim.core import Duration, InputError, Probability, Rate
from jaxsim.core._base.units import unit_days
from jaxsim.core._files.text import shown
from jaxsim.io._files.yaml import Entry, ambiguous_comma

_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?[\d.]*,\d[\d.,]*([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.ASCII)
_CODE = re.compile(r"0\d+", re.ASCII)
_LONGEST = 400
_UNBOUNDED = {".inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_TRUTHS = {"true": True, "false": False}
_ANSWERS = {**_TRUTHS, "yes": True, "no": False, "on": True, "off": False}
_UNIT = "(day|week|month|year)"
_DURATION = re.compile(rf"([\d.,+-][\d.,e+-]*)\s*{_UNIT}s?")
_PER_PERIOD = re.compile(rf"(rate|probability)\s+(\S+)\s+per\s+{_UNIT}")


def is_null(entry: Entry) -> bool:
    return not entry.quoted and entry.value in ("null", "Null", "NULL", "~")


def is_code(word: str) -> bool:
    """Digits such as 010, which stay text wherever text is allowed."""
    return bool(_CODE.fullmatch(word))


def truth(word: str, *, only_choice: bool) -> bool | None:
    """`no` and `on` are truths only where they cannot be text."""
    return (_ANSWERS if only_choice else _TRUTHS).get(word.lower())


def real(entry: Entry, word: str) -> float | None:
    if len(word) > _LONGEST:
        return None
    if _WITH_COMMA.fullmatch(word):
        raise ambiguous_comma(entry, word)
    if not _REAL.fullmatch(word):
        return _UNBOUNDED.get(word.lower())
    if math.isinf(float(word)):
        raise entry.error(f"{shown(word)} is too large", "Give a number below 1e308")
    return float(word)


def whole(entry: Entry, word: str, *, only_choice: bool) -> int | None:
    """`1e6` and `2.0` are whole numbers only where they cannot be reals."""
    value = real(entry, word)
    if value is None or not abs(value) <= 2**63:
        return None
    if not only_choice:
        return int(word) if word.lstrip("+-").isdigit() else None
    if _GROUPED.fullmatch(word):
        cause = f"{shown(word)} could have decimals or a thousands mark"
        raise entry.error(cause, "Write only the digits")
    exact = Decimal(word)
    return int(exact) if exact == int(exact) else None


def duration(entry: Entry, word: str) -> Duration | None:
    """`5 days`, `1 month`."""
    match = _DURATION.fullmatch(word.lower())
    count = real(entry, match[1]) if match else None
    if match is None or count is None:
        return None
    length = count * unit_days(match[2], entry.where)
    if math.isinf(length):
        raise entry.error(f"{shown(word)} is too long", "Give a shorter duration")
    return Duration(length)


def per_period(entry: Entry, word: str) -> Rate | Probability | None:
    """`rate 0.2 per day`, `probability 0.1 per year`."""
    match = _PER_PERIOD.fullmatch(word.lower())
    value = real(entry, match[2]) if match else None
    if match is None or value is None:
        return None
    try:
        return (Rate if match[1] == "rate" else Probability)(value, per=match[3])
    except InputError as error:
        raise entry.error(error.cause, error.remedy) from None
