"""Sizes past which input is refused. docs/limits.md states each."""

MAX_ELEMENTS = 131_072
MAX_THINNED_ELEMENTS = 4_096
MAX_NULLS = 256
MAX_PATTERN_POINTS = 2_000_000
MAX_TIME_S = 86_400.0

# The evaluator's work grows with the number of lobes, so with the size in wavelengths.
MAX_LINE_WL = 131_072.0
MAX_RING_RADIUS_WL = 500.0
MAX_FLAT_AREA_WL2 = 150_000.0
MAX_SOLID_SPAN_WL = 256.0
MAX_SOLID_VOLUME_WL3 = 1_000_000.0
MAX_COORDINATE_WL = 1e9

MAX_SEARCH_ROWS = 1_000_000
MAX_MATRIX_BYTES = 2**30
