"""The examples in docstrings, docs and notebooks run."""

import doctest
import importlib
import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys

import pytest
import xarray as xr

import calibration
import jaxsim
from jaxsim.ncd import Burden
from tests.compiler import QUICK_FLAGS
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = {page: re.findall(r"```python\n(.*?)```", page.read_text(), re.S) for page in PAGES}
SHORT_RUNS = {"components", "demography", "epidemic", "extending", "mosquito", "plugins", "rates"}
SHORT_RUNS |= {"compartments", "epidemic-studies"}
ROOTS = [jaxsim, calibration]
MODULES = [m.name for r in ROOTS for m in pkgutil.walk_packages(r.__path__, f"{r.__name__}.")]
MODULES = [importlib.import_module(name) for name in MODULES if "__main__" not in name]


def package_of(module):
    return module.__name__.partition("._")[0]


@pytest.mark.parametrize(
    "package", sorted({package_of(m) for m in MODULES if ">>>" in inspect.getsource(m)})
)
def test_docstring_examples(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [doctest.testmod(module) for module in MODULES if package_of(module) == package]
    assert sum(r.attempted for r in results) > 0 and not any(r.failed for r in results)


def test_every_public_name_is_documented():
    packages = [*ROOTS, *(module for module in MODULES if hasattr(module, "__path__"))]
    manual = "".join(page.read_text() for page in PAGES)
    names = {name for package in packages for name in getattr(package, "__all__", ())} - {"main"}
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLES[p]], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_a_pages_examples_run_in_order(page, tmp_path):
    env = os.environ | ({"XLA_FLAGS": QUICK_FLAGS} if page.stem in SHORT_RUNS else {})
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    script = "\n".join(EXAMPLES[page])
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, env=env, check=True)


@pytest.mark.slow
def test_the_epidemic_model_file_runs(tmp_path):
    [text] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "epidemic.md").read_text(), re.S)
    (tmp_path / "seir.yaml").write_text(text)
    assert command("run", tmp_path / "seir.yaml", "--seeds", "1-2") == 0
    series = xr.load_dataset(tmp_path / "seir.nc")
    assert (series["vaccination_given"].sum("time") == 50_000).all()
    assert (series["distancing"].sum("time") == 21).all()


@pytest.mark.slow
def test_the_mosquito_model_file_runs(tmp_path, capsys):
    [text] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "mosquito.md").read_text(), re.S)
    (tmp_path / "river.yaml").write_text(text)
    assert command("run", tmp_path / "river.yaml", "--seeds", "1-8") == 0
    assert "human_infections in all" in capsys.readouterr().out
    series = xr.load_dataset(tmp_path / "river.nc")
    infected = series["humans"].sel(status="infected").sum("stratum").mean("seed") / 3500
    assert infected.sel(time=365) == pytest.approx(0.3, abs=0.03) and infected[-1] < 0.15


@pytest.mark.slow
def test_the_chronic_disease_model_file_runs(tmp_path):
    [text] = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "ncd.md").read_text(), re.S)
    (tmp_path / "gout.yaml").write_text(text)
    assert command("run", tmp_path / "gout.yaml", "--seeds", "1-4") == 0
    burden = Burden({"baseline": xr.load_dataset(tmp_path / "gout.nc")})
    first = burden.rate("new_cases").sel(disease="gout", year=2020).mean()
    assert first == pytest.approx(0.01 * 0.95, abs=4 * (0.01 / 200_000) ** 0.5)


each_notebook = pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name
)


def figures_in(cells):
    return sum("image/png" in out.get("data", {}) for c in cells for out in c.get("outputs", ()))


@each_notebook
def test_a_notebook_is_stored_with_the_outputs_of_one_run(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    counts = [cell["execution_count"] for cell in cells if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1)) and figures_in(cells)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONWARNINGS", "error::UserWarning,error::RuntimeWarning")
    notebook = nbformat.read(path, as_version=4)
    stored = figures_in(notebook.cells)
    assert figures_in(nbclient.execute(notebook, cwd=tmp_path, timeout=None).cells) == stored
