"""What the figures share."""

from __future__ import annotations

from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73")  # told apart with any colour vision


def finished(figure: Figure, title: str, note: str) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title)
    figure.supxlabel(note, fontsize=8, color="0.35")
    return figure
