import json
import zlib

import numpy as np
import pytest
import xarray as xr

from calibration._support.journal import records_in
from jaxsim import InputError
from jaxsim.io._files.atomic import check_format
from jaxsim.ncd import Burden


def test_older_formats_are_read_as_netcdf_gives_them():
    assert [check_format(found, 2, "runs.nc", "the file") for found in (1, np.int64(2))] == [1, 2]


@pytest.mark.parametrize("found", [0, -1, 1.5, True, None, "1", np.array([1, 1])])
def test_what_is_no_format_is_refused(found):
    with pytest.raises(InputError, match=r"runs\.nc: the file has format .* no jaxsim writes"):
        check_format(found, 2, "runs.nc", "the file")


@pytest.mark.parametrize(("found", "said"), [(2, "format 2.*Upgrade"), ("one", "no jaxsim writes")])
def test_stored_files_check_their_format(tmp_path, found, said):
    burden, journal = tmp_path / "burden.nc", tmp_path / "fit.journal"
    xr.Dataset(attrs={"jaxsim_burden_format": found}).to_netcdf(burden, engine="h5netcdf")
    line = json.dumps({"jaxsim_journal_format": found}).encode()
    journal.write_bytes(b"%08x %s\n" % (zlib.crc32(line), line))
    for read, path in ((Burden.load, burden), (records_in, journal)):
        with pytest.raises(InputError, match=said):
            read(path)
