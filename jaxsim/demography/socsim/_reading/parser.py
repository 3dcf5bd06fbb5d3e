"""The grammar of .sup and rate files."""

from __future__ import annotations

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from jaxsim.core import InputError
from jaxsim.demography._shared.columns import FEMALE, STATUSES
from jaxsim.demography.socsim._reading import lee_carter_lines
from jaxsim.demography.socsim._reading.lines import Line, Refusal, lines_of
from jaxsim.demography.socsim._reading.paths import Root
from jaxsim.demography.socsim._reading.rate_lines import is_heading, read_rate
from jaxsim.demography.socsim._reading.settings import (
    MAX_DURATION,
    MAX_PARITY,
    READERS,
    SEXES,
    SWITCHES,
    Cell,
    RateBlock,
    Segment,
    Supervision,
)
from jaxsim.io.files import real, shown
from jaxsim.kit.inputs import did_you_mean

MAX_DEPTH = 32
MAX_INCLUDES = 20_000
MAX_LINES = 2_000_000

_WITHOUT_EFFECT = ("hettrans", *(f"parameter{n}" for n in range(11)))
_FIRST_ONLY = ("input_file", "read_xtra", "size_of_xtra")
_BLOCKS = ("birth", "death", "marriage", "divorce", "transit", "cohab_prob")
# These take any words, or have their effect without one, so a title could pass for them.
_FREE_FORM = ("run", "include", "execute", "end", "done")
_COMMAND_HOURS = 6


def parse(path: Path, *, allow_execute: bool | None, root: Path | None = None) -> Supervision:
    """Read a .sup file as far as its last segment. With None, `execute` lines are passed over."""
    return _Parser(path, allow_execute, root).read()


