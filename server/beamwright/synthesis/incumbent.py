"""The best solution of a search so far, as the exact evaluator ranks it."""

import numpy as np

from beamwright.synthesis.assessment import Assessment
from beamwright.synthesis.compiling import Stopwatch
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals import misses, violation_db
from beamwright.synthesis.methods.base import Report
from beamwright.synthesis.pattern.metrics import Levels
from beamwright.synthesis.problems.base import Problem, Solution

_WAITING = 4
_MEASURING_SHARE = 0.1


class Incumbent:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._waiting: list[Report] = []
        self._measured: set[int] = set()
        self._rank = (np.inf, np.inf)
        self._clock = Stopwatch()
        self._measuring_s = 0.0
        self.solution: Solution | None = None
        self.levels: Levels | None = None
        self.goal_met = False

    def offer(self, report: Report) -> None:
        if report.solution is not None and report.binding:
            self._waiting, self._rank = [report], (np.inf, np.inf)
        elif report.solution is not None and self._may_win(report):
            self._waiting.append(report)
            # Among reports that break a constraint, the newest is likeliest to be near to keeping it.
            self._waiting.reverse()
            self._waiting.sort(key=lambda each: each.cost_db if each.feasible else np.inf)
            del self._waiting[_WAITING:]

    def settle(self, thrifty: bool = False) -> None:
        """Measure what was offered. If `thrifty`, only while that takes a small share of the time."""
        while self._waiting:
            started_s = self._clock.elapsed_s
            if thrifty and self._measuring_s > _MEASURING_SHARE * started_s:
                return
            report = self._waiting.pop(0)
            if report.solution is not None and self._may_win(report):
                self._measure(report.solution)
            self._measuring_s += self._clock.elapsed_s - started_s

    def _may_win(self, report: Report) -> bool:
        assert report.solution is not None
        if hash(report.solution.tobytes()) in self._measured and not report.binding:
            return False
        violation, cost_db = self._rank
        return violation > 0 or (report.feasible and report.cost_db < cost_db)

    def _measure(self, solution: Solution) -> None:
        self._measured.add(hash(solution.tobytes()))
        excitation = self._problem.realize(solution)
        goal = excitation.spec.goal
        try:
            levels = Assessment(excitation.layout, excitation.weights, goal).levels()
        except SpecError:  # no field in the beam direction
            return
        rank = (round(violation_db(goal, levels), 6), levels.objective_db)
        if rank < self._rank:
            self._rank, self.solution, self.levels = rank, solution, levels
            self.goal_met = not misses(goal, levels)
