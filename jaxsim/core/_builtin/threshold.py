"""Conditions on a run's outputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from jax import Array

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.reprs import some
from jaxsim.core._base.units import Duration, as_duration, in_days, number
from jaxsim.core._builtin.window import Window
from jaxsim.core._model.keepers import Keeper, Kept
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import WEIGHTED, Amount, Reach
from jaxsim.core._state.context import Context
from jaxsim.core._state.read_outputs import places_of


class Threshold(Kept):
    """A condition on an output, which can start or end an intervention, or end a run.

    It tests the output's current value. For a count of events it tests the total since the start,
    or the count in a recent window if `over` is given. A total never falls, so it needs `at_least`.

    Bounds are in the output's own units. For a count of people they are numbers of people, not
    shares, and those are simulated people even if the model has `Weights`.

    Args:
        output: the name of the output, such as "infections".
        at_least: the condition holds at this value or above. By default there is no lower bound.
        below: it holds only below this value. By default there is no upper bound. Give one bound or
            both.
        over: an optional window, such as `days(7)`, in which to count events up to the present. It
            is a whole number of steps. `below` is not met until the run has lasted that long.
        cell: the labels to sum over, as a keyword for any of the output's axes. An axis that is not
            named is summed whole.

    With illustrative bounds:

    >>> import jaxsim as js
    >>> many_ill = js.Threshold("prevalence", state="I", at_least=500)
    >>> outbreak = js.Threshold("infections", over=js.days(7), at_least=100)
    >>> all_clear = js.Threshold("infections", over=js.days(14), below=1)
    """

    static = ("output", "cell", "over", "_window")

    def __init__(
        self,
        output: str,
        *,
        at_least: float | None = None,
        below: float | None = None,
        over: Duration | Values | None = None,
        **cell: Values,
    ) -> None:
        self.over, self._window = None, None
        if (length := as_duration(over)) is not None:
            self.over = float(in_days(length, "Threshold(over=)", least=1e-6))
        elif over is not None:  # an output may have an axis of that name
            cell = {**cell, "over": over}  # type: ignore[dict-item]
        self.output, self.cell = output, tuple((axis, listed(v)) for axis, v in cell.items())
        self.at_least = -np.inf if at_least is None else number(at_least, "Threshold(at_least=)")
        self.below = np.inf if below is None else number(below, "Threshold(below=)")
        if (at_least is None and below is None) or self.at_least >= self.below:
            cause = "it would hold always, or never"
            remedy = (
                "Give `at_least` or `below`. With both, it holds from the first up to the second"
            )
            raise InputError(f"Threshold('{output}')", cause, remedy)
        if empty := [axis for axis, labels in self.cell if not labels]:
            raise InputError(f"Threshold({empty[0]}=)", "it has no label", "Give one or more")

    def kept_as(self, name: str) -> tuple[Self, Sequence[Keeper]]:
        if self.over is None:
            return self, ()
        # Named for what it counts, so that all who read the same window share it.
        shared = f"_window {self.output} {self.cell} {self.over!r}"
        return self.replace(_window=shared), [Window(shared, self.output, self.cell, self.over)]

    def is_total(self, model: Model) -> bool:
        """Say whether the condition is on a running total of events.

        Args:
            model: the model that has the output.

        Returns:
            True if the output counts events and there is no window.
        """
        return self.over is None and model.outputs[self.output].tally

    def check(self, model: Model, where: str, *, starts: bool = False) -> None:
        """Refuse a condition that makes no sense in a model, such as a share for a count.

        Args:
            model: the model that has the output.
            where: what error messages call the argument.
            starts: whether the condition starts something. `at_least=0` then gets a warning and not
                an error, since it may be one of a range of values to try. False by default.
        """
        reach, bounds = self._reach(model, math.inf), (self.at_least, self.below)
        at = f"{where}, Threshold('{self.output}')"
        if self.is_total(model) and self.at_least <= 0 and self.below < math.inf:
            cause = "it reads the running total since the start, which never falls `below` a bound"
            levels = some([f"'{name}'" for name, o in model.outputs.items() if not o.tally])
            remedy = f"Use an output that can fall ({levels}), or a set time"
            raise InputError(at, cause, f"{remedy}; or count it `over` a window, such as days(7)")
        if reach is None:
            return
        if self.below <= 0:
            remedy = "For none at all, write below=1"
            raise InputError(at, f"the output is never below {self.below:g}", remedy)
        if self.at_least <= 0 and self.below == math.inf:
            cause = f"the output is always at least {self.at_least:g}"
            remedy = "Give a higher bound, or a moment such as days(0)"
            if not starts:
                raise InputError(at, cause, remedy)
            caution(at, cause, remedy)
        for bound in (bound for bound in bounds if reach.whole and 0 < bound < 1):
            cause = f"{bound:g} looks like a share, but the output is a count"
            remedy = "Multiply it by the number of people. For any or none, write 1"
            if bound == self.at_least:
                raise InputError(at, cause, remedy)
            caution(at, cause, remedy)

    def check_reach(self, model: Model, where: str, people: float) -> None:
        """Refuse a bound that the output cannot reach in a population of this size.

        Args:
            model: the model that has the output.
            where: what error messages call the argument.
            people: the most people who are ever in the run, or infinity if that is unknown.
        """
        most = (self._reach(model, people) or Reach()).most
        always = self.at_least <= 0 and most + 1 < self.below < math.inf
        if self.at_least > most or always:
            how = "always" if always else "never"
            cause = f"it would {how} hold, as the output is at most {most:,.0f} in this run"
            remedy = "Give a bound for the number of people who are simulated"
            raise InputError(f"{where}, Threshold('{self.output}')", cause, remedy)

    def _reach(self, model: Model, people: float) -> Reach | None:
        axes = model.outputs[self.output].coords if self.output in model.outputs else ["over"]
        if "over" in dict(self.cell) and "over" not in axes:
            remedy = "Write days(n), weeks(n), months(n) or years(n)"
            raise InputError(f"Threshold('{self.output}', over=)", "it has no unit", remedy)
        places = places_of(model, self.output, dict(self.cell))
        if self.output == "population":
            if model._closed:
                cause = "nothing in the model adds or removes people"
                raise InputError("Threshold('population')", cause, "Use an output that changes")
            return Reach(people)
        for owner in (c for c in model._extensions if self.output in c.outputs()):
            if (own := owner.output_limit(model, self.output, places, people)) is not None:
                return own
        output = model.outputs[self.output]
        units = output.units.removeprefix(WEIGHTED)  # it reads what is simulated
        counted = units in ("people", "events", "units") and not isinstance(output, Amount)
        return Reach() if output.tally and counted else None

    def holds(self, ctx: Context) -> Array:
        """Test the condition, inside a step.

        Args:
            ctx: the state of the run.

        Returns:
            A boolean scalar that says whether the condition is met.
        """
        if self.over is None:
            value = ctx.value(self.output, **dict(self.cell))
            return (value >= self.at_least) & (value < self.below)
        if self._window is None:
            cause = "the model does not hold it, and so keeps no window for it"
            remedy = "Keep it as an attribute of a component, or give it as `until`"
            raise InputError(f"Threshold('{self.output}', over=)", cause, remedy)
        value, is_full = ctx.plugin(self._window).count(ctx)
        return (value >= self.at_least) & (value < self.below) & (is_full | (self.below == np.inf))
