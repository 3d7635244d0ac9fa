"""The search loop: runs a plan's islands in slices on a pool, within the limits of time and evaluations."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ALL_COMPLETED, FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

import numpy as np

from beamwright.synthesis.design import Design, StopReason
from beamwright.synthesis.numerics.clock import Stopwatch
from beamwright.synthesis.search.incumbent import Incumbent
from beamwright.synthesis.search.plan import Plan, Report
from beamwright.synthesis.search.watch import Progress, Watch
from beamwright.synthesis.spec import Search

# With an evaluation budget the number of islands must not depend on the machine.
_BUDGETED_ISLANDS = 8
_UNLIMITED = 2**62
_POLL_S = 0.05
_BOUND_EVERY_S = 0.5
_BOUND_SHARE = 0.02  # of the time


class Pool:
    """The threads that advance a search's islands."""

    def __init__(self, threads: int | None = None) -> None:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = threads or available or 1
        self._executor = ThreadPoolExecutor(self.threads, "search")

    def islands(self, plan: Plan, recipe: "Recipe", seed: int, count: int | None) -> Sequence[Any]:
        """Things for `submit`. With no `count`, as many as keep the pool busy."""
        count = (count or self.threads) if plan.parallel else 1
        return [plan.island(np.random.default_rng([seed, index])) for index in range(count)]

    def designs(self, recipes: Sequence["Recipe"], watch: Watch) -> Iterator[Design]:
        return (recipe.run(self, watch) for recipe in recipes)

    def submit(self, island: Any, budget: int) -> Future[Report]:
        return self._executor.submit(island.advance, budget)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class Recipe(Protocol):
    """A search that can be sent elsewhere."""

    def plan(self) -> Plan: ...

    def run(self, pool: Pool, watch: Watch) -> Design: ...


class _BoundSoFar:
    """Proving it takes time, so it is renewed only now and then."""

    def __init__(self, plan: Plan, incumbent: Incumbent, clock: Stopwatch) -> None:
        self._plan = plan
        self._incumbent = incumbent
        self._clock = clock
        self._due_s = _BOUND_EVERY_S
        self._level_db: float | None = None

    def now_db(self) -> float | None:
        started_s = self._clock.elapsed_s
        if started_s > self._due_s and (best := self._incumbent.best):
            self._level_db = self._plan.bound_db("peak", best[1].target.goal.max_gain_loss_db)
            self._due_s = started_s + max(_BOUND_EVERY_S, (self._clock.elapsed_s - started_s) / _BOUND_SHARE)
        return self._level_db


def run_search(
    plan: Plan, recipe: Recipe, search: Search, incumbent: Incumbent, pool: Pool, watch: Watch, clock: Stopwatch
) -> tuple[int, StopReason]:
    """Returns the number of evaluations, and why the search ended.

    With an evaluation budget, islands advance in rounds and are heard in order, which makes the result
    independent of the threads. Without one, no island ever waits for another.
    """
    in_rounds = search.max_evaluations is not None
    total = search.max_evaluations or _UNLIMITED
    islands = pool.islands(plan, recipe, search.seed, min(_BUDGETED_ISLANDS, total) if in_rounds else None)
    count = len(islands)
    budgets = [total // count + (index < total % count) for index in range(count)]
    running = {pool.submit(island, budgets[index]): index for index, island in enumerate(islands)}
    bound = _BoundSoFar(plan, incumbent, clock)
    evaluations = 0
    reason: StopReason | None = None
    try:
        while running and reason is None:
            done, pending = wait(running, _POLL_S, ALL_COMPLETED if in_rounds else FIRST_COMPLETED)
            if watch.stop.is_set():
                reason = "interrupted"
            elif clock.elapsed_s + incumbent.time_to_finish_s >= (search.time_limit_s or np.inf):
                reason = "time_limit"
            if not (in_rounds and pending) or reason:
                for future in sorted(done, key=running.__getitem__):
                    index = running.pop(future)
                    report = future.result()
                    evaluations += report.evaluations
                    budgets[index] -= report.evaluations
                    incumbent.offer(report, evaluations)
                    if budgets[index] > 0 and not report.finished and reason is None:
                        running[pool.submit(islands[index], budgets[index])] = index
                incumbent.settle(not in_rounds, incumbent.pass_mark_db if search.stop_at_goal else None)
            if search.stop_at_goal and incumbent.goal_met:
                reason = "goal_met"
            elif plan.exhausted and incumbent.has_reached(plan.exhausted):
                reason = "completed"
            fraction = max(evaluations / total, clock.elapsed_s / (search.time_limit_s or np.inf))
            best = incumbent.best[1].levels.peak_sidelobe_db if incumbent.best else None
            watch.progress = Progress(min(fraction, 1.0), clock.elapsed_s, evaluations, best, bound.now_db())
    finally:
        plan.ended.set()
        for future in running:
            future.cancel()
    incumbent.settle(deadline_s=search.time_limit_s or np.inf)
    return evaluations, reason or ("max_evaluations" if evaluations >= total else "completed")
