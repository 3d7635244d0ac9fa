"""The command that sets methods against each other."""

from pathlib import Path
from typing import Annotated, Any

import typer

from beamwright.cli.options import Json, Rigs, Server, Threads
from beamwright.cli.render.output import GOAL_MISSED, result, say
from beamwright.cli.render.progress import stop_on_ctrl_c, work_progress
from beamwright.client import BeamwrightError, InvalidInputError, connect

_HEADER = "method     median_db  best_db  worst_db  constraints_met  goal_met     evaluations  elapsed_s"


def compare(
    spec: Annotated[Path, typer.Argument(metavar="SPEC")],
    more: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    methods: Annotated[list[str] | None, typer.Option(metavar="A B ...", help="Default: all that fit.")] = None,
    seeds: Annotated[int, typer.Option(help="Runs of each method, from search.seed up.")] = 5,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each run.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The picture.")] = Path("beamwright-compare.png"),
    threads: Threads = None,
    server: Server = None,
    rig: Rigs = None,
    as_json: Json = False,
) -> None:
    """Run several methods over several seeds. Ctrl-C stops with the runs that have ended."""
    from beamwright.plots.style import check_picture_path, save

    if more and not methods:
        raise InvalidInputError("compare takes one spec. Name methods after --methods.")
    check_picture_path(out)
    names = " ".join((methods or []) + (more or [])).replace(",", " ").split()
    with connect(server, rig=rig or (), threads=threads) as client:
        with work_progress("comparing") as on_progress, stop_on_ctrl_c() as stop:
            found = client.compare(
                spec, names, seeds=seeds, time_limit_s=time_limit, on_progress=on_progress, stop=stop
            )
        if not found.designs:
            raise BeamwrightError("it was stopped before any run had ended.")
        rows = found.to_dict()["methods"]
        result({"methods": rows, "picture": str(out)}, "\n".join([_HEADER, *map(_line, rows)]), as_json)
        save(client.plot(found), out)
    say(f"wrote {out}")
    if not any(row["goal_met"] for row in rows):
        raise typer.Exit(GOAL_MISSED)


def _line(row: dict[str, Any]) -> str:
    kept, met = (f"{row[key]} of {row['runs']}" for key in ("constraints_met", "goal_met"))
    levels = f"{row['median_db']:10.2f} {row['best_db']:8.2f} {row['worst_db']:9.2f}"
    return f"{row['method']:<9} {levels} {kept:>16} {met:>9} {row['evaluations']:15,} {row['elapsed_s']:10.2f}"
