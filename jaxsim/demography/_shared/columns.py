"""The columns, events and ordering that the demographic components share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from jax import Array

from jaxsim.core import Column, Event, InputError, Model
from jaxsim.kit import Extension, Needs
from jaxsim.kit.people import SEX, time_column

MALE, FEMALE = 0, 1
SINGLE, DIVORCED, WIDOWED, MARRIED, COHABITING = range(5)
STATUSES = ("single", "divorced", "widowed", "married", "cohabiting")

MAX_GROUPS = 59
MAX_MONTHS = 2400  # the longest clock in SOCSIM's files
GROUP = Column("group", default=1, least=1, inherited=True)
MOTHER = Column("mother", default=0, link="people")
FATHER = Column("father", default=0, link="people")
PARTNER = Column("_partner", default=0, link="slots")
IMMIGRATED = time_column("immigrated")
EMIGRATED = time_column("emigrated")
# The ways in which a union can end.
OPEN, DIVORCE, DEATH, BREAKUP, WEDDING, COHABITANT_DEATH, EMIGRATION = range(7)
ENDINGS = ("open", "divorce", "death", "breakup", "wedding", "cohabitant_death")
REND = np.array([16, 2, 3, 4, 5, 6])  # SOCSIM's code for each


class Demographic(Extension):
    """A component whose events come a few times in a life."""

    def engine_needs(self) -> Needs:
        return Needs(events="rare")


class Priority(IntEnum):
    """Which of a person's events comes first when they fall at the same time."""

    DEATH = 10
    BIRTH = 20
    MARRIAGE = 30
    DIVORCE = 40
    MOVE = 50
    EMIGRATION = 60


class Order(IntEnum):
    """A newborn has a father before it has a group."""

    FATHER = 10
    GROUP = 20


def traits(names: Iterable[str]) -> list[Column]:
    """Sex and group, where rates vary by them: no one component owns these two."""
    return [column for column in (SEX, GROUP) if column.name in set(names)]


def is_newborn(draft: Mapping[str, object]) -> bool:
    """Whether entrants are born here. Children who immigrate have a mother too."""
    return MOTHER.name in draft and IMMIGRATED.name not in draft


def need_whole_steps(model: Model, where: str) -> None:
    """The engine keeps the exact times of two partners in order, but not of more people."""
    if not model.whole_steps:
        cause = "it ties more than two people, whose events within a step have no set order"
        raise InputError(where, cause, "Use Model(whole_steps=True)")


@dataclass(frozen=True)
class Labour(Event):
    """Women about to give birth."""


@dataclass(frozen=True)
class Moved(Event):
    """People who have just changed group, from `old` to `new`."""

    old: Array
    new: Array
