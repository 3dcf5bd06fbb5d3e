"""Every public class and function says what it takes and what it returns, and has an example."""

import importlib
import inspect
import re

import pytest

from jaxsim.core import Duration
from tests.test_layout import PUBLIC

# What only the writer of a component or a field calls needs no example of its own: the guides to
# writing those have them.
FOR_AUTHORS = ("jaxsim.core", "jaxsim.kit", "jaxsim.io.", "jaxsim.data", "jaxsim.cli")
# Bases, events, errors and the objects that the library hands back. A modeller makes none of them.
MADE_BY_THE_LIBRARY = re.compile(r"\b(is returned by|is raised|base class|An event|A protocol)\b")
SAYS_DEFAULT = re.compile(r"default|without|if given|optional|\bas (for|in)\b|\bsee\b", re.I)


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def public_callables(package):
    """By name: its classes and functions, and the public methods that those classes define."""
    module = importlib.import_module(package)
    for name in module.__all__:
        value = getattr(module, name)
        if not (inspect.isclass(value) or inspect.isfunction(value)):
            continue
        yield name, value
        inherited = {key for base in getattr(value, "__mro__", ())[1:] for key in dir(base)}
        for key in vars(value) if inspect.isclass(value) else ():
            member = getattr(value, key)
            if key[0] != "_" and key not in inherited and is_method(member):
                yield f"{name}.{key}", member


def described_arguments(text):
    """What the section `Args` says of each."""
    section = re.search(r"(?ms)^Args:\n(.*?)(?=^\S|\Z)", text)
    entries = re.findall(r"(?ms)^    ([\w*, ]+):(.*?)(?=^    \S|\Z)", section[1] if section else "")
    return {name.strip("* "): said for names, said in entries for name in names.split(",")}


def faults_of(package, name, value):
    if not (text := inspect.cleandoc(value.__doc__ or "")):
        yield "it has no docstring"
        return
    is_class, is_made = inspect.isclass(value), MADE_BY_THE_LIBRARY.search(" ".join(text.split()))
    try:
        signature = inspect.signature(value)
    except ValueError:  # an exception with Python's own constructor
        return
    described = described_arguments(text)
    for argument, parameter in signature.parameters.items():
        if argument in ("self", "cls") or argument[0] == "_" or (is_class and is_made):
            continue
        default = parameter.default
        has_value = default is None or default is True or type(default) in (int, float, Duration)
        if argument not in described:
            yield f"`{argument}` is not under Args"
        elif has_value and not SAYS_DEFAULT.search(" ".join(described[argument].split())):
            yield f"the default of `{argument}` is not stated"
    returns = not is_class and signature.return_annotation not in ("None", None, "NoReturn")
    if returns and not re.search(r"(?m)^(Returns|Yields):$", text):
        yield "it has no Returns"
    if not (package.startswith(FOR_AUTHORS) or "." in name or is_made or ">>> " in text):
        yield "it has no example"


@pytest.mark.parametrize("package", PUBLIC)
def test_the_docstrings_are_whole(package):
    found = (
        f"{name}: {fault}"
        for name, value in public_callables(package)
        for fault in faults_of(package, name, value)
    )
    assert not (faults := list(found)), "\n".join(faults)
