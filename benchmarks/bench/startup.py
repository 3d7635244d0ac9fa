"""The kernels' raw rates, and what a command costs beyond its search."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from beamwright.client import connect
from bench import populations, vectors
from bench.common import COMMAND, SEEDS, THIN_LINE, Section, figure, spread, table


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


def overhead_s(folder: Path) -> float:
    """A whole command's time beyond the search."""
    (folder / "spec.json").write_text(json.dumps({**THIN_LINE, "search": {"time_limit_s": 0.5}}))
    command = [COMMAND, "synth", str(folder / "spec.json"), "--json"]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True, env={**os.environ, "NUMBA_CACHE_DIR": str(folder)})
    return time.perf_counter() - started - json.loads(done.stdout)["elapsed_s"]


def measure() -> Section:
    baseline = max(numpy_rate(batch) for batch in (64, 256, 1024, 4096))
    with connect(threads=1) as client:
        designs = [client.synthesize(THIN_LINE, seed=seed, time_limit_s=1) for seed in SEEDS]
    with tempfile.TemporaryDirectory() as name:
        first, *later = (overhead_s(Path(name)) for _ in (0, *SEEDS))
    faster, bits = populations.ratios(), vectors.widths()
    slowest, fastest = (
        f"{figure(faster[name])} (`{name}`)" for name in (min(faster, key=faster.get), max(faster, key=faster.get))
    )
    scalar = ", ".join(f"`{name}`" for name, width in bits.items() if not width) or "none"
    rates = [design.evaluations / design.elapsed_s / baseline for design in designs]
    rows = [
        ["Thinning 200 to 154: candidates a second, over batched float32 NumPy's", f"{spread(rates)} times"],
        ["The papers' population methods: evaluations a second, over pymoo's GA's", f"{slowest} to {fastest} times"],
        ["A one-shot `synth`, beyond its search", f"{spread(later)} s; {figure(first)} s the first time, to compile"],
        [f"Of {len(bits)} hot kernels, those whose optimised code has no vector multiply", scalar],
        ["The others' vectors", " or ".join(map(str, sorted(set(bits.values()) - {0}))) + " bits"],
    ]
    note = "Most thinning candidates are rejected on a few directions, where the NumPy products compute every one."
    return Section(f"## Kernels and start-up\n\n{table(['On one core', 'Result'], rows)}\n\n{note}")
