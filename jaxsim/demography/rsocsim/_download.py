"""Rate files from the Max Planck Institute's service, which are checked before any is kept."""

from __future__ import annotations

import http.client
import io
import re
import time
import urllib.error
import urllib.request
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import TypedDict

from jaxsim.core import InputError
from jaxsim.demography.rates._socsim_files import (
    MARRY_AT_BIRTH,
    plain_name,
    save,
    span_of,
    supervisory,
)
from jaxsim.demography.rsocsim._folders import Place, as_path
from jaxsim.io.files import as_text, check_writable, real, shown
from jaxsim.kit.inputs import names_wrong_types, positive, whole

MAX_BYTES = 64 * 2**20  # of an archive, packed or unpacked
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry
_PASSING = (408, 429, 500, 502, 503, 504)
_HEADERS = {"fert": "birth", "mort": "death"}


class Downloaded(TypedDict):
    fertility: list[Path]
    mortality: list[Path]
    infoFile: Path


@names_wrong_types
def download_rates(
    folder: Place,
    countrycode: str,
    yearStart: int = 1950,
    yearEnd: int = 2100,
    source: str = "UN",
    apiUrl: str = "https://user.demogr.mpg.de/theile/socsimratesAPI/v1/",
    presim_duration_months: int = 96,
    *,
    timeout: float = 60,
    retries: int = 3,
) -> Downloaded:
    """Download a country's yearly rate files, and write a supervisory file that uses them.

    The files come from the service of the Max Planck Institute for Demographic Research. The
    supervisory file starts from the population "presim", which `create_initial_population` writes.

    Args:
        folder: the simulation's folder. The rate files go in `rates` inside it.
        countrycode: the country's two-letter ISO code, such as "KE".
        yearStart, yearEnd: the first and last years, both included. By default, 1950 and 2100.
        source: the service's name for the source of the rates. By default, "UN".
        apiUrl: the address of the service. By default, the Institute's.
        presim_duration_months: the length of a run-in on the first year's rates, in months. By
            default, 96.
        timeout: the seconds allowed for a reply, and for a whole transfer. By default, 60.
        retries: the number of further tries after a time-out, a broken connection or a busy server,
            before `ConnectionError` is raised. By default, 3.

    Returns:
        A dict. `fertility` and `mortality` list the paths of the rate files in order of year, and
        `infoFile` is the path of `<countrycode>_rates_info.sup`.

    Calling this function needs a network:

    >>> from jaxsim.demography import rsocsim as rs
    >>> def run_kenya(folder):
    ...     files = rs.download_rates(folder, "KE", 1950, 2020)
    ...     rs.create_initial_population(folder)
    ...     return rs.socsim(folder, files["infoFile"].name)
    """
    folder, code = as_path(folder), str(countrycode).upper()
    if not re.fullmatch("[A-Z]{2}", code):
        raise InputError("countrycode", f"{countrycode!r} is not two letters", "Give one like KE")
    if not re.fullmatch(r"https?://[!-~]+", apiUrl):
        raise InputError("apiUrl", f"{apiUrl!r} is not a web address", "Begin it with https://")
    first, last = span_of((yearStart, yearEnd), "yearStart and yearEnd")
    run_in = whole(presim_duration_months, "presim_duration_months")
    patience = positive(timeout, "timeout"), whole(retries, "retries", 0, 10)
    base = f"{apiUrl.rstrip('/')}/{plain_name(source, 'source')}/{code}"
    check_writable(folder / "rates")
    files = {}
    for kind in _HEADERS:
        url = f"{base}/socsim_{kind}_{code}_rates.zip"
        files[kind] = _unpacked(_fetched(url, *patience), url, kind, code, range(first, last + 1))
    years = sorted(files["fert"].keys() & files["mort"].keys())
    if not years:
        cause = f"it has no year from {first} to {last} with both kinds of rates"
        raise InputError(base, cause, "Ask for other years")
    if gaps := set(range(years[0], years[-1])) - set(years):
        remedy = "Ask for the years before or after"
        raise InputError(base, f"it lacks rates for {min(gaps)}", remedy)
    if (years[0], years[-1]) != (first, last):
        warnings.warn(f"{base} has rates only for {years[0]} to {years[-1]}", stacklevel=3)
    names = {(kind, year): f"socsim_{kind}_{code}_{year}.txt" for kind in files for year in years}
    segments = [(12, [f"rates/{names[kind, year]}" for kind in files]) for year in years]
    if run_in:
        segments.insert(0, (run_in, segments[0][1]))
    settings = ("input_file presim", "bint 12", "hetfert 1", *MARRY_AT_BIRTH)
    text = supervisory(f"{code}, from {source}: ends with December {years[-1]}", settings, segments)
    contents = {name: files[kind][year] for (kind, year), name in names.items()}
    return {
        "infoFile": save(folder, f"{code}_rates_info.sup", text, contents),
        "fertility": [folder / "rates" / names["fert", year] for year in years],
        "mortality": [folder / "rates" / names["mort", year] for year in years],
    }


