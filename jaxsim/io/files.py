"""Reading files as people save them, and writing results whole or not at all."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxsim.core import InputError
from jaxsim.core._files.download import Download
from jaxsim.core._files.tables import (
    FileTable,
    in_any_format,
    lines_in,
    read_table,
    read_zipped_tables,
    split_sheet,
)
from jaxsim.core._files.text import as_text, at_line, check_file, located, read_lines, real, shown
from jaxsim.io._files import yaml_words
from jaxsim.io._files.arguments import restated
from jaxsim.io._files.atomic import check_format, check_writable, staged, staged_file
from jaxsim.io._files.bad_cells import first_text
from jaxsim.io._files.inputs import Inputs
from jaxsim.io._files.json import read_json
from jaxsim.io._files.numbers import NumberTable
from jaxsim.io._files.yaml import MAX_BYTES, Entry, parse_yaml
from jaxsim.io._model_files.config_file import ConfigFile
from jaxsim.io._model_files.schema import FileSchema

if TYPE_CHECKING:
    import xarray as xr

# Text
__all__ = ["as_text", "at_line", "located", "read_lines", "shown"]
# Tables
__all__ += ["Download", "FileTable", "NumberTable", "first_text", "in_any_format", "lines_in"]
__all__ += ["read_stored", "read_table", "read_zipped_tables", "real", "split_sheet"]
# JSON and YAML
__all__ += ["ConfigFile", "Entry", "FileSchema", "read_json", "read_yaml", "real_in", "restated"]
__all__ += ["truth_in"]
# Results
__all__ += ["check_format", "check_writable", "staged", "staged_file"]


def read_yaml(path: Path) -> Entry:
    """Read a YAML file as a tree of text that knows its line numbers. Nothing in it is executed.

    Args:
        path: the file.

    Returns:
        The entry of the whole file.
    """
    return parse_yaml(Inputs(path.parent).text(path.name, MAX_BYTES), path)


def real_in(entry: Entry) -> float | None:
    """Read an entry of a YAML file as a number.

    Args:
        entry: an entry that holds text. Any other raises `InputError`.

    Returns:
        The number, or None if the text is not one.
    """
    return yaml_words.real(entry, entry.as_text().strip())


def truth_in(entry: Entry) -> bool | None:
    """Read an entry of a YAML file, such as `true` or `no`, as a boolean.

    Args:
        entry: an entry that holds text. Any other raises `InputError`.

    Returns:
        True or False, or None if the text means neither.
    """
    return yaml_words.truth(entry.as_text().strip(), only_choice=True)


def read_stored(path: str | PathLike[str], kind: str, mark: str, version: int) -> xr.Dataset:
    """Read a NetCDF file that an object's `save` wrote, and check its format number.

    Args:
        path: the file.
        kind: what errors call the stored object.
        mark: the name of the attribute that holds the file's format number.
        version: the highest format number that can be read.

    Returns:
        The file's contents, loaded into memory.
    """
    import xarray as xr

    check_file(Path(path), 2**40)
    try:
        data = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        data = xr.Dataset()
    if mark not in data.attrs:
        raise InputError(path, f"it is not a whole stored {kind}", "Give a file from `save`")
    check_format(data.attrs[mark], version, path, "the file")
    return data
