"""What model files and study files share: a format number, known keys, and typed values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsim.io._files.arguments import check_keys
from jaxsim.io._files.atomic import check_format
from jaxsim.io._files.inputs import Inputs
from jaxsim.io._files.yaml import MAX_BYTES, parse_yaml
from jaxsim.io._model_files.values import Reader


class ConfigFile(Reader):
    """A reader for a YAML file whose values are written as they are in a model file.

    Each value is read according to the type hint of the argument that it is for.

    Args:
        path: the file.
        kind: what errors call it, such as "a study file".
        known: the top-level keys that it may have.
        needed: the keys that it must have, each with an example of its value for the error. The
            example for "format" is the newest format number that can be read.
        classes: the classes that it can name, besides the components.

    Attributes:
        text: the file's text.
        top: the `Entry` of the whole file.
        keys: the `Entry` under each top-level key.
    """

    def __init__(
        self, path: Path, kind: str, known: Sequence[str], needed: Mapping[str, str], *classes: type
    ) -> None:
        super().__init__(Inputs(path.parent), *classes)
        self.text = self._inputs.text(path.name, MAX_BYTES)
        self.top = parse_yaml(self.text, path)
        self.keys = self.top.as_mapping("a mapping that starts with `format: 1`")
        # The format comes first, since a newer one may have keys that are unknown here.
        if entry := self.keys.get("format"):
            check_format(self.read(entry, int), int(needed["format"]), entry.where, "the file")
        check_keys(self.keys, known, kind)
        for key, example in needed.items():
            if key not in self.keys:
                raise self.top.error(f"the file has no '{key}'", f"Add `{key}: {example}`")

    def arguments(
        self, key: str, function: Callable[..., Any], but: Collection[str] = ()
    ) -> dict[str, Any]:
        """Read the mapping under a key as keyword arguments for a function.

        Args:
            key: a top-level key of the file.
            function: the function, whose type hints say how to read each value.
            but: parameters that the file may not set. By default, none.

        Returns:
            The arguments that the file gives, by name.
        """
        entry = self.keys[key]
        given = {} if entry.is_empty else entry.as_mapping("a mapping of its settings")
        check_keys(given, [n for n in inspect.signature(function).parameters if n not in but], key)
        return {name: self.argument(value, function, name) for name, value in given.items()}

    def checksums(self, further: Iterable[Path] = ()) -> str:
        """List the SHA-256 checksums of this file and of the files that it has named.

        Args:
            further: other files to include. By default, none.

        Returns:
            A line for each file, in the form that `sha256sum -c` reads.
        """
        self._inputs.note(further)
        return self._inputs.checksums()
