"""`auto` beside batched NumPy on one core, then a command's compile time, overhead and memory."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beamwright.client import connect

LINE = {
    "array": {"linear": {"elements": 200}},
    "goal": {"main_lobe_half_width_deg": 0.75},
    "thinning": {"active": 154, "symmetric": True, "keep_ends": True},
}
GRID = {
    "array": {"planar": {"columns": 32, "rows": 32}},
    "goal": {"main_lobe_half_width_deg": 5.5},
    "thinning": {"active": 512, "symmetric": True},
}


def numpy_rate(batch: int) -> float:
    """Candidates a second, with symmetry used, 8 samples a lobe, and the candidates made beforehand."""
    u = np.linspace(np.sin(np.radians(0.75)), 1, 800)
    matrix = np.cos(2 * np.pi * np.outer(0.25 + 0.5 * np.arange(100), u)).astype(np.float32)
    candidates = (np.random.default_rng(0).random((batch, 100)) < 0.77).astype(np.float32)
    fields = np.empty((batch, len(u)), np.float32)
    started, count = time.perf_counter(), 0
    while time.perf_counter() - started < 1:
        np.abs(np.matmul(candidates, matrix, out=fields), out=fields).max(axis=1)
        count += batch
    return count / (time.perf_counter() - started)


def overhead_s(folder: Path, spec: dict[str, Any], time_limit_s: float) -> float:
    """A whole command's time beyond the search."""
    (folder / "spec.json").write_text(json.dumps({**spec, "search": {"time_limit_s": time_limit_s}}))
    command = [str(Path(sys.executable).with_name("beamwright")), "synth", str(folder / "spec.json"), "--json"]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True, env={**os.environ, "NUMBA_CACHE_DIR": str(folder)})
    return time.perf_counter() - started - json.loads(done.stdout)["elapsed_s"]


def main() -> None:
    with threadpool_limits(1):
        baseline = max(numpy_rate(batch) for batch in (64, 256, 1024, 4096))
    with connect(threads=1) as client:
        designs = [client.synthesize(LINE, seed=seed, time_limit_s=3) for seed in range(3)]
    ours = statistics.median(design.evaluations / design.elapsed_s for design in designs)
    print(f"candidates a second: NumPy {baseline:,.0f}, auto {ours:,.0f}, ratio {ours / baseline:.0f}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"first run's overhead, compiling: {overhead_s(folder, LINE, 1):.1f} s")
        print(f"later runs' overhead: {statistics.median(overhead_s(folder, LINE, 1) for _ in range(3)):.1f} s")
        overhead_s(folder, GRID, 20)
    largest_mib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"largest process, the 32 by 32 grid and compiling included: {largest_mib:.0f} MiB")


if __name__ == "__main__":
    main()
