"""The results of several methods on one spec."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamwright.values.design import Design


@dataclass(frozen=True)
class Comparison:
    """Several methods' results on one spec.

    Attributes:
        designs: By method, in the order of their seeds.
    """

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
