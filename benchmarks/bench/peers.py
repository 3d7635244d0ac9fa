"""Other libraries' optimizers. Each runs until its cost raises, or it converges."""

from collections.abc import Callable
from typing import Any

import numpy as np
import phased_array
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy import optimize
from scipy.optimize import differential_evolution

from bench.objectives import Positions, Thinning, Values

Cost = Callable[[Values], Values]
_ENDLESS = 10**8


def _highest(keys: Values, count: int) -> Values:
    chosen = np.zeros(keys.shape, bool)
    np.put_along_axis(chosen, np.argpartition(-keys, count - 1)[..., :count], True, axis=-1)
    return chosen


class _Vectorised(Problem):
    def __init__(self, size: int, cost: Cost) -> None:
        super().__init__(n_var=size, n_obj=1, xl=0, xu=1)
        self._cost = cost

    def _evaluate(self, x: Values, out: dict[str, Any], *_: object, **__: object) -> None:
        out["F"] = self._cost(x)


def pymoo_ga(problem: Thinning, cost: Cost, seed: int) -> None:
    """The operators of pymoo's subset selection case study, vectorised."""
    rng = np.random.default_rng(seed)

    class KeepShared(Crossover):
        def _do(self, _: object, parents: Values, **__: object) -> Values:
            return _highest(parents.sum(axis=0) + rng.random(parents.shape[1:]), problem.count)[None]

    class Swap(Mutation):
        def _do(self, _: object, x: Values, **__: object) -> Values:
            keys = rng.random(x.shape)
            return x ^ _highest(keys * x, 1) ^ _highest(keys * ~x, 1)

    first = _highest(rng.random((100, problem.size)), problem.count)
    algorithm = GA(100, first, crossover=KeepShared(2, 1), mutation=Swap(), eliminate_duplicates=True)
    minimize(_Vectorised(problem.size, cost), algorithm, ("n_gen", _ENDLESS), seed=seed, copy_algorithm=False)


def scipy_de(problem: Thinning | Positions, cost: Cost, seed: int) -> None:
    """For thinning, the highest keys are on."""

    def of_columns(x: Values) -> Values:
        return cost(_highest(x.T, problem.count) if isinstance(problem, Thinning) else x.T)

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-4, "maxiter": _ENDLESS}
    differential_evolution(of_columns, [(0, 1)] * problem.size, rng=seed, **options)


def phased_array_ga(problem: Thinning, cost: Cost, seed: int) -> None:
    """Its elements stand for the mirror groups. It asks for one cost at a time."""

    def of_geometry(chosen: Any) -> float:
        return float(cost(np.bincount(chosen.element_indices, minlength=problem.size)[None] > 0)[0])

    slots = phased_array.create_rectangular_array(problem.size, 1, 0.5, 0.5)
    phased_array.thin_array_genetic_algorithm(slots, problem.count, of_geometry, n_generations=_ENDLESS, seed=seed)


def pymoo_cma(problem: Positions, cost: Cost, seed: int) -> None:
    minimize(_Vectorised(problem.size, cost), CMAES(), ("n_gen", _ENDLESS), seed=seed)


def scipy_lbfgsb(problem: Positions, cost: Cost, seed: int) -> None:
    """A rising p-norm with its exact gradient, from a random start."""
    x = np.random.default_rng(seed).random(problem.size)
    for order in (8, 32, 128, 512):
        x = optimize.minimize(problem.norm, x, (order,), "L-BFGS-B", jac=True, options={"maxiter": 300}).x
        cost(x[None])


FOR_THINNING = {"pymoo GA": pymoo_ga, "SciPy DE": scipy_de, "phased-array-modeling GA": phased_array_ga}
FOR_POSITIONS = {"pymoo CMA-ES": pymoo_cma, "SciPy DE": scipy_de, "SciPy L-BFGS-B": scipy_lbfgsb}
