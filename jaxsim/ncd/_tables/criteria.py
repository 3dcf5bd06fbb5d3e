"""Tests of people's columns, for case definitions and for whom a policy reaches."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Column, InputError, Model
from jaxsim.kit.inputs import caution
from jaxsim.kit.people import ColumnTest, Selection
from jaxsim.ncd._tables.compiled import StepTable, numbers
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import Span, check_limit, extremes, span_of

Tests = Mapping[str, bool | float | str | Sequence[float | str]]

_ABSENT = re.compile(r"no|never|un|false|absent|without|low|healthy|susceptible|[0ns]$", re.I)


def doubt_first_label(column: Column, where: str, remedy: str) -> None:
    """Warn if labels are read as true or false, and the first, which is false, does not say so."""
    if column.labels and not _ABSENT.match(column.labels[0]):
        cause = f"'{column.name}' counts as true for all but '{column.labels[0]}', its first label"
        caution(where, cause, remedy)


class Criteria(Selection):
    """An `among` on a year's `Lives`. A limit may be a table, in a pair after its sign."""

    def __init__(self, tests: Tests | None, where: str) -> None:
        super().__init__(tests, where)
        for name in (name for name, test in (tests or {}).items() if test is None):
            raise InputError(self._at(name), "None is no test", "Give a label, or such as '>= 140'")
        if self.ages is not None and (self.ages % 1).any():
            cause = "a chronic-disease model knows ages only in whole years"
            raise InputError(self._at("age"), cause, "Write such as '< 1' or '40-74'")

    def _place(self, where: str) -> str:
        return where

    def _limit(self, given: Any, where: str) -> StepTable:
        return numbers(given, where)

    @property
    def reads(self) -> list[str]:
        return [test.name for test in self.tests]

    def with_all_diagnosed(self, model: Model) -> Self:
        """Where a disease has no rate of diagnosis, its known cases are its cases."""
        names = {column.name for column in model.layout[0][1]}

        def meant(test: ColumnTest) -> ColumnTest:
            disease = test.name.removesuffix("_diagnosed")
            is_implied = test.name not in names and f"{disease}_years" in names
            return replace(test, name=disease) if is_implied and test.truth is not None else test

        tests = tuple(map(meant, self.tests))
        return self if tests == tuple(self.tests) else self.replace(tests=tests)

    def _fitted(self, test: ColumnTest, column: Column) -> ColumnTest:
        by_code = any(not isinstance(item, str) for item in test.written)
        if column.labels and (by_code or (test.truth is not None and test.name == "sex")):
            remedy = f"Use {', '.join(column.labels)}"
            raise InputError(self.where, f"'{test.name}' holds labels", remedy)
        if column.is_time or column.link:  # which are compared as the numbers that they hold
            column = Column(column.name, column.dtype)
        return super()._fitted(test, column)

    def check(self, model: Model, continuous: Collection[str], oldest: int) -> None:
        for test in self.bound(model).tests:
            if (test.values or test.unwanted) and test.name in continuous:
                cause = f"'{test.name}' will never equal a given number"
                remedy = "Write a comparison such as '>= 25', or a range such as '25 to <30'"
                raise InputError(self.where, cause, remedy)
            if test.truth is not None:
                remedy = "Name the labels that are meant"
                doubt_first_label(model.column(test.name), self.where, remedy)
        if self.ages is not None and (self.ages[0] > oldest or self.ages[-1] > oldest + 1):
            cause = f"the model does not tell apart ages above {oldest}"
            raise InputError(self._at("age"), cause, "Give lower ones, or widen Lifecourse's ages")

    def _comparisons(self, model: Model) -> Iterator[tuple[str, str, Span]]:
        """Each one's column, its sign, and the extremes of its limit."""
        bound = self.bound(model)
        for test in bound.tests:
            for sign, limit in zip(test.signs, bound.limits.get(test.name, ()), strict=True):
                yield test.name, sign, extremes(limit.values)

    def check_limits(self, model: Model) -> None:
        """Refuse a number that nobody can reach."""
        for name, sign, limit in self._comparisons(model):
            check_limit(model, name, sign, limit, self.where)
        for test in self.bound(model).tests:
            if test.values and not isinstance(test.values[0], str):
                for sign in (">=", "<="):
                    check_limit(model, test.name, sign, extremes(test.values), self.where)

    def doubt_limits(self, model: Model) -> None:
        """Warn of a limit that everyone passes, unless it is one end of a range."""
        single = [test.name for test in self.tests if len(test.signs) == 1]
        for name, sign, (least, most) in self._comparisons(model):
            low, high = span_of(model, name)
            if name in single and low < high and (low > most if sign[0] == ">" else high < least):
                cause = f"everyone passes, as '{name}' lies between {low:.4g} and {high:.4g}"
                caution(self.where, cause, "Give the limit in the same unit")

    def met(self, lives: Lives, *, every: bool = True) -> Array:
        """Who passes every test, or any."""
        for name in (name for name in self.reads if lives[name].dtype.kind == "f"):
            message = f"{self.where}: someone has no value of '{name}'. Give everyone one"
            lives._refuse(jnp.isnan(lives[name]), message)
        fitted = self.on_columns([lives.column(name) for name in self.reads])
        passed = fitted.results(lives, lambda limit: limit.of(lives))
        if self.ages is not None:
            passed.append(sum(lives.age >= edge for edge in self.ages) % 2 == 1)
        start = jnp.full(lives.age.shape, every)
        return functools.reduce(operator.and_ if every else operator.or_, passed, start)
