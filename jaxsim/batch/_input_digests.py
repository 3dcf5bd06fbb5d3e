"""What a batch was asked to run, in a form that a later call can be compared with."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

from jaxsim.batch._design import Design
from jaxsim.batch._saved_states import engine
from jaxsim.core import InputError, Model
from jaxsim.core._base.calendar import date_text
from jaxsim.core._run.dates import start_date, start_in_unit
from jaxsim.core._tables.user_tables import as_columns
from jaxsim.io._parameters.fingerprint import digest_of, is_digest
from jaxsim.io._parameters.paths import DATE, arguments_of, places_among
from jaxsim.io._parameters.slots import slot_of

Identity = dict[str, Any]
_SHOWN = 4


def identity_of(design: Design, *, of_run_in: bool = False) -> Identity:
    """The batch's inputs, or only those on which its run-in depends, as short texts.

    Returns:
        given: the arguments, which must agree.
        held: what the components hold, which must agree if the same `engine` made them.
        switched: all but the numbers of the interventions that the baseline has, switched off.
        numbers: the model's, by path, only to say which of them changed.
    """
    first = design.firsts[0]
    given = {
        "people": _table("people", design.people),
        **{f"the {n} table": _table(n, table) for n, table in (design.tables or {}).items()},
        "start": _start(design),
        "the steps between reports": str(first.every),
        "until": "none" if design.until is None else digest_of(design.until),
        "the steps of the run-in": str(design.pause),
        "draws": digest_of(design.draws.values) if design.draws else "none",
        "chunks": str(design.shape[-1]),
    }
    if design.draws and design.draws.is_count:
        given["draws"] = str(design.draws.count)
    if design.seed_per_draw:
        given["seed_per_draw"] = "True"
    if sampled := design.sampled.digested(of_baseline=of_run_in):
        given["the draws of the uncertain numbers"] = digest_of(sampled)
    if not of_run_in:
        seeds = design.seeds
        given["seeds"] = f"{len(seeds)} from {seeds[0]} to {seeds[-1]} ({digest_of(seeds)[:6]})"
        given["scenarios"] = ", ".join(scenario.name for scenario in design.scenarios)
        given["keep"] = ", ".join(design.keep) or "none"
        given |= {f"the measure '{n}'": digest_of(f) for n, f in (design.measures or {}).items()}
    held: dict[str, str] = {}
    numbers: dict[str, str] = {}
    for k, scenario in enumerate(design.scenarios[: 1 if of_run_in else None]):
        owner = f"scenario '{scenario.name}', " if k else ""
        course, models = design.firsts[k], design.given_models(scenario)
        for position, model in enumerate(models, 1):
            prefix = f"{owner}segment {position}, " if len(models) > 1 else owner
            if not k or scenario.model is not None:
                given |= {prefix + name: text for name, text in _of_model(model).items()}
                numbers |= {prefix + name: text for name, text in _numbers(model).items()}
        given |= {f"{owner}{path}": _text(value) for path, value in scenario.changes}
        given[f"{owner}the components added"] = digest_of(scenario.added)
        numbers |= {owner + name: text for name, text in _among(scenario.added).items()}
        if not of_run_in:
            given[f"{owner}the steps"] = str(course.ends[-1])
        for name in (component.name for component in course.models[0].components):
            own = [[c for c in model.components if c.name == name] for model in course.models]
            if all(getattr(c, "_on", True) for some in own for c in some):
                held[f"{owner}component '{name}'"] = digest_of(own, as_held=True)
    if len(first.ends) > 1:
        given["the segments' ends"] = ", ".join(map(str, first.ends[:-1]))
    if callable(design.model):
        given["the model's function"] = digest_of(design.model)
        made = [
            [c for m in own.models for c in m.components if getattr(c, "_on", True)]
            for own in design.furthest
        ]
        held["what the model's function makes"] = digest_of(made, as_held=True)
    added = [(each.name, part) for each in design.scenarios for part in each.added]
    off = [(name, _outline(part)) for name, part in added if hasattr(part, "_behind_switch")]
    facts = {"switched": digest_of(off), "engine": engine()}
    return facts | {"given": given, "held": held, "numbers": numbers}


def _start(design: Design) -> str:
    if (date := start_date(design.start)) is not None:
        return date_text(date)
    return f"{start_in_unit(design.firsts[0].models[0], design.start):.12g}"


def _outline(value: Any) -> Any:
    """What something was made from, without its numbers."""
    if slot_of(value, (), None) is not None:
        return None
    if hasattr(value, "_made"):
        return type(value).__name__, _outline(value._made)
    if isinstance(value, Mapping):
        return {name: _outline(item) for name, item in value.items()}
    return [_outline(item) for item in value] if isinstance(value, list | tuple) else value


def _table(name: str, table: Any) -> str:
    if isinstance(table, Real):
        return str(int(float(table)))
    return digest_of(sorted(as_columns(name, table).items()))


def _text(value: Any) -> str:
    return f"{float(value)!r}" if isinstance(value, Real) else digest_of(value)


def _of_model(model: Model) -> dict[str, str]:
    found = {"the step in days": f"{float(model.step):.12g}", "the unit": model.unit}
    found["the model's settings"] = digest_of([model.whole_steps, model._given])
    parts = model._made[0] if hasattr(model, "_made") else model.components
    for part in parts:
        name = f"component '{getattr(part, 'name', type(part).__name__.lower())}'"
        found[name] = digest_of([found.get(name), part])
    return found


def _numbers(model: Model) -> dict[str, str]:
    return _among(arguments_of(model, "model")["components"]) if hasattr(model, "_made") else {}


def _among(components: Any) -> dict[str, str]:
    found: dict[str, str] = {}
    for place in (place for place in places_among(components) if place.unit != DATE):
        values, unit = place.values, place.unit
        text = f"{values[0]:.12g} {unit}".strip() if values.size == 1 else digest_of(values)
        found[f"{place.path} (again)" if place.path in found else place.path] = text
    return found


def check_same(stored: Identity, now: Identity, where: object, remedy: str) -> None:
    """Refuse to go on from what was made with other inputs."""
    changes = _changes(stored["given"], now["given"])
    if not changes and stored["engine"] == now["engine"]:
        changes = _changes_in_shared(stored["held"], now["held"])
    if changes:
        changes = _changes_in_shared(stored["numbers"], now["numbers"]) + changes
        more = f"; and {len(changes) - _SHOWN} more" if len(changes) > _SHOWN else ""
        cause = f"it was made with other inputs: {'; '.join(changes[:_SHOWN])}{more}"
        raise InputError(where, cause, remedy)


def holds_otherwise(stored: Identity, now: Identity) -> list[str]:
    """The components that another version made otherwise from the same arguments, or whose files
    have changed since: which of the two cannot be told."""
    return [name for name, text in now["held"].items() if stored["held"].get(name, text) != text]


def _changes_in_shared(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    shared = [name for name in new if name in old]
    return _changes({name: old[name] for name in shared}, {name: new[name] for name in shared})


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    def said(name: str) -> str:
        if name not in old or name not in new:
            return f"{name} is {'new' if name in new else 'gone'}"
        if is_digest(old[name]) or is_digest(new[name]):
            return f"{name} has changed"
        return f"{name} was {old[name]} and is now {new[name]}"

    return [said(name) for name in {**old, **new} if old.get(name) != new.get(name)]
