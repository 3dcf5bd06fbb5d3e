"""What a hook has computed so far. Only this file reads JAX's record of a trace in progress."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, find_top_trace, jaxpr_as_fun

from jaxsim.core._hook_checks.authorship import author, place_of


@dataclass(frozen=True)
class Operation:
    """One primitive operation.

    Attributes:
        results: variables, each with the `aval` of an array.
        place: the user's line, or None if this package's code made it.
        within: the outermost of the jitted functions that it is part of, such as "median".
    """

    name: str
    primitive: Any
    params: dict[str, Any]
    operands: Sequence[Any]
    results: Sequence[Any]
    place: str | None
    within: str | None


class Operations:
    """Those of the current trace, from now on. There are none in an uncompiled run."""

    def __init__(self) -> None:
        self._trace: Any = find_top_trace(())
        self._recorded: Any = getattr(getattr(self._trace, "frame", None), "tracing_eqns", None)
        self.skip()

    @property
    def is_current(self) -> bool:
        """False inside a loop or branch of the hook's own, which JAX traces apart."""
        return find_top_trace(()) is self._trace

    @property
    def are_recorded(self) -> bool:
        return self._recorded is not None and self.is_current

    def skip(self) -> None:
        """Pass over all that there are so far."""
        self._read = len(self._recorded or ())

    def new(self) -> Iterator[Operation]:
        """Those since the last call. What the caller computes meanwhile is passed over."""
        if self.are_recorded:
            yield from self._from(self._read, None, None)
            self.skip()

    def _from(self, first: int, outer: str | None, within: str | None) -> Iterator[Operation]:
        held: list[Any] = [e() if isinstance(e, weakref.ref) else e for e in self._recorded[first:]]
        for eqn in (eqn for eqn in held if hasattr(eqn, "in_tracers")):
            name, place = eqn.primitive.name, outer or _users_line(eqn)
            operands = eqn.in_tracers
            if not (place and name == "jit") or eqn.effects or any(map(is_key, operands)):
                yield Operation(
                    name, eqn.primitive, eqn.params, operands, eqn.outvars, place, within
                )
                continue
            # Traced once more, in the open. Nothing uses the copy, so it is never compiled.
            start, inner = len(self._recorded), within or eqn.params["name"]
            copies = jaxpr_as_fun(eqn.params["jaxpr"])(*operands)
            yield from self._from(start, place, inner)
            for copy, result in zip(copies, eqn.outvars, strict=True):
                yield Operation("copy", None, {}, [copy], [result], place, inner)

    def original(self, value: Any) -> Any:
        """An array as it was before this trace took it in, if it came from outside."""
        if self._recorded is None or getattr(value, "_trace", None) is not self._trace:
            return value
        outside = value._trace.get_const(value)
        return value if outside is None else outside

    def identity(self, value: Any) -> Any:
        """One object for an array, whether it is met as a value or among `results`."""
        value = self.original(value)
        variable = getattr(value, "val", None) if isinstance(value, jax.core.Tracer) else None
        return variable if hasattr(value, "parent") and not isinstance(variable, Literal) else value

    def constant(self, value: Any) -> Any:
        """The number that a scalar is already known to be, or None."""
        value = self.original(value)
        is_known = not isinstance(value, jax.core.Tracer) and not np.ndim(value)
        return np.asarray(value).item() if is_known and not is_key(value) else None


def is_key(value: Any) -> bool:
    """Whether it is a key of `jax.random`."""
    dtype = getattr(getattr(value, "aval", value), "dtype", None)
    return dtype is not None and jax.numpy.issubdtype(dtype, jax.dtypes.prng_key)


def _users_line(eqn: Any) -> str | None:
    if (traceback := eqn.source_info.traceback) is None:
        return None
    for code, offset in zip(*traceback.raw_frames(), strict=True):
        if (whose := author(code.co_filename)) != "library":
            line = traceback.code_addr2line(code, offset)
            return place_of(code, line) if whose == "user" else None
    return None
