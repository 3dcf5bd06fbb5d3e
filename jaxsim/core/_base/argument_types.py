"""Which argument of a call is of the wrong type, by the callee's annotations.

That is asked only after the call has failed, since many values work that an annotation does not
name, such as an array for a sequence. Flags are the exception: any value would pass for one.
"""

from __future__ import annotations

import functools
import inspect
import numbers
import reprlib
import sys
from collections import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from types import NoneType, SimpleNamespace, UnionType
from typing import (
    Any,
    Literal,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.packages import is_registered

P = ParamSpec("P")
T = TypeVar("T")

# What Python and NumPy raise for a value of the wrong type.
BARE_ERRORS = (TypeError, AttributeError, ValueError, LookupError)
_LISTS = (list, tuple, abc.Sequence, abc.Collection, abc.Iterable)
_WORDS = {
    "bool": "True or False",
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "NoneType": "None",
    "jaxlib._jax.Array": "an array",
    "ndarray": "an array",
    "number": "a number",
    "complex": "a number",
    "Duration": "days(n), months(n) or years(n)",
    "Callable": "a function",
    "PathLike": "a path",
    "Path": "a path",
}


class Labelled(Protocol):
    """A Series, DataFrame, DataArray or Dataset. Naming them would mean importing them."""

    @property
    def attrs(self) -> Any: ...


# Data in any usual form: a number, a list, an array, a mapping, a file, or pandas' or xarray's.
Values: TypeAlias = (
    float
    | str
    | PathLike[str]
    | NDArray[Any]
    | jax.Array
    | Sequence[Any]
    | Mapping[Any, Any]
    | Labelled
)
# A table: a DataFrame, a Dataset, or a mapping of columns.
Frame: TypeAlias = Mapping[str, Any] | Labelled


def options_of(union: Any) -> tuple[Any, ...]:
    """A union's types. `Values` and `Frame` count as `Any`, since their readers check them."""
    options, data = get_args(union), get_args(Values | Frame)
    others = (kind for kind in options if kind not in data)
    return (Any, *others) if Labelled in options else options


class ArgumentError(InputError, TypeError):
    """An argument that is missing, unknown or of the wrong type."""


def flag(value: Any, where: str) -> bool:
    """True or False. Text is refused, as even "no" would count as true."""
    is_one = isinstance(value, numbers.Real | np.bool_) or getattr(value, "ndim", None) == 0
    if value is not None and not (is_one and value in (0, 1)):
        raise ArgumentError(where, f"it is {reprlib.repr(value)}", "Give True or False")
    return bool(value)


def check_flags(function: Any, args: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Of a call's arguments that are annotated as `bool`."""
    for name, position in _flags_of(function):
        value = args[position] if position < len(args) else keywords.get(name)
        if not isinstance(value, jax.core.Tracer):
            flag(value, f"{function.__qualname__.removesuffix('.__init__')}({name}=)")


@functools.cache
def _flags_of(function: Any) -> list[tuple[str, int]]:
    """Each with its position among the arguments; past them all if it can only be named."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    flags = ((k, each) for k, each in parameters if each.annotation in ("bool", "bool | None"))
    return [(each.name, sys.maxsize if each.kind is each.KEYWORD_ONLY else k) for k, each in flags]


def names_wrong_types(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function so that an argument of the wrong type gives a clear error.

    If the function fails with a bare `TypeError` or the like, and an argument does not fit its
    annotation, an `InputError` that names the argument is raised instead. Arguments that must be
    True or False are checked before the call.

    Args:
        function: a function with type annotations.

    Returns:
        The wrapped function, with the same signature.
    """

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        check_flags(function, args, keywords)
        try:
            return function(*args, **keywords)
        except BARE_ERRORS as error:
            raise_for_wrong_type(function, args, keywords, error)
            raise

    return checked


def raise_for_wrong_type(
    called: Callable[..., Any], args: Sequence[Any], keywords: Mapping[str, Any], error: Exception
) -> None:
    """Raise an `ArgumentError` if one of these arguments, or of those that they were made from,
    explains a bare error."""
    if isinstance(error, InputError):
        return
    if found := next(_wrong_types(called, args, keywords), None):
        raise found from error


def _wrong_types(
    called: Callable[..., Any], args: Sequence[Any], keywords: Mapping[str, Any]
) -> Iterator[ArgumentError]:
    signature, owner = inspect.signature(called), called.__name__
    if owner == "__init__":
        owner = type(args[0]).__name__
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as error:
        names = [name for name in signature.parameters if name[0] != "_" and name != "self"]
        remedy = f"Its arguments are {', '.join(names) or 'none'}"
        takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
        if not takes_any and (unknown := keywords.keys() - signature.parameters.keys()):
            cause = f"it has no argument '{min(unknown)}'"
            yield ArgumentError(owner, cause, did_you_mean(min(unknown), names, remedy))
        yield ArgumentError(owner, str(error), remedy)
        return
    for name, values in given.items():
        parameter = signature.parameters[name]
        hint = _hint(called, parameter)
        if parameter.kind is parameter.VAR_KEYWORD:
            named = list(values.items())
        elif parameter.kind is parameter.VAR_POSITIONAL:
            named = [(name, value) for value in values]
        else:
            named = [(name, values)]
        for key, value in named:
            if not _fits(value, hint):
                cause = f"it cannot be {reprlib.repr(value)}"
                yield ArgumentError(f"{owner}({key}=)", cause, f"Give {_described(hint)}")
            for part in value if isinstance(value, list | tuple) else [value]:
                if hasattr(part, "_made") and is_registered(type(part)):
                    yield from _wrong_types(type(part), *part._made)


def _hint(called: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    """`Any`, if there is none or it names what is imported only for type checkers."""
    names: dict[str, Any] = {}
    for source in reversed(getattr(called, "__mro__", [called])):
        names |= vars(sys.modules[source.__module__])
    holder = SimpleNamespace(__annotations__={"hint": parameter.annotation})
    try:
        hint = get_type_hints(holder, names, {})["hint"]
    except (NameError, AttributeError, TypeError):
        return Any
    return Any if hint is parameter.empty else hint


def _fits(value: Any, hint: Any) -> bool:
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_fits(value, option) for option in options_of(hint))
    if kind is Literal:
        return isinstance(value, abc.Hashable) and value in inner
    if kind in _LISTS:
        if isinstance(value, str | Mapping) or not np.iterable(value):
            return False
        if kind is tuple and inner and ... not in inner:
            return len(inner) == len(list(value)) and all(map(_fits, value, inner))
        return not inner or all(_fits(item, inner[0]) for item in value)
    if kind in (dict, abc.Mapping):
        pairs = value.items() if hasattr(value, "items") else None
        return pairs is not None and all(all(map(_fits, pair, inner)) for pair in pairs)
    if kind in (int, float):
        is_number = isinstance(value, numbers.Integral if kind is int else numbers.Real)
        return is_number or getattr(value, "ndim", None) == 0
    if kind is bool:
        return isinstance(value, bool | np.bool_)
    try:
        return kind is Any or isinstance(value, kind)
    except TypeError:  # a protocol or a type variable
        return True


def _described(hint: Any) -> str:
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        options = (_described(option) for option in inner if option is not NoneType)
        return ", or ".join(dict.fromkeys(options))
    if kind is Literal:
        return " or ".join(map(repr, inner))
    if kind is tuple and inner and ... not in inner:
        return f"{len(inner)} values ({'; '.join(map(_described, inner))})"
    if kind in _LISTS or kind in (dict, abc.Mapping):
        item = (inner[0] if kind in _LISTS else inner[1]) if inner else Any
        whole = "a list" if kind in _LISTS else "a dict"
        return whole if item is Any else f"{whole} in which each value is {_described(item)}"
    name = getattr(kind, "__name__", str(kind))
    return _WORDS.get(name, f"{'an' if name[0] in 'AEIO' else 'a'} {name}")
