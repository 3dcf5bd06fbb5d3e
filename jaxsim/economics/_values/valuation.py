"""The costs and health of any model's runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from jaxsim.core import InputError, Output
from jaxsim.core._base.pytree import settings_of
from jaxsim.core._uncertainty.sampling import at_central, recorded, sampled_apart, warn_of_central
from jaxsim.economics._decisions.evaluation import DRAWN, Evaluation, prices_of
from jaxsim.economics._values.amounts import Floats
from jaxsim.economics._values.runs import RUNS, ValuedRuns
from jaxsim.economics._values.totals import (
    DrawnItem,
    Sampled,
    doubt_utilities,
    head_counts,
    lump_sums,
    output_for,
    totals,
)
from jaxsim.economics._values.values import Discounting, ValuedItem
from jaxsim.kit import Made
from jaxsim.kit.inputs import caution, listed, names_wrong_types, number, numbers_in, text, whole

_UNNAMED = "Valuation:_Valuation."  # begins the label of its own number without a name
_STEEP = 0.25  # a yearly discount


class Valuation(Made):
    """The costs and health values of a model's outputs. Its method `of` applies them to runs.

    Args:
        values: any number of `StateCost`, `EventCost`, `OneOffCost`, `Utility`, `Disability` and
            `YearsLost`. Any of their numbers can be `Uncertain`.
        discount_costs, discount_effects: yearly discount rates, such as 0.03 for 3%. Amounts are
            discounted to the start of the run. The defaults are 0.
        half_cycle: whether to make the half-cycle correction, as it does by default. Time in a
            state is then counted by the trapezoid rule, and events at the middle of their cycle.
            With False, each report counts for a whole cycle, including the first and the last.
        strategies: the names of further scenarios that differ from the baseline only in their
            values, and so need no runs of their own. By default there are none.
        by: axes by which to keep the totals, such as "income". Each output needs a `Split` by them.
            By default there are none.
        per_person: divide the totals by the number of people at the start. The default is False.
        willingness: the willingness to pay for a QALY, or to avert a DALY: one amount or a list. It
            is optional, and serves as the default of the `Evaluation`'s methods.

    >>> from jaxsim import economics as ec
    >>> valuation = ec.Valuation(
    ...     ec.StateCost("prevalence", {"mild": 500, "severe": 6000}),
    ...     ec.Utility("prevalence", {"mild": 0.85, "severe": 0.55}),
    ...     discount_costs=0.03,
    ...     discount_effects=0.03,
    ...     willingness=30_000,
    ... )
    """

    not_taken: ClassVar = {"discount": "Give `discount_costs` and `discount_effects`"}

    def __init__(
        self,
        *values: ValuedItem,
        discount_costs: float = 0.0,
        discount_effects: float = 0.0,
        half_cycle: bool = True,
        strategies: str | Sequence[str] = (),
        by: str | Sequence[str] = (),
        per_person: bool = False,
        willingness: float | Sequence[float] | None = None,
    ) -> None:
        if not values or not all(isinstance(value, ValuedItem) for value in values):
            remedy = "Pass each StateCost, EventCost, Utility and so on as an argument of its own"
            raise InputError("Valuation(values=)", "there is none, or one is no value", remedy)
        self._values, self._half_cycle, self._per_person = values, half_cycle, per_person
        self._discounts = []
        for name, rate in [
            ("discount_costs", discount_costs),
            ("discount_effects", discount_effects),
        ]:
            self._discounts.append(number(rate, where := f"Valuation({name}=)", 0, 1))
            if rate > _STEEP:
                caution(where, f"it is {rate:.0%} a year", "Give a share, such as 0.03 for 3%")
        self._strategies, self._by = (
            tuple(dict.fromkeys(text(word, f"Valuation({name}=)") for word in listed(given)))
            for name, given in [("strategies", strategies), ("by", by)]
        )
        for axis in (axis for axis in self._by if axis in (*RUNS, "time", "year")):
            raise InputError("Valuation(by=)", f"'{axis}' is no group of people", "Name a column")
        self._willingness = None if willingness is None else prices_of(willingness)

    def _timing(self, value: ValuedItem) -> Discounting:
        return Discounting(self._discounts[value.outcome != "cost"], self._half_cycle)

    @names_wrong_types
    def of(self, runs: object, *, draws: int | None = None) -> Evaluation:
        """Work out the costs and health effects of a model's runs.

        The valuation's uncertain numbers are drawn once for each of the runs' draws. One that has
        the same name as a number of the model takes the model's values.

        Args:
            runs: a `Result`, a `Batch`, an `ncd.Burden`, or their series.
            draws: for runs that have no draws of their own, how many times to draw the valuation's
                uncertain numbers. By default their central values are used, with a warning.

        Returns:
            An `Evaluation`, with the discounted totals of each scenario and draw.
        """
        valued = ValuedRuns(runs, self._strategies)
        series, numbers = valued.series, self._draw_numbers(valued, draws)
        sampled = sampled_apart(self, numbers) if numbers else {}
        if sampled and numbers_in(
            [own for name, own in settings_of(self).items() if name != "values"]
        ):
            remedy = "Give a number. To vary it, use one_way(ranges=)"
            raise InputError("Valuation", "a discount or the willingness is uncertain", remedy)
        count, by = max(len(numbers), 1), self._by
        people = head_counts(valued, by)
        doubt_utilities(valued, at_central(self)._values)
        parts = [
            self._totals(valued, DrawnItem(own, sampled), count, people) for own in self._values
        ]
        amounts = np.stack(np.broadcast_arrays(*parts), -1)
        labels: dict[str, Any] = {"scenario": valued.scenarios}
        for axis in by:
            labels[axis] = next(own[axis].values for own in series.values() if axis in own.dims)
        dims = ["draw", "seed", "scenario", *by]
        found = xr.Dataset({"amounts": ([*dims, "item"], amounts)}, labels | self._item_labels())
        if people is not None:
            shape = amounts.shape[:2] + amounts.shape[3:-1]
            found["people"] = ["draw", "seed", *by], np.broadcast_to(people[:, :, 0], shape)
        elif self._per_person:
            raise _uncounted("Valuation(per_person=)", by)
        found = found.assign_coords(self._parameters(series, numbers, sampled))
        found = found if numbers else found.isel(draw=0)
        settings = {"discount_costs": self._discounts[0], "discount_effects": self._discounts[1]}
        settings |= {"half_cycle": int(self._half_cycle), "per_person": int(self._per_person)}
        return Evaluation._of_items(found.assign_attrs(settings), self._willingness)

    def _draw_numbers(self, valued: ValuedRuns, draws: int | None) -> list[int]:
        series, uncertain = valued.series, numbers_in(self)
        if "draw" in series.dims:
            if draws is not None:
                raise InputError("draws", "the runs have draws of their own", "Leave it out")
            return [int(own) for own in series.get("draw_number", series["draw"]).values]
        if draws is None:
            if uncertain:
                warn_of_central(uncertain)
            return []
        if not uncertain:
            raise InputError("draws", "no value is uncertain", "Make one so, or leave it out")
        return list(range(1, whole(draws, "draws", 1, 100_000) + 1))

    def _totals(
        self, valued: ValuedRuns, each: DrawnItem, draws: int, people: Floats | None
    ) -> Floats:
        """[draws, seeds, scenarios, *by] of one of its values."""
        value = each.given
        timing = self._timing(value)
        if value.output is not None:
            return totals(valued, each, self._by, timing, draws)
        sums = lump_sums(valued, each, timing, draws)
        if not self._by:
            return sums
        if people is None:
            raise _uncounted(value._where, self._by)
        groups = tuple(range(3, people.ndim))  # everyone bears as much of it
        return np.expand_dims(sums, groups) * people / people.sum(groups, keepdims=True)

    def _item_labels(self) -> dict[str, Any]:
        names: list[str] = []
        for value in self._values:
            name = f"{value.outcome}: {value.name}"
            repeats = sum(own == name or own.startswith(f"{name} (") for own in names)
            names.append(f"{name} ({repeats + 1})" if repeats else name)
        return {"item": names, "outcome": ("item", [value.outcome for value in self._values])}

    def _parameters(
        self, series: xr.Dataset, numbers: list[int], sampled: Sampled
    ) -> dict[str, Any]:
        """Each draw's values of the model's uncertain numbers, and of its own."""
        if not numbers:
            return {}
        own = recorded(sampled)
        found = {DRAWN + name.removeprefix(_UNNAMED): values for name, values in own.items()}
        for name, values in series.coords.items():
            if str(name).startswith(DRAWN) and "draw" in values.dims and values.dtype.kind in "fiu":
                if name in found and not np.allclose(found[str(name)], values):
                    cause = "the runs have other values of it than these draws give"
                    remedy = "Give both one distribution, or rename one"
                    raise InputError(f"Uncertain '{str(name).removeprefix(DRAWN)}'", cause, remedy)
                found[str(name)] = values
        # A Dirichlet's shares each become a number of their own.
        flat: dict[str, Any] = {}
        for name, values in found.items():
            columns = values.transpose("draw", ...).values.reshape(len(numbers), -1).T
            for k, column in enumerate(columns, 1):
                flat[name if values.ndim == 1 else f"{name}.{k}"] = "draw", column
        return {name: own for name, own in flat.items() if name != f"{DRAWN}number"}

    def _check(self, outputs: Mapping[str, Output], scenarios: Sequence[str]) -> None:
        """Refuse, before any run, what does not fit these outputs."""
        series = xr.Dataset(coords={"scenario": list(scenarios), "time": [0.0, 1.0]})
        for name, own in outputs.items():
            about = {"units": own.units, "long_name": own.description}
            about |= {"cell_methods": "time: sum"} if own.tally else {}
            labels = {"time": [0.0, 1.0], **{axis: list(each) for axis, each in own.coords.items()}}
            series[name] = xr.DataArray(0, labels, list(labels), attrs=about)
        valued = ValuedRuns(series.assign_attrs(unit="year"), self._strategies)
        for value in self._values:
            if value.output is None:
                value.amounts({"scenario": valued.scenarios, "year": [0.0]}, self._timing(value))
            else:
                output_for(valued, value, self._by, self._timing(value))


def _uncounted(where: str, by: Sequence[str]) -> InputError:
    remedy = f"Add Split('population', by={list(by)}) to the model" if by else "Leave it out"
    return InputError(where, "no output says how many people there are at the start", remedy)
