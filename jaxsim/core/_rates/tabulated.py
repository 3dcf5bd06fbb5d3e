"""The table that any field takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Made
from jaxsim.core._files.tables import is_table_file
from jaxsim.core._rates.cells import Cells, Fill, HoldsCells, cells_from, frame_in, tidied
from jaxsim.core._rates.rate import Probability, Rate


class Tabulated(Made, HoldsCells):
    """A table with a stated rule for filling its gaps, for any argument that can vary.

    Its axes are `age`, `duration`, `year`, `date`, `day_of_year` and people columns. A number on
    one of the first three stands for that single year, whereas in a `Rate` or `Lookup` it starts a
    band. A label such as "50-54" stands for its band. If a run needs a cell that the table lacks,
    that is an error unless `fill` covers it.

    Args:
        values: a number; an array, with `axes`; a long or wide DataFrame; a Series or DataArray;
            the path of a CSV, Excel or Parquet file; or a dict {axis: {label: value}}. Where a rate
            is wanted, give a `Rate` or `Probability`. Give another `Tabulated` to add rules to it.
        fill: one rule for every numeric axis, or a dict of rules by axis. "previous" makes each
            entry the start of a band, "nearest" copies the nearest entry, and "linear"
            interpolates. The last two hold the end values beyond both ends. {"sex": "nearest"}
            gives a missing sex the other's values. By default nothing is filled.
        value: the name of the column that holds the values. By default it is the last column, or
            the only one that can hold them.
        columns: the columns to use, so that others are ignored. A dict also renames them. By
            default all are used.
        across: in a wide table, the axis whose labels head the columns. Years, ages, dates and
            sexes are recognised without it.
        out_of: what the values are counted out of, such as 100_000, or 100 for percentages. By
            default, 1.
        axes: for an array, the labels along each of its axes, as keywords in the axes' order.

    An illustrative prevalence by bands of age, and a blood pressure interpolated between two ages:

    >>> import jaxsim as js
    >>> prevalence = js.Tabulated([2, 10], age=["30-59", "60+"], out_of=100)
    >>> pressure = js.Tabulated([120, 140], age=[30, 70], fill="linear")
    """

    def __init__(
        self,
        values: Rate | Probability | Tabulated | Values,
        *,
        fill: Fill = None,
        value: str | None = None,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        across: str | None = None,
        out_of: float | None = None,
        **axes: Values,
    ) -> None:
        if isinstance(values, Made) and not isinstance(values, HoldsCells):
            remedy = "Give a number or a table"
            raise InputError("Tabulated", f"it cannot be {type(values).__name__}(...)", remedy)
        layout: Any = {"value": value, "columns": columns, "across": across}
        cells = cells_from(values, "Tabulated", axes, out_of=out_of, fill=fill, **layout)
        self._cells = cells if isinstance(values, HoldsCells) else replace(cells, exact=True)
        keep_long(self, values, layout)

    @property
    def _table(self) -> Cells:
        return self._cells


def tabulated(cells: Cells) -> Tabulated:
    """Wrap cells as a `Tabulated`, for a package that reads its own format of file.

    Args:
        cells: the table's cells.

    Returns:
        A `Tabulated` that holds them, with their source and period.
    """
    table = object.__new__(Tabulated)
    table._cells = cells
    return table


def keep_long(table: Made, values: Any, layout: Mapping[str, Any]) -> None:
    """Record a file or a wide DataFrame among a table's arguments as the long form that it gave.
    Calibration can then name its cells, and a file is read only once."""
    args, keywords = table.given_arguments()
    is_own = (args[0] if args else keywords.get("values")) is values  # and not a subclass's
    if not (is_own and (is_table_file(values) or hasattr(values, "columns"))):
        return
    is_file = is_table_file(values)
    frame = frame_in(values, layout["columns"], layout["value"]) if is_file else values
    frame, value = tidied(frame, type(table).__name__, **layout)
    if frame is not values:
        others = {n: given for n, given in keywords.items() if n not in (*layout, "values")}
        object.__setattr__(table, "_made", ((frame,), {**others, "value": value}))
