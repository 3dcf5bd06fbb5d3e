"""A validation as one HTML page."""

from __future__ import annotations

import base64
import html
import io
from typing import TYPE_CHECKING

import pandas as pd

from calibration._outcomes.panels import Check
from jaxsim.core import __version__
from jaxsim.plot import predictions

if TYPE_CHECKING:
    from calibration._outcomes.validation import Validation

_ROWS = 2000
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
    source, level = validation._source, validation._percent
    parts = [_tag("h1", title), _tag("p", note, "note")]
    parts += [_table(validation.summary()), _tag("p", _LEGEND)]
    notes = list(source.notes) if source else []
    if validation.failed:
        notes.append(f"{validation.failed} runs failed here, and were left out.")
    if notes:
        parts += [_tag("h2", "Warnings"), "<ul>", *(_tag("li", each) for each in notes), "</ul>"]
    if source is not None:
        parts += [_tag("h2", f"Parameters, by {source.method}"), _table(source.summary())]
        parts.append(_tag("p", source._LOW_AND_HIGH))
    for check in sorted(validation._checks, key=lambda check: not check.held_out):
        scatter = f", with {check.scatter} scatter" if check.scatter else ""
        caption = f"Observations, the mean prediction and its {level} band{scatter}."
        parts += [_tag("h2", check.heading), _tag("p", caption)]
        parts += [_image(check), "<details><summary>Rows</summary>"]
        parts += [_table(validation.rows(check.name)), "</details>"]
    head = f'<meta charset="utf-8"><meta name="generator" content="jaxsim {__version__}">'
    head += f"{_tag('title', title)}<style>{_STYLE}</style>"
    opening = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>'
    return "\n".join([opening, *parts, "</body></html>\n"])


def _tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{html.escape(text)}</{name}>"


def _table(frame: pd.DataFrame) -> str:
    shown = frame.reset_index() if frame.index.name else frame
    digits = "{:.4g}".format
    return shown.to_html(index=False, border=0, max_rows=_ROWS, na_rep="", float_format=digits)


def _image(check: Check) -> str:
    data, figure = io.BytesIO(), predictions(list(check.panels()))
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="{html.escape(check.heading)}" src="{source}">'
