"""What is believed of a parameter before the targets are seen."""

from __future__ import annotations

from typing import Literal, get_args

from jaxsim.core import InputError, Uncertain

Family = Literal["normal", "lognormal", "exponential", "gamma", "beta"]


class Prior(Uncertain):
    """An `Uncertain` from its family and parameters. Any other serves as a prior too.

    | family | numbers |
    |---|---|
    | normal | `mean`, `sd` |
    | lognormal | `median`; `sigma`, the sd of the logarithm |
    | exponential | `mean` |
    | gamma | `shape`, `mean` |
    | beta | `a`, `b` |

    >>> prior = Prior("normal", mean=2, sd=1)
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
