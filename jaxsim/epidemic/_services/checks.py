"""Checks that a service's settings can ever apply to those who get it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import product

from jaxsim.core import InputError, Model
from jaxsim.epidemic._diseases.disease import Disease
from jaxsim.epidemic._diseases.graph_checks import reachable
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._policy import Policy
from jaxsim.kit import Extension
from jaxsim.kit.inputs import caution, did_you_mean
from jaxsim.kit.people import Multiplier, check_factor
from jaxsim.plugins import Globals


def check_effects(
    where: str, model: Model, disease: Disease, effects: Mapping[str, float], states: set[int]
) -> None:
    """For effects, by their full names, that people can have in these states of a disease."""
    prefix = f"{disease.name}."
    scalable = (name for c in model.components_of(Extension) for name in c.engine_needs().scalable)
    known = [name.removeprefix(prefix) for name in scalable if name.startswith(prefix)]
    own = {n.removeprefix(prefix): most for n, most in effects.items() if n.startswith(prefix)}
    for target, factor in own.items():
        at = f"{where}(effects=), '{target}'"
        if target not in known:
            remedy = did_you_mean(target, known, f"Use one of: {', '.join(known)}")
            if target in ("susceptibility", "infectiousness"):
                remedy = f"Add a Transmission of the disease '{disease.name}'"
            raise InputError(at, "the model has nothing of that name to scale", remedy)
        needed = _acts_in(disease, target)
        if factor != 1 and needed and not states & set(needed):
            names = ", ".join(disease._column.labels[state] for state in needed)
            cause = f"it acts only in {names}, where nobody who has it can be"
            raise InputError(at, cause, "Add such a state to `among`, or drop the effect")
        if (share := _largest_share(disease, target) * factor) > 1 + 1e-6:
            cause = f"it takes that branch's share to {share:g}, which is held at 1"
            caution(at, cause, "Give a smaller factor")


def states_after(model: Model, disease: Disease, states: set[int]) -> set[int]:
    """Those that people can come to from these. A user's component may move them to any."""
    if model.may_write(disease.name):
        return set(range(len(disease._column.labels)))
    seeded = (c for c in model.components if getattr(c, "_disease", None) == disease.name)
    starts = [disease._code(state) for c in seeded if (state := getattr(c, "_state", None))]
    imports = [(old, new) for old, _ in disease._targets for new in starts]
    return reachable(states, [*disease._edges, *imports])


def _ways(disease: Disease) -> list[Transition]:
    return [*disease._transitions, *disease._branches]


def _acts_in(disease: Disease, target: str) -> Collection[int]:
    if target == "susceptibility":
        return dict(disease._targets)
    if target.endswith("infectiousness"):
        return disease._infectious
    return [disease._code(t.source) for t in _ways(disease) if target in t._scalable]


def _largest_share(disease: Disease, target: str) -> float:
    """Of the branch of this name, as far as is known before the run; 0 if it is no branch."""
    for transition in _ways(disease):
        if target in (branches := transition._scalable[1:]):
            if (share := transition._shares[branches.index(target)]) is not None:
                return _most(share) or 0.0
            others = [_most(other) for other in transition._given_shares]
            return 0.0 if None in others else 1 - sum(most or 0.0 for most in others)
    return 0.0


def _most(share: Multiplier) -> float | None:
    return None if share.named or len(share.lookups) > 1 else share.largest


def check_during(where: str, model: Model, names: Collection[str], *, at_once: bool) -> None:
    """`at_once` if people seek the service after a fixed time, which no factor but 0 alters."""
    at, policies = f"{where}(during=)", model.components_of(Policy)
    for shared, name in product(model.components_of(Globals), names):
        if name not in (initial := shared.initial_properties()):
            continue
        check_factor(shared.declared_property(name), at, "Give a flag or a number")
        later = [policy._sets[name] for policy in policies if name in policy._sets]
        for value in (initial[name], *later):
            if at_once and value not in (0, 1):
                cause = f"'{name}' is {value:g}, but there is no rate of seeking it to multiply"
                remedy = "Give `after` as a Rate, or use `coverage` for a share of people"
                raise InputError(at, cause, remedy)
