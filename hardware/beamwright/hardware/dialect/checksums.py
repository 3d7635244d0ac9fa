"""Checksums by name: three simple ones, and the catalogued CRCs."""

import operator
from collections.abc import Callable
from functools import reduce

from beamwright.files.errors import InputError, shown

Checksum = Callable[[bytes], int]
_SIMPLE: dict[str, Checksum] = {
    "sum8": lambda data: sum(data) & 0xFF,
    "negated_sum8": lambda data: -sum(data) & 0xFF,
    "xor8": lambda data: reduce(operator.xor, data, 0),
}


def find_checksum(name: str) -> tuple[Checksum, int]:
    """The function, and its number of bits."""
    if name in _SIMPLE:
        return _SIMPLE[name], 8
    from crccheck.crc import ALLCRCCLASSES

    for crc in ALLCRCCLASSES:
        if name.upper() in (known.upper() for known in crc._names):
            return crc.calc, crc.width()
    raise InputError(
        "checksum",
        f"is {shown(name)}, but it should be {', '.join(_SIMPLE)}, or a CRC's catalogue name, "
        "such as CRC-8/SMBUS, CRC-16/MODBUS, CRC-16/XMODEM or CRC-32.",
    )
