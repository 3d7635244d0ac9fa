from beamwright.synthesis.methods.thinning.swap_search import plan_thinning
from beamwright.synthesis.problems.base import Problem
from beamwright.synthesis.problems.positions import PositionsProblem
from beamwright.synthesis.problems.states import StatesProblem
from beamwright.synthesis.problems.thinning import ThinningProblem
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.search.plan import Method, Plan


class Auto(Method):
    """Picks the best tool for the problem, and says which."""

    problems = ("weights", "thinning", "positions")

    def plan(self, problem: Problem) -> Plan:
        if isinstance(problem, ThinningProblem):
            return plan_thinning(problem)
        # The solvers load late, so that other commands need not wait for them.
        if isinstance(problem, StatesProblem):
            from beamwright.synthesis.methods.annealing.state_search import plan_states

            return plan_states(problem)
        if isinstance(problem, WeightsProblem) and problem.control != "phase":
            from beamwright.synthesis.methods.convex.exchange import plan_convex

            return plan_convex(problem)
        from beamwright.synthesis.methods.gradient.multistart import plan_multistart

        assert isinstance(problem, WeightsProblem | PositionsProblem)
        return plan_multistart(problem)
