"""One model for each segment, all of the same shape so that the step compiles once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxsim.core import Component, InputError, Model, months, years
from jaxsim.demography._fertility import Fertility, InheritedFertility
from jaxsim.demography._mortality import Mortality
from jaxsim.demography._moves.groups import GroupInheritance, Moves
from jaxsim.demography._partners.age_gap_scores import (
    Distribution,
    Either,
    Limits,
    Preference,
    Scoring,
)
from jaxsim.demography._partners.cohabitation import Cohabitation
from jaxsim.demography._partners.fathers import RandomFathers
from jaxsim.demography._partners.unions import Unions
from jaxsim.demography._shared.columns import FEMALE, MARRIED, MAX_MONTHS, STATUSES
from jaxsim.demography._shared.plausibility import vouched_for
from jaxsim.demography.socsim._building.lee_carter import Paths
from jaxsim.demography.socsim._building.rate_filling import KINDS, Filled, by_month, fill
from jaxsim.demography.socsim._building.targets import BirthTargets, TransitTargets, without_targets
from jaxsim.demography.socsim._reading.settings import MAX_PARITY, Segment, Supervision
from jaxsim.demography.socsim._reading.starting_population import Start
from jaxsim.kit.people import SEX
from jaxsim.kit.rates import AGE, DURATION, Axis, Curves, Piecewise
from jaxsim.kit.time import MONTH

_TARGETS = {"birth": BirthTargets, "transit": TransitTargets}
_DEFAULT_GAP = {"mean": 2.0, "sd": 3.0}  # years


def count_groups(supervision: Supervision, in_population: int) -> int:
    """The highest group that anyone is in, has rates for, or can reach."""
    named = [in_population]
    for segment in supervision.segments:
        named += [cell[1] for cell in segment.blocks]
        named += [cell[4] for cell in segment.blocks if cell[0] == "transit"]
        named += [group for group, _ in segment.lee_carter]
        rule = segment.settings.child_inherits_group
        named += [rule] if isinstance(rule, int) else []
    return max(named)


@vouched_for()
def build_models(supervision: Supervision, start: Start, groups: int, paths: Paths) -> list[Model]:
    """A feature that any segment uses is in every model, turned off where it is not wanted."""
    segments = supervision.segments
    every = [segment.settings for segment in segments]
    rates = {}
    for kind in KINDS:
        filled = [fill(segment, kind, groups) for segment in segments]
        _check_targets(segments, filled, kind)
        rates[kind] = _schedules(paths.applied(filled) if kind == "death" else filled, kind, groups)
    polygamy = start.has_polygamy or any(map(_has_polygamy, segments))
    households = any("hhmigration" in segment.switches for segment in segments)
    targets = {kind: _targets(segments, kind) for kind in _TARGETS}
    month = start.first_month
    rankings = {settings.marriage_eval for settings in every}
    distribution = _distribution(supervision, groups) if "distribution" in rankings else None
    market_groups = groups if distribution or any(s.endogamy for s in every) else None
    cohabits = any(cell[0] == "cohab_prob" for segment in segments for cell in segment.blocks)
    queues = max(settings.marriage_queues for settings in every)
    models = []
    for index, segment in enumerate(segments):
        own = segment.settings
        now = {kind: schedules[index] for kind, schedules in rates.items() if schedules}
        components: list[Component] = []
        for kind, rows in targets.items():
            if rows:
                span = range(month, month + segment.duration)
                components.append(_TARGETS[kind](now[kind], rows[index], span))
                now[kind] = without_targets(now[kind], rows[index])
        month += segment.duration
        youngest, limits = years(own.random_father_min_age), _limits(segment)
        scoring: Scoring | None = distribution
        if "preference" in rankings:
            scoring = Preference(months(own.marriage_peak_age), own.marriage_slope_ratio, limits)
            if distribution:
                scoring = Either(scoring, distribution, own.marriage_eval == "distribution")
        unions = Unions(
            now.get("marriage"),
            now.get("divorce"),
            queues=queues,
            scoring=scoring,
            sample_size=own.marriage_sample_size or None,
            min_husband_age=youngest,
            endogamy=own.endogamy,
            groups=market_groups,
            cohabitation=_cohabitation(segment, groups) if cohabits else None,
            polygamy=polygamy,
        )
        if queues == 2:
            unions = unions.replace(two_queues=own.marriage_queues == 2)
        if any(settings.marriage_after_childbirth for settings in every):
            unions = unions.replace(at_childbirth=bool(own.marriage_after_childbirth))
        fertility = Fertility(
            now["birth"],
            male_share=own.proportion_male,
            min_interval=months(own.bint),
            compensate=False,  # done before filling, on the blocks that were written
            fmult=InheritedFertility(own.alpha, own.betaT, applied=bool(own.hetfert)),
        )
        components += [Mortality(now["death"]), fertility, unions]
        if "transit" in now:
            together = "hhmigration" in segment.switches if households else None
            components.append(Moves(now["transit"]).replace(households=together))
        if any(settings.child_inherits_group != "from_mother" for settings in every):
            components.append(GroupInheritance(own.child_inherits_group))
        if any(settings.random_father for settings in every):
            fathers = RandomFathers(
                min_age=youngest, limits=limits, endogamy=own.endogamy, groups=market_groups
            )
            components.append(fathers.replace(enabled=bool(own.random_father)))
        models.append(Model(*components, step=months(1), unit="month", whole_steps=True))
    return models


def _has_polygamy(segment: Segment) -> bool:
    men_search = segment.settings.marriage_queues == 2
    return any(
        (kind, status) == ("marriage", MARRIED) and (men_search or sex == FEMALE) and any(b.values)
        for (kind, _, sex, status, _), b in segment.blocks.items()
    )


def _targets(segments: Sequence[Segment], kind: str) -> list[list[tuple[int, int, int]]]:
    """Each segment's targets, padded to one length; none at all if no segment has any."""
    rows = [
        [(*key, n) for key, (n, _) in s.targets.items() if bool(key[1]) == (kind == "transit")]
        for s in segments
    ]
    most = max(map(len, rows))
    return [own + [(0, 0, 0)] * (most - len(own)) for own in rows if most]


