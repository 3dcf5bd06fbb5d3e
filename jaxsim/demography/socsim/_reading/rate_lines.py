"""The rows under a block's header."""

from __future__ import annotations

from jaxsim.demography._shared.columns import MAX_MONTHS
from jaxsim.demography.socsim._reading.lee_carter_lines import read_year
from jaxsim.demography.socsim._reading.lines import Line
from jaxsim.demography.socsim._reading.settings import RateBlock
from jaxsim.io.files import real

_HEADINGS = ("year", "years", "age")


def is_heading(block: RateBlock | None, line: Line) -> bool:
    """Whether a line only names the columns of the rows that follow, as in a spreadsheet."""
    at_top = block is not None and not block.values
    return at_top and line.words[0].lower() in _HEADINGS and not any(map(real, line.words))


def read_rate(block: RateBlock | None, line: Line) -> list[str]:
    """Add a row to the open block. Returns any warnings."""
    if block is None:
        remedy = "Put it under a header such as `death 1 F single`"
        raise line.error("this rate line is outside any block", remedy)
    kind = block.header.words[0]
    if kind == "lc_k_start_list":
        read_year(block, line)
        return []
    if line.words[3:] and real(line.words[3]) is not None:
        remedy = "Give YEARS MONTHS VALUE, with no row number and no comma inside the value"
        raise line.error("the line has more than three numbers", remedy)
    bound = 12 * line.whole(0, "the years", 0, 200) + line.whole(1, "the months", 0, MAX_MONTHS)
    if kind.startswith("lc_"):
        value = line.real(2, "the value", -1e6, 1e6)
    elif kind == "birth":
        value = line.real(2, "the rate", 0)
    else:
        value = line.real(2, "the probability", 0, 1)
    if bound > MAX_MONTHS:
        raise line.error(f"the band ends at {bound} months", f"End it by {MAX_MONTHS} months")
    if block.bounds and bound < block.bounds[-1]:
        cause = f"the band ends at {bound} months, before the one above ({block.bounds[-1]})"
        raise line.error(cause, "List bands in rising order, each block under its own header")
    repeats = block.bounds[-1:] == [bound]
    block.bounds.append(bound)
    block.values.append(value)
    if bound != 12 * (real(line.words[0]) or 0) + (real(line.words[1]) or 0):
        return [f"decimals are dropped from the bound, which is {bound} months"]
    return ["the band ends where the one above does, so its value is unused"] if repeats else []
