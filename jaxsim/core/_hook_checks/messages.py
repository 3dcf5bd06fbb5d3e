"""Python's and JAX's errors in a user's code, restated with its line and a remedy."""

from __future__ import annotations

import re
import traceback

import jax

from jaxsim.core._base.argument_types import BARE_ERRORS, ArgumentError
from jaxsim.core._base.errors import InputError
from jaxsim.core._hook_checks.authorship import author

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
_UPDATE = "ctx = ctx.update(who, ctx.time, name=values)"
_WHERE = "x = jnp.where(mask, new, x)"
# A remedy for the first pattern that an error's own text has.
_REMEDIES = {
    r"item assignment|has no setter": f"For a column write {_UPDATE}; for an array, {_WHERE}",
    r"'(Rows|Table)'|\bRows\b": (
        f"Take people = ctx.people.all(), read people['name'] for all at once, and write {_UPDATE}"
    ),
    r"\bDraws\.": (
        "Each person gets one standard number. Scale it yourself, as in mean + sd * draws.normal()"
    ),
    r"'list'|truth value": "Use people.has('name', 'a', 'b') for labels, or make a jnp.array",
    r"'(Rate|Probability)'": "Give it to core.schedule in `__init__`, and draw dates in a Risk",
    r"'Context' object|\bContext\.": "See help(core.Context), as for time, step, states and update",
    r"\b(Duration|Date)\b": "Here dates and lengths are numbers of days, as in ctx.time + 5",
    r"\bstr\b|dtype <U\d|string": (
        "Test for labels with people.has('name', 'a', 'b'). To set them, call ctx.update once for "
        "each, as in name='a'"
    ),
    r"must have integer": "Index with whole numbers, such as ctx.step or x.astype(int)",
    r"(?i)incompatible shapes|broadcast": (
        "Give one value, or one for each of the same rows. ctx.people.all() has spare rows, and "
        "ctx.people[who] a row for each place in `who`"
    ),
}


def _users_line(error: BaseException) -> tuple[str | None, bool]:
    """The innermost line of a user's that it passed, and whether it was raised right there."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if author(frame.filename) == "user"]
    return (f"{own[-1].filename}:{own[-1].lineno}", own[-1] is frames[-1]) if own else (None, False)


def of_traced_value(error: Exception) -> InputError | None:
    """For JAX's complaints that a value is not yet known, or that a state has changed its type."""
    place, _ = _users_line(error)
    for kind, cause, remedy in _TRACED:
        if place and isinstance(error, kind):
            return InputError(place, cause, remedy)
    if "carry" in str(error) and (found := re.search(r"states\[('.*?')\]([^\n]*)", str(error))):
        cause = f"its state changes in type or shape, as it{found[2].rstrip(' .,;')}"
        remedy = "Have `state` return the type and shape that `with_state` is given, such as 0.0"
        return ArgumentError(f"component {found[1]}", cause, remedy)
    return None


def restated(error: Exception) -> InputError | None:
    """For any error from inside a hook. None if it is best left as it is."""
    place, is_own = _users_line(error)
    if place is None:
        return None
    if isinstance(error, InputError):
        if is_own or re.search(r":\d+(,|$)", error.where):
            return None
        return InputError(f"{place}, {error.where}", error.cause, error.remedy)
    if traced := of_traced_value(error):
        return traced
    if not isinstance(error, BARE_ERRORS):
        return None
    text = re.split(r"\n|(?<=\w)\. ", str(error))[0].rstrip(".")
    remedy = next((own for sign, own in _REMEDIES.items() if re.search(sign, str(error))), None)
    kind = ArgumentError if isinstance(error, TypeError) else InputError
    return kind(place, text, remedy or "Correct that call") if remedy or not is_own else None
