"""What can be drawn. Matplotlib loads only when something is."""

from collections.abc import Mapping, Sequence
from typing import Literal

from beamwright.client._comparison import Comparison
from beamwright.client._design import Design
from beamwright.client._measurement import Measurement

Kind = Literal["cut", "polar", "map", "layout", "amplitudes", "phases", "convergence"]
Plottable = Design | Sequence[Design] | Mapping[str, Design] | Measurement | Comparison
