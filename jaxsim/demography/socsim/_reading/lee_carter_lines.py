"""The grammar of Lee-Carter mortality."""

from __future__ import annotations

from jaxsim.demography.socsim._reading.lines import Line
from jaxsim.demography.socsim._reading.settings import SEXES, LeeCarter, RateBlock, Segment

_WALK = ("lc_k_val", "lc_k_mean", "lc_k_std_dev")
_TABLES = ("lc_ax", "lc_bx", "lc_k_start_list")
KEYWORDS = ("lc_init", *_WALK, *_TABLES, "lc_epsilon", "fix_epsilon", "random_epsilon")
_MAX_EPSILONS = 200
_HUGE = 1e6


def read_directive(segment: Segment, line: Line) -> RateBlock | None:
    """Note one line in the segment. Returns the block that it opens, if any."""
    keyword = line.words[0]
    if keyword in ("fix_epsilon", "random_epsilon"):
        _start_of_epsilons(segment, line)
        return None
    who = line.group(1), line.choice(2, "the sex", SEXES)
    if keyword == "lc_epsilon":
        index = line.whole(3, "the table's number", 0, _MAX_EPSILONS - 1)
        block = segment.epsilons[(*who, index)] = RateBlock(line)
        return block
    if keyword == "lc_init":
        own = segment.lee_carter.setdefault(who, LeeCarter(line))
        own.first_year = line.whole(3, "the first year") if line.words[3:] else own.first_year
        return None
    if who not in segment.lee_carter:
        remedy = f"Put `lc_init {line.words[1]} {line.words[2]}` above it, in this segment"
        raise line.error("this group and sex have no lc_init", remedy)
    own = segment.lee_carter[who]
    if keyword in _WALK:
        own.walk[keyword] = line.real(3, keyword, 0 if keyword == "lc_k_std_dev" else -_HUGE, _HUGE)
        return None
    block = own.tables[keyword] = RateBlock(line)
    return block


def _start_of_epsilons(segment: Segment, line: Line) -> None:
    start = line.whole(2, "the starting month") if line.words[0] == "fix_epsilon" else None
    earlier = segment.epsilon_start
    if start is None and not line.whole(1, "random_epsilon", 0, 1):
        segment.epsilon_start = None if earlier and earlier[0] is None else earlier
    elif earlier and earlier[1].words[0] != line.words[0]:
        raise line.error("fix_epsilon and random_epsilon are both set", "Keep one")
    else:
        segment.epsilon_start = start, line


def read_year(block: RateBlock, line: Line) -> None:
    """A row of `lc_k_start_list`."""
    line.count_words("YEAR K")
    year = line.whole(0, "the year")
    if block.bounds and year != block.bounds[-1] + 1:
        raise line.error(f"{year} follows {block.bounds[-1]}", "List every year, in order")
    block.values.append(line.real(1, "k", -_HUGE, _HUGE))
    block.bounds.append(year)


def check_complete(segment: Segment) -> None:
    """Refuse a segment whose Lee-Carter lines do not settle its rates."""
    for own in segment.lee_carter.values():
        listed = own.tables.get("lc_k_start_list")
        for keyword in (*_TABLES[:2], *(() if listed else _WALK)):
            if keyword not in own.tables | own.walk:
                raise own.header.error(f"it has no {keyword}", "Add one, in this segment")
        if own.tables["lc_ax"].bounds != own.tables["lc_bx"].bounds:
            cause = "its age bands differ from those of lc_ax"
            raise own.tables["lc_bx"].header.error(cause, "Give both the same bands")
        if listed and own.walk:
            raise listed.header.error(f"{min(own.walk)} is given too", "Keep the list or the walk")
        if listed and own.first_year not in listed.bounds[:-1]:
            cause = "lc_k_start_list needs its first year here, and a later year in the list"
            raise own.header.error(cause, "Write: lc_init GROUP SEX YEAR")
    if segment.epsilon_start:
        tables, line = segment.epsilons, segment.epsilon_start[1]
        if not (tables and segment.lee_carter):
            raise line.error("the segment has no lc_epsilon or no lc_init", "Add it, or drop this")
        for group, sex, _ in tables:
            for index in range(max(key[2] for key in tables) + 1):
                if (group, sex, index) not in tables:
                    cause = f"`lc_epsilon {group} {SEXES[sex]} {index}` is missing"
                    raise line.error(cause, "Number the tables from 0, with no gap")
