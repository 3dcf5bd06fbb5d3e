"""A number or a table that is known only as a distribution."""

from __future__ import annotations

import uuid
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError, caution, did_you_mean
from jaxsim.core._base.pytree import Made
from jaxsim.core._base.reprs import brief
from jaxsim.core._base.units import Duration, as_duration, number, positive
from jaxsim.core._base.unknowns import NotYetDrawn
from jaxsim.core._files.tables import is_table_file, read_table
from jaxsim.core._rates.rate import Probability, Rate
from jaxsim.core._uncertainty import families
from jaxsim.core._uncertainty.families import FAMILIES, LIMITS, Density, Family, Floats
from jaxsim.core._uncertainty.forms import (
    Flat,
    cell_by_cell,
    flat,
    in_rows,
    split_by_columns,
    with_limits,
)

_MISFIT = 0.2  # of the interval's width, by which a limit may be missed without a warning


class SciPyDistribution(Protocol):
    """One of SciPy's distributions with its parameters, such as `scipy.stats.gamma(2)`."""

    def ppf(self, q: Any) -> Any: ...


class _Fitted(NamedTuple):
    """Attributes:
    frozen: the distribution of the cells that vary, or None for rows of shares.
    varies: [cells]
    counts, rows: [cells] a Dirichlet's parameters, and the row of each.
    """

    table: Flat
    frozen: Any
    varies: NDArray[np.bool_]
    counts: Any = None
    rows: Any = None


