"""Several methods on one spec, over several seeds."""

import threading
from collections.abc import Sequence
from itertools import product

from beamwright.client._connection import Connection, OnFraction
from beamwright.client._searching import run_search, search_request
from beamwright.files.errors import shown
from beamwright.values.comparison import Comparison
from beamwright.values.design import Design
from beamwright.values.errors import InvalidInputError
from beamwright.values.results import Method, Progress
from beamwright.values.spec import SpecLike

_MOST_SEEDS = 1000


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
    search = base.spec.search
    varied = base.spec.WhichOneof("variable")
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
        request.spec.search.method = method
        request.spec.search.seed = seed % 2**63

        def report(progress: Progress, done: int = done) -> None:
            if on_progress:
                on_progress((done + progress.fraction) / (seeds * len(chosen)))

        design = run_search(connection, request, source, report, stop)
        if design.stop_reason != "interrupted":
            designs.setdefault(method, []).append(design)
        if stop and stop.is_set():
            break
    return Comparison(designs)
