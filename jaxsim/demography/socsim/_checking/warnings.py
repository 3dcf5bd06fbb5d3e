"""What a valid .sup file says that its author may not have meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jaxsim.demography._shared.columns import COHABITING, FEMALE, MALE, MARRIED, STATUSES
from jaxsim.demography._shared.plausibility import AGES, MOST_CHILDREN, MOST_IN_A_MONTH, too_deadly
from jaxsim.demography.socsim._building.rate_filling import Filled, by_month
from jaxsim.demography.socsim._reading.settings import Segment, Settings, Supervision
from jaxsim.demography.socsim._reading.starting_population import Start

_PREFERENCE = ("peak_age", "slope_ratio", "agedif_min", "agedif_max")
_SEARCH = ("marriage_eval", "marriage_sample_size", "endogamy")
_YEARLY = "Values are per month: yearly ones may have been given"
_SHORT_TABLE = 85 * 12
_OLDEST_MINIMUM, _WIDEST_GAP = 60, 20  # years


class Harmless(str):
    """A doubt that only a check reports, since the results are as the author would expect."""


@dataclass(frozen=True)
class Scene:
    """A segment with its rates filled in, and whether it can begin with anyone married."""

    segment: Segment
    filled: Mapping[str, Filled]
    has_married: bool

    def at_risk(self, kind: str) -> np.ndarray:
        """[group, sex, status] whether any hazard is above 0."""
        return np.asarray(self.filled[kind].at_risk.any(axis=-1))

    @property
    def searches(self) -> tuple[bool, bool]:
        """Whether men, and whether women, ever look for a partner."""
        own, rates = self.segment.settings, self.at_risk("marriage")[:, :, :COHABITING]
        mothers = bool(own.marriage_after_childbirth and self.at_risk("birth").any())
        men = own.marriage_queues == 2 and rates[:, MALE].any()
        return bool(men), bool(rates[:, FEMALE].any() or mothers)

    @property
    def has_weddings(self) -> bool:
        men, women = self.searches
        return women and (men or self.segment.settings.marriage_queues == 1)

    def idle_settings(self, groups: int) -> dict[str, str]:
        """Why each of some settings would have no effect."""
        own, preference = self.segment.settings, [f"marriage_{name}" for name in _PREFERENCE]
        unmatched = not (self.has_weddings or own.random_father)
        uncounted = "take_census" not in self.segment.switches
        tests = (
            (not own.hetfert, ("alpha", "betaT"), "hetfert is 0"),
            (own.marriage_eval == "distribution", preference, "marriage_eval is distribution"),
            (unmatched, (*preference, *_SEARCH), Harmless("no unions are formed")),
            (groups == 1, ("child_inherits_group",), Harmless("there is one group")),
            (not own.read_xtra, ("size_of_xtra",), Harmless("read_xtra is 0")),
            (uncounted, ("firstyear",), Harmless("take_census is 0")),
        )
        return {name: cause for holds, names, cause in tests if holds for name in names}


def doubts(scene: Scene) -> Iterator[str]:
    """About one segment. Those about a block begin with its place."""
    yield from _births(scene)
    yield from _marriages(scene)
    yield from _deaths(scene)
    yield from _units(scene.segment)
    yield from _idle_lines(scene)
    yield from _odd_settings(scene)


def _births(scene: Scene) -> Iterator[str]:
    fertile, couples = scene.at_risk("birth")[:, FEMALE], scene.has_married or scene.has_weddings
    if not fertile.any():
        yield "Nobody can give birth: there are no birth rates above 0."
    elif not couples and not fertile[:, :MARRIED].any():
        yield "Nobody can give birth: only partnered women have rates, and there are none."
    for group in np.flatnonzero(fertile.any(axis=1) & ~fertile[:, MARRIED] & couples) + 1:
        # In a higher group, a missing parity copies the group below.
        more = ", and under each parity up to 9" if group > 1 else ""
        yield (
            f"Married women of group {group} have no fertility, as they never take single women's "
            f"rates. Give them rates under `birth {group} F married 0`{more}."
        )


def _marriages(scene: Scene) -> Iterator[str]:
    (men, women), own = scene.searches, scene.segment.settings
    if scene.at_risk("marriage")[:, MALE if own.marriage_queues == 2 else FEMALE :, MARRIED].any():
        yield "The married have marriage rates, which means polygamy."
    if not scene.has_weddings:
        cause = "nobody has marriage rates"
        if men or women:
            who = "women" if women else "men"
            cause = f"with two queues both sexes must search, and only {who} do"
        elif scene.at_risk("marriage")[:, MALE].any():
            cause = "with one queue only women search, and only men have marriage rates"
        # Random fathers in place of marriages are a usual way to run rates for all women.
        is_design = own.random_father and cause.startswith("nobody")
        yield (Harmless if is_design else str)(f"No marriages are possible: {cause}.")
    elif own.endogamy and len(scene.filled["marriage"].curve) == 1 and own.endogamy != 1:
        share = own.endogamy if own.endogamy > 0 else 1 + own.endogamy
        yield f"There is one group, so endogamy bars {1 - share:.0%} of pairs from marrying."


def _deaths(scene: Scene) -> Iterator[str]:
    for sex, name in enumerate(("men", "women")):
        if (scene.filled["death"].source[0, sex] < 0).any():
            yield f"Single {name} of group 1 have no death rates, so they live to 200."


def _units(segment: Segment) -> Iterator[str]:
    for (kind, *_), block in segment.blocks.items():
        monthly, place = by_month(block.bounds, block.values, 0.0), block.header.place
        if kind == "birth" and monthly.sum() > MOST_CHILDREN:
            yield f"{place}: the rates add up to {monthly.sum():.0f} births a woman. {_YEARLY}."
        elif kind == "death":
            with np.errstate(divide="ignore"):
                rates = -12 * np.log1p(-by_month(block.bounds, block.values, 1.0)[12 * AGES + 6])
            if block.bounds[-1] < _SHORT_TABLE:
                yield f"{place}: everyone dies at {block.bounds[-1] / 12:g}, where the table ends."
            elif found := too_deadly(rates):
                yield f"{place}: {found}. {_YEARLY}."
        elif np.count_nonzero(monthly > MOST_IN_A_MONTH.get(kind, np.inf)) >= 12:
            yearly = 1 - (1 - monthly.max()) ** 12
            yield f"{place}: the {kind} rate is {yearly:.0%} a year. {_YEARLY}."


def _idle_lines(scene: Scene) -> Iterator[str]:
    segment = scene.segment
    for (kind, group, sex, status, _), block in segment.blocks.items():
        cause = ""
        if kind == "marriage" and sex == MALE and segment.settings.marriage_queues == 1:
            # Rate files have both sexes, to serve either number of queues.
            cause = (str if status == MARRIED else Harmless)("with one queue only women search")
        elif kind == "divorce" and status < MARRIED:
            cause = f"the {STATUSES[status]} have no union to end"
        elif kind == "cohab_prob" and not scene.has_weddings:
            cause = "no unions are formed"
        elif kind == "death" and (group, sex) in segment.lee_carter:
            cause = "Lee-Carter rates take its place"
        if cause and any(block.values):
            yield type(cause)(f"{block.header.place}: the block has no effect, as {cause}.")
    for cell, place in segment.named_at.items():
        word, kind, group, sex, status, _ = cell
        known = group <= len(scene.filled[kind].curve)
        if not (known and scene.filled[kind].source[group - 1, sex, status].max() >= 0):
            yield f"{place}: {word} has no effect, as those people have no {kind} rates."
    if "hhmigration" in segment.switches and not scene.at_risk("transit").any():
        yield "hhmigration has no effect, as nobody has transit rates."
    if segment.epsilons and not segment.epsilon_start:
        yield "lc_epsilon has no effect without fix_epsilon or random_epsilon."


def _odd_settings(scene: Scene) -> Iterator[str]:
    own, lines = scene.segment.settings, scene.segment.set_by
    by_preference = own.marriage_eval == "preference"
    if own.random_father and not (by_preference or own.marriage_after_childbirth):
        yield (
            f"{lines['random_father'].place}: marriage_eval distribution sets no limits on the age "
            "gap, so random fathers are as old as all men are. Under preference the limits hold."
        )
    if not 0.4 <= own.proportion_male <= 0.6:
        found = f"{own.proportion_male:.0%} of newborns are male"
        yield f"{lines['proportion_male'].place}: {found}. It is a share, not boys per girl."
    if own.random_father_min_age > _OLDEST_MINIMUM:
        found = f"no husband or father is under {own.random_father_min_age}"
        yield f"{lines['random_father_min_age'].place}: {found}. It is in years."
    low, peak, high = own.marriage_agedif_min, own.marriage_peak_age, own.marriage_agedif_max
    if by_preference and scene.has_weddings and not low <= peak <= high:
        yield (
            f"marriage_peak_age is {peak:g}, outside marriage_agedif_min and marriage_agedif_max "
            f"({low} to {high}). All three are in months."
        )


def idle_settings(sup: Supervision, idle: list[dict[str, str]]) -> Iterator[str]:
    """Lines that change a setting and make no difference in any segment that they reach.

    Args:
        idle: each segment's `Scene.idle_settings`.
    """
    causes: dict[tuple[str, str], list[str]] = {}
    for segment, own in zip(sup.segments, idle, strict=True):
        for name, line in segment.set_by.items():
            if getattr(segment.settings, name) != getattr(Settings, name):
                causes.setdefault((name, line.place), []).append(own.get(name, ""))
    for (name, place), each in causes.items():
        if all(each):
            yield type(each[0])(f"{place}: {name} has no effect, as {each[0]}.")
    by_distribution = any(s.settings.marriage_eval == "distribution" for s in sup.segments)
    for (what, _), (value, place) in sup.age_gaps.items():
        if not by_distribution:
            yield f"{place}: agedif_marriage_{what} has no effect, as marriage_eval is preference."
        elif abs(value) > _WIDEST_GAP:
            yield f"{place}: agedif_marriage_{what} is {value:g} years, not months."


def about_founders(start: Start, deaths: Filled) -> Iterator[str]:
    """`deaths` are the first segment's."""
    opop = start.opop
    alive = opop["dod"] == 0
    if np.unique(opop["fem"][alive]).size < 2:
        yield "The starting population does not have living people of both sexes."
    cell = opop["group"] - 1, opop["fem"], np.maximum(opop["mstat"] - 1, 0), 0
    age = np.minimum(start.first_month - opop["dob"], deaths.curves.shape[1] - 1)
    if doomed := np.count_nonzero(alive & np.isinf(deaths.curves[deaths.curve[cell], age])):
        yield f"{doomed:,} of the starting population are past their life table, and die at once."
