"""Short descriptions of models and results, as text and as HTML.

They leave detail out, so they must never be a key, as the repr of a `static` attribute is.
"""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence, Sized
from itertools import islice
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxsim.core._base.packages import is_registered
from jaxsim.core._base.pytree import Made
from jaxsim.core._base.units import MONTH, YEAR, Duration

if TYPE_CHECKING:
    from jaxsim.core._model.component import Component
    from jaxsim.core._model.model import Model
    from jaxsim.core._model.output import Output

_WIDTH, _WIDEST_KEY = 100, 28  # characters
_ITEMS, _ARGUMENTS, _DEPTH, _LONGEST = 6, 12, 5, 60
# Keeps Jupyter from reading dollar signs as mathematics.
AS_TEXT = 'class="tex2jax_ignore mathjax_ignore"'
_CELL = 'style="text-align:left;vertical-align:top"'


def summary_text(title: str, rows: Mapping[str, str]) -> str:
    """A heading over two aligned columns."""
    keys = [inert(key) for key in rows]
    width = min(max(map(len, keys), default=0), _WIDEST_KEY)
    lines = [inert(title)]
    for key, value in zip(keys, rows.values(), strict=True):
        wrapped = textwrap.wrap(inert(value), _WIDTH - width - 4, break_on_hyphens=False)
        first, *rest = wrapped or [""]
        lines += [f"  {key:{width}}  {first}".rstrip(), *(" " * (width + 4) + r for r in rest)]
    return "\n".join(lines)


def summary_html(title: str, rows: Mapping[str, str]) -> str:
    """The same as a table. Everything that it is given stays text."""
    cells = "".join(
        f"<tr><th {_CELL}>{html.escape(key)}</th><td {_CELL}>{html.escape(value)}</td></tr>"
        for key, value in rows.items()
    )
    return f"<div {AS_TEXT}><strong>{html.escape(title)}</strong><table>{cells}</table></div>"


