"""From a spec to a measured design."""

from beamwright.synthesis.compiling import Stopwatch
from beamwright.synthesis.design import Design, measure, resolve
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals import check_searchable, derived_half_width_deg
from beamwright.synthesis.incumbent import Incumbent
from beamwright.synthesis.methods.registry import choose_method
from beamwright.synthesis.problems.thinning import ThinningProblem
from beamwright.synthesis.search import Pool, Watch, run_search
from beamwright.synthesis.spec import Search, Spec

DEFAULT_TIME_LIMIT_S = 10.0
_PROBLEMS = {"thinning": ThinningProblem}


def synthesize(spec: Spec, pool: Pool, watch: Watch | None = None) -> Design:
    clock = Stopwatch()
    spec, layout = resolve(spec)
    kinds = [kind for kind in _PROBLEMS if getattr(spec, kind)]
    if len(kinds) != 1:
        raise SpecError("spec", f"needs exactly one table that says what to vary: {', '.join(_PROBLEMS)}.")
    search = _complete_search(spec)
    method = choose_method(search, kinds[0])
    goal, notes = spec.goal, []
    if goal.main_lobe_half_width_deg is None:
        assert goal.beam
        half_width = derived_half_width_deg(layout, goal.beam)
        goal = goal.model_copy(update={"main_lobe_half_width_deg": half_width})
        notes.append(f"goal.main_lobe_half_width_deg was not given; {half_width:g} was derived from the full array")
    check_searchable(goal)
    problem = _PROBLEMS[kinds[0]](spec.model_copy(update={"goal": goal, "search": search}), layout)

    incumbent = Incumbent(problem)
    plan = method.plan(problem)
    evaluations, reason = run_search(plan, search, incumbent, pool, watch or Watch(), clock)

    design = measure(problem.realize(problem.fallback() if incumbent.solution is None else incumbent.solution))
    design.method, design.algorithm, design.seed = search.method, plan.algorithm, search.seed
    design.evaluations, design.stop_reason = evaluations, reason
    design.notes = notes + problem.notes
    design.elapsed_s = clock.elapsed_s
    return design


def _complete_search(spec: Spec) -> Search:
    search = spec.search or Search()
    if search.stop_at_goal and spec.goal.sidelobe_db is None:
        raise SpecError("search.stop_at_goal", "is true, but there is no goal.sidelobe_db to stop at.")
    if search.time_limit_s is None and search.max_evaluations is None:
        return search.model_copy(update={"time_limit_s": DEFAULT_TIME_LIMIT_S})
    return search
