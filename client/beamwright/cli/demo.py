"""The whole main job on an emulated bench."""

import json
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from beamwright.cli.options import Json
from beamwright.cli.output import say, show, show_json
from beamwright.cli.progress import search_progress, stop_on_ctrl_c
from beamwright.cli.serving import local_errors
from beamwright.cli.summaries import design_summary, measurement_summary, state_summary, worst_difference_db
from beamwright.client import BeamwrightError, connect
from beamwright.files.text import check_writable, write_atomically

_ARRAY = {"linear": {"elements": 200}}
_SPEC = {
    "array": _ARRAY,
    "goal": {"main_lobe_half_width_deg": 0.75},
    "thinning": {"active": 154, "symmetric": True, "keep_ends": True},
    "search": {"time_limit_s": 3},
}
_CONTROLLER = {
    "driver": "text",
    "phase_bits": 6,
    "set": "SET {channel} {phase_code} {on}\n",
    "commit": "GO\n",
    "ack": "OK",
    "query": "GET {channel}\n",
    "reply": "{phase_code} {on}",
}
_BEAM_DEG = 20
_NOISE_DB = 0.05


def demo(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture, a PNG.")] = Path("beamwright-demo.png"),
    as_json: Json = False,
) -> None:
    """Thin a 200-element line, send it to an emulator, steer it and measure it."""
    from beamwright.hardware.emulators.rig import EmulatedRig
    from beamwright.plots.comparison import comparison_png
    from beamwright.server.rigs import load_rig

    check_writable(out)
    tell = say if as_json else show
    with tempfile.TemporaryDirectory(prefix="beamwright-demo-") as folder, local_errors():
        rig = _write_rig(Path(folder))
        with EmulatedRig(load_rig(rig).rig), connect(rig=rig, data_dir=folder) as client:
            tell("1. Thin a 200-element line to 154")
            with search_progress() as on_progress, stop_on_ctrl_c() as stop:
                design = client.synthesize(_SPEC, on_progress=on_progress, stop=stop)
            tell(design_summary(design))
            tell(f"\n2. Send it over a pseudo-terminal to emulated 6-bit shifters, and steer to {_BEAM_DEG} degrees")
            client.array().apply(design)
            state = client.array().steer(_BEAM_DEG)
            tell(state_summary(state))
            tell(f"\n3. Measure the simulated array, with {_NOISE_DB} dB of meter noise")
            cut = client.array().measure_cut()
            tell(measurement_summary(cut))
    write_atomically(out, comparison_png(state, cut, f"154 of 200 elements, steered to {_BEAM_DEG} degrees"))
    tell(f"\nThe picture is in {out}")
    worst = worst_difference_db(cut)
    if as_json:
        show_json(
            {
                "design": design.to_dict(),
                "state": state.to_dict(),
                "difference_db": worst,
                "picture": str(out),
            }
        )
    if worst is None or worst > 6 * _NOISE_DB:
        raise BeamwrightError("the measured pattern differs from the prediction by more than the meter's noise.")


def _write_rig(folder: Path) -> Path:
    rig = {
        "name": "demo",
        "frequency_hz": 10e9,
        "array": _ARRAY,
        "devices": [{**_CONTROLLER, "port": str(folder / "controller")}],
        "probe": {"driver": "simulated", "port": str(folder / "probe")},
        "simulation": {"noise_db": _NOISE_DB},
    }
    path = folder / "rig.json"
    path.write_text(json.dumps(rig))
    return path
