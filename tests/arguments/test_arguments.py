"""Every argument of every public class changes a result or is refused, in each of its modes."""

import importlib
import inspect
import pkgutil
import re
import warnings
from pathlib import Path

import pytest

import jaxsim as js
from tests.arguments.modes import Change, Refused, Same, Warned, contents

TABLES = [
    importlib.import_module(f"tests.arguments.{path.stem}")
    for path in sorted(Path(__file__).parent.glob("modes_*.py"))
]
MODES = {
    f"{table.__name__.partition('modes_')[2]}-{mode.kind.__name__}-{mode.name}": mode
    for table in TABLES
    for mode in table.MODES
}
_BASES = {}


def public_classes(packages):
    modules = map(importlib.import_module, packages)
    found = {getattr(module, name) for module in modules for name in module.__all__}
    return {kind for kind in found if inspect.isclass(kind) and not issubclass(kind, Exception)}


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__.partition("modes_")[2])
def test_every_argument_is_tried_in_every_mode(table):
    """`RECORDS` are the classes that the library makes and hands to users, who give it nothing."""
    kinds = {kind for kind in public_classes(table.PACKAGES) if inspect.signature(kind).parameters}
    assert kinds - set(table.RECORDS) <= {mode.kind for mode in MODES.values()}
    for mode in table.MODES:
        assert set(mode.changes) == set(inspect.signature(mode.kind).parameters), mode.kind


def test_every_package_has_a_table():
    found = pkgutil.walk_packages(js.__path__, "jaxsim.")
    packages = [
        "calibration",
        *(each.name for each in found if each.ispkg and "._" not in each.name),
    ]
    # The kit's classes are parts of components, whose own arguments are tried.
    listed = ["jaxsim.kit", *(name for table in TABLES for name in table.PACKAGES)]
    assert public_classes(packages) <= public_classes(listed)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("key", "argument"), [(key, name) for key, mode in MODES.items() for name in mode.changes]
)
def test_an_argument_has_its_effect_or_is_refused(key, argument):
    mode = MODES[key]
    change = mode.changes[argument]
    change = change if isinstance(change, Change) else Change(change)

    def changed():
        return contents(mode.prepared(**{**change.beside, argument: change.value})())

    if isinstance(change, Refused | Warned):
        with pytest.raises(js.InputError if isinstance(change, Refused) else UserWarning) as said:
            changed()
        assert re.search(rf"\b{argument}\b", str(said.value))
        return
    if not change.beside and key not in _BASES:
        _BASES[key] = contents(mode.prepared()())
    base = contents(mode.prepared(**change.beside)()) if change.beside else _BASES[key]
    is_same = changed() == base
    assert is_same == isinstance(change, Same)


# What one might give by mistake, or in the hope that it is taken.
ODD = (None, "text", 2.5, -1, True, [], [1, 2], ["a", "b"], {"a": 1}, {"a": {"b": 1}}, js.days(2))
ODD += (js.Rate(0.1, per="day"), js.Gamma(2, js.days(1)), js.Date(3), len)


@pytest.mark.slow
@pytest.mark.parametrize("kind", dict.fromkeys(mode.kind for mode in MODES.values()))
def test_a_value_of_the_wrong_kind_gets_an_input_error(kind):
    mode, bare = next(mode for mode in MODES.values() if mode.kind is kind), []
    for name, parameter in inspect.signature(kind).parameters.items():
        for value in ODD:
            many = {parameter.VAR_POSITIONAL: (value,), parameter.VAR_KEYWORD: {"sex": value}}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    mode.prepared(**{name: many.get(parameter.kind, value)})
            except js.InputError:
                pass
            except Exception as error:
                bare.append(f"{name}={value!r}: {error!r}")
    assert not bare, "\n".join(bare)
