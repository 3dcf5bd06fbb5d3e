"""What is believed of a parameter before the targets are seen."""

from __future__ import annotations

from typing import Literal, get_args

from jaxsim.core import InputError, Uncertain

Family = Literal["normal", "lognormal", "exponential", "gamma", "beta"]


class Prior(Uncertain):
    """A prior distribution for a `Parameter`, given by its family and parameters.

    It is a kind of `Uncertain`, and any other `Uncertain` for one number can be a prior too.

    | family | numbers |
    |---|---|
    | normal | `mean`, `sd` |
    | lognormal | `median`; `sigma`, the standard deviation of the logarithm |
    | exponential | `mean` |
    | gamma | `shape`, `mean` |
    | beta | `a`, `b` |

    Args:
        family: the name of the distribution, from the table.
        **numbers: its parameters, for values in the unit of the `Parameter`.

    >>> import calibration as cal
    >>> cal.Prior("normal", mean=2, sd=1)
    normal(mean=2, sd=1)
    """

    def __init__(self, family: Family, **numbers: float) -> None:
        if family not in (families := get_args(Family)):
            raise InputError("Prior", f"{family!r} is no family", f"Use {', '.join(families)}")
        super().__init__(distribution=family, **numbers)  # type: ignore[arg-type]
        # A fit's journal knows it by this text, whatever the order of its arguments.
        order = sorted(numbers, key=lambda name: (name != "shape", name))
        self._text = f"{family}({', '.join(f'{name}={numbers[name]}' for name in order)})"

    def __repr__(self) -> str:
        return self._text
