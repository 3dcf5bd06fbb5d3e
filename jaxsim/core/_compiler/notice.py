"""Telling a user that they are waiting for the compiler and, on request, why."""

from __future__ import annotations

import itertools
import operator
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

EXPLAIN_VARIABLE = "JAXSIM_EXPLAIN"
_PATIENCE, _PAUSE = 1.0, 0.5  # seconds: before saying so, and between the stages of one wait
_SHOWN, _WIDTH = 6, 60  # differences, and characters of each side


class _Wait(threading.local):
    """That of this thread's run. The stages of compiling it count as one."""

    shown: bool | None = None
    began = ended = -float("inf")


_wait = _Wait()
_last_told = [-float("inf")]


@contextmanager
def progress_shown(shown: bool | None) -> Iterator[None]:
    """Within, follow the `progress` argument of a run."""
    before, _wait.shown = _wait.shown, shown
    try:
        yield
    finally:
        _wait.shown = before


def is_interactive() -> bool:
    """Whether this is a terminal or a notebook."""
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


@contextmanager
def compiling() -> Iterator[None]:
    """Say so, once, if this and the stages just before it take over a second."""
    if not (is_interactive() if _wait.shown is None else _wait.shown):
        yield
        return
    now = time.monotonic()
    if now - _wait.ended > _PAUSE:
        _wait.began = now
    timer = threading.Timer(_wait.began + _PATIENCE - now, _tell, [_wait.began])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _wait.ended = time.monotonic()


def _tell(began: float) -> None:
    if _last_told[0] < began:  # or this wait, or one beside it, has been announced
        _last_told[0] = time.monotonic()
        _say("Compiling this model. Later runs, with other numbers too, will start at once.")


def explains() -> bool:
    return os.environ.get(EXPLAIN_VARIABLE, "").lower() not in ("", "0", "off", "false", "no")


def explain(what: str, before: Mapping[str, Any] | None, now: Mapping[str, Any]) -> None:
    """Say why something is traced, from descriptions of the last model and of this one."""
    if before is None:
        return _say(f"Tracing {what}: it is the first model in this process.")
    found = (_change(name, before, now) for name in {**before, **now})
    changes = [change for change in found if change] or ["nothing that can be seen from outside"]
    more = [f"and {len(changes) - _SHOWN} more"] if len(changes) > _SHOWN else []
    _say("\n  ".join([f"Tracing {what}. Since the last model:", *changes[:_SHOWN], *more]))


def _change(name: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    if name not in before or name not in now:
        # What is inside a new or lost part goes without saying.
        other = now if name in before else before
        parent = name[: max(name.rfind("."), name.rfind("["), 0)]
        inside = parent and parent not in other and (parent in before or parent in now)
        return None if inside else f"{name} is {'new' if name in now else 'gone'}"
    old, new = before[name], now[name]
    if old == new:
        return None
    if not (isinstance(old, str) and isinstance(new, str)):
        return f"{name} has changed"
    alike = list(itertools.takewhile(bool, map(operator.eq, old, new)))
    first = max(len(alike) - _WIDTH // 2, 0)
    return f"{name} was {_part(old, first)} and is {_part(new, first)}"


def _part(text: str, first: int) -> str:
    return "..." * (first > 0) + text[first : first + _WIDTH] + "..." * (len(text) > first + _WIDTH)


def _say(text: str) -> None:
    tqdm.write(f"jaxsim: {text}", file=sys.stderr)
