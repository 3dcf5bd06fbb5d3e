"""What only a new process or a notebook can show."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

MODULES = """
import hashlib
import jaxsim as js
from jaxsim.core._compiler import lowering
from tests.reference.speed.workloads import WORKLOADS

class Lowered(BaseException):
    pass

def module(trace, *given, real=lowering.Trace.module, **options):
    found = real(trace, *given, **options)
    print(name, trace.name, hashlib.sha256(found[0]).hexdigest())
    if trace.name == "leg_of_steps":
        raise Lowered
    return found

lowering.Trace.module = module
for name, build in WORKLOADS.items():
    try:
        js.simulate(*build())
    except Lowered:
        pass
"""


def test_a_model_is_the_same_module_in_every_process():
    """Or a user's component beside it would miss the store. The order of a set of names varies."""

    def modules(seed):
        own = os.environ | {"PYTHONHASHSEED": seed, "JAXSIM_CACHE": "off"}
        words = [sys.executable, "-c", MODULES]
        return subprocess.check_output(words, cwd=ROOT, env=own, text=True).splitlines()

    first = modules("1")
    assert sum("leg_of_steps" in line for line in first) == 6
    assert modules("2") == first


def test_a_notebook_is_told_of_the_wait_under_the_cell_that_waits(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("JAXSIM_CACHE", "off")
    run = "js.simulate(js.Model(js.Census('all'), step=js.years(1)), 7, js.years(1));"
    imports = "import jaxsim as js; js.core._compiler.notice._PATIENCE = 0.0"
    cells = [nbformat.v4.new_code_cell(source) for source in (imports, run, run)]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=tmp_path)
    shown = ["".join(output.get("text", "") for output in cell.outputs) for cell in notebook.cells]
    assert [text.count("Compiling this model") for text in shown] == [0, 1, 0]