class _Parser:
    def __init__(self, path: Path, allow_execute: bool | None, root: Path | None) -> None:
        warnings: list[str] = []
        self.found = Supervision(path, Root(path, root, warnings), warnings)
        self.allow_execute = allow_execute
        self.files: list[tuple[Path, Iterator[Line]]] = [(path, lines_of(path))]
        self.segment, self.has_content = Segment(), False
        self.block: RateBlock | None = None
        self.includes = 0
        self.actions: dict[str, Callable[[Line], object]] = {
            **dict.fromkeys((*READERS, "sex_ratio"), self._set),
            **dict.fromkeys(_BLOCKS, self._open_block),
            **dict.fromkeys(("agedif_marriage_mean", "agedif_marriage_sd"), self._age_gap),
            **dict.fromkeys(SWITCHES, self._switch),
            **dict.fromkeys(("birthtarget", "transittarget"), self._target),
            **dict.fromkeys(lee_carter_lines.KEYWORDS, self._lee_carter),
            **dict.fromkeys(_WITHOUT_EFFECT, self._without_effect),
            **dict.fromkeys(("end", "done"), lambda line: None),
            "duration": self._duration,
            "factor": self._factor,
            "duration_specific": self._duration_specific,
            "include": self._include,
            "execute": self._execute,
            "run": self._run,
        }
        self.keywords = {keyword.lower(): keyword for keyword in self.actions}

    def read(self) -> Supervision:
        last = None
        for count, last in enumerate(self._lines()):
            if count >= MAX_LINES:
                cause = f"the files hold more than {MAX_LINES:,} lines, counting each include"
                raise last.error(cause, "Split the run into several")
            if self._complete():
                self._warn(last, "this line and all after it are past the last of the `segments`")
                return self.found
            self._read_line(last)
        if self.has_content and last is not None:
            self._run(last)
        if not self._complete():
            wanted, have = self.segment.settings.segments, len(self.found.segments)
            if not wanted:
                raise InputError(self.found.path, "it has no `segments` line", "Add `segments 1`")
            cause = f"segments is {wanted}, but the file describes {have}"
            remedy = "End each segment with `run`, or lower the number"
            raise self.segment.set_by["segments"].error(cause, remedy)
        return self.found

    def _lines(self) -> Iterator[Line]:
        while self.files:
            line = next(self.files[-1][1], None)
            if line is None:
                self.files.pop()
            elif not (self._complete() and line.words[0].lower() in ("end", "done")):
                yield line

    def _complete(self) -> bool:
        return 0 < self.segment.settings.segments <= len(self.found.segments)

    def _warn(self, line: Line, text: str) -> None:
        self.found.warnings.append(f"{line.place}: {text}")

    def _read_line(self, line: Line) -> None:
        try:
            if line.words[0][:1] in tuple("0123456789.-"):
                for text in read_rate(self.block, line):
                    self._warn(line, text)
            elif not is_heading(self.block, line):
                self._directive(line)
        except InputError as error:
            # SOCSIM never reads a first line, so users' files have titles there.
            is_rate = all(real(word) is not None for word in line.words[:2]) and line.words[2:]
            matters = isinstance(error, Refusal) or line.words[0] == "run" or is_rate
            if line.number > 1 or matters:
                raise InputError(error.where, error.cause, error.remedy) from None
            self._warn(line, f"the first line is taken for a title and skipped ({error.cause})")

    def _directive(self, line: Line) -> None:
        word = line.words[0]
        keyword = self.keywords.get(word.lower())
        wordy = len(line.words) > (2 if keyword == "include" else 1)
        is_title = line.number == 1 and wordy and keyword in _FREE_FORM and word != keyword
        if keyword is None or is_title:
            remedy = did_you_mean(word, self.actions, "Correct it, or start a comment with *")
            raise line.error(f"{shown(word)} is not a keyword", remedy)
        before = self.block
        self.actions[keyword](replace(line, words=(keyword, *line.words[1:])))
        self._close(before)
        self.has_content = keyword != "run" and (self.has_content or keyword not in ("end", "done"))

    def _close(self, block: RateBlock | None) -> None:
        if block is not None and not block.values:
            remedy = "Put YEARS MONTHS VALUE lines straight after it, or remove it"
            raise Refusal(block.header.place, "the block has no rates", remedy)
        if self.block is block:
            self.block = None

    def _cell(self, line: Line, first: int, kind: str) -> Cell:
        group, sex = line.group(first), line.choice(first + 1, "the sex", SEXES)
        if kind == "cohab_prob":
            return kind, group, sex, 0, 0
        status = line.choice(first + 2, "the status", STATUSES)
        return kind, group, sex, status, line.group(first + 3) if kind == "transit" else 0

    def _open_block(self, line: Line) -> None:
        cell = self._cell(line, 1, line.words[0])
        if cell[0] == "birth":
            line.count_words("birth GROUP F STATUS PARITY")
            if cell[2] != FEMALE:
                raise line.error("birth rates are for women", "Write F as the sex")
            cell = (*cell[:4], line.whole(4, "the parity", 0, MAX_PARITY))
        if cell in self.segment.blocks:
            earlier = self.segment.blocks[cell].header
            self._warn(line, f"this block replaces that at {earlier.place}")
        self.block = self.segment.blocks[cell] = RateBlock(line)

    def _lee_carter(self, line: Line) -> None:
        self.block = lee_carter_lines.read_directive(self.segment, line)

    def _switch(self, line: Line) -> None:
        if line.whole(1, line.words[0], 0, 1):
            self.segment.switches.add(line.words[0])
        else:
            self.segment.switches.discard(line.words[0])

    def _target(self, line: Line) -> None:
        moves = line.words[0] == "transittarget"
        key = line.group(1), line.group(2) if moves else 0
        last = 3 if moves else 2  # the place of the target among the words
        if line.words[last + 1 :] and real(line.words[last + 1]) is not None:
            form = "transittarget GROUP DEST N" if moves else "birthtarget GROUP N"
            raise line.error("the line has a number too many", f"Write: {form}")
        self.segment.targets[key] = line.whole(last, "the target", 0, 1e9), line
        if not self.segment.targets[key][0]:
            del self.segment.targets[key]
            self._warn(line, "a target of 0 is no target, as in rsocsim")
        elif (number := self.segment.targets[key][0]) != real(line.words[last]):
            self._warn(line, f"decimals are dropped, so the target is {number}")

    def _factor(self, line: Line) -> None:
        kind = _BLOCKS[line.choice(1, "the event", _BLOCKS[:5])]
        if kind == "transit":
            cause = "`factor transit` is not supported"
            raise Refusal(line.place, cause, "Scale the rates instead")
        if kind == "birth":
            cell = (kind, line.group(2), FEMALE, line.choice(3, "the status", STATUSES), 0)
        else:
            cell = self._cell(line, 2, kind)
        self.segment.factors[cell] = line.real(4 if kind == "birth" else 5, "the factor", 0)
        self.segment.named_at["factor", *cell] = line.place

    def _duration_specific(self, line: Line) -> None:
        kinds = ("marriage", "transit", "divorce")  # divorce is by duration in any case
        cell = self._cell(line, 2, kinds[line.choice(1, "the event", kinds)])
        self.segment.by_duration.add(cell)
        self.segment.named_at["duration_specific", *cell] = line.place

    def _set(self, line: Line) -> None:
        name = "proportion_male" if line.words[0] == "sex_ratio" else line.words[0]
        value, settings = READERS[name](line), self.segment.settings
        if isinstance(value, int) and value != real(line.words[1]):
            self._warn(line, f"decimals are dropped, so {name} is {value}")
        if name in _FIRST_ONLY and self.found.segments and value != getattr(settings, name):
            self._warn(line, f"{name} has no effect after the first segment")
        self.segment.settings = replace(settings, **{name: value})
        self.segment.set_by[name] = line

    def _duration(self, line: Line) -> None:
        self.segment.duration = line.whole(1, "the duration", 0, MAX_DURATION)
        if self.segment.duration != real(line.words[1]):
            self._warn(line, f"decimals are dropped, so the duration is {self.segment.duration}")

    def _age_gap(self, line: Line) -> None:
        line.count_words(f"{line.words[0]} GROUP YEARS")
        what = line.words[0].removeprefix("agedif_marriage_")
        key = (what, line.group(1))
        value = line.real(2, line.words[0], -200 if what == "mean" else 0, 200)
        if self.found.segments:
            self._warn(line, f"{line.words[0]} has no effect after the first segment")
        else:
            self.found.age_gaps[key] = (value, line.place)

    def _without_effect(self, line: Line) -> None:
        if line.real(1, line.words[0]):
            self._warn(line, f"{line.words[0]} has no effect on the run, as in rsocsim")

    def _include(self, line: Line) -> None:
        path = self.found.root.source(line.word(1, "the file name"), line)
        self.includes += 1
        if len(self.files) >= MAX_DEPTH or self.includes > MAX_INCLUDES:
            cause = f"includes nest more than {MAX_DEPTH} deep or number over {MAX_INCLUDES:,}"
            raise Refusal(line.place, cause, "Join some of the files")
        try:
            lines = lines_of(path, line.place)
        except InputError as error:
            raise Refusal(error.where, error.cause, error.remedy) from None
        if any(path.samefile(reading) for reading, _ in self.files):
            chain = " > ".join(file.name for file in [*(file for file, _ in self.files), path])
            raise Refusal(line.place, f"the include is circular ({chain})", "Remove this line")
        if not path.stat().st_size:
            self._warn(line, f"{path.name} is empty")
        self.files.append((path, lines))
        self.found.included.append(path)

    def _execute(self, line: Line) -> None:
        if self.allow_execute is None:
            self.found.root.has_skipped_commands = True
            return self._warn(line, "this command was not run for the check")
        if not self.allow_execute:
            remedy = "If you trust this file, pass --allow-execute (allow_execute=True in Python)"
            raise Refusal(line.place, "`execute` would run a shell command", remedy)
        line.word(1, "the command")
        if any(each.switches & {"write_output", "take_census"} for each in self.found.segments):
            self._warn(line, "this command runs before any month, and so sees no segment's results")
        root, limit = self.found.root, 3600 * _COMMAND_HOURS
        try:
            ended = subprocess.run(root.command(line), shell=True, cwd=root.folder, timeout=limit)
        except subprocess.TimeoutExpired:
            cause = f"the command has not ended after {_COMMAND_HOURS:g} hours"
            raise Refusal(line.place, cause, "Run it yourself, and remove this line") from None
        if status := ended.returncode:
            cause = f"the command ended with status {status}, in the folder {root.folder}"
            raise Refusal(line.place, cause, "Correct it, or give another folder as --root (root=)")

    def _run(self, line: Line) -> None:
        self._close(self.block)
        for name, example in (("segments", "1"), ("input_file", "presim")):
            if name not in self.segment.set_by:
                cause = f"no `{name}` line comes before the first segment ends"
                raise Refusal(line.place, cause, f"Add one, such as `{name} {example}`")
        lee_carter_lines.check_complete(self.segment)
        if not self.segment.duration:
            self._warn(line, "the segment has no duration, so it simulates nothing")
        self.found.segments.append(self.segment)
        self.segment = Segment(self.segment.settings, dict(self.segment.set_by))
