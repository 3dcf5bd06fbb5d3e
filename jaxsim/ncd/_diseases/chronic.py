"""A disease that begins by chance and may kill; and the deaths that no disease accounts for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from jax import Array

from jaxsim.core import Column, Component, Duration, InputError, Model, Rate, Uncertain
from jaxsim.kit import Needs
from jaxsim.kit.inputs import caution, did_you_mean, listed, whole
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, in_days
from jaxsim.ncd._diseases.condition import Condition, Illness
from jaxsim.ncd._diseases.relative_risk import RelativeRisk, checked_risks
from jaxsim.ncd._diseases.stages import CaseState, Stage, Subtype, optional
from jaxsim.ncd._exposures.continuous import Margin
from jaxsim.ncd._exposures.risk_factor import checked_margin
from jaxsim.ncd._part import DRIVER, Sampler, YearlyPart, checked_name, own_column
from jaxsim.ncd._tables.compiled import StepTable, Timed, measure, tables_in
from jaxsim.ncd._tables.criteria import doubt_first_label

_BY_LABEL = "Give that risk form='category', and an rr for each label along `level`"
_BASES = ("at risk", "population", "unexposed")
SHARES_WITHIN = 1e-3


class Hazardous(YearlyPart):
    """A part with relative risks. Its state holds, by sex and age, the levels that the reference
    sample finds for its hazards."""

    not_in_metadata = ("_cause",)
    static: ClassVar[tuple[str, ...]] = ("_cells",)
    _cells = 1
    _cause: Any  # its code among the model's own causes of death, from 1
    _mortality: StepTable | None

    def _all_risks(self) -> Sequence[RelativeRisk]:
        raise NotImplementedError

    def _levelled(self) -> Mapping[str, int]:
        """The hazards that need a level, each with its number of rows."""
        raise NotImplementedError

    @property
    def _lethal(self) -> bool:
        return True

    def causes(self) -> Sequence[str]:
        return [self.name] if self._lethal else []

    @property
    def source_files(self) -> Sequence[Path]:  # type: ignore[override]
        return [path for risk in self._all_risks() for path in risk.source_files]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *(name for risk in self._all_risks() for name in risk.reads)]

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        diseases = model.names_of(Illness)
        for risk in self._all_risks():
            if not risk._bare or risk.exposure in diseases:
                continue
            column = model.column(risk.exposure)
            if column.dtype is float or len(column.labels) > 2:
                cause = f"'{risk.exposure}' is not true or false, so who is exposed is unclear"
                remedy = _BY_LABEL if column.labels else "Give that risk `above`, or a `form`"
                raise InputError(self._at("risks"), cause, remedy)
            doubt_first_label(column, self._at("risks"), _BY_LABEL)
        for risk in self._all_risks():
            risk._doubt_levels(model, self._at("risks"))
            risk._doubt_limits(model, self._at("risks"))

    def check_dates(self, model: Model, start: float, end: float) -> None:
        super().check_dates(model, start, end)
        for risk in self._all_risks():
            risk._check_above(model, self._at("risks"))

    def _as_numbers(self) -> Mapping[str, str]:
        risks = self._all_risks()
        return {r.exposure: "risks" for r in risks if r._form not in ("flag", "category")}

    def bind_to(self, model: Model) -> Self:
        if DRIVER not in model.names_of(YearlyPart):
            return self
        causes = [part.name for part in lethal_parts(model)]
        cause = np.int32(causes.index(self.name) + 1 if self._lethal else 0)
        return (
            super().bind_to(model).replace(_cells=2 * len(model.plugin(DRIVER)._ages), _cause=cause)
        )

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {n: np.ones((rows, self._cells), np.float32) for n, rows in self._levelled().items()}


def lethal_parts(model: Model) -> list[Hazardous]:
    """Within a step they may be in any order, and each has its code as `_cause`."""
    return [part for part in model.components_of(Hazardous) if part._lethal]


class ChronicDisease(Illness, Hazardous):
    """A disease that people can develop each year, and that its cases can die of.

    It adds a column of its name, which is true for a case or names the subtype or stage, and
    `<name>_years`, which is 1 in the year of onset. With `diagnosis` it adds `<name>_diagnosed`,
    which is above 0 for a known case. Each rate is a `Rate` or a `Probability`, and may be a table.

    Args:
        name: the name of the disease and of its column.
        incidence: the rate of onset, which may be `Uncertain`. The baseline hazard is set so that
            this is the mean in the run's first year. Later, incidence follows the exposures.
        incidence_of: the denominator of `incidence`: people "at risk", which is the default; the
            whole "population", including cases; or the "unexposed", in which case it is the
            baseline hazard itself.
        prevalence: the proportion who have the disease on entering the model, before that year's
            new cases. By default nobody does.
        prior_years: for those people, the distribution of whole years with the disease beyond the
            first. It is optional.
        risks: a list of `RelativeRisk` for onset. By default there are none.
        fatality: the rate of death from the disease among its cases. It may vary by `duration` in
            years, from 0, and the last entry holds for all longer durations. By default there is
            none.
        mortality: an optional rate of death from the disease per head of the whole population. It
            sets the level of fatality, and any `fatality` then gives only the pattern. It needs
            `prevalence`.
        first_year: an optional fatality for the year of onset. It replaces the two above in that
            year, and no relative risk applies to it.
        risks_on_fatality: whether `risks` also apply to fatality. The default is False.
        fatality_risks: relative risks that apply to fatality alone. By default there are none.
        subtypes: an optional list of `Subtype`, one of which each case has.
        stages: an optional list of `Stage`, which cases pass through in order. A disease cannot
            have both subtypes and stages.
        cured_after: the time from onset, in whole years, after which a case is cured. By default
            there is no cure.
        recurs: whether cured people can get the disease again. The default is False.
        requires: the name of a disease that people must have to get this one, as for a
            complication. Rates are then among its cases, and `duration` in the incidence is the
            time with that disease. By default there is none.
        diagnosis: the rate at which cases become known. By default they are known at once.
        weight: what a known case adds to the multimorbidity score. The default is 1.
        remission: the rate at which cases become free of the disease, and at risk again. It acts
            between one year and the next, and may vary by `duration`. By default there is none.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> chd = ncd.ChronicDisease(
    ...     "chd",
    ...     js.Rate([0.002, 0.01], per="year", age=["30-59", "60+"]),
    ...     prevalence=0.03,
    ...     risks=[ncd.RelativeRisk("diabetes", 2.0)],
    ...     fatality=js.Rate(0.03, per="year"),
    ... )
    """

    static = ("_basis", "_shares_risks", "_staged", "_recurs", "_requires")
    drawn_by_seed = ("incidence", "prevalence", "fatality", "mortality", "first_year", "diagnosis")
    _remission: StepTable | None = None

    def __init__(
        self,
        name: str,
        incidence: Timed,
        *,
        incidence_of: Literal["at risk", "population", "unexposed"] = "at risk",
        prevalence: Numbers | Uncertain | None = None,
        prior_years: Margin | None = None,
        risks: Sequence[RelativeRisk] = (),
        fatality: Timed | None = None,
        mortality: Timed | None = None,
        first_year: Timed | None = None,
        risks_on_fatality: bool = False,
        fatality_risks: Sequence[RelativeRisk] = (),
        subtypes: Sequence[Subtype] = (),
        stages: Sequence[Stage] = (),
        cured_after: Duration | None = None,
        recurs: bool = False,
        requires: str | None = None,
        diagnosis: Timed | None = None,
        weight: float = 1.0,
        remission: Timed | None = None,
    ) -> None:
        self._declare(name, diagnosis, weight)
        at, self._cells = self._at, 1
        if incidence_of not in _BASES:
            remedy = f"Use {', '.join(_BASES)}"
            raise InputError(at("incidence_of"), f"it is {incidence_of!r}", remedy)
        self._incidence = measure(incidence, at("incidence"), "incidence")
        self._basis = incidence_of
        self._prevalence = self._prior = None
        if prevalence is not None:
            self._prevalence = measure(prevalence, at("prevalence"), timed=False)
        if prior_years is not None:
            self._prior = self._named(checked_margin(prior_years, at("prior_years")), "prior_years")
        self._risks = checked_risks(risks, at("risks"))
        self._shares_risks = bool(risks_on_fatality)
        self._recurs = bool(recurs)
        self._requires = None if requires is None else checked_name(requires, at("requires"))
        shared = self._risks if self._shares_risks else ()
        self._fatality_risks = checked_risks(fatality_risks, at("fatality_risks"), shared)
        checked_risks(self._fatality_risks, at("fatality_risks"))  # only its own can wane
        self._mortality = optional(mortality, at("mortality"), "mortality")
        self._cure = None
        if cured_after is not None:
            where = at("cured_after")
            self._cure = np.int32(whole(in_days(cured_after, where) / YEAR, f"{where} in years", 1))
        if remission is not None:
            self._remission = measure(remission, at("remission"), "fatality")
        kinds = self._checked_kinds(listed(subtypes), listed(stages))
        later = optional(fatality, at("fatality"), "fatality" if mortality is None else None)
        early = optional(first_year, at("first_year"), "first_year")
        self._doubt_overruled(kinds, fatality=later, first_year=early)
        if mortality is not None and later is None and not any(kind.fatality for kind in kinds):
            later = measure(Rate(1, per="year"), at("fatality"))
        self._kinds = [kind._within(self._risks, later, early) for kind in kinds]
        self._refuse_idle_arguments()

    def engine_needs(self) -> Needs:
        return Needs(scalable=self._scalable(), commutes=self._commutes)

    def _checked_kinds(self, subtypes: Sequence[Any], stages: Sequence[Any]) -> Sequence[CaseState]:
        self._staged = bool(stages)
        if subtypes and stages:
            raise InputError(self._at("subtypes"), "it has stages too", "Give one or the other")
        for argument, given, kind in (("subtypes", subtypes, Subtype), ("stages", stages, Stage)):
            if not all(isinstance(each, kind) for each in given):
                remedy = "Give a list of Subtype, or a list of Stage"
                raise InputError(self._at(argument), "it is not valid", remedy)
            if given:
                self._label([each.name for each in given], argument)
        ends = [stage.progression is None for stage in stages]
        if stages and (any(ends[:-1]) or not ends[-1]):
            remedy = "Give each stage but the last a progression"
            raise InputError(self._at("stages"), "they do not make a chain", remedy)
        return subtypes or stages or [CaseState(self.name)]

    def _commutes(self, other: Component) -> bool:
        # It has no hooks of its own, and `Lifecourse` goes through the parts kind by kind.
        is_other_kind = isinstance(other, YearlyPart) and not isinstance(other, Illness)
        return is_other_kind and other.name != DRIVER

    def _doubt_overruled(self, kinds: Sequence[CaseState], **own: StepTable | None) -> None:
        for argument, table in own.items():
            if table and all(getattr(kind, argument) for kind in kinds):
                cause = "it has no effect, as each subtype or stage has its own"
                caution(self._at(argument), cause, "Leave it out")
        given = (kind.given_arguments()[1].get("prevalent_share") for kind in kinds)
        if self._prevalence is None and any(share is not None for share in given):
            caution(self._at("prevalent_share"), "it has no effect without prevalence", "Give that")

    def _refuse_idle_arguments(self) -> None:
        later = any(kind.fatality for kind in self._kinds)
        needs = (
            ("prior_years", self._prior, "prevalence", self._prevalence),
            ("mortality", self._mortality, "prevalence", self._prevalence),
            ("recurs", self._recurs, "cured_after", self._cure),
            ("risks_on_fatality", self._shares_risks, "fatality or mortality", later),
            ("fatality_risks", self._fatality_risks, "fatality or mortality", later),
        )
        for argument, given, other, present in needs:
            if given and not present:
                raise InputError(self._at(argument), f"it needs {other}", "Give that too")
        if self._shares_risks and not self._onset_risks():
            caution(self._at("risks_on_fatality"), "it has no effect without `risks`", "Give some")
        if self._requires and self._basis == "population":
            remedy = f"Quote it among those with {self._requires}"
            raise InputError(self._at("incidence_of"), "it cannot be per head here", remedy)

    @property
    def _lethal(self) -> bool:
        return any(kind.fatality or kind.first_year for kind in self._kinds)

    @property
    def _new_kinds(self) -> Sequence[CaseState]:
        return self._kinds[:1] if self._staged else self._kinds

    @property
    def _next_stage(self) -> str:
        return f"_next.{self.name}"

    def _onset_risks(self) -> list[RelativeRisk]:
        return [*self._risks, *(risk for kind in self._kinds for risk in kind.risks)]

    def _all_risks(self) -> Sequence[RelativeRisk]:
        return [*self._onset_risks(), *self._fatality_risks]

    def _levelled(self) -> Mapping[str, int]:
        risky = bool(self._onset_risks())
        rows = {}
        if self._risks and self._prevalence:
            rows["prevalence"] = 1
        if self._basis == "population" or (risky and self._basis == "at risk"):
            rows["incidence"] = len(self._new_kinds)
        if self._mortality or self._fatality_risks or (risky and self._shares_risks):
            rows["fatality"] = 1
        return rows

    def columns(self) -> Sequence[Column]:
        following = [own_column(self._next_stage, int)] if self._staged else []
        return [*super().columns(), *following]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *filter(None, [self._requires])]

    def _needs(self) -> Sequence[str]:
        tables = (
            self._incidence,
            self._prevalence,
            self._remission,
            [kind.share for kind in self._kinds],
        )
        readers: list[Any] = [*tables_in(tables), *self._onset_risks()]
        read = [name for reader in readers for name in reader.reads]
        return [*read, *filter(None, [self._requires])]

    def _scalable(self) -> Sequence[str]:
        has = {"incidence": True, "fatality": self._lethal, "progression": self._staged}
        has["remission"] = self._remission is not None
        return [*super()._scalable(), *(f"{self.name}.{hazard}" for hazard in has if has[hazard])]

    def _with_duration(self) -> Sequence[Any]:
        timed = [self._remission, *((kind.fatality, kind.progression) for kind in self._kinds)]
        return [*tables_in([timed, self._diagnosis, self._incidence if self._requires else None])]

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        known = [name for name in model.names_of(Illness) if name != self.name]
        if self._requires and self._requires not in known:
            remedy = did_you_mean(self._requires, known, "Add it to the model")
            cause = f"no disease is named '{self._requires}'"
            raise InputError(self._at("requires"), cause, remedy)
        if self._incidence.has("duration") and self._requires in model.names_of(Condition):
            cause = f"it goes by duration, and nobody's past with '{self._requires}' is known"
            remedy = f"Drop that axis, or make '{self._requires}' a ChronicDisease with prior_years"
            raise InputError(self._at("incidence"), cause, remedy)
        if self.name in self._needs():
            raise InputError(self._at("risks"), "its onset depends on itself", "Remove that risk")
        carried = self._kinds if self._prevalence else []
        for argument, kinds in (("share", self._new_kinds), ("prevalent_share", carried)):
            tables = [getattr(kind, argument) for kind in kinds]
            if tables and not any(table.axes for table in tables):  # others are checked in the run
                total = float(sum(table.values for table in tables))
                if abs(total - 1) > SHARES_WITHIN:
                    raise InputError(self._at(argument), f"they add up to {total:g}", "Make that 1")

    def _drawn(self, sampler: Sampler, year: Array, max_lag: int) -> Self:
        name = self.name
        tables = {
            key: sampler.yearly(table, year, f"{name} {key[1:]}")
            for key in ("_incidence", "_prevalence", "_mortality", "_remission")
            if (table := getattr(self, key))
        }
        own = super()._drawn(sampler, year, max_lag)
        lists = {
            key: [each._drawn(sampler, year, name, max_lag) for each in getattr(self, key)]
            for key in ("_risks", "_fatality_risks", "_kinds")
        }
        return own.replace(**tables, **lists)


class OtherDeaths(Hazardous):
    """Deaths from all the causes that the model's diseases leave out.

    Args:
        mortality: a `Rate` or `Probability`, which may be a table and may be `Uncertain`.
        risks: a list of `RelativeRisk`. The baseline hazard is set so that `mortality` is the mean
            in the run's first year. By default there are none.
        all_causes: True if `mortality` includes deaths from the modelled diseases. Their share in
            the first year, by sex and age, is then subtracted. The default is False.
        name: the cause's label in outputs. The default is "other".

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> life_table = js.Rate([0.003, 0.04], per="year", age=["30-59", "60+"])
    >>> other = ncd.OtherDeaths(life_table, all_causes=True)
    """

    static: ClassVar[tuple[str, ...]] = ("_all_causes",)
    drawn_by_seed = ("mortality",)

    def __init__(
        self,
        mortality: Timed,
        *,
        risks: Sequence[RelativeRisk] = (),
        all_causes: bool = False,
        name: str = "other",
    ) -> None:
        self.name, self._cells = checked_name(name, "OtherDeaths(name=)"), 1
        self._mortality: StepTable = measure(mortality, self._at("mortality"), "mortality")
        self._risks = checked_risks(risks, self._at("risks"))
        self._all_causes = bool(all_causes)

    def _all_risks(self) -> Sequence[RelativeRisk]:
        return self._risks

    def _levelled(self) -> Mapping[str, int]:
        return {"fatality": 1} if self._risks or self._all_causes else {}

    def _scalable(self) -> Sequence[str]:
        return [f"{self.name}.fatality"]

    def _drawn(self, sampler: Sampler, year: Array, max_lag: int) -> Self:
        return self.replace(
            _mortality=sampler.yearly(self._mortality, year, f"{self.name} mortality"),
            _risks=[risk._drawn(sampler, year, self.name, max_lag) for risk in self._risks],
        )
