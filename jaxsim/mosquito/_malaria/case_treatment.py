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
    """A programme that treats a share of the clinical cases of `Falciparum`.

    It goes first to the cases that `Falciparum(treated=)` would treat, so the share treated is the
    larger of the two. The coverages of several programmes add up, which gives a mix of drugs.
    `Equilibrium` leaves it out. The output `<name>_given` counts the courses, by stratum.

    Args:
        coverage: the probability that a case is treated. It can vary by stratum, the calendar, age
            and people's columns.
        drug: a `Drug` or its name. The default is "AL".
        among: the strata or people whose cases it treats. By default it is everyone.
        start, end: the moments or thresholds between which it treats. By default they are the run's
            start and end.
        name: tells several apart. The default is "case_treatment".

    >>> from jaxsim import mosquito as mq
    >>> clinics = mq.CaseTreatment(0.7, drug="DHA-PQ", among={"age": "<5"}, start="2026-01-01")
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
