"""Evaluations a second of each population method, beside pymoo's GA with a vectorised NumPy cost, on one core."""

import statistics
import time
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from beamwright.client import connect
from bench.common import EXAMPLES, SEEDS

SPEC = EXAMPLES / "papers/wang-3.toml"


class ThreeNulls(Problem):
    """The same problem, directions and penalty as the methods have."""

    def __init__(self) -> None:
        super().__init__(n_var=10, n_obj=1, xl=0, xu=1)
        u = np.r_[np.sin(np.radians([26, 20, 14])), np.linspace(np.sin(np.radians(10)), 1, 190)]
        self.matrix = np.cos(2 * np.pi * np.outer(0.25 + 0.5 * np.arange(10), u))

    def _evaluate(self, x: Any, out: dict[str, Any], *_: object, **__: object) -> None:
        fields = abs(x @ self.matrix) / x.sum(axis=1, keepdims=True)
        out["F"] = 20 * np.log10(fields[:, 3:].max(axis=1) + 2 * np.maximum(fields[:, :3] - 1e-4, 0).sum(axis=1))


def pymoo_rate(seed: int) -> float:
    started = time.perf_counter()
    result = minimize(ThreeNulls(), GA(), ("n_gen", 200), seed=seed)
    return result.algorithm.evaluator.n_eval / (time.perf_counter() - started)


def ratios() -> dict[str, float]:
    baseline, found = statistics.median(map(pymoo_rate, SEEDS)), {}
    with connect(threads=1) as client:
        for name in [method.name for method in client.methods() if method.problems == ["weights", "positions"]]:
            runs = [client.synthesize(SPEC, method=name, seed=seed, time_limit_s=0.4) for seed in SEEDS]
            found[name] = statistics.median(design.evaluations / design.elapsed_s for design in runs) / baseline
    return found
