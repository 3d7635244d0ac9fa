"""Results go to stdout, and everything else to stderr."""

import json
import re
import sys
from pathlib import Path
from typing import TextIO

FAILED = 1
BAD_INPUT = 2
GOAL_MISSED = 3
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _write(stream: TextIO, text: str) -> None:
    # Text from files and devices must not drive the terminal.
    plain = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    encoding = stream.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    _write(sys.stdout, text)


def result(value: object, text: str, as_json: bool) -> None:
    if as_json:
        print(json.dumps(value, indent=1), flush=True)
    elif text:
        show(text)


def say(text: str) -> None:
    _write(sys.stderr, text)


def wrote(path: Path, as_json: bool) -> None:
    result({"file": str(path)}, f"wrote {path}", as_json)
