"""How a public class is tried with each of its arguments. Each `modes_*.py` lists some `MODES`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

import jaxsim as js


@dataclass
class Mode:
    """One way of using a class, such as `RossMacdonald` with chance and without it.

    Args:
        use: from an instance, a function of no arguments that gives a result, such as `run(...)`.
            Whatever must compile goes in that function, and not in `use` itself.
        base: the arguments that every try starts from. Those of a `*name` are a tuple, and those
            of a `**name` a dict, under that name.
        changes: for every argument, another value, which must change the result; or a `Change`,
            `Refused`, `Warned` or `Same`.
    """

    kind: type
    name: str
    use: Callable
    base: Mapping
    changes: Mapping

    def prepared(self, **changes):
        """The function that gives the result, with these arguments in place of the base's."""
        bound = inspect.signature(self.kind).bind_partial()
        bound.arguments.update({**self.base, **changes})
        bound.apply_defaults()
        given = bound.signature.parameters
        for name in [n for n in bound.arguments if n not in {**self.base, **changes}]:
            if given[name].kind is inspect.Parameter.KEYWORD_ONLY:
                del bound.arguments[name]
        return self.use(self.kind(*bound.args, **bound.kwargs))


@dataclass
class Change:
    """A value that changes the result once the other arguments are as in `beside`."""

    value: object
    beside: Mapping = field(default_factory=dict)


@dataclass
class Refused(Change):
    """A value that means nothing in this mode, and so is an InputError that names the argument."""


@dataclass
class Warned(Change):
    """The same, where released programs may pass it and get a right result: it only warns."""


@dataclass
class Same(Change):
    """A value that must leave the result as it is, such as a setting for speed. `why` says so."""

    why: str = field(kw_only=True)


def run(model, people, duration, **options):
    """For `Mode.use`: a simulation that is yet to be made."""
    return functools.partial(js.simulate, model, people, duration, **{"seed": 1} | options)


def contents(result):
    """The names, labels and numbers of a result. Not its metadata, which repeats the arguments."""
    if isinstance(result, js.Result):
        return contents([result.series, {name: result.table(name) for name in result.tables}])
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="values")
    if isinstance(result, xr.Dataset):
        return {name: contents(values.to_numpy()) for name, values in result.variables.items()}
    if isinstance(result, pd.Series):
        result = result.to_frame()
    if isinstance(result, pd.DataFrame):
        return contents({"": result.index.to_numpy(), **{n: result[n].to_numpy() for n in result}})
    if isinstance(result, Mapping):
        return {name: contents(part) for name, part in result.items()}
    if isinstance(result, list | tuple):
        return [contents(part) for part in result]
    values = np.asarray(result)
    assert values.ndim or values.dtype != object or result is None, f"{result!r} is no data"
    if values.dtype.kind == "f":  # another program may round otherwise
        return values.shape, [f"{value:.5g}" for value in values.ravel().tolist()]
    return values.shape, [str(value) for value in values.ravel().tolist()]
