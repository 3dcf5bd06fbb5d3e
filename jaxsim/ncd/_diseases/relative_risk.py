"""How an exposure multiplies a hazard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import InputError, Model, Tabulated
from jaxsim.kit import Node
from jaxsim.kit.inputs import caution, listed, number, position_of, whole
from jaxsim.kit.tables import Fill, Numbers
from jaxsim.ncd._diseases.csvy import read_csvy
from jaxsim.ncd._exposures.continuous import levelled
from jaxsim.ncd._part import Sampler
from jaxsim.ncd._tables.compiled import LEVEL, StepTable, singles
from jaxsim.ncd._tables.criteria import Criteria, Tests
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.tabulated import Dense, aligned, dense
from jaxsim.ncd._tables.value_ranges import check_limit, extremes, span_of

Form = Literal["flag", "log_linear", "dose", "category", "waning"]
MAX_LAG = 30
LIMITS = (1.0, 20.0)  # of a log-linear risk, by default


class IdealLevel(Node):
    """An uncertain level of exposure at which there is no excess risk.

    It is drawn once for each run, and all outcomes of an exposure share the draw. Give either
    `between` or `one_of`, in the exposure's unit.

    Args:
        between: the ends of a uniform distribution for the level. It is optional.
        sd: adds a normal deviation, whose standard deviation is itself uniform between these two
            numbers. The default is (0, 0).
        one_of: an optional list of equally likely levels.

    >>> from jaxsim import ncd
    >>> ideal = ncd.IdealLevel((110, 115))  # mmHg
    >>> pressure = ncd.RelativeRisk("sbp", 1.8, form="log_linear", step=20, ideal=ideal)
    """

    def __init__(
        self,
        between: tuple[float, float] | None = None,
        sd: tuple[float, float] = (0.0, 0.0),
        *,
        one_of: Sequence[float] | None = None,
    ) -> None:
        given = [(0, 0) if between is None else listed(between), listed(sd)]
        given.append((0,) if one_of is None else listed(one_of))
        are_pairs = len(given[0]) == len(given[1]) == 2
        if (between is None) == (one_of is None) or not are_pairs or not given[2]:
            remedy = "Give a pair as `between`, or else `one_of`; `sd` is a pair too"
            raise InputError("IdealLevel", "it is unclear", remedy)
        self._between, self._sd, self._choices = (
            singles([number(value, "IdealLevel") for value in values]) for values in given
        )

    def _drawn(self, sampler: Sampler, exposure: str) -> Array:
        points = sampler.uniforms(name := f"ideal {exposure}")
        mean, sd = (
            ends[0] + (ends[1] - ends[0]) * points[k]
            for k, ends in enumerate((self._between, self._sd))
        )
        chosen = self._choices[(points[2] * self._choices.size).astype(jnp.int32)]
        level = mean + sd * sampler.score(name) + chosen
        return jnp.where(sampler.on, level, self._between.mean() + self._choices.mean())


class RelativeRisk(Node):
    """How an exposure, or another disease, multiplies a hazard.

    Below, x is the value that a person's column `exposure` had `lag` years ago.

    | form | each person's multiplier |
    |---|---|
    | flag | `rr` if x > `above`, as it is for a disease that is present; otherwise 1 |
    | log_linear | `rr ** ((x - ideal) / step)`, kept within `limits` |
    | dose | `rr` interpolated along its axis `level`: 1 at 0, and flat above the highest level |
    | category | `rr` at the `level` that x names |
    | waning | none of its own: `rr` is the share of the excess risk from `of` left after x years |

    Args:
        exposure: the name of a people column.
        rr: the relative risk, as a number or a table. It is optional only if `file` is given.
        form: one of those above. The default is "flag".
        ci: one of the two 95% limits of `rr`. Each run draws one normal deviate for the whole
            table, and a table that lies on one side of 1 stays there. By default `rr` is certain.
        file: an optional .csvy file, which supplies `rr`, `ci`, `lag` and `distribution`.
        fill: a rule for gaps in the file's table, as for `Tabulated`.
        levels: for the form "category", an optional dict from the file's levels to the exposure's
            labels.
        lag: whole years from exposure to effect, up to 30. The default is 0, or the file's. If
            `Lifecourse` has a longer maximum lag, each run draws the lag around this mean.
        distribution: that of the uncertainty in `rr`: "lognormal", the default, or "normal".
        above: for the form "flag", the threshold of exposure. The default is 0.
        step: for "log_linear", the difference in exposure that `rr` is quoted for. It has no
            default.
        ideal: for "log_linear", the exposure with no excess risk: a number or an `IdealLevel`. It
            has no default.
        limits: for "log_linear", the lowest and highest multiplier. The default is (1, 20), so that
            nobody gains by passing `ideal`. With (0, 20) the risk goes on falling.
        of: for "waning", the exposure whose excess risk wanes, such as "pack_years". It has no
            default.
        unless: tests that exempt a person this year, such as `{"smoking": "current"}`. By default
            nobody is exempt.

    >>> from jaxsim import ncd
    >>> pressure = ncd.RelativeRisk("sbp", 1.8, ci=1.9, form="log_linear", step=20, ideal=115)
    >>> by_status = {"level": {"never": 1, "former": 1.3, "current": 3}}
    >>> smoking = ncd.RelativeRisk("smoking", by_status, form="category", lag=5)
    """

    static = ("exposure", "_form", "_mean_lag", "_lognormal", "_of", "_files", "_bare", "_clips")

    def __init__(
        self,
        exposure: str,
        rr: Numbers | None = None,
        *,
        form: Form = "flag",
        ci: Numbers | None = None,
        file: Path | PathLike[str] | str | None = None,
        fill: Fill = None,
        levels: Mapping[float, str] | None = None,
        lag: int | None = None,
        distribution: Literal["lognormal", "normal"] | None = None,
        above: float | None = None,
        step: float | None = None,
        ideal: float | IdealLevel | None = None,
        limits: tuple[float, float] | None = None,
        of: str | None = None,
        unless: Tests | None = None,
    ) -> None:
        self.exposure, self._form, self._of = str(exposure), form, of
        where = f"RelativeRisk of '{exposure}'" if file is None else str(file)
        _check_form(form, where, above=above, step=step, ideal=ideal, limits=limits, of=of)
        if isinstance(ci, tuple | list):
            raise InputError(f"{where}, ci", "it is a list", "Give just one of the 95% limits")
        if distribution is not None and ci is None and file is None:
            caution(f"{where}, distribution", "it has no effect without `ci`", "Give that too")
        if (rr is None) == (file is None) or (ci is not None if file else fill or levels):
            remedy = "Give `rr` and perhaps `ci`; or `file`, and perhaps `fill` and `levels`"
            raise InputError(where, "it is unclear where its values are", remedy)
        self._bare = form == "flag" and above is None
        self._files: tuple[Path, ...] = ()
        if file is not None:
            read = read_csvy(Path(file))
            self._files = (read.path,)
            lag, distribution = read.lag if lag is None else lag, distribution or read.distribution  # type: ignore[assignment]
            renamed = {read.level: "level"} if form not in ("flag", "log_linear") else {}
            if levels and (form != "category" or read.level is None):
                cause = "they have no effect, as only a category's levels take labels"
                caution(f"{where}, levels", cause, "Leave them out")
            frames = (read.values(column).rename(columns=renamed) for column in ("rr", "ci_rr"))
            rr, ci = (Tabulated(_relabelled(frame, levels), fill=fill) for frame in frames)
        if distribution not in (None, "lognormal", "normal"):
            remedy = "Use lognormal or normal"
            raise InputError(where, f"{distribution!r} is no distribution", remedy)
        self._lognormal = distribution != "normal"
        self._mean_lag, self._lag = whole(lag or 0, f"{where}, lag", 0, MAX_LAG), None
        central = self._dense(rr, where)
        self._set_tables(*aligned(central, central if ci is None else self._dense(ci, where)))
        self._above = np.float32(number(0 if above is None else above, f"{where}, above"))
        self._step = np.float32(number(1 if step is None else step, f"{where}, step"))
        self._clips = form == "log_linear" and limits is None  # without having been asked to
        low, high = LIMITS if limits is None else limits
        if not self._step or not 0 <= number(low, f"{where}, limits") <= 1 <= high:
            raise InputError(where, "its step is 0, or its limits leave out 1", "Correct them")
        self._limits = singles(np.log([max(low, 1e-30), high]))
        self._ideal: Any = ideal
        if ideal is not None and not isinstance(ideal, IdealLevel):
            self._ideal = IdealLevel(one_of=[number(ideal, f"{where}, ideal")])
        self._unless = Criteria(unless, f"{where}, unless")

    @property
    def source_files(self) -> Sequence[Path]:  # type: ignore[override]
        return self._files

    def _dense(self, given: Any, where: str) -> Dense:
        if self._form in ("dose", "waning"):
            table = levelled(given, where, "level")
        else:
            table = dense(given, where)
        if self._form == "category":
            if "level" in table.ends:
                ends = {self.exposure if a == "level" else a: e for a, e in table.ends.items()}
                table = replace(table, array=table.array.rename(level=self.exposure), ends=ends)
            if self.exposure not in table.ends:
                raise InputError(where, "it has no axis 'level'", "Add that column")
        is_share = self._form == "waning"
        return table.within(0, 1 if is_share else math.inf, above=not is_share)

    def _set_tables(self, rr: Dense, ci: Dense) -> None:
        self._levels = singles([])
        if LEVEL in rr.array.dims:
            levels = rr.array[LEVEL].to_numpy()
            if levels[0] < 0 or levels[-1] <= 0:
                raise InputError(rr.where, "its levels are not above 0", "Correct them")
            self._levels = singles(np.union1d([0], levels))
            if levels[0] > 0:
                from_0 = {LEVEL: [0, *levels]}
                rr, ci = (t.having(t.array.reindex(from_0, fill_value=1)) for t in (rr, ci))
        central, limit = rr.array, ci.array
        with np.errstate(divide="ignore", invalid="ignore"):
            gap: Any = np.log(limit / central) if self._lognormal else limit - central
        gap = gap.where(limit != central, 0)
        rr.having(gap).within(-math.inf)
        self._rr = StepTable(rr.having(central + 0 * gap))
        self._width = StepTable(rr.having(abs(gap) / 1.96)).values
        raises, lowers = bool((central > 1).any()), bool((central < 1).any())
        if not (raises or lowers) and self._form != "waning":  # it lies on neither side
            raises = lowers = True
        self._bounds = singles([1e-6 if lowers else 1, math.inf if raises else 1])
        self._bounds[0] *= self._form != "waning"

    @property
    def reads(self) -> list[str]:
        return [self.exposure, *self._rr.reads, *self._unless.reads]

    def _check_above(self, model: Model, where: str) -> None:
        if self._form == "flag" and not self._bare:
            check_limit(model, self.exposure, ">", extremes(self._above), f"{where}, above")

    def _doubt_levels(self, model: Model, where: str) -> None:
        """Warn of levels of its table that the exposure does not have."""
        name, labels = self.exposure, model.column(self.exposure).labels
        levels = [label for axis in self._rr.axes if axis.name == name for label in axis.labels]
        for label in levels:
            if labels and position_of(label, labels) is None:
                cause = f"its level '{label}' has no effect, as nobody's '{name}' can be that"
                caution(where, cause, f"Keep only {', '.join(labels)}")
        if self._levels.size:
            low, high = span_of(model, name, 3, policies=False)
            if low < high and (low > self._levels[-1] or 10 * high < self._levels[1]):
                cause = f"'{name}' lies from {low:.4g} to {high:.4g}, far from all of its levels"
                caution(where, cause, "Give them in the same unit")

    def _doubt_limits(self, model: Model, where: str) -> None:
        """Warn if the default limits, and not the slope, decide most people's risk."""
        if not self._clips:
            return
        name, ideal = self.exposure, self._ideal
        centre = float(ideal._between.mean() + ideal._choices.mean())
        least, most = sorted(np.log(extremes(self._rr.values)) / float(self._step))
        middle, usual, common = (span_of(model, name, z, policies=False) for z in (0, 1, 3))
        is_known = math.isfinite(middle[1])
        logs = ((x - centre) * slope for x in usual for slope in (least, most))
        protects = most < 0 and (middle[0] >= centre if is_known else centre <= 0)
        if protects or (least > 0 and common[0] < common[1] <= centre):
            side = "above" if protects else "below"
            cause = f"most people's '{name}' is {side} its ideal of {centre:g}, where by default "
            cause += "the risk is held at 1 and the slope does nothing"
            remedy = (
                "Give limits=(0, 20) for a risk that goes on falling, or (1, 20) if that is meant"
            )
            caution(where, cause, remedy)
        elif is_known and max(logs) > math.log(LIMITS[1]):
            cause = f"many people's risk from '{name}' is held at {LIMITS[1]:g}, the default limit"
            caution(where, cause, "Check the units of `step` and `ideal`, or give `limits`")

    def _drawn(self, sampler: Sampler, year: Array, outcome: str, max_lag: int) -> RelativeRisk:
        """As one run has it, in one year."""
        name = f"{self.exposure}~{outcome} {self._form}"
        shift = sampler.score(name) * self._width
        values = self._rr.values * jnp.exp(shift) if self._lognormal else self._rr.values + shift
        values = jnp.clip(values, *self._bounds)
        if self._form == "log_linear":
            values = jnp.log(values) / self._step
        lag = None
        if self._mean_lag:
            points = sampler.uniforms(name)[: max_lag - 1]
            drawn = 1 + jnp.sum(points * (max_lag - 1) < self._mean_lag - 1)
            lag = jnp.where(sampler.on, drawn, self._mean_lag).astype(jnp.int32)
        ideal = self._ideal and self._ideal._drawn(sampler, self.exposure)
        lag, ideal = lax.optimization_barrier((lag, ideal))
        rr = self._rr.replace(values=values).yearly(year)
        return self.replace(_rr=rr, _lag=lag, _ideal=ideal)

    def _of_each(self, lives: Lives) -> Array:
        """Once `_drawn`: each person's multiplier, or its log if it is log-linear; or, if it wanes,
        the share that is left of another."""
        x = lives._lagged(self.exposure, self._lag)
        if self._form == "flag":
            risk = jnp.where(x > self._above, self._rr.of(lives), 1)
        elif self._form == "log_linear":
            risk = jnp.clip(self._rr.of(lives) * (x - self._ideal), *self._limits)
        elif self._form == "category":
            risk = self._rr.of(lives._supposing(**{self.exposure: x}))
        else:
            spans = zip(self._levels[:-1], self._levels[1:], strict=True)
            point: Any = sum(jnp.clip((x - low) * (1 / (high - low)), 0, 1) for low, high in spans)
            point = lax.optimization_barrier(point)
            below = jnp.clip(point.astype(jnp.int32), 0, self._levels.size - 2)
            low, high = (self._rr.at(self._rr.cell(lives), below + k) for k in (0, 1))
            risk = jnp.where(x > 0, low + (high - low) * (point - below), 1)
        if not self._unless.is_everyone:
            risk = jnp.where(self._unless.met(lives), float(self._form != "log_linear"), risk)
        return jnp.where(jnp.isnan(x), jnp.nan, risk)


