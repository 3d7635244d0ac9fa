"""Several methods on one spec, over several seeds."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from beamwright.client._connection import Connection, OnFraction
from beamwright.client._design import Design
from beamwright.client._errors import InvalidInputError
from beamwright.client._results import Method, Progress
from beamwright.client._searching import run_search, search_request
from beamwright.client._spec import SpecLike
from beamwright.files.errors import shown

_MOST_SEEDS = 1000


@dataclass(frozen=True)
class Comparison:
    """`designs` has each method's results, in the order of their seeds."""

    designs: dict[str, list[Design]]

    def to_dict(self) -> dict[str, Any]:
        """A row for each method, the best first. Levels are of the objective; evaluations and time are medians."""
        rows = [_row(method, designs) for method, designs in self.designs.items()]
        return {"methods": sorted(rows, key=lambda row: (-row["constraints_met"] / row["runs"], row["median_db"]))}


def _row(method: str, designs: list[Design]) -> dict[str, Any]:
    levels = [design.objective_db for design in designs]
    return {
        "method": method,
        "runs": len(designs),
        "median_db": float(np.median(levels)),
        "best_db": min(levels),
        "worst_db": max(levels),
        "constraints_met": sum(d.history[-1].constraints_met if d.history else d.goal_met for d in designs),
        "goal_met": sum(design.goal_met for design in designs),
        "evaluations": int(np.median([design.evaluations for design in designs])),
        "elapsed_s": float(np.median([design.elapsed_s for design in designs])),
        "seeds": [design.seed for design in designs],
        "levels_db": levels,
    }


def run_comparison(
    connection: Connection,
    known: Sequence[Method],
    spec: SpecLike,
    methods: Sequence[str] | None,
    seeds: int,
    time_limit_s: float | None,
    on_progress: OnFraction | None,
    stop: threading.Event | None,
) -> Comparison:
    base, source = search_request(spec, None, time_limit_s=time_limit_s)
    search, varied = base.spec.search, base.spec.WhichOneof("variable")
    fitting = [method.name for method in known if not varied or varied in method.problems]
    chosen = list(dict.fromkeys([methods] if isinstance(methods, str) else methods or fitting))
    if wrong := [name for name in chosen if name not in fitting]:
        raise InvalidInputError(f"methods has {shown(wrong[0])}, but this spec takes: {', '.join(fitting)}.", "methods")
    if not 1 <= seeds <= _MOST_SEEDS:
        raise InvalidInputError(f"seeds is {seeds}, but it should be from 1 to {_MOST_SEEDS:,}.", "seeds")
    if base.spec.weights.taper:
        raise InvalidInputError("weights.taper replaces the search, so there is nothing to compare.", "weights.taper")
    first = search.seed if search.HasField("seed") else 1
    designs: dict[str, list[Design]] = {}
    # Seed by seed, so that a change in the machine's load, or an early stop, treats all methods alike.
    for done, (seed, method) in enumerate(product(range(first, first + seeds), chosen)):
        request = type(base)(spec=base.spec)
        if method != (search.method or "auto"):
            request.spec.search.ClearField("parameters")
        request.spec.search.method, request.spec.search.seed = method, seed % 2**63

        def report(progress: Progress, done: int = done) -> None:
            if on_progress:
                on_progress((done + progress.fraction) / (seeds * len(chosen)))

        design = run_search(connection, request, source, report, stop)
        if design.stop_reason != "interrupted":
            designs.setdefault(method, []).append(design)
        if stop and stop.is_set():
            break
    return Comparison(designs)
