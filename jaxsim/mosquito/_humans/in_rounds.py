"""The bases of what acts on residents."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jaxsim.core import InputError, Model
from jaxsim.kit import Outlook
from jaxsim.kit.time import Timetable
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._slots.interfaces import Humans
from jaxsim.mosquito._slots.part import MosquitoPart, only


class OnPeople(MosquitoPart):
    def check_model(self, model: Model) -> None:
        if only(model, Humans) is None:
            raise InputError(type(self).__name__, "the model has no humans", "Add a human model")


class InRounds(OnPeople):
    """What comes in rounds to some of the residents."""

    _among: Chosen
    _rounds: Timetable

    def bind_to(self, model: Model) -> Any:
        own = super().bind_to(model)
        return own.replace(_among=self._among.bound(model, own.places, "stratum"))

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        return [] if self._among.people.ages is None else ["birth"]

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if not isinstance(only(model, Humans), PeopleAtHome):
            self._among.refuse_people("Make strata of those people, or use Individuals")
        self._among.people.bound(model)

    def check_outlook(self, model: Model, run: Outlook) -> None:
        self._rounds.check_within(run, self._at("at"))
