"""Arbitrary input gives a result or a named error, never a crash."""

import json
from contextlib import suppress
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from beamwright.client import InvalidInputError
from beamwright.files.documents import read_document
from beamwright.files.errors import InputError
from beamwright.files.layouts import read_layout
from beamwright.hardware.device import Bench
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.server.rigs import load_rig
from support.rigs import ROOT

RIGS = sorted((ROOT / "examples/rigs").glob("*.toml"))
reusing_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
atoms = st.none() | st.booleans() | st.integers(-3, 70) | st.integers() | st.floats() | st.text(max_size=12)
values = st.recursive(
    atoms,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def spoilt(draw, paths):
    """An example file with one value replaced."""
    root = parent = deepcopy(read_document(draw(st.sampled_from(paths))))
    while True:
        key = draw(st.sampled_from(sorted(parent) if isinstance(parent, dict) else range(len(parent))))
        if not (isinstance(parent[key], dict | list) and parent[key] and draw(st.integers(0, 5))):
            parent[key] = draw(values)
            return root
        parent = parent[key]


@reusing_fixtures
@given(table=spoilt(RIGS))
def test_rigs(tmp_path, table):
    (tmp_path / "rig.json").write_text(json.dumps(table))
    with suppress(InputError):
        loaded = load_rig(tmp_path / "rig.json")
        assert sum(len(elements) for elements, _ in loaded.rig.chains()) == len(loaded.layout)


@given(table=spoilt([ROOT / "examples/states.toml", ROOT / "examples/thin-grid-with-null.toml"]))
def test_specs(client, table):
    with suppress(InvalidInputError):
        assert np.isfinite(client.evaluate(table).metrics.peak_sidelobe_db)


@reusing_fixtures
@given(
    data=st.binary(max_size=60) | st.text('xym_,;.\t\n "#-e0123', max_size=60).map(lambda text: f"x_m,{text}".encode())
)
def test_tables(tmp_path, data):
    (tmp_path / "table").write_bytes(data)
    with suppress(InputError):
        assert all(np.isfinite(list(point.values())).all() for point in read_layout(tmp_path / "table"))


class Babbler(Link):
    """Answers each write with the next of some given replies, and then nothing."""

    def __init__(self, replies):
        super().__init__("babbler", 9600, 1.0)
        self._replies = list(replies)

    def open(self):
        return False

    def drain(self):
        self._buffer = b""

    def discard(self):
        self._buffer = b""
        return b""

    def write(self, data):
        self._buffer += self._replies.pop(0) if self._replies else b""

    def _wait(self, deadline):
        raise DeviceError("gave no reply")


pieces = [
    b"OK\n",
    b"1 2 1\n",
    b"999999999999999 0 7\n",
    b"Channel 1: 3.25\n",
    b"9.91E37\n",
    b"1e999\n",
    b"-3\n",
    b'0,"x"\n',
    b"a,b,c,d\n",
    b"ch> ",
    b"[spidriver1 X 1 5 5 5 1 1 1 ffff]",
    b"\x55",
]
replies = st.lists(st.lists(st.sampled_from(pieces) | st.binary(max_size=90), max_size=4).map(b"".join), max_size=12)


@pytest.mark.parametrize("path", [path for path in RIGS if path.stem != "simulated"], ids=lambda path: path.stem)
@settings(max_examples=60)
@given(replies=replies)
def test_device_replies(path, replies):
    rig = load_rig(path).rig

    def bench():
        made, link = Bench(rig.file.frequency_hz, rig.simulate()), Babbler(replies)
        made.link = lambda *_: link
        return made

    for wired in rig.devices:
        device = wired.connect(bench())
        with suppress(DeviceError):
            device.open()
            found = device.read()
            assert found is None or found.shape == (len(wired.elements), 3)
    with suppress(DeviceError):
        assert np.isfinite(rig.probe.connect(bench()).read(np.zeros(1), np.zeros(1))).all()
