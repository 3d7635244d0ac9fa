"""From a spec to a measured design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamwright.synthesis.design import Design, Excitation, StopReason, compute_metrics, resolve, rounded
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.verdict import check_searchable, derived_half_width_deg
from beamwright.synthesis.methods.registry import choose_method
from beamwright.synthesis.methods.tapers import tapered
from beamwright.synthesis.model.geometry import ArrayModel
from beamwright.synthesis.model.state_space import StateSpace
from beamwright.synthesis.numerics.clock import Stopwatch
from beamwright.synthesis.problems.base import Problem
from beamwright.synthesis.problems.positions import PositionsProblem, widest_model
from beamwright.synthesis.problems.states import Rounded, StatesProblem
from beamwright.synthesis.problems.thinning import ThinningProblem
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.search.incumbent import Incumbent
from beamwright.synthesis.search.loop import Pool, run_search
from beamwright.synthesis.search.plan import Plan
from beamwright.synthesis.search.watch import Watch
from beamwright.synthesis.spec import Search, Spec

DEFAULT_TIME_LIMIT_S = 10.0
_LARGE_GAIN_LOSS_DB = 10.0
_PROBLEMS: dict[str, Callable[[Spec, ArrayModel], Problem]] = {
    "weights": WeightsProblem,
    "thinning": ThinningProblem,
    "positions": PositionsProblem,
}


@dataclass(frozen=True, eq=False)
class Task:
    """All that a search needs, in a form that can be sent to another machine."""

    spec: Spec
    space: StateSpace | None = None  # a real array's states, in place of the spec's
    notes: tuple[str, ...] = ()

    def run(self, pool: Pool, watch: Watch) -> Design:
        clock = Stopwatch()
        work = self._work()
        if isinstance(work, Excitation):
            assert self.spec.weights
            design = compute_metrics(work)
            design.algorithm = f"{self.spec.weights.taper} taper"
            return self._finished(design, 1, "completed", clock)
        problem, plan = work
        incumbent = Incumbent(problem, clock)

        def best_so_far() -> Design | None:
            if incumbent.best is None:
                return None
            return self._finished(_best(problem, plan, incumbent), watch.progress.evaluations, "interrupted", clock)

        watch.best_so_far = best_so_far
        evaluations, reason = run_search(plan, self, _complete_search(self.spec), incumbent, pool, watch, clock)
        return self._finished(_best(problem, plan, incumbent), evaluations, reason, clock)

    def check(self) -> None:
        """Raise what `run` would raise of its input."""
        self._work()

    def plan(self) -> Plan:
        work = self._work()
        assert not isinstance(work, Excitation)
        return work[1]

    def _finished(self, design: Design, evaluations: int, reason: StopReason, clock: Stopwatch) -> Design:
        loss_db = design.metrics.gain_loss_db
        if loss_db > _LARGE_GAIN_LOSS_DB and self.spec.weights and design.excitation.spec.goal.max_gain_loss_db is None:
            design.notes.append(f"the gain loss is large ({loss_db:.1f} dB); goal.max_gain_loss_db limits it")
        search = _complete_search(self.spec)
        design.notes += self.notes
        design.method = search.method
        design.seed = search.seed
        design.evaluations = evaluations
        design.stop_reason = reason
        design.elapsed_s = clock.elapsed_s
        return design

    def _work(self) -> Excitation | tuple[Problem, Plan]:
        spec, model = resolve(self.spec)
        kinds = [kind for kind in _PROBLEMS if getattr(spec, kind)]
        if len(kinds) != 1:
            raise SpecError("spec", f"needs exactly one table that says what to vary: {', '.join(_PROBLEMS)}.")
        search, space = _complete_search(spec), self.space
        if spec.states and not space:
            space = StateSpace.stepped(spec.states, model.working)
        if spec.weights and spec.weights.taper:
            return rounded(tapered(spec, model), space) if space else tapered(spec, model)
        return _prepare(spec.model_copy(update={"search": search}), model, kinds[0], space)


def synthesize(spec: Spec, pool: Pool) -> Design:
    return Task(spec).run(pool, Watch())


def _prepare(spec: Spec, model: ArrayModel, kind: str, space: StateSpace | None) -> tuple[Problem, Plan]:
    search, goal, notes = spec.search, spec.goal, []
    assert search and goal.beam
    method = choose_method(search, kind)
    if goal.main_lobe_half_width_deg is None:
        half_width = derived_half_width_deg(widest_model(spec, model) if spec.positions else model, goal.beam)
        goal = goal.model_copy(update={"main_lobe_half_width_deg": half_width})
        notes.append(f"goal.main_lobe_half_width_deg was not given; {half_width:g} was derived from the full array")
    check_searchable(goal, model)
    problem = _PROBLEMS[kind](spec.model_copy(update={"goal": goal}), model)
    problem.notes.extend(notes)
    if space and isinstance(problem, WeightsProblem) and search.method == "auto":
        problem = StatesProblem(problem, space)
    elif space:
        problem.notes.append("the result is rounded to the states; only auto, for weights, searches the codes")
        return Rounded(problem, space), method.plan(problem)
    return problem, method.plan(problem)


def _best(problem: Problem, plan: Plan, incumbent: Incumbent) -> Design:
    solution, assessment = incumbent.best or (problem.fallback(), None)
    design = compute_metrics(problem.realize(solution), assessment)
    design.algorithm = plan.algorithm
    design.notes, design.bound_db = list(problem.notes), plan.bound_db
    design.history = incumbent.history
    if plan.baseline is not None:
        design.rounded_metrics = compute_metrics(problem.realize(plan.baseline)).metrics
    if design.misses:
        design.misses += plan.obstacles + _impossibility(problem, plan)
    return design


def _impossibility(problem: Problem, plan: Plan) -> list[str]:
    goal = problem.spec.goal
    if plan.bound_db is None or plan.bound_db <= (goal.sidelobe_db or np.inf):
        return []
    given = ["this main lobe"] + ["these nulls"] * bool(goal.nulls)
    given += ["these masks"] * bool(goal.masks) + ["this band"] * bool(goal.bandwidth_hz)
    given += ["this scan range"] * bool(goal.scan_deg)
    given += ["this gain-loss limit"] * (goal.max_gain_loss_db is not None)
    return [f"no {problem.subject} can beat {plan.bound_db:.2f} dB with {' and '.join(given)}"]


def _complete_search(spec: Spec) -> Search:
    search = spec.search or Search()
    if search.stop_at_goal and spec.goal.sidelobe_db is None:
        raise SpecError("search.stop_at_goal", "is true, but there is no goal.sidelobe_db to stop at.")
    if search.time_limit_s is None and search.max_evaluations is None:
        return search.model_copy(update={"time_limit_s": DEFAULT_TIME_LIMIT_S})
    return search
