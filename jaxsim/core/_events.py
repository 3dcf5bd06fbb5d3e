"""Typed batches of events."""

from __future__ import annotations

from dataclasses import dataclass

from jax import Array

from jaxsim.core._random import Draws


@dataclass(frozen=True)
class Event:
    """A batch of events of one type. Subclass it, as a dataclass, to add fields.

    Attributes:
        who: [batch] slots in the people table; 0 marks an unused place.
        time: [batch] when each event happens, in days.
    """

    who: Array
    time: Array


@dataclass(frozen=True)
class Due(Event):
    """People whose waiting time for a risk has ended.

    Attributes:
        outcome: [batch] which of the risk's causes came first.
        draws: random numbers that belong to this one event.
    """

    outcome: Array
    draws: Draws


@dataclass(frozen=True)
class Entered(Event):
    """People who have just been added."""


@dataclass(frozen=True)
class Left(Event):
    """People who have just died. Their rows can still be read, and are as in life."""
