"""The files of the UN's 2024 revision: fetching them, checking them and keeping them."""

from __future__ import annotations

import hashlib
import os
import shutil
from os import PathLike
from pathlib import Path

from jaxsim.core import InputError
from jaxsim.io.files import staged
from jaxsim.kit.inputs import names_wrong_types

# The UN Population Division's R package wpp2024, version 1.1-3.
_COMMIT = "2da7768ae64fc74105d3f9e98f9a74d37b62f99a"
_ADDRESS = f"https://raw.githubusercontent.com/PPgp/wpp2024/{_COMMIT}"
_SUBFOLDER = "data-raw"
_FOLDER_VARIABLE = "JAXSIM_DATA"
_PATIENCE = 30  # seconds without a byte
_MOST_BYTES = 64 * 2**20  # in a file; the largest has 4 MB
SHA256 = {
    "e0F": "7e8e6a37567051d8f63db6b842023de3d9e9e41c7e8b30f5355a9794c6218d3e",
    "e0Fproj": "e802ab4069bf4f3784753be43cebf2dbe2db2af3a10c7c636e4aa1f29f4d1dc7",
    "e0M": "aadfe866cb64b01541d577dede60c5ae9650253537f4a4ff01ccda0ce5ea7abc",
    "e0Mproj": "7fc4964469897e48d9ec2d97d4a936d0e4c4c33c74f7e0c580bfcd39014bbbc8",
    "migration": "19d96c718b06b1d3b80797a229340f3891814eca1771ba74c7a9d5e08e6f4dd7",
    "migrationF5": "51e7a02684b4e0dc267583d53ef77c8aec787da16bf448c52fedb785b5112330",
    "migrationM5": "b73497649afd20c0b1db10a2a4d9b8a2f00fe5eecc103717c7cd11956a59ceff",
    "migrationprojMed": "80b8fa46f976b3d62169d0ca4e9757a0136bfb2cb900f0259fccd57f01d13e74",
    "mxF5": "70fc9a3d7aab9190636cfbf6bf235f4032f45ee671008d46f44066d8e8a2b198",
    "mxM5": "c41b58e9bc7a8c6de9bf5855341a70f46acbfef70b14c1024fb37163425f5041",
    "percentASFR5": "8c3240233b6a5d9fa86516c8207b196ac0cb57c2a94a74ee68e3c16145ef5d0d",
    "popprojMed": "3d4e9a9fda6a39c12e67f6bb90e33c71c069c3c73758064c90a0950ca2a5d8f7",
    "sexRatio": "cadbd75c7123bf1c7bc023f7b02cb2bbb04e6f88fc519478cdb7aab5601b1751",
    "tfr": "bde11c184b9e0c6d94a46d11fd5ae7c971b97d3dd154636b60f244ecff778ca9",
    "tfrprojMed": "74bd93221ab3b391f6eb2ef0d351ace5c2b9ee207fb9ef7b9ec20c56288cf76d",
}


@names_wrong_types
def download_wpp(
    folder: str | PathLike[str] | None = None, *, source: str | PathLike[str] | None = None
) -> Path:
    """Fetch the UN's World Population Prospects 2024 for all its locations, about 11 MB.

    Each file is checked against its SHA-256 digest, and none is kept unless all are right. Files
    that the folder already holds are not fetched again. `Country(name, data="full")` calls this.

    Args:
        folder: where to keep the files. By default it is `wpp2024` in the folder that the
            environment variable `JAXSIM_DATA` names, or else in jaxsim's cache folder.
        source: a copy of the UN's repository `PPgp/wpp2024`, as a folder or a web address. By
            default it is GitHub's, at a fixed commit.

    Returns:
        The folder, which `Country` takes as `data`.

    To fill a folder on a computer with a network, for use on one without:

    >>> def prepare(folder):
    ...     return download_wpp(folder)
    """
    target = _usual_folder() if folder is None else Path(folder).expanduser()
    lacking = [name for name in SHA256 if not is_published(file_in(target, name), name)]
    if not lacking:
        return target
    origin = _ADDRESS if source is None else os.fspath(source)
    # A folder that was a clone keeps its layout, so that no altered file is left to be read.
    inner = target / _SUBFOLDER if (target / _SUBFOLDER).is_dir() else target
    try:
        with staged(inner) as scratch:
            for name in lacking:
                obtain = _fetch if origin.lower().startswith(("http://", "https://")) else _copy
                obtain(origin, name, scratch)
    except OSError as error:
        cause = f"the UN's files cannot be written there ({error.strerror})"
        raise InputError(target, cause, f"Give another folder, or set {_FOLDER_VARIABLE}") from None
    return target


def file_in(folder: Path, name: str) -> Path:
    """Where a folder has a table, whether it is laid out as the UN's repository or is flat."""
    inner = folder / _SUBFOLDER
    return (inner if inner.is_dir() else folder) / f"{name}.txt"


def is_published(file: Path, name: str) -> bool:
    """Whether a file is the UN's, but for the line ends that git gives it on Windows."""
    if not file.is_file() or file.stat().st_size > _MOST_BYTES:
        return False
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest() == SHA256[name]


def _usual_folder() -> Path:
    if chosen := os.environ.get(_FOLDER_VARIABLE):
        return Path(chosen).expanduser() / "wpp2024"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsim" / "wpp2024"


def _fetch(address: str, name: str, scratch: Path) -> None:
    import pooch  # it takes a tenth of a second, which other users need not wait

    url, file = f"{address.rstrip('/')}/{_SUBFOLDER}/{name}.txt", scratch / f"{name}.txt"
    by_hand = (
        f"get commit {_COMMIT[:7]} of github.com/PPgp/wpp2024 in another way, and run "
        "`jaxsim data --source FOLDER` with its folder"
    )
    try:
        pooch.HTTPDownloader(timeout=_PATIENCE)(url, str(file), None)
    except OSError as error:  # which the errors of `requests` are too
        status = getattr(getattr(error, "response", None), "status_code", None)
        reason = f"the server answered {status}" if status else type(error).__name__
        cause = f"it could not be downloaded ({reason}), and nothing was kept"
        raise InputError(url, cause, f"Check the connection and try again, or {by_hand}") from None
    if not is_published(file, name):
        cause = "what arrived is not the file that the UN published, and nothing was kept"
        raise InputError(url, cause, f"Try again on another network, or {by_hand}")


def _copy(folder: str, name: str, scratch: Path) -> None:
    file = file_in(Path(folder).expanduser(), name)
    if not is_published(file, name):
        fault = "it is not the file that the UN published" if file.exists() else "it is not there"
        remedy = f"Give a folder with commit {_COMMIT[:7]} of github.com/PPgp/wpp2024"
        raise InputError(file, f"{fault}, and nothing was kept", remedy)
    shutil.copyfile(file, scratch / file.name)
