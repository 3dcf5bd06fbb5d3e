"""A validation as one HTML page."""

from __future__ import annotations

import base64
import html
import io
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from calibration._labels import band
from calibration._spans import as_dates
from jaxsim.core._version import VERSION
from jaxsim.plot._style import PALETTE

if TYPE_CHECKING:
    from calibration._validation import Check, Validation

_PANELS, _ROWS, _TICKS = 12, 2000, 30
_ALONG = ("date", "time", "year", "duration", "age")
_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:62em;margin:2em auto;padding:0 1em}"
    "table{border-collapse:collapse}td,th{padding:.2em .7em;text-align:right;"
    "border-bottom:1px solid #ddd}img{max-width:100%}.note{white-space:pre-wrap}"
)
_LEGEND = (
    "inside: the share of observations within the band. relative_width, bias and error (the mean "
    "absolute one) are shares of the mean observation. A fit's band leaves out the uncertainty of "
    "its parameters, and a model without chance or a likelihood has none."
)


def page(validation: Validation, title: str, note: str) -> str:
    source, level = validation._source, f"{validation.level:.0%}"
    parts = [
        _tag("h1", title),
        _tag("p", note, "note"),
        _table(validation.summary()),
        _tag("p", _LEGEND),
    ]
    notes = [
        *(source.notes if source else ()),
        *[f"{validation.failed} runs failed here, and were left out."] * bool(validation.failed),
    ]
    if notes:
        parts += [_tag("h2", "Warnings"), "<ul>", *(_tag("li", each) for each in notes), "</ul>"]
    if source is not None:
        parts += [_tag("h2", f"Parameters, by {source.method}"), _table(source.summary())]
    for check in sorted(validation._checks, key=lambda check: not check.held_out):
        heading = f"{check.name} ({'held out' if check.held_out else 'fitted'})"
        scatter = f", with {check.scatter} scatter" * bool(check.scatter)
        parts += [
            _tag("h2", heading),
            _tag("p", f"Observations, the mean prediction and its {level} band{scatter}."),
        ]
        parts += [_image(check, heading), "<details><summary>Rows</summary>"]
        parts += [_table(validation.rows(check.name)), "</details>"]
    head = f'<meta charset="utf-8"><meta name="generator" content="jaxsim {VERSION}">'
    head += f"{_tag('title', title)}<style>{_STYLE}</style>"
    opening = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>'
    return "\n".join([opening, *parts, "</body></html>\n"])


def _tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{html.escape(text)}</{name}>"


def _table(frame: pd.DataFrame) -> str:
    shown = frame.reset_index() if frame.index.name else frame
    return shown.to_html(
        index=False, border=0, max_rows=_ROWS, na_rep="", float_format="{:.4g}".format
    )


def _image(check: Check, description: str) -> str:
    with matplotlib.rc_context({"text.parse_math": False}):
        data = io.BytesIO()
        _figure(check).savefig(data, format="png", dpi=110, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="{html.escape(description)}" src="{source}">'


def _figure(check: Check) -> Figure:
    labels = check.labels if check.labels.shape[1] else pd.DataFrame({"": [check.name]})
    varied = [column for column in labels if labels[column].nunique() > 1] or list(labels)
    along = min(varied, key=lambda c: (*_ALONG, str(c).lower()).index(str(c).lower()))
    others = [column for column in varied if column != along]
    groups = list(labels.groupby(others, sort=False)) if others else [((), labels)]
    if len(groups) > _PANELS:
        return _against(check)
    across = min(len(groups), 3)
    down = -(-len(groups) // across)
    figure = Figure(figsize=(9, 3.4 if down == 1 else 2.4 * down), layout="constrained")
    for k, (key, own) in enumerate(groups, 1):
        axes = figure.add_subplot(down, across, k)
        _panel(axes, own[along], check.rows.loc[own.index])
        axes.set(xlabel=along, ylabel=check.name if (k - 1) % across == 0 else "")
        axes.set_title(", ".join(f"{c} {v}" for c, v in zip(others, key, strict=True)), fontsize=10)
    figure.axes[0].legend(frameon=False)
    return figure


def _positions(labels: pd.Series[Any]) -> Any:
    """Where labels lie on a scale, or None if they are only names."""
    starts = labels.map(lambda label: (band(label) or [None])[0])
    for found in (as_dates(labels), pd.to_numeric(labels, errors="coerce"), starts):
        if found.notna().all():
            return found.to_numpy()
    return None


def _panel(axes: Axes, labels: pd.Series[Any], rows: pd.DataFrame) -> None:
    x = _positions(labels) if len(rows) > 1 else None
    if x is None:
        x = np.arange(len(rows))
        axes.vlines(x, rows["low"], rows["high"], color=PALETTE[0], alpha=0.3, lw=8)
        axes.plot(x, rows["mean"], "_", color=PALETTE[0], ms=12, label="model")
        some = slice(None, None, 1 + len(x) // _TICKS)
        axes.set_xticks(
            x[some],
            labels.astype(str)[some],
            rotation=45 * (len(x) > 4),
            ha="right" if len(x) > 4 else "center",
        )
    else:
        x, rows = np.sort(x), rows.iloc[np.argsort(x)]
        axes.fill_between(x, rows["low"], rows["high"], color=PALETTE[0], alpha=0.25, lw=0)
        axes.plot(x, rows["mean"], color=PALETTE[0], label="model")
        if x.dtype.kind == "M":
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator := AutoDateLocator()))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
        elif (x % 1 == 0).all():
            axes.locator_params("x", integer=True, nbins=6)
    axes.plot(x, rows["observed"], "o", color="black", ms=3.5, label="observed")
    axes.spines[["top", "right"]].set_visible(False)


def _against(check: Check) -> Figure:
    figure, rows = Figure(figsize=(5, 4.6), layout="constrained"), check.rows
    axes = figure.add_subplot(xlabel=f"observed {check.name}", ylabel="model")
    axes.vlines(rows["observed"], rows["low"], rows["high"], color=PALETTE[0], alpha=0.25)
    axes.plot(rows["observed"], rows["mean"], "o", color=PALETTE[0], ms=2.5)
    axes.axline((rows["observed"].mean(),) * 2, slope=1, color="black", lw=1)
    axes.spines[["top", "right"]].set_visible(False)
    return figure
