"""Lets `people["risk"] == "high"` mean what it says.

JAX answers a comparison with text by a plain False, which selects nobody. Its arrays cannot be
subclassed, so their `==` and `!=` are wrapped for as long as any thread is inside a user's hook.
The wrappers change only comparisons that JAX declines, and only those in a user's own code.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp

from jaxsim.core._hook_checks.authorship import is_called_by_user

_LOCK = threading.Lock()
_originals: dict[tuple[type, str], Any] = {}
_inside: list[None] = []  # an entry for each hook that is running


@functools.cache
def _array_types() -> tuple[type, ...]:
    with jax.ensure_compile_time_eval():
        return jax.core.Tracer, type(jnp.asarray(0))


@contextmanager
def compared_by(code_for: Callable[[Any, Any], Any]) -> Iterator[None]:
    """Within, `code_for(array, other)` stands for an operand that JAX cannot compare with."""
    with _LOCK:
        _inside.append(None)
        if len(_inside) == 1:
            for kind, name in itertools.product(_array_types(), ("__eq__", "__ne__")):
                _originals[kind, name] = vars(kind)[name]
                setattr(kind, name, _wrapped(_originals[kind, name], code_for))
    try:
        yield
    finally:
        with _LOCK:
            _inside.pop()
            if not _inside:
                for (kind, name), original in _originals.items():
                    setattr(kind, name, original)


def _wrapped(compare: Any, code_for: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def comparison(array: Any, other: Any) -> Any:
        result = compare(array, other)
        if result is NotImplemented and other is not None and is_called_by_user():
            return compare(array, code_for(array, other))
        return result

    return comparison
