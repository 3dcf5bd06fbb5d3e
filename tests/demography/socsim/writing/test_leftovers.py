"""What a rerun may remove or replace."""

import pytest

from jaxsim import InputError
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._writing.resuming import leftovers, receipts


def test_only_files_that_a_run_wrote_and_nobody_changed_are_removed(tmp_path):
    for name in ("opop1", "opop2", "omar2"):
        (tmp_path / f"result.{name}").write_text("written")
    (tmp_path / "logfile.log").write_text("\n".join(receipts(tmp_path)))
    (tmp_path / "result.omar2").write_text("edited")
    (tmp_path / "result.opop2024").write_text("written")
    with pytest.warns(UserWarning, match="not of this run: result.omar2, result.opop2024"):
        assert leftovers(tmp_path, {"result.opop1"}) == [tmp_path / "result.opop2"]


def test_an_input_that_links_to_a_numbered_result_is_not_replaced(write, tmp_path):
    path, folder = write(), tmp_path / "sim_results_case.sup_1_"
    folder.mkdir()
    (tmp_path / "start.opop").rename(folder / "result.opop1")
    (tmp_path / "start.opop").symlink_to(folder / "result.opop1")
    with pytest.raises(InputError, match="would replace the input"):
        Study(path).run([1])
