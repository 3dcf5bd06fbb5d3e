"""Compiled steps between processes. Forgetting what is in memory stands for a restart."""

import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import pytest

import jaxsim as js
from jaxsim import core
from jaxsim.core._compiler import executables, store, xla
from tests.support import ROOT, command


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSIM_CACHE", str(tmp_path / "kept"))
    executables.forget()
    return tmp_path / "kept" / "steps"


@pytest.fixture
def compiled(monkeypatch):
    """The calls that ask XLA to compile."""
    monkeypatch.setattr(xla, "compiled", spy := mock.Mock(side_effect=xla.compiled))
    return spy.call_args_list


class Doubled(core.Component):
    def outputs(self):
        return {"all": core.Output("twice the people")}

    def report(self, ctx):
        return {"all": 2 * ctx.value("population")}


def counted(component=None):
    executables.forget()
    model = js.Model(component or js.Census("all"), step=js.years(1))
    return int(js.simulate(model, 7, js.years(0)).series["all"][0])


def test_a_restart_neither_traces_nor_compiles_and_sets_nothing(folder, compiled, compilations):
    settings = dict(jax.config.values)
    assert counted() == 7 and len(compiled) == 2
    compilations.clear()
    assert counted() == 7 and len(compiled) == 2 and not compilations
    assert jax.config.values == settings
    for path in (folder, *folder.iterdir()):
        assert os.name != "posix" or stat.S_IMODE(path.stat().st_mode) & 0o077 == 0


def test_a_users_component_is_traced_again_but_not_compiled(folder, compiled):
    assert counted(Doubled()) == counted(Doubled()) == 14 and len(compiled) == 2


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


def with_a_bit_flipped(path):
    content = bytearray(path.read_bytes())
    content[-9] ^= 1
    path.write_bytes(content)


def refused_by_xla(path):
    if path.stat().st_size > 2000:  # the code, and not the note that points to it
        store.write(path.stem, b"no executable")


@pytest.mark.parametrize("damage", [cut_short, with_a_bit_flipped, refused_by_xla, Path.unlink])
@pytest.mark.filterwarnings("error")
def test_a_damaged_entry_is_replaced(folder, compiled, damage):
    counted()
    for path in list(folder.iterdir()):
        damage(path)
    assert counted() == 7 and len(compiled) == 4
    assert counted() == 7 and len(compiled) == 4


def test_another_processor_has_entries_of_its_own(folder, compiled, monkeypatch):
    counted()
    with monkeypatch.context() as patch:
        patch.setattr(store, "_machine", mock.Mock(return_value="an older one"))
        assert counted() == 7 and len(compiled) == 4
    assert counted() == 7 and len(compiled) == 4


def test_it_is_bounded_and_loses_what_was_used_longest_ago(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        store.write(key, bytes(1000))
        os.utime(folder / f"{key}.step", (age, age))
    assert store.read("a")
    store.write("d", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "d"]


def test_readers_beside_writers_see_a_whole_entry_or_none(folder):
    contents = [bytes([k]) * 200_000 for k in range(4)]

    def use(k):
        store.write("shared", contents[k % 4])
        return store.read("shared")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(use, range(80))) <= set(contents)
    assert [path.name for path in folder.iterdir()] == ["shared.step"]


@pytest.mark.skipif(os.name != "posix", reason="it needs Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_used(folder):
    store.write("a", b"code")
    folder.chmod(0o777)
    with pytest.warns(UserWarning, match="other users can write.*JAXSIM_CACHE"):
        assert store.read("a") is None


def test_it_can_be_cleared_and_turned_off(folder, compiled, monkeypatch, capsys):
    counted()
    (folder / "notes.txt").write_text("mine")
    assert command("cache") == command("cache", "--clear") == 0
    before, after = capsys.readouterr().out.splitlines()
    assert f"{folder}, 4 files" in before and "0 files" in after
    monkeypatch.setenv("JAXSIM_CACHE", "off")
    assert counted() == counted() == 7 and len(compiled) == 6
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_an_option_that_xla_lacks_is_left_out(folder, monkeypatch):
    monkeypatch.setitem(xla.CPU_OPTIONS, "xla_cpu_of_the_future", True)
    assert counted() == 7
    monkeypatch.setitem(xla.CPU_OPTIONS, "xla_cpu_against_copies", True)
    monkeypatch.setattr(xla, "_AGAINST_COPIES", ["xla_cpu_against_copies"])
    with pytest.warns(UserWarning, match="xla_cpu_against_copies.*slower"):
        assert counted() == 7


PULLED = """
import pathlib, sys, jaxsim as js
if sys.argv[1] == "pull":
    file = pathlib.Path(js.__file__).parent / "core/_builtin/census.py"
    file.write_text(file.read_text().replace("counts.reshape(", "2 * counts.reshape("))
model = js.Model(js.Census("all"), step=js.years(1))
print(int(js.simulate(model, 7, js.years(0)).series["all"][0]))
"""


@pytest.mark.slow
def test_a_source_change_under_a_running_process_leaves_no_old_step_behind(folder, tmp_path):
    shutil.copytree(ROOT / "jaxsim", tmp_path / "jaxsim", ignore=shutil.ignore_patterns("*.pyc"))

    def run(word):
        words = [sys.executable, "-B", "-c", PULLED, word]
        return int(subprocess.run(words, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout)

    assert [run("pull"), run("fresh")] == [7, 14]


CROWDED = """
import mmap, numpy as np, jax.numpy as jnp
from jax import lax
from jaxsim.core._compiler.executables import kept

def kernels(scale, state):
    for k in range(40):
        state = lax.optimization_barrier(jnp.tile(state, 2)[: state.size + 1] * scale)
    return state

limit = int(open("/proc/sys/vm/max_map_count").read())
kept(kernels)(np.float32(1), np.ones(1, np.float32))
held = [mmap.mmap(-1, 4096) for _ in range(limit - len(open("/proc/self/maps").readlines()) - 500)]
for size in range(2, 9):
    assert np.sum(np.asarray(kept(kernels)(np.float32(1), np.ones(size, np.float32)))) == size + 40
"""


@pytest.mark.slow
def test_compiling_many_models_does_not_exhaust_memory_mappings(monkeypatch):
    limit = Path("/proc/sys/vm/max_map_count")
    if not limit.exists() or int(limit.read_text()) > 2**21:
        pytest.skip("this system has no limit on mappings that a process could reach")
    monkeypatch.setenv("JAXSIM_CACHE", "off")
    subprocess.run([sys.executable, "-W", "ignore", "-c", CROWDED], check=True)
