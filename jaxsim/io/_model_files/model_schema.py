"""The JSON Schema of a model file."""

from __future__ import annotations

from typing import Any

import pandas as pd

from jaxsim.core import Component, Model, simulate
from jaxsim.io._model_files import batch_keys, model_file
from jaxsim.io._model_files.schema import TEXT, FileSchema, Json, described
from jaxsim.io._model_files.type_hints import UNANNOTATED

_SEEDS = {"type": ["integer", "string"], "pattern": r"^[0-9]+(\s*[-,]\s*[0-9]+)*$"}
_NOTES = {
    "format": "The version of the file's layout.",
    "description": "Text that is kept in the result.",
    "seeds": "Seeds and ranges, such as 7 or 1-100.",
    "people": "A table's file, columns, or a number of people.",
    "tables": "Further starting tables, by name.",
    "components": "What happens in the model: each a class's name, with its arguments.",
    "scenarios": "By name, each scenario's components to add and `PATH: VALUE` to change.",
    "economics": "The costs and utilities by which the runs are valued, with their discounts.",
    "draws": "A number of draws of what is uncertain, or a table with a path over each column.",
}


def model_schema() -> Json:
    """For every component that is installed, those of other packages too."""
    schema = FileSchema()
    table = _table(schema, Any)
    components = schema.kinds_of(Component)
    # A key that looks like a class is not read as a parameter's path.
    names = [{"not": {"pattern": r"^[A-Z][a-z]\w*$"}}, {"enum": list(components)}]
    changed = {
        "type": "object",
        "properties": components,
        "additionalProperties": schema.of(UNANNOTATED),
        "propertyNames": {"anyOf": names},
    }
    change = {"anyOf": [schema.of(Component), changed]}
    changes = {"anyOf": [change, {"type": "array", "items": change}]}
    keys: dict[str, Json] = {
        "format": {"type": "integer", "minimum": 1, "maximum": model_file.MODEL_FORMAT},
        "description": TEXT,
        **{key: schema.argument(Model, key) for key in model_file.OF_MODEL},
        **{key: schema.argument(simulate, key) for key in model_file.OF_RUN},
        "seeds": {"anyOf": [_SEEDS, {"type": "array", "items": _SEEDS}]},
        "people": {"anyOf": [{"type": "integer", "minimum": 0}, table]},
        "tables": {"type": "object", "additionalProperties": table},
        "components": {"type": "array", "items": schema.of(Component)},
        "scenarios": {"type": "object", "additionalProperties": changes},
        "draws": {"anyOf": [{"type": "integer", "minimum": 1}, _table(schema, UNANNOTATED)]},
        **{key: schema.of(hint) for key, hint in batch_keys.HINTS.items()},
        model_file.ECONOMICS: schema.arguments(schema._catalogue.own("Valuation") or object),
    }
    keys = {key: described(keys[key], _NOTES.get(key, "")) for key in model_file.KEYS}
    return schema.document("jaxsim model file", keys, model_file.NEEDED)


def _table(schema: FileSchema, cell: object) -> Json:
    """A table in a file, or given as its columns."""
    column = {"type": "array", "items": schema.of(cell)}
    columns = {"type": "object", "additionalProperties": column}
    return {"anyOf": [{"type": "string"}, schema.of(pd.DataFrame), columns]}
