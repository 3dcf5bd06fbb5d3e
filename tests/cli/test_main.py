import subprocess
import sys

import pytest

from jaxsim import InputError
from jaxsim.cli._main import parse_seeds
from tests.support import command


def test_seeds():
    assert parse_seeds("7, 1-3,9") == [7, 1, 2, 3, 9]


@pytest.mark.parametrize("text", ["", "a", "3-1", "-1", "1..8", "1-99999999999"])
def test_bad_seeds(text):
    with pytest.raises(InputError, match="--seeds"):
        parse_seeds(text)


def test_an_unknown_demo_is_refused(capsys):
    assert command("demo", "weather") == 2
    assert "Use demography, epidemic, mosquito, malaria, ncd" in capsys.readouterr().err


def test_a_missing_file_gives_one_line_and_status_2(tmp_path):
    arguments = [sys.executable, "-m", "jaxsim", "socsim", tmp_path / "gone.sup"]
    ended = subprocess.run(arguments, capture_output=True, text=True)
    assert ended.returncode == 2
    assert (
        ended.stderr.startswith(f"error: {tmp_path}/gone.sup: ") and ended.stderr.count("\n") == 1
    )


def test_starting_the_command_loads_no_slow_library_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxsim.cli;"
        "assert not {'pandas', 'xarray', 'matplotlib'} & set(sys.modules);"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
