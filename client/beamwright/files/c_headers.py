"""Codes as a C header, for firmware. Only numbers and one checked identifier reach it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PER_LINE = 16


def identifier(name: str) -> str:
    plain = "_".join(re.findall(r"[a-z0-9]+", name.lower()))[:40].rstrip("_")
    return plain if plain[:1].isalpha() else f"array_{plain}".rstrip("_")


def header_text(name: str, sizes: Mapping[str, int], arrays: Mapping[str, NDArray[Any]]) -> str:
    """An array of n dimensions has the first n of `sizes`."""
    prefix = identifier(name)
    macros = [f"{prefix}_{size}".upper() for size in sizes]
    lines = ["/* Written by Beamwright. Elements are in the array's order, from 0. */"]
    lines += [f"#ifndef BEAMWRIGHT_{prefix.upper()}_H", f"#define BEAMWRIGHT_{prefix.upper()}_H", ""]
    lines += ["#include <stdint.h>", ""]
    lines += [f"#define {macro} {size}" for macro, size in zip(macros, sizes.values(), strict=True)]
    for key, values in arrays.items():
        shape = "".join(f"[{macro}]" for macro in macros[: values.ndim])
        lines += ["", f"static const {_type(values)} {prefix}_{key}{shape} = {_braced(values, '')};"]
    return "\n".join([*lines, "", "#endif", ""])


def _type(values: NDArray[Any]) -> str:
    if values.dtype.kind == "f":
        return "float"
    return "uint8_t" if values.max() < 2**8 else "uint16_t" if values.max() < 2**16 else "uint32_t"


def _braced(values: NDArray[Any], indent: str) -> str:
    if values.ndim > 1:
        rows = [_braced(row, indent + "    ") for row in values]
    else:
        words = [f"{value:.6f}f" if values.dtype.kind == "f" else str(int(value)) for value in np.asarray(values)]
        rows = [", ".join(words[start : start + _PER_LINE]) for start in range(0, len(words), _PER_LINE)]
    return "{\n" + "".join(f"{indent}    {row},\n" for row in rows) + indent + "}"
