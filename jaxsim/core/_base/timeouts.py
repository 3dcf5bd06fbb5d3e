"""Waits that end. Each limit is far beyond the work that is awaited: only a fault meets it."""

from __future__ import annotations

import threading
from typing import Any

HEARTBEAT = 0.25  # seconds between looks at work that is under way
FOR_A_STEP = 600.0  # seconds for another thread to reach the end of its step
FOR_THE_COMPILER = 6 * 3600.0  # seconds for tracing or compiling, or for making a model


class Lock:
    """A lock that its holder may take again, and that others wait for only so long.

    Args:
        purpose: what its holder does, such as "tracing a model".
    """

    def __init__(self, purpose: str) -> None:
        self._purpose, self._lock = purpose, threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, (self._purpose,)

    def __enter__(self) -> None:
        if not self._lock.acquire(timeout=FOR_THE_COMPILER):
            raise too_long(self._purpose)

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def too_long(purpose: str) -> TimeoutError:
    cause = f"another thread has been {purpose} for {FOR_THE_COMPILER / 3600:g} hours"
    return TimeoutError(f"{cause}. Look for a loop that never ends, and start Python again.")
