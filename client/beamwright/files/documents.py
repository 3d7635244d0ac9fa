"""Specs, designs and rigs: TOML or JSON files, as plain tables that name no other file."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamwright.files.element_patterns import read_element_pattern
from beamwright.files.errors import InputError, reading, shown, unknown_key
from beamwright.files.layouts import read_layout
from beamwright.files.text import read_text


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
    """A copy in which `array.custom.file` and `array.element.file` have become their content."""
    array = document.get("array")
    if not isinstance(array, Mapping):
        return dict(document)
    read = {name: _given(table) if name in ("custom", "element") else table for name, table in array.items()}
    if keys := _file_keys(read, "custom", ("file", "unit", "decimal"), ("points",)):
        has_pattern = read.get("element") is not None
        read["custom"] = {
            "points": read_layout(folder / keys["file"], keys.get("unit"), keys.get("decimal"), has_pattern)
        }
    if keys := _file_keys(read, "element", ("file", "polarisation", "decimal"), ("cosine_exponent", "table")):
        frequency_hz = document.get("frequency_hz")
        usable = frequency_hz if isinstance(frequency_hz, int | float) and 0 < frequency_hz < 1e300 else None
        options = keys.get("polarisation"), usable, keys.get("decimal"), _turns_elements(read)
        table = read_element_pattern(folder / keys["file"], *options)
        read["element"] = {"table": table}
    return {**document, "array": read}


def _turns_elements(array: Mapping[str, Any]) -> bool:
    """Of a table that has not been checked yet."""

    def key(table: object, name: str) -> Any:
        return table.get(name) if isinstance(table, Mapping) else None

    points = key(array.get("custom"), "points")
    if isinstance(points, list) and any(key(point, "facing") or key(point, "roll_deg") for point in points):
        return True
    return array.get("cylindrical") is not None or key(array.get("circular"), "facing") == "outward"


def _given(table: object) -> object:
    return {key: value for key, value in table.items() if value is not None} if isinstance(table, Mapping) else table


def _file_keys(
    array: Mapping[str, Any], name: str, for_file: tuple[str, ...], inline: tuple[str, ...]
) -> dict[str, Any]:
    """A table's keys if it names a file, and nothing if it holds its content."""
    given = array.get(name)
    path = f"array.{name}"
    if not isinstance(given, dict) or set(given) <= set(inline):
        return {}
    for key, value in given.items():
        if key not in for_file + inline:
            raise unknown_key(path, key, for_file + inline)
        if key in for_file and not isinstance(value, str | Path):
            raise InputError(f"{path}.{key}", f"is {shown(value)}, but it should be text.")
    if set(given) & set(inline) or "file" not in given:
        raise InputError(path, f"takes either {inline[0]}, or a file with its optional {' and '.join(for_file[1:])}.")
    return given


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("", f"gives the key {shown(key)} twice in one table.")
        table[key] = value
    return table
