"""Setting a simulation up, running it, and reading it back."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.demography import rsocsim
from jaxsim.demography.rates import Country, total_fertility
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.starting_population import OMAR, OPOP, OTX
from jaxsim.demography.socsim._writing.population_files import FinalTables
from tests.benchmarks.socsim import has_rsocsim
from tests.demography.families import WRITTEN, rsocsims
from tests.support import ROOT, assert_share, files_in

OURS = ROOT / "tests" / "formats" / "socsim-1"


def test_founders(tmp_path):
    folder = rsocsim.create_simulation_folder(tmp_path, "first")
    opop = rsocsim.read_opop(fn=rsocsim.create_initial_population(folder))
    assert opop["pid"].tolist() == list(range(1, 20_001)) and (opop["group"] == 1).all()
    assert set(opop["dob"]) == set(range(600, 1201))
    assert not opop.drop(columns=["pid", "group", "dob", "fem"]).any(axis=None)
    assert_share(opop["fem"], 0.5)
    omar = rsocsim.read_omar(fn=folder / "presim.omar")
    assert omar.empty and list(omar) == list(OMAR)
    assert rsocsim.create_simulation_folder(tmp_path) != rsocsim.create_simulation_folder(tmp_path)


@pytest.mark.filterwarnings("error")
def test_the_example_is_a_valid_study(tmp_path):
    assert rsocsim.create_sup_file(tmp_path, "mine") == "mine.sup"
    lines = rsocsim.get_supervisory_content(tmp_path, "mine.sup")
    assert "duration 1200" in lines and lines[-1] == "run"
    Study(tmp_path / "mine.sup")


def test_seeds_are_stacked_with_their_ids_apart(tmp_path):
    for name in ("sim_results_a.sup_1_x", "sim_results_2_x"):
        shutil.copytree(WRITTEN, tmp_path / name)
    opop, omar = (
        read(tmp_path, "a.sup", ["1", 2], "x") for read in (rsocsim.read_opop, rsocsim.read_omar)
    )
    ids = {"pid", "mom", "pop", "nesibm", "nesibp", "lborn", "marid"}
    ids |= {"mid", "wpid", "hpid", "wprior", "hprior"}
    for both, one in zip((opop, omar), rsocsims(), strict=True):
        second = one.apply(lambda c: c.where(c == 0, c + 10**7) if c.name in ids else c)
        pd.testing.assert_frame_equal(both, pd.concat([one, second], ignore_index=True))
    siblings = rsocsim.retrieve_kin(opop, omar, 10_000_805)["siblings"][10_000_805]
    assert siblings.tolist() == [10_000_756, 10_000_761]
    with pytest.raises(InputError, match=r"result.opop:1001: pid is 1001"):
        rsocsim.read_opop(tmp_path, "a.sup", [1, 2], "x", id_offset=1000)
    with pytest.warns(match="a.sup_3_"):
        assert list(rsocsim.read_opop(tmp_path, "a.sup", 3)) == list(OPOP)


@settings(max_examples=20)
@given(st.lists(st.lists(st.integers(0, 10**15 - 1), min_size=14, max_size=14), max_size=4))
def test_what_we_write_is_read_back(tmp_path_factory, rows):
    folder, values = tmp_path_factory.mktemp("result"), np.array(rows, int).reshape(-1, 14).T
    opop, omar, otx = (dict(zip(names, values, strict=False)) for names in (OPOP, OMAR, OTX))
    opop["fmult"] = opop["fmult"] % 10**7 / 1e6
    FinalTables(opop, omar, otx).write(folder, "r")
    pd.testing.assert_frame_equal(rsocsim.read_opop(fn=folder / "r.opop"), pd.DataFrame(opop))
    pd.testing.assert_frame_equal(rsocsim.read_omar(fn=folder / "r.omar"), pd.DataFrame(omar))


@pytest.mark.parametrize("kind", ["opop", "omar"])
def test_rsocsim_reads_our_output(kind, tmp_path):
    if not has_rsocsim():
        pytest.skip("R with the package rsocsim is not installed")
    ours = getattr(rsocsim, f"read_{kind}")(fn=OURS / f"result.{kind}")
    # Written again, so that today's writer is the one that is read.
    tables = [
        rsocsim.read_opop(fn=OURS / "result.opop"),
        rsocsim.read_omar(fn=OURS / "result.omar"),
    ]
    columns = [{name: table[name].to_numpy() for name in table} for table in tables]
    (folder := tmp_path / "sim_results_socsim.sup_42_").mkdir()
    FinalTables(*columns, dict.fromkeys(OTX, np.zeros(0, int))).write(folder, "result")
    script = f"write.csv(rsocsim::read_{kind}('.', quiet = TRUE), row.names = FALSE)"
    text = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), ours, check_dtype=False)


def test_jobs_are_checked_before_any_runs(tmp_path):
    with pytest.raises(InputError, match="two jobs would write here"):
        rsocsim.socsim_parallel(tmp_path, "a.sup", [1, "01"])
    with pytest.raises(InputError, match="2 values, for 3 jobs"):
        rsocsim.socsim_parallel(tmp_path, "a.sup", [1, 2, 3], suffix=["a", "b"])
    with pytest.raises(InputError, match="cannot end a folder's name"):
        rsocsim.socsim(tmp_path, "a.sup", suffix="/../x")
    assert not list(tmp_path.iterdir())


def test_a_run_does_not_replace_its_own_input(tmp_path):
    shutil.copytree(WRITTEN, tmp_path / "sim_results_a.sup_42_x")
    text = "*\nsegments 1\ninput_file sim_results_a.sup_42_x/result\nduration 1\nrun\n"
    (tmp_path / "a.sup").write_text(text)
    with pytest.raises(InputError, match="would replace the input"):
        rsocsim.socsim(tmp_path, "a.sup", suffix="x")


@pytest.mark.slow
def test_the_example_runs_singly_and_as_jobs(tmp_path):
    name = rsocsim.create_sup_file(tmp_path)
    alone = rsocsim.socsim(tmp_path, name, "7")
    with pytest.warns(match="job 2 of 3 failed"):
        jobs = rsocsim.socsim_parallel(tmp_path, [name, "no.sup", name], [7, 7, 8], suffix="b")
    assert jobs["status"].tolist() == ["success", "error", "success"]
    assert "no.sup" in jobs["error_message"][1] and jobs["result"].sum() == 2
    assert alone.name == "sim_results_socsim.sup_7_"
    assert files_in(alone) == files_in(jobs["output_dir"][0]) != files_in(jobs["output_dir"][2])
    opop = rsocsim.read_opop(tmp_path, name, [7, 8], "b")
    rates = rsocsim.estimate_fertility_rates(opop, 2099, 2000, 2100, 100, 10, 55, exact=True)
    given = total_fertility(Country("SE").birth_rates()).sel(year=2022).item()
    # Women of unequal fertility lose 2.3% of their births to `bint`; the rest is sampling error.
    assert 5 * rates["socsim"].sum() == pytest.approx(given, rel=0.05)
