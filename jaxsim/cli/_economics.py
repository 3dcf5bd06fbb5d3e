"""What `jaxsim run` makes of its runs: a chronic-disease model's burden, and the decision table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxsim.batch._design import Design
from jaxsim.batch._kept_tables import write_table
from jaxsim.core import InputError
from jaxsim.economics import Evaluation
from jaxsim.economics._decisions.evaluation import mean_of_draws
from jaxsim.io import ModelFile
from jaxsim.io._files.arguments import restated
from jaxsim.io._files.atomic import staged_file
from jaxsim.io._model_files.model_file import ECONOMICS

_ENDINGS = {"burden": ".burden.nc", "evaluation": ".economics.nc", "table": ".decision.csv"}
_MOST_SHOWN = 5  # parameters


def _path(out: Path, kind: str) -> Path:
    return out.with_name(out.name.removesuffix(".nc") + _ENDINGS[kind])


def check_economics(file: ModelFile, design: Design) -> None:
    """Refuse, before any run, a valuation that does not fit the scenarios' outputs."""
    outputs = {
        name: own for first in design.firsts for name, own in first.models[0].outputs.items()
    }
    deaths = {
        n.removeprefix("cause_"): own for n, own in outputs.items() if n.startswith("cause_deaths")
    }
    try:
        file.economics._check(deaths | outputs, [scenario.name for scenario in design.scenarios])
    except InputError as error:
        raise restated(error, file._keys[ECONOMICS]) from None


def check_free(out: Path, given: Mapping[str, Any]) -> None:
    if not (given.get("overwrite") or given.get("resume")):
        for path in (_path(out, kind) for kind in _ENDINGS if _path(out, kind).exists()):
            raise InputError(path, "it exists", "Give --overwrite, or another --out")


def summaries(file: ModelFile, series: xr.Dataset, out: Path, *, replaces: bool) -> Iterator[str]:
    """Lines to print. It writes the files that they name."""
    runs: Any = series
    if "person_years" in series and "cause_deaths" in series:
        from jaxsim.ncd import Burden

        try:
            runs = Burden(series)
        except InputError as error:
            if file.economics is not None:
                raise
            yield f"There is no burden: {error.cause}."
            return
        yield from _burden(runs)
        if replaces or not _path(out, "burden").exists():
            runs.save(_path(out, "burden"))
            yield f"Wrote {_path(out, 'burden')}"
    if file.economics is not None:
        try:
            evaluation = file.economics.of(runs)
        except InputError as error:
            raise restated(error, file._keys[ECONOMICS]) from None
        yield from _evaluation(evaluation, out)


def _shown(table: pd.DataFrame) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.5g}"

    return table.rename_axis(index=None, columns=None).to_string(float_format=number, na_rep="")


def _burden(burden: Any) -> Iterator[str]:
    rows = {}
    for name in ("person_years", "deaths", "new_cases", "case_years", "disease_deaths"):
        if name == "deaths" or name in burden.counts:
            totals, words = burden.total(name, ()).mean("draw"), name.replace("_", " ")
            for disease in totals["disease"].values if "disease" in totals.dims else ():
                rows[f"{words}, {disease}"] = totals.sel(disease=disease).to_series()
            rows |= {} if "disease" in totals.dims else {words: totals.to_series()}
    yield "\nBurden over the whole run, as the mean of its runs:"
    yield _shown(pd.DataFrame(rows).T)


def _evaluation(evaluation: Evaluation, out: Path) -> Iterator[str]:
    outcomes, data = evaluation.outcomes(), evaluation.data
    has_draws, whose = data.sizes.get("draw", 0) > 1, "per person" if data.per_person else "in all"
    table = mean_of_draws(outcomes).reset_coords(drop=True).to_dataframe()
    is_decision = "cost" in outcomes and len(outcomes) > 1
    if is_decision:
        decision = evaluation.table()
        table = table.loc[decision.index].join(
            decision.drop(columns=table.columns, errors="ignore")
        )
    yield f"\nDiscounted costs and health, {whose}:"
    yield _shown(table)
    if is_decision and "willingness" in data.attrs:
        prices = list(pd.Series(data.attrs["willingness"]))
        benefit = evaluation.net_benefit(prices)
        rows = {"net benefit": mean_of_draws(benefit)}
        if has_draws:
            rows["chance of being best"] = evaluation.acceptability(prices)
        frames = [own.to_pandas().add_prefix(f"{name}, ", axis=0) for name, own in rows.items()]
        if has_draws:
            frames.append(evaluation.evpi(prices).to_series().to_frame("EVPI").T)
        if has_draws and len(evaluation.parameters.columns) and data.sizes["draw"] >= 100:
            each = evaluation.evppi(prices)
            each = each.sortby(-each.max("willingness"))[:_MOST_SHOWN]
            frames.append(each.to_pandas().add_prefix("EVPPI, ", axis=0))
        yield "\nAt a willingness to pay of:"
        yield _shown(pd.concat(frames).rename(columns=lambda price: f"{price:,.10g}"))
    for by in evaluation._groups if "people" in data else ():
        measures = evaluation.inequality(by=by)
        yield f"\nInequality by {by}, per person, in the order {measures.attrs['order']}:"
        measures = mean_of_draws(measures)
        yield _shown(measures.reset_coords(drop=True).to_dataframe())
    evaluation.save(_path(out, "evaluation"))
    with staged_file(_path(out, "table")) as scratch:
        write_table(scratch, iter([table.reset_index()]))
    yield f"Wrote {_path(out, 'evaluation')} and {_path(out, 'table')}"
