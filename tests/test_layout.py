"""What import-linter cannot see: names, members and annotations."""

import ast
import functools
import importlib
import inspect
import re
from collections import Counter

import pytest

from tests.support import ROOT

FIELDS = ["demography", "epidemic", "mosquito", "ncd"]
FILES = [file for root in ("jaxsim", "calibration") for file in sorted((ROOT / root).rglob("*.py"))]
RUNNER = "jaxsim.core._runner_interface"


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def package_of(module):
    return "calibration" if module.startswith("calibration") else [*module.split("."), ""][1]


@functools.cache
def nodes_of(package):
    own = (file for file in FILES if package_of(module_of(file)) == package)
    return [node for file in own for node in ast.walk(ast.parse(file.read_text()))]


def imports_of(package):
    """From the project's other packages, with those that are only for annotations."""
    return {
        (node.module, alias.name)
        for node in nodes_of(package)
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("jaxsim", "calibration"))
        for alias in node.names
        if package_of(f"{node.module}.{alias.name}") != package
    }


PUBLIC = [name for name in map(module_of, FILES) if "._" not in name]


def is_public(module, name):
    if module not in PUBLIC:
        return False
    listed = importlib.import_module(module).__all__
    return name in [*listed, "__version__"] or f"{module}.{name}" in PUBLIC


@pytest.mark.parametrize("package", [*FIELDS, "calibration"])
def test_a_field_imports_only_public_names(package):
    private = {pair for pair in imports_of(package) if not is_public(*pair)}
    assert {module for module, _ in private} <= ({RUNNER} if package == "calibration" else set())


@pytest.mark.parametrize("package", FIELDS)
def test_a_field_uses_no_private_member_of_another_package(package):
    own, used = {"_asdict", "_fields", "_replace"}, set()
    for node in nodes_of(package):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.Attribute):
            (own if isinstance(node.ctx, ast.Store) else used).add(node.attr)
    assert {name for name in used - own if re.match("_[a-z]", name)} == set()


def test_the_core_names_no_other_package_even_for_an_annotation():
    assert {package_of(f"{module}.{name}") for module, name in imports_of("core")} <= {"plot"}


def test_the_kit_has_only_what_is_needed_and_describes_it():
    needed = set().union(*map(imports_of, [*FIELDS, "calibration"]))
    for module in (name for name in PUBLIC if name.startswith(("jaxsim.kit", "jaxsim.io."))):
        for name in importlib.import_module(module).__all__:
            value = getattr(importlib.import_module(module), name)
            assert (module, name) in needed
            assert value.__doc__ or not (inspect.isclass(value) or inspect.isfunction(value)), name


def test_no_two_classes_share_a_name():
    trees = (ast.parse(file.read_text()) for file in FILES)
    classes = (node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    uses = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in uses.items() if count > 1] == []


def test_no_folder_is_crowded():
    sizes = Counter(file.parent for file in FILES if file.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


def test_no_public_parameter_is_typed_as_any():
    found = []
    for module in (importlib.import_module(name) for name in PUBLIC if ".kit." not in name):
        for name in module.__all__:
            value = getattr(module, name)
            members = inspect.getmembers(value) if inspect.isclass(value) else [(name, value)]
            public = (f for key, f in members if key[0] != "_" or key == "__init__")
            for function in filter(inspect.isfunction, public):
                hints = (p.annotation for p in inspect.signature(function).parameters.values())
                if any("Any" in str(hint).split(" | ") for hint in hints):
                    found.append(function.__qualname__)
    assert found == []


def test_the_architecture_page_lists_every_folder_and_no_other():
    page = (ROOT / "docs" / "architecture.md").read_text()
    table = page.partition("\n## ")[0]
    listed, above = set(), ""
    for first, inner in re.findall(r"(?m)^\| (?:`([\w/]+)`)? ?\| ?([^|]*)\|", table):
        above = first or above
        listed |= {above, *(f"{above}/{name}" for name in re.findall(r"`([\w/]+)`", inner))}
    folders = {file.parent.relative_to(ROOT).as_posix() for file in FILES}
    assert listed == folders - {"jaxsim"}
    named = re.findall(r"`((?:core|kit|batch)/[\w/]+\.py)`", page)
    assert named and [name for name in named if not (ROOT / "jaxsim" / name).is_file()] == []
