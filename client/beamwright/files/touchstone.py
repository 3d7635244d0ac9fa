"""Touchstone files, through scikit-rf's text parser."""

import io
import re
import warnings

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError
from beamwright.files.source import Source

MAX_VALUES = 2_000_000
_USUAL_BAND = 0.1  # of the frequency, to each side: what is kept for a rig, whose goals come later


def read_touchstone(source: Source) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Frequencies in Hz, and S as (frequencies, ports, ports)."""
    try:
        # Never skrf.Network(path): it tries to unpickle the file, which can run code.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise source.error("needs scikit-rf. Install Beamwright with its touchstone extra.") from None
    ports = re.fullmatch(r"\.s(\d{1,4})p|\.ts", source.suffix)
    stated = re.search(r"\[number of ports\]\s*(\d+)", source.text, re.IGNORECASE)
    if not ports:
        raise source.error("should be named as a Touchstone file is, such as array.s16p.")
    if max(int(ports[1] or 0), int(stated[1][:9]) if stated else 0) ** 2 > len(source.text):
        raise source.error("is too short for its number of ports.")
    text = io.StringIO(source.text)
    text.name = f"network{source.suffix}"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, matrices = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser raises whatever a bad line leads to
        raise source.error(f"is not a Touchstone file of {ports[1] or 'its'} ports: {error}.") from None
    if not len(frequencies) or not np.isfinite(matrices).all() or (np.diff(frequencies) <= 0).any():
        raise source.error(
            f"is not a Touchstone file of {ports[1] or 'its'} ports: it needs finite values at rising frequencies."
        )
    return frequencies, matrices


def read_coupling(
    source: Source, ports: object, frequency_hz: float | None, bandwidth_hz: float | None
) -> dict[str, list[float]]:
    """The table that a spec carries: the chosen ports, from 1, at the frequencies around the band."""
    frequencies, matrices = read_touchstone(source)
    count = matrices.shape[1]
    if ports is not None:
        if not (
            isinstance(ports, list)
            and ports
            and all(type(port) is int and 1 <= port <= count for port in ports)
            and len(set(ports)) == len(ports)
        ):
            raise InputError("array.coupling.ports", f"should list ports from 1 to {count}, each once at most.")
        chosen = np.array(ports) - 1
        matrices = matrices[:, chosen[:, None], chosen]
    if frequency_hz is None:
        raise InputError("frequency_hz", "is missing, and array.coupling needs it.")
    for half_hz in (max(_USUAL_BAND * frequency_hz, (bandwidth_hz or 0) / 2), (bandwidth_hz or 0) / 2):
        first = max(int(np.searchsorted(frequencies, frequency_hz - half_hz, "right")) - 1, 0)
        kept = slice(first, int(np.searchsorted(frequencies, frequency_hz + half_hz)) + 1)
        if matrices[kept].size <= MAX_VALUES // 20:
            break
    if not frequencies[0] * (1 - 1e-6) <= frequency_hz <= frequencies[-1] * (1 + 1e-6):
        raise InputError(
            "frequency_hz",
            f"is {frequency_hz:g}, but {source.path.name} covers {frequencies[0]:g} to {frequencies[-1]:g} Hz.",
        )
    if matrices[kept].size > MAX_VALUES:
        raise source.error(f"has over {MAX_VALUES:,} values in the band. Export fewer frequencies.")
    values = matrices[kept].ravel()
    return {"frequencies_hz": frequencies[kept].tolist(), "real": values.real.tolist(), "imag": values.imag.tolist()}
