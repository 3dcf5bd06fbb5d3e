"""Clear errors for the slips that NumPy habits cause in compiled code."""

from __future__ import annotations

import dis
import functools
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxsim.core._errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

_LIBRARIES = tuple(
    str(Path(str(f)).parent) for f in (jax.__file__, np.__file__, Path(__file__).parent)
)
_TRACED = (
    (
        jax.errors.TracerBoolConversionError,
        "`if`, `and`, `or` or `not` is used on a value that is known only during the run",
        "Use jnp.where(condition, a, b), and & | ~",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "NumPy is given a value that is known only during the run",
        "Use jax.numpy's function of the same name, and jnp.asarray(table)[index] to index",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "selecting by a mask would give an array of changing length",
        "Keep the length, and use jnp.where(mask, who, 0)",
    ),
    (
        jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError,
        "a Python number or a length is made from a value that is known only during the run",
        "Keep it as an array or, if it never changes, list the attribute in the class's `static`",
    ),
)


@contextmanager
def explained() -> Iterator[None]:
    """Restate JAX's complaints about a user's code, with its file and line."""
    try:
        yield
    except (TypeError, IndexError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames[2:] if not f.filename.startswith(_LIBRARIES)]
        for kind, cause, remedy in _TRACED:
            if own and isinstance(error, kind):
                raise InputError(f"{own[-1].filename}:{own[-1].lineno}", cause, remedy) from error
        raise


@functools.cache
def _discards(code: CodeType, offset: int) -> bool:
    following = next((i for i in dis.get_instructions(code) if i.offset > offset), None)
    return following is not None and following.opname == "POP_TOP"


def must_use(method: Callable[P, T]) -> Callable[P, T]:
    """Refuse a call whose new context is thrown away, as the change would silently be lost."""

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        result, caller = method(*args, **kwargs), sys._getframe(1)
        if _discards(caller.f_code, caller.f_lasti):
            cause = f"`{method.__name__}` returns a new context, which is thrown away here"
            where = f"{caller.f_code.co_filename}:{caller.f_lineno}"
            raise InputError(where, cause, "Write ctx = ..., and return ctx at the end")
        return result

    return checked


def context_from(hook: Callable[..., Any], ctx: T, *args: Any) -> T:
    """Call a component's code, which must hand the context back."""
    result = hook(ctx, *args)
    if not isinstance(result, type(ctx)):
        cause = f"it returned {type(result).__name__} instead of the context"
        raise InputError(getattr(hook, "__qualname__", hook), cause, "End it with `return ctx`")
    return result
