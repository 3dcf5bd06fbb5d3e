"""Checks on the methods of a user's component, when a model is assembled."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterator, Mapping, Sequence
from types import CodeType, FunctionType

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.packages import is_registered
from jaxsim.core._hook_checks.authorship import place_of, users_function
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension
from jaxsim.core._model.output import Output
from jaxsim.core._model.risk import Risk

_ACTING = ("prepare", "init", "begin", "step", "enter", "review", "report", "risks", "handlers")
_HOOKS = (*_ACTING, "columns", "reads", "tables", "state", "causes", "outputs", "check")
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
    yield from code.co_names
    for const in code.co_consts:
        if isinstance(const, CodeType):
            yield from names_in(const)
        elif isinstance(const, str):
            yield const


def _check_name(component: Component, name: str, own: Mapping[str, FunctionType]) -> None:
    ours = filter(is_registered, type(component).__mro__)
    if name[0] == "_" or any(hasattr(base, name) for base in ours):
        return
    near = difflib.get_close_matches(name.lower(), [h for h in _HOOKS if h not in own], 1, 0.85)
    meant = (_STARSIM | _USUAL).get(name) or next(iter(near), None)
    if meant is None or len(inspect.signature(own[name]).parameters) > 2:
        return
    where, cause = place_of(own[name].__code__), f"nothing calls `{name}`, as it is no hook"
    remedy = f"Name it `{meant}`, or call it from there; or, if it is for other uses, `_{name}`"
    acts = any(getattr(type(component), hook) is not getattr(Component, hook) for hook in _ACTING)
    if name in _STARSIM or not acts:
        raise InputError(where, cause, remedy)
    if name not in _USUAL or meant not in own:
        caution(where, cause, remedy)


def _check_declared(component: Component, name: str, function: FunctionType) -> None:
    declared, kind = getattr(component, name)(), _DECLARATIONS[name]
    items = declared.values() if isinstance(declared, Mapping) else declared
    is_shaped = isinstance(declared, Mapping) == (kind is Output) and hasattr(items, "__iter__")
    if not (is_shaped and all(isinstance(item, kind) for item in items)):
        form = "{'name': Output(...)}" if kind is Output else f"[{kind.__name__}(...), ...]"
        raise InputError(place_of(function.__code__), f"it returns {declared!r}", f"Return {form}")