class Uncertain(Made, NotYetDrawn):
    """A parameter or table whose value is uncertain, described by a probability distribution.

    It can stand for any number in a model, and can be a prior in calibration. `simulate` uses its
    central value, and `batch.run(draws=)` samples it. One object is one parameter: in a draw it has
    the same value wherever it is used. In a table, every cell takes the same quantile of its own
    distribution. Arithmetic, as in `1 - share` or `days(length)`, is done for each draw.

    Give either an estimate with its 95% limits, or the name and parameters of a distribution.

    | distribution | what it matches, given limits | parameters to give instead |
    |---|---|---|
    | beta | the mean, and an sd of (upper - lower) / 3.92 | `a`, `b`; or `mean`, `sd` |
    | normal | the mean, and an sd of (upper - lower) / 3.92 | `mean`, `sd` |
    | gamma | the mean, and upper / lower | `mean`, `sd`; or `shape` and `mean`, `scale` or `rate` |
    | lognormal | the mean or a `median`, and upper / lower | `mean`, `sd`; or `median`, `sigma` |
    | uniform | the limits, which are its ends | |
    | exponential | | `mean` |
    | dirichlet | | `counts`; or shares as `values`, and their sample's `size` |

    Args:
        values: the mean, as a number, a duration, a rate or any table. It is optional if the
            distribution's parameters are given, and the distribution may then be put here instead.
        lower, upper: the 95% limits, in the unit of `values`; or, if that is a DataFrame or a file,
            the names of two of its columns. They are optional, since parameters can be given
            instead.
        distribution: a name from the table, or a frozen SciPy distribution such as
            `scipy.stats.gamma(2)`. The default is "beta", which suits only values from 0 to 1.
        shapes: for a beta with limits, its two shape parameters, where they are known. By default
            they are worked out from the mean and the limits.
        name: what results call it, and the path by which a scenario or calibration sets it. All
            that have the same name are one parameter. By default it goes by its place in the model.
        numbers: the distribution's parameters, as keywords, in place of limits.

    Attributes:
        central: the value that is used when it is not sampled. That is `values`, or else the
            `median` if one was given, or else the mean.

    With illustrative numbers:

    >>> import jaxsim as js
    >>> efficacy = js.Uncertain(0.7, 0.6, 0.8, name="efficacy")
    >>> efficacy.central
    0.7
    >>> infectious_days = js.Uncertain("gamma", mean=5, sd=1)
    >>> recovery = js.Rate(1 / infectious_days, per="day")
    >>> js.Uncertain("dirichlet", counts={"mild": 30, "severe": 10}).central
    {'mild': 0.75, 'severe': 0.25}
    """

    def __init__(
        self,
        values: Rate | Probability | Duration | Made | SciPyDistribution | Values | None = None,
        lower: Duration | Made | Values | None = None,
        upper: Duration | Made | Values | None = None,
        *,
        distribution: Family | SciPyDistribution = "beta",
        shapes: tuple[Values | Made, Values | Made] | None = None,
        name: str | None = None,
        **numbers: Values,
    ) -> None:
        if hasattr(self, "_uses"):
            raise InputError("Uncertain", "it is made from another", "Give it plain numbers")
        if not (name is None or (isinstance(name, str) and name and not set(name) & set("./*"))):
            raise InputError(
                "Uncertain(name=)", f"it is {brief(name)}", "Give a word, without . / *"
            )
        self.name, self._key = name, name or uuid.uuid4().int  # which a copy or a pickle keeps
        self._drawn_in: set[str] = (
            set()
        )  # the kinds of owner that have sampled it, if it is unnamed
        if families.is_frozen(values) or (isinstance(values, str) and not is_table_file(values)):
            if distribution not in ("beta", values):
                raise InputError("Uncertain(distribution=)", "it is given twice", "Give one")
            values, distribution = None, values  # type: ignore[assignment]
        if not families.is_frozen(distribution) and str(distribution) not in FAMILIES:
            remedy = f"Use {', '.join(FAMILIES)}, or a frozen one such as scipy.stats.gamma(2)"
            cause = f"{brief(distribution)} is no distribution"
            remedy = did_you_mean(str(distribution), FAMILIES, remedy)
            raise InputError("Uncertain(distribution=)", cause, remedy)
        self.source_files = [Path(own) for own in (values, lower, upper) if is_table_file(own)]  # type: ignore[arg-type]
        values, lower, upper = map(_loaded, (values, lower, upper))
        if isinstance(lower, str) and isinstance(upper, str) and hasattr(values, "columns"):
            values, lower, upper = split_by_columns(values, lower, upper)
        self.distribution, self.lower, self.upper = distribution, lower, upper
        self.shapes = () if shapes is None else listed(shapes)
        if shapes is not None and len(self.shapes) != 2:
            raise InputError("Uncertain(shapes=)", "they are not two", "Give a pair")
        has_limits = lower is not None or upper is not None
        if self.shapes and not (has_limits and distribution == "beta"):
            caution("Uncertain(shapes=)", "only a beta with limits has any", "Leave them out")
        is_plain = not (name or numbers or values is None) and distribution in ("beta", "uniform")
        self._has_only_limits = has_limits and is_plain
        self._values, self._numbers = values, numbers
        # A field that draws a table from the seed lays it out and checks it in its own way.
        is_table = has_limits and not (values is None or _is_single(values))
        self.central: Any = values if is_table and self._has_only_limits else self._central()

    _cell_by_cell = staticmethod(cell_by_cell)  # for a `Formula`, which lies below tables

    def __repr__(self) -> str:
        args, keywords = self.given_arguments()  # a model file writes out the defaults
        words = [brief(each) for each in args if each is not None]
        words += [f"{key}={brief(each)}" for key, each in keywords.items() if each is not None]
        return f"{type(self).__name__}({', '.join(words)})"

    def __getstate__(self) -> Any:
        state: Any = super().__getstate__()
        own, slots = state
        return {name: value for name, value in own.items() if name != "_fitted"}, slots

    def _check(self) -> None:
        """Refuse now the limits of a table that was not fitted when it was made."""
        self._central()

    def _central(self) -> Any:
        table = self._fitted.table
        is_given = self._values is not None and self.distribution != "dirichlet"
        return self._values if is_given else table.holding(table.values)

    @cached_property
    def _fitted(self) -> _Fitted:
        has_limits = self.lower is not None or self.upper is not None
        if has_limits and self.distribution not in FAMILIES[:5]:
            cause = "its distribution is not fitted to limits"
            raise InputError("Uncertain(lower=, upper=)", cause, "Leave them out")
        if self.distribution == "dirichlet":
            return self._of_shares()
        return self._of_limits() if has_limits else self._of_parameters()

    def _of_parameters(self) -> _Fitted:
        numbers, own, middle = dict(self._numbers), self.distribution, self._values
        if middle is not None and not _is_single(middle):
            raise InputError("Uncertain(values=)", "it is no number", "Give a table its limits")
        if isinstance(own, str):
            if middle is not None:
                if "mean" in numbers or as_duration(middle) is not None:
                    remedy = "Give the mean once, as a number; for a time, days(Uncertain(...))"
                    raise InputError("Uncertain(values=)", "it is the mean, as a number", remedy)
                numbers["mean"] = middle
            own = families.from_parameters(own, numbers, type(self).__name__)
        elif numbers:
            raise InputError(f"Uncertain({min(numbers)}=)", "SciPy's has its own", "Leave it out")
        frozen: Any = own
        if np.ndim(median := frozen.ppf(0.5)) or not np.isfinite(median):
            cause = "SciPy's is not of one number, or its parameters are not valid"
            raise InputError("Uncertain(distribution=)", cause, "Correct them")
        if middle is None:
            has_mean = hasattr(frozen.dist, "pdf") and np.isfinite(frozen.mean())
            middle = numbers.get(
                "median", numbers.get("mean", frozen.mean() if has_mean else median)
            )
        return _Fitted(flat(middle, "Uncertain(values=)"), frozen, np.ones(1, bool))

    def _of_limits(self) -> _Fitted:
        family, numbers, middle = str(self.distribution), dict(self._numbers), self._values
        is_median = middle is None and family == "lognormal" and "median" in numbers
        middle = numbers.pop("median" if is_median else "mean", None) if middle is None else middle
        if numbers:
            cause = "it has limits too, or no such argument"
            raise InputError(
                f"Uncertain({min(numbers)}=)", cause, "Give limits or parameters, as numbers"
            )
        if middle is None and family == "uniform":
            middle = (
                number(self.lower, "Uncertain(lower=)") + number(self.upper, "Uncertain(upper=)")
            ) / 2
        others = {"lower": self.lower, "upper": self.upper}
        if self.shapes and family == "beta":
            others |= dict(zip(("shapes[0]", "shapes[1]"), self.shapes, strict=True))
        table, (lower, upper, *shapes) = with_limits(middle, others)
        mean = table.values

        def refuse(wrong: Any, cause: str, remedy: str) -> None:
            if wrong.any():
                raise InputError(table.place("Uncertain", wrong.argmax()), cause, remedy)

        is_gap = np.isnan(mean) & bool(table.labels)
        is_within = (lower <= mean) & (mean <= upper) & np.isfinite(upper - lower)
        cause = "its limits do not lie on either side of it"
        refuse(~(is_within | is_gap), cause, "Give them in the value's own unit")
        varies = (lower < upper) & ~is_gap & ((mean != 0) | (family != "beta"))
        if is_median and lower[0] > 0:
            mean = mean * np.exp((np.log(upper / lower) / families.WIDTH) ** 2 / 2)
        arguments = families.from_limits(family, mean, lower, upper)
        if shapes:
            arguments = tuple(np.where(shapes[0] * shapes[1] > 0, shapes, arguments))
        remedy = "Correct them, or give another `distribution`: 'gamma' or 'lognormal' for "
        remedy += "what is above 0 and may pass 1, 'normal' or 'uniform' for anything"
        refuse(
            varies & np.isnan(arguments[0]), f"no {family} distribution has these limits", remedy
        )
        cells = varies if table.labels else 0
        own = (np.broadcast_to(each, mean.shape)[cells] for each in arguments)
        fitted = _Fitted(table, families.frozen(family, tuple(own)), varies)
        if family != "uniform" and not shapes and varies.any():
            _doubt_fit(fitted, family, np.stack([lower, upper]))
        return fitted

    def _of_shares(self) -> _Fitted:
        numbers, where = self._numbers, "Uncertain 'dirichlet'"
        if set(numbers) != ({"counts"} if self._values is None else {"size"}):
            remedy = "Give counts; or shares as its values, and the `size` of their sample"
            raise InputError(where, f"it has {sorted(numbers)}", remedy)
        table, rows = in_rows(numbers.get("counts", self._values), where)
        counts, sums = table.values, np.bincount(rows, table.values)[rows]
        if (wrong := ~((counts >= 0) & (sums > 0) & np.isfinite(sums))).any():
            remedy = "Give numbers of 0 or more, with one above 0 in each row"
            raise InputError(table.place(where, wrong.argmax()), "it is not valid", remedy)
        if "size" in numbers:
            if (wrong := abs(sums - 1) > 1e-6).any():
                cause = f"its row sums to {sums[wrong][0]:g}"
                raise InputError(table.place(where, wrong.argmax()), cause, "Make it sum to 1")
            counts = counts * positive(numbers["size"], "Uncertain(size=)")
        shares = Flat(table.values / sums, table.labels, table.holding)
        return _Fitted(shares, None, counts > 0, counts, rows)

    def quantile(self, share: float) -> Any:
        """Find a quantile of the distribution. A Dirichlet has none.

        Args:
            share: a probability from 0 to 1, such as 0.975.

        Returns:
            The value below which the parameter lies with that probability, in the same form and
            unit as `central`.

        >>> import jaxsim as js
        >>> js.Uncertain("uniform", lower=2, upper=4).quantile(0.25)
        2.5
        """
        if self.distribution == "dirichlet":
            raise InputError("quantile", "rows of shares have none", "Sample them with batch.run")
        share = number(share, "quantile", 0, 1)
        return self._fitted.table.holding(self._cells_at(np.array([[share]]))[0])

    def density(self, scale: float = 1.0) -> Density | None:
        """Get the distribution in the form that calibration uses as a prior.

        Args:
            scale: a factor that multiplies the values, as to change their unit. By default, 1.

        Returns:
            A `Density`; or None for a table, a discrete distribution or a number that cannot vary.
        """
        table, frozen, varies, *_ = self._fitted
        if table.labels or not varies.all() or not hasattr(frozen.dist, "pdf"):
            return None
        return Density(frozen, self._described(), scale)

    def _described(self) -> str:
        """The same in any process, as the address in a SciPy distribution's repr is not."""
        if isinstance(self.distribution, str):
            return repr(self)
        own: Any = self.distribution
        words = [*map(brief, own.args), *(f"{key}={brief(v)}" for key, v in own.kwds.items())]
        return f"{own.dist.name}({', '.join(words)})"

    @property
    def _uniforms(self) -> int:
        """How many uniform numbers make a draw."""
        return 2 * self._fitted.varies.size if self.distribution == "dirichlet" else 1

    def _cells_at(self, uniforms: Floats) -> Floats:
        """[draws, cells] from [draws, `_uniforms`]."""
        table, frozen, varies, counts, rows = self._fitted
        if frozen is None:
            return np.array(
                [families.dirichlet_rows(counts, rows, u.reshape(2, -1)) for u in uniforms]
            )
        cells = np.repeat(table.values[None], len(uniforms), 0)
        if varies.any():
            cells[:, varies] = frozen.ppf(uniforms)
        return cells

    def _is_like(self, other: Uncertain) -> bool:
        """Whether both have the same cells and distribution."""
        if self is other:
            return True
        if (
            self._fitted.table.names() != other._fitted.table.names()
            or self._uniforms != other._uniforms
        ):
            return False
        shares = np.linspace(0.01, 0.99, 3 * self._uniforms).reshape(3, -1)
        own, others = (
            np.vstack([u._cells_at(shares), u._fitted.table.values]) for u in (self, other)
        )
        return np.allclose(own, others, 1e-12, 0, equal_nan=True)


def _loaded(given: Any) -> Any:
    return read_table(Path(given)).frame if is_table_file(given) else given


def _is_single(values: Any) -> bool:
    return isinstance(values, Real) or as_duration(values) is not None


def _doubt_fit(fitted: _Fitted, family: str, limits: Floats) -> None:
    """Warn where the distribution's own limits are far from these [2, cells]."""
    found, given = fitted.frozen.ppf(np.array(LIMITS)[:, None]), limits[:, fitted.varies]
    misses = abs(found - given).max(0) / (given[1] - given[0])
    if misses.max() > _MISFIT:
        worst = misses.argmax()
        where = fitted.table.place("Uncertain", np.flatnonzero(fitted.varies)[worst])
        cause = "the {} with its mean has the limits {:.3g} and {:.3g}, not {:.3g} and {:.3g}"
        cause = cause.format(family, *found[:, worst], *given[:, worst])
        caution(
            where, cause, "Check them, or choose a `distribution` that is as lopsided as they are"
        )
