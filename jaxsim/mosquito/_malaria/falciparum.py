"""Falciparum malaria in people who acquire immunity."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxsim.core import Context, InputError, Model, Output, Rate, Rows
from jaxsim.kit import Needs, Outlook
from jaxsim.kit.inputs import caution, is_traced, names_wrong_types
from jaxsim.kit.people import Columns, Factors, Multiplier, OutputKind, age_groups
from jaxsim.kit.time import YEAR
from jaxsim.mosquito._control.drugs import Drug, drug_of
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._humans.people import SCALABLE
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import PersonalChance
from jaxsim.mosquito._inputs.varying import eir_of, share
from jaxsim.mosquito._malaria.day import REMEMBERED_DAYS, MalariaDay
from jaxsim.mosquito._malaria.parameters import MalariaParameters
from jaxsim.mosquito._malaria.person import BITING, CLINICAL, MATERNAL, PROTECTED, STATES, STATUS
from jaxsim.mosquito._malaria.start import BITING_GROUPS
from jaxsim.mosquito._malaria.steady import OLDEST, after_cure, band_means, steady_tables
from jaxsim.mosquito._slots.interfaces import Adults
from jaxsim.mosquito._slots.part import is_yet_to_settle, parts

_CASES = {
    "clinical_cases": "clinical cases",
    "clinical_cases_under_5": "clinical cases under the age of 5",
    "severe_cases": "severe cases",
    "treated_cases": "clinical cases given a drug",
}
_TESTS = {"microscopy_positive": "microscopy", "pcr_positive": "PCR"}


class Falciparum(MalariaDay):
    """People with falciparum malaria, who acquire immunity as in the model of Griffin and
    colleagues.

    Add `Equilibrium`, or they start with no immunity. An EIR is that of an average adult. If a run
    is given only a number of people, their ages are exponential, as the death rate `eta` implies,
    and they are divided evenly between the strata.

    It adds the people column `malaria`, which holds each person's state, and columns for their
    biting and immunity. To the outputs of `HumanSIS` it adds `prevalence_2_10`,
    `microscopy_positive`, `pcr_positive`, `clinical_cases`, `clinical_cases_under_5`,
    `severe_cases` and `treated_cases`. docs/reference/malaria.md defines them all.

    Args:
        treated: the share of clinical cases that are treated, and were before the run began. It can
            vary by stratum, the calendar, age and people's columns. The default is 0. For a
            programme that begins during the run, use `CaseTreatment`.
        drug: the `Drug` that they get, or its name. By default treatment always works, and its
            protection ends at the rate `rP`.
        parameters: values by their names in malariaEquilibrium, such as `{"b0": 0.5}`, with times
            in days. By default all have their published values.
        biting_weight: a multiplier of each person's bites, beside those for age and for their own
            attractiveness, in the forms that `Individuals` takes. The default is 1.
        home, time_at_risk: as for `Individuals`.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> people = mq.Falciparum(treated=0.4)
    >>> steady = people.steady_state(js.Rate(20, per="year"), ages=["2-9"])
    >>> round(steady["prevalence"].item(), 2)
    0.44
    """

    static = ("_held", "_is_averaged")
    not_in_metadata = ("_steady",)
    not_taken: ClassVar = {
        "prevalence": "Add Equilibrium(prevalence=), which is at ages 2 to 10",
        "eir": "Add Equilibrium(eir=), or Forcing(eir=) to hold it",
    }
    order = 150  # after whatever gives a newcomer a home
    _holds_nets = _eir_per_weight = _takes_drugs = True
    _takes_force = False

    def __init__(
        self,
        *,
        treated: PerPlaceAndDay = 0.0,
        drug: Drug | str | None = None,
        parameters: Mapping[str, float] | None = None,
        biting_weight: Factors = 1.0,
        home: str = "home",
        time_at_risk: FromTo = None,
    ) -> None:
        self._parameters = MalariaParameters(parameters, self._at("parameters"))
        super().__init__(time_at_risk=time_at_risk, infection_chance=self._parameters["b0"])
        self.stochastic = True
        self._live_in(home)
        self._treatment = PersonalChance(treated, self._at("treated"))
        self._drug = None if drug is None else drug_of(drug, self._at("drug"))
        if self._drug is not None and {"rP", "cT"} & set(parameters or ()):
            cause = "`rP` and `cT` have no effect, as the drug has its own"
            caution(self._at("parameters"), cause, "Give them to a Drug, or leave out `drug`")
        factors = biting_weight, 1, 1
        self._factors = [Multiplier(given, self._at("biting_weight")) for given in factors]
        self._held: tuple[str, ...] = ()  # the columns of nets that are a resource
        self._steady = None

    @names_wrong_types
    def steady_state(self, eir: Rate, *, ages: Sequence[float | str] = (0, 5, 15)) -> xr.Dataset:
        """Solve the model's deterministic equations for a constant EIR, without running it.

        `treated`, `biting_weight` and the drug's efficacy must each be one number.

        Args:
            eir: the `Rate` of infectious bites on an average adult.
            ages: the lower bounds of age groups in years, or bands such as "2-9", which include
                both of their ends. The default is (0, 5, 15).

        Returns:
            A Dataset by `age`. It has `prevalence`, the share positive by microscopy, and
            `clinical_per_year` and `severe_per_year`, the cases per person per year.
        """
        where = "Falciparum.steady_state"
        chances = [self._treatment, *([] if self._drug is None else [self._drug._efficacy])]
        bites, weight = eir_of(eir, f"{where}(eir=)")._values, self._factors[0]
        if (
            bites.size > 1
            or weight.reads
            or weight.lookups
            or not all(c.is_one_number for c in chances)
        ):
            cause = "the EIR, `treated`, `biting_weight` or the drug's efficacy is a table"
            raise InputError(where, cause, "Give one number for each")
        bands = age_groups(list(ages), f"{where}(ages=)")
        cured = math.prod(each.by_stratum._values.item() for each in chances)
        p, edges = self._parameters, np.array(list(bands.values())) * YEAR
        exposure = bites.item() * weight.constant
        means = band_means(p, after_cure(p, self._drug), exposure, cured, edges) * [1, YEAR, YEAR]
        names = "prevalence", "clinical_per_year", "severe_per_year"
        values = {name: ("age", own) for name, own in zip(names, means.T, strict=True)}
        return xr.Dataset(values, {"age": list(bands)})

    def engine_needs(self) -> Needs:
        scans = ["id", self._home, STATUS, *self.reads()]
        return Needs(events="frequent", scans=scans, tracks=[self._home], scalable=SCALABLE)

    def bind_to(self, model: Model) -> Falciparum:
        factors = zip(self._factors, SCALABLE, strict=True)
        given = jax.tree.leaves((self._parameters, self._drug))
        settles = is_yet_to_settle(model) and not any(map(is_traced, given))
        own = super().bind_to(model)
        return own.replace(
            _factors=[each.bound(model, name, at_moments=True) for each, name in factors],
            _held=tuple(nets._held for nets in parts(model, BedNets) if nets._held),
            _steady=steady_tables(self._parameters, self._drug) if settles else None,
        )

    def reads(self) -> Sequence[str]:
        names = [name for factor in self._factors for name in factor.reads]
        of_drug = () if self._drug is None else self._drug._efficacy.reads
        return ["birth", *names, *self._treatment.reads, *of_drug, *self._held]

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if {BITING, STATUS} <= set(run.given) and parts(model, Adults) and run.first == run.start:
            cause = "the people come from an earlier run, but the mosquitoes start afresh"
            caution("Falciparum", cause, "To go on with both, use segments or a batch's `run_in`")
        if run.people < math.inf and 2 * YEAR < run.end - run.first < math.inf:
            cause = "nobody is born, so the young children grow up and everyone's immunity rises"
            remedy = "Add demography.Mortality, with Replacement or Fertility"
            caution("Falciparum", cause, remedy)

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        if count is None:
            return
        people, strata = tables["people"], np.array(self.places.stratum)
        if "age" not in people:
            ages = -np.log1p(-(np.arange(count) + 0.5) / max(count, 1)) / self._parameters["eta"]
            people["age"] = np.minimum(ages, OLDEST) / YEAR
        if self._own_home is not None and strata.size > 1:
            people.setdefault(self._home, strata[np.arange(count) % strata.size])

    def state(self, capacity: Mapping[str, int]) -> Any:
        return super().state(capacity) | {
            "residents": self._zeros("stratum", 3).T,
            "eirs": self._zeros("stratum", REMEMBERED_DAYS).T,
            "infectiousness": self._zeros("stratum", REMEMBERED_DAYS).T,
            "mothers": self._zeros("stratum", BITING_GROUPS, len(MATERNAL)),
        }

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        return self._with_homes_checked(ctx, after)

    def outputs(self) -> Mapping[str, Output]:
        cases = {n: self._output(w, "cases", "stratum", tally=True) for n, w in _CASES.items()}
        found = {
            name: self._output(f"people whom {test} is expected to find", "people", "stratum")
            for name, test in _TESTS.items()
        }
        children = self._output("share positive by microscopy at ages 2 to 10", "1", "stratum")
        return {**super().outputs(), **cases, **found, "prevalence_2_10": children}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {**super().output_kinds(), **dict.fromkeys([*_CASES, *_TESTS], "by person")}

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, Any] | None:
        if output == "humans":
            return self._stratum(people) * len(STATES) + people[STATUS], 1
        if output not in _TESTS:
            return None
        test = self._by_pcr if output == "pcr_positive" else self._by_microscopy
        return self._stratum(people), jnp.float64(test(ctx, people))

    def _by_state(self, ctx: Context) -> Array:
        return self._summed(ctx, len(STATES), lambda people: [(people[STATUS], 1.0)]).T

    def _infected_in(self, counts: Array) -> Array:
        return counts[CLINICAL:PROTECTED].sum(0)

    def report(self, ctx: Context) -> Mapping[str, Array]:
        def amounts(people: Rows) -> Any:
            seen, is_child = self._by_microscopy(ctx, people), self._is_aged(ctx, people, 2, 10)
            return seen, self._by_pcr(ctx, people), seen * is_child, is_child

        *found, children_found, children = self._totals(ctx, 4, amounts)
        prevalence = jnp.where(children > 0, share(children_found, children), jnp.nan)
        tests = dict(zip(_TESTS, found, strict=True))
        return {**super().report(ctx), **tests, "prevalence_2_10": prevalence}

    def _onward(self, ctx: Context) -> Array:
        remedy = "Use vectorial_capacity, which does not depend on immunity"
        raise InputError("Falciparum", "it does not offer R0", remedy)
