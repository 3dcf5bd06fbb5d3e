"""Matching what a model file wrote to a constructor's parameters."""

from __future__ import annotations

import difflib
import inspect
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from inspect import Parameter

from jaxsim.core import InputError
from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._files.text import shown
from jaxsim.io._files.yaml import Entry

_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def check_keys(members: Mapping[str, Entry], known: Collection[str], owner: str) -> None:
    """Refuse the first key that is not known."""
    for key, member in members.items():
        if key not in known:
            otherwise = f"Use {', '.join(known)}" if known else "Give it no arguments"
            raise member.error(f"{owner} has no {shown(key)}", did_you_mean(key, known, otherwise))


def near_miss(word: str, names: Iterable[str]) -> str | None:
    """The name that a word is one slip away from. Strict, since the word may be meant."""
    typed = word[:100].casefold()
    for name in names:
        meant = name.casefold()
        changed = len(typed) == len(meant) > 2 and sum(map(str.__ne__, typed, meant)) == 1
        shuffled = sorted(typed) == sorted(meant)
        if changed or shuffled or difflib.SequenceMatcher(None, typed, meant).ratio() > 0.8:
            return name
    return None


def bind(owner: str, signature: inspect.Signature, entry: Entry) -> dict[str, Entry]:
    """The entry of each parameter given: a list for `*args` and a mapping for `**kwargs`."""
    parameters = signature.parameters
    if isinstance(entry.value, dict):
        given = _by_name(owner, parameters, entry)
    else:
        given = {} if entry.is_empty else _by_position(owner, parameters, entry)
    for name, parameter in parameters.items():
        if name not in given and parameter.default is parameter.empty:
            if parameter.kind in _VARIADIC:
                continue
            raise entry.error(f"{owner} needs '{name}'", f"Add `{name}: ...` under {owner}")
    return given


def _by_position(owner: str, parameters: Mapping[str, Parameter], entry: Entry) -> dict[str, Entry]:
    items = entry.value if isinstance(entry.value, list) else [entry]
    places = [p.name for p in parameters.values() if p.kind < Parameter.VAR_POSITIONAL]
    given = dict(zip(places, items, strict=False))
    if rest := items[len(places) :]:
        spread = _of_kind(parameters, Parameter.VAR_POSITIONAL)
        if spread is None:
            cause = f"{owner} takes {len(places)} arguments without names and has {len(items)}"
            remedy = f"Name them: {', '.join(parameters)}" if parameters else "Give it none"
            raise entry.error(cause, remedy)
        given[spread] = replace(entry, value=rest)
    return given


def _by_name(owner: str, parameters: Mapping[str, Parameter], entry: Entry) -> dict[str, Entry]:
    members = entry.as_mapping()
    others = _of_kind(parameters, Parameter.VAR_KEYWORD)
    if others is None:
        check_keys(members, parameters, owner)
        return members
    given: dict[str, Entry] = {}
    free: dict[str, Entry] = {}
    for key, member in members.items():
        if key == others:
            more = member.as_mapping()
        elif key in parameters:
            given[key] = member
            continue
        elif meant := near_miss(key, (name for name in parameters if name != others)):
            remedy = f"If you meant '{meant}', write that; if not, put it under `{others}:`"
            raise member.error(f"{shown(key)} is nearly {owner}'s '{meant}'", remedy)
        else:
            more = {key: member}
        for name, value in more.items():
            if name in free or (name in parameters and parameters[name].kind not in _VARIADIC):
                raise value.error(f"{owner} already has a {shown(name)}", "Keep one, or rename it")
        free |= more
    return given | {others: replace(entry, value=free)}


def _of_kind(parameters: Mapping[str, Parameter], kind: object) -> str | None:
    return next((p.name for p in parameters.values() if p.kind == kind), None)


def blamed_in(error: InputError, entry: Entry) -> Entry:
    """The argument that a constructor's error names as `Class(name=)`, or else its whole entry."""
    named = re.match(r"\w+\((\w+)=\)", error.where)
    return entry.value.get(named[1], entry) if named and isinstance(entry.value, dict) else entry


def restated(error: InputError, entry: Entry) -> InputError:
    """Place a constructor's error at the line of the YAML file that caused it.

    Args:
        error: the error that the constructor raised.
        entry: the entry from which the object was being made.

    Returns:
        An error at that entry or, if the error names one of its arguments, at that argument.
    """
    entry = blamed_in(error, entry)
    last = entry.field.rpartition(".")[2]
    adds_nothing = re.fullmatch(rf"{re.escape(last)}|\w+\({re.escape(last)}=\)", error.where)
    cause = error.cause if adds_nothing else f"{error.where}: {error.cause}"
    return entry.error(cause, error.remedy)
