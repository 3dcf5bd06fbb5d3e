"""The subtypes and stages of a disease."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from jax import Array

from jaxsim.core import Duration, Rate, Tabulated
from jaxsim.kit import Node
from jaxsim.kit.inputs import listed, number, positive
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, in_days
from jaxsim.ncd._diseases.relative_risk import RelativeRisk, checked_risks
from jaxsim.ncd._part import Sampler
from jaxsim.ncd._tables.compiled import StepTable, Timed, measure, numbers

_FOLLOWED = 100  # years since onset


class CureMixture(Tabulated):
    """A fatality under which survival is cured + (1 - cured) exp(-(t / scale) ** shape), in the
    absence of other deaths. That is exact at each whole year t since onset."""

    def __init__(self, cured: float, scale: Duration, shape: float = 1.0) -> None:
        share = number(cured, "CureMixture(cured=)", 0, 1)
        years = np.arange(_FOLLOWED + 1) * YEAR / in_days(scale, "CureMixture(scale=)", least=1)
        with np.errstate(divide="ignore"):
            dying = np.log1p(-share) - years ** positive(shape, "CureMixture(shape=)")
            hazards = -np.diff(np.logaddexp(np.log(share), dying))
        super().__init__(Rate(np.maximum(hazards, 0), per="year", duration=range(_FOLLOWED)))


def optional(given: Any, where: str, use: str | None) -> StepTable | None:
    # A cure mixture's rates were not typed in, and can be steep once hardly anyone is left.
    use = None if isinstance(given, CureMixture) else use
    return None if given is None else measure(given, where, use)


class CaseState(Node):
    """One of the states that a case can be in."""

    static = ("name",)
    drawn_by_seed = ("fatality", "first_year", "progression")

    def __init__(
        self,
        name: str,
        share: Numbers = 1.0,
        prevalent_share: Numbers | None = None,
        risks: Sequence[RelativeRisk] = (),
        fatality: Timed | None = None,
        first_year: Timed | None = None,
        progression: Timed | None = None,
    ) -> None:
        self.name, where = str(name), f"{type(self).__name__} '{name}'"
        self.share = numbers(share, f"{where}, share", 0, 1)
        carried = share if prevalent_share is None else prevalent_share
        self.prevalent_share = numbers(carried, f"{where}, prevalent_share", 0, 1)
        self.risks = list(listed(risks))
        self.fatality = optional(fatality, f"{where}, fatality", "fatality")
        self.first_year = optional(first_year, f"{where}, first_year", "first_year")
        self.progression = optional(progression, f"{where}, progression", "progression")

    def _within(self, risks: Sequence[RelativeRisk], fatality: Any, first_year: Any) -> Self:
        """With its disease's fatality where it has none."""
        return self.replace(
            risks=checked_risks(self.risks, f"Subtype '{self.name}', risks", risks),
            fatality=self.fatality or fatality,
            first_year=self.first_year or first_year,
        )

    def _drawn(self, sampler: Sampler, year: Array, disease: str, max_lag: int) -> Self:
        tables = {
            name: sampler.yearly(table, year, f"{disease} {name}")
            for name, table in vars(self).items()
            if isinstance(table, StepTable)
        }
        outcome = f"{disease}.{self.name}"
        risks = [risk._drawn(sampler, year, outcome, max_lag) for risk in self.risks]
        return self.replace(risks=risks, **tables)


class Subtype(CaseState):
    """A form that a case takes at onset and keeps, such as a histology.

    Args:
        share: of new cases in the first year: a number or a table. The shares add up to 1.
        risks: further relative risks, for this form alone.
        fatality, first_year: in place of the disease's.
        prevalent_share: of those who start with the disease; by default `share`.
    """

    def __init__(
        self,
        name: str,
        share: Numbers,
        *,
        risks: Sequence[RelativeRisk] = (),
        fatality: Timed | None = None,
        first_year: Timed | None = None,
        prevalent_share: Numbers | None = None,
    ) -> None:
        super().__init__(name, share, prevalent_share, risks, fatality, first_year)


class Stage(CaseState):
    """One of a chain of stages that cases go through in order, in continuous time.

    Args:
        progression: the rate of moving to the next. The last has none.
        fatality: in place of the disease's.
        prevalent_share: of those who start with the disease. The shares add up to 1.
    """

    def __init__(
        self,
        name: str,
        progression: Timed | None = None,
        *,
        fatality: Timed | None = None,
        prevalent_share: Numbers = 0.0,
    ) -> None:
        super().__init__(name, 1.0, prevalent_share, (), fatality, None, progression)
