"""The costs and health of some strategies, and what is read off them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.economics._decisions.frontier import decision_table
from jaxsim.economics._decisions.inequality import Order, inequality
from jaxsim.economics._decisions.information import expected_given, regret
from jaxsim.io.files import read_stored, staged_file
from jaxsim.kit.inputs import caution, did_you_mean, listed, names_wrong_types, real_array
from jaxsim.kit.runs import Summarised, counted, some

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ECONOMICS_FORMAT = 1
_MARK = "jaxsim_economics_format"
DRAWN = "draw_"  # begins the name of a coordinate that holds a parameter's values
_MEANINGS = {
    "cost": "cost",
    "qalys": "quality-adjusted life years",
    "dalys": "disability-adjusted life years",
    "yll": "years of life lost",
    "yld": "years lived with disability",
}
_FEW_DRAWS = 100  # for a regression

Totals = TypeVar("Totals", xr.DataArray, xr.Dataset)
Willingness = float | Sequence[float] | None


def prices_of(willingness: Any) -> Any:
    prices = real_array(willingness, "willingness")
    if prices.ndim > 1 or not (prices.size and ((prices >= 0) & np.isfinite(prices)).all()):
        remedy = "Give an amount of 0 or more, or a list of them"
        raise InputError("willingness", f"it is {willingness!r:.60}", remedy)
    return prices


class Evaluation(Summarised):
    """The discounted costs and health effects of several strategies, by scenario and draw.

    `Valuation.of` makes one. Make one yourself to analyse totals from another model. The seeds of
    each draw are averaged. Decisions are based on QALYs if there are any, and otherwise on DALYs
    averted.

    Args:
        cost: total costs by `scenario`, and optionally by `draw` and `seed`. A coordinate such as
            `draw_efficacy` holds a parameter's value in each draw, for `evppi`.
        qalys, dalys: total health effects, with the same axes. Each is optional, but a decision
            needs one of them.
        willingness: the willingness to pay for a QALY, or to avert a DALY: one amount or a list. It
            is optional, and serves as the default of the methods that take one.

    Attributes:
        data: a Dataset of everything that it holds, including each seed.

    >>> import xarray as xr
    >>> from jaxsim import economics as ec
    >>> strategies = {"scenario": ["usual care", "drug"]}
    >>> cost, qalys = xr.DataArray([1000, 6000], strategies), xr.DataArray([8, 8.25], strategies)
    >>> float(ec.Evaluation(cost, qalys).table()["icer"]["drug"])
    20000.0
    """

    def __init__(
        self,
        cost: xr.DataArray,
        qalys: xr.DataArray | None = None,
        *,
        dalys: xr.DataArray | None = None,
        willingness: Willingness = None,
    ) -> None:
        given = {"cost": cost, "qalys": qalys, "dalys": dalys}
        own = {name: values for name, values in given.items() if values is not None}
        for name, values in own.items():
            is_usable = isinstance(values, xr.DataArray) and "scenario" in values.dims
            if (
                not is_usable
                or set(values.dims) - {"scenario", "draw", "seed"}
                or values.isnull().any()
            ):
                remedy = "Give a DataArray by scenario, and perhaps draw and seed, without NaN"
                raise InputError(f"Evaluation({name}=)", "it is not a total for each run", remedy)
        try:
            arrays = xr.broadcast(*xr.align(*own.values(), join="exact"))
        except ValueError:
            raise InputError(
                "Evaluation", "their scenarios or draws differ", "Align them"
            ) from None
        amounts = xr.concat(arrays, "item", coords="minimal").assign_coords(
            item=list(own), outcome=("item", list(own))
        )
        self._hold(amounts.drop_attrs().to_dataset(name="amounts"), willingness)

    @classmethod
    def _of_items(cls, data: xr.Dataset, willingness: Any) -> Self:
        evaluation = object.__new__(cls)
        evaluation._hold(data, willingness)
        return evaluation

    def _hold(self, data: xr.Dataset, willingness: Any) -> None:
        self.data = data.assign_attrs({_MARK: ECONOMICS_FORMAT})
        if willingness is not None:
            self.data.attrs["willingness"] = prices_of(willingness)[()]

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        data = self.data
        rows = {
            "scenarios": some(data["scenario"].values, 20),
            "items": some(data["item"].values, 20),
        }
        rows |= {"by": some(self._groups, 20)} if self._groups else {}
        draws = counted(data.sizes["draw"], "draw") if "draw" in data.dims else "no draws"
        return f"Evaluation: {draws}", rows

    @property
    def _groups(self) -> list[str]:
        return [
            str(d)
            for d in self.data["amounts"].dims
            if d not in ("draw", "seed", "scenario", "item")
        ]

    def _amounts(self, by: Any, per_person: bool | None = None) -> xr.DataArray:
        for axis in (axis for axis in listed(by) if axis not in self._groups):
            remedy = did_you_mean(str(axis), self._groups, "Give it to Valuation(by=)")
            raise InputError("by", f"the totals are not by {axis!r}", remedy)
        others = [axis for axis in self._groups if axis not in listed(by)]
        amounts = self.data["amounts"].sum(others)
        if self.data.attrs.get("per_person") if per_person is None else per_person:
            people = self._people(by)
            amounts = amounts / people.where(people > 0)
        amounts = amounts.mean("seed", skipna=False) if "seed" in amounts.dims else amounts
        return amounts.transpose("scenario", ...)

    def _people(self, by: Any) -> xr.DataArray:
        if "people" not in self.data:
            remedy = f"Add Split('population', by={self._groups}) to the model"
            raise InputError("Evaluation", "no output said how many people there are", remedy)
        return self.data["people"].sum([axis for axis in self._groups if axis not in listed(by)])

    @names_wrong_types
    def breakdown(self, by: str | Sequence[str] = ()) -> xr.DataArray:
        """The total of each cost and health value separately.

        Args:
            by: the axes of `Valuation(by=)` to keep. By default all are summed over.

        Returns:
            Discounted totals by `scenario`, any `draw`, the axes kept, and `item`.
        """
        return self._amounts(by).rename("amounts")

    @names_wrong_types
    def outcomes(
        self, by: str | Sequence[str] = (), *, per_person: bool | None = None
    ) -> xr.Dataset:
        """Total costs and health effects.

        Args:
            by: the axes of `Valuation(by=)` to keep. By default all are summed over.
            per_person: divide by the number of people in the group at the start. The default is the
                valuation's setting.

        Returns:
            Whichever of `cost`, `qalys`, `dalys`, `yll` and `yld` were valued, discounted, by
            `scenario`, any `draw` and the axes kept.
        """
        amounts, found = self._amounts(by, per_person), {}
        for name, meaning in _MEANINGS.items():
            kept = amounts["outcome"].isin([name, "yll", "yld"] if name == "dalys" else [name])
            if kept.any():
                total = amounts.isel(item=kept.values).sum("item", skipna=False)
                found[name] = total.assign_attrs(long_name=meaning)
        return xr.Dataset(found)

    def _main_outcome(self, outcomes: xr.Dataset) -> str:
        """The effect, or the cost if there is none."""
        first = next(name for name in ("qalys", "dalys", "cost") if name in outcomes)
        return self.data.attrs.get("effect") or first

    def in_dalys(self) -> Self:
        """Base decisions on DALYs averted, where QALYs have been valued too.

        Returns:
            A copy of the evaluation.
        """
        if "dalys" not in self.outcomes():
            raise InputError("in_dalys", "it has none", "Add a Disability or YearsLost")
        return self._of_items(self.data.assign_attrs(effect="dalys"), None)

    def _cost_and_effect(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The effect is named "qalys" or "dalys"."""
        own = self.outcomes()
        name = self.data.attrs.get("effect") or ("qalys" if "qalys" in own else "dalys")
        if name not in own or "cost" not in own:
            remedy = "Give a cost, and a Utility, Disability or YearsLost; or read `outcomes`"
            raise InputError("Evaluation", "a decision needs both costs and health", remedy)
        return own["cost"], own[name]

    def _cost_and_gain(self) -> tuple[xr.DataArray, xr.DataArray]:
        cost, effect = self._cost_and_effect()
        return cost, effect if effect.name == "qalys" else -effect

    def table(self) -> pd.DataFrame:
        """The incremental analysis, from each strategy's mean cost and effect.

        A strategy is "dominated" if another costs no more and gives no less, and "extendedly
        dominated" if a mixture of two others does. The rest form the efficiency frontier.

        Returns:
            A row for each strategy, in order of cost. Those on the frontier have their increments
            over the previous one, and the `icer`. `incremental_effect` is QALYs gained or DALYs
            averted.
        """
        cost, effect = (mean_of_draws(own) for own in self._cost_and_effect())
        names, gain = cost["scenario"].values.tolist(), mean_of_draws(self._cost_and_gain()[1])
        steps = decision_table(names, cost.values, gain.values)
        means = pd.DataFrame({"cost": cost.values, effect.name: effect.values}, names)
        return pd.concat([means.loc[steps.index], steps], axis=1).rename_axis("scenario")

    def _prices(self, willingness: Willingness) -> xr.DataArray:
        given = self.data.attrs.get("willingness") if willingness is None else willingness
        if given is None:
            remedy = "Give an amount or a list of them, here or to the Valuation"
            raise InputError("willingness", "there is none", remedy)
        prices = prices_of(given)
        return xr.DataArray(prices, {"willingness": prices}, ["willingness"][: prices.ndim])

    @names_wrong_types
    def net_benefit(self, willingness: Willingness = None) -> xr.DataArray:
        """Net monetary benefit: the health effect times the willingness to pay, less the cost.

        Args:
            willingness: the willingness to pay for a QALY, or to avert a DALY: one amount or a
                list. The default is the valuation's.

        Returns:
            Amounts by `scenario`, any `draw` and, for a list, `willingness`.
        """
        cost, gain = self._cost_and_gain()
        return _named(
            gain * self._prices(willingness) - cost, "net_benefit", "net monetary benefit"
        )

    def _by_draw(self, willingness: Willingness, what: str) -> xr.DataArray:
        if self.data.sizes.get("draw", 0) < 2:
            remedy = "Run the model with draws=, or give Valuation.of(draws=)"
            raise InputError(what, "it needs draws of the uncertain numbers", remedy)
        return self.net_benefit(willingness).transpose("draw", "scenario", ...)

    @names_wrong_types
    def acceptability(self, willingness: Willingness = None) -> xr.DataArray:
        """The probability that each strategy is cost-effective, for an acceptability curve.

        Args:
            willingness: as for `net_benefit`.

        Returns:
            The proportion of draws in which each `scenario` has the highest net benefit, with ties
            shared, at each `willingness`. The coordinate `best` names the strategy with the highest
            mean net benefit, which is the one to choose.
        """
        benefit = self._by_draw(willingness, "acceptability")
        wins = benefit == benefit.max("scenario")
        chance = (wins / wins.sum("scenario")).mean("draw")
        best = benefit["scenario"].isel(scenario=benefit.mean("draw").argmax("scenario"))
        chance = chance.assign_coords(best=best.variable)
        return _named(chance, "acceptability", "chance of being cost-effective")

    @names_wrong_types
    def evpi(self, willingness: Willingness = None) -> xr.DataArray:
        """The expected value of perfect information (EVPI) on all parameters together.

        Args:
            willingness: as for `net_benefit`.

        Returns:
            An amount at each `willingness`, for as many people as the totals describe.
        """
        benefit = self._by_draw(willingness, "evpi")
        value = mean_of_draws(benefit.isel(scenario=0, drop=True)).copy(data=regret(benefit.values))
        return _named(value, "evpi", "expected value of perfect information")

    @property
    def parameters(self) -> pd.DataFrame:
        """Each draw's value of every uncertain number, of the model and of the valuation."""
        own = {
            str(n): v
            for n, v in self.data.coords.items()
            if v.dims == ("draw",) and v.dtype.kind in "fiu"
        }
        found = {n.removeprefix(DRAWN): v.values for n, v in own.items() if n.startswith(DRAWN)}
        return pd.DataFrame(found).drop(columns="number", errors="ignore").rename_axis("draw")

    @names_wrong_types
    def evppi(
        self,
        willingness: Willingness = None,
        parameters: str | Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    ) -> xr.DataArray:
        """The expected value of partial perfect information (EVPPI), by regression on the draws.

        It warns if there are fewer than 100 draws.

        Args:
            willingness: as for `net_benefit`.
            parameters: names from the property `parameters`, by default all, each taken alone. Or a
                dict of named groups, each of whose parameters are learnt together.

        Returns:
            Amounts by `parameter` and `willingness`, for as many people as the totals describe.
        """
        benefit, known = self._by_draw(willingness, "evppi"), self.parameters
        chosen = known.columns if parameters is None else parameters
        groups = (
            chosen if isinstance(chosen, Mapping) else {name: [name] for name in listed(chosen)}
        )
        for name in (name for own in groups.values() for name in listed(own) if name not in known):
            remedy = did_you_mean(str(name), known.columns, f"Use {some(known.columns, 12)}")
            raise InputError("evppi(parameters=)", f"no draw has a {name!r}", remedy)
        if not groups:
            raise InputError("evppi", "no parameter's draws are recorded", "Make some Uncertain")
        if len(known) < _FEW_DRAWS:
            caution("evppi", f"{len(known)} draws are too few to trust it", "Make 1,000 or so")
        # Differences, as what all strategies share is only noise here.
        cost, gain = (own.transpose("draw", "scenario").values for own in self._cost_and_gain())
        both = np.hstack([cost - cost[:, :1], gain - gain[:, :1]])
        prices, values = self._prices(willingness), []
        for own in groups.values():
            spent, gained = np.hsplit(
                expected_given(known[list(listed(own))].to_numpy(float), both), 2
            )
            values.append(regret(gained[..., None] * prices.values.ravel() - spent[..., None]))
        like = mean_of_draws(benefit.isel(scenario=0, drop=True)).expand_dims(
            parameter=list(groups)
        )
        words = "expected value of perfect information on a parameter"
        return _named(like.copy(data=np.reshape(values, like.shape)), "evppi", words)

    @names_wrong_types
    def inequality(
        self, outcome: str | None = None, by: str | None = None, *, order: Order = None
    ) -> xr.Dataset:
        """Measure inequality between the groups of `Valuation(by=)`.

        Args:
            outcome: one of the `outcomes`, which is taken per person at the start. The default is
                the health effect.
            by: the axis of the groups. The default is the valuation's first.
            order: the groups in rank order, such as from the most deprived. The default is the
                axis's order.

        Returns:
            The measures of `economics.inequality`, by `scenario` and any `draw`.
        """
        if not self._groups:
            raise InputError("inequality", "there are no groups", "Give Valuation(by=)")
        by = by or self._groups[0]
        own = self.outcomes(by, per_person=True)
        outcome = outcome or self._main_outcome(own)
        if outcome not in own:
            remedy = f"Use {', '.join(map(str, own.data_vars))}"
            raise InputError("inequality(outcome=)", f"there is no {outcome!r}", remedy)
        people = self._people(by)
        people = people.mean("seed") if "seed" in people.dims else people
        return inequality(own[outcome], by, people, order=order)

    def plot(self, kind: str = "frontier", willingness: Willingness = None) -> Figure:
        """Plot the evaluation.

        Args:
            kind: "frontier", the default, for the cost-effectiveness plane with each draw;
                "net_benefit", "acceptability", "evpi" or "evppi"; or "inequality" for the effect in
                each group.
            willingness: the amounts to plot over. The default is the valuation's list or, if it has
                no list, from 0 to twice the largest ICER.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot._economics import evaluation_figure

        return evaluation_figure(self, kind, willingness)

    def save(self, path: str | PathLike[str]) -> None:
        """Write `data` to a NetCDF file. A write that fails leaves no partial file.

        Args:
            path: the file to write.
        """
        with staged_file(path) as file:
            self.data.to_netcdf(file, engine="h5netcdf")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read an evaluation from a file.

        Args:
            path: a file that `save` or `jaxsim run` wrote.

        Returns:
            The `Evaluation`.
        """
        data = read_stored(path, "Evaluation", _MARK, ECONOMICS_FORMAT)
        return cls._of_items(data, None)


def mean_of_draws(values: Totals) -> Totals:
    return values.mean("draw") if "draw" in values.dims else values


def _named(values: xr.DataArray, name: str, words: str) -> xr.DataArray:
    return values.rename(name).drop_attrs(deep=False).assign_attrs(long_name=words)
