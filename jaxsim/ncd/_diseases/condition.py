"""What people can have: here, conditions that follow from their columns without chance."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, InputError, Model
from jaxsim.kit.inputs import did_you_mean, distinct_labels, listed, number
from jaxsim.ncd._exposures.copula import Factor
from jaxsim.ncd._part import Sampler, YearlyPart, checked_name, own_column
from jaxsim.ncd._tables.compiled import Timed, measure
from jaxsim.ncd._tables.criteria import Criteria, Tests
from jaxsim.ncd._tables.float32 import exponential32
from jaxsim.ncd._tables.lives import Lives

# From a part's name, a quantity and each person's hazard to that hazard as policies leave it.
Scale = Callable[[str, str, Array], Array]


class Illness(YearlyPart):
    """Owns the columns NAME, NAME_years and, with a rate of diagnosis, NAME_diagnosed."""

    static: ClassVar[tuple[str, ...]] = ("_labels",)
    drawn_by_seed: ClassVar[tuple[str, ...]] = ("diagnosis",)

    def _declare(self, name: str, diagnosis: Timed | None, weight: float) -> None:
        self.name = checked_name(name, f"{type(self).__name__}(name=)")
        self._labels: tuple[str, ...] = ()
        where = self._at("diagnosis")
        self._diagnosis = None if diagnosis is None else measure(diagnosis, where, "diagnosis")
        self._weight = np.float32(number(weight, self._at("weight"), 0))

    def _label(self, kinds: Sequence[str], argument: str) -> None:
        self._labels = distinct_labels(["none", *kinds], self._at(argument))[1:]

    @property
    def _years(self) -> str:
        return f"{self.name}_years"

    @property
    def _diagnosed(self) -> str:
        """The column that is above 0 in a case that is known."""
        return self.name if self._diagnosis is None else f"{self.name}_diagnosed"

    def columns(self) -> Sequence[Column]:
        labels = ("none", *self._labels) if self._labels else ()
        state = own_column(self.name, int if labels else bool, labels)
        counters = [self._years] if self._diagnosis is None else [self._years, self._diagnosed]
        return [state, *(own_column(name, int) for name in counters)]

    def _scalable(self) -> Sequence[str]:
        return [] if self._diagnosis is None else [f"{self.name}.diagnosis"]

    def _with_duration(self) -> Sequence[Any]:
        return [self._diagnosis]

    def _drawn(self, sampler: Sampler, year: Array, max_lag: int) -> Self:
        """As one run has it in one year, with its rates as yearly hazards."""
        if self._diagnosis is None:
            return self
        return self.replace(_diagnosis=sampler.yearly(self._diagnosis, year, self._diagnosed))

    def _carry_in(self, lives: Lives) -> None:
        """Count the cases that newcomers had before this year as diagnosed."""
        if self._diagnosis is not None:
            lives._set(self._diagnosed, lives[self._years] * (lives[self.name] != 0))

    def _earlier(self, lives: Lives | Mapping[str, Array], lag: Array) -> Mapping[str, Array]:
        """Its columns `lag` years ago, for newcomers whose columns are still last year's."""
        years = jnp.maximum(lives[self._years] - lag + 1, 0)
        state = lives[self.name] * (years > 0)
        return {self._diagnosed: years, self._years: years, self.name: state}

    def _follow(self, lives: Lives) -> None:
        """Bring its state into this year, if it follows from the diseases before it."""

    def _diagnose(self, lives: Lives, scale: Scale) -> None:
        if self._diagnosis is None:
            return
        years, known = lives[self._years], lives[self._diagnosed]
        hazard = scale(self.name, "diagnosis", self._diagnosis.of(lives, years - 1))
        lives._refuse(jnp.isnan(hazard), f"{self._at('diagnosis')} has no cell for someone")
        found = exponential32(lives.draws(self._diagnosed)) < hazard
        counter = jnp.where((known > 0) & (years > 1), known + 1, found)
        lives._set(self._diagnosed, counter * (lives[self.name] != 0))


