"""Tests of people's columns, for case definitions and for whom a policy reaches."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, InputError, Model
from jaxsim.kit import Node
from jaxsim.kit.inputs import caution, listed
from jaxsim.ncd._tables.compiled import numbers
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import check_limit, extremes, span_of

Tests = Mapping[str, bool | float | str | Sequence[float | str]]

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_ABSENT = re.compile(r"no|never|un|false|absent|without|low|healthy|susceptible|[0ns]$", re.I)
_COMPARISON = re.compile(r"\s*([<>]=?)\s*(\S+)\s*")


def doubt_first_label(column: Column, where: str, remedy: str) -> None:
    """Warn if labels are read as true or false, and the first, which is false, does not say so."""
    if column.labels and not _ABSENT.match(column.labels[0]):
        cause = f"'{column.name}' counts as true for all but '{column.labels[0]}', its first label"
        caution(where, cause, remedy)


class Criteria(Node):
    """By column: a label, a number or a list of them; true for any value but 0; or a comparison
    such as ">= 140". A limit may also be given as a pair of its sign and its table."""

    static = ("_tests", "_where")

    def __init__(self, tests: Tests | None, where: str) -> None:
        if not isinstance(tests, Mapping | None):
            raise InputError(where, "it is no mapping", "Write {'sbp': '>= 140', 'chd': True}")
        self._where, self._limits, found = where, {}, []
        for name, given in (tests or {}).items():
            test: Any = given
            if isinstance(test, str) and (match := _COMPARISON.fullmatch(test)):
                test = match[1], match[2]
            if isinstance(test, tuple) and len(test) == 2 and str(test[0]) in _COMPARISONS:
                self._limits[name] = numbers(test[1], f"{where}, '{name}'")
                found.append((name, test[0]))
            elif isinstance(test, bool | np.bool_):
                found.append((name, bool(test)))
            else:
                values = () if isinstance(test, Mapping) else listed(test)
                if not values or not all(map(np.isscalar, values)):
                    remedy = "Give a label, a number, a list of them, True or such as '>= 140'"
                    raise InputError(f"{where}, '{name}'", f"{given!r:.60} is no test", remedy)
                found.append((name, tuple(np.asarray(value).item() for value in values)))
        self._tests = tuple(found)

    @property
    def reads(self) -> list[str]:
        return [name for name, _ in self._tests]

    def check(self, model: Model, continuous: Collection[str]) -> None:
        for name, test in self._tests:
            column = model.column(name, self._where)
            values = test if isinstance(test, tuple) else ()
            try:
                for value in values:
                    column.code_of(value)
            except InputError as error:
                raise InputError(f"{self._where}, '{name}'", error.cause, error.remedy) from None
            if values and name in continuous:
                remedy = "Write a comparison such as '>= 25'; for a range, test a Banded"
                raise InputError(self._where, f"'{name}' will never equal a given number", remedy)
            by_number = isinstance(test, str) or any(type(value) is not str for value in values)
            if column.labels and (by_number or (isinstance(test, bool) and name == "sex")):
                remedy = f"Use {', '.join(column.labels)}"
                raise InputError(self._where, f"'{name}' holds labels", remedy)
            if isinstance(test, bool):
                doubt_first_label(column, self._where, "Name the labels that are meant")
            for value in values:
                if not column.labels and (value != value or column.misfits(float(value))):
                    cause = f"'{name}' will never be {value}"
                    raise InputError(self._where, cause, f"Give {column.allowed()}")

    def check_limits(self, model: Model) -> None:
        """Refuse a number that nobody can reach."""
        for name, test in self._tests:
            if isinstance(test, str):
                check_limit(model, name, test, extremes(self._limits[name].values), self._where)
            elif isinstance(test, tuple) and not isinstance(test[0], str):
                for sign in (">=", "<="):
                    check_limit(model, name, sign, extremes(test), self._where)

    def doubt_limits(self, model: Model) -> None:
        """Warn of a limit that everyone passes."""
        for name, test in self._tests:
            if not isinstance(test, str):
                continue
            (low, high), (least, most) = span_of(model, name), extremes(self._limits[name].values)
            if low < high and (low > most if test[0] == ">" else high < least):
                cause = f"everyone passes, as '{name}' lies between {low:.4g} and {high:.4g}"
                caution(self._where, cause, "Give the limit in the same unit")

    def met(self, lives: Lives, *, every: bool = True) -> Array:
        """Who passes every test, or any."""
        passed = []
        for name, test in self._tests:
            value = lives[name]
            if value.dtype.kind == "f":
                message = f"{self._where}: someone has no value of '{name}'. Give everyone one"
                lives._refuse(jnp.isnan(value), message)
            if isinstance(test, bool):
                passed.append((value != 0) == test)
            elif isinstance(test, str):
                limit = self._limits[name].of(lives)
                passed.append(_COMPARISONS[test](value.astype(jnp.float32), limit))
            else:
                codes = (value == lives.column(name).code_of(each) for each in test)
                passed.append(functools.reduce(operator.or_, codes))
        start = jnp.full(lives.age.shape, every)
        return functools.reduce(operator.and_ if every else operator.or_, passed, start)
