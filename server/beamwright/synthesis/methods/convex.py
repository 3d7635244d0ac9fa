"""`auto` for amplitudes and complex weights: solve on a few rows, add the worst peaks, and repeat.

Any set of rows is a relaxation of the real problem, so every optimum on the way is a proven bound.
"""

from collections.abc import Generator

import numpy as np

from beamwright.synthesis.arrays import Complexes
from beamwright.synthesis.methods.base import Plan, Replay, Report
from beamwright.synthesis.methods.cone_program import LOWEST_LEVEL, ConeProgram, Optimum
from beamwright.synthesis.problems.weights import WeightsProblem

_CLOSE_ENOUGH_DB = {True: 0.003, False: 0.015}  # on a cut, and on a hemisphere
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
        region = problem.region(per_lobe=2 if problem.layout.is_cut else 1.5)
        problem.check_matrix(len(region), len(problem.layout), bytes_each=200)
        self._first_rows = self._program.rows(region.offsets)
        if problem.wants_mean:
            self._first_rows *= np.sqrt(region.shares)[:, None]

    def run(self) -> Rounds:
        problem = self._problem
        if problem.control == "complex" and problem.spec.goal.max_gain_loss_db is None:
            return (yield from self._guarded())
        return (yield from self._solve(problem.least_beam_field))

    def _guarded(self) -> Rounds:
        """Complex weights with no gain-loss limit get one, if they would be superdirective without."""
        problem, plan = self._problem, self._plan
        slots, usable = len(problem.layout), problem.usable_layout.working.sum()
        guard_db = float(np.ceil(_GUARD_DB[problem.layout.is_cut] + 20 * np.log10(slots / usable)))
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
        problem, nulls = self._problem, len(self._problem.null_ceilings)
        deepest = self._program.deepest_nulls(least_beam_field) if nulls else None
        if deepest is None:
            return None
        yield Report(1, deepest.taper)
        if deepest.level > 1:
            limit = " within the gain-loss limit" if least_beam_field else ""
            conditions = nulls * (1 if self._program.is_real else 2)
            crowded = f": the nulls set {conditions} conditions on {self._program.size - 1} free values"
            crowded *= conditions >= self._program.size
            self._plan.obstacles.append(
                f"no {problem.subject} can meet the nulls{limit}; at best they are "
                f"{20 * np.log10(deepest.level):.1f} dB too shallow{crowded}"
            )
        found = yield from self._exchange(least_beam_field, max(deepest.level, 1) * 1.005, proves=False, shows=False)
        yield Report(0, (found or deepest).taper, binding=True)
        return found or deepest

    def _exchange(
        self, least_beam_field: float, null_slack: float = 1.0, proves: bool = True, shows: bool = True
    ) -> Rounds:
        rows, scale, found = self._first_rows, 0.05, None
        close, first = 10 ** (_CLOSE_ENOUGH_DB[self._problem.layout.is_cut] / 20), len(rows)
        for _ in range(self._rounds):
            latest = self._program.lower_sidelobes(rows, scale, least_beam_field, null_slack)
            if latest is None:
                break
            found = latest
            if proves:
                self._prove(found)
            yield Report(1, found.taper if shows else None)
            rescaled, scale = found.level < scale / 100, max(found.level, LOWEST_LEVEL)
            if self._problem.wants_mean:
                if rescaled:
                    continue
                break
            offsets, fields = self._problem.peaks(found.taper, above=scale * close**0.5)
            if fields.max() <= scale * (close if scale > 1.1 * LOWEST_LEVEL else 1.1) and not rescaled:
                break
            # Added rows that have fallen well below the level only slow the solver.
            wanted = (abs(rows @ found.x) > 0.9 * scale) | (np.arange(len(rows)) < first)
            rows = np.r_[rows[wanted], _distinct(self._program.rows(offsets))]
        return found

    def _prove(self, optimum: Optimum) -> None:
        if optimum.lower_bound and optimum.lower_bound > 1.1 * LOWEST_LEVEL:
            bound_db = 20 * float(np.log10(optimum.lower_bound)) - _BOUND_MARGIN_DB
            self._plan.bound_db = max(bound_db, self._plan.bound_db or -np.inf)


def _distinct(rows: Complexes) -> Complexes:
    """Mirror-image peaks give the same constraint twice."""
    return rows[np.unique(np.c_[rows.real, abs(rows.imag)].round(3) + 0.0, axis=0, return_index=True)[1]]
