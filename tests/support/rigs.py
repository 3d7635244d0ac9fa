import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/data")

STEPS = {"phase_bits": 6, "attenuation_step_db": 0.5, "attenuation_max_db": 31.5}
TEXT = {
    "driver": "text",
    "first_channel": 1,
    "timeout_s": 0.3,
    **STEPS,
    "set": "SET {channel} {phase_code} {attenuation_code} {on}\n",
    "commit": "GO\n",
    "ack": "OK",
    "query": "GET {channel}\n",
    "reply": "{phase_code} {attenuation_code} {on}",
}


def line_rig(elements=8, devices=({"driver": "simulated"},), **more):
    table = {"name": "bench", "frequency_hz": 10e9, "array": {"linear": {"elements": elements}}}
    return {**table, "devices": list(devices), **more}


def text_device(port, **changes):
    return {key: value for key, value in {**TEXT, "port": str(port), **changes}.items() if value is not None}


def write_rig(folder, table):
    path = folder / f"{table.get('name', 'rig')}.json"
    path.write_text(json.dumps(table))
    return path
