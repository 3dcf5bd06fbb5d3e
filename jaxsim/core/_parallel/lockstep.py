"""The host's part in chunks of a population that keep in step: see `Exchange`."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.timeouts import FOR_A_STEP
from jaxsim.core._compiler.program import Program, Repeated
from jaxsim.core._model.model import Model
from jaxsim.core._run.loop import Records, leg_of_steps
from jaxsim.core._state.context import Context

_STOPS = 2  # a call goes from one exchange to the next, and so past one report at most


class OutOfStep(SimulationError):
    """A chunk has failed, overflowed or stalled, and the others cannot go on without it."""


class Meeting:
    """Where so many chunks, each on a thread of its own, add up their terms."""

    def __init__(self, chunks: int) -> None:
        self._terms: list[Any] = [None] * chunks
        self._sums: Any = None
        self._barrier = threading.Barrier(chunks, self._add, FOR_A_STEP)

    def _add(self) -> None:
        self._sums = np.sum(self._terms, axis=0)

    def sums(self, which: int, terms: NDArray[np.int64]) -> NDArray[np.int64]:
        """It waits for the other chunks."""
        self._terms[which] = terms
        try:
            self._barrier.wait()
        except threading.BrokenBarrierError:
            raise OutOfStep from None
        return self._sums

    def call_off(self) -> None:
        self._barrier.abort()


def _to_next_exchange(model: Model, ctx: Context, given: Array) -> tuple[Context, Any]:
    """One array goes each way beside the records, as each costs a transfer at every step.

    Args:
        given: the next `_STOPS` stops, then the sums that it waits for.
    """
    stops = jnp.append(given[:_STOPS], -1).astype(jnp.int32)
    ctx = ctx.replace(_exchange=ctx._exchange.given(given[_STOPS:]))
    ctx, records = leg_of_steps(model, ctx, stops)
    status = jnp.stack([ctx.sound, ctx._waits, ctx.step]).astype(jnp.int64)
    return ctx, [jnp.concatenate([status, ctx._exchange.terms]), records]


_PROGRAM = Program(_to_next_exchange, "the step of a chunk", repeats=True)


class InStep:
    """For one chunk, what stands in for the `Program` of `leg_of_steps`."""

    def __init__(self, meeting: Meeting, which: int) -> None:
        self._meeting, self._which = meeting, which

    def compiled(self, model: Model, ctx: Context, _: Any, **options: Any) -> Callable[..., Any]:
        blank = np.zeros(_STOPS + ctx._exchange.terms.size, np.int64)
        call: Any = _PROGRAM.compiled(model, ctx, blank, **options)
        call.ready()

        def advance(model: Model, ctx: Context, stops: NDArray[np.int32]) -> tuple[Any, Records]:
            loop, left = Repeated(call, model, ctx), stops[stops >= 0].tolist()
            sums, parts = blank[_STOPS:], []
            while left:
                own = (*left[:_STOPS], *[-1] * _STOPS)[:_STOPS]
                told, records = loop(np.concatenate([own, sums]))
                told = np.asarray(told)
                sound, waits, step = told[:3].tolist()
                if not sound:
                    raise OutOfStep
                if waits:
                    sums = self._meeting.sums(self._which, told[3:])
                reached = sum(0 <= stop <= step for stop in own)
                parts.append((records, reached))
                del left[:reached]
            return loop.state, {
                name: np.concatenate([np.asarray(own[name])[:reached] for own, reached in parts])
                for name in parts[0][0]
            }

        return advance