def _fetched(url: str, timeout: float, retries: int) -> bytes:
    for attempt in range(retries + 1):
        time.sleep(_FIRST_PAUSE * 2 ** (attempt - 1) if attempt else 0)
        try:
            return _transfer(url, timeout)
        except urllib.error.HTTPError as error:
            error.close()
            problem = f"the server answered {error.code}"
            if error.code not in _PASSING:
                raise InputError(url, problem, "Check the country code and the source") from None
        except (OSError, http.client.HTTPException) as error:
            problem = str(error) or type(error).__name__
    remedy = "Try later, or write the embedded UN rates with write_socsim"
    raise ConnectionError(f"{url}: {retries + 1} tries failed ({problem}). {remedy}.")


def _transfer(url: str, timeout: float) -> bytes:
    data, deadline = bytearray(), time.monotonic() + timeout
    with urllib.request.urlopen(url, timeout=timeout) as reply:
        while piece := reply.read1(2**16):
            data += piece
            if len(data) > MAX_BYTES:
                raise _too_large(url)
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        if getattr(reply, "length", None):
            raise ConnectionError("the reply was cut short")
    return bytes(data)


def _too_large(url: str) -> InputError:
    cause = f"it is larger than the limit of {MAX_BYTES // 2**20} MiB"
    return InputError(url, cause, "Check `apiUrl`")


def _unpacked(data: bytes, url: str, kind: str, code: str, years: range) -> dict[int, bytes]:
    """The rate files by year. A member's name only gives its year, never a place to write."""
    pattern, files = re.compile(rf"(?:.*[/\\])?socsim_{kind}_{code}_([0-9]{{4}})\.txt"), {}
    room = MAX_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                match = pattern.fullmatch(member.filename)
                if not match or (year := int(match[1])) not in years:
                    continue
                if year in files:
                    raise InputError(url, f"it has two files for {year}", "Check `apiUrl`")
                # Other methods unpack a whole block, however little of it is asked for.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile("its method of compression is unusual")
                with archive.open(member) as file:
                    files[year] = file.read(room + 1)
                if (room := room - len(files[year])) < 0:
                    raise _too_large(url)
                _check_rates(files[year], f"{url}, the file for {year}", _HEADERS[kind])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        cause = f"it is not a sound zip archive ({error})"
        raise InputError(url, cause, "Check `apiUrl`, or try later") from None
    return files


def _check_rates(data: bytes, where: str, header: str) -> None:
    """A .sup file includes these, so one with a directive could alter the run or start a shell."""
    rates = 0
    for number, line in enumerate(as_text(data, Path(where)).split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words or words[0].startswith("*") or words[0].lower() == header:
            continue
        if len(words) < 3 or any(real(word) is None for word in words[:3]):
            cause = f"{shown(line)} is neither a comment nor part of a {header} block"
            raise InputError(f"{where}, line {number}", cause, "Check `apiUrl`")
        rates += 1
    if not rates:
        raise InputError(where, "it holds no rates", "Check `apiUrl`")
