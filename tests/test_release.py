"""What an installation holds, and what it says of what it lacks. `.ci/release` tries one out."""

import configparser
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import EntryPoint

import pytest
import yaml

import jaxsim as js
from jaxsim import InputError
from jaxsim.core._base.extras import _EXTRAS, extra
from tests.compiler import QUICK_FLAGS
from tests.support import ROOT, command

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGES = ("jaxsim", "calibration")


@pytest.mark.slow
def test_the_wheel_holds_both_packages_their_data_and_their_commands(tmp_path):
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, ROOT]
    subprocess.run(build, check=True)
    [path] = tmp_path.glob("jaxsim_microsim-*-py3-none-any.whl")
    commands = configparser.ConfigParser()
    with zipfile.ZipFile(path) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
        [listed] = (name for name in wheel.namelist() if name.endswith("/entry_points.txt"))
        commands.read_string(wheel.read(listed).decode())

    assert {name.partition("/")[0] for name in held} == set(PACKAGES)
    kinds = ("*.py", "*.csv", "*.md")
    source = {file for name in PACKAGES for kind in kinds for file in (ROOT / name).rglob(kind)}
    assert held >= {file.relative_to(ROOT).as_posix() for file in source}
    assert held >= {"jaxsim/py.typed", "jaxsim/data/wpp_deaths.csv", "jaxsim/data/SOURCES.md"}
    assert "calibration/py.typed" in held
    for group, name in (("console_scripts", "jaxsim"), ("jaxsim.commands", "calibrate")):
        assert callable(EntryPoint(name, commands[group][name], group).load())


def test_the_version_is_the_same_everywhere(capsys):
    assert command("--version") == 0 and capsys.readouterr().out == f"jaxsim {js.__version__}\n"
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == js.__version__
    assert f"\n## {js.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize("library", _EXTRAS)
def test_a_missing_library_names_the_command_that_installs_it(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=library) as refused:
        extra(library)
    [name] = re.findall(r"pip install '\.\[(\w+)\]'", str(refused.value))
    brought_by = {"cloudpickle": "dask"}.get(library, library)
    assert brought_by in " ".join(PROJECT["optional-dependencies"][name])


def test_nothing_imports_an_extra_until_it_is_used():
    script = (
        f"import importlib, pkgutil, sys; sys.modules.update(dict.fromkeys({list(_EXTRAS)}))\n"
        f"for package in map(importlib.import_module, {PACKAGES}):\n"
        "    for found in pkgutil.walk_packages(package.__path__, f'{package.__name__}.'):\n"
        "        found.name.endswith('__main__') or importlib.import_module(found.name)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


@pytest.mark.slow
def test_the_example_field_installs_and_passes_its_tests(tmp_path):
    example = ROOT / "examples" / "jaxsim-care"
    install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path, example]
    subprocess.run([sys.executable, *install], check=True)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    env |= {"XLA_FLAGS": QUICK_FLAGS}
    tests = [sys.executable, "-m", "pytest", "-q", "-n0", "-W", "error", example / "test_care.py"]
    subprocess.run(tests, check=True, env=env)
