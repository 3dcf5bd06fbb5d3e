import pytest

FOUNDERS = "1 1 1 0 100 0 0 0 0 0 0 1 0 0\n2 0 1 0 90 0 0 0 0 0 0 1 0 0\n"


@pytest.fixture
def write(tmp_path):
    """Write a .sup file after a standard opening of four lines, and any other files."""

    def write(body="", **files):
        opening = "* comment\nsegments 1\ninput_file start\nduration 12\n"
        files = {"case_sup": opening + body, "start_opop": FOUNDERS} | files
        for name, text in files.items():
            data = text if isinstance(text, bytes) else text.encode()
            (tmp_path / name.replace("_", ".")).write_bytes(data)
        return tmp_path / "case.sup"

    return write
