import pytest

from jaxsim import InputError
from jaxsim.io._files.atomic import check_writable, staged
from tests.support import files_in


@pytest.mark.parametrize("existing", [True, False])
def test_a_failed_write_leaves_things_as_they_were(tmp_path, existing):
    folder = tmp_path / "results"
    if existing:
        with staged(folder) as scratch:
            (scratch / "a").write_text("old")
    with pytest.raises(OSError, match="disk full"), staged(folder) as scratch:
        (scratch / "a").write_text("new")
        raise OSError("disk full")
    assert list(tmp_path.iterdir()) == [folder] * existing
    assert not existing or files_in(folder) == {"a": b"old"}


def test_a_file_in_the_way_is_found_before_running(tmp_path):
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new" / "deeper")
    with pytest.raises(InputError, match="not a writable folder"):
        check_writable(tmp_path / "file" / "results")
