"""The best solution of a search so far, as the exact evaluator ranks it."""

from typing import NamedTuple

import numpy as np

from beamwright.synthesis.design import Improvement
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.assessment import Assessment
from beamwright.synthesis.goals.verdict import TOLERANCE_DB, violation_db
from beamwright.synthesis.numerics.clock import Stopwatch
from beamwright.synthesis.problems.base import Problem, Solution
from beamwright.synthesis.search.plan import Exhausted, Report

_MEASURES_TO_FINISH = 1.5
_GRACE_S = 0.3
_WAITING = 4
_HISTORY = 200
_MEASURING_SHARE = 0.05
_URGENT_SHARE = 0.8
_EARLY_S = 0.04  # so that the history shows the first, quick gains


class _Offer(NamedTuple):
    report: Report
    elapsed_s: float
    evaluations: int


class _Rank(NamedTuple):
    """Lower is better."""

    violation_db: float  # of the user's constraints
    misses_pass_mark: bool
    over_added_limit_db: float
    cost_db: float


_UNRANKED = _Rank(np.inf, True, np.inf, np.inf)


class Incumbent:
    def __init__(self, problem: Problem, clock: Stopwatch, lobe_is_derived: bool = False) -> None:
        self.lobe_is_derived = lobe_is_derived
        self._problem = problem
        self._clock = clock
        self._waiting: list[_Offer] = []
        self._measured: set[int] = set()
        self._rank = _UNRANKED
        self._started_s = clock.elapsed_s
        self._measuring_s = 0.0
        self._last_measure_s = 0.0
        self._history: list[Improvement] = []
        self.best: tuple[Solution, Assessment] | None = None  # one value, since another thread may read it
        self.goal_met = False

    @property
    def pass_mark_db(self) -> float | None:
        return self._problem.spec.goal.sidelobe_db

    @property
    def history(self) -> list[Improvement]:
        history = self._history
        kept = np.linspace(0, len(history) - 1, min(len(history), _HISTORY)).round()
        return [history[int(index)] for index in kept]

    @property
    def time_to_finish_s(self) -> float:
        """How early to stop, so that measuring the last offer and the design passes a limit by little."""
        return max(_MEASURES_TO_FINISH * self._last_measure_s - _GRACE_S, 0.0)

    def has_reached(self, exhausted: Exhausted) -> bool:
        return not self._rank.violation_db and exhausted.is_reached(self._rank.cost_db)

    def offer(self, report: Report, evaluations: int) -> None:
        """`evaluations` counts the whole search's."""
        offer = _Offer(report, self._clock.elapsed_s, evaluations)
        if report.solution is not None and report.binding:
            self._waiting = [offer]
            self._rank = _UNRANKED
        elif report.solution is not None and self._may_win(report):
            # Among reports that break a constraint, the newest is likeliest to be near to keeping it.
            self._waiting.insert(0, offer)
            self._waiting.sort(key=lambda each: each.report.cost_db if each.report.feasible else np.inf)
            del self._waiting[_WAITING:]

    def settle(self, thrifty: bool = False, urgent_db: float | None = None, deadline_s: float = np.inf) -> None:
        """Measure what was offered. If `thrifty`, only while that takes a small share of the time.

        A report that claims `urgent_db` gets a larger share, since it may end the search.
        """
        while self._waiting:
            started_s = self._clock.elapsed_s
            if (
                self.best
                and self._last_measure_s > _GRACE_S
                and started_s + self._last_measure_s > deadline_s + 2 * _GRACE_S
            ):
                return
            first = self._waiting[0].report
            urgent = urgent_db is not None and first.feasible and first.cost_db <= urgent_db
            allowed_s = (_URGENT_SHARE if urgent else _MEASURING_SHARE) * (started_s - self._started_s)
            if thrifty and self._measuring_s > allowed_s + _EARLY_S * (urgent_db is None):
                return
            offer = self._waiting.pop(0)
            if self._may_win(offer.report):
                self._measure(offer)
                self._last_measure_s = self._clock.elapsed_s - started_s
            self._measuring_s += self._clock.elapsed_s - started_s

    def assess(self, solution: Solution) -> Assessment:
        """A main lobe that the user did not give may hide nothing."""
        assessment = self._problem.realize(solution).assessed()
        return assessment.with_nothing_hidden() if self.lobe_is_derived else assessment

    def _may_win(self, report: Report) -> bool:
        assert report.solution is not None
        if hash(report.solution.tobytes()) in self._measured and not report.binding:
            return False
        if self._rank.violation_db or self._rank.over_added_limit_db or not self._problem.target.has_sidelobes:
            return True
        return report.feasible and report.cost_db < self._rank.cost_db

    def _measure(self, offer: _Offer) -> None:
        solution = offer.report.solution
        assert solution is not None
        self._measured.add(hash(solution.tobytes()))
        try:
            assessment = self.assess(solution)
            rank = self._ranked(assessment)
        except SpecError:  # no field in the beam direction
            return
        if rank < self._rank:
            self._rank = rank
            self.best = (solution, assessment)
            self.goal_met = not (rank.violation_db or rank.misses_pass_mark)
            # Offers are measured out of order, and a later but worse one was never the best.
            self._history = [each for each in self._history if each.evaluations < offer.evaluations]
            kept_all = not (rank.violation_db or rank.over_added_limit_db)
            self._history.append(Improvement(offer.elapsed_s, offer.evaluations, assessment.objective_db, kept_all))

    def _ranked(self, assessment: Assessment) -> _Rank:
        target = self._problem.target
        goal = assessment.target.goal
        levels = assessment.levels
        range_db = self._problem.spec.max_dynamic_range_db
        violation = violation_db(goal, levels, range_db)
        over_added_limit = 0.0
        if self._problem.added_limit:
            over_added_limit = violation
            violation = violation_db(goal.model_copy(update={"max_gain_loss_db": None}), levels, range_db)
            over_added_limit -= violation
        cost_db = assessment.objective_db
        if target.gratings:
            cost_db = assessment.beside_gratings_db(target.gratings)
        elif goal.lowers_sidelobes and not target.has_sidelobes:
            cost_db = levels.gain_loss_db
        misses_pass_mark = levels.peak_sidelobe_db > (goal.sidelobe_db or np.inf) + TOLERANCE_DB
        return _Rank(round(violation, 6), misses_pass_mark, round(over_added_limit, 6), cost_db)
