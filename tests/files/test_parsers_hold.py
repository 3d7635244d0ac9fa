"""Arbitrary input gives a result or a named error, never a crash."""

import json
from contextlib import suppress
from copy import deepcopy

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from beamwright.client import InvalidInputError
from beamwright.files.documents import read_document
from beamwright.files.errors import InputError
from beamwright.server.rigs import load_rig
from support.readers import read_layout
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
        assert sum(len(elements) for elements, _ in loaded.rig.chains()) == len(loaded.model)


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
