import importlib
import shutil
import sys
from pathlib import Path

import pytest

import jaxsim


@pytest.fixture
def field(tmp_path, monkeypatch):
    """`field.py` as a subpackage that the reader has never heard of."""
    package = tmp_path / "fields" / "madeup"
    package.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("field.py"), package / "__init__.py")
    monkeypatch.setattr(jaxsim, "__path__", [*jaxsim.__path__, str(package.parent)])
    yield importlib.import_module("jaxsim.madeup")
    del sys.modules["jaxsim.madeup"], jaxsim.madeup
