"""Clear errors for the slips that NumPy habits cause in compiled code."""

from __future__ import annotations

import dis
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from jaxsim.core._base.errors import InputError
from jaxsim.core._hook_checks.authorship import author, users_line
from jaxsim.core._hook_checks.messages import of_traced_value
from jaxsim.core._hook_checks.watch import Subjects, Watch, watched, watching

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def explained() -> Iterator[None]:
    """Restate JAX's complaints about any of a user's code, such as a `Hazard` of their own."""
    try:
        yield
    except (TypeError, IndexError) as error:
        if clearer := of_traced_value(error):
            raise clearer from error
        raise


@functools.cache
def _discards(code: CodeType, offset: int) -> bool:
    following = next((i for i in dis.get_instructions(code) if i.offset > offset), None)
    return following is not None and following.opname == "POP_TOP"


def must_use(method: Callable[P, T]) -> Callable[P, T]:
    """Decorate a method so that a user who throws away its result gets an `InputError`.

    Use it on methods that return a changed context, where the change would otherwise be lost
    without notice.

    Args:
        method: the method.

    Returns:
        The method with that check.
    """

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        result, caller = method(*args, **kwargs), sys._getframe(1)
        is_users = author(caller.f_code.co_filename) == "user"
        if is_users and _discards(caller.f_code, caller.f_lasti):
            cause = f"`{method.__name__}` changes nothing in place, and its result is lost here"
            where = f"{caller.f_code.co_filename}:{caller.f_lineno}"
            raise InputError(where, cause, "Write ctx = ..., and return ctx at the end")
        if (watch := watching()) and type(result).__name__ == "Context":
            watch.changed_at = users_line()
        return result

    return checked


def with_faults(ctx: Context, faults: Iterable[tuple[Any, str]]) -> Context:
    """The context, stopped by the first of a hook's faults that holds anywhere."""
    for wrong, message in faults:
        ctx = ctx.fail(wrong, message)
    return ctx


def value_from(
    hook: Callable[..., Any], ctx: Context, *args: Any, **options: Any
) -> tuple[Context, Any]:
    """Call a function that may be a user's, with the usual checks for mistakes.

    Args:
        hook: the function.
        ctx: the state of the run. It is passed to the function only if it is also among `args`.
        args: the function's arguments.
        options: `batch`, `once`, `known` and `then`, as for `watched`.

    Returns:
        The context, with any fault that the checks found, and the function's result.
    """
    result, faults = watched(hook, args, ctx, **options)
    return with_faults(ctx, faults), result


def context_from(
    hook: Callable[..., Any],
    ctx: Context,
    *args: Any,
    batch: Subjects | None = None,
    once: bool = False,
    then: Callable[[Watch, Any], None] | None = None,
) -> Context:
    """Call a function that may be a user's, and that takes the context and must return it.

    Args:
        hook: the function, which is called as `hook(ctx, *args)`.
        ctx: the state of the run.
        args: its further arguments.
        batch, once, then: as for `watched`.

    Returns:
        The context that the function returned, with any fault that the checks found.
    """

    def check(watch: Watch, result: Any) -> None:
        if result is ctx and watch.changed_at:
            cause = "this makes a new context, but the hook returns the one that it was given"
            raise InputError(watch.changed_at, cause, "Write ctx = ..., and return ctx at the end")
        for draft in (given for given in args if isinstance(given, dict) and batch):
            watch.flow.used(draft.values())
            watch.check_values(ctx, draft, batch and batch.who)
        if then:
            then(watch, result)

    result, faults = watched(hook, (ctx, *args), ctx, batch, once=once, then=check)
    if not isinstance(result, type(ctx)):
        cause = f"it returned {type(result).__name__} instead of the context"
        raise InputError(getattr(hook, "__qualname__", hook), cause, "End it with `return ctx`")
    return with_faults(result, faults)
