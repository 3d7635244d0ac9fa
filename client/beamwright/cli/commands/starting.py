"""The command that writes starter files."""

from importlib import resources
from pathlib import Path
from typing import Annotated, Literal

import typer

from beamwright.cli.options import Json
from beamwright.cli.render.output import wrote
from beamwright.client import InvalidInputError
from beamwright.files.text import write_atomically


def init(
    kind: Annotated[Literal["spec", "rig"], typer.Argument(help="What to write.")] = "spec",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: spec.toml or rig.toml.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    as_json: Json = False,
) -> None:
    """Write a commented spec or rig, which works as it is."""
    path = out or Path(f"{kind}.toml")
    if path.is_file() and not force:
        raise InvalidInputError(f"{path}: exists already. Name another with --out, or replace it with --force.")
    write_atomically(path, resources.files(__package__).joinpath(f"starters/{kind}.toml").read_bytes())
    wrote(path, as_json)
