"""`auto` for amplitudes and complex weights: solve on a few rows, add the worst peaks, and repeat.

Any set of rows is a relaxation of the real problem, so every optimum on the way is a proven bound.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from beamwright.synthesis.evaluation.assessment import Assessment
from beamwright.synthesis.goals.samples import Samples
from beamwright.synthesis.methods.convex.cone_program import LOWEST_LEVEL, ConeProgram, Optimum
from beamwright.synthesis.problems.ceilings import Limits, sampled_limits
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.search.plan import Plan, Replay, Report

_CLOSE_ENOUGH_DB = {True: 0.003, False: 0.015}  # on a cut, and on a hemisphere
_INSIDE = 10 ** (-0.001 / 20)  # added limits aim just inside their ceilings, or the rounds would never end
_TIGHTENED_MARGIN_DB = 0.02  # what that may cost the bound
_MAX_ROUNDS = 60
_BOUND_MARGIN_DB = 0.0005  # for the solver's tolerance, and the nulls' margin
# Weights whose magnitudes add up to over twice the beam's field mostly cancel: they are superdirective.
_MOST_CANCELLATION = 2.0
_GUARD_DB = {True: 12.0, False: 20.0}
_NUMERICAL_LIMIT_DB = 80.0

Rounds = Generator[Report, None, Optimum | None]


def plan_convex(problem: WeightsProblem) -> Plan:
    plan = Plan("cone program", lambda rng: Replay(solver.run()))
    solver = ConvexSolver(problem, plan)
    return plan


class ConvexSolver:
    """An evaluation is one solved program. Bounds and obstacles go into the plan."""

    def __init__(self, problem: WeightsProblem, plan: Plan, rounds: int = _MAX_ROUNDS) -> None:
        self._problem, self._plan, self._rounds = problem, plan, rounds
        self._program = ConeProgram(problem, plan.ended)
        self._tightened = False
        self._region = problem.region(per_lobe=2 if problem.model.is_cut else 1.5)
        self._limits = sampled_limits(problem.model, problem.spec.goal, coarse=True)
        problem.check_matrix(len(self._region) + len(self._limits.samples), len(problem.model), bytes_each=200)

    def run(self) -> Rounds:
        problem = self._problem
        if problem.control == "complex" and problem.spec.goal.max_gain_loss_db is None:
            return (yield from self._guarded())
        return (yield from self._solve(problem.least_field_in_band))

    def _guarded(self) -> Rounds:
        """Complex weights with no gain-loss limit get one, if they would be superdirective without."""
        problem, plan = self._problem, self._plan
        slots, usable = len(problem.model), problem.usable_model.working.sum()
        guard_db = float(np.ceil(_GUARD_DB[problem.model.is_cut] + 20 * np.log10(slots / usable)))
        least = slots / 10 ** (guard_db / 20)
        guarded = yield from self._exchange(least, proves=False)
        if guarded and abs(guarded.taper).max() * least < 0.999:
            self._prove(guarded)  # a limit that does not bind changes nothing
            return guarded
        free = yield from self._exchange(slots / 10 ** (_NUMERICAL_LIMIT_DB / 20), proves=False, shows=False)
        if free and (not guarded or abs(free.taper).sum() <= _MOST_CANCELLATION):
            if abs(free.taper).max() * slots < 0.999 * 10 ** (_NUMERICAL_LIMIT_DB / 20):
                self._prove(free)
            yield Report(0, free.taper)
            return free
        if not plan.ended.is_set():
            problem.limit_gain_loss(guard_db, "without a limit the weights are superdirective")
        if guarded:
            self._prove(guarded)
            return guarded
        return (yield from self._compromise(least))

    def _solve(self, least_beam_field: float) -> Rounds:
        return (yield from self._exchange(least_beam_field)) or (yield from self._compromise(least_beam_field))

    def _compromise(self, least_beam_field: float) -> Rounds:
        """The constraints contradict each other. Say how, and come as near to the nulls as can be."""
        problem, nulls = self._problem, len(self._problem.spec.goal.nulls)
        deepest = self._program.deepest_nulls(self._limits, least_beam_field) if len(self._limits.samples) else None
        if deepest is None:
            return None
        yield Report(1, deepest.taper)
        if deepest.level > 1:
            limit = " within the gain-loss limit" if least_beam_field else ""
            what = " and ".join(["nulls"] * bool(nulls) + ["masks"] * bool(problem.spec.goal.masks))
            conditions = nulls * (1 if self._program.is_real else 2)
            crowded = f": the nulls set {conditions} conditions on {self._program.size - 1} free values"
            crowded *= conditions >= self._program.size
            self._plan.obstacles.append(
                f"no {problem.subject} can meet the {what}{limit}; at best they are "
                f"{20 * np.log10(deepest.level):.1f} dB too shallow{crowded}"
            )
        found = yield from self._exchange(least_beam_field, max(deepest.level, 1) * 1.005, proves=False, shows=False)
        yield Report(0, (found or deepest).taper, binding=True)
        return found or deepest

    def _exchange(
        self, least_beam_field: float, null_slack: float = 1.0, proves: bool = True, shows: bool = True
    ) -> Rounds:
        problem, lobes, scale, found = self._problem, self._region.samples, 0.05, None
        close, first = 10 ** (_CLOSE_ENOUGH_DB[problem.model.is_cut] / 20), len(lobes)
        for _ in range(self._rounds):
            limits = replace(self._limits, ceilings=self._limits.ceilings * null_slack)
            latest = self._program.lower_sidelobes(lobes, self._region.shares, limits, scale, least_beam_field)
            if latest is None:
                return found if self._plan.ended.is_set() or null_slack > 1 else None
            found = latest
            if proves:
                self._prove(found)
            yield Report(1, found.taper if shows else None)
            unsettled = found.level < scale / 100 or (
                self._program.has_other_beams and abs(found.level / scale - 1) > 3e-4
            )
            scale, assessment = max(found.level, LOWEST_LEVEL), problem.assess(found.taper)
            unsettled |= self._add_broken_limits(assessment, null_slack)
            if not problem.wants_mean:
                peaks = assessment.sidelobes(above=scale * close**0.5)
                unsettled |= peaks.top > scale * (close if scale > 1.1 * LOWEST_LEVEL else 1.1)
                # Added rows that have fallen well below the level only slow the solver.
                levels = self._program.levels(lobes, found.x)
                lobes = lobes[(levels > 0.5 * scale) | (np.arange(len(lobes)) < first)] + self._distinct(peaks.samples)
            if not unsettled:
                break
        return found

    def _add_broken_limits(self, assessment: Assessment, slack: float) -> bool:
        """Add the peaks that pass a ceiling between its samples, and say whether there were any."""
        before = len(self._limits.samples)
        for zone in (
            assessment.zones if self._problem.spec.goal.bandwidth_hz else [z for z in assessment.zones if z.charts]
        ):
            if (peaks := assessment.zone_peaks(zone, above=slack)).top > slack * (1 + 1e-5):
                ceilings = _INSIDE * zone.ceiling(peaks.samples.directions)
                self._limits = Limits(self._limits.samples + peaks.samples, np.r_[self._limits.ceilings, ceilings])
        self._tightened |= len(self._limits.samples) > before
        return len(self._limits.samples) > before

    def _distinct(self, samples: Samples) -> Samples:
        """Mirror-image peaks give the same constraint twice."""
        rows = self._program.rows(samples)
        return samples[np.unique(np.c_[rows.real, abs(rows.imag)].round(3) + 0.0, axis=0, return_index=True)[1]]

    def _prove(self, optimum: Optimum) -> None:
        if optimum.lower_bound and optimum.lower_bound > 1.1 * LOWEST_LEVEL:
            bound_db = 20 * float(np.log10(optimum.lower_bound)) - _BOUND_MARGIN_DB
            bound_db -= _TIGHTENED_MARGIN_DB * self._tightened
            self._plan.bound_db = max(bound_db, self._plan.bound_db or -np.inf)