def _relabelled(frame: Any, levels: Mapping[float, str] | None) -> Any:
    if not levels or "level" not in frame:
        return frame
    return frame.assign(level=[levels.get(level, str(level)) for level in frame["level"]])


def _check_form(form: str, where: str, **given: Any) -> None:
    """Refuse arguments that the form would pass over, or lacks."""
    if form not in get_args(Form):
        raise InputError(where, f"{form!r} is no form", f"Use {', '.join(get_args(Form))}")
    owners = {"above": "flag", "of": "waning"}
    for name, value in given.items():
        owner = owners.get(name, "log_linear")
        if value is not None and owner != form:
            raise InputError(where, f"`{name}` has no meaning for a {form}", f"Give form='{owner}'")
        if value is None and owner == form and name in ("step", "ideal", "of"):
            raise InputError(where, f"the form {form} needs `{name}`", "Give it")


def checked_risks(
    risks: Any, where: str, others: Sequence[RelativeRisk] = ()
) -> list[RelativeRisk]:
    """A list in which no risk is counted twice, with `others` or without."""
    own = list(listed(risks))
    if not all(isinstance(risk, RelativeRisk) for risk in own):
        raise InputError(where, "it holds something other than a RelativeRisk", "List only those")
    seen = [(risk.exposure, risk._form) for risk in (*others, *own)]
    for risk in own:
        if seen.count((risk.exposure, risk._form)) > 1:
            raise InputError(where, f"'{risk.exposure}' would be counted twice", "Keep one")
        if risk._of and not any(r.exposure == risk._of and not r._of for r in (*others, *own)):
            raise InputError(where, f"no risk of '{risk._of}' is there to wane", "Add it")
    return own


def combined(risks: Sequence[RelativeRisk], lives: Lives) -> Array:
    """The product of drawn risks, for each person."""
    logs: Any = 0.0  # summed, so that they share one exponential
    product = jnp.ones(lives.age.shape, jnp.float32)
    for risk in risks:
        if risk._of:
            continue
        own, is_log = risk._of_each(lives), risk._form == "log_linear"
        for other in risks:
            if other._of == risk.exposure:
                excess = (jnp.exp(own) if is_log else own) - 1
                own, is_log = 1 + excess * other._of_each(lives), False
        logs, product = (logs + own, product) if is_log else (logs, product * own)
    return lax.optimization_barrier(product * jnp.exp(logs)) if risks else product