class Condition(Illness, Factor):
    """A condition that is defined by thresholds on risk factors, such as hypertension.

    It sees this year's risk factors and last year's diseases. It adds the same columns as a
    `ChronicDisease`, and is counted with the diseases.

    Args:
        name: the name of the condition and of its column.
        tests: a test for each column, written as in `among`: a label, a number or a list of them;
            True, for any value but 0; or a comparison such as ">= 140".
        needs: whether "any" test must hold, which is the default, or "all".
        lasts: whether people keep the condition for life, as they do by default. With False they
            have it only while the tests hold.
        diagnosis: the rate at which cases become known. By default they are known at once.
        weight: what a known case adds to the multimorbidity score. The default is 0.

    >>> from jaxsim import ncd
    >>> hypertension = ncd.Condition("htn", {"sbp": ">= 140", "bp_drug": True})
    """

    static: ClassVar[tuple[str, ...]] = ("_every", "_lasts")

    def __init__(
        self,
        name: str,
        tests: Tests,
        *,
        needs: Literal["any", "all"] = "any",
        lasts: bool = True,
        diagnosis: Timed | None = None,
        weight: float = 0.0,
    ) -> None:
        self._declare(name, diagnosis, weight)
        if needs not in ("any", "all") or not tests:
            raise InputError(self._at("tests"), "they are unclear", "Give some, and 'any' or 'all'")
        self._tests = Criteria(tests, self._at("tests"))
        if self._tests.reads == [name] and self._tests.ages is None:
            raise InputError(self._at("tests"), "it tests only itself", "Test a risk factor")
        self._every, self._lasts = needs == "all", bool(lasts)

    def check_dates(self, model: Model, start: float, end: float) -> None:
        super().check_dates(model, start, end)
        self._tests.doubt_limits(model)

    def _shown(self) -> Sequence[Column]:
        return ()  # it is counted with the diseases

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        has = self._tests.met(lives, every=self._every) | (lives[self.name] & self._lasts)
        lives._set(self._years, (lives[self._years] + 1) * has)
        lives._set(self.name, has)

    def _carry_in(self, lives: Lives) -> None:
        if self._diagnosis is not None:
            lives._set(self._diagnosed, jnp.maximum(lives[self._years] - 1, 0))

    def _earlier(self, lives: Lives | Mapping[str, Array], lag: Array) -> Mapping[str, Array]:
        if self._diagnosis is None:
            return {}
        return {self._diagnosed: jnp.maximum(lives[self._years] - lag, 0)}


class AnyOf(Illness):
    """The union of several diseases, as cardiovascular disease is of CHD and stroke.

    Its column names the disease that a person got first, or is "none". It also adds `<name>_years`,
    and is counted with the diseases.

    Args:
        name: the name of the union and of its column.
        diseases: the names of its members.
        weight: what a case adds to the multimorbidity score, on top of the members' own weights.
            The default is 0.

    >>> from jaxsim import ncd
    >>> cvd = ncd.AnyOf("cvd", ["chd", "stroke"])
    """

    def __init__(self, name: str, diseases: Sequence[str], *, weight: float = 0.0) -> None:
        self._declare(name, None, weight)
        self._label(listed(diseases), "diseases")
        if not self._labels or name in self._labels:
            raise InputError(self._at("diseases"), "it names no others", "List two or more")

    def reads(self) -> Sequence[str]:
        return self._labels

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        known = model.names_of(Illness)
        if unknown := [name for name in self._labels if name not in known]:
            remedy = did_you_mean(unknown[0], known, "Add it to the model")
            raise InputError(self._at("diseases"), f"no disease is named '{unknown[0]}'", remedy)

    def _first(self, lives: Lives) -> tuple[Array, Array]:
        """Which of them each person has had longest, from 1, and its counter."""
        held = [(lives[name] != 0, lives[f"{name}_years"], name) for name in self._labels]
        spans = [has * (years + 1 - lives._onsets.get(name, 0.0)) for has, years, name in held]
        longest, first = functools.reduce(jnp.maximum, spans), jnp.int32(0)
        for code, span in reversed(list(enumerate(spans, 1))):
            first = jnp.where((span == longest) & (span > 0), code, first)
        return first, functools.reduce(jnp.maximum, (has * years for has, years, _ in held))

    def _carry_in(self, lives: Lives) -> None:
        # A member that is a `Condition` is a year ahead, having been worked out already.
        behind = {f"{n}_years": lives[f"{n}_years"] - 1 for n in self._labels if n in lives._ahead}
        had = {name.removesuffix("_years"): years > 0 for name, years in behind.items()}
        first, years = self._first(lives._supposing(**behind, **had))
        lives._set(self.name, first)
        lives._set(self._years, years)

    def _follow(self, lives: Lives) -> None:
        first, had = self._first(lives)[0], lives[self.name] != 0
        lives._set(self._years, jnp.where(had, lives[self._years] + 1, 1) * (first > 0))
        lives._set(self.name, jnp.where(had & (first > 0), lives[self.name], first))
