from beamwright.synthesis.methods.base import Method, Plan
from beamwright.synthesis.methods.swap_search import plan_thinning
from beamwright.synthesis.problems.base import Problem
from beamwright.synthesis.problems.thinning import ThinningProblem


class Auto(Method):
    """Picks the best tool for the problem, and runs it on all cores."""

    problems = ("thinning",)

    def plan(self, problem: Problem) -> Plan:
        assert isinstance(problem, ThinningProblem)
        return plan_thinning(problem)
