"""Bytes to text and back: the one place that knows of encodings."""

import codecs
import json
import os
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path

from beamwright.files.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError("", f"cannot be read: {getattr(error, 'strerror', error)}.", path) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError("", f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB.", path)
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Path) -> str:
    """The text, with \\n line ends and plain minus signs and spaces."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Windows code pages agree on digits and keys, so the choice among them changes no number.
        text = data.decode("cp1252", errors="replace")
    if data.startswith(_OLD_EXCEL):
        raise InputError("", "is an old or encrypted Excel file. Save it as .xlsx or CSV.", path)
    if "\0" in text:
        raise InputError("", "is not a text file. Save it as CSV, TOML or JSON.", path)
    return plain_signs(text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"))


def is_unicode(data: bytes) -> bool:
    """As against a Windows code page."""
    if data.isascii() or 0 in data[:200]:
        return True
    return data.decode(errors="ignore").encode() == data


def plain_signs(text: str) -> str:
    return text.replace("\u2212", "-").replace("\xa0", " ")


def check_writable(path: Path) -> None:
    """Fail before the work rather than after it."""
    if path.is_dir():
        raise InputError("", "is a folder. Name a file.", path)
    if not path.parent.is_dir():
        raise InputError("", f"cannot be written: there is no folder {path.parent}.", path)
    if not os.access(path if _is_special(path) else path.parent, os.W_OK):
        raise InputError("", "cannot be written: permission denied.", path)


def write_atomically(path: Path, data: bytes) -> None:
    """Leave either the old file or the whole new one."""
    check_writable(path)
    if _is_special(path):
        path.write_bytes(data)
        return
    target = path.resolve()
    draft = target.with_name(f".beamwright-{secrets.token_hex(6)}")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:  # which would name the draft
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """For our own headings and numbers, which need no quoting."""
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def write_json(path: Path, document: object) -> None:
    write_atomically(path, json.dumps(document, indent=1).encode() + b"\n")


def _is_special(path: Path) -> bool:
    """A device or a pipe, which renaming would replace."""
    return path.exists() and not path.is_file()
