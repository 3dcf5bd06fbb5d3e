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
    """A YAML file whose values are read as a model file's are, by the types that they are for.

    Args:
        kind: what errors call it, such as "a study file".
        known: the keys that it may have.
        needed: those that it must have, each with an example. That of "format" is the newest.
        classes: those that it can name, beside the components.

    Attributes:
        text: its text.
        top, keys: its `Entry`, and that of each of its keys.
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
        """The mapping under a key, as arguments for any of a function's parameters `but` these."""
        entry = self.keys[key]
        given = {} if entry.is_empty else entry.as_mapping("a mapping of its settings")
        check_keys(given, [n for n in inspect.signature(function).parameters if n not in but], key)
        return {name: self.argument(value, function, name) for name, value in given.items()}

    def checksums(self, further: Iterable[Path] = ()) -> str:
        """Of this file, those that it named and any further ones, as `sha256sum -c` reads them."""
        self._inputs.note(further)
        return self._inputs.checksums()
