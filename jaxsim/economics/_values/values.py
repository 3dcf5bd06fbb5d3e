"""What time in a state, and each event, costs and is worth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from jaxsim.core import Duration, InputError
from jaxsim.core._builtin.moments import Moments
from jaxsim.economics._values.amounts import Axes, Floats, at_ages, laid_out
from jaxsim.economics._values.runs import ValuedRuns, is_tally, years_in_each
from jaxsim.kit import Made
from jaxsim.kit.inputs import caution, did_you_mean, listed, text
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, At, When, in_days, unit_days

# A number; a table; or a dict from the labels of any axis to one of these.
Amounts = Numbers | Mapping[str, Any]
Scenarios = str | Sequence[str] | None
_MOST_UTILITY = 1.6  # a state can be worse than death, and so lose more than 1


class Discounting(NamedTuple):
    """The yearly discount, and whether the half-cycle correction is made."""

    discount: float
    half_cycle: bool

    def worth(self, years: Any) -> Any:
        return (1 + self.discount) ** -years

    def annuity(self, years: Any) -> Any:
        """The discounted length of so many years, from their start."""
        rate = np.log1p(self.discount)
        return -np.expm1(-rate * years) / rate if rate else years


class ValuedItem(Made):
    """An amount for each unit of an output.

    Attributes:
        outcome: what it adds to: "cost", "qalys", "yld" or "yll".
    """

    outcome: ClassVar[str]
    output: str | None
    not_taken = dict.fromkeys(("among", "coverage"), "Give amounts by the labels of a Split")
    _unlisted: ClassVar[float] = 0.0  # the amount for a label that a dict leaves out

    def _set_up(
        self, output: str | None, amounts: Any, scenario: Scenarios, name: str | None, **times: Any
    ) -> None:
        self._where = type(self).__name__ + (f" '{name or output}'" if name or output else "")
        self.output = output and text(output, f"{self._where}, output")
        self._amounts, self._scenarios = amounts, None if scenario is None else listed(scenario)
        usual = ", ".join(map(str, [output or "once", *(self._scenarios or ())]))
        self.name = usual if name is None else text(name, f"{self._where}, name")
        self._times = {
            role: Moments(given, f"{self._where}, {role}")
            for role, given in times.items()
            if given is not None
        }

    def _laid_out(self, axes: Axes, timing: Discounting) -> Floats:
        return laid_out(self._amounts, axes, self._where, self._unlisted)

    def amounts(self, axes: Axes, timing: Discounting) -> Floats:
        """On these axes, of which the first is the scenario."""
        values = self._laid_out(axes, timing)
        if self._scenarios is None:
            return values
        for name in (name for name in self._scenarios if name not in axes["scenario"]):
            otherwise = "Run it or, if it changes only values, name it in Valuation(strategies=)"
            remedy = did_you_mean(str(name), axes["scenario"], otherwise)
            raise InputError(self._where, f"there is no scenario {name!r}", remedy)
        applies = np.array([name in self._scenarios for name in axes["scenario"]])
        return np.where(applies.reshape(-1, *[1] * (len(axes) - 1)), values, 0)

    def doubt(self, amounts: Floats) -> None:
        """Warn of amounts that cannot be meant, or refuse them."""

    def check_output(self, output: xr.DataArray) -> None:
        """Refuse one of the wrong kind."""

    def weights(self, runs: ValuedRuns, output: xr.DataArray, timing: Discounting) -> Floats:
        """[times] what a unit at each report counts for: discounted years, or discounted events."""
        times = runs.years
        starts, ends = times[:-1], times[1:]
        if is_tally(output):
            each = years_in_each(output)
            # Without the correction, time counts from its cycle's start, and a move at its end.
            when = (starts + ends) / 2 if timing.half_cycle else ends if each is None else starts
            return np.append(0, self._borne(runs, starts, ends) * timing.worth(when) * (each or 1))
        if timing.half_cycle:
            lengths = (ends - starts) * self._borne(runs, starts, ends) / 2
            return (np.append(lengths, 0) + np.append(0, lengths)) * timing.worth(times)
        ends = np.append(ends, 2 * times[-1] - times[-2])
        return (ends - times) * self._borne(runs, times, ends) * timing.worth(times)

    def _borne(self, runs: ValuedRuns, starts: Floats, ends: Floats) -> Floats:
        """The share of each interval that is between its `start` and its `end`."""
        own = {
            role: runs.years_to(each, f"{self._where}, {role}")[0]
            for role, each in self._times.items()
        }
        first, last = own.get("start", -np.inf), own.get("end", np.inf)
        shares = (np.minimum(ends, last) - np.maximum(starts, first)).clip(0) / (ends - starts)
        if not shares.any():
            remedy = "Give a `start` within the run, and a later `end`"
            raise InputError(self._where, "none of its time is in the run", remedy)
        return shares


def _counts_events(output: xr.DataArray) -> bool:
    return is_tally(output) and years_in_each(output) is None


class StateCost(ValuedItem):
    """A cost for each person and year, or other period, spent in a state.

    Args:
        output: the name of an output that counts people, such as "prevalence", or their time, such
            as "case_years".
        each: the cost. Give a number; a dict by the labels of any of the output's axes or by
            scenario, in which labels that are left out cost nothing; or a table by those axes and
            `year`. Dicts can be nested. A `Split` of the output supplies any further axis, such as
            age, `duration` or a column.
        per: the period that `each` is for: "day", "week", "month" or the default, "year".
        scenario: the scenario or scenarios that bear the cost. By default all do.
        start, end: the moments between which it is borne. The default is the whole run.
        name: its label in `Evaluation.breakdown`. By default it is made from the output and the
            scenarios.

    >>> from jaxsim import economics as ec
    >>> care = ec.StateCost("prevalence", {"mild": 500, "severe": 6000})
    >>> drug = ec.StateCost("prevalence", {"mild": 250}, per="month", scenario="drug")
    """

    outcome = "cost"

    def __init__(
        self,
        output: str,
        each: Amounts,
        *,
        per: str = "year",
        scenario: Scenarios = None,
        start: When | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._set_up(text(output, "StateCost(output=)"), each, scenario, name, start=start, end=end)
        self._periods = YEAR / unit_days(per, f"{self._where}, per")

    def _laid_out(self, axes: Axes, timing: Discounting) -> Floats:
        return super()._laid_out(axes, timing) * self._periods

    def check_output(self, output: xr.DataArray) -> None:
        if _counts_events(output):
            raise InputError(self._where, "that output counts events", "Use EventCost")


class EventCost(ValuedItem):
    """A cost for each event, such as a new case, a dose, a move between states or a death.

    Args:
        output: the name of an output that counts events, such as "entries" or "deaths".
        each: the cost of one event, in any form that `StateCost` takes.
        scenario, start, end, name: as for `StateCost`.

    >>> from jaxsim import economics as ec
    >>> end_of_life = ec.EventCost("entries", {"dead": 5000})
    """

    outcome = "cost"

    def __init__(
        self,
        output: str,
        each: Amounts,
        *,
        scenario: Scenarios = None,
        start: When | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._set_up(text(output, "EventCost(output=)"), each, scenario, name, start=start, end=end)

    def check_output(self, output: xr.DataArray) -> None:
        if not _counts_events(output):
            raise InputError(self._where, "that output counts no events", "Use StateCost")


class OneOffCost(ValuedItem):
    """A sum that is spent once, or at each of several moments.

    Args:
        amount: the total, as a number or a dict by scenario. With `output`, it is the amount for
            each person.
        output: the name of an optional output that counts people. Its latest report at each moment
            is used.
        at: the moment or moments of spending. The default is the start of the run.
        scenario, name: as for `StateCost`.

    >>> from jaxsim import economics as ec
    >>> set_up = ec.OneOffCost(250_000, scenario="nets")
    >>> nets = ec.OneOffCost(3, output="population", scenario="nets")
    """

    outcome = "cost"

    def __init__(
        self,
        amount: Amounts,
        *,
        output: str | None = None,
        at: At = None,
        scenario: Scenarios = None,
        name: str | None = None,
    ) -> None:
        self._set_up(output, amount, scenario, name, at=Duration(0.0) if at is None else at)

    def check_output(self, output: xr.DataArray) -> None:
        if _counts_events(output):
            raise InputError(self._where, "that output counts events", "Use EventCost")

    def weights(self, runs: ValuedRuns, output: xr.DataArray, timing: Discounting) -> Floats:
        moments, times = runs.years_to(self._times["at"], f"{self._where}, at"), runs.years
        if moments.max() > times[-1] + 1e-6:
            raise InputError(f"{self._where}, at", "it is after the run", "Give a moment within it")
        reports, worth = np.searchsorted(times, moments + 1e-6, "right") - 1, timing.worth(moments)
        if each := years_in_each(output):  # the people are the time that follows, over its length
            reports = np.minimum(reports + 1, times.size - 1)
            worth = worth * each / np.diff(times)[reports - 1]
        return np.bincount(reports, worth, times.size).astype(float)


class _Health(ValuedItem):
    """A weight on time. An event has it for as long as it `lasts`."""

    def __init__(
        self,
        output: str,
        weights: Amounts,
        *,
        lasts: Duration | None = None,
        scenario: Scenarios = None,
        start: When | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._set_up(
            text(output, f"{type(self).__name__}(output=)"),
            weights,
            scenario,
            name,
            start=start,
            end=end,
        )
        self._lasts = (
            None if lasts is None else in_days(lasts, f"{self._where}, lasts", least=0) / YEAR
        )

    def _weights(self, axes: Axes) -> Floats:
        return laid_out(self._amounts, axes, self._where, 0.0)

    def _laid_out(self, axes: Axes, timing: Discounting) -> Floats:
        return self._weights(axes) * (1 if self._lasts is None else timing.annuity(self._lasts))

    def check_output(self, output: xr.DataArray) -> None:
        if _counts_events(output) and self._lasts is None:
            raise InputError(self._where, "that output counts events", "Give the time each `lasts`")
        if not _counts_events(output) and self._lasts is not None:
            raise InputError(f"{self._where}, lasts", "that output is no events", "Leave it out")


class Utility(_Health):
    """The utility of a state, where 1 is full health. A valuation's utilities add up to its QALYs.

    Args:
        output: the name of an output that counts people, their time or, with `lasts`, events.
        weights: the utilities, in any form that `StateCost` takes for `each`. A decrement is
            negative. Unless all are decrements, a dict must have every label under which anyone is
            counted.
        lasts: for an output that counts events, the duration for which each has its weight. It has
            no default.
        scenario, start, end, name: as for `StateCost`.

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> states = ec.Utility("prevalence", {"mild": 0.85, "severe": 0.55})
    >>> surgery = ec.Utility("entries", {"severe": -0.2}, lasts=js.weeks(6))
    """

    outcome = "qalys"

    def _weights(self, axes: Axes) -> Floats:
        # A state that was forgotten would otherwise count as death.
        weights = laid_out(self._amounts, axes, self._where, np.nan)
        return weights if (weights > 0).any() else super()._weights(axes)

    def doubt(self, amounts: Floats) -> None:
        if self._lasts is None and (largest := np.nanmax(abs(amounts), initial=0)) > _MOST_UTILITY:
            cause = f"its size is {largest:g}, and a year in full health is worth 1"
            caution(self._where, cause, "Give shares, not per cent")


class Disability(_Health):
    """The disability weight of a state or an event, which gives years lived with disability (YLD).

    Args:
        output: the name of an output that counts people, their time or, with `lasts`, events.
        weights: from 0 for full health to 1 for death, in any form that `StateCost` takes for
            `each`. Labels that are left out have a weight of 0.
        lasts, scenario, start, end, name: as for `Utility`.

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> episodes = ec.Disability("clinical_cases", 0.05, lasts=js.days(7))
    """

    outcome = "yld"

    def _weights(self, axes: Axes) -> Floats:
        weights = super()._weights(axes)
        if ((weights < 0) | (weights > 1)).any():
            remedy = "Give 0 for full health, up to 1 for a state as bad as death"
            raise InputError(self._where, "a weight is not from 0 to 1", remedy)
        return weights


class YearsLost(ValuedItem):
    """The years of life lost (YLL) by each death, discounted continuously from the death.

    Args:
        output: the name of an output that counts deaths, or events of which a `share` are fatal.
        life_expectancy: the remaining years of life: a number, or a table by exact age and any of
            the output's axes. Ages come from a `Split` of the output. Each of its bands takes the
            value at its middle or, if it is open, at its start.
        share: the proportion of the events that are deaths, in any form that `StateCost` takes for
            `each`: a case fatality, or `{"dead": 1}` for "entries". By default all are.
        scenario, start, end, name: as for `StateCost`.

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> remaining = js.Tabulated([80, 42, 9], age=[0, 40, 80], fill="linear")
    >>> lost = ec.YearsLost("deaths", remaining)
    """

    outcome = "yll"

    def __init__(
        self,
        output: str,
        life_expectancy: Numbers,
        *,
        share: Amounts | None = None,
        scenario: Scenarios = None,
        start: When | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._set_up(
            text(output, "YearsLost(output=)"), share, scenario, name, start=start, end=end
        )
        self._left = life_expectancy

    def _laid_out(self, axes: Axes, timing: Discounting) -> Floats:
        left = at_ages(self._left, axes, f"{self._where}, life_expectancy")
        given = 1.0 if self._amounts is None else self._amounts
        share = laid_out(given, axes, f"{self._where}, share", 0.0)
        if (left < 0).any() or ((share < 0) | (share > 1)).any():
            cause = "a `life_expectancy` is negative, or a `share` is not from 0 to 1"
            raise InputError(self._where, cause, "Correct it")
        return np.where(share == 0, 0, share * timing.annuity(left))

    def check_output(self, output: xr.DataArray) -> None:
        if not _counts_events(output):
            raise InputError(self._where, "that output counts no events", "Name one of deaths")
        if self._amounts is None and str(output.attrs.get("long_name")).startswith("moves"):
            cause = "every move would count as a death"
            raise InputError(self._where, cause, "Give such as share={'dead': 1}")
