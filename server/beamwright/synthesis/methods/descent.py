"""Local descents for phases and positions: a rough one on a smooth cost, and an exact finish."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.problems.continuous import ContinuousProblem
from beamwright.synthesis.problems.smooth import Model
from beamwright.synthesis.samples import Samples

_NULL_AIM = 0.9  # the rough descent aims inside a null's ceiling, since a penalty stops short
_FINISH_MARGIN = 1e-4
_CLOSE_ENOUGH = 10 ** (0.002 / 20)


class Standing(NamedTuple):
    """Lower is better."""

    infeasible: bool
    cost_db: float


class Descent:
    """`count` is called for each pattern computed, with its x, and may raise to end the work."""

    def __init__(self, problem: ContinuousProblem, model: Model) -> None:
        self._problem, self._model = problem, model
        self._region = problem.region(per_lobe=6 if problem.layout.is_cut else 4)
        self._fine = problem.region(per_lobe=24 if problem.layout.is_cut else 8)
        self._constrained = problem.checks.offsets
        self._fine_offsets = self._fine.offsets
        self._gains = np.r_[np.ones(len(self._constrained)), self._region.gains]
        self._offsets = np.r_[self._constrained, self._region.offsets]
        # Sampled zones have a margin already, and a shallow ceiling needs little.
        self._aims = problem.null_ceilings - np.minimum((1 - _NULL_AIM) * problem.null_ceilings, 1e-4)
        self.can_finish = len(model.lower) <= 160 and len(self._constrained) <= 2000  # SLSQP is dense
        self._bounds = optimize.Bounds(model.lower, np.inf)

    def standing(self, x: Floats) -> Standing:
        problem, pose = self._problem, self._model.pose(x)
        beam, *nulls = abs(pose.field(self._constrained))
        powers = abs(pose.field(self._fine_offsets) * self._fine.gains) ** 2
        power = self._fine.shares @ powers if problem.wants_mean else powers.max()
        broken = beam < problem.least_beam_field * (1 - 1e-6) or (nulls > beam * problem.null_ceilings).any()
        return Standing(bool(broken), 10 * float(np.log10(max(power, 1e-30) / max(beam**2, 1e-30))))

    def roughly(self, x: Floats, order: float, stiffness: float, count: Callable[[Floats], None]) -> Floats:
        """L-BFGS on the log of the side lobes' `order`-norm, with penalties of the given `stiffness`."""

        def cost(x: Floats) -> tuple[float, Floats]:
            count(x)
            return self.smooth_cost(x, order, stiffness)

        options = {"maxiter": 60 + len(x), "ftol": 1e-6, "maxcor": 20}
        return optimize.minimize(cost, x, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options).x

    def smooth_cost(self, x: Floats, order: float, stiffness: float) -> tuple[float, Floats]:
        problem, pose, first = self._problem, self._model.pose(x), len(self._constrained)
        field = pose.field(self._offsets) * self._gains
        sizes = abs(field) + 1e-150
        # Each slope is d cost / d log |field| for its row.
        slopes = np.empty(len(field))
        top = sizes[first:].max()
        ratios = sizes[first:] / top
        order = 2 if problem.wants_mean else order
        terms = (
            self._region.shares * ratios**2 if problem.wants_mean else np.maximum(ratios, 1e-30 ** (1 / order)) ** order
        )
        slopes[first:] = terms / terms.sum()
        depths = sizes[1:first] / sizes[0]
        excess = np.maximum(depths - self._aims, 0)
        slopes[1:first] = 2 * stiffness * excess * depths
        shortfall = max(np.log(max(problem.least_beam_field, 1e-150) / sizes[0]) + 1e-3, 0.0)
        slopes[0] = -slopes[1:].sum() - 2 * stiffness * shortfall
        cost = np.log(top / sizes[0]) + np.log(terms.sum()) / order + stiffness * (excess @ excess + shortfall**2)
        live = abs(slopes) > 1e-9
        return float(cost), pose.pull(self._offsets[live], (slopes * self._gains * field.conj() / sizes**2)[live])

    def finish(self, x: Floats, count: Callable[[Floats], None]) -> Floats:
        """SLSQP with exact constraints, on the high rows and on the true peaks, which move between rounds."""
        problem, rows = self._problem, self._region.samples
        if problem.wants_mean:
            return self._slsqp(x, rows, count)[0]
        pose = self._model.pose(x)
        sizes = abs(pose.field(rows.offsets)) * self._region.gains
        rows, level = rows[sizes > 0.5 * sizes.max()], sizes.max() / abs(pose.tapers.sum())
        # Over a band or a scan range each round's measuring costs more than its solving.
        for done in range(1 if problem.spec.goal.bandwidth_hz or problem.spec.goal.scan_deg else 6):
            peaks = problem.assess(self._model.solution(x)).sidelobes(above=level * (1 if done else 0.8))
            if done and peaks.top <= level * _CLOSE_ENOUGH:
                break
            rows += peaks.samples
            x, level = self._slsqp(x, rows, count)
        return x

    def _slsqp(self, start: Floats, rows: Samples, count: Callable[[Floats], None]) -> tuple[Floats, float]:
        """The variables are x and then the level."""
        problem, first = self._problem, len(self._constrained)
        offsets, ceilings = np.r_[self._constrained, rows.offsets], problem.null_ceilings * (1 - _FINISH_MARGIN)
        gains = np.r_[np.ones(first), rows.gains(problem.layout)]

        def levels(x: Floats) -> tuple[Floats, float]:
            count(x)
            sizes = abs(self._model.pose(x).field(offsets) * gains) + 1e-150
            lobes = sizes[first:]
            if problem.wants_mean:
                lobes = np.sqrt([self._region.shares @ lobes**2])
            return np.r_[sizes[1:first], lobes] / sizes[0], sizes[0]

        def margins(variables: Floats) -> Floats:
            found, beam = levels(variables[:-1])
            limits = np.r_[ceilings, np.full(len(found) - len(ceilings), variables[-1])]
            return np.r_[limits - found, (beam - problem.least_beam_field) / len(problem.layout) - 1e-8]

        def slopes(variables: Floats) -> Floats:
            pose = self._model.pose(variables[:-1])
            field = pose.field(offsets) * gains
            sizes = abs(field) + 1e-150
            growth = ((gains * field.conj() / sizes)[:, None] * pose.jacobian(offsets)).real
            if problem.wants_mean:
                mean = np.sqrt(self._region.shares @ sizes[first:] ** 2)
                growth = np.r_[growth[:first], [(self._region.shares * sizes[first:]) @ growth[first:] / mean]]
                sizes = np.r_[sizes[:first], mean]
            relative = (growth[1:] - np.outer(sizes[1:] / sizes[0], growth[0])) / sizes[0]
            by_level = np.arange(len(relative)) >= len(ceilings)
            return np.r_[np.c_[-relative, by_level], [np.r_[growth[0] / len(problem.layout), 0]]]

        level = levels(start)[0][len(ceilings) :].max()
        last = np.r_[np.zeros(len(start)), 1 / level]
        result = optimize.minimize(
            lambda variables: (variables @ last, last),
            np.r_[start, level],
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(np.r_[self._model.lower, 0], np.inf),
            constraints={"type": "ineq", "fun": margins, "jac": slopes},
            options={"maxiter": 80, "ftol": 1e-7},
        )
        return (result.x[:-1], result.x[-1]) if np.isfinite(result.x).all() else (start, level)
