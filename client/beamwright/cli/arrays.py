"""Commands that act on an array."""

from pathlib import Path
from typing import Annotated

import typer

from beamwright.cli.options import ArrayName, Json, Rigs, Server, Trace, connect_to_arrays
from beamwright.cli.output import GOAL_MISSED, show, show_json
from beamwright.cli.summaries import measurement_summary, state_summary
from beamwright.client import ArrayState, InvalidInputError

Theta = Annotated[float | None, typer.Option(metavar="DEG", help="From broadside; positive toward +x on a line.")]
Phi = Annotated[float | None, typer.Option(metavar="DEG", help="From +x toward +y.")]


def apply(
    design: Annotated[Path, typer.Argument(metavar="DESIGN", help="From `synth --out`.")],
    array: ArrayName = None,
    server: Server = None,
    rig: Rigs = None,
    trace: Trace = False,
    as_json: Json = False,
) -> None:
    """Send a design, and report the pattern of what was really sent."""
    with connect_to_arrays(server, rig, trace) as client:
        state = client.array(array).apply(design)
    _show(state, as_json)
    if state.misses:
        raise typer.Exit(GOAL_MISSED)


def steer(
    theta: Theta = None,
    phi: Phi = None,
    array: ArrayName = None,
    server: Server = None,
    rig: Rigs = None,
    trace: Trace = False,
    as_json: Json = False,
) -> None:
    """Move the beam, keeping the applied taper and thinning."""
    if theta is None and phi is None:
        raise InvalidInputError("--theta is missing. Only a ring is steered by --phi alone.")
    with connect_to_arrays(server, rig, trace) as client:
        _show(client.array(array).steer(theta, phi or 0.0), as_json)


def safe(
    array: ArrayName = None, server: Server = None, rig: Rigs = None, trace: Trace = False, as_json: Json = False
) -> None:
    """Turn every element off."""
    with connect_to_arrays(server, rig, trace) as client:
        _show(client.array(array).safe(), as_json)


def status(
    array: ArrayName = None, server: Server = None, rig: Rigs = None, trace: Trace = False, as_json: Json = False
) -> None:
    """Show what an array is set to, or every array if there are several."""
    with connect_to_arrays(server, rig, trace) as client:
        chosen = [client.array(array)] if array else client.arrays() or [client.array()]
        states = [each.state() for each in chosen]
    if len(states) == 1:
        _show(states[0], as_json)
    elif as_json:
        show_json({"arrays": [state.to_dict() for state in states]})
    else:
        show("\n\n".join(map(state_summary, states)))


def measure(
    cut: Annotated[bool, typer.Option("--cut", help="Move a simulated probe along the cut through the beam.")] = False,
    points: Annotated[int | None, typer.Option(min=2, max=100_000, help="Directions in the cut.")] = None,
    theta: Theta = None,
    phi: Phi = None,
    array: ArrayName = None,
    server: Server = None,
    rig: Rigs = None,
    trace: Trace = False,
    as_json: Json = False,
) -> None:
    """Read the probe, beside the prediction. --theta and --phi move a simulated probe."""
    if points and not cut:
        raise InvalidInputError("--points needs --cut.")
    if cut and (theta is not None or phi is not None):
        raise InvalidInputError("--cut chooses its own directions, so it cannot go with --theta or --phi.")
    with connect_to_arrays(server, rig, trace) as client:
        found = client.array(array).measure_cut(points) if cut else client.array(array).measure(theta, phi)
    if as_json:
        show_json({name: [] if values is None else values.tolist() for name, values in vars(found).items()})
    else:
        show(measurement_summary(found))


def _show(state: ArrayState, as_json: bool) -> None:
    if as_json:
        show_json(state.to_dict())
    else:
        show(state_summary(state))
