"""Which parameters matter."""

from __future__ import annotations

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.plot._style import PALETTE, Figure, finished, in_full, key, panels, plain

_INDICES = {"first_order": "alone", "total": "with interactions", "mean_size": "mean size"}


@names_wrong_types
def sensitivity(indices: xr.Dataset) -> Figure:
    """Plot the Sobol or Morris indices of a global sensitivity analysis, with 95% intervals.

    Args:
        indices: what `calibration.sensitivity` returns, by `output` and `parameter`.

    Returns:
        A matplotlib figure with a panel for each output. Each parameter has bars for its
        first-order and total Sobol indices, or one for the mean size of its Morris effects.

    With illustrative numbers in place of an analysis:

    >>> import xarray as xr
    >>> from jaxsim import plot
    >>> total = xr.DataArray([[0.7, 0.4]], {"output": ["deaths"], "parameter": ["R0", "delay"]})
    >>> figure = plot.sensitivity(xr.Dataset({"total": total, "total_error": 0.1 * total}))
    """
    held = getattr(indices, "data_vars", ())
    names = [name for name in _INDICES if name in held and f"{name}_error" in held]
    if not names or set(indices.dims) != {"output", "parameter"}:
        remedy = "Give what calibration.sensitivity returns"
        raise InputError("plot.sensitivity", "these are no indices by output and parameter", remedy)
    rows, is_sobol = np.arange(indices.sizes["parameter"]), "mean_size" not in names
    figure, grid = panels(indices.sizes["output"], max(2.6, 1 + 0.35 * rows.size))
    for axes, output in zip(grid, indices["output"].values, strict=True):
        own, height = indices.sel(output=output), 0.7 / len(names)
        bars = []
        for k, name in enumerate(names):
            y, error = rows + height * (k + 0.5) - 0.35, own[f"{name}_error"].values
            bars.append(axes.barh(y, own[name].values, height, xerr=error, color=PALETTE[k]))
        axes.set_yticks(rows, [plain(label, 24) for label in indices["parameter"].values])
        meaning = "share of its variance" if is_sobol else "mean size of an effect, in its unit"
        axes.set(title=plain(output), xlabel=meaning, ylim=(rows.size - 0.5, -0.5))
        in_full(axes.xaxis)
        if is_sobol and axes is grid[0]:
            key(axes, bars, [_INDICES[name] for name in names])
    return finished(figure, "", f"{'Sobol' if is_sobol else 'Morris'} indices, with 95% intervals.")
