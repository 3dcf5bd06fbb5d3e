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
    """A case fatality that falls towards zero, because a fraction of cases is cured.

    Without other causes of death, survival is `cured + (1 - cured) * exp(-(t / scale)**shape)`.
    That is exact at each whole year t since onset.

    Args:
        cured: the proportion of cases who never die of the disease.
        scale: the Weibull scale of the other cases' survival time, as a duration.
        shape: the Weibull shape. The default of 1 gives exponential survival times.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> fatality = ncd.CureMixture(0.4, js.years(2))
    >>> cancer = ncd.ChronicDisease("cancer", js.Rate(0.001, per="year"), fatality=fatality)
    """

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
    """A form of a `ChronicDisease` that a case takes at onset and keeps, such as a histology.

    Args:
        name: its label in the disease's column. Outputs call it "<disease>.<name>".
        share: its proportion of new cases in the run's first year: a number or a table. The shares
            of a disease's subtypes must add up to 1.
        risks: further relative risks of onset, for this subtype alone. By default there are none.
        fatality, first_year: as for `ChronicDisease`. The defaults are the disease's own.
        prevalent_share: its proportion of the people who enter the model with the disease. The
            default is `share`.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> forms = [ncd.Subtype("ischaemic", 0.8), ncd.Subtype("haemorrhagic", 0.2)]
    >>> stroke = ncd.ChronicDisease("stroke", js.Rate(0.003, per="year"), subtypes=forms)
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
    """One of the stages of a `ChronicDisease`, which cases pass through in continuous time.

    Args:
        name: its label in the disease's column. Outputs call it "<disease>.<name>".
        progression: the `Rate` or `Probability` of moving to the next stage. Only the last stage
            goes without one.
        fatality: the rate of death from the disease in this stage. The default is the disease's.
        prevalent_share: its proportion of the people who enter the model with the disease. The
            default is 0. If the disease has a `prevalence`, the shares must add up to 1.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> mild = ncd.Stage("mild", js.Rate(0.1, per="year"))
    >>> severe = ncd.Stage("severe", fatality=js.Rate(0.15, per="year"))
    >>> copd = ncd.ChronicDisease("copd", js.Rate(0.004, per="year"), stages=[mild, severe])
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