def _check_targets(segments: Sequence[Segment], filled: list[Filled], kind: str) -> None:
    for segment, own in zip(segments, filled, strict=True):
        for (group, to), (_, line) in segment.targets.items():
            if line.words[0] == f"{kind}target":
                cells = np.s_[group - 1 : group, ..., slice(to - 1, to) if to else slice(None)]
                if not (segment.duration and own.at_risk[cells].any()):
                    cause = f"the segment has no duration, or no {kind} rates for this target"
                    raise line.error(cause, "Add them: they say who has the events")


def _people_axes(groups: int) -> list[Axis]:
    return [Axis("group", tuple(range(1, groups + 1))), Axis("sex", SEX.labels)]


def _schedules(filled: list[Filled], kind: str, groups: int) -> list[Piecewise]:
    """One kind's rates in each segment, or none if the event can never happen."""
    if kind not in ("birth", "death") and not any(f.curves.any() for f in filled):
        return []
    # The widest even bands on which every curve is constant.
    changes = np.zeros(MAX_MONTHS, bool)
    for each in filled:
        used = each.curves[np.unique(each.curve)]
        changes |= (used[:, 1:] != used[:, :-1]).any(axis=0)
    bounds = np.append(np.flatnonzero(changes) + 1, 12)
    edges = np.arange(0, bounds.max() + 1, np.gcd.reduce(bounds))
    rows = max(len(f.curves) for f in filled)
    axes = [*_people_axes(groups), Axis("status", STATUSES)]
    if kind == "birth":
        axes.append(Axis("parity", tuple(range(MAX_PARITY + 1)), open_top=True))
    if kind == "transit":
        axes.append(Axis("to", tuple(range(1, groups + 1))))
    clocks = [AGE] if kind in ("birth", "death") else [AGE, DURATION]
    return [
        Piecewise(
            f"{kind} rates",
            axes,
            Curves(edges * MONTH, np.resize(f.curves[:, edges], (rows, edges.size)) / MONTH),
            f.curve,
            np.where(f.by_duration, DURATION, AGE),
            clocks,
            factor=f.factor,
            periods=None if f.periods is None else f.periods * MONTH,
        )
        for f in filled
    ]


def _limits(segment: Segment) -> Limits | None:
    own = segment.settings
    if own.marriage_eval == "distribution":
        return None
    if own.marriage_agedif_min > own.marriage_agedif_max:
        line = segment.set_by.get("marriage_agedif_min") or segment.set_by["marriage_agedif_max"]
        cause = f"marriage_agedif_min is above marriage_agedif_max ({own.marriage_agedif_max})"
        raise line.error(cause, "Correct one of them")
    return months(own.marriage_agedif_min), months(own.marriage_agedif_max)


def _distribution(supervision: Supervision, groups: int) -> Distribution:
    gap, place, by_group = dict(_DEFAULT_GAP), str(supervision.path), []
    for group in range(1, groups + 1):
        for what in gap:
            gap[what], place = supervision.age_gaps.get((what, group), (gap[what], place))
        by_group.append((years(gap["mean"]), years(gap["sd"])))
        try:
            Distribution(*by_group[-1])
        except InputError as error:
            raise InputError(place, error.cause, error.remedy) from None
    return Distribution([mean for mean, _ in by_group], [sd for _, sd in by_group])


def _cohabitation(segment: Segment, groups: int) -> Cohabitation:
    shares = np.full((groups, 2, MAX_MONTHS + 1), np.nan)
    for (kind, group, sex, _, _), block in segment.blocks.items():
        if kind == "cohab_prob":
            inclusive = [bound + 1 for bound in block.bounds]
            shares[group - 1, sex] = by_month(inclusive, block.values, 0.0)
    axes, edges = tuple(_people_axes(groups)), np.arange(MAX_MONTHS + 1) * MONTH
    return Cohabitation._laid_out(axes, edges, shares.reshape(2 * groups, -1))
