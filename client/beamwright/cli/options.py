"""Options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from beamwright.client import Client, InvalidInputError, connect

Server = Annotated[
    str | None,
    typer.Option("--server", metavar="HOST:PORT", help="A running server. Default: BEAMWRIGHT_SERVER."),
]
Rigs = Annotated[
    list[Path] | None, typer.Option("--rig", metavar="FILE", help="A rig for an embedded server. Repeatable.")
]
ArrayName = Annotated[str | None, typer.Option("--array", metavar="NAME", help="Optional when there is one.")]
Trace = Annotated[bool, typer.Option("--trace", help="Write the serial traffic to stderr.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Also save the design, as JSON.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The table's decimal mark, if it is unclear.")]
Settle = Annotated[float, typer.Option(min=0, max=60, metavar="SECONDS", help="Wait after each change.")]
Threads = Annotated[int | None, typer.Option(min=1, max=1024, help="Threads for searching. Default: one per core.")]


def connect_to_arrays(server: str | None, rigs: list[Path] | None, trace: bool = False) -> Client:
    if not (server or rigs or os.environ.get("BEAMWRIGHT_SERVER")):
        raise InvalidInputError("there is no array to act on. Give --server HOST:PORT or --rig FILE.")
    return connect(server, rig=rigs or (), trace=trace)
