"""Populations that the tests of kin, rates and figures share."""

import functools

import pandas as pd

from jaxsim.demography.rsocsim import read_omar, read_opop
from tests.support import REFERENCE

WRITTEN = REFERENCE / "written_by_rsocsim"


@functools.cache
def _read():
    return read_opop(fn=WRITTEN / "result.opop"), read_omar(fn=WRITTEN / "result.omar")


def rsocsims():
    """The opop and omar from which rsocsim computed the files in `analysis`."""
    return tuple(table.copy() for table in _read())


def opop_of(*rows):
    return pd.DataFrame(rows, columns=["pid", "fem", "dob", "dod", "mom", "pop"])