class Summarised:
    """The base class of objects that show themselves as a summary, in text and in a notebook.

    A subclass defines `_summary`, which returns a title and a dict of rows.
    """

    __slots__ = ()

    def _summary(self) -> tuple[str, Mapping[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return summary_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary_html(*self._summary())


def inert(text: str) -> str:
    """Make text safe to print, since a terminal would obey its control characters.

    Args:
        text: any text, such as a name from a user's file.

    Returns:
        The text with each unprintable character written as its escape sequence.
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def some(words: Iterable[object], most: int = 12) -> str:
    """List the first few items, for a message.

    Args:
        words: the items.
        most: how many to show, 12 by default.

    Returns:
        Text such as "a, b, c and 4 more".
    """
    every = words if isinstance(words, Sequence | np.ndarray) else list(words)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(str, every[:most])) + more


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, for a message.

    Args:
        count: the number.
        noun: the singular, whose plural is made by adding "s".

    Returns:
        Text such as "1 run" or "2,000 runs".
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(share: float) -> str:
    """Not rounded to a whole number, since 99.9% is not 100%."""
    return f"{100 * share:g}%"


def length(days: float) -> tuple[float, str]:
    """A length of time, in the unit in which it was most likely given."""
    for unit, size in (("year", YEAR), ("month", MONTH)):
        if abs(days) >= size and round(100 * days / size, 9).is_integer():
            return days / size, unit
    return days, "day"


def brief(value: Any, depth: int = _DEPTH) -> str:
    """Much as a user would write it, with large tables and deep nesting cut short."""
    if isinstance(value, jax.core.Tracer):
        return "<traced>"
    if isinstance(value, Duration):
        return "{1}s({0:g})".format(*length(value.days))
    if isinstance(value, Made):
        return call(value, depth)
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    most = _ITEMS if depth > 0 else 0
    if isinstance(value, Mapping):
        pairs = islice(value.items(), most)
        items = [f"{brief(key, 0)}: {brief(item, depth - 1)}" for key, item in pairs]
        return f"{{{_joined(items, value)}}}"
    if isinstance(value, list | tuple):
        items = [brief(item, depth - 1) for item in value[:most]]
        return f"[{_joined(items, value)}]"
    if hasattr(value, "shape"):
        return _array(value)
    text = getattr(value, "__name__", None) or repr(value)
    is_whole = is_registered(type(value)) or len(text) <= _LONGEST
    return text if is_whole else f"{text[: _LONGEST - 3]}..."


def _joined(items: list[str], whole: Sized) -> str:
    rest = [f"... {len(whole):,} in all"] if len(items) < len(whole) else []
    return ", ".join(items + rest)


def _array(value: Any) -> str:
    if hasattr(value, "columns"):
        return f"<{counted(len(value), 'row')} of {some(value.columns)}>"
    if getattr(value, "dims", ()):
        return f"<by {_axes(value.sizes)}>"
    if isinstance(value, np.ndarray | np.generic) and value.size <= _ITEMS:
        return brief(value.tolist())
    if hasattr(value, "item") and not value.shape:
        return brief(value.item())
    return f"<{' x '.join(f'{size:,}' for size in value.shape) or 1} values>"


def _axes(sizes: Mapping[Any, int]) -> str:
    return ", ".join(f"{axis} ({size:,})" for axis, size in sizes.items())


def call(made: Made, depth: int = _DEPTH) -> str:
    """The call that made it. A copy has lost its arguments, and holds only the engine's forms."""
    kind = type(made).__name__
    if not hasattr(made, "_made") or depth <= 0:
        name = getattr(made, "name", None)
        return f"<{kind} {name!r}>" if isinstance(name, str) else f"<{kind}>"
    args, keywords = made._made
    words = [brief(each, depth - 1) for each in args[:_ARGUMENTS]]
    if len(args) > _ARGUMENTS:
        words.append("...")
    words += [f"{key}={brief(each, depth - 1)}" for key, each in keywords.items()]
    return f"{kind}({', '.join(words)})"


def rate_text(kind: str, values: Any, keys: Mapping[str, Any], per: str) -> str:
    """A rate or probability, from its value and its label along each axis in every cell."""
    if isinstance(values, jax.core.Tracer):
        shown = "<traced>"
    elif keys:
        shown = f"<{values.min():.3g} to {values.max():.3g} by {', '.join(keys)}>"
    else:
        shown = brief(values.item())
    return f"{kind}({shown}, per={per!r})"


def output_text(output: Output) -> str:
    units = "" if output.units in ("", "1") else f" [{output.units}]"
    axes = _axes({axis: len(labels) for axis, labels in output.coords.items()})
    return f"{output.description}{units}" + (f", by {axes}" if axes else "")


def component_html(component: Component) -> str:
    rows = {"made as": call(component)} if hasattr(component, "_made") else {}
    name = getattr(component, "name", type(component).__name__.lower())
    about = (type(component).__doc__ or "").strip().partition("\n\n")[0]
    rows |= {"does": " ".join(about.split())} if about else {}
    return summary_html(f"{type(component).__name__} {name!r}", rows)


def model_summary(model: Model) -> tuple[str, dict[str, str]]:
    step = "a traced length"
    if isinstance(model.step, float | np.ndarray | jax.Array) and not isinstance(
        model.step, jax.core.Tracer
    ):
        sizes = np.unique(model.step)  # a stack of models has one each
        count, unit = length(float(sizes[0]))
        units = unit if count == 1 else f"{unit}s"
        step = f"{count:g} {units}" if sizes.size == 1 else "several lengths"
    given = model._made[0] if hasattr(model, "_made") else model.components
    rows = {f"{place}.": call(component) for place, component in enumerate(given[:40], 1)}
    rows |= {"...": f"{len(given):,} components in all"} if len(given) > len(rows) else {}
    if not model._has_no_people:
        rows["columns"] = some((c.name for c in model.layout[0][1] if c.name[0] != "_"), 30)
    rows["outputs"] = some(model.outputs, 30)
    rounded = ", events rounded to them" if model.whole_steps else ""
    return f"Model: steps of {step}{rounded}, dates in {model.unit}s", rows
