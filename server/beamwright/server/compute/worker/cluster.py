"""Search islands and beam-table entries on a Dask cluster.

An island stays in its worker's memory between slices. Its path depends only on its seed and its budgets, so another
worker can rebuild it by running the same slices again.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np
from distributed import Client, get_worker
from threadpoolctl import threadpool_limits

from beamwright.server.errors import NotNowError, StartError
from beamwright.synthesis.design import Design
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.methods.base import Island, Plan, Report
from beamwright.synthesis.search import Pool, Recipe, Watch

_KEPT_ISLANDS = 64
_kept: OrderedDict[str, tuple[Island, int]] = OrderedDict()  # on a worker: each island, and its number of slices
_keeping = threading.Lock()


@dataclass
class _Remote:
    key: str
    recipe: Recipe
    seed: tuple[int, int]
    exact: bool  # whether a lost island must be rebuilt, or may start afresh
    first_budget: int = 0
    slices: int = 0
    worker: str | None = None


def _advance(remote: _Remote, budget: int) -> tuple[Report, str]:
    with _keeping:
        island, slices = _kept.pop(remote.key, (None, -1))
    if island is None or slices != remote.slices:
        threadpool_limits(1)
        seed = remote.seed if remote.exact else (*remote.seed, remote.slices)
        island, left = remote.recipe.plan().island(np.random.default_rng(seed)), remote.first_budget
        for _ in range(remote.slices * remote.exact):
            left -= island.advance(left).evaluations
    report = island.advance(budget)
    with _keeping:
        _kept[remote.key] = (island, remote.slices + 1)
        while len(_kept) > _KEPT_ISLANDS:
            _kept.popitem(last=False)
    return report, get_worker().address


def _design(recipe: Recipe) -> Design:
    threadpool_limits(1)
    pool = Pool(1)
    try:
        return recipe.run(pool, Watch())
    finally:
        pool.close()


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except SpecError:
        raise
    except Exception as error:  # Dask has many kinds
        raise NotNowError(f"the Dask cluster failed: {type(error).__name__}: {error}") from None


class ClusterPool(Pool):
    """Methods with one island, and searches that find no workers, stay on the server's own threads."""

    def __init__(self, address: str, threads: int | None, gives_way: bool = False) -> None:
        super().__init__(threads, gives_way)
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise StartError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def islands(self, plan: Plan, recipe: Recipe, seed: int, count: int | None) -> Sequence[Any]:
        workers = self._workers() if plan.parallel else []
        if not workers:
            return super().islands(plan, recipe, seed, count)
        if plan.prepare:
            plan.prepare()
        return [
            _Remote(uuid4().hex, recipe, (seed, index), exact=count is not None, worker=workers[index % len(workers)])
            for index in range(count or len(workers))
        ]

    def submit(self, island: Any, budget: int) -> Future[Report]:
        if not isinstance(island, _Remote):
            return super().submit(island, budget)
        island.first_budget = island.first_budget or budget
        executor = self._client.get_executor(workers=[island.worker], allow_other_workers=True, pure=False)
        report: Future[Report] = Future()

        def arrive(done: Future[tuple[Report, str]]) -> None:
            if not report.set_running_or_notify_cancel():
                return
            try:
                with _cluster_errors():
                    found, island.worker = done.result()
                island.slices += 1
                report.set_result(found)
            except Exception as error:
                report.set_exception(error)

        with _cluster_errors():
            executor.submit(_advance, replace(island), budget).add_done_callback(arrive)
        return report

    def designs(self, recipes: Sequence[Recipe], watch: Watch) -> Iterator[Design]:
        if not self._workers():
            yield from super().designs(recipes, watch)
            return
        futures = [self._client.get_executor(pure=False).submit(_design, recipe) for recipe in recipes]
        try:
            for future in futures:
                while not wait([future], 0.1).done:
                    if watch.stop.is_set():
                        return
                with _cluster_errors():
                    design = future.result()
                yield design
        finally:
            for future in futures:
                future.cancel()

    def close(self) -> None:
        super().close()
        self._client.close()

    def _workers(self) -> list[str]:
        """Each worker's address, once for each of its threads."""
        with _cluster_errors():
            return [address for address, threads in self._client.nthreads().items() for _ in range(threads)]
