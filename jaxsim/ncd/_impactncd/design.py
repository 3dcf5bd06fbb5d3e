"""IMPACTncd's sim_design.yaml."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from jaxsim.io.files import Entry, read_yaml, real_in, truth_in

_REQUIRED: Any = object()


class Section:
    """A mapping whose keys are read whatever their letter case. Those never asked for are passed
    over, as R's own folders and workers are."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self._members: dict[str, Entry] = {}
        for key, member in ({} if _is_absent(entry) else entry.as_mapping()).items():
            if key.lower() in self._members:
                raise member.error("the key was already given", "Keep one")
            self._members[key.lower()] = member

    def _found(self, key: str, default: Any) -> Entry | None:
        member = self._members.get(key.lower())
        if member is not None and not _is_absent(member):
            return member
        if default is _REQUIRED:
            raise (member or self.entry).error(f"'{key}' is not given", "Add it, spelt so")
        return None

    def block(self, key: str) -> Section:
        empty = Entry(self.entry.path, self.entry.line, self.entry.field, "")
        return Section(self._found(key, None) or empty)

    def blocks(self, key: str) -> list[Section]:
        member = self._found(key, _REQUIRED)
        assert member is not None
        return [Section(item) for item in member.as_list()]

    def names(self, key: str) -> list[str]:
        if (member := self._found(key, None)) is None:
            return []
        items = member.value if isinstance(member.value, list) else [member]
        return [item.as_text().lower() for item in items]

    def word(self, key: str, choices: Sequence[str] = (), default: Any = _REQUIRED) -> Any:
        if (member := self._found(key, default)) is None:
            return default
        word = member.as_text().strip().lower().removesuffix(".0")
        if choices and word not in choices:
            raise member.unexpected(f"one of {', '.join(choices)}")
        return word

    def truth(self, key: str, default: Any = _REQUIRED) -> bool:
        if (member := self._found(key, default)) is None:
            return default
        if (value := truth_in(member)) is None:
            raise member.unexpected("yes or no")
        return value

    def number(self, key: str, low: float, high: float, default: Any = _REQUIRED) -> float:
        if (member := self._found(key, default)) is None:
            return default
        value = real_in(member)
        if value is None or not low <= value <= high:
            raise member.unexpected(f"a number from {low:g} to {high:g}")
        return value

    def whole(self, key: str, low: int, high: int) -> int:
        value = self.number(key, low, high)
        if value % 1:
            raise self._members[key.lower()].unexpected("a whole number")
        return int(value)


def _is_absent(entry: Entry) -> bool:
    word = entry.value
    return isinstance(word, str) and (word.lower() in ("", "~", "null") or word.startswith(".na"))


@dataclass(frozen=True)
class DiseaseEntry:
    """One of the design's `diseases`. The types are those of IMPACTncd."""

    entry: Entry
    name: str
    incidence: str
    needs: Literal["any", "all"]
    recurs: bool
    onset_after: list[str]
    diagnosis: float
    weight: float
    mortality: str | None
    cure: int | None
    death_after: list[str]

    @classmethod
    def of(cls, block: Section) -> DiseaseEntry:
        meta = block.block("meta")
        onset, diagnosis, death = map(meta.block, ("incidence", "diagnosis", "mortality"))
        kind = onset.word("type", ("0", "1", "2", "3", "universal"))
        fatal = death.word("type", ("1", "2", "3", "4"), None)
        if (fatal and kind in "01") or (kind == "universal" and fatal not in ("1", "3")):
            remedy = "Give types 0 and 1 no mortality, and Universal mortality of type 1 or 3"
            raise death.entry.error(f"it does not go with incidence of type {kind}", remedy)
        return cls(
            block.entry,
            block.word("name"),
            kind,
            onset.word("aggregation", ("any", "all")) if kind == "1" else "any",
            onset.truth("can_recur") if kind == "1" else onset.truth("can_recur", False),
            onset.names("influenced_by_disease_name") if kind in "03" else [],
            diagnosis.number("probability", 0, 1, 1.0),
            diagnosis.number("mm_wt", 0, 100, 0.0),
            fatal,
            death.whole("cure", 1, 200) if fatal in ("2", "4") else None,
            death.names("influenced_by_disease_name") if fatal in ("3", "4") else [],
        )


class SimDesign:
    """The keys that bear on events."""

    def __init__(self, path: Path) -> None:
        top = Section(read_yaml(path))
        self.people = top.whole("n", 1, 2**29) * top.whole("num_chunks", 1, 10_000)
        self.draws = top.whole("iteration_n", 1, 100_000)
        first, youngest = top.whole("init_year_long", 1000, 3000), top.whole("ageL", 0, 200)
        self.years = first, top.whole("sim_horizon_max", first, first + 1000)
        self.ages = youngest, top.whole("ageH", youngest, 200)
        self.max_lag, self.jumpiness = top.whole("maxlag", 0, 30), top.number("jumpiness", 0, 20)
        self.stochastic, self.paired = top.truth("stochastic"), top.truth("kismet")
        self.risks_on_fatality = top.truth("apply_RR_to_mrtl2")
        self.calibrated = {
            quantity: top.truth(f"calibrate_to_{key}_trends")
            for quantity, key in (("incidence", "incd"), ("fatality", "ftlt"))
        }
        self.distributions = {
            key: top.word(f"{key}_uncertainty_distr", ("beta", "uniform"))
            for key in ("incd", "prvl", "ftlt")
        }
        self.diseases = [DiseaseEntry.of(block) for block in top.blocks("diseases")]
