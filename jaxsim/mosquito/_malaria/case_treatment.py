"""Programmes that treat clinical cases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from jaxsim.core import Output
from jaxsim.kit.people import Among
from jaxsim.kit.time import Timetable, Trigger
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.drugs import Drug, drug_of
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import PersonalChance
from jaxsim.mosquito._malaria.programme import Programme


class CaseTreatment(Programme):
    """A drug for a share of `Falciparum`'s clinical cases. An `Equilibrium` is without it.

    It goes first to those whom `Falciparum(treated=)` would treat, so the share treated is the
    larger of the two. The coverages of several add up, for a mix of drugs. The output
    `<name>_given` counts its courses.

    Args:
        coverage: the share of cases: by stratum, the calendar, age or people's columns.
        drug: a `Drug` or its name.
        among: the strata or people whose cases it treats.
        start, end: the moments or thresholds between which it does.
    """

    not_taken: ClassVar = dict.fromkeys(["every", "at"], "For rounds of a drug, use MassTreatment")
    _slot = "case_treatment"
    _instead = "Individuals and HumanSIP have `treated`"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        drug: Drug | str = "AL",
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        self._coverage = PersonalChance(coverage, self._at("coverage"))
        self._drug = drug_of(drug, self._at("drug"))
        self._among = Chosen(among, "CaseTreatment")
        self._rounds = Timetable("CaseTreatment", None, None, end, start, lasting=True)

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *self._drug._efficacy.reads]

    def outputs(self) -> Mapping[str, Output]:
        return {f"{self.name}_given": self._output("courses", "courses", "stratum", tally=True)}
