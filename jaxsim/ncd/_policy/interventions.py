"""What a scenario changes: risk factors, or the hazards of a disease."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Duration, InputError, Model, Threshold
from jaxsim.kit.inputs import caution, did_you_mean, listed
from jaxsim.kit.tables import Numbers, is_table
from jaxsim.kit.time import At, Trigger, When
from jaxsim.ncd._diseases.condition import Illness
from jaxsim.ncd._exposures.copula import Factor
from jaxsim.ncd._exposures.medication import Treated
from jaxsim.ncd._exposures.risk_factor import Banded
from jaxsim.ncd._part import YearlyPart, in_dependency_order
from jaxsim.ncd._policy.reach import Intervention
from jaxsim.ncd._tables.compiled import StepTable, numbers
from jaxsim.ncd._tables.criteria import Tests
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import extremes

_MOST_RATIO = 10  # of a hazard under secondary prevention, beyond which it must be per cent


class Change(Intervention):
    """Primary prevention: an intervention that alters a risk factor.

    It acts as soon as the factor has been computed, so factors that depend on it follow. `to`,
    `multiply`, `add`, `at_least` and `at_most` apply in that order, and at least one is required. A
    table by year phases a change in. A change sees this year's risk factors, and last year's
    diseases and conditions.

    When it ends, a `RiskFactor` returns to what it would have been. Smoking and medication continue
    from where the change left them.

    Args:
        factor: the name of the column to alter.
        to: an optional replacement: a label, a number, a table, or a function from `Lives` to
            values.
        multiply, add: an optional multiplier, and an amount to add in the factor's unit. Each is a
            number or a table.
        at_least, at_most: an optional floor and ceiling, as numbers or tables.
        start, end: the first and last calendar year in which it acts, a date in each, or a
            `Threshold`. By default it acts throughout the run.
        every, at: act only at an interval of whole years, or only in the years listed. By default
            it acts every year.
        ages: the youngest and oldest age that it applies to, by default all. People who "stay" past
            the model's oldest age count as that age.
        among: tests that people must pass, such as `{"sbp": ">= 140"}`. By default, everyone.
        coverage: the proportion of eligible people whom it reaches, by default 1. A higher coverage
            includes everyone reached at a lower one.
        name: identifies the random numbers that decide who is reached. The default is
            "change_<factor>". A model's own changes apply in order of name, and then a scenario's
            in the order given.
        reads: the other columns that a function `to` uses. By default there are none.

    >>> from jaxsim import ncd
    >>> less_salt = ncd.Change("sbp", add=-3, start=2025)
    >>> control = ncd.Change("sbp", at_most=140, ages=(40, 74), coverage=0.5, name="control")
    """

    static: ClassVar[tuple[str, ...]] = ("_factor", "_to", "_reads")
    _runs_in = True

    def __init__(
        self,
        factor: str,
        *,
        to: bool | str | Numbers | Callable[[Lives], Any] | None = None,
        multiply: Numbers | None = None,
        add: Numbers | None = None,
        at_least: Numbers | None = None,
        at_most: Numbers | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        ages: tuple[int, int] | None = None,
        among: Tests | None = None,
        coverage: Numbers = 1.0,
        name: str | None = None,
        reads: Sequence[str] = (),
    ) -> None:
        super().__init__(name or f"change_{factor}", start, end, every, at, ages, among, coverage)
        self._reads = listed(reads)
        is_label = isinstance(to, str) and not is_table(to)
        self._factor, self._to = str(factor), to if is_label or callable(to) else None
        steps = {"to": to if self._to is None else None, "multiply": multiply, "add": add}
        steps |= {"at_least": at_least, "at_most": at_most}
        self._steps = {n: numbers(v, self._at(n)) for n, v in steps.items() if v is not None}
        if self._to is None and not self._steps:
            remedy = "Give to, multiply, add, at_least or at_most"
            raise InputError(f"Change '{self.name}'", "it does not say what to do", remedy)
        if self._reads and not callable(to):
            caution(self._at("reads"), "it has no effect, as `to` is no function", "Leave it out")
        sizes = {step: extremes(table.values) for step, table in self._steps.items()}
        if sizes.get("multiply", [0])[0] < 0:
            caution(self._at("multiply"), "it is negative", "For a tenth less, write 0.9")
        if sizes.get("at_least", [-math.inf])[0] > sizes.get("at_most", [math.inf])[-1]:
            raise InputError(self._at("at_least"), "it is above `at_most`", "Swap them")

    @property
    def _is_null(self) -> bool:
        neutral = {"add": (0, 0), "multiply": (1, 1)}
        same = all(extremes(t.values) == neutral.get(step) for step, t in self._steps.items())
        return super()._is_null or (same and self._to is None)

    def _alters(self) -> str | None:
        return self._factor

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *self._reads]

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        known = [name for part in model.components_of(Factor) for name in part._changeable()]
        if self._factor not in known:
            remedy = did_you_mean(self._factor, known, f"Use one of: {', '.join(known)}")
            cause = f"no risk factor is named '{self._factor}'"
            raise InputError(self._at("factor"), cause, remedy)
        column = model.column(self._factor)
        if isinstance(self._to, str):
            column.code_of(self._to)
        allowed = {"to"} if column.dtype is bool else set() if column.labels else self._steps.keys()
        if refused := self._steps.keys() - allowed:
            remedy = f"Give `to` one of {', '.join(column.labels or ('true', 'false'))}"
            raise InputError(self._at(min(refused)), f"'{self._factor}' holds no numbers", remedy)
        given = self._steps["to"].values if "to" in self._steps else 0
        if column.dtype is bool and not np.isin(np.nan_to_num(given), (0, 1)).all():
            remedy = "Give True or False, and a share as `coverage`"
            raise InputError(self._at("to"), f"'{self._factor}' holds no numbers", remedy)

    def _applied(self, lives: Lives) -> Array:
        old = new = lives[self._factor]
        if self._to is not None:
            seen = lives._seeing([self._factor, *self._reads], self._at("reads"))
            given = seen._given_to(self._to) if callable(self._to) else self._to
            new = lives.column(self._factor).code_of(given)
        actions: dict[str, Any] = {"to": lambda _, value: value, "multiply": jnp.multiply}
        actions |= {"add": jnp.add, "at_least": jnp.maximum, "at_most": jnp.minimum}
        for step, action in actions.items():
            if step in self._steps:
                new = action(new, self._steps[step].of(lives))
        return jnp.where(self._reaches(lives), jnp.asarray(new).astype(old.dtype), old)


def factors_in_order(model: Model) -> list[Factor]:
    """Each after those that it, or a policy that changes it, reads."""
    changes = model.components_of(Change)
    last_years = {column.name for part in model.components_of(Illness) for column in part.columns()}

    def needed(factor: Factor) -> list[str]:
        own = (change for change in changes if change._factor in factor._changeable())
        return [*factor._needs(), *({name for c in own for name in c.reads()} - last_years)]

    remedy = "Remove a dependency. Aim a Change by a Condition, or by a level before treatment"
    return in_dependency_order(model.components_of(Factor), "risk factors", needed, remedy)


class HeldAt(Intervention):
    """A counterfactual in which risk factors keep the distributions of one year.

    People still age and keep their ranks. Only the trend over calendar time is removed.

    Args:
        year: the calendar year whose distributions persist, a date in it, or a `Threshold`.
        factors: the names of the risk factors to hold. The default is all of them.
        end: the last year in which they are held, after which they are as they would have been. By
            default they are held to the end of the run.
        name: the component's name. The default is "held".

    >>> from jaxsim import ncd
    >>> no_progress = ncd.HeldAt(2001, ["sbp", "smoking"])
    """

    static: ClassVar[tuple[str, ...]] = ("_factors",)
    _start_is = "year"
    not_taken = dict.fromkeys(
        ("among", "coverage", "ages", "every", "at"),
        "It holds everyone's distributions. For some people or years, use a Change",
    ) | {"start": "Give it as `year`"}

    def __init__(
        self,
        year: When | Threshold,
        factors: Sequence[str] | None = None,
        *,
        end: Trigger = None,
        name: str = "held",
    ) -> None:
        if year is None:
            raise InputError(f"HeldAt '{name}', year", "it is None", "Give a calendar year")
        super().__init__(name, year, end)
        self._factors = None if factors is None else listed(factors)
        if self._factors == ():
            raise InputError(self._at("factors"), "there is none", "Name some, or leave it out")

    def _held(self, model: Model) -> list[Factor]:
        factors = model.components_of(Factor)
        return factors if self._factors is None else [f for f in factors if f.name in self._factors]

    def _why_idle(self, model: Model, years: range) -> tuple[str, str, str] | None:
        first, last = self._years.from_year(years[0]).numbers
        if last <= first:
            return self._at("end"), f"there is no year after {first} to hold", "Give a later one"
        if first >= years[-1]:
            cause = f"the run has no year after {first}, as it ends in {years[-1]}"
            return self._at("year"), cause, "Give an earlier one"
        if any(factor._may_trend() for factor in self._held(model)):
            return None
        remedy = "Hold one whose tables vary by year, or use a Change"
        return self._at("factors"), "none of them has a trend to hold", remedy

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if self._factors is None:
            return
        known = model.names_of(Factor)
        if unknown := set(self._factors) - set(known):
            name = min(unknown)
            remedy = did_you_mean(name, known, f"Use one of: {', '.join(known)}")
            raise InputError(self._at("factors"), f"no risk factor is named '{name}'", remedy)
        for factor in self._held(model):
            if isinstance(factor, Treated | Banded) and not factor._may_trend():
                remedy = f"Hold what it follows: {', '.join(factor.reads())}"
                raise InputError(self._at("factors"), f"'{factor.name}' has no trend", remedy)

    def _check_tables(self, model: Model, years: range | None) -> None:
        if years and (first := self._years.from_year(years.start).numbers[0]) < years.start:
            cause = f"{first} is before the run starts in {years.start}"
            raise InputError(self._at("year"), cause, "Start the run in that year")

    def _year_for(self, factor: str, lives: Lives) -> Array:
        held = self._acts(lives) & (self._factors is None or factor in self._factors)
        return jnp.where(held, jnp.minimum(lives.year, self._years.numbers[0]), lives.year)


def check_hazard(model: Model, name: str, quantity: str, where: str) -> None:
    """Refuse a multiplier of a hazard that the model does not have."""
    known = [target for part in model.components_of(YearlyPart) for target in part._scalable()]
    if f"{name}.{quantity}" not in known:
        others = [target.partition(".")[0] for target in known if target.endswith(f".{quantity}")]
        remedy = did_you_mean(name, others, f"Use one of: {', '.join(others) or 'none so far'}")
        raise InputError(where, f"nothing named '{name}' has any {quantity}", remedy)


class Prevention(Intervention):
    """Secondary prevention: an intervention that multiplies a disease's hazards.

    Args:
        disease: the name of a `ChronicDisease`, a `Condition` or `OtherDeaths`.
        incidence, fatality, progression, diagnosis, remission: hazard ratios, as numbers or tables,
            where 0.7 lowers the hazard by 30%. Give at least one. By default a hazard is unchanged.
        start, end, every, at, ages, among, coverage: when it acts and on whom, as for `Change`.
        name: as for `Change`. The default is "prevention_<disease>".

    >>> from jaxsim import ncd
    >>> better_care = ncd.Prevention("chd", fatality=0.8, start=2025, coverage=0.6)
    """

    static: ClassVar[tuple[str, ...]] = ("_disease",)

    def __init__(
        self,
        disease: str,
        *,
        incidence: Numbers | None = None,
        fatality: Numbers | None = None,
        progression: Numbers | None = None,
        diagnosis: Numbers | None = None,
        remission: Numbers | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        ages: tuple[int, int] | None = None,
        among: Tests | None = None,
        coverage: Numbers = 1.0,
        name: str | None = None,
    ) -> None:
        super().__init__(
            name or f"prevention_{disease}", start, end, every, at, ages, among, coverage
        )
        given = {"incidence": incidence, "fatality": fatality}
        given |= {"progression": progression, "diagnosis": diagnosis, "remission": remission}
        self._disease = str(disease)
        self._ratios = {n: numbers(v, self._at(n), 0) for n, v in given.items() if v is not None}
        if not self._ratios:
            remedy = f"Give {', '.join(given)} or several"
            raise InputError(f"Prevention '{self.name}'", "it does not say what to do", remedy)
        for quantity, table in self._ratios.items():
            is_harm = quantity not in ("diagnosis", "remission")
            if is_harm and (most := extremes(table.values)[1]) > _MOST_RATIO:
                cause = f"it makes the hazard {most:g} times as high"
                caution(self._at(quantity), cause, "Give a ratio, such as 0.7 for 30% less")

    @property
    def _is_null(self) -> bool:
        return super()._is_null or all(extremes(t.values) == (1, 1) for t in self._ratios.values())

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        for quantity in self._ratios:
            check_hazard(model, self._disease, quantity, self._at(quantity))

    def _ratio(self, lives: Lives, name: str, quantity: str) -> Array | None:
        if name != self._disease or quantity not in self._ratios:
            return None
        return jnp.where(self._reaches(lives), self._ratios[quantity].of(lives), 1)


class Scaling(YearlyPart):
    """Calibration factors, which multiply hazards in every scenario.

    It adds the outputs `expected_cases` and `expected_deaths`. These are sums of probabilities, and
    are far less noisy than the counts. `calibration.calibrate_diseases` finds the factors.

    Args:
        incidence, fatality: multipliers, as numbers or tables, in a dict by the name of a disease
            or of `OtherDeaths`. By default there are none.

    >>> from jaxsim import ncd
    >>> scaling = ncd.Scaling(incidence={"chd": 1.05}, fatality={"chd": 0.9, "other": 1.02})
    """

    def __init__(
        self,
        incidence: Mapping[str, Numbers] | None = None,
        fatality: Mapping[str, Numbers] | None = None,
    ) -> None:
        self.name = "scaling"
        self._ratios: dict[str, dict[str, StepTable]] = {}
        for quantity, given in (("incidence", incidence), ("fatality", fatality)):
            where = f"Scaling({quantity}=)"
            if not isinstance(given, Mapping | None):
                raise InputError(where, "it is no mapping", "Write {'chd': table}")
            tables = (given or {}).items()
            self._ratios[quantity] = {n: numbers(t, f"{where}, '{n}'", 0) for n, t in tables}

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        for quantity, tables in self._ratios.items():
            for name in tables:
                check_hazard(model, name, quantity, f"Scaling({quantity}=)")

    def _ratio(self, lives: Lives, name: str, quantity: str) -> Array | None:
        table = self._ratios.get(quantity, {}).get(name)
        return None if table is None else table.of(lives)
