"""Tests of people's columns, for case definitions and for whom a policy reaches."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import InputError, Model
from jaxsim.core._column import code_of, listed
from jaxsim.core._node import Node
from jaxsim.ncd._lives import Lives
from jaxsim.ncd._table import numbers

Tests = Mapping[str, bool | float | str | Sequence[float | str]]

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(r"\s*([<>]=?)\s*(\S+)\s*")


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
            if isinstance(test, tuple) and len(test) == 2 and test[0] in _COMPARISONS:
                self._limits[name] = numbers(test[1], f"{where}, '{name}'")
                found.append((name, test[0]))
            else:
                found.append((name, test if isinstance(test, bool) else listed(test)))
        self._tests = tuple(found)

    @property
    def reads(self) -> list[str]:
        return [name for name, _ in self._tests]

    def check(self, model: Model, continuous: Collection[str]) -> None:
        for name, test in self._tests:
            column = model._column(name, self._where)
            for value in test if isinstance(test, tuple) else ():
                try:
                    code_of(column, value)
                except InputError as error:
                    raise InputError(
                        f"{self._where}, '{name}'", error.cause, error.remedy
                    ) from None
            if isinstance(test, tuple) and name in continuous:
                remedy = "Write a comparison such as '>= 25'; for a range, test a Banded"
                raise InputError(self._where, f"'{name}' will never equal a given number", remedy)
            if column.labels and (
                isinstance(test, str) or (isinstance(test, tuple) and {*map(type, test)} != {str})
            ):
                remedy = f"Use {', '.join(column.labels)}"
                raise InputError(self._where, f"'{name}' holds labels, not numbers", remedy)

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
                codes = (value == code_of(lives.column(name), each) for each in test)
                passed.append(functools.reduce(operator.or_, codes))
        start = jnp.full(lives.age.shape, every)
        return functools.reduce(operator.and_ if every else operator.or_, passed, start)
