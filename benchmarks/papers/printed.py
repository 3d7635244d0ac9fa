"""The designs in the papers' tables, and Li's test functions."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.synthesis.design import evaluate
from beamwright.synthesis.evaluation.metrics import Metrics
from beamwright.synthesis.model.geometry import ring_points
from beamwright.synthesis.spec import Spec

Floats = NDArray[np.float64]
EXAMPLES = Path(__file__).parents[2] / "examples" / "papers"

# From the edge in.
AMPLITUDES = {
    ("niche", "nga"): "0.2832 0.1785 0.6843 0.9243 0.3618",
    ("wang-3", "cga"): "1 1.9621 2.4086 3.0098 4.7149 4.8847 5.3780 5.4123 5.5018 5.5363",
    ("wang-4", "cga"): "1 1.8675 2.5010 3.1545 3.5521 3.7293 4.4026 4.9406 5.5171 5.5565",
    ("wang-6", "cga"): "1 5.3636 6.0744 6.5346 8.4952 8.5384 9.5122 12.9176 13.0280 14.3470",
}
# Li's in wavelengths or degrees; Cengiz and Tokat's in half wavelengths, from the centre out.
POSITIONS = {
    ("li-line", "imea"): "0 0.8716 1.6793 2.7905 3.5816 5.5312 6.2885 7.2722 8.0185 9",
    ("li-line", "sga"): "0 0.7244 1.7831 2.3357 2.9060 3.4272 4.0026 4.5247 5.1175 9",
    ("li-ring", "imea"): "0 15 30 45 81.15 101.81 132.70 158.64 182.38 301.95 328.40 345",
    ("li-ring", "sga"): "0 20.10 35.63 54.15 78.30 103.33 125.01 140.01 155.01 170.01 185.54 208.64",
    ("cengiz-12", "sga"): "0.507 1.262 2.289 3.19 4.56 5.99",
    ("cengiz-12", "tabu"): "0.388 1.259 2.107 3.053 4.189 5.451",
    ("cengiz-12", "memetic"): "0.482 1.28 2.289 3.236 4.603 5.999",
    ("cengiz-22", "sga"): "0.002 1.061 1.486 2.419 3.386 4.285 5.407 6.846 8.0426 9.136 10.398",
    ("cengiz-22", "tabu"): "0.698 1.072 2.500 2.543 4.148 5.479 6.480 7.573 8.714 10.211 11.641",
    ("cengiz-22", "memetic"): "0.811 2.273 3.157 3.948 4.770 5.411 6.432 6.934 7.896 8.712 10.1243",
    ("cengiz-26", "sga"): "0.424 0.847 1.579 2.471 2.993 4.391 4.624 5.660 6.399 7.791 8.796 9.973 11.379",
    ("cengiz-26", "tabu"): "0.529 1.491 2.5 3.445 4.524 5.500 6.492 7.268 8.498 9.514 10.277 11.440 12.418",
    ("cengiz-26", "memetic"): "0.452 0.85 1.606 2.497 3.019 4.397 4.629 5.687 6.399 7.792 8.796 9.976 11.403",
}


def example(name: str) -> dict[str, Any]:
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text())


def printed_metrics(name: str, method: str) -> Metrics | None:
    """Side lobes count from the first minimum for the niche paper and Li, whose beams are wider than they say."""
    table = example(name)
    if name == "niche" or name.startswith("li"):
        del table["goal"]["main_lobe_half_width_deg"]
    table["goal"]["beam"] = {}
    spec = Spec.model_validate(table)
    if text := AMPLITUDES.get((name, method)):
        half = np.array(text.split(), float)
        return evaluate(spec, np.r_[half, half[::-1]] + 0j).metrics
    if not (text := POSITIONS.get((name, method))):
        return None
    values = np.array(text.split(), float)
    if name == "li-ring":
        points = ring_points(2, np.radians(values))
    else:
        points = np.outer(values if name == "li-line" else np.r_[-values[::-1], values] / 2, [1, 0, 0])
    return evaluate(spec, np.exp(-2j * np.pi * points[:, 0] * (name == "li-ring")), points).metrics


def _rosenbrock(genes: Floats) -> Floats:
    x, y = (4.096 * genes - 2.048).T
    return 100 * (x**2 - y) ** 2 + (1 - x) ** 2


def _camel(genes: Floats) -> Floats:
    x, y = (20 * genes - 10).T
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2 + 1.0316284535


def _schaffer(genes: Floats) -> Floats:
    square = ((20 * genes - 10) ** 2).sum(axis=1)
    return 0.5 + (np.sin(np.sqrt(square)) ** 2 - 0.5) / (1 + 0.001 * square) ** 2


# Each is shifted so that its optimum is 0.
TEST_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "Rosenbrock": _rosenbrock,
    "six-hump camel": _camel,
    "Schaffer F6": _schaffer,
}
