"""`auto` for phases and positions: gradient descents from random starts and from shaken good results."""

from collections.abc import Iterator

import numpy as np

from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.methods.base import Plan, Report, SpentError, single_choice
from beamwright.synthesis.methods.descent import Descent, Standing
from beamwright.synthesis.problems.positions import PositionsProblem
from beamwright.synthesis.problems.smooth import Model, PhaseModel, PositionsModel
from beamwright.synthesis.problems.weights import WeightsProblem

_STAGES = ((8, 1e2), (32, 1e4), (256, 1e6))  # the norm's order, and the penalties' stiffness
_GIVE_UP_DB = (1.5, 0.6)  # how far behind the best a run may be after each early stage
_WORTH_FINISHING_DB = 0.05
_ELITE = 4
_SHAKEN_SHARE = 0.7


def plan_multistart(problem: WeightsProblem | PositionsProblem) -> Plan:
    if not problem.genes:
        return single_choice(problem)
    model = PhaseModel(problem) if isinstance(problem, WeightsProblem) else PositionsModel(problem)
    descent = Descent(problem, model)
    plan = Plan("gradient multistart", lambda rng: _Island(model, descent, plan, rng), parallel=True)
    if len(problem.spec.goal.nulls) >= len(model.lower):
        plan.obstacles.append(f"there are {len(problem.spec.goal.nulls)} nulls, and only {problem.genes} free values")
    return plan


class _Island:
    """An evaluation is one pattern computed. A slice is one stage of one descent."""

    def __init__(self, model: Model, descent: Descent, plan: Plan, rng: np.random.Generator) -> None:
        self._model, self._descent, self._plan, self._rng = model, descent, plan, rng
        self._elite: list[tuple[Standing, Floats]] = []
        self._records = [np.inf] * len(_GIVE_UP_DB)
        self._results = self._run()
        self._used = self._budget = 0
        self._latest: Floats = np.zeros(0)

    def advance(self, budget: int) -> Report:
        self._used, self._budget = 0, budget
        try:
            x, standing = next(self._results)
        except SpentError:
            return Report(self._used, self._model.solution(self._latest) if self._used else None, finished=True)
        return Report(self._used, self._model.solution(x), not standing.infeasible, standing.cost_db)

    def _count(self, x: Floats) -> None:
        if self._used == self._budget or self._plan.ended.is_set():
            raise SpentError
        self._used, self._latest = self._used + 1, x.copy()

    def _run(self) -> Iterator[tuple[Floats, Standing]]:
        while True:
            if len(self._elite) == _ELITE and self._rng.random() < _SHAKEN_SHARE:
                x = self._model.shake(self._elite[self._rng.integers(_ELITE)][1], self._rng)
            else:
                x = self._model.draw(self._rng)
            yield from self._descend(x)

    def _descend(self, x: Floats) -> Iterator[tuple[Floats, Standing]]:
        passed = []
        for stage, (order, stiffness) in enumerate(_STAGES):
            x = self._descent.roughly(x, order, stiffness, self._count)
            standing = self._descent.standing(x)
            yield x, standing
            passed.append(standing.cost_db)
            if stage < len(_GIVE_UP_DB) and standing.cost_db > self._records[stage] + _GIVE_UP_DB[stage]:
                return
        best = self._elite[0][0] if self._elite else Standing(True, np.inf)
        promising = best.infeasible or standing.cost_db < best.cost_db + _WORTH_FINISHING_DB
        novel = all(abs(standing.cost_db - known.cost_db) > 2e-3 for known, _ in self._elite)
        if promising and (novel or best.infeasible) and self._descent.can_finish:
            finished = self._descent.finish(x, self._count)
            outcome = self._descent.standing(finished)
            yield finished, outcome
            standing = Standing(standing.infeasible and outcome.infeasible, standing.cost_db)
        if standing < best and not standing.infeasible:
            self._records = passed[: len(_GIVE_UP_DB)]
        if novel:
            self._elite = sorted([*self._elite, (standing, x)], key=lambda entry: entry[0])[:_ELITE]
