"""The entry point. A command's time goes mostly on imports, so it arranges those first."""

import gc
import os
import sys
from contextlib import nullcontext

from beamwright.embedding import starting_early

_ALWAYS_SERVED = ("synth", "evaluate", "plot", "report", "compare", "methods")


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # before gRPC loads: its own log would mix with ours
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # workers do the computing
    command, *rest = sys.argv[1:] or [""]
    options = {word.partition("=")[0] for word in rest}
    has_arrays = "--rig" in options
    needs_server = has_arrays or (command in _ALWAYS_SERVED and not os.environ.get("BEAMWRIGHT_SERVER"))
    will_embed = needs_server and command != "serve" and not options & {"--server", "--help"}
    with starting_early(has_arrays) if will_embed else nullcontext():
        gc.disable()  # imports make no garbage, and collecting would be a fifth of their time
        from beamwright.cli.app import run

        gc.freeze()
        gc.enable()
        run()
