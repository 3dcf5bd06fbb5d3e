"""What all figures share. It loads matplotlib, so import it only where one is drawn."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's, which are told apart with any colour vision.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
COLOURS = PALETTE[:3]
_NOTE_LETTERS = 15  # to the inch


class Figure(matplotlib.figure.Figure):
    """A figure that pyplot does not keep alive, and that can be shown all the same."""

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        self.savefig(data, format="png", dpi=100)
        return data.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            itself: Any = lambda *_, **__: self  # noqa: E731
            pyplot.figure(FigureClass=itself)
        pyplot.show()


def panels(count: int, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    """A grid that is read row by row. `height` is a row's, in inches."""
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    size = (7, height + 0.9) if count == 1 else (4.6 * across, height * down + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def finished(figure: Figure, title: str, note: str) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(title)
    width = int(_NOTE_LETTERS * figure.get_figwidth())
    lines = (textwrap.fill(line, width) for line in note.splitlines())
    figure.supxlabel("\n".join(lines), fontsize=8.5, color="0.3")
    return figure


def plain(text: object, width: int = 44) -> str:
    """Users' text in lines that fit. Matplotlib would read a dollar sign as mathematics."""
    words = f"{text:g}" if isinstance(text, float) else str(text)
    return textwrap.fill(words, width, max_lines=3, placeholder="...").replace("$", r"\$")


def in_full(axis: Axis) -> None:
    """Ticks that are read as they stand, with no offset or power in a corner."""
    if max(map(abs, axis.get_view_interval())) >= 10_000:
        axis.set_major_formatter(lambda value, _: f"{round(value, 6) + 0:,.12g}")
    else:
        axis.set_major_formatter(ScalarFormatter(useOffset=False))


def key(axes: Axes, handles: Sequence[Any], labels: Sequence[Any], title: str = "") -> None:
    """A legend: beside the panel, if it would hide much of it."""
    beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(labels) > 4 else {}
    words = [plain(label, 24) for label in labels]
    style: Any = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
    axes.legend(handles, words, title=plain(title), framealpha=0.7, **style, **beside)
