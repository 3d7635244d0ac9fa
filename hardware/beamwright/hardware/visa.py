"""A VISA resource, such as GPIB0::16::INSTR, with the part of pyserial's interface that a Link uses."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import serial


def is_visa(port: str) -> bool:
    return re.match(r"(?i)(GPIB|USB|TCPIP|ASRL|VXI|PXI)[^:]*::", port) is not None


class VisaPort(serial.SerialBase):
    """Reading when nothing was asked is an error on such a bus, so it reads once for each query."""

    def open(self) -> None:
        try:
            import pyvisa
        except ImportError:
            raise OSError('it needs PyVISA: pip install ".[visa]"') from None
        with _as_port_errors():
            manager: Any = pyvisa.ResourceManager()
            self._resource = manager.open_resource(self.port)
            self._resource.timeout = 1000 * (self.write_timeout or 1.0)
            self._resource.read_termination = "\n"
        self._unanswered = 0

    def close(self) -> None:
        if resource := vars(self).pop("_resource", None):
            with _as_port_errors():
                resource.close()

    @property
    def in_waiting(self) -> int:
        return 0

    def write(self, data: Any) -> int:
        with _as_port_errors():
            for line in bytes(data).splitlines(keepends=True):
                self._resource.write_raw(line)
                self._unanswered += b"?" in line
        return len(data)

    def read(self, size: int | None = 1) -> bytes:
        if not self._unanswered:
            time.sleep(self.timeout or 0.0)
            return b""
        self._unanswered -= 1
        with _as_port_errors():
            return self._resource.read_raw()


@contextmanager
def _as_port_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # PyVISA's back ends raise plain ones too
        raise OSError(str(error)) from None
