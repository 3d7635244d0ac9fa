"""Thinning: choose switches so that the largest row of a sum of columns is least."""

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.design import Excitation
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.samples import Samples
from beamwright.synthesis.model.far_field import FarField
from beamwright.synthesis.model.geometry import ArrayModel, centre_of, check_count, is_flat, vector_of
from beamwright.synthesis.model.symmetry import HALF_TURN, MIRROR_X, MIRROR_Y, images
from beamwright.synthesis.problems.ceilings import sampled_limits
from beamwright.synthesis.problems.columns import Nulls, Sources, fill_columns
from beamwright.synthesis.problems.rows import Fold, Rows, main_lobe_flanks, sidelobe_rows
from beamwright.synthesis.problems.thinning_groups import build_groups
from beamwright.synthesis.spec import Spec

# Searches aim this far inside a null's ceiling, so that float32 rounding cannot leave them outside.
_NULL_MARGIN = 0.995


class ThinningProblem:
    """Fields are held as planes: one (real) when symmetry allows, else two (real and imaginary)."""

    subject = "thinnings"

    def __init__(self, spec: Spec, model: ArrayModel) -> None:
        assert spec.thinning
        check_count(model, limits.MAX_THINNED_ELEMENTS, "thinning")
        if spec.goal.objective != "peak":
            raise SpecError("goal.objective", "is mean_power, which only weights and positions can lower.")
        self.notes: list[str] = []
        self.spec, self._model, self._rule = spec, model, spec.thinning
        self.switches = build_groups(model, spec.thinning)
        self.beam_field = float(spec.thinning.active)
        self.dimensions = 1 if model.is_cut else 2
        self._points = model.points - centre_of(model.points)
        self._beam = vector_of(spec.goal.beam)
        self.planes = 1 if self._has(HALF_TURN) else 2
        self._fold: Fold = "quadrant" if self._has(MIRROR_X) and self._has(MIRROR_Y) else "half"
        self.sources = self._sources()
        self.nulls = self._nulls()

    def with_default_core(self, fraction: float) -> "ThinningProblem":
        """The same problem with a fixed core, unless the spec has its own. A third of the count stays free."""
        if self._rule.core_fraction is not None or self._model.kind == "circular":
            return self
        spare = (self._rule.active - self.switches.fixed_on.sum()) / len(self._model)
        fraction = min(fraction, 2 / 3 * self._rule.active / len(self._model), spare)
        rule = self._rule.model_copy(update={"core_fraction": round(float(fraction), 6)})
        return ThinningProblem(self.spec.model_copy(update={"thinning": rule}), self._model)

    def rows(self, per_lobe: float) -> Rows:
        return sidelobe_rows(self._model, self.spec.goal, per_lobe, self._fold)

    def flanks(self, samples: int) -> Samples:
        return main_lobe_flanks(self._model, self.spec.goal, samples)

    def axes(self, samples: Samples) -> Floats:
        """(4, rows): each row's offset, and its gain."""
        return np.ascontiguousarray(np.c_[samples.offsets, samples.gains(self._model)].T, np.float32)

    def columns(self, samples: Samples) -> Floats:
        """(switches, planes, rows): the field that each switch adds."""
        columns = np.empty((len(self.switches), self.planes, len(samples)), np.float32)
        fill_columns(self.sources, self.axes(samples), columns)
        return columns

    def fixed_field(self, samples: Samples) -> Floats:
        """(planes, rows): the field of the elements that are always on."""
        if not self.switches.fixed_on.any():
            return np.zeros((self.planes, len(samples)), np.float32)
        field = FarField(self._points, self.switches.fixed_on + 0j, recentre=False).field(samples.offsets)
        return np.array([field.real, field.imag][: self.planes] * samples.gains(self._model), np.float32)

    def level_db(self, peak_field: float) -> float:
        return 20 * float(np.log10(max(peak_field / self.beam_field, 1e-15)))

    def fallback(self) -> Flags:
        return self.switches.elements_on(self.switches.tapered_draw(np.random.default_rng(0), 4))

    def realize(self, solution: Flags) -> Excitation:
        return Excitation(self.spec, self._model, solution * np.exp(1j * self._model.steering(self._beam)))

    def _has(self, signs: tuple[int, int, int]) -> bool:
        """Whether every pattern that can be chosen has this symmetry."""
        image = images(self._points, signs) if is_flat(self._points) else None
        states = np.where(self.switches.fixed_on, -2, self.switches.switch_of)
        return image is not None and np.array_equal(states, states[image])

    def _sources(self) -> Sources:
        terms: list[list[tuple[int, float]]] = [[] for _ in range(len(self.switches))]
        opposite = images(self._points, HALF_TURN) if self.planes == 1 else None
        for element, switch in enumerate(self.switches.switch_of.tolist()):
            # An element and its opposite add up to one cosine.
            partner = element if opposite is None else opposite[element]
            if switch >= 0 and partner >= element:
                terms[switch].append((element, 1.0 if partner == element else 2.0))
        depth = max(map(len, terms), default=1)
        table = np.zeros((depth, 4, len(terms)), np.float32)
        for switch, own in enumerate(terms):
            for term, (element, gain) in enumerate(own):
                table[term, :, switch] = *self._points[element], gain
        return table

    def _nulls(self) -> Nulls:
        nulls = sampled_limits(self._model, self.spec.goal)
        if 48 * len(nulls.samples) * len(self._model) > limits.MAX_MATRIX_BYTES:
            raise SpecError("goal", "has masks and nulls that are too wide to thin an array of this size for.")
        fields = nulls.samples.responses(self._model)
        columns = np.zeros((len(self.switches) + 1, len(fields)), complex)
        np.add.at(columns, self.switches.switch_of, fields.T)
        return Nulls(
            np.ascontiguousarray([columns[:-1].real.T, columns[:-1].imag.T], np.float32),
            np.array([part @ self.switches.fixed_on for part in (fields.real, fields.imag)]),
            _NULL_MARGIN * self.beam_field * nulls.field_ceilings(self._model),
        )
