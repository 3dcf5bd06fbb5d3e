"""MicroMoB's JSON files, as components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

from jaxsim.core import InputError
from jaxsim.kit import Bundle
from jaxsim.kit.inputs import caution, whole
from jaxsim.mosquito._day.bloodmeal import Bloodmeal
from jaxsim.mosquito._day.landscape import Landscape
from jaxsim.mosquito._micromob.json_file import TIMED, ModelJson


class MicroMoB(Bundle):
    """Read the JSON files of the R package MicroMoB, as components to put in a `Model`.

    It stands for the components that the files describe and their `Landscape`. It adds a
    `Bloodmeal` if the files have both biting adults and people.

    Args:
        files: the path of each component's file, whose kind is recognised by its keys. Or give the
            path of a global file, which names the others.
        days: the run's length in days. By default it is read from the global file, and without one
            it must be given.
        patches: the number of patches. By default it is worked out from the files.
        vectors: for each key whose vector is as long as both the places and the days, whether it
            goes by "place" or by "day", as in `{"K": "place"}`. By default such a vector is
            refused.

    Attributes:
        components: the components that it stands for.
        days: the run's length, as given or read.

    >>> from pathlib import Path
    >>> from jaxsim import mosquito as mq
    >>> _ = Path("aqua.json").write_text('{"stochastic": false, "lambda": 100}')
    >>> [type(part).__name__ for part in mq.MicroMoB("aqua.json", days=365, patches=1).components]
    ['Landscape', 'AquaticTrace']
    """

    def __init__(
        self,
        *files: Path | str | PathLike[str],
        days: int | None = None,
        patches: int | None = None,
        vectors: Mapping[str, Literal["place", "day"]] | None = None,
    ) -> None:
        if not all(isinstance(path, str | PathLike) for path in files):
            raise InputError("MicroMoB", "an argument is no path", "Pass each path on its own")
        if not isinstance(vectors, Mapping | None):
            raise InputError("MicroMoB(vectors=)", "it is no mapping", "Write {'K': 'place'}")
        read = [ModelJson(Path(path)) for path in files]
        self.source_files = [file.path for file in read]
        for top in [file for file in read if file.kind == "global"]:
            days, patches = top.agreed("tmax", days), top.agreed("p", patches)
            read = [file for file in read if file is not top] + top.named_files()
        self.source_files += [file.path for file in read]
        if not read or days is None:
            cause = "it needs files, and the run's length to tell what their vectors go by"
            raise InputError("MicroMoB", cause, "Give the paths, and `days`")
        self.days, vectors = whole(days, "MicroMoB(days=)", 1), dict(vectors or {})
        for key, meaning in vectors.items():
            if key not in TIMED or meaning not in ("place", "day"):
                remedy = f"Give 'place' or 'day' for any of {', '.join(TIMED)}"
                raise InputError("MicroMoB(vectors=)", f"it has {key!r}: {meaning!r}", remedy)
            if not any(key in file.values for file in read):
                caution("MicroMoB(vectors=)", f"no file has {key!r}", "Drop it")
        patches = None if patches is None else whole(patches, "MicroMoB(patches=)", 1)
        sizes = _sizes(read, patches)
        landscape = Landscape(sizes["patch"], habitats=sizes["habitat"], strata=sizes["stratum"])
        built = (file.built(landscape, sizes, self.days, vectors) for file in read)
        self.components = [landscape, *built]
        if len({type(part)._slot for part in self.components}) < len(self.components):
            raise InputError("MicroMoB", "two of the files fill the same slot", "Keep one of them")
        kinds = {file.kind.replace("mosquito_RM", "adults").partition("_")[0] for file in read}
        if "adults" in kinds and kinds & {"humans", "visitor"}:
            self.components.append(Bloodmeal())


def _sizes(files: Sequence[ModelJson], patches: int | None) -> dict[str, int]:
    def first(axis: int, *keys: str) -> int | None:
        arrays = (file.array(key) for key in keys for file in files if key in file.values)
        return next((array.shape[axis] for array in arrays if array.ndim > axis), None)

    habitats = first(0, "L", "oviposit")
    patches = patches or first(0, "M") or first(1, "theta") or habitats
    if patches is None:
        cause = "it does not show how many patches there are"
        raise InputError(files[0].path, cause, "Give `patches`")
    return {"patch": patches, "habitat": habitats or patches, "stratum": first(0, "H") or patches}
