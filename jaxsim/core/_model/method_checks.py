"""Checks on a component's methods and declarations, when a model is assembled."""

from __future__ import annotations

import difflib
import dis
import inspect
from collections.abc import Container, Iterator, Mapping, Sequence
from types import CodeType, FunctionType
from typing import TYPE_CHECKING

import jax

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.packages import is_registered
from jaxsim.core._hook_checks.authorship import instructions_in, place_of, users_function
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.output import Output
from jaxsim.core._model.risk import Risk

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model

_ACTING = ("prepare", "init", "begin", "step", "enter", "review", "report", "risks", "handlers")
_HOOKS = (*_ACTING, "columns", "reads", "tables", "state", "causes", "outputs", "check")
_FURTHER = [name for name in vars(Extension) if name[0] != "_"]
_SHORTENED = {"needs": "engine_needs", "bind": "bind_to", "track": "track_change"}
# Starsim's hooks, with ours that does the same.
_STARSIM = dict.fromkeys(["step_state", "start_step", "finish_step", "step_die"], "step")
_STARSIM |= {"init_pre": "init", "init_post": "init", "init_results": "outputs"}
_STARSIM |= dict.fromkeys(["update_results", "finalize_results"], "report")
# Names that other frameworks call, and that a user's own code might call too.
_USUAL = dict.fromkeys(["update", "apply", "run", "tick", "on_step", "on_time_step"], "step")
_USUAL |= dict.fromkeys(["initialize", "initialise", "setup", "start"], "init")
_DECLARATIONS = {"columns": Column, "risks": Risk, "outputs": Output}


def check_methods(components: Sequence[Component]) -> None:
    """Refuse a method that would never be called as a hook, or that returns the wrong thing."""
    methods = [_users_methods(component) for component in components]
    called = {name for own in methods for f in own.values() for name in names_in(f.__code__)}
    for component, own in zip(components, methods, strict=True):
        for hook in (*_ACTING, "state", *_DECLARATIONS):
            if not callable(getattr(component, hook)):
                cause = f"`{hook}` is one of its hooks, and has been set to a value"
                remedy = f"Make it a method, as in def {hook}(self, ...), or rename the attribute"
                raise InputError(f"component '{component.name}'", cause, remedy)
        for name in sorted(own.keys() - called):
            _check_name(component, name, own)
        # An extension may know its outputs only once it has been bound.
        if not isinstance(component, Extension):
            for name in own.keys() & _DECLARATIONS.keys():
                _check_declared(component, name, own[name])


def _users_methods(component: Component) -> dict[str, FunctionType]:
    members = {n: v for base in type(component).__mro__[::-1] for n, v in vars(base).items()}
    return {n: v for n, v in members.items() if isinstance(v, FunctionType) and users_function(v)}


def names_in(code: CodeType) -> Iterator[str]:
    """The attributes, globals and texts that some code mentions."""
    named = (step for step in instructions_in(code) if step.opcode in (*dis.hasname, *dis.hasconst))
    return (step.argval for step in named if isinstance(step.argval, str))


def _check_name(component: Component, name: str, own: Mapping[str, FunctionType]) -> None:
    ours = [base for base in type(component).__mro__ if is_registered(base)]
    if name[0] == "_" or any(hasattr(base, name) for base in ours):
        return
    where, cause = place_of(own[name].__code__), f"nothing calls `{name}`, as it is no hook"
    if name in _FURTHER:
        return caution(where, f"{cause} of a plain Component", "Derive from kit.Extension")
    meant = None
    if len(inspect.signature(own[name]).parameters) <= 2:
        meant = (_STARSIM | _USUAL).get(name) or _nearest(name, _HOOKS, own)
    if meant is None and isinstance(component, Extension):
        meant = _SHORTENED.get(name) or _nearest(name, _FURTHER, own)
    if meant is None:
        return
    remedy = f"Name it `{meant}`, or call it from there; or, if it is for other uses, `_{name}`"
    acts = any(getattr(type(component), hook) is not getattr(Component, hook) for hook in _ACTING)
    if name in _STARSIM or not (acts or meant in _FURTHER):
        raise InputError(where, cause, remedy)
    if name not in _USUAL or meant not in own:
        caution(where, cause, remedy)


def _nearest(name: str, hooks: Sequence[str], own: Container[str]) -> str | None:
    near = difflib.get_close_matches(name.lower(), [h for h in hooks if h not in own], 1, 0.85)
    return near[0] if near else None


def _check_declared(component: Component, name: str, function: FunctionType) -> None:
    declared, kind = getattr(component, name)(), _DECLARATIONS[name]
    items = declared.values() if isinstance(declared, Mapping) else declared
    is_shaped = isinstance(declared, Mapping) == (kind is Output) and hasattr(items, "__iter__")
    if not (is_shaped and all(isinstance(item, kind) for item in items)):
        form = "{'name': Output(...)}" if kind is Output else f"[{kind.__name__}(...), ...]"
        raise InputError(place_of(function.__code__), f"it returns {declared!r}", f"Return {form}")


def bound(component: Component, model: Model) -> Component:
    """What its `bind_to` returns, if it has one."""
    copy = component.bind_to(model) if isinstance(component, Extension) else component
    if not isinstance(copy, Component):
        where, cause = f"{type(component).__name__}.bind_to", f"it returns {copy!r}"
        raise InputError(where, cause, "End it with `return self.replace(...)`")
    return copy


def check_needs(extension: Extension, needs: Needs, model: Model) -> None:
    """Refuse a declaration by which a count would silently go stale, or a multiplier be lost."""
    where = f"{type(extension).__name__}.engine_needs"
    for name in (*(needs.tracks or ()), *(name for name in needs.scans if name != "id")):
        model.column(name, where)
    if needs.tracks is None and users_function(extension.track_change):
        remedy = "Return Needs(tracks=[...]), with the columns that it reads"
        raise InputError(where, "it tracks nothing, so `track_change` is never called", remedy)
    if not users_function(extension.engine_needs):
        return
    reads = [*extension.reads(), *(name for risk in extension.risks() for name in risk.reads)]
    held = str(jax.tree.structure(extension))  # which has the columns of each bound `Multiplier`
    for column in (c for c in model.layout[0][1] if set(c.scales) & set(needs.scalable)):
        if column.name not in reads and repr(column.name) not in held:
            cause = f"the column '{column.name}' scales one of its quantities, and is never read"
            remedy = "In `bind_to`, keep a Multiplier that is `bound` to that very name"
            raise InputError(where, cause, f"{remedy}; or list the column in `reads`")
