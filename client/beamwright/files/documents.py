"""Specs, designs and rigs: TOML or JSON files, as plain tables that name no other file."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamwright.files.errors import InputError, reading, shown, unknown_key
from beamwright.files.layouts import read_layout
from beamwright.files.text import read_text

_FILE_KEYS = ("file", "unit", "decimal")


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    with reading(path):
        try:
            document = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        except InputError:
            raise
        except RecursionError:
            raise InputError("", "is nested too deeply.") from None
        except ValueError as error:
            raise InputError("", f"is not valid {'JSON' if is_json else 'TOML'}: {error}.") from None
        if not isinstance(document, dict):
            raise InputError("", "should hold one table of keys and values.")
        return with_files_read(document, path.parent)


def with_files_read(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy in which `array.custom.file` has become the points in it."""
    array = document.get("array")
    custom = array.get("custom") if isinstance(array, Mapping) else None
    if not isinstance(custom, Mapping) or set(custom) <= {"points"}:
        return dict(document)
    for key, value in custom.items():
        if key not in (*_FILE_KEYS, "points"):
            raise unknown_key("array.custom", key, (*_FILE_KEYS, "points"))
        if key != "points" and not isinstance(value, str | Path):
            raise InputError(f"array.custom.{key}", f"is {shown(value)}, but it should be text.")
    if "points" in custom or "file" not in custom:
        raise InputError("array.custom", "takes either points, or a file with its optional unit and decimal.")
    points = read_layout(folder / custom["file"], custom.get("unit"), custom.get("decimal"))
    return {**document, "array": {**document["array"], "custom": {"points": points}}}


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("", f"gives the key {shown(key)} twice in one table.")
        table[key] = value
    return table
