"""What the figures share."""

from __future__ import annotations

from matplotlib.figure import Figure

# Okabe and Ito's, which are told apart with any colour vision.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
COLOURS = PALETTE[:3]


def finished(figure: Figure, title: str, note: str) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title)
    figure.supxlabel(note, fontsize=8, color="0.35")
    return figure
